"""What may be given as a scenario."""

import numpy as np
import pytest

import forecastuq as fq
from forecastuq.forecasting.what_if import what_ifs


def test_a_change_is_added_or_applied_and_leaves_the_ordinary_future_alone(sunapee):
    def capped(values):
        values[values > 20] = 20
        return values

    changes = {"gdd": np.float32(2), "water_temp_min": capped, "wind_dir_lag2": lambda _: 0.5}
    (future,) = what_ifs({"mixed": changes}, sunapee)
    ordinary = np.array([10.0, 30.0])
    found = {name: future.changed(name, ordinary).tolist() for name in [*changes, "other"]}
    assert list(found.values()) == [[12, 32], [10, 20], [0.5, 0.5], [10, 30]]


@pytest.mark.parametrize(
    ("scenarios", "said"),
    [
        ([{"gdd": 2}], "by name"),
        ({"": {"gdd": 2}}, "some text"),
        ({"Ordinary": {"gdd": 2}}, "another name"),
        ({"hot": 2}, "must be a file"),
        ({"hot": {"gd": 2}}, "Did you mean 'gdd'"),
        ({"hot": {"gdd": "+2"}}, "a number to add"),
        ({"hot": {"gdd": np.nan}}, "a number to add"),
        ({"hot": "no such file.csv"}, "Scenario 'hot'"),
    ],
)
def test_a_bad_scenario_is_refused(sunapee, scenarios, said):
    with pytest.raises(fq.InputError, match=said):
        what_ifs(scenarios, sunapee)


@pytest.mark.parametrize("change", [lambda x: x * np.inf, lambda x: [1, 2, 3], lambda x: None])
def test_a_function_must_give_a_number_for_each_value(sunapee, change):
    (future,) = what_ifs({"hot": {"gdd": change}}, sunapee)
    with pytest.raises(fq.InputError, match="'gdd' in scenario 'hot'"):
        future.changed("gdd", np.ones(2))
