"""The Lake Sunapee study in JAGS, refitted at every origin, against the warm demo."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import demo
import numpy as np
import pandas as pd
import sunapee
from measure import Bench, BenchmarkError, MissingPeer, table, typical

CHAINS, DRAWS, BURN_IN = 3, 2500, 500
PROCESSES = 2

_JUDGED = sunapee.ORIGINS[::13]
"""The origins at which draws are kept, to compute their ESS once the clock has stopped."""


def run(bench: Bench) -> Iterator[str]:
    if shutil.which("jags") is None:
        raise MissingPeer("There is no `jags` on PATH. On Debian: apt install jags.")
    names, origins = demo.models(bench), _JUDGED if bench.quick else sunapee.ORIGINS
    refits = [(name, origin) for name in names for origin in origins]
    runs, out = demo.warm(bench)

    def one(refit: tuple[str, int]) -> dict[str, np.ndarray] | None:
        draws = fit(*refit, bench.scratch)
        return draws if refit[1] in _JUDGED else None

    start = time.perf_counter()
    with ThreadPoolExecutor(PROCESSES) as pool:
        fits = dict(zip(refits, pool.map(one, refits), strict=True))
    seconds, ours = time.perf_counter() - start, typical(runs).seconds

    work = (
        f"{len(refits)} refits of {CHAINS} × {DRAWS:,} draws after a burn-in of {BURN_IN}, "
        f"{PROCESSES} processes at once"
    )
    yield table(
        [
            {"program": f"JAGS {_version()}", "work": work, "seconds": f"{seconds:.1f}"},
            {"program": "forecastuq", "work": "the whole demo, warm", "seconds": f"{ours:.1f}"},
        ]
    )
    yield (
        f"JAGS takes {seconds / ours:.1f} times as long. Its time covers writing the data, "
        "sampling, and reading the draws of the parameters and of the state at the origin. It "
        "makes no forecasts, partition, scores, diagnostics or report, and does not fit the "
        "ensemble, the Climatology baseline or the models that are not hindcast; the demo does."
    )
    diagnostics = pd.read_csv(out / "diagnostics.csv", index_col="model")
    yield table([_row(name, fits, diagnostics.loc[name]) for name in names])
    yield (
        "ESS is the bulk ESS of a fit's worst parameter. JAGS's is from the fits at "
        f"{len(_JUDGED)} origins, and forecastuq's from all its NUTS fits. Between those it "
        "reweights, which scales its ESS by about the weights' ESS over the number of draws. The "
        "gap is the largest between JAGS's 2009–2014 means and the reference, in posterior SDs."
    )


def _row(name: str, fits: Mapping, ours: pd.Series) -> dict[str, object]:
    parameters = sunapee.reference(name).index
    judged = [{key: fits[name, origin][key] for key in parameters} for origin in _JUDGED]
    ess = [sunapee.lowest_ess(draws) for draws in judged]
    gap = sunapee.checked_gap(name, {key: draws.mean() for key, draws in judged[0].items()})
    return {
        "model": name,
        "JAGS: gap": f"{gap:.2f}",
        "JAGS: median ESS": f"{np.median(ess):,.0f}",
        "JAGS: lowest ESS": f"{min(ess):,.0f}",
        "forecastuq: lowest ESS": f"{ours['ess_bulk']:,.0f}",
        "forecastuq: lowest ESS of the weights": f"{ours['weights_ess']:,.0f}",
        "forecastuq: NUTS fits": ours["fits"],
    }


def fit(name: str, origin: int, scratch: Path) -> dict[str, np.ndarray]:
    """The draws that a forecast from an origin needs, on (chain, draw)."""
    terms = sunapee.MODELS[name]
    past, coefficients = sunapee.history(terms, origin), _coefficients(terms)
    seen = np.flatnonzero(np.isfinite(past.y))
    data = {
        "y": past.y[seen],
        "seen": seen + 1,
        "first": np.flatnonzero(past.first) + 1,
        "later": np.flatnonzero(~past.first) + 1,
    }
    for number, driver in enumerate(terms.drivers, 1):
        data |= {f"x{number}": past.drivers[driver], f"usual{number}": past.usual[driver]}
    initial = {"tau_process": 1, "tau_observation": 2, **dict.fromkeys(coefficients, 0.5)}
    initial["m"] = np.interp(np.arange(origin), seen, past.y[seen])
    # Before a season's first week, the state comes from its prior.
    state = [f"m[{origin}]"] if origin % sunapee.WEEKS else []
    monitored = [*coefficients, "tau_process", "tau_observation", *state]
    chains = range(1, CHAINS + 1)
    # The glm module is left out: it makes these models no faster, and their ESS much the same.
    script = [
        'model in "model.bug"',
        'data in "data.R"',
        f"compile, nchains({CHAINS})",
        *(f'parameters in "initial{chain}.R", chain({chain})' for chain in chains),
        "initialize",
        f"update {BURN_IN}",
        *(f"monitor {node}" for node in monitored),
        f"update {DRAWS}",
        "coda *",
        "exit\n",
    ]
    files = {"model.bug": _model(terms), "data.R": _dump(data), "script": "\n".join(script)}
    for chain in chains:
        seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {10 * origin + chain}\n'
        files[f"initial{chain}.R"] = _dump(initial) + seed

    with tempfile.TemporaryDirectory(dir=scratch) as temporary:
        folder = Path(temporary)
        for file, text in files.items():
            (folder / file).write_text(text)
        done = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True)
        if done.returncode != 0 or not (folder / "CODAindex.txt").exists():
            raise BenchmarkError(f"JAGS failed on {name} at {origin}:\n{done.stdout}{done.stderr}")
        nodes = (folder / "CODAindex.txt").read_text().split()[::3]
        values = np.stack([np.loadtxt(folder / f"CODAchain{k}.txt", usecols=1) for k in chains])
    if sorted(nodes) != sorted(monitored):
        raise BenchmarkError(f"JAGS returned {nodes} in place of {monitored}:\n{done.stderr}")
    return dict(zip(nodes, values.reshape(CHAINS, len(nodes), DRAWS).swapaxes(0, 1), strict=True))


def _coefficients(terms: sunapee.Terms) -> dict[str, str]:
    """Each coefficient, under its name in the reference, and what it multiplies in week `t`."""
    found = {"intercept": "1"} if terms.intercept else {}
    found |= {"autocorrelation": "m[t - 1]"} if terms.autocorrelation else {}
    for number, driver in enumerate(terms.drivers, 1):
        found[f"driver_{number}"] = f"x{number}[t]"
        if driver in terms.squared:
            found[f"{driver}_squared"] = f"x{number}[t]^2"
    return found


def _model(terms: sunapee.Terms) -> str:
    coefficients = _coefficients(terms)
    mean = [] if terms.autocorrelation else ["m[t - 1]"]
    mean += [f"{name} * {term}".removesuffix(" * 1") for name, term in coefficients.items()]
    lines = [
        f"for (t in first) {{ m[t] ~ dnorm({sunapee.START_MEAN}, {sunapee.START_SD**-2:g}) }}",
        f"for (t in later) {{ m[t] ~ dnorm({' + '.join(mean)}, tau_process) }}",
        "for (i in 1:length(y)) { y[i] ~ dnorm(m[seen[i]], tau_observation) }",
        "tau_process ~ dgamma(0.001, 0.001)",
        "tau_observation ~ dgamma(15.37, 7.84)",
        *(f"{name} ~ dnorm(0, 0.001)" for name in coefficients),
    ]
    for j in range(1, len(terms.drivers) + 1):
        lines += [
            f"for (t in 1:length(usual{j})) {{ x{j}[t] ~ dnorm(usual{j}[t], tau_x{j}) }}",
            f"tau_x{j} ~ dgamma(0.01, 0.01)",
        ]
    return "model {\n" + "\n".join(lines) + "\n}\n"


def _dump(values: Mapping) -> str:
    """Numbers and vectors in the format of R's `dump`."""
    return "".join(
        f'"{name}" <- c({", ".join("NA" if np.isnan(x) else str(x) for x in np.ravel(value))})\n'
        for name, value in values.items()
    )


def _version() -> str:
    greeting = subprocess.run(["jags"], input="exit\n", capture_output=True, text=True, check=True)
    return greeting.stdout.partition("JAGS ")[2].split()[0]
