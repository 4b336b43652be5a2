"""`forecastuq bloom`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

_METHOD = "Method"


def _parameter(flag: str, meaning: str, default: str) -> Any:
    return typer.Option(
        flag, help=meaning, metavar="VALUE", show_default=default, rich_help_panel="Parameters"
    )


def bloom(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")],
    beta: Annotated[str | None, _parameter("--beta", "Growth rate B.", "uniform:0.6,1.4")] = None,
    n0: Annotated[
        str | None, _parameter("--n0", "Starting nutrients.", "lognormal:0.22,0.3")
    ] = None,
    p0: Annotated[str | None, _parameter("--p0", "Starting algae.", "lognormal:0.001,0.3")] = None,
    alpha: Annotated[str | None, _parameter("--alpha", "Nutrient input.", "0.00075")] = None,
    eta: Annotated[str | None, _parameter("--eta", "Nutrient loss rate.", "0.0005")] = None,
    gamma: Annotated[str | None, _parameter("--gamma", "Algae per nutrient.", "0.8")] = None,
    delta: Annotated[str | None, _parameter("--delta", "Death rate of algae.", "0.1")] = None,
    closed: Annotated[bool, typer.Option("--closed", help="No nutrient input or loss.")] = False,
    days: Annotated[int, typer.Option(help="Days to simulate.")] = 150,
    scenarios: Annotated[
        bool, typer.Option("--scenarios", help="Add the nine pairs of CVs for N0 and P0.")
    ] = False,
    nutrients: Annotated[
        bool, typer.Option("--nutrients", help="Add the statistics of the nutrients.")
    ] = False,
    paper: Annotated[
        bool, typer.Option("--paper", help="Add the paper's Figures 1 to 4, criteria and epidemic.")
    ] = False,
    method: Annotated[
        str,
        typer.Option(
            help="collocation, sparse, regression, monte_carlo or quasi_monte_carlo.",
            rich_help_panel=_METHOD,
        ),
    ] = "collocation",
    degree: Annotated[
        int | None, typer.Option(help="Polynomial degree. Default 10.", rich_help_panel=_METHOD)
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(help="Samples for Monte Carlo or regression.", rich_help_panel=_METHOD),
    ] = None,
    seed: Annotated[int, typer.Option(help="Random seed.", rich_help_panel=_METHOD)] = 0,
) -> None:
    """Run the nutrient–algae model with random parameters.

    The default is Figure 5 of Reimer et al. (2022).

    A parameter's VALUE is a number or one of uniform:LOW,HIGH,
    normal:MEAN,SD, lognormal:MEAN,CV, gamma:MEAN,CV, beta:A,B,LOW,HIGH
    and truncnormal:MEAN,SD,LOW,HIGH.
    """
    from forecastuq.chaos import TruncationWarning
    from forecastuq.chaos.bloom import save, study
    from forecastuq.chaos.bloom.saving import headline

    given = {
        "B": beta,
        "N0": n0,
        "P0": p0,
        "alpha": alpha,
        "eta": eta,
        "gamma": gamma,
        "delta": delta,
    }
    typer.echo("Solving the nutrient–algae model…", err=True)
    with warnings.catch_warnings(
        record=True, action="default", category=TruncationWarning
    ) as notes:
        result = study(
            {name: value for name, value in given.items() if value is not None},
            closed=closed,
            days=days,
            method=method,
            degree=degree,
            samples=samples,
            seed=seed,
            scenarios=scenarios,
            nutrients=nutrients,
        )
    for note in notes:
        typer.echo(f"Note: {note.message}", err=True)
    save(result, out, paper=paper)
    typer.echo(f"{headline(result)}\nThe results are in {out}.", err=True)
