"""Show how far a run has got."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from forecastuq.runs.run import Progress


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar in a terminal or a notebook, and a line at each quarter in a log."""
    from rich import console, progress

    screen, quarters = console.Console(stderr=True), 0
    live = screen.is_terminal or screen.is_jupyter
    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    with progress.Progress(*columns, console=screen, transient=True, disable=not live) as bar:
        task = bar.add_task("Reading, compiling and fitting", total=1)

        def report(done: float, latest: str) -> None:
            nonlocal quarters
            bar.update(task, completed=done, description=latest if done < 0.999 else "Writing")
            if not live and int(done * 4.001) > quarters:
                quarters = int(done * 4.001)
                print(f"{25 * quarters}% of the forecasts are made.", file=sys.stderr)

        yield report
