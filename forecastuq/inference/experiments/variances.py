"""The variance of a forecast under each sampling design, relative to the present design's.

Paths of the true level are drawn from the posterior, and sampled anew under each design. The filter
then forecasts from the recent visits of each of those records. Its inputs, such as the drivers and
how volatile the lake was, stay as they really were. With normal error and one regime, a forecast's
variance does not depend on the values, and so is exact for each draw of the parameters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from forecastuq.core.errors import NotLinearError
from forecastuq.core.seeds import stream
from forecastuq.forecasting.monitoring import BY_THE_FILTER, experiments_dataset
from forecastuq.inference import weights
from forecastuq.inference.experiments.designs import candidates, simulate_samples
from forecastuq.inference.experiments.half_steps import doubled, halved
from forecastuq.inference.experiments.kernel import forecast_levels
from forecastuq.inference.fitting import Fit
from forecastuq.inference.kalman.compiled import kernels
from forecastuq.inference.kalman.linear_form import LinearForm, linear_form, variance_floor
from forecastuq.models.design import Design
from forecastuq.parts.sensor import SENSOR
from forecastuq.priors import LogNormal, Normal

RECORDS = 32
_RECENT = np.timedelta64(3 * 365, "D")
_LEAST_RECENT = 20  # visits
_MOST_ORIGINS = 60
_MOST_STEPS = 1200  # forecast from all the origins of one record
_PERTURBATION = 1e-3  # posterior SDs


def experiments(fit: Fit) -> list[xr.Dataset]:
    """For each site, each experiment's `variance_ratio` by horizon, or a `note` of why not."""
    plan = fit.design
    sites, horizon = plan.equations.sites, plan.problem.settings.horizon
    notes = {}
    try:
        simulation = _Simulation(fit)
    except NotLinearError:
        names = [*BY_THE_FILTER, *["not_visited"] * (sites > 1)]
        names += ["without_sensor", "sensor_alone"] * (SENSOR in plan.equations.measurements)
        notes = dict.fromkeys(names, "the Kalman filter cannot follow this model")
        return [experiments_dataset({}, notes, horizon)] * sites
    if not simulation.halves:
        notes["twice_as_often"] = "the model's step cannot be split in two"
    ratios = simulation.ratios()
    return [
        experiments_dataset({name: each[:, k] for name, each in ratios.items()}, notes, horizon)
        for k in range(sites)
    ]


def _representative(draws: np.ndarray) -> np.ndarray:
    """A few draws, each chosen to bring their means and variances nearest to those of all."""
    scores = _scores(draws)
    features = np.hstack([scores, _scores(scores**2) / 2])
    sizes, total, chosen = (features**2).sum(axis=1), np.zeros(features.shape[1]), []
    for _ in range(RECORDS):
        chosen.append(np.argmin(sizes + 2 * features @ total))
        total += features[chosen[-1]]
    return draws[chosen]


def _scores(draws: np.ndarray) -> np.ndarray:
    sd = draws.std(axis=0)
    return (draws - draws.mean(axis=0)) / np.where(sd > 0, sd, 1)


@dataclass(frozen=True)
class _NormalPosterior:
    """A normal approximation of the parameters' posterior, along axes of unit variance.

    Attributes:
        axes: On (parameter, axis), in posterior SDs.
        from_prior: The share of each axis's precision that the prior gave.
    """

    centre: np.ndarray
    sd: np.ndarray
    axes: np.ndarray
    from_prior: np.ndarray

    @classmethod
    def of(cls, plan: Design, draws: np.ndarray) -> "_NormalPosterior":
        centre, sd, scores = np.median(draws, axis=0), draws.std(axis=0), _scores(draws)
        sizes, directions = np.linalg.eigh(scores.T @ scores / len(draws))
        root, widths = directions * np.sqrt(sizes.clip(0)), np.full(len(sd), np.inf)
        for k, name in enumerate(plan.equations.free):
            if isinstance(prior := plan.equations.priors[name], Normal | LogNormal):
                widths[k] = prior.sd * (centre[k] if isinstance(prior, LogNormal) else 1)
        from_prior, turned = np.linalg.eigh(root.T * (sd / widths) ** 2 @ root)
        return cls(centre, sd, root @ turned, from_prior.clip(0, 1))

    @property
    def perturbed(self) -> np.ndarray:
        """The centre, and then the points of a forward difference in each parameter."""
        return np.vstack([self.centre, self.centre + np.diag(_PERTURBATION * self.sd)])

    def variances(self, means: np.ndarray) -> np.ndarray:
        """Each axis's forecast variance, by the delta method from the means at `perturbed`."""
        return np.tensordot(self.axes.T, (means[1:] - means[0]) / _PERTURBATION, 1) ** 2


class _Simulation:
    """A fit's simulated records. Raises NotLinearError if the filter cannot follow its model."""

    def __init__(self, fit: Fit) -> None:
        self._plan = plan = fit.design
        free, count = plan.equations.free, len(fit.weights)
        self._rng = stream(*plan.problem.key(fit.origin), "experiments")
        draws = np.array([fit.trace.flat[name] for name in free]).reshape(-1, count).T
        draws = draws[weights.resample(fit.weights, count)]
        self._posterior, self._theta = _NormalPosterior.of(plan, draws), _representative(draws)

        self._cells = plan.history(fit.origin)
        usual = dict(zip(free, self._posterior.centre, strict=True))
        fine = halved(linear_form(plan, doubled(self._cells)), plan.equations.effects, usual)
        form, self.halves = fine or linear_form(plan, self._cells), fine is not None
        self._candidates = candidates(plan, form, halves=self.halves)
        self._packed = self._candidates.form.padded().packed(free)
        self._records = self._simulated(form)

    def ratios(self) -> dict[str, np.ndarray]:
        """Each experiment's variance over the present one, on (horizon, site)."""
        sites, now = np.arange(self._plan.equations.sites), self._candidates.current
        designs = self._candidates.designs(RECORDS, halves=self.halves)
        parts = {name: self._variances(taken, sites) for name, taken in designs.items()}
        found = {name: state + axes.sum(axis=0) for name, (state, axes) in parts.items()}
        # Twice the data double the precision that the prior did not give.
        state, axes = parts["current"]
        found["twice_the_seasons"] = state + np.tensordot(
            1 / (2 - self._posterior.from_prior), axes, 1
        )
        if len(sites) > 1:
            each = [self._variances(now & (self._candidates.site != k), sites[[k]]) for k in sites]
            found["not_visited"] = np.hstack([state + axes.sum(axis=0) for state, axes in each])
        total = found.pop("current")
        with np.errstate(invalid="ignore"):
            return {name: np.where(total == 0, 1, each / total) for name, each in found.items()}

    def _simulated(self, form: LinearForm) -> np.ndarray:
        plan, free, floor = self._plan, self._plan.equations.free, variance_floor(self._plan)
        paths = kernels.simulation_smoother(form.packed(free), self._theta, floor, self._rng)
        p = plan.equations.fixed | dict(zip(free, self._theta.T[..., None], strict=True))
        return simulate_samples(plan, self._candidates.form, p, paths, self._rng)

    def _variances(self, taken: np.ndarray, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean variance at known parameters, and what each axis of theirs adds to it."""
        (origins, scored), stride = self._origins, 1 + self.halves
        theta = np.vstack([self._theta, self._posterior.perturbed])
        record = np.append(np.arange(RECORDS), np.zeros(len(theta) - RECORDS, int))
        means, variances = forecast_levels(
            self._packed,
            np.ascontiguousarray(theta),
            self._records[record],
            np.broadcast_to(taken, self._records.shape[:2])[record],
            stride * origins + stride - 1,
            stride * np.arange(1, scored.shape[1] + 1),
            sites,
        )
        scored = scored[..., sites]
        count = np.where(scored.any(axis=0), scored.sum(axis=0), np.nan)
        state, axes = variances[:RECORDS].mean(axis=0), self._posterior.variances(means[RECORDS:])
        return state.sum(axis=0, where=scored) / count, axes.sum(axis=1, where=scored) / count

    @cached_property
    def _origins(self) -> tuple[np.ndarray, np.ndarray]:
        """Recent steps with a visit or a reading, and which of their forecasts count.

        Those are the ones on (origin, horizon, site) that stay within the record and the season.
        """
        line, cells = self._plan.problem.line, self._cells
        horizon = self._plan.problem.settings.horizon
        seen = np.zeros((len(cells), len(line.sites)), bool)
        seen[cells.samples.time, cells.samples.site] = True
        if SENSOR in cells.measured:  # the programme is the one since the sensor was put in
            sensed = np.zeros_like(seen)
            sensed[cells.measured[SENSOR].time, cells.measured[SENSOR].site] = True
            seen = (seen | sensed) & ((sensed.cumsum(axis=0) > 0) | ~sensed.any(axis=0))
        steps = np.flatnonzero(seen.any(axis=1))
        dates = line.nominal[cells.index[steps]]
        recent = max((dates > dates[-1] - _RECENT).sum(), _LEAST_RECENT)
        # Early in a record, the filter is still learning the slow states.
        steps = steps[max(len(steps) - recent, len(steps) // 2) :]
        most = min(len(steps), _MOST_ORIGINS, max(_MOST_STEPS // horizon, _LEAST_RECENT))
        origins = np.sort(self._rng.choice(steps, most, replace=False))
        targets = origins[:, None] + np.arange(1, horizon + 1)
        season = line.season[cells.index]
        within = line.continuous | (season.take(targets, mode="clip") == season[origins, None])
        return origins, ((targets < len(cells)) & within)[..., None] & seen[origins, None]
