"""Which columns say where a row was sampled."""

import re
import unicodedata

import numpy as np
import pandas as pd

from forecastuq.data.files.table import Table
from forecastuq.data.journal import Journal, listing
from forecastuq.data.text import headers
from forecastuq.data.text.numbers import is_numeric

_OFFICIAL_KEYS = ("monitoringlocationidentifier", "locationidentifier")
_PLACES = ("site", "station", "location", "lake", "waterbody", "reservoir", "pond", "beach")
_FOREIGN_KEYS = ("站点", "站位", "点位", "采样点", "断面名称", "지점", "지점명", "조사지점")
_SITE_KEYS = tuple(
    prefix + place + suffix
    for place in _PLACES
    for prefix in ("", "sample", "sampling", "monitoring")
    for suffix in ("", "id", "code", "name", "no", "number")
)
# Headers that name sites only if their labels are visited in turn, as `Sample Point Name` may.
_PLACE = r"(?:site|station|stn|lake|waterbody|reservoir|pond|beach|river|stream|buoy|gau?ge)"
_SPOT = r"(?:location|loc|point|pt|place|spot|area|zone|water|transect)"
_LABEL = r"(?:id|identifier|code|name|no|nr|num|number|label|desc|description)"
_OTHER_SITES = re.compile(
    rf"(?:.* )?(?:(?:{_PLACE}|{_SPOT}) ?(?P<label>{_LABEL})|{_PLACE})"
    rf"|(?:sampl(?:e|ing)|monitoring|bathing) ?(?:{_PLACE}|{_SPOT}) ?(?P<sampled>{_LABEL}?)"
    r"|point|place"
)
LAYERS = {
    *("", "surface", "top", "middle", "mid", "bottom", "deep", "near bottom", "integrated"),
    *("epi", "meta", "hypo", "epilimnion", "metalimnion", "hypolimnion"),
}

_LATITUDE_KEYS = (
    *("latitude", "lat", "latdd", "decimallatitude", "declatva", "locationlatitudestandardized"),
    *("locationlatitude", "latitudemeasure", "activitylocationlatitudemeasure"),
)
_LONGITUDE_KEYS = (
    *(key.replace("latitude", "longitude").replace("lat", "long") for key in _LATITUDE_KEYS),
    *("lon", "lng", "londd"),
)


def place_columns(table: Table, name: str | None) -> list[str]:
    """Every column that may say where a row was sampled."""
    named = _asked(table, name) if name else []
    named += headers.named(table.headers, (*_OFFICIAL_KEYS, *_SITE_KEYS, *_FOREIGN_KEYS))
    return [*named, *_other_places(table)]


def site_columns(table: Table, name: str | None, days: pd.Series) -> list[str]:
    """The column that names the sites, or the several that do so together."""
    if name is not None:
        return _asked(table, name)
    if official := headers.named(table.headers, _OFFICIAL_KEYS):
        return official[:1]
    found = headers.named(table.headers, _SITE_KEYS + _FOREIGN_KEYS)
    others = {name: plain for name, plain in _other_places(table).items() if name not in found}
    cells = table.cells.loc[days.index, [*found, *others]]
    found = [column for column in found if (cells[column] != "").any()]
    for column, plain in others.items():
        if _splits_sites(cells[column], cells[found], days, plain):
            found.append(column)
    if len(found) < 2:
        return found
    places = cells.loc[(cells[found] != "").all(axis=1), found].drop_duplicates()
    for column in found:
        if len(places) and places[column].is_unique:
            return [column]
    return [column for column in table.headers if column in found]


def _other_places(table: Table) -> dict[str, bool]:
    """The columns that may name sites, and whether each header plainly says that it names places.

    Numbers under `Distance to Beach` are no sites; under `Point No` they may be.
    """
    return {
        column: bool(match.lastgroup)
        for column in table.headers
        if (match := _OTHER_SITES.fullmatch(" ".join(headers.words(column))))
        and (match.lastgroup or not is_numeric(table.cells[column]))
    }


def _splits_sites(labels: pd.Series, known: pd.DataFrame, days: pd.Series, plain: bool) -> bool:
    """Whether a column's labels recur within the known sites, and so name finer sites.

    Under a header that is not `plain`, as `Algae at Site`, they must share days or take turns.
    """
    site = known.groupby(list(known)).ngroup() if known.shape[1] else 0
    visits = pd.DataFrame({"site": site, "day": days, "label": labels.str.casefold()})
    if (labels == "").mean() > 0.1 or set(visits["label"].unique()) <= LAYERS:
        return False
    visits = visits[labels != ""].drop_duplicates().sort_values(["day", "label"])
    visits = visits[visits.groupby("site")["label"].transform("nunique") > 1]
    repeats = visits["label"] == visits.groupby("site")["label"].shift()
    own = visits.groupby(["site", "label"])
    if (~repeats).sum() <= 4 * own.ngroups:
        return False
    by_chance = own["day"].transform("size") / visits.groupby("site")["day"].transform("size")
    together = visits.duplicated(["site", "day"]).mean() > 0.05
    return bool(plain or together or repeats.mean() < 0.3 * by_chance.mean())


def site_names(table: Table, columns: list[str], rows: pd.Index, journal: Journal) -> pd.Series:
    """Each row's site, with spellings that differ only in case or spacing made one."""
    names = table.cells.loc[rows, columns[0]]
    for column in columns[1:]:
        names = (names + " / " + table.cells.loc[rows, column]).str.strip(" /")
    journal.note(f"Sites come from {listing(map(repr, columns))}.")
    first: dict[str, str] = {}
    spelling = {
        name: first.setdefault(site_key(name), unicodedata.normalize("NFC", " ".join(name.split())))
        for name in names.unique()
    }
    if merged := [f"{name!r} as {kept!r}" for name, kept in spelling.items() if name != kept]:
        journal.note(f"Read the site {listing(merged)}.")
        names = names.map(spelling)
    return names


def coordinates(table: Table, sites: pd.Series, journal: Journal) -> pd.DataFrame | None:
    """Each site's median `latitude` and `longitude`, if the table has them in degrees."""
    columns = [headers.first_named(table.headers, *k) for k in (_LATITUDE_KEYS, _LONGITUDE_KEYS)]
    if None in columns:
        return None
    texts = table.cells.loc[sites.index, columns].set_axis(["latitude", "longitude"], axis=1)
    degrees = texts.apply(lambda text: pd.to_numeric(text.str.replace(",", "."), errors="coerce"))
    degrees = degrees.astype(float)
    real = (degrees.abs() <= [90, 360]).all(axis=1) & (degrees != 0).any(axis=1)
    if not real.any():
        journal.note(f"{listing(map(repr, columns))} are not in decimal degrees, and are not used.")
        return None
    degrees["longitude"] -= 360 * np.greater(degrees["longitude"], 180)
    return degrees[real].groupby(sites[real]).median()


def _asked(table: Table, name: str) -> list[str]:
    """The column that --site names, or the several that it lists."""
    names = [name] if "," not in name or headers.find(name, table.headers) else name.split(",")
    return [headers.require(one.strip(), table.headers) for one in names]


def site_key(name: str) -> str:
    """A site's name without case, extra spaces or the leading zeros that spreadsheets drop.

    >>> site_key(" North  Bay"), site_key("04087"), site_key("01")
    ('north bay', '4087', '01')
    """
    name = " ".join(unicodedata.normalize("NFC", name).casefold().split())
    return re.sub(r"^0+(?=[1-9]\d{3,}$)", "", name)


def same_sites(names: list[str], sites: list[str]) -> dict[str, str]:
    """Match another file's site names to `sites`, leaving out any ambiguous ones.

    >>> same_sites(["USGS-0042", "1", "north"], ["42", "01", "001", "North"])
    {'USGS-0042': '42', 'north': 'North'}
    """

    def by_number(texts: list[str]) -> pd.Series:
        numbers = [re.sub(r"^(?:usgs-)?0*(\d+)(?:\.0)?$", r"\1", site_key(t)) for t in texts]
        return pd.Series(texts, numbers)[~pd.Index(numbers).duplicated(keep=False)]

    known, numbered = {site_key(site): site for site in sites}, by_number(sites)
    same = {
        name: numbered[number] for number, name in by_number(names).items() if number in numbered
    }
    return same | {name: known[site_key(name)] for name in names if site_key(name) in known}
