"""Observation models: how a sample scatters about the latent state.

Each argument is a number or the name of a parameter. The latent state is on the model's scale, so
on the log scale a count's mean is `exp(latent)`.
"""

from dataclasses import dataclass

__all__ = ["CensoredNormal", "NegativeBinomial", "Normal", "Poisson"]


@dataclass(frozen=True)
class Normal:
    """Normal error on the model's scale. A non-detect enters at half its limit."""

    sd: str | float


@dataclass(frozen=True)
class CensoredNormal(Normal):
    """Normal error, with a value beyond a detection limit known only to lie beyond it."""


@dataclass(frozen=True)
class Poisson:
    """Counts whose variance equals their mean."""


@dataclass(frozen=True)
class NegativeBinomial:
    """Counts with variance `mean + mean² / size`."""

    size: str | float


Observation = Normal | Poisson | NegativeBinomial
