"""The report: one HTML page that needs no network.

`findings` and `record` compute, `prose`, `cautions` and `tables` put the numbers into words,
`figures` draws, and `page` pours it all into the templates.
"""

from forecastuq.report.page import render

__all__ = ["render"]
