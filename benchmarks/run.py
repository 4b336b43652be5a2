"""Run the benchmarks, and print their results as Markdown.

    python benchmarks/run.py [NAME ...] [--quick] [--lakes N] [--measles FILE]

Use a quiet machine. A missing peer is reported and passed over. A benchmark that fails is reported
too, and makes the exit status 1 once the others have run.
"""

import argparse
import os
import platform
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import demo
import growth
import jags
import lakes
import measles
import psutil
import pymc_loop
import skill
import statespace
import suite
import thinning
import weekly
from measure import ROOT, Bench, MissingPeer, measure, require, table

_MEASLES = ROOT.parent / "shared" / "data" / "measles" / "china_monthly.csv"
_PACKAGES = ("forecastuq", "pymc", "pytensor", "nutpie", "numba", "numpy", "pymc-extras", "chaospy")


def _chaos(bench: Bench) -> Iterator[str]:
    require("chaospy", "chaospy")
    script = Path(__file__).with_name("chaos_speed.py")
    yield f"```\n{measure([sys.executable, script, '--repeats', bench.repeats]).stdout}```"


BENCHMARKS: dict[str, tuple[str, Callable[[Bench], Iterator[str]]]] = {
    "demo": ("The Lake Sunapee demo", demo.run),
    "jags": ("Against JAGS", jags.run),
    "pymc_loop": ("Against a plain PyMC loop", pymc_loop.run),
    "statespace": ("One fit, against pymc-extras", statespace.run),
    "weekly": ("The weekly update", weekly.run),
    "suite": ("The default suite at four sites, and auto.arima", suite.run),
    "skill": ("Skill on ten monitoring records", skill.run),
    "thinning": ("The monitoring advice, beside thinned records", thinning.run),
    "measles": ("The measles example", measles.run),
    "growth": ("Ten times the seasons, lakes and draws", growth.run),
    "lake": ("The cost of a lake, with the default suite", lakes.by_default),
    "lakes": ("Many lakes, on local cores", lakes.local),
    "cluster": ("Many lakes, on a Dask cluster", lakes.cluster),
    "chaos": ("Polynomial chaos, against chaospy", _chaos),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--quick", action="store_true", help="small sizes, to test the programs")
    parser.add_argument("--lakes", type=int, metavar="N", help="default 1000, or 42 with --quick")
    parser.add_argument("--measles", type=Path, default=_MEASLES, metavar="FILE")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {name!r}; choose from {', '.join(BENCHMARKS)}")

    _show("# Benchmarks")
    if arguments.quick:
        _show("**Quick sizes: these figures show only that the programs run.**")
    _show(table([{"item": item, "value": value} for item, value in _machine().items()]))
    _show(
        "Times are wall times; where a run is repeated, the median and the range. Memory is the "
        "peak of resident memory summed over all of a command's processes, so a library that they "
        "share counts once for each."
    )
    failed, many = [], arguments.lakes or (42 if arguments.quick else 1000)
    with tempfile.TemporaryDirectory(prefix="forecastuq-bench-") as scratch:
        bench = Bench(arguments.quick, Path(scratch), many, arguments.measles)
        for name in arguments.names or BENCHMARKS:
            (title, run), start = BENCHMARKS[name], time.perf_counter()
            _show(f"## {title} (`{name}`)")
            try:
                for block in run(bench):
                    _show(block)
            except MissingPeer as missing:
                _show(f"**Not run.** {missing}")
            except Exception:
                failed.append(name)
                _show(f"**FAILED.**\n\n```\n{traceback.format_exc()}```")
            print(f"{name} took {time.perf_counter() - start:.0f} s.", file=sys.stderr)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}.")


def _show(block: str) -> None:
    print(block, end="\n\n", flush=True)


def _machine() -> dict[str, object]:
    affinity = getattr(os, "sched_getaffinity", None)
    return {
        "processor": _processor(),
        "cores": len(affinity(0)) if affinity else os.cpu_count(),
        "memory": f"{psutil.virtual_memory().total / 1e9:.0f} GB",
        "load average at the start": f"{psutil.getloadavg()[0]:.2f}",
        "system": f"{platform.system()} {platform.machine()}",
        "Python": platform.python_version(),
        "packages": ", ".join(f"{name} {_version(name)}" for name in _PACKAGES),
    }


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or "unknown")


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "(not installed)"


if __name__ == "__main__":
    main()
