import json

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def lake():
    """Make a table of weekly visits on Tuesdays from June, for some years."""

    def make(years=range(2018, 2022), weeks=16, first="06-01", every=7):
        starts = [pd.offsets.Week(weekday=1).rollforward(f"{year}-{first}") for year in years]
        dates = [day + pd.Timedelta(days=every * week) for day in starts for week in range(weeks)]
        rng = np.random.default_rng(1)
        return pd.DataFrame(
            {
                "date": pd.to_datetime(dates),
                "chla": rng.lognormal(6, 1.5, len(dates)).round(2),
                "temp": rng.normal(20, 3, len(dates)).round(1),
            }
        )

    return make


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="lake.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def cautions():
    return lambda series: "\n".join(json.loads(series.attrs["cautions"]))


@pytest.fixture(scope="session")
def notes():
    return lambda series: "\n".join(json.loads(series.attrs["notes"]))
