"""Telling replicates from rows of one visit that measure different things."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecastuq.core.errors import InputError
from forecastuq.data.bounds import MIN_SAMPLES
from forecastuq.data.columns.qualifiers import QUALIFYING
from forecastuq.data.columns.selection import Selection
from forecastuq.data.columns.sites import LAYERS
from forecastuq.data.journal import listing
from forecastuq.data.text import headers
from forecastuq.data.text.dates import looks_like_date

VISIT = ["site", "day"]

_DEPTH = re.compile(
    r"(?!.*(?:secchi|station|site|total|max|lake|snow|unit|reference)).*(?:depth|layer|stratum).*"
    r"|z|zm|tiefe|profundidad|profondeur"
)
# A site's rows must agree in these from one visit to the next, too.
_QUANTITY = r"fraction|speciation|subjecttaxon|^uniqueid$|^series(?:id|name)?$"
_KIND = re.compile(
    rf"{_QUANTITY}|tax(?:on|a)|species|genus|phylum|division|scientificname|^family$|^class$"
    r"|(?:^|algal|functional)group|analyte|characteristic|treatment|lifestage|^sex$|^duration$"
    r"|statisticalbase|medianame$|activitymedia$|weightbasis"
)
_REPLICATE = re.compile(r"(?:field|lab)?(?:rep|replicate|dup|duplicate)(?:id|no|num|number)?")
_CLOCK = re.compile(r"time|hour|minute|date|^hr$")
_CLERICAL = re.compile(
    r"sample|bottle|analyst|observer|collect|initials|^lab(?!el)|batch|q[ac]|activity|^rep|^dup"
)
_ROTA = re.compile(
    rf"{_CLOCK.pattern}|day|dow|tide|moon|sampler|analyst|observer|collect|initials|crew|^lab|by$"
)
_COUNTER = re.compile(
    r"(?:(?:field |lab )?(?:rep|dup|orig|prim|routine|regular|normal|sample|tow|bottle)[a-z]*)?"
    r"[\W_]*(?:[a-z]|\d{1,2}|i{2,3}|true|false|yes|no)?"
)
_SYNONYMS = {"unfiltered": "total", "filtered, lab": "dissolved", "filtered, field": "dissolved"}
# Labels that come round less often, in days, are times of year.
_LONGEST_TURN = 100
_MOST_ROWS_STUDIED = 20_000


@dataclass(frozen=True)
class Labels:
    """The columns that tell a visit's rows apart, and each sample's text in them."""

    kinds: list[str]
    depths: list[str]
    replicate: list[str]
    texts: pd.DataFrame

    def codes(self, columns: list[str]) -> np.ndarray:
        """A number for each sample, the same for samples that agree in these columns."""
        if not columns:
            return np.zeros(len(self.texts), int)
        return self.texts.groupby(columns).ngroup().to_numpy()


def find_labels(selection: Selection, samples: pd.DataFrame, used: Collection[str]) -> Labels:
    """Find the columns that differ within visits, and refuse to average unlike rows.

    `samples` has a `row`, `site`, `day` and `value`.
    """
    names = _free_columns(selection, used)
    kinds, depths = _kind_and_depth_columns(selection, names)
    replicate = [name for name in names if _REPLICATE.fullmatch(headers.bare_key(name))]
    if selection.options.combine is None:
        _require_one_quantity(selection, samples, names, kinds)
    shared = samples[samples.duplicated(VISIT, keep=False)]
    kinds, depths = (_differing(selection, shared, columns) for columns in (kinds, depths))
    if len(shared) and not selection.layout.portal:
        others = [name for name in names if name not in (*kinds, *depths, *replicate)]
        kinds += _series_columns(selection, shared, others, [*kinds, *depths])
    if kinds and selection.options.combine is None:
        raise _mixed_rows_error(selection, shared, kinds[0], "Rows of one visit")
    texts = _texts(selection, samples, [*kinds, *depths, *replicate])
    return Labels(kinds, depths, replicate, texts)


def caution_if_mixed(selection: Selection, readings: pd.DataFrame, name: str) -> None:
    """Say so if a driver's readings of one day are from several depths, or of several kinds."""
    kinds, depths = _kind_and_depth_columns(selection, _free_columns(selection, [name]))
    columns = [*kinds, *depths] if selection.variables else depths
    if differing := _differing(selection, readings.reset_index(names="row"), columns):
        selection.journal.caution(
            f"{name!r} is averaged over rows that differ in {listing(map(repr, differing), 2)}."
        )


def _free_columns(selection: Selection, used: Collection[str]) -> list[str]:
    layout = selection.layout
    taken = {*used, *selection.timing.columns, *selection.site_columns, *selection.site_headers}
    roles = (layout.variable, layout.value, layout.unit, layout.limit, layout.limit_unit)
    return [name for name in selection.table.headers if name not in (*taken, *roles)]


def _kind_and_depth_columns(selection: Selection, names: list[str]) -> tuple[list[str], list[str]]:
    """The columns whose names say that they hold a kind (such as a taxon), and a depth."""

    def kind(name: str) -> bool:
        key = headers.bare_key(name)
        if name in selection.measured_columns:
            return bool(_KIND.fullmatch(re.sub("(?:id|code|no)$", "", key)) or key == "uniqueid")
        return bool(_KIND.search(key)) and "dominant" not in key and not QUALIFYING.search(key)

    def depth(name: str) -> bool:
        labels = {text.casefold() for text in selection.table.cells[name].iloc[:1_000].unique()}
        return bool(_DEPTH.fullmatch(headers.bare_key(name))) or {""} != labels <= LAYERS

    depths = [name for name in names if depth(name)]
    return [name for name in names if kind(name) and name not in depths], depths


def _texts(selection: Selection, samples: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    if not columns:
        return pd.DataFrame(index=samples.index)
    cells = selection.table.cells.loc[samples["row"], columns].set_axis(samples.index)
    for name in columns:
        folded = {text: text.casefold() for text in cells[name].unique()}
        cells[name] = cells[name].map({text: _SYNONYMS.get(f, f) for text, f in folded.items()})
    return cells


def _differing(
    selection: Selection, samples: pd.DataFrame, columns: list[str], within: list[str] = VISIT
) -> list[str]:
    if samples.empty or not columns:
        return []
    texts = _texts(selection, samples, columns)
    distinct = texts.where(texts != "").groupby([samples[key] for key in within]).nunique()
    return [name for name in columns if distinct[name].max() > 1]


def _require_one_quantity(
    selection: Selection, samples: pd.DataFrame, names: list[str], kinds: list[str]
) -> None:
    """Refuse a site whose visits measure now one thing and now another, unless --where chose so."""
    chosen = [headers.find(name, selection.table.headers) for name in selection.options.where]
    named = [name for name in kinds if re.search(_QUANTITY, headers.bare_key(name))]
    mixed = _differing(selection, samples, named, within=["site"])
    if not selection.layout.portal and (
        worded := [name for name in names if name not in selection.measured_columns]
    ):
        alone = samples.drop_duplicates(VISIT, keep=False).sort_values(VISIT)[:_MOST_ROWS_STUDIED]
        texts = _texts(selection, alone, worded)
        for name in (name for name in texts if _take_turns(alone, texts[name])):
            if _differ_in_level(alone, texts[name]):
                mixed.append(name)
            elif name not in chosen and not _ROTA.search(headers.key(name)):
                selection.journal.caution(
                    f"Visits take turns between the labels in {name!r}, and were taken as one "
                    f"series. If those are sites, set --site '{name}'."
                )
    for name in mixed:
        if name not in chosen:
            raise _mixed_rows_error(selection, samples, name, "Rows of one site")


def _take_turns(samples: pd.DataFrame, labels: pd.Series) -> bool:
    """Whether labels alternate, as two series sampled on different days do."""
    if not 2 <= labels.nunique() <= len(labels) / MIN_SAMPLES:
        return False
    own = [samples["site"], labels]
    if not samples["day"].groupby(own).diff().median() < _LONGEST_TURN:
        return False
    by_chance = labels.groupby(own).transform("size") / labels.groupby(own[0]).transform("size")
    repeats = labels == labels.groupby(own[0]).shift()
    return bool(repeats.mean() < 0.3 * by_chance.mean())


def _differ_in_level(samples: pd.DataFrame, labels: pd.Series) -> bool:
    ranks = samples["value"].groupby(samples["site"]).rank(pct=True) - 0.5
    between = (ranks.groupby([samples["site"], labels]).transform("mean") ** 2).sum()
    return bool(between > 0.3 * (ranks**2).sum())


def _series_columns(
    selection: Selection, shared: pd.DataFrame, names: list[str], known: list[str]
) -> list[str]:
    """Other columns whose labels recur at each visit and seem to mark separate series."""
    shared = shared.sort_values(["day", "site"]).iloc[:_MOST_ROWS_STUDIED]
    texts = _texts(selection, shared, [*names, *known])
    visit = shared.groupby([*VISIT, *(texts[name] for name in known)]).ngroup()
    several = visit.duplicated(keep=False)
    shared, texts, visit = shared[several], texts[several], visit[several]
    found = []
    for name in names:
        key, labels = headers.bare_key(name), texts[name]
        numeric, remark = name in selection.measured_columns, QUALIFYING.search(key)
        if _CLOCK.search(key) or not _are_labels(labels, visit, shared["site"], numeric):
            continue
        differing = (labels.groupby(visit).nunique() > 1).mean()
        innocent = bool(numeric or remark or _CLERICAL.search(key))
        innocent = innocent or all(map(_COUNTER.fullmatch, labels.unique()))
        if remark and differing < 0.9:
            continue
        if (differing >= 0.5 and not innocent) or _differ_persistently(shared, visit, labels):
            found.append(name)
        elif not innocent:
            selection.journal.caution(
                f"Rows of one visit that differ in {name!r} were taken as replicates. If they are "
                "not, select some with --where."
            )
    return found


def _are_labels(texts: pd.Series, visit: pd.Series, site: pd.Series, numeric: bool) -> bool:
    """Whether a column has a few texts that recur, unlike serial numbers and measurements."""
    each = texts.groupby(visit).nunique()
    if (each > 1).sum() < 3 or 2 * texts.nunique() > len(texts):
        return False
    if not numeric:
        return not any(looks_like_date(t) or re.match(r"\d\d?:\d\d", t) for t in texts.iloc[:5])
    # A number is a label if it is at nearly every visit, or is a code that no visit has twice.
    at_site = texts.groupby(site).transform("nunique").groupby(visit).first()
    codes = each.mean() >= 3 and each.sum() > 0.99 * len(texts) and texts.str.isdecimal().all()
    return bool((each / at_site).mean() >= 0.8 or codes)


def _differ_persistently(shared: pd.DataFrame, visit: pd.Series, labels: pd.Series) -> bool:
    """Whether labels differ from their visits' means consistently, as replicates would not."""
    from scipy.special import fdtrc

    ranks = shared["value"].groupby(shared["site"]).rank(pct=True)
    departure = (ranks - ranks.groupby(visit).transform("mean")).fillna(0)
    by_label = departure.groupby([shared["site"], labels])
    total, between = (departure**2).sum(), (by_label.transform("mean") ** 2).sum()
    groups = by_label.ngroups - shared["site"].nunique()
    free = len(shared) - visit.nunique() - groups
    if total < 1e-12 or min(groups, free) < 1:
        return False
    ratio = between / groups / max((total - between) / free, 1e-300)
    level = between > 0.1 * total and fdtrc(groups, free, ratio) < 1e-5
    return bool(level or (departure * by_label.shift()).sum() / total > max(0.3, 5 / free**0.5))


def _mixed_rows_error(
    selection: Selection, samples: pd.DataFrame, name: str, rows: str
) -> InputError:
    labels = [text for text in selection.table.cells.loc[samples["row"], name].unique() if text]
    sites = ",".join([*selection.site_columns, name])
    return InputError(
        f"{rows} differ in {name!r} ({listing((repr(text[:40]) for text in labels), 4)}), so they "
        f"are not samples of one thing. Keep one with --where '{name}={labels[0]}', forecast each "
        f"with --site '{sites}', or make one value of each visit with --combine sum, mean or max."
    )
