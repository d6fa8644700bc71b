import datetime as dt

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import turbxr
from tests.support import random_record


def late_gases(missing=0.0):
    """CO2 is drawn down, drifts and is 0.7 s late; vapour is 0.3 s early."""
    record = random_record(missing=missing)
    drift = np.linspace(0, 30, record.sizes["time"])
    gases = {"co2": 400 + drift - record.w.shift(time=7), "h2o": 10 + record.w.shift(time=-3)}
    return record.assign(gases).turb.resample("2min")


@pytest.mark.parametrize("missing", [0, 0.02])
def test_lags_of_either_sign_are_found_and_the_flux_comes_back(missing):
    blocks = late_gases(missing)
    stats = blocks.turb.statistics(time_lag=True, despike=False, rotate=False)
    assert_allclose(stats.time_lag_co2, 0.7)
    assert_allclose(stats.time_lag_h2o, -0.3)
    assert not stats.time_lag_status_co2.any()
    assert_allclose(stats.cov_w_h2o, stats.var_w, rtol=0.01)
    assert "time_lag_temp" not in stats


@pytest.mark.parametrize("lag", ["-0.3s", -0.3, dt.timedelta(seconds=-0.3)])
def test_a_fixed_lag_moves_only_the_named_scalar_within_its_block(lag):
    blocks = late_gases()
    moved = blocks.turb.time_lag("fixed", lag={"h2o": lag})
    assert_array_equal(moved.h2o[..., 3:], 10 + blocks.w[..., 3:])
    assert moved.h2o[..., :3].isnull().all()
    assert_array_equal(moved.co2, blocks.co2)
    assert_allclose(moved.time_lag_h2o, -0.3)


def test_a_peak_at_the_edge_is_marked_or_gives_way_to_the_nominal_lag():
    def outcome(**options):
        moved = late_gases().turb.time_lag(window={"co2": [0, "0.7s"]}, **options)
        status = moved.time_lag_status_co2
        return moved.time_lag_co2[0, 0], status.flag_meanings.split()[status.values[0, 0]]

    assert outcome() == (0.7, "at_window_edge")
    assert outcome(lag=0.5) == (0.5, "nominal")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fixed"}, "takes a lag"),
        ({"window": [2, 1]}, "earliest, latest"),
        ({"window": "2s"}, "earliest, latest"),
        ({"window": {"c02": [0, 1]}}, "did you mean 'co2'"),
        ({"lag": 300}, "counts seconds"),
    ],
)
def test_misuse_is_refused_with_the_remedy(options, message):
    with pytest.raises(turbxr.InputError, match=message):
        late_gases().turb.time_lag(**options)
