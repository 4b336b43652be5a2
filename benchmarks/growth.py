"""Time and memory of a hindcast at ten times the seasons, the lakes and the draws."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

from measure import Bench, Measured, forecastuq, table, typical
from simulated import COLUMNS, LAST_SEASON, WEEKS, warm_up, write_lakes

FACTOR = 10


@dataclass(frozen=True)
class Size:
    """How much a hindcast has to do."""

    seasons: int
    lakes: int
    draws: int
    held_out: int = 2


_LEAST = Size(seasons=2, lakes=1, draws=1000, held_out=1)


def run(bench: Bench) -> Iterator[str]:
    warm_up(bench)
    size = Size(8, 1, 1000) if bench.quick else Size(8, 4, 4000)
    least, base = (
        typical([_hindcast(bench, each) for _ in range(bench.repeats)]) for each in (_LEAST, size)
    )

    def row(name: str, size: Size, run: Measured, *, compared: bool) -> dict[str, object]:
        ratios = {
            "time ratio": _ratio(run.seconds, base.seconds),
            "net of start-up": _ratio(run.seconds - least.seconds, base.seconds - least.seconds),
            "memory ratio": _ratio(run.peak_mb, base.peak_mb),
        }
        return (
            {"run": name}
            | {key.replace("_", " "): value for key, value in asdict(size).items()}
            | {"seconds": f"{run.seconds:.1f}", "peak MB": f"{run.peak_mb:.0f}"}
            | (ratios if compared else dict.fromkeys(ratios, ""))
        )

    rows = [row("start-up", _LEAST, least, compared=False), row("1×", size, base, compared=False)]
    for name in ("seasons", "lakes", "draws"):
        larger = replace(size, **{name: FACTOR * getattr(size, name)})
        rows.append(row(f"{FACTOR}× {name}", larger, _hindcast(bench, larger), compared=True))
    yield table(rows)
    yield (
        f"`hindcast --models BaseLM`, with the baselines, on simulated lakes of {WEEKS} weeks a "
        "season. Start-up (imports, compiling and a report) is taken to be the time of a very "
        "small run. That run does some fitting too, so the net ratio errs on the high side."
    )


def _hindcast(bench: Bench, size: Size) -> Measured:
    data = write_lakes(bench, lakes=size.lakes, seasons=size.seasons)
    start = LAST_SEASON - size.held_out + 1
    options = "--models", "BaseLM", "--draws", size.draws, "--from", start
    return forecastuq("hindcast", data, *COLUMNS, *options, "--out", bench.folder())


def _ratio(larger: float, base: float) -> str:
    return f"{larger / base:.1f}" if min(larger, base) > 0 else "lost in the noise"
