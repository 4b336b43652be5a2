"""The colours that plots and the report share."""

from types import MappingProxyType

from forecastuq.sources import SOURCES

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
SOURCE_COLORS = MappingProxyType(
    dict(
        zip(
            SOURCES,
            ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"),
            strict=True,
        )
    )
)
"""The colour of each source of uncertainty."""

# No source has any of these, so a source's colour never means anything else.
FORECAST = "#33456b"
WIDE_BAND = "#d5dbe8"
NARROW_BAND = "#a3b0cc"
SAMPLE = "#111111"
ALARM = "#a50f15"
MUTED = "#9a9a9a"
