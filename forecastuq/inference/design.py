"""What a model is shown of the data. Every choice here is made from the past of one origin."""

from dataclasses import dataclass, replace

import numpy as np

from forecastuq import observations
from forecastuq.errors import InputError
from forecastuq.models.family import Training
from forecastuq.models.model import DRIVER_SCATTER, Model, Process, driver_sd
from forecastuq.models.suite import Fittable
from forecastuq.priors import Fixed
from forecastuq.reading import MIN_SAMPLES
from forecastuq.scale import Scale
from forecastuq.settings import Settings
from forecastuq.timeline import Timeline, halved

_MOST_REPLICATES = 10  # more rows on one date are a logger's readings, not repeated samples
_LEAST_REPEATS = 10


@dataclass(frozen=True)
class Problem:
    """A model and the data that it is to be fitted to."""

    model: Fittable
    line: Timeline
    scale: Scale
    settings: Settings
    second_site: tuple[float, float] | None = None
    """Another site's evidence on observation error: a count and a sum of squares."""
    cores: int = 1
    rough: bool = False
    """Whether the forecasts only serve to weigh the model, for which less precision will do."""

    def key(self, origin: int) -> tuple[object, ...]:
        """What the random streams at an origin depend on."""
        return self.settings.seed, self.model.name, self.line.sites, self.line.place(origin)


@dataclass(frozen=True)
class Driver:
    """A driver as z-scores, and its mean at each step over the completed seasons."""

    mean: float
    sd: float
    scores: np.ndarray
    usual: np.ndarray
    """For each cell."""
    informative: np.ndarray
    """The cells from which its scatter is learnt. Those of the current season serve only if the
    completed ones cannot, because one unusual season would soon exhaust the importance weights."""

    @property
    def filled(self) -> np.ndarray:
        return np.where(np.isnan(self.scores), self.usual, self.scores)


@dataclass(frozen=True)
class Cells:
    """A run of steps, ready for an engine."""

    index: np.ndarray
    start: np.ndarray
    new_season: np.ndarray
    y: np.ndarray
    side: np.ndarray
    share: np.ndarray
    x: dict[str, np.ndarray]
    missing: dict[str, np.ndarray]
    evidence: dict[str, tuple[float, float]]
    """For an SD that is also measured directly, a count and a sum of squares."""


@dataclass(frozen=True)
class Design:
    """A problem, with the priors and scalings that follow from the data before `origin`."""

    problem: Problem
    origin: int
    process: Process
    drivers: dict[str, Driver]
    replicated: bool

    @property
    def counts(self) -> bool:
        return not isinstance(self.process.observation, observations.Normal)

    @property
    def informed_by(self) -> str:
        """What separates observation error from process error, other than the series itself."""
        if self.problem.second_site:
            return "a second site"
        sd = getattr(self.process.observation, "sd", None)
        given = isinstance(self.problem.model, Model) or sd in self.problem.model.priors
        if self.counts or given:
            return "its prior"
        if len(self.problem.line.sites) > 1:
            return "the other sites"
        return "replicates" if self.replicated else ""

    def history(self, origin: int) -> Cells:
        """The cells before an origin, less the empty ones that no sample follows in a season."""
        line = self.problem.line
        sampled = np.flatnonzero(line.sampled[:origin])
        if line.continuous:
            return self._cells(np.arange(sampled[0], origin), whole=True)
        season = line.season[:origin] - line.season[0]
        last = np.full(season[-1] + 1, -1)
        last[season[sampled]] = sampled
        wanted = (np.arange(origin) <= last[season]) | (line.season[:origin] == line.season[origin])
        return self._cells(np.flatnonzero(wanted), whole=True)

    def between(self, earlier: int, later: int) -> Cells:
        """The cells that arrive between two origins."""
        return self._cells(np.arange(earlier, later), whole=False)

    def inputs(self, index: np.ndarray) -> dict[str, np.ndarray]:
        """What a process equation is given that is never uncertain."""
        line = self.problem.line
        controls = {name: np.nan_to_num(line.driver(name)[index]) for name in self.process.controls}
        return controls | {"step": line.step[index].astype(float)}

    def _cells(self, index: np.ndarray, *, whole: bool) -> Cells:
        line, process = self.problem.line, self.process
        first = (index == index[0]) & whole
        new_season = (line.step[index] == 1) | first
        censoring = isinstance(process.observation, observations.CensoredNormal)
        y = (line.value if censoring else halved(line))[index]
        if not self.counts:
            y = self.problem.scale.to_model(y)
            if np.isinf(y).any():
                raise InputError("A zero has no logarithm. Give a positive --offset.")
            # Rounding makes a change of units leave the data, and so every draw, as they were.
            y = np.round((y - process.centre) / process.spread, 7) + 0.0
        repeats = _repeats(line, index) * self.replicated
        return Cells(
            index=index,
            start=first if line.continuous else new_season,
            new_season=new_season,
            y=y,
            side=line.censored[index] * float(censoring),
            share=1 / (1 + repeats),
            x=self.inputs(index) | {name: d.filled[index] for name, d in self.drivers.items()},
            missing={name: np.isnan(d.scores[index]) for name, d in self.drivers.items()},
            evidence=self._evidence(index, repeats, whole=whole),
        )

    def _evidence(
        self, index: np.ndarray, repeats: np.ndarray, *, whole: bool
    ) -> dict[str, tuple[float, float]]:
        line, scale, process = self.problem.line, self.problem.scale, self.process
        evidence = {}
        for name, driver in self.drivers.items():
            residuals = (driver.scores - driver.usual)[index][driver.informative[index]]
            evidence[driver_sd(name)] = (float(len(residuals)), float(residuals @ residuals))
        sd = getattr(process.observation, "sd", None)
        if isinstance(sd, str):
            spread, value = line.spread[index][repeats > 0], line.value[index][repeats > 0]
            if scale.log:
                relative = line.log_spread[index][repeats > 0] * value
                shifted = np.maximum(value, 0) + scale.offset
                spread = np.where(np.isfinite(relative), relative, spread) / shifted
            count, squares = (whole and self.problem.second_site) or (0.0, 0.0)
            squares = (squares + repeats[repeats > 0] @ spread**2) / process.spread**2
            evidence[sd] = (round(count + repeats.sum(), 5), round(squares, 5))
        return {k: v for k, v in evidence.items() if not isinstance(process.priors[k], Fixed)}


def design(problem: Problem, origin: int) -> Design:
    """Set a model's priors and its drivers' scalings from the data before an origin."""
    line, model = problem.line, problem.model
    samples = int(line.sampled[:origin].sum())
    if samples < MIN_SAMPLES:
        raise InputError(f"{samples} samples are too few to fit; {MIN_SAMPLES} are needed.")
    y = problem.scale.to_model(halved(line)[:origin])
    y = y[np.isfinite(y)]
    if y.size == 0 or np.ptp(y) == 0:
        raise InputError("The training values are all the same.")
    completed = line.season < line.season[origin]
    if isinstance(model, Model):
        process = Process(**vars(model))
        defaults = {driver_sd(name): DRIVER_SCATTER for name in model.drivers}
        process = replace(process, priors=defaults | dict(model.priors))
    else:
        training = Training(
            mean=float(y.mean()),
            sd=float(y.std(ddof=1)),
            log=problem.scale.log,
            sites=line.sites,
            steps=line.steps,
            continuous=line.continuous,
            completed_seasons=len(np.unique(line.season[completed & line.sampled])),
        )
        process = model.build(training)
    replicated = (
        problem.settings.observation_error == "replicates"
        and _repeats(line, np.arange(origin)).sum() >= _LEAST_REPEATS
    )
    drivers = {name: _driver(line, name, origin, completed) for name in process.drivers}
    return Design(problem, origin, process, drivers, bool(replicated))


def _repeats(line: Timeline, index: np.ndarray) -> np.ndarray:
    """How many samples beyond the first each cell has."""
    count = line.replicates[index]
    usable = (count <= _MOST_REPLICATES) & (line.spread[index] > 0) & (line.censored[index] == 0)
    return np.where(usable, count - 1.0, 0.0)


def _driver(line: Timeline, name: str, origin: int, completed: np.ndarray) -> Driver:
    values = line.driver(name)
    past = values[:origin][np.isfinite(values[:origin])]
    if past.size < 2 or np.ptp(past) == 0:
        raise InputError(f"The driver {name!r} is constant or empty in the training data.")
    mean, sd = float(past.mean()), float(past.std(ddof=1))
    scores = (values - mean) / sd
    seen = completed & np.isfinite(scores)
    steps, which, counts = np.unique(line.step[seen], return_inverse=True, return_counts=True)
    if len(steps) == 0:
        return Driver(mean, sd, scores, np.zeros_like(scores), np.isfinite(scores))
    nearest = np.searchsorted((steps[1:] + steps[:-1]) / 2, line.step)
    usual = (np.bincount(which, scores[seen]) / counts)[nearest]
    # A value that is alone behind its step's mean says nothing of the scatter about it.
    repeated = seen & (counts[nearest] > 1)
    return Driver(
        mean, sd, scores, usual, repeated if repeated.any() else np.isfinite(scores) & ~seen
    )
