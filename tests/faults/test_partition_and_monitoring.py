"""The partition and the monitoring advice of models with several states, against exact answers."""

import tarfile

import numpy as np
import pandas as pd
import pytest
from lakes import TwoStates, weeks
from matplotlib.figure import Figure

import forecastuq as fq
from forecastuq.api.fit_tree import fit_from_tree

LEVEL, HIDDEN = "initial_conditions[level]", "initial_conditions[hidden]"
OPTIONS = {"start": 2023, "horizon": 2, "draws": 360, "baselines": False, "jobs": 1}

pytestmark = pytest.mark.filterwarnings("ignore::forecastuq.ConvergenceWarning")


@pytest.fixture(scope="module")
def two():
    truth = TwoStates()
    return truth, truth.forecast()


@pytest.mark.parametrize("horizon", [1, 4])
def test_todays_level_is_told_apart_from_the_hidden_states(two, horizon):
    """At four steps the initial conditions are 0.051. Knowing today's level would remove 0.006."""
    truth, forecast = two
    whole = fq.partition(forecast, "shapley")["variance"].sel(
        horizon=horizon, term="initial_conditions"
    )
    level, hidden = fq.partition(forecast, "shapley", by_state=True)["variance"].sel(
        horizon=horizon, term=["initial_conditions[level]", "initial_conditions[hidden]"]
    )
    assert float(level) == pytest.approx(truth.removed_by_knowing_today(horizon), abs=0.005)
    assert float(level + hidden) == pytest.approx(float(whole))


@pytest.mark.parametrize(
    ("experiment", "design"), [("half_as_often", {"every": 2}), ("replicates", {"replicates": 3})]
)
def test_monitoring_advice_is_right_for_two_states(two, experiment, design):
    truth, forecast = two
    narrowing = fq.monitoring(forecast).set_index(["experiment", "horizon"]).narrowing[experiment]
    right = [1 - truth.sample_sd(h, **design) / truth.sample_sd(h) for h in (1, 4, 8)]
    assert list(narrowing[[1, 4, 8]]) == pytest.approx(right, abs=0.012)


def test_a_visit_between_two_steps_is_worth_what_half_steps_say(two):
    truth, forecast = two
    fine = TwoStates()
    fine.F = np.sqrt(truth.F)
    fine.Q = truth.Q / (1 + truth.F)
    narrowing = fq.monitoring(forecast).set_index(["experiment", "horizon"]).narrowing
    right = [1 - fine.sample_sd(2 * h) / truth.sample_sd(h) for h in (1, 4, 8)]
    assert list(narrowing["twice_as_often"][[1, 4, 8]]) == pytest.approx(right, abs=0.002)


@pytest.mark.parametrize("method", ["sequential", "anova", "shapley", "taylor", "sobol"])
def test_every_method_splits_its_own_term(two, method):
    truth, forecast = two
    whole, split = (fq.partition(forecast, method, by_state=wanted) for wanted in (False, True))
    for name in {"share", "variance", "total_share"} & set(whole):
        both = split[name].sel(term=[LEVEL, HIDDEN]).sum("term")
        np.testing.assert_allclose(both, whole[name].sel(term="initial_conditions"))
    right = [truth.removed_by_knowing_today(h) for h in range(1, 9)]
    np.testing.assert_allclose(split["variance"].sel(term=LEVEL), right, atol=0.003)


class Textbook:
    """A plain Kalman filter of the real record, for every posterior draw, at the first site."""

    def __init__(self, fit):
        current = fit_from_tree(fit, None)
        plan, equations = current.design, current.design.equations
        self.cells, size = plan.history(current.origin), len(equations.states)
        p = equations.fixed | {k: v[:, None] for k, v in current.trace.flat.items()}
        probes = dict(zip(equations.states, np.eye(size, size + 1), strict=True))
        self.y = np.full((len(self.cells), equations.sites), np.nan)
        self.y[self.cells.samples.time, self.cells.samples.site] = self.cells.samples.y
        self.y -= plan.centre

        def affine(rows):
            rows = np.stack([row + np.zeros((len(current.weights), size + 1)) for row in rows], 1)
            return rows[..., :-1] - rows[..., -1:], rows[..., -1:]

        self.moves, self.levels, self.errors = [], [], []
        for t in range(len(self.cells)):
            x = {name: values[t] for name, values in self.cells.x.items()}
            starts = {kind: values[t] for kind, values in self.cells.starts.items()}
            means, sds = zip(*equations.moments(probes, p, x, starts).values(), strict=True)
            self.moves.append((*affine(means), affine(sds)[1] ** 2 * np.eye(size)))
            self.levels.append([affine([level]) for level in equations.levels(probes, p, x)])
            own = [equations.varied(p, x, site) for site in range(equations.sites)]
            self.errors.append([each["sd_observation"][..., None] ** 2 for each in own])

    def predicted(self, t, mean, cov):
        transition, intercept, noise = self.moves[t]
        return transition @ mean + intercept, transition @ cov @ transition.mT + noise

    def filtered(self, samples):
        """The state after each step, if a visit takes `samples(step, site)`."""
        mean, cov = 0 * self.moves[0][1], 0 * self.moves[0][0]
        for t in range(len(self.cells)):
            mean, cov = self.predicted(t, mean, cov)
            for site, (z, offset) in enumerate(self.levels[t]):
                if np.isfinite(self.y[t, site]) and (count := samples(t, site)):
                    gain = cov @ z.mT / (z @ cov @ z.mT + self.errors[t][site] / count)
                    mean = mean + gain * (self.y[t, site] - z @ mean - offset)
                    cov = cov - gain @ (z @ cov)
            yield mean, cov

    def variances(self, samples):
        """Of the level 1 to 4 steps ahead, averaged over the later half of the visits."""
        visits, found = np.flatnonzero(np.isfinite(self.y[:, 0])), [[] for _ in range(4)]
        for t, (mean, cov) in enumerate(self.filtered(samples)):
            for h, later in enumerate(range(t + 1, min(t + 5, len(self.cells)))):
                if t not in visits[len(visits) // 2 :] or self.cells.new_season[later]:
                    break
                (mean, cov), (z, offset) = self.predicted(later, mean, cov), self.levels[later][0]
                found[h].append((z @ cov @ z.mT).mean() + (z @ mean + offset).var())
        return np.array([np.mean(each) for each in found])

    def removed_by_knowing_today(self):
        """Cov(later, today)² / Var(today) at the record's end, with that step's move repeated."""
        *_, (mean, cov) = self.filtered(lambda t, site: 1)
        (z, offset), found = self.levels[-1][0], []
        today, shared = (z @ mean + offset).ravel(), cov @ z.mT
        variance = (z @ shared).mean() + today.var()
        for _ in range(4):
            transition, intercept, _ = self.moves[-1]
            mean, shared = transition @ mean + intercept, transition @ shared
            between = np.cov((z @ mean + offset).ravel(), today)[0, 1]
            found.append(((z @ shared).mean() + between) ** 2 / variance)
        return found


@pytest.fixture(scope="module", params=[1, 2], ids=["one site", "two sites"])
def adaptive(request):
    """The default model's parts. With normal error, the plain filter is exact for them."""
    rng, date, sites = np.random.default_rng(1), weeks(4, last=12), "AB"[: request.param]

    def wandering(sd):
        return np.convolve(rng.normal(0, sd, len(date) + 9), 0.6 ** np.arange(10), "valid")

    shared = 2 + np.sin(date.day_of_year / 40) + wandering(0.4)
    lake = pd.concat(
        pd.DataFrame({"date": date, "site": site, "chl": np.exp(shared + wandering(0.25))})
        for site in sites
    )
    lake["chl"] *= np.exp(rng.normal(0, 0.3, len(lake)))
    model = fq.Adaptive(observation=fq.observations.Normal())
    fit = fq.fit(model, fq.read_series(lake, value="chl"), draws=1000)
    return Textbook(fit), fq.forecast(fit, 4), sites


@pytest.mark.slow
def test_the_advice_for_the_default_model_is_that_of_its_filter(adaptive):
    exact, forecast, sites = adaptive
    designs = {
        "replicates": [lambda t, site: 3],
        "half_as_often": [lambda t, site: t % 2, lambda t, site: 1 - t % 2],
    } | ({"not_visited": [lambda t, site: site]} if len(sites) > 1 else {})
    advice = fq.monitoring(forecast, site="A").set_index("experiment")
    now = exact.variances(lambda t, site: 1)
    for name, ways in designs.items():
        right = 1 - np.sqrt(np.mean([exact.variances(way) for way in ways], axis=0) / now)
        np.testing.assert_allclose(advice.latent_narrowing[name], right, atol=0.01, err_msg=name)
    assert ("not_visited" in advice.index) == (len(sites) > 1)
    gained = advice.narrowing["twice_the_seasons"].values
    assert (gained > 0.002).all() and (gained < advice.narrowing["floor"].values).all()
    assert advice.narrowing.notna().all() and (advice.note == "").all()


def test_todays_level_in_the_default_model_is_what_knowing_it_removes(adaptive):
    exact, forecast, _ = adaptive
    found = fq.partition(forecast, "shapley", by_state=True, site="A")
    right = exact.removed_by_knowing_today() / found["variance"].sum("term")
    np.testing.assert_allclose(found["share"].sel(term=LEVEL), right, atol=0.015)


@pytest.fixture(scope="module")
def simulation():
    """A level made of a part that fades and a part that lasts, each with a variance of 1."""
    fast, slow = np.random.default_rng(1).standard_normal((2, 20_000))
    return fq.simulate(
        lambda z, p, x: {"fast": 0.5 * z["fast"], "slow": z["slow"]},
        initial={"fast": fast, "slow": slow},
        parameters={},
        process_sd={"fast": 1},
        output=lambda z: z["fast"] + z["slow"],
        horizon=2,
    )


def test_your_own_draws_are_split_by_state(simulation):
    found, left = fq.partition(simulation, "shapley", by_state=True), np.array([0.5, 0.25])
    np.testing.assert_allclose(found["variance"].sel(term=LEVEL), (1 + left) ** 2 / 2, atol=0.03)
    np.testing.assert_allclose(found["variance"].sel(term=HIDDEN), (1 - left) ** 2 / 2, atol=0.03)


def test_a_level_that_matters_only_by_its_size_is_still_found():
    """The next level is |today's|, with a variance of 1 - 2/π, though the two are uncorrelated."""
    level, idle = np.random.default_rng(1).standard_normal((2, 20_000))
    forecast = fq.simulate(
        lambda z, p, x: {"level": abs(z["level"]), "idle": z["idle"]},
        initial={"level": level, "idle": idle},
        parameters={},
        process_sd={"level": 1},
        horizon=1,
    )
    found = fq.partition(forecast, by_state=True)["variance"].sel(term=[LEVEL, HIDDEN])
    assert found.values.ravel() == pytest.approx([1 - 2 / np.pi, 0], abs=0.01)


def test_a_simulation_ignores_no_option_in_silence(simulation):
    for kind in ("model", "site"):
        with pytest.raises(fq.InputError, match=f"name no {kind}"):
            fq.partition(simulation, **{kind: "Typo"})
    for name, value in {"by_origin": True, "order": ["parameters"]}.items():
        with pytest.warns(UserWarning, match=f"{name}= has no effect") as caught:
            fq.partition(simulation, "shapley", **{name: value})
        assert caught[0].filename == __file__


@pytest.mark.parametrize("function", [fq.partition, fq.monitoring, fq.select, fq.plots.partition])
@pytest.mark.parametrize("option", ["model", "site"])
def test_a_forecast_refuses_a_name_that_is_not_its_own(two, function, option):
    with pytest.raises(fq.InputError, match="Typo"):
        function(two[1], **{option: "Typo"})


def test_a_forecast_takes_its_own_name(two):
    truth, forecast = two
    assert fq.monitoring(forecast, model="Two").equals(fq.monitoring(forecast))
    with pytest.raises(fq.InputError, match="model='Two'"):
        fq.partition(forecast, model=truth.model)


@pytest.fixture(scope="module")
def hindcast(tmp_path_factory):
    """ln(chl) = 0.6 hot + 0.3 wet + noise."""
    rng, date, out = np.random.default_rng(1), weeks(5), tmp_path_factory.mktemp("hindcast")
    hot, wet = rng.standard_normal((2, len(date)))
    chl = np.exp(2 + 0.6 * hot + 0.3 * wet + rng.normal(0, 0.2, len(date)))
    lake = pd.DataFrame({"date": date, "chl": chl, "hot": hot, "wet": wet})
    series, shorter = (
        fq.read_series(rows, value="chl", drivers=["hot", "wet"]) for rows in (lake, lake[:-10])
    )
    drifting = fq.StateSpace(fq.parts.Drift() + fq.parts.AR1(), name="Drifting")
    return fq.hindcast(series, ["Linear", drifting, "Ensemble"], out=out, **OPTIONS), shorter, out


def test_a_hindcast_is_split_by_name_as_a_current_forecast_is(hindcast):
    results, shorter, _ = hindcast
    past = fq.partition(results, "shapley", by_name=True, by_origin=True, model="Linear")["share"]
    hot, wet = (past.sel(term=f"drivers[{name}]").mean() for name in ("hot", "wet"))
    assert hot / (hot + wet) == pytest.approx(0.6**2 / (0.6**2 + 0.3**2), abs=0.1)
    # A forecast issued in mid-season has the same draws as the hindcast had there.
    issued = fq.issue_forecast(shorter, "Linear", **OPTIONS)
    right = fq.table(issued, "partition_by_name").pivot(index="horizon", columns="term")["share"]
    origin = fq.table(issued, "forecasts")["origin"][0]
    found = past.sel(origin=origin, term=right.columns.to_numpy(str))
    np.testing.assert_allclose(found, right, atol=0.002)


@pytest.mark.parametrize("split", ["by_state", "by_name"])
def test_a_hindcast_has_a_table_of_each_split(hindcast, split):
    results, _, out = hindcast
    whole = fq.table(results, "partition").query("method == 'shapley'")
    table = pd.read_csv(out / f"partition_{split}.csv")
    assert table["term"].str.contains("[", regex=False).groupby(table["model"]).any().all()
    source = table["term"].str.partition("[")[0].rename("term")
    summed = table.groupby(["model", "horizon", source])["share"].sum()
    right = whole.set_index(["model", "horizon", "term"])["share"]
    np.testing.assert_allclose(summed[right.index], right, atol=1e-5)


def test_a_mixture_hides_what_its_members_hide(hindcast):
    table = fq.table(hindcast[0], "partition_by_state").query("term == @HIDDEN and horizon == 2")
    hidden = table.set_index("model")["variance"]
    assert hidden["Linear"] == 0 and hidden["Drifting"] > 0
    # The members' disagreement moves a little with the initial conditions too.
    assert hidden["Ensemble"] == pytest.approx(hidden["Drifting"] / 2, abs=0.001)


def test_a_mixture_gains_what_its_members_gain(hindcast):
    table = fq.table(hindcast[0], "monitoring").query("horizon == 1")
    variance = table.pivot(index="model", columns="experiment", values="latent_sd") ** 2
    gain = variance["current"] - variance["twice_the_seasons"]
    assert gain["Ensemble"] == pytest.approx((gain["Linear"] + gain["Drifting"]) / 2, rel=0.01)


def test_the_plot_names_the_two_parts_in_plain_words(hindcast):
    ax = fq.plots.partition(hindcast[0], "shapley", by_state=True, ax=Figure().subplots())
    legend = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    assert "today's level" in legend and "will last" in legend and "[" not in legend


def test_an_earlier_release_gives_what_can_be_made_again_and_no_stale_advice(root, tmp_path):
    with tarfile.open(root / "tests/releases/a724811/stored.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    weekly, chosen = fq.load(tmp_path / "weekly"), {"site": "Newbury", "model": "Adaptive"}
    shares = fq.partition(weekly, "shapley", by_state=True, **chosen)["share"]
    assert (shares.sel(term=LEVEL) > 0).all() and np.allclose(shares.sum("term"), 1)
    advice = fq.monitoring(weekly, **chosen).set_index("experiment")
    assert advice.narrowing["half_as_often"].isna().all() and advice.narrowing["floor"].min() > 0
    assert advice.note["half_as_often"].str.contains("earlier release").all()
    page = fq.write_report(tmp_path / "weekly").read_text(encoding="utf-8")
    assert "cannot be run" in page and "% wider" not in page
    for option in ("by_state", "by_name"):
        with pytest.raises(fq.InputError, match=r"(?i)run (them|those) again"):
            fq.partition(fq.load(tmp_path / "hindcast"), **{option: True})
