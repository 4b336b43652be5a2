"""The three files of a report."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from forecastuq.report import messages
from forecastuq.report.briefs import Brief, overview
from forecastuq.report.page.document import page
from forecastuq.report.page.sections import Detail

PAGE, _EMAIL, _WEBSITE = FILES = "report.html", "summary.txt", "summary.json"


def documents(
    attrs: Mapping[str, Any], briefs: Iterable[Brief], detail_of: Callable[[str], Detail]
) -> dict[str, str]:
    """The text of each file, by its name. The same results give the same text, on any day.

    `detail_of` is asked only for the few sites that the page shows in full.
    """
    run = overview(attrs, briefs)
    return {
        PAGE: page(run, attrs, detail_of),
        _EMAIL: messages.email(run),
        _WEBSITE: messages.website(run),
    }
