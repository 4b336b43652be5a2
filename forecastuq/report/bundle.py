"""The three files of a report."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from forecastuq.report import messages
from forecastuq.report.briefs import Brief, overview
from forecastuq.report.page.document import page
from forecastuq.report.page.sections import Detail

PAGE = "report.html"


def documents(
    attrs: Mapping[str, Any], briefs: Iterable[Brief], detail_of: Callable[[str], Detail]
) -> dict[str, str]:
    """The text of each file, by its name. The same results give the same text, on any day.

    `detail_of` is asked only for the few sites that the page shows in full.
    """
    run = overview(attrs, briefs)
    return {
        PAGE: page(run, attrs, detail_of),
        "summary.txt": messages.email(run),
        "summary.json": messages.website(run),
    }
