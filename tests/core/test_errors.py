"""A message names an option as its reader would type it."""

import pickle

import pytest

import forecastuq as fq
from forecastuq.core.errors import InputError, reworded


def test_python_is_told_keywords_and_the_terminal_flags(command, root):
    path = root / "data/sunapee/site1_weekly.csv"
    with pytest.raises(InputError, match=r"^season_start='May': "):
        fq.read_series(path, value="density", season_start="May")
    status, _, message = command("check", path, "--value", "density", "--season-start", "May")
    assert (status, message[:28]) == (2, "Error: --season-start 'May':")


def test_users_text_is_left_alone_and_flags_survive_a_worker():
    error = pickle.loads(pickle.dumps(InputError("No '--x' in a--b.csv. Set --from 2015.")))
    assert str(error) == "No '--x' in a--b.csv. Set start=2015."
    assert reworded(error.message, {"--from"}).endswith("Set --from 2015.")
