"""The report: a page that needs no network, a few lines for an email, and JSON for a website.

`findings` gathers a site's numbers, `words` says what they mean, and `summaries` keeps what
every output needs of each site. `page` and `messages` render it.
"""

from forecastuq.report.bundle import FILES, PAGE, documents
from forecastuq.report.page.sections import Section, section
from forecastuq.report.summaries import SiteSummary, summarise

__all__ = ["FILES", "PAGE", "Section", "SiteSummary", "documents", "section", "summarise"]
