"""Figures 1 to 4 of Reimer et al., and their criteria and epidemic, at the paper's settings."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from forecastuq.chaos.bloom.closed_form import peak_height, remaining_nutrients
from forecastuq.chaos.bloom.jensen import jensen_bias
from forecastuq.chaos.bloom.panels import BLUE, GREEN, LABELS, ORANGE, band
from forecastuq.chaos.bloom.parameters import DEFAULTS
from forecastuq.chaos.bloom.solver import rates, simulate
from forecastuq.chaos.methods.intrusive import galerkin
from forecastuq.chaos.propagation import propagate
from forecastuq.chaos.sequences import generator

_DAYS = np.arange(151.0)
_CLOSED = {"alpha": 0.0, "eta": 0.0}
_HALF_WIDTHS = (0.1, 0.2, 0.3, 0.4)
_COLORS = {"N": GREEN, "P": BLUE}
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}


def paper_figures() -> dict[str, Figure]:
    """Every figure, by the stem of its file."""
    drawn = (figure_1, figure_2, figure_3, figure_4, criteria, epidemic)
    return {draw.__name__: draw() for draw in drawn}


def figure_1() -> Figure:
    """One bloom, beside a hundred with random growth rates."""
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey="row")
    growth = _about(1, 0.4)
    fixed, mean = simulate(_DAYS, **_CLOSED), _summary(growth)["mean"]
    runs = simulate(_DAYS, B=growth.rvs(100, random_state=generator(0)), **_CLOSED)
    for row, (state, color) in enumerate(_COLORS.items()):
        axes[row, 0].plot(_DAYS, fixed[:, row], color=color, linewidth=2)
        axes[row, 0].set_ylabel(LABELS[state])
        axes[row, 1].plot(_DAYS, runs[..., row].T, color=color, linewidth=0.3, alpha=0.4)
        axes[row, 1].plot(_DAYS, mean.sel(state=state), color=color, linewidth=2.5, label="mean")
    expected = jensen_bias(growth)["random"]
    _mark(axes[0, 0], remaining_nutrients(), "nutrients left, N*")
    _mark(axes[1, 0], peak_height(), "peak")
    _mark(axes[0, 1], expected.sel(feature="remaining_nutrients"), "mean of N*")
    _mark(axes[1, 1], expected.sel(feature="peak_height"), "mean of the peaks")
    _mark(axes[1, 1], mean.sel(state="P").max(), "peak of the mean", ":")
    axes[0, 0].set(title="(a) B = 1", ylim=(0, None))
    axes[0, 1].set_title("(b) B from 0.6 to 1.4")
    for ax in axes.flat:
        ax.legend(**_LEGEND)
    figure.supxlabel("day", fontsize="medium")
    return figure


def figure_2() -> Figure:
    """The mean bloom as the growth rate varies more, on either side of N0/ρ = √e."""
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    cases = [("a", 0.16, "P"), ("b", 0.22, "P"), ("c", 0.22, "N")]
    for ax, (letter, start, state) in zip(figure.subplots(1, 3), cases, strict=True):
        for width in _HALF_WIDTHS:
            mean = _summary(_about(1, width), N0=start)["mean"].sel(state=state)
            ax.plot(_DAYS, mean, color=_COLORS[state], alpha=2.5 * width, label=f"B = 1 ± {width}")
        fixed = simulate(_DAYS, N0=start, **_CLOSED)[:, "NP".index(state)]
        ax.plot(_DAYS, fixed, "--", color=ORANGE, label="B = 1")
        ax.set(title=f"({letter}) N0 = {start}", xlabel="day", ylabel=LABELS[state], ylim=(0, None))
    for ax in figure.axes[1:]:
        ax.legend(**_LEGEND)
    return figure


def figure_3() -> Figure:
    """The total algae against the variance of the growth rate."""
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    growths = [_about(1, width) for width in _HALF_WIDTHS]
    variances = [growth.var() for growth in growths]
    for ax, letter, start in zip(figure.subplots(1, 2), "ab", (0.16, 0.22), strict=True):
        totals = [jensen_bias(growth, N0=start).sel(feature="total_algae") for growth in growths]
        ax.plot(
            variances, [total["random"] for total in totals], "o-", color=BLUE, label="random B"
        )
        _mark(ax, totals[0]["fixed"], "fixed B")
        ax.set(title=f"({letter}) N0 = {start}", xlabel="variance of B")
        ax.set_ylabel("total " + LABELS["P"])
    figure.axes[0].legend(**_LEGEND)
    return figure


def figure_4() -> Figure:
    """Nutrients and algae by the three methods."""
    growth = _about(1, 0.2)
    starts = {"N": DEFAULTS["N0"], "P": DEFAULTS["P0"]}
    results = {
        "(a) Monte Carlo, 10,000 runs": _summary(growth, "monte_carlo", None),
        "(b) Galerkin, 6 polynomials": galerkin(
            rates, starts, {"B": growth, **_CLOSED}, _DAYS, 5
        ).summary(),
        "(c) collocation, 7 runs": _summary(growth, degree=6),
    }
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey="row")
    for column, (title, result) in zip(axes.T, results.items(), strict=True):
        column[0].set_title(title, fontsize="medium")
        for ax, (state, color) in zip(column, _COLORS.items(), strict=True):
            band(ax, result.sel(state=state), color)
    for ax, state in zip(axes[:, 0], _COLORS, strict=True):
        ax.set(ylabel=LABELS[state], ylim=(0, None))
        ax.legend(**_LEGEND)
    figure.supxlabel("day", fontsize="medium")
    return figure


def criteria() -> Figure:
    """Plot where fixing the growth rate at its mean overestimates, and where it underestimates."""
    found = [jensen_bias(_about(1, 0.05), N0=start) for start in np.linspace(0.135, 0.3, 25)]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    cases = [
        ("peak_height", "start_ratio", np.exp(0.5), "N0/ρ = √e", "N0/ρ", "the peak"),
        ("remaining_nutrients", "end_ratio", 0.5, "N* = ρ/2", "N*/ρ", "the nutrients left, N*"),
    ]
    for ax, case in zip(figure.subplots(1, 2), cases, strict=True):
        feature, ratio, limit, rule, label, title = case
        errors = [100 * (one["bias"] / one["random"]).sel(feature=feature) for one in found]
        ax.plot([one.attrs[ratio] for one in found], errors, color=BLUE)
        ax.axhline(0, color="black", linewidth=0.8)
        ax.axvline(limit, color=ORANGE, linestyle="--", label=rule)
        ax.set(title=title, xlabel=label, ylabel="error from fixing B = 1 ± 0.05 (%)")
        ax.legend(**_LEGEND)
    return figure


def epidemic() -> Figure:
    """Plot the closed model with gamma = 1, an SIR epidemic whose R₀ is N0/ρ."""
    others: dict[str, Any] = {"N0": 1.0, "P0": 0.001, "gamma": 1.0, "delta": 0.2}
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for ax, r0 in zip(figure.subplots(1, 2), (1.3, 2.5), strict=True):
        contact = r0 * others["delta"]
        uncertain = _about(contact, 0.2 * contact)
        mean = _summary(uncertain, **others)["mean"].sel(state="P")
        fixed = simulate(_DAYS, B=contact, **others, **_CLOSED)[:, 1]
        peak = jensen_bias(uncertain, **others).sel(feature="peak_height")
        ax.plot(_DAYS, mean, color=BLUE, label="mean, for R₀ ± 20%")
        ax.plot(_DAYS, fixed, "--", color=ORANGE, label="fixed R₀")
        ax.axhline(float(peak["random"]), color=BLUE, linestyle=":", label="mean of the peaks")
        title = f"R₀ = {r0}: fixing it {peak['direction'].item()} the peak"
        ax.set_title(title, fontsize="medium")
        ax.set(xlabel="day", ylabel="share infected", ylim=(0, None))
    figure.axes[1].legend(loc="center right", **_LEGEND)
    return figure


def _about(centre: float, half_width: float) -> Any:
    return stats.uniform(centre - half_width, 2 * half_width)


def _summary(
    B: Any, method: str | None = None, degree: int | None = 20, **fixed: float
) -> xr.Dataset:
    return propagate(
        lambda **values: simulate(_DAYS, **values),
        {"B": B, **_CLOSED, **fixed},
        method,
        degree,
        coords={"t": _DAYS, "state": list(_COLORS)},
    )


def _mark(ax: Axes, level: Any, label: str, style: str = "--") -> None:
    ax.axhline(float(level), color=ORANGE, linestyle=style, label=label)
