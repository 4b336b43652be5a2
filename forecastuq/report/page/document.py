"""Fill the page's templates."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from forecastuq.core import schema
from forecastuq.plots import palette
from forecastuq.report.page import figures, many_sites
from forecastuq.report.page.sections import Section
from forecastuq.report.page.study_toml import study_toml
from forecastuq.report.summaries import Overview
from forecastuq.report.words.advice import NOT_A_CAUSE
from forecastuq.report.words.wording import by_reason, joined

DETAILED_SITES = 12
_MOST_ROWS_LEFT_OUT = 12


def page(run: Overview, attrs: Mapping[str, Any], section_of: Callable[[str], Section]) -> str:
    """The page of a run. Every site gets a row, and the first `DETAILED_SITES` a section."""
    about = schema.Run(attrs)
    rows = many_sites.rows(run) if run.several else []
    return _template().render(
        run=run,
        terms=run.terms,
        about=about,
        place="" if run.several else run.sites[0].label,
        header=many_sites.header(run),
        legend=many_sites.legend(run) if run.current else "",
        rows=rows,
        map=many_sites.site_map(rows, run.terms),
        absent=by_reason(run.absent.items()),
        sections=[(site, section_of(site.name)) for site in run.sites[:DETAILED_SITES]],
        **_provenance(about),
    )


def _provenance(about: schema.Run) -> dict[str, Any]:
    study = about.study
    return {
        "left_out": {
            why: joined(map(str, numbers), _MOST_ROWS_LEFT_OUT)
            for why, numbers in by_reason(about.left_out).items()
        },
        "study": study_toml(study),
        "has_data": "data" in study,
        "own_models": joined(
            name
            for name in (*study["models"], *study.get("fit_only", ()))
            if name not in (*study["model"], "Ensemble", "Stacked")
        ),
    }


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("forecastuq.report.page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        optimized=False,
    )
    environment.globals |= {
        "swatch": cache(figures.swatch),
        "palette": palette,
        "not_a_cause": NOT_A_CAUSE,
    }
    return environment.get_template("page.html")
