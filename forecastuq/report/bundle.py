"""The three files of a report."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from forecastuq.report import messages
from forecastuq.report.page.document import page
from forecastuq.report.page.sections import Section
from forecastuq.report.summaries import SiteSummary, overview

PAGE, _EMAIL, _WEBSITE = FILES = "report.html", "summary.txt", "summary.json"


def documents(
    attrs: Mapping[str, Any], summaries: Iterable[SiteSummary], section_of: Callable[[str], Section]
) -> dict[str, str]:
    """The text of each file, by its name. The same results give the same text, on any day.

    `section_of` is asked only for the few sites that the page shows in full.
    """
    run = overview(attrs, summaries)
    return {
        PAGE: page(run, attrs, section_of),
        _EMAIL: messages.email(run),
        _WEBSITE: messages.website(run),
    }
