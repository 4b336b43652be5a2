"""Assemble what the page says of a site that it shows in full."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from forecastuq import schema
from forecastuq.report.briefs import site_terms
from forecastuq.report.findings import (
    CLIMATOLOGY,
    Findings,
    findings,
    monitoring_rows,
    narrowing,
    rows_of,
    shares,
)
from forecastuq.report.page import analysis, exhibits, figures
from forecastuq.report.words import advice, prose
from forecastuq.report.words.wording import Terms, spaced
from forecastuq.storage.results import site_table

Detail = dict[str, Any]


def detail(site: xr.DataTree, attrs: Mapping[str, Any]) -> Detail:
    """The parts of a site's section, beyond what its brief holds. It needs the same `attrs`."""
    found, terms = findings(site, schema.Run(attrs).kind), site_terms(site, attrs)
    return (
        _now(found, terms)
        | _trust(site, found, terms)
        | _uncertainty(site, found, terms)
        | _analysis(site, found, terms)
    )


def _now(found: Findings, terms: Terms) -> dict[str, Any]:
    current, supposed = len(found.outlook) > 0, len(found.scenarios) > 0
    return {
        "last_sample": prose.last_sample(found, terms),
        "outlook_table": current and exhibits.outlook(found, terms),
        "chance_table": current and exhibits.chances(found, terms),
        "fan": current and figures.fan(found, terms),
        "scenario_table": supposed and exhibits.scenarios(found, terms),
        "futures": supposed and figures.futures(found, terms),
    }


def _trust(site: xr.DataTree, found: Findings, terms: Terms) -> dict[str, Any]:
    bins = rows_of(site, "reliability", found.model)
    return {
        "method": prose.method(found.model),
        "record_table": found.leads and exhibits.track_record(found.leads, terms),
        "peaks": exhibits.peaks(found, terms),
        "past_fans": [figures.past_fan(found, lead, terms) for lead in spaced(found.leads, 2)],
        "levels": [
            {
                "name": terms.named(level),
                "worth": advice.worth(rows, level, terms),
                "alerts": exhibits.alerts(rows, level, terms),
                "rules": rows["events"].any() and exhibits.rules(rows, terms),
                "reliability": rows["events"].any()
                and figures.reliability(
                    found, bins[bins["threshold"] == level.value], level, terms
                ),
            }
            for level in terms.thresholds
            if len(rows := found.record_at(level.value))
        ],
    }


def _uncertainty(site: xr.DataTree, found: Findings, terms: Terms) -> dict[str, Any]:
    # Results stored by an earlier release have no shares by state.
    table = "partition_by_state" if "partition_by_state" in site.children else "partition"
    by_horizon = shares(rows_of(site, table, found.model), "shapley", "horizon")
    names = prose.AT_AN_OPENING if found.opening else prose.SOURCES
    gains = monitoring_rows(site, found.model)
    return {
        "sources": prose.sources(by_horizon, names, terms),
        "bars": exhibits.bars(by_horizon[spaced(by_horizon.columns)], terms.steps, names),
        "key": exhibits.key(by_horizon, names),
        "monitoring": prose.monitoring(narrowing(gains), terms),
        "experiments": exhibits.experiments(
            gains, terms, drivers="drivers" in by_horizon.index, log=found.scale.log
        ),
    }


def _analysis(site: xr.DataTree, found: Findings, terms: Terms) -> dict[str, Any]:
    partition, scores = site_table(site, "partition"), site_table(site, "track_record")
    own, pairs = (rows_of(site, name, found.model) for name in ("partition", "comparisons"))
    by_model = {
        terms.steps(h): shares(partition[partition["horizon"] == h], "sequential", "model")
        for h in spaced(sorted(set(own["horizon"])), 2)
    }
    in_turn = shares(own, "sequential", "horizon")
    checks = [figures.calibration(found, terms)] if found.leads else []
    if found.leads and found.model != CLIMATOLOGY and not math.isnan(found.leads[0].skill):
        checks.insert(0, figures.skill(found, scores[scores["model"] == found.model], pairs, terms))
    return {
        "scale": str(found.scale),
        "scores": analysis.scores(scores, found.model, terms),
        "comparisons": analysis.comparisons(pairs, found.model, terms),
        "checks": checks,
        "in_turn": (
            exhibits.bars(in_turn[spaced(in_turn.columns)], terms.steps),
            exhibits.key(in_turn),
        ),
        "by_name": analysis.by_name(rows_of(site, "partition_by_name", found.model), terms),
        "by_model": {
            lead: (exhibits.bars(each, str), exhibits.key(each))
            for lead, each in by_model.items()
            if len(each.columns) > 1
        },
        "interactions": analysis.interactions(own, terms),
        "coefficients": analysis.coefficients(site_table(site, "coefficients")),
        "diagnostics": analysis.diagnostics(site_table(site, "diagnostics")),
    }
