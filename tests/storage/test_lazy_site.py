"""A site that is read on first use."""

import pytest
import xarray as xr

from forecastuq.storage.lazy_site import LazySite
from forecastuq.storage.printing import Result


@pytest.mark.parametrize(
    "use",
    [
        list,
        bool,
        len,
        lambda site: site.copy(),
        lambda site: site.root.copy(deep=True)["sites/S2"],
        lambda site: site.root.groups,
        lambda site: "models" in site,
        lambda site: site.models,
        lambda site: site.drop_nodes("models"),
        lambda site: site.__setitem__("extra", 1),
        lambda site: site.__delitem__("scores"),
        lambda site: site.coords.update({"extra": 1}),
        lambda site: setattr(site, "dataset", xr.Dataset()),
    ],
)
def test_a_site_that_is_not_yet_read_behaves_like_one_that_is(use):
    """This fails if xarray finds another way to a node's groups."""
    groups = {".": xr.Dataset(), "scores": xr.Dataset({"crps": 1}), "models/RW": xr.Dataset()}
    whole, lazy = (Result(children={"sites": Result(children={"S2": LazySite()})}) for _ in "ab")
    whole["sites/S2"].children = dict(Result.from_dict(groups).children)
    lazy["sites/S2"].read_with(lambda skip: groups)
    found, expected = use(lazy["sites/S2"]), use(whole["sites/S2"])
    assert found.identical(expected) if isinstance(found, xr.DataTree) else found == expected
    assert lazy.identical(whole) and "/sites/S2/models/RW" in lazy.groups
