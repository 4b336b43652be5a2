"""Sum the terms of a model's parts into the one set of equations that every engine reads."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from forecastuq.core.errors import InputError
from forecastuq.core.quantities import STEP, Values, evaluate, of_site
from forecastuq.parts.part import Role, State, Terms
from forecastuq.priors import Fixed
from forecastuq.priors.training import Past

_DEFAULT_MAIN_STATE = Terms(
    states={"mean": State(remembers=False)},
    step=lambda state, p, x: {"mean": 0.0},
    level=lambda state, p, x: state["mean"],
    carrier="mean",
)
# For parts that declare no roles. Those written for 0.2 were scaled by these names.
_ROLES_BY_NAME: dict[str, Role] = {
    "autocorrelation": "autocorrelation",
    **dict.fromkeys(["sd_process", "start_sd", "sd_departure", "sd_bloom"], "error"),
}


class Equations:
    """A model's state and observation equations: the sum of its parts' terms.

    The main state includes the usual level for the time of year, and its own part steps the
    departure from that. So with initial conditions switched off, it is the level that is held at
    its mean, as in Lofton et al., and not a departure from a curve that is itself uncertain.
    """

    def __init__(self, pieces: Sequence[Terms], sites: int, *, whole: bool = True) -> None:
        carrying = [terms for terms in pieces if terms.carrier]
        if len(carrying) > 1:
            raise InputError(
                "A model has one main state, from AR1, Walk, Scatter, Regimes or an Equation. "
                "For a second with a memory of its own, add a Drift."
            )
        stateless = whole and not any(terms.states for terms in pieces)
        if not carrying and (stateless or any(terms.push for terms in pieces)):
            carrying, pieces = [_DEFAULT_MAIN_STATE], [_DEFAULT_MAIN_STATE, *pieces]
        self.pieces, self.sites = pieces, sites
        self.carrier = carrying[0].carrier if carrying else None
        self.priors = {name: prior for terms in pieces for name, prior in terms.priors.items()}
        self.states: dict[str, State] = _merged([terms.states for terms in pieces], "state")
        self.effects: dict[str, str] = _merged([terms.effects for terms in pieces], "effect")
        self.measurements = _merged([terms.measurements for terms in pieces], "measurement")
        self.roles = {name: role for terms in pieces for name, role in _roles(terms).items()}
        self.switch = next((terms.switch for terms in pieces if terms.switch), None)
        _merged([terms.priors for terms in pieces if terms.site is None], "parameter")

    @property
    def free(self) -> list[str]:
        """The names of the parameters that are estimated."""
        return [name for name, prior in self.priors.items() if not isinstance(prior, Fixed)]

    @property
    def fixed(self) -> dict[str, Any]:
        """The values of the fixed parameters, by name."""
        return {name: float(p.value) for name, p in self.priors.items() if isinstance(p, Fixed)}

    def moments(
        self, state: Values, p: Values, x: Values, starts: Mapping[bool, Any]
    ) -> dict[str, tuple[Any, Any]]:
        """The mean and SD of each next state.

        `starts[True]` is where the states that restart begin anew, and `starts[False]` the others.
        """
        first = self.start_means(p, x), self.start_sds(p, x)
        later = self.expected(state, p, x), self.sds(p, x)
        return {
            name: (
                np.where(starts[each.restarts], first[0][name], later[0][name]),
                np.where(starts[each.restarts], first[1][name], later[1][name]),
            )
            for name, each in self.states.items()
        }

    def expected(self, state: Values, p: Values, x: Values) -> dict[str, Any]:
        """The transition function: each state's next value before process error."""
        following: dict[str, Any] = {}
        for terms, own, inputs in self._each(p, x):
            if terms.carrier and self.states[terms.carrier].remembers:
                departure = state[terms.carrier] - self._usual(own, x[STEP] - 1)
                following |= _stepped(terms, {**state, terms.carrier: departure}, own, inputs)
            elif terms.states:
                following |= _stepped(terms, state, own, inputs)
        if self.carrier:
            p = self.varied(p, x)
            pushes = sum(terms.push(state, p, x) for terms in self.pieces if terms.push)
            following[self.carrier] = following[self.carrier] + (self._usual(p, x[STEP]) + pushes)
        return following

    def sds(self, p: Values, x: Values) -> dict[str, Any]:
        """The SD of each state's process error."""
        return self._of_states("sd", p, x)

    def start_means(self, p: Values, x: Values) -> dict[str, Any]:
        """The mean of each state at its first step."""
        means = self._of_states("start_mean", p, x)
        if self.carrier and self.states[self.carrier].remembers:
            means[self.carrier] = means[self.carrier] + self._usual(self.varied(p, x), x[STEP])
        if forgetful := [name for name, state in self.states.items() if not state.remembers]:
            stepped = self.expected(means, p, x)
            means |= {name: stepped[name] for name in forgetful}
        return means

    def start_sds(self, p: Values, x: Values) -> dict[str, Any]:
        """The SD of each state at its first step."""
        first, later = self._of_states("start_sd", p, x), self.sds(p, x)
        return {name: (first if s.remembers else later)[name] for name, s in self.states.items()}

    def levels(self, state: Values, p: Values, x: Values) -> list[Any]:
        """The level at each site."""
        added: dict[int | None, Any] = dict.fromkeys([None, *range(self.sites)], 0.0)
        if not self.carrier:
            added[None] = self._usual(self.varied(p, x), x[STEP])
        for terms, own, inputs in self._each(p, x):
            if terms.level:
                added[terms.site] = added[terms.site] + terms.level(state, own, inputs)
        return [added[None] + added[site] for site in range(self.sites)]

    def varied(self, p: Values, x: Values, site: int | None = None) -> Values:
        """The time-varying parameters at this step, for one site or for all."""
        x = at_site(x, site)
        for terms in self.pieces:
            if terms.vary:
                p = {**p, **terms.vary(p, x)}
            for role, factor in terms.factors.items():
                by = factor(p, x)
                names = [name for name in p if self.roles.get(name) == role]
                p = {**p, **{name: self._scaled(name, p[name], by) for name in names}}
        return p

    def summaries(self, past: Past) -> dict[str, np.ndarray]:
        """The inputs computed from earlier samples: each site's, and their mean."""
        found: dict[str, np.ndarray] = {}
        for terms in self.pieces:
            found |= terms.summarise(past) if terms.summarise else {}
        return _with_means({name: values.T for name, values in found.items()})

    def feedback(self, x: Values, z: np.ndarray, following: Values) -> dict[str, np.ndarray]:
        """The inputs that change at the next step, after samples with z-scores `z` at each site."""
        by_site: list[dict[str, Any]] = [{} for _ in z]
        for site, found in enumerate(by_site):
            given = at_site(x, site), z[site], at_site(following, site)
            for terms in self.pieces:
                found |= terms.feedback(*given) if terms.feedback else {}
        return _with_means({k: np.array([found[k] for found in by_site]) for k in by_site[0]})

    def _scaled(self, name: str, value: Any, factor: Any) -> Any:
        if self.roles[name] == "error":
            return value * factor
        if not self.priors[name].can_be_negative:
            return value**factor
        # sign(value)·|value|^factor, in functions that the filter can differentiate.
        return value * (value * value + 1e-300) ** ((factor - 1) / 2)

    def _usual(self, p: Values, step: Any) -> Any:
        return sum(terms.usual(p, step) for terms in self.pieces if terms.usual)

    def _each(self, p: Values, x: Values) -> Iterator[tuple[Terms, Values, Values]]:
        sites = {terms.site for terms in self.pieces}
        given = {site: (self.varied(p, x, site), at_site(x, site)) for site in sites}
        return ((terms, *given[terms.site]) for terms in self.pieces)

    def _of_states(self, quantity: str, p: Values, x: Values) -> dict[str, Any]:
        return {
            name: evaluate(getattr(state, quantity), own, inputs)
            for terms, own, inputs in self._each(p, x)
            for name, state in terms.states.items()
        }


def at_site(x: Values, site: int | None) -> Values:
    """The inputs for one site: its own values replace the means over sites."""
    if site is None:
        return x
    mark = of_site("", site)
    return {**x, **{name.removesuffix(mark): x[name] for name in x if name.endswith(mark)}}


def _with_means(inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Name inputs on (site, …) for each site, and add their mean over sites."""
    found = {}
    for name, values in inputs.items():
        found[name] = values.mean(axis=0)
        if len(values) > 1:
            found |= {of_site(name, site): own for site, own in enumerate(values)}
    return found


def _roles(terms: Terms) -> Mapping[str, Role]:
    if terms.roles is not None:
        return {name: role for name, role in terms.roles.items() if name in terms.priors}
    main = terms.states.get(terms.carrier or "", State())
    roles: dict[str, Role] = {sd: "error" for sd in (main.sd, main.start_sd) if isinstance(sd, str)}
    return roles | {name: role for name, role in _ROLES_BY_NAME.items() if name in terms.priors}


def _stepped(terms: Terms, state: Values, p: Values, x: Values) -> dict[str, Any]:
    following = terms.step(state, p, x) if terms.step else None
    if not isinstance(following, Mapping) or set(following) != set(terms.states):
        raise InputError(f"A step must return a dict of its states: {', '.join(terms.states)}.")
    return dict(following)


def _merged(mappings: Sequence[Mapping[str, Any]], kind: str) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for mapping in mappings:
        for name in merged.keys() & mapping.keys():
            raise InputError(f"Two parts have a {kind} named {name!r}. Rename or drop one.")
        merged |= mapping
    return merged
