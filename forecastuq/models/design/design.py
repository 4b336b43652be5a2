"""A model's priors, scalings and inputs, as they follow from the data before an origin."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from forecastuq.core.errors import InputError
from forecastuq.core.quantities import DAYS, EFFORT, STEP, driver_sd, of_site, or_usual
from forecastuq.data import MIN_SAMPLES, STEP_DAYS
from forecastuq.data.timeline import Timeline
from forecastuq.models.declarations import model_to_table
from forecastuq.models.design import observed
from forecastuq.models.design.arrays import Cells, Samples
from forecastuq.models.design.drivers import ScaledDriver, standardised
from forecastuq.models.design.problem import Problem
from forecastuq.models.suite import BASELINES
from forecastuq.observations import Observation
from forecastuq.parts import Sensor
from forecastuq.parts.addition import Equations
from forecastuq.priors import Fixed
from forecastuq.priors.training import Past, Training

_LEAST_SENSOR_PAIRS = 5
_RECENT_VISITS = 40


@dataclass(frozen=True)
class Design:
    """A model's equations, priors and scalings, set from the data before `origin`.

    Attributes:
        mean, sd: Of the training samples, on the scale of the level.
        centre: The level is `centre` plus what the equations give.
    """

    problem: Problem
    origin: int
    equations: Equations
    observation: Observation
    mean: float
    sd: float
    centre: float
    drivers: dict[str, ScaledDriver]
    controls: list[str]
    replicated: bool

    @property
    def exact(self) -> bool:
        """Whether samples have no error of their own."""
        sd = self.observation.error_sd()
        return sd == 0 or self.equations.priors.get(str(sd)) == Fixed(0)

    @property
    def informed_by(self) -> str:
        """What separates observation error from process error, other than the series itself."""
        sd = self.observation.error_sd()
        if self.problem.second_site:
            return "a second site"
        if not isinstance(sd, str) or sd in self.problem.model.priors:
            return "its prior"
        if len(self.problem.line.sites) > 1:
            return "the other sites"
        return "replicates" if self.replicated else "a sensor" * bool(self.equations.measurements)

    def folded(self) -> "Design":
        """The same model, with process error moved into samples that have no error of their own.

        NUTS needs them to have a density given the states. The move changes nothing so long as the
        main state has no memory.
        """
        equations = self.equations
        if not self.exact:
            return self
        if not self._foldable:
            raise InputError(
                f"{self.problem.model.name} has a memory and no observation error, so only the "
                "Kalman filter can fit it. Give its samples a small error."
            )
        main = equations.states[str(equations.carrier)]
        quiet = {str(equations.carrier): replace(main, sd=0.0)}
        pieces = [
            replace(t, states={**t.states, **quiet}) if t.carrier else t for t in equations.pieces
        ]
        without = Equations(pieces, equations.sites)
        without.priors = equations.priors
        return replace(self, equations=without, observation=self.observation.altered(sd=main.sd))

    def nearly_exact(self) -> "Design":
        """The same model, with a thousandth of their SD as the error of samples that have none.

        That gives them a density where `folded` cannot.
        """
        if not self.exact or self._foldable:
            return self
        return replace(self, observation=self.observation.altered(sd=self.sd / 1000))

    def unitless(self) -> "Design":
        """The same model of the samples divided by their SD, if that only rescales its priors.

        On the identity scale, this gives the sampler the same numbers whatever the data's units.
        """
        problem, line = self.problem, self.problem.line
        own = model_to_table(problem.model) is None or problem.model.priors or problem.second_site
        if problem.scale.log or own or not isinstance(self.observation.error_sd(), str):
            return self
        line = replace(line, readings=line.readings / self.sd)
        return design(replace(problem, line=line), self.origin)

    def reported(self, level: Any, effort: Any) -> Any:
        """The expected value of a sample at a level, on the model's scale."""
        expected = self.observation.mean(level, {EFFORT: effort})
        return self.observation.reported(expected)

    def z_scores(self, reported: np.ndarray, effort: np.ndarray) -> np.ndarray:
        """Standardise samples on the model's scale, for the parts that respond to samples."""
        value = self.problem.scale.to_data(reported)
        y, _ = self.observation.samples(value, np.zeros_like(value))
        return (self.observation.link(y, {EFFORT: effort}) - self.mean) / self.sd

    def visit_rate(self, origin: int) -> np.ndarray:
        """The share of steps at which each site is sampled, from its usual gap between visits."""
        line = self.problem.line
        rates = []
        for sampled in np.isfinite(line.value[:origin]).T:
            cells = np.flatnonzero(sampled)[-_RECENT_VISITS:]
            gaps = np.diff(cells)[line.continuous | (np.diff(line.season[cells]) == 0)]
            rates.append(1 / np.median(gaps) if len(gaps) else 1.0)
        return np.array(rates)

    def history(self, origin: int) -> Cells:
        """The cells before an origin, without the empty ones at the end of each season."""
        line = self.problem.line
        used = np.flatnonzero(self._used[:origin])
        if line.continuous:
            return self._cells(np.arange(used[0], origin), whole=True)
        season = line.season[:origin] - line.season[0]
        last = np.full(season[-1] + 1, -1)
        last[season[used]] = used
        wanted = (np.arange(origin) <= last[season]) | (line.season[:origin] == line.season[origin])
        return self._cells(np.flatnonzero(wanted), whole=True)

    def between(self, earlier: int, later: int) -> Cells:
        """The cells from one origin up to a later one."""
        return self._cells(np.arange(earlier, later), whole=False)

    def inputs(self, index: np.ndarray, origin: int) -> dict[str, np.ndarray]:
        """The equations' inputs at some cells, other than drivers, as known at an origin."""
        line = self.problem.line
        x = {STEP: line.step.astype(float), DAYS: self._days}
        x |= {name: np.nan_to_num(line.driver(name)) for name in self.controls}
        if any(terms.summarise for terms in self.equations.pieces):
            level = observed.linked(line, self.observation, origin)
            found = self.equations.summaries(
                _past(line, (level - self.mean) / self.sd, self.origin)
            )
            # Their last bits depend on how many empty cells there are, and would alter every draw.
            x |= {name: values.astype(np.float32).astype(float) for name, values in found.items()}
        return {name: values[index] for name, values in x.items()}

    def effort(self, index: np.ndarray, origin: int) -> np.ndarray:
        """The effort on (cell, site): what the table gives, or else the median so far."""
        effort = self.problem.line.effort
        past = effort[:origin][np.isfinite(effort[:origin])]
        usual = np.quantile(past, 0.5, method="lower") if len(past) else 1.0
        return np.where(np.isnan(effort[index]), usual, effort[index])

    @property
    def _foldable(self) -> bool:
        main = self.equations.states.get(self.equations.carrier or "")
        forgets = main is not None and not main.remembers and isinstance(main.sd, str)
        return forgets and self.equations.sites == 1

    @cached_property
    def _measured(self) -> dict[str, np.ndarray]:
        line, log = self.problem.line, self.problem.scale.log
        return {
            name: observed.measured(line, name, how, log=log, training=self.origin)
            for name, how in self.equations.measurements.items()
        }

    @cached_property
    def _used(self) -> np.ndarray:
        others = (np.isfinite(values).any(axis=1) for values in self._measured.values())
        return np.any([self.problem.line.sampled, *others], axis=0)

    @cached_property
    def _days(self) -> np.ndarray:
        """The days since the step before, which across a winter is the last one that was used."""
        line = self.problem.line
        cells, days = np.arange(len(line.step)), line.nominal.astype(float)
        last_used = np.maximum.accumulate(np.where(self._used, cells, -1))
        before = (
            cells - 1
            if line.continuous
            else np.where(line.begins, np.roll(last_used, 1), cells - 1)
        )
        before[0] = -1
        return np.where(before < 0, STEP_DAYS[line.cadence], np.maximum(days - days[before], 1))

    def _cells(self, index: np.ndarray, *, whole: bool) -> Cells:
        line, priors, end = self.problem.line, self.equations.priors, int(index[-1]) + 1
        first = (index == index[0]) & whole
        new_season = line.begins[index] | first
        x = self.inputs(index, end)
        for name, driver in self.drivers.items():
            x[name] = x[or_usual(name)] = driver.filled[index]
        samples = observed.samples(
            line, self.observation, end, separate=self.replicated, single=self.exact
        )
        sd = self.observation.error_sd()
        learnt = isinstance(sd, str) and not isinstance(priors[sd], Fixed)
        return Cells(
            index=index,
            starts={False: first, True: first if line.continuous else new_season},
            new_season=new_season,
            x=x,
            missing={name: np.isnan(d.scores[index]) for name, d in self.drivers.items()},
            samples=samples.within(index),
            measured={name: Samples.of(y[index]) for name, y in self._measured.items()},
            residuals={
                name: (d.scores - d.usual)[index][d.informative[index]]
                for name, d in self.drivers.items()
                if not isinstance(priors[driver_sd(name)], Fixed)
            },
            second_site=self.problem.second_site if whole and learnt else None,
        )


def design(problem: Problem, origin: int) -> Design:
    """Set a model's priors and its drivers' scalings from the data before an origin."""
    line, model = problem.line, problem.model
    count = int(line.sampled[:origin].sum())
    if count < MIN_SAMPLES:
        raise InputError(f"{count} samples are too few to fit; {MIN_SAMPLES} are needed.")
    values = line.readings[:origin][line.readings_censored[:origin] == 0]
    observation = model.sampling.fitted_to(values[np.isfinite(values)], problem.scale)
    levels = observed.linked(line, observation, origin)
    level = levels[np.isfinite(levels)]
    if level.size == 0 or np.ptp(level) == 0:
        raise InputError("The training values are all the same.")
    mean, sd = float(level.mean()), float(level.std(ddof=1))
    training = Training(
        mean=0.0 if model.centred else mean,
        sd=float(f"{sd:.6g}"),  # rounding makes the priors the same, to the last bit, in any units
        sites=len(line.sites),
        steps=line.steps,
        steps_a_year=365.25 / STEP_DAYS[line.cadence],
        continuous=line.continuous,
        past=_past(line, (levels - mean) / sd, origin),
        completed_seasons=len(
            np.unique(line.season[line.sampled & (line.season < line.season[origin])])
        ),
    )
    replicated = problem.settings.observation_error == "replicates"
    return Design(
        problem,
        origin,
        model.build(training, [Sensor()] * _gains_sensor(problem, origin)),
        observation,
        mean,
        sd,
        centre=mean if model.centred else 0.0,
        drivers={k: standardised(line, k, origin) for k in _by_site(problem, "drivers", origin)},
        controls=_by_site(problem, "controls", origin),
        replicated=replicated and observed.has_replicates(line, origin),
    )


def _by_site(problem: Problem, kind: str, origin: int) -> list[str]:
    """The names of a model's drivers or controls, and of any that it reads by site."""
    line, model = problem.line, problem.model
    names = list(getattr(model, kind))
    joint = (part for part in model.parts.summands if part.joint)
    for name in dict.fromkeys(name for part in joint for name in getattr(part, kind)):
        for own in (of_site(name, site) for site in range(len(line.sites))):
            values, lake = line.driver(own)[:origin], line.driver(name)[:origin]
            seen = np.isfinite(values)
            # A control is known ahead, so a site's may first differ after the origin.
            if kind == "controls" or (
                len(set(values[seen])) > 1 and not np.allclose(values[seen], lake[seen], atol=0)
            ):
                names.append(own)
    return names


def _past(line: Timeline, scores: np.ndarray, training: int) -> Past:
    z = np.full(line.value.shape, np.nan)
    z[: len(scores)] = scores.round(6) + 0.0
    return Past(z, line.step.astype(float), line.nominal.astype(float), training)


def _gains_sensor(problem: Problem, origin: int) -> bool:
    """Whether a sensor has run beside enough samples to be added to a model."""
    line, model = problem.line, problem.model
    pairs = int((np.isfinite(line.sensor) & np.isfinite(line.value))[:origin].sum())
    own = Sensor() in model.parts.summands
    if own and pairs < _LEAST_SENSOR_PAIRS:
        raise InputError(
            f"A Sensor needs --sensor, with readings beside {_LEAST_SENSOR_PAIRS} samples."
        )
    return (
        pairs >= _LEAST_SENSOR_PAIRS and model.takes_parts and not (own or model.name in BASELINES)
    )
