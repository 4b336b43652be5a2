import shutil

import pytest
from playwright.sync_api import sync_playwright

from forecastuq.storage.store import ResultsFile

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on the PATH")


@pytest.fixture(scope="module")
def browser(weekly, monthly):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def two_hindcasts(weekly, render, tmp_path_factory):
    """The forecast's sites shown as a hindcast, which has the widest overview."""
    folder = tmp_path_factory.mktemp("hindcasts")
    with ResultsFile(weekly) as stored:
        page = render(stored.attrs | {"kind": "hindcast"}, stored.sites())
    (folder / "report.html").write_text(page, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def one_site(weekly, render, cove, tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    with ResultsFile(weekly) as stored:
        page = render(stored.attrs, [stored.site(cove)])
    (folder / "report.html").write_text(page, encoding="utf-8")
    return folder


@pytest.mark.parametrize("width", [320, 375, 1280])
@pytest.mark.parametrize("run", ["weekly", "monthly", "two_hindcasts", "one_site"])
@pytest.mark.slow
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
        assert page.eval_on_selector_all(".block, .sites, section, pre", excess) == 0
        assert page.locator("figure > svg").count()
        for figure in page.locator("figure").all():
            assert figure.locator("[role=img][aria-label]").first.bounding_box()["height"] > 0


def test_the_first_screen_of_a_phone_has_the_answer_or_every_site(browser, weekly, one_site):
    with browser.new_page(viewport={"width": 375, "height": 667}) as page:
        for folder, part in ((one_site, ".answer"), (weekly, "#overview table")):
            page.goto((folder / "report.html").as_uri())
            box = page.locator(part).bounding_box()
            assert box["y"] + box["height"] < 667


def test_the_map_of_500_lakes_is_near_the_top_and_leads_to_their_rows(browser, many_lakes):
    with browser.new_page(viewport={"width": 375, "height": 740}) as page:
        page.set_content(many_lakes[0]["report.html"])
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert page.locator("#overview figure").bounding_box()["y"] < 2 * 740
        top = page.locator("#overview figure a").last
        assert top.text_content().startswith(page.locator("#row-1 a").text_content() + ":")
        assert top.get_attribute("href") == "#row-1"
        page.emulate_media(media="print")
        assert page.eval_on_selector(".sites", "e => e.scrollHeight - e.clientHeight") == 0


def test_printing_opens_what_is_folded(browser, weekly):
    with browser.new_page() as page:
        page.goto((weekly / "report.html").as_uri())
        if not page.evaluate("CSS.supports('selector(::details-content)')"):
            pytest.skip("this chromium is too old to print a folded section")
        shown = "document.getElementById('study').checkVisibility()"
        assert not page.evaluate(shown)
        page.emulate_media(media="print")
        assert page.evaluate(shown)
