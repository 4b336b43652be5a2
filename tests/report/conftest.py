import warnings
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import forecastuq as fq
from forecastuq.report import documents, section, summarise
from forecastuq.storage.store import NOT_IN_REPORT, ResultsFile

COVE = "<b>Cove</b> & $x$"
LEVELS = [{"value": 1.5, "name": "<i>Watch", "action": "=Sample </script> again"}, 4]


def run(kind, table, models, out=None, **options):
    series = fq.read_series(table, value=table.columns[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fq.ConvergenceWarning)
        return kind(series, models, out=out, draws=400, jobs=1, **options)


def wandering(count, seed):
    noise = np.random.default_rng(seed).normal(0, 0.6, count)
    return pd.Series(noise).ewm(alpha=0.3).mean().to_numpy() * 3


@pytest.fixture(scope="session")
def cove():
    return COVE


@pytest.fixture(scope="session")
def weekly(tmp_path_factory):
    """The folder of a forecast at two sites, with zeros and non-detects."""
    dates = [
        d for year in range(2020, 2024) for d in pd.date_range(f"{year}-05-20", None, 18, "7D")
    ]
    tables = []
    for seed, site in enumerate([COVE, "_north 湖"]):
        values = [f"{v:.3f}" if v > 0.3 else "<0.3" for v in np.exp(wandering(len(dates), seed))]
        values[3] = "0"
        columns = {"date": dates, "chla (µg/L)": values, "site": site}
        tables.append(pd.DataFrame(columns).iloc[:-6])
    out = tmp_path_factory.mktemp("weekly")
    run(
        fq.issue_forecast,
        pd.concat(tables),
        ["BaseLM", "RW", "Ensemble"],
        out,
        threshold=LEVELS,
        cost_loss=0.3,
    )
    return out


@pytest.fixture(scope="session")
def monthly(tmp_path_factory):
    """The folder of a hindcast on the identity scale, without a threshold or baselines."""
    dates = pd.date_range("2020-01-01", periods=60, freq="MS")
    table = pd.DataFrame({"date": dates, "level (m)": 333 + wandering(60, 5) / 20})
    out = tmp_path_factory.mktemp("monthly")
    run(fq.hindcast, table, ["BaseLM"], out, scale="identity", horizon=1, baselines=False)
    return out


@pytest.fixture(scope="session")
def render():
    """Make one of a report's files from whole sites."""

    def rendered(attrs, sites, file="report.html"):
        held = {site.attrs["name"]: site for site in sites}
        summaries = [summarise(site, attrs) for site in held.values()]
        return documents(attrs, summaries, lambda name: section(held[name], attrs))[file]

    return rendered


@pytest.fixture(scope="session")
def many_lakes(weekly):
    """The files of 500 lakes, each a scaled copy of one site, and the sites that were read back."""
    with ResultsFile(weekly) as stored:
        attrs, site = stored.attrs, stored.site(COVE, NOT_IN_REPORT)
    model, rng, summaries, read = summarise(site, attrs), np.random.default_rng(1), [], []
    for k in range(500):
        lake, factor = model.model_copy(deep=True), rng.random()
        lake.name, lake.latitude, lake.longitude = f"Lake {k}", *rng.normal((44, -72), 1)
        for alert in (alert for step in lake.forecast for alert in step.alerts):
            alert.p_exceed, alert.p_exceed_by = factor * alert.p_exceed, factor * alert.p_exceed_by
            alert.act = False
        summaries.append(lake)
    shown = section(site, attrs)
    return documents(attrs, summaries, lambda name: read.append(name) or shown), read


class Element:
    """Enough of a document tree to read a page as its reader would."""

    def __init__(self, tag, attrs):
        self.tag, self.attrs, self.children = tag, dict(attrs), []

    @property
    def raw(self):
        return "".join(c if isinstance(c, str) else c.raw for c in self.children)

    @property
    def text(self):
        return " ".join(self.raw.split())

    def all(self, tag=None):
        below = [c for c in self.children if not isinstance(c, str)]
        return [e for c in below for e in (c, *c.all()) if tag in (None, e.tag)]

    def kind(self, name):
        return [e for e in self.all() if name in e.attrs.get("class", "").split()]

    def id(self, name):
        return next((e for e in self.all() if e.attrs.get("id") == name), Element("", {}))

    def rows(self, caption=""):
        table = next(t for t in self.all("table") if t.text.startswith(caption))
        rows = [[c.text for c in row.all() if c.tag in ("th", "td")] for row in table.all("tr")]
        return rows[1:]


class Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.open = [Element("", {})]

    def handle_starttag(self, tag, attrs):
        self.open[-1].children.append(element := Element(tag, attrs))
        if tag not in ("meta", "link", "img"):
            self.open.append(element)

    def handle_endtag(self, tag):
        assert self.open.pop().tag == tag

    def handle_data(self, data):
        self.open[-1].children.append(data)


@pytest.fixture(scope="session")
def parse():
    def parsed(html):
        parser = Parser()
        parser.feed(html)
        (document,) = parser.open
        return document

    return parsed
