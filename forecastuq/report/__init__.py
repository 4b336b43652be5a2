"""The report: a page that needs no network, a few lines for an email, and JSON for a website.

`findings` gathers a site's numbers, `words` says what they mean, and `briefs` keeps the little that
every output needs of each site. `page` and `messages` set it all out.
"""

from forecastuq.report.briefs import Brief, brief
from forecastuq.report.bundle import FILES, PAGE, documents
from forecastuq.report.page.sections import Detail, detail

__all__ = ["FILES", "PAGE", "Brief", "Detail", "brief", "detail", "documents"]
