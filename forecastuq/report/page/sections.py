"""Assemble what the page says of a site that it shows in full."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from forecastuq.core import schema
from forecastuq.report.findings import (
    CLIMATOLOGY,
    Findings,
    findings,
    narrowing,
    rows_of,
    shares,
)
from forecastuq.report.page import analysis, figures, tables
from forecastuq.report.summaries import site_wording
from forecastuq.report.words import advice, prose
from forecastuq.report.words.wording import Wording, spaced
from forecastuq.storage import migrations
from forecastuq.storage.results import site_table

Section = dict[str, Any]


def section(site: xr.DataTree, attrs: Mapping[str, Any]) -> Section:
    """The text, tables and figures of a site's section, beyond what its summary holds."""
    found, terms = findings(site, schema.Run(attrs).kind), site_wording(site, attrs)
    return (
        _now(found, terms)
        | _trust(site, found, terms)
        | _uncertainty(site, found, terms)
        | _analysis(site, found, terms)
    )


def _now(found: Findings, terms: Wording) -> dict[str, Any]:
    current, supposed = len(found.outlook) > 0, len(found.scenarios) > 0
    return {
        "last_sample": prose.last_sample(found, terms),
        "outlook_table": current and tables.outlook(found, terms),
        "chance_table": current and tables.chances(found, terms),
        "fan": current and figures.fan(found, terms),
        "scenario_table": supposed and tables.scenarios(found, terms),
        "futures": supposed and figures.futures(found, terms),
    }


def _trust(site: xr.DataTree, found: Findings, terms: Wording) -> dict[str, Any]:
    bins = rows_of(site, "reliability", found.model)
    return {
        "method": prose.method(found.model),
        "record_table": found.leads and tables.track_record(found.leads, terms),
        "peaks": tables.peaks(found, terms),
        "past_fans": [figures.past_fan(found, lead, terms) for lead in spaced(found.leads, 2)],
        "levels": [
            {
                "name": terms.named(level),
                "worth": advice.worth(rows, level, terms),
                "alerts": tables.alerts(rows, level, terms),
                "rules": rows["events"].any() and tables.rules(rows, terms),
                "reliability": rows["events"].any()
                and figures.reliability(
                    found, bins[bins["threshold"] == level.value], level, terms
                ),
            }
            for level in terms.thresholds
            if len(rows := found.record_at(level.value))
        ],
    }


def _uncertainty(site: xr.DataTree, found: Findings, terms: Wording) -> dict[str, Any]:
    by_horizon = shares(
        rows_of(site, migrations.finest_partition(site), found.model), "shapley", "horizon"
    )
    names = prose.AT_AN_OPENING if found.opening else prose.SOURCES
    gains = migrations.monitoring_table(rows_of(site, "monitoring", found.model))
    return {
        "sources": prose.sources(by_horizon, names, terms),
        "bars": tables.bars(by_horizon[spaced(by_horizon.columns)], terms.steps, names),
        "key": tables.key(by_horizon, names),
        "monitoring": prose.monitoring(narrowing(gains), terms),
        "experiments": tables.experiments(
            gains, terms, drivers="drivers" in by_horizon.index, log=found.scale.log
        ),
    }


def _analysis(site: xr.DataTree, found: Findings, terms: Wording) -> dict[str, Any]:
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
            tables.bars(in_turn[spaced(in_turn.columns)], terms.steps),
            tables.key(in_turn),
        ),
        "by_name": analysis.by_name(rows_of(site, "partition_by_name", found.model), terms),
        "by_model": {
            lead: (tables.bars(each, str), tables.key(each))
            for lead, each in by_model.items()
            if len(each.columns) > 1
        },
        "interactions": analysis.interactions(own, terms),
        "coefficients": analysis.coefficients(site_table(site, "coefficients")),
        "diagnostics": analysis.diagnostics(site_table(site, "diagnostics")),
    }
