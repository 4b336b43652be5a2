import shutil

import pytest
from playwright.sync_api import sync_playwright

from forecastuq.report import render
from forecastuq.storage.results import Stored

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on the PATH")


@pytest.fixture(scope="module")
def browser(weekly, monthly):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def two_hindcasts(weekly, tmp_path_factory):
    """The forecast's sites shown as a hindcast, which has the widest overview."""
    folder = tmp_path_factory.mktemp("hindcasts")
    with Stored(weekly) as stored:
        page = render(stored.attrs | {"kind": "hindcast"}, stored.sites())
    (folder / "report.html").write_text(page, encoding="utf-8")
    return folder


@pytest.mark.parametrize("width", [320, 375, 1280])
@pytest.mark.parametrize("run", ["weekly", "monthly", "two_hindcasts"])
def test_the_page_is_whole_quiet_and_fits(browser, request, run, width):
    url = (request.getfixturevalue(run) / "report.html").as_uri()
    messages, requests = [], []
    with browser.new_page(viewport={"width": width, "height": 740}) as page:
        page.on("console", lambda message: messages.append(message.text))
        page.on("pageerror", lambda error: messages.append(error.message))
        page.on("request", lambda sent: requests.append(sent.url))
        page.goto(url)
        page.eval_on_selector_all("details", "all => all.forEach(each => each.open = true)")

        assert messages == []
        assert [sent for sent in requests if not sent.startswith("data:")] == [url]
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        excess = "all => Math.max(...all.map(e => e.scrollWidth - e.clientWidth))"
        assert page.eval_on_selector_all(".block, section, pre", excess) == 0
        images = page.eval_on_selector_all("img", "all => all.map(e => [e.alt, e.naturalWidth])")
        assert images
        assert all(alt and decoded for alt, decoded in images)
        for figure in page.locator("figure").all():
            assert figure.locator("img[alt], [role=img][aria-label]").count()


def test_the_first_screen_of_a_phone_has_the_cautions_and_every_site(browser, weekly):
    with browser.new_page(viewport={"width": 375, "height": 740}) as page:
        page.goto((weekly / "report.html").as_uri())
        for part in ("#cautions", "#overview table"):
            box = page.locator(part).bounding_box()
            assert box["y"] + box["height"] < 740


def test_printing_opens_what_is_folded(browser, weekly):
    with browser.new_page() as page:
        page.goto((weekly / "report.html").as_uri())
        if not page.evaluate("CSS.supports('selector(::details-content)')"):
            pytest.skip("this chromium is too old to print a folded section")
        shown = "document.getElementById('study').checkVisibility()"
        assert not page.evaluate(shown)
        page.emulate_media(media="print")
        assert page.evaluate(shown)
