"""The colours that plots and the report share."""

from types import MappingProxyType

from forecastuq.core.sources import BY_STATE, SOURCES

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
DISTINCT = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#555555")

SOURCE_COLORS = MappingProxyType(dict(zip(SOURCES, DISTINCT, strict=False)))
"""The colour of each source of uncertainty."""
STATE_COLORS = MappingProxyType(dict(zip(BY_STATE, (DISTINCT[0], "#c6dbef"), strict=True)))
"""Those of the two parts of the initial conditions."""

# No source has any of these, so a source's colour never means anything else.
FORECAST = "#33456b"
WIDE_BAND = "#d5dbe8"
NARROW_BAND = "#a3b0cc"
SAMPLE = "#111111"
ALARM = "#a50f15"
MUTED = "#9a9a9a"

# In an order that keeps the first few far from the forecast's blue.
SCENARIOS = tuple(DISTINCT[k] for k in (5, 2, 3, 1, 4, 7))
RISKS = (NARROW_BAND, "#d5dbe8", "#f6c85f", "#e0701a", "#8c0d12")
"""A site with no alert level, and then ever higher chances, each darker than the last."""

NOT_CONVERGED = "Not converged: do not rely on this"
