"""Options in each form that a user may give them, and as an earlier release stored them."""

import inspect
import json

import numpy as np
import pytest
from pydantic import BaseModel

from forecastuq.core.errors import InputError, reworded
from forecastuq.core.options import declared, extra, option, validated, with_keywords
from forecastuq.core.settings import OPTIONS, Settings


@pytest.mark.parametrize(
    ("given", "values"),
    [
        (None, []),
        (4, [4]),
        (np.int64(4), [4]),
        (np.array([2, 4]), [2, 4]),
        ("-1, 0.5,4", [-1, 0.5, 4]),
        ([2, {"value": np.float32(4), "name": "Close", "action": "Post the beach"}], [2, 4]),
        ("EPA-microcystin", [8]),
    ],
)
def test_thresholds_come_in_any_form_and_survive_storage(given, values):
    settings = validated(Settings, {"threshold": given})
    assert [level.value for level in settings.thresholds] == values
    assert settings.threshold == (values[0] if values else None)
    assert validated(Settings, json.loads(settings.model_dump_json())) == settings


def test_one_threshold_is_stored_as_a_number():
    assert validated(Settings, {"threshold": 4}).model_dump(exclude_unset=True) == {"threshold": 4}


def test_numpy_numbers_are_numbers():
    given = {"keep": np.int32(7), "refit": np.True_, "interval": np.float32(0.8)}
    assert validated(Settings, given) == Settings(keep=7, refit=True, interval=0.8)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"threshold": "4,2"}, "lowest first"),
        ({"threshold": "4,4"}, "each once"),
        ({"threshold": "4,"}, "a number or a preset"),
        ({"threshold": "20,000"}, "not 20,000"),
        ({"threshold": "inf"}, "finite"),
        ({"threshold": True}, "valid number"),
        ({"threshold": "epa-microcystins"}, "Did you mean 'epa-microcystin'"),
        ({"threshold": {"value": 4, "actoin": "x"}}, "actoin: Extra"),
        ({"threshold": 4, "cost_loss": 1}, "less than 1"),
        ({"cost_loss": 0.2}, "needs a threshold"),
        ({"interval": 0.975}, "whole percents"),
        ({"interval": 95}, "less than 1"),
        ({"chains": 1}, "chains"),
    ],
)
def test_bad_options_are_refused_with_the_cause(given, said):
    with pytest.raises(InputError, match=said):
        validated(Settings, given)


def test_a_new_option_needs_only_its_declaration():
    class Options(BaseModel):
        depth: int = option("Metres down.", default=3, ge=0)
        other: int = option("Not offered.", default=0)

    @with_keywords(Options, "depth")
    def sample(lake, **options):
        """Sample a lake.

        Args:
            lake: Its name.

        Returns:
            The depth.
        """
        return validated(Options, options).depth

    assert str(inspect.signature(sample)) == "(lake, *, depth: int = 3)"
    assert "lake: Its name.\n    depth: Metres down. Default 3.\n\nReturns" in sample.__doc__
    assert (sample("a"), sample("a", depth=5)) == (3, 5)
    with pytest.raises(InputError, match="greater than or equal to 0"):
        sample("a", depth=-1)
    with pytest.raises(InputError, match="no option 'other'"):
        sample("a", other=1)


def test_a_message_names_each_flag_by_its_keyword_in_python():
    for name, field in declared(*OPTIONS).items():
        if flag := extra(field, "flag"):
            for spelling in flag.usage.split()[0].split("/"):
                assert reworded(spelling).startswith(f"{name}=")
