import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import turbxr

METHODS = pytest.mark.parametrize("method", ["vickers_mahrt", "mad"])


def record_of(u):
    time = np.datetime64("2024-06-01", "ns") + np.arange(u.size) * np.timedelta64(100, "ms")
    smooth = ("time", waves(u.size))
    return xr.Dataset({"u": ("time", u), "v": smooth, "w": smooth}, {"time": time})


def waves(size=6000):
    """A signal that never strays beyond two of its standard deviations."""
    return np.sin(np.arange(size) / 7) + np.sin(np.arange(size) / 31)


def changed(before, after):
    return np.flatnonzero(~np.isclose(before, after, 0, 0, equal_nan=True)).tolist()


@METHODS
def test_short_runs_are_bridged_and_nothing_else_is_touched(method):
    u, planted = waves(), [0, 500, 1499, 1500, 3000, 3001, 3002, 5999]
    u[planted] += 15
    clean = record_of(u).turb.despike(method)
    assert changed(u, clean.u) == planted
    assert [clean[f"spikes_{name}"].item() for name in "uvw"] == [5, 0, 0]
    assert_allclose(clean.u[2999:3004], np.linspace(u[2999], u[3003], 5))
    assert clean.u[[0, -1]].values.tolist() == [u[1], u[-2]]
    blanked = record_of(u).turb.despike(method, replace="blank")
    assert np.flatnonzero(blanked.u.isnull()).tolist() == planted
    assert blanked.n_screened.item() == 8


def test_a_long_run_stays_unless_the_method_is_mad():
    u = waves()
    u[1000:1005] += 15
    u[1002] = np.nan  # a gap does not make two spikes of it
    assert changed(u, record_of(u).turb.despike().u) == []
    assert record_of(u).turb.despike("mad").u[1000:1005].isnull().all()
    assert record_of(u).turb.despike(max_run=4).spikes_u.item() == 1


def test_a_spike_on_top_of_a_gust_goes_and_the_gust_stays():
    u = waves()
    u[1000:1008] += 8
    u[1003] += 15
    assert changed(u, record_of(u).turb.despike().u) == [1003]


@METHODS
def test_gaps_stay_and_a_spike_beside_one_is_found(method):
    u = waves()
    u[2000:2500], u[2500], u[4000] = np.nan, 20, np.inf
    clean = record_of(u).turb.despike(method).u.values
    assert changed(u, clean) == [2500]
    assert abs(clean[2500] - u[2501]) < 0.01


def test_later_passes_find_what_a_wild_value_hid():
    u = waves() + 300
    u[[1000, 1100, 1200, 5000]] += [1e30, 1e4, 8, 8]
    assert changed(u, record_of(u).turb.despike().u) == [1000, 1100, 1200, 5000]


def test_the_window_follows_a_trend_and_leaves_a_step():
    u = waves(18000) + np.linspace(0, 30, 18000)
    u[9000] += 10
    u[14000:] += 10
    assert changed(u, record_of(u).turb.despike().u) == [9000]
    assert record_of(u).turb.despike(window="30min").spikes_u.item() == 0
    assert record_of(u).turb.despike(threshold={"u": 9}).spikes_u.item() == 0


@METHODS
def test_a_quantised_calm_is_not_eaten(method):
    u = np.where(np.arange(6000) % 3, 0.01, 0.02)
    assert changed(u, record_of(u).turb.despike(method).u) == []


@METHODS
@given(seed=st.integers(0, 1000))
def test_a_block_does_not_depend_on_its_neighbours(method, seed):
    rng = np.random.default_rng(seed)
    u = rng.standard_t(2, 1950)
    u[rng.random(u.size) < 0.05] = np.nan
    u[648:652] = 60  # two short runs that meet at the edge of a block
    blocks = record_of(u).turb.resample("65s", offset=float(1717200000 % 65))
    together = blocks.turb.despike(method).isel(time=1)
    alone = blocks.isel(time=1).turb.despike(method)
    assert_array_equal(together.u, alone.u)
    assert together.spikes_u == alone.spikes_u
    assert abs(alone.u[0]) < 60


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "vickers"}, "did you mean 'vickers_mahrt'"),
        ({"threshold": 0}, "positive"),
        ({"threshold": {"x": 4}}, "use one of: u, v, w"),
        ({"window": "1s"}, "longer"),
        ({"method": "mad", "window": "5min"}, "whole block"),
        ({"max_run": 0}, "whole number"),
    ],
)
def test_misuse_is_refused_with_the_remedy(options, message):
    with pytest.raises(turbxr.InputError, match=message):
        record_of(waves()).turb.despike(**options)
