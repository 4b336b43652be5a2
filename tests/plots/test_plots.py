import io
import subprocess
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import forecastuq as fq
from forecastuq import plots
from forecastuq.core.sources import SOURCES
from forecastuq.plots.palette import NOT_CONVERGED

COVE, MODEL = "<b>Cove</b> & $x$", r"_my $\model$"
EVERY = [name for name in plots.__all__ if name.islower()]


def new():
    return Figure().add_subplot()


def entries(ax):
    legend = ax.get_legend()
    return dict(zip((t.get_text() for t in legend.get_texts()), legend.legend_handles, strict=True))


def heights(ax):
    """The ends of the first band."""
    y = np.concatenate([path.vertices[:, 1] for path in ax.collections[0].get_paths()])
    return np.unique(y)


def stacked(ax, color):
    return [bar.get_height() for bar in ax.patches if to_hex(bar.get_facecolor()) == color.lower()]


@pytest.fixture(scope="module")
def series(root):
    table = pd.read_csv(root / "data/sunapee/site1_weekly.csv").query("season > 2012")
    table = table[["date", "density"]].rename(columns={"density": "$cells$"}).assign(site=COVE)
    return fq.read_series(table, value="$cells$", start=2015)


@pytest.fixture(scope="module")
def results(series):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fq.ConvergenceWarning)
        models = [fq.LinearModel(MODEL), "RW", "Ensemble"]
        return fq.hindcast(series, models, start=2015, threshold=4, draws=400, jobs=1)


@pytest.fixture(scope="module")
def forecast(series):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fq.ConvergenceWarning)
        return fq.forecast(fq.fit("BaseLM", series, draws=400))


@pytest.fixture(scope="module")
def opposed():
    """A state and a parameter whose errors cancel, so that their interaction is negative."""
    z = np.random.default_rng(1).normal(10, 1, 2000)
    return fq.simulate(
        lambda z, p, x: p["a"] * z,
        initial=z,
        parameters={"a": 0.9 - 0.03 * (z - 10)},
        process_sd=0.3,
        horizon=3,
    )


@pytest.mark.parametrize("name", EVERY)
def test_a_plot_uses_the_given_axes_and_keeps_names_as_text(results, name):
    ax = new()
    assert getattr(plots, name)(results, model=MODEL, ax=ax) is ax
    svg = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    assert f"&lt;b&gt;Cove&lt;/b&gt; &amp; $x$ · {MODEL}" in svg.getvalue()
    assert name != "skill" or MODEL in entries(ax)


@pytest.mark.parametrize("converged", [False, True])
@pytest.mark.parametrize("name", EVERY)
def test_a_plot_says_if_the_sampler_did_not_converge(results, name, converged):
    results = results.copy(deep=True)
    for node in results.subtree:
        if "converged" in node.attrs:
            node.attrs["converged"] = converged
        if "converged" in node.data_vars:
            node["converged"].values[:] = converged
    ax = getattr(plots, name)(results, ax=new())
    assert (NOT_CONVERGED in ax.get_title(loc="left")) != converged


def test_without_axes_a_plot_makes_its_own(opposed):
    plt.switch_backend("agg")
    ax = plots.fan(opposed)
    assert ax.figure is plt.gcf()
    plt.close(ax.figure)


def test_the_fan_is_the_forecast_table(results, forecast):
    past = fq.table(results, "forecasts").query("model == 'Ensemble'")
    chosen = past[past["origin"] == past["origin"][past["origin"] <= "2015-08-23"].max()]
    for ax, rows in (
        (plots.fan(results, origin="2015-08-23", ax=new()), chosen),
        (plots.fan(forecast, ax=new()), fq.table(forecast, "forecasts")),
    ):
        assert ax.lines[0].get_ydata() == pytest.approx(rows["median"].to_numpy())
        assert heights(ax) == pytest.approx(np.unique(rows[["lower", "upper"]]))


def test_the_credible_interval_is_the_narrower(forecast):
    predictive, credible = (
        heights(plots.fan(forecast, interval=interval, ax=new()))
        for interval in ("predictive", "credible")
    )
    assert credible.max() < predictive.max()


def test_the_series_shows_zeros_and_breaks_between_seasons(forecast, series):
    ax = plots.series(forecast, ax=new())
    latent, samples = (line.get_ydata() for line in ax.lines)
    assert np.isnan(latent).sum() == 3
    assert np.sort(samples) == pytest.approx(np.sort(series["value"].to_series().dropna()))
    assert ax.get_ylim()[0] < samples.min() == 0
    assert 0 in ax.get_yticks()
    median = forecast["posterior"]["latent"].median(["chain", "draw"]).max().item()
    assert np.nanmax(latent) == pytest.approx(np.exp(median) - forecast.attrs["offset"], rel=1e-4)


def test_the_track_record_is_of_one_horizon(results):
    rows = fq.table(results, "forecasts").query("model == 'RW' and horizon == 3")
    ax = plots.track_record(results, horizon=3, model="RW", ax=new())
    drawn = ax.lines[0].get_ydata()
    assert drawn[np.isfinite(drawn)] == pytest.approx(rows["median"].to_numpy())
    assert "threshold, 4" in entries(ax)


def test_the_track_record_can_show_one_season_with_its_credible_band(results):
    ax = plots.track_record(results, model="RW", season=2015, credible=True, ax=new())
    made = fq.select(results, model="RW")
    own = made["predictions"].to_dataset().sel(horizon=1)
    ends = own["latent_quantile"].sel(quantile=[0.025, 0.975]).values[own["season"] == 2015]
    drawn = ax.collections[1].get_paths()[0].vertices[:, 1]
    wanted = np.maximum(np.exp(ends.astype(float)) - made.attrs["offset"], 0)
    assert np.unique(drawn) == pytest.approx(np.unique(wanted))
    assert "95% credible" in entries(ax)


def test_the_reliability_diagram_holds_every_scored_forecast(results):
    rows = fq.table(results, "forecasts").query("model == 'Ensemble'").dropna(subset="exceeded")
    ax = plots.reliability(results, ax=new())
    counts = [int(text.get_text()) for text in ax.texts]
    assert sum(counts) == len(rows)
    means = np.average(ax.lines[0].get_data(), axis=1, weights=counts)
    assert means == pytest.approx(rows[["p_exceed", "exceeded"]].mean().to_numpy())


def test_a_negative_interaction_hangs_below_zero(opposed):
    share = fq.partition(opposed, "anova")["share"].sel(term="initial_conditions:parameters")
    ax = plots.partition(opposed, "anova", ax=new())
    color = to_hex(entries(ax)["initial conditions × parameters"].get_facecolor())
    assert share.max() < -0.1
    assert stacked(ax, color) == pytest.approx(share.values)
    assert ax.get_ylim()[0] <= share.min()


def test_folding_interactions_loses_no_share_of_either_sign(results):
    shares = fq.partition(results, "anova")["share"].values
    ax = plots.partition(results, "anova", ax=new())
    drawn = np.array([bar.get_height() for bar in ax.patches])
    assert "other interactions, negative" in entries(ax)
    assert drawn[drawn < 0].sum() == pytest.approx(shares[shares < 0].sum())
    assert drawn[drawn > 0].sum() == pytest.approx(shares[shares > 0].sum())


def test_the_partition_across_models_and_over_time(results):
    ax = plots.partition(results, by="model", horizon=2, ax=new())
    names = [label.get_text() for label in ax.get_xticklabels()]
    assert names == [MODEL, "RW", "Ensemble"]
    wanted = [
        fq.partition(results, model=name)["share"].sel(horizon=2, term="process_error").item()
        for name in names
    ]
    assert stacked(ax, plots.SOURCE_COLORS["process_error"]) == pytest.approx(wanted)

    ax = plots.partition(results, by="origin", ax=new())
    filled = [
        any(area.get_paths()[0].contains_point((x, 0.5)) for area in ax.collections)
        for x in ax.convert_xunits(np.array(["2015-08-01", "2016-01-15"], dtype="M8[D]"))
    ]
    assert filled == [True, False]


def test_a_source_has_one_colour_everywhere(results):
    assert len(set(plots.SOURCE_COLORS.values())) == len(SOURCES)
    lines = entries(plots.trajectories(results, ax=new()))
    bars = entries(plots.partition(results, order=["process_error"], ax=new()))
    for source in ("initial_conditions", "parameters", "process_error", "model_structure"):
        label, color = source.replace("_", " "), plots.SOURCE_COLORS[source].lower()
        assert to_hex(lines[label].get_color()) == to_hex(bars[label].get_facecolor()) == color
    assert "drivers" not in lines


def test_shares_by_name_are_tints_of_their_source(forecast):
    ax = plots.partition(forecast, "shapley", by_name=True, ax=new())
    key = {name: to_hex(bar.get_facecolor()) for name, bar in entries(ax).items()}
    own = [color for name, color in key.items() if name.startswith("parameters[")]
    assert len(set(key.values())) == len(key) > len(own) > 1
    assert plots.SOURCE_COLORS["parameters"].lower() in own


def test_trajectories_are_draws_with_one_source_on(opposed):
    *paths, _ = plots.trajectories(opposed, "parameters", ax=new()).lines
    draws = opposed["predictions"]["scenario_draws"].sel(scenario="parameters").values.T
    assert len(paths) > 10
    assert all((draws == path.get_ydata()).all(axis=1).any() for path in paths)


def test_skill_and_calibration_agree_with_the_scores(results):
    scores = fq.table(results, "scores").query("model == 'Ensemble'")
    ax = plots.skill(results, against="RW", ax=new())
    assert ax.lines[0].get_ydata() == pytest.approx(scores["skill_rw"].to_numpy())
    assert (
        heights(ax).min() < scores["skill_rw"].min() < scores["skill_rw"].max() < heights(ax).max()
    )
    stated, inside = plots.calibration(results, horizon=1, ax=new()).lines[0].get_data()
    assert 100 * inside[stated == 0.95] == pytest.approx(scores["coverage"].iloc[0])


@pytest.mark.parametrize(
    ("name", "kind", "options", "message"),
    [
        ("fan", "results", {"model": "Ensembel"}, "Did you mean 'Ensemble'"),
        ("fan", "results", {"site": "Bay"}, "no site 'Bay'"),
        ("fan", "results", {"origin": "2001-01-01"}, "no forecast on or before"),
        ("fan", "results", {"origin": "soon"}, "not a date"),
        ("fan", "series", {}, "Expected what fit"),
        ("series", "results", {"model": "Ensemble"}, "no posterior of Ensemble"),
        ("series", "opposed", {}, "no posterior"),
        ("skill", "forecast", {}, "no track record"),
        ("track_record", "results", {"horizon": 9}, "no horizon '9'"),
        ("partition", "opposed", {"by": "origin"}, "no dates"),
        ("partition", "results", {"by": "lake"}, "no axis 'lake'"),
        ("trajectories", "opposed", {"sources": "wind"}, "no source 'wind'"),
    ],
)
def test_what_cannot_be_drawn_is_explained(request, name, kind, options, message):
    with pytest.raises(fq.InputError, match=message):
        getattr(plots, name)(request.getfixturevalue(kind), ax=new(), **options)


def test_stacked_shares_needs_no_sampler():
    code = "import sys, forecastuq.plots.shares; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"pymc", "numba", "matplotlib.pyplot"} & set(loaded.stdout.split())
