import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.analysis.signals import record, red_record
from tests.support import forbid_compute
from turbxr import InputError


@pytest.mark.parametrize("points", [3, 9, 27])
def test_matches_the_labs_loop_with_nan_at_the_ends(points):
    x = np.linspace(0, 200, 101)
    u = sum(np.sin(k * 2 * np.pi * x / 200) / k for k in (1, 4, 8, 32))
    half, direct = points // 2, np.full(101, np.nan)
    for i in range(half, 101 - half):
        direct[i] = sum(u[i - half : i + half + 1]) / points
    field = xr.Dataset({"u": (("x", "z"), np.outer(u, [1, 2]))}, {"x": x}).chunk(x=40)
    with forbid_compute():
        filtered = field.turb.box_filter(2 * points, dim="x")
    assert_allclose(filtered.u[:, 0], direct, atol=1e-13)
    assert_allclose(record(u=u).turb.box_filter(points / 10).u, direct, atol=1e-13)


@pytest.mark.parametrize("window", [2.0, 2.03, 2.1])
def test_a_wave_is_damped_by_the_sinc_and_the_rest_is_subfilter(window):
    time = np.arange(6000) / 100
    data = record(100, u=5 + np.sin(2 * np.pi * time / 7))
    gain = np.sinc(window / 7)
    inner = slice(200, -200)
    assert_allclose(
        data.turb.box_filter(window).u[inner], 5 + gain * (data.u[inner] - 5), atol=1e-4
    )
    stress = data.turb.subfilter_stress(window)
    assert stress.subfilter_var_u.item() == pytest.approx((1 - gain**2) / 2, rel=0.03)
    assert_allclose(stress.subfilter_tke, stress.subfilter_var_u / 2)


def test_gaps_match_a_rolling_window():
    data = red_record(missing=0.05)
    frame = data[["w", "temp"]].to_pandas()
    mean = frame.temp.rolling(21, center=True, min_periods=19).mean().where(frame.temp.notna())
    assert_allclose(data.turb.box_filter(2.1).temp[10:-10], mean.values[10:-10])
    both = frame.where(frame.notna().all(axis=1))
    flux = both.w.rolling(21, center=True, min_periods=19).cov(both.temp, ddof=0)
    ours = data.turb.subfilter_stress(2.1, average=False).subfilter_cov_w_temp.squeeze()
    assert_allclose(ours[10:-10], flux.where(both.w.notna()).values[10:-10], atol=1e-9)


def test_the_parts_add_up_and_the_mean_wind_is_kept():
    blocks = red_record().turb.resample("1min")
    resolved, rest = (blocks.turb.box_filter("3s", part=x) for x in ("resolved", "subfilter"))
    assert_allclose(resolved.u + rest.u, blocks.u.where(rest.u.notnull()))
    assert_allclose(rest.turb.covariance().wind_speed, blocks.turb.covariance().wind_speed, 0.01)


def test_the_stress_of_a_uniform_shear():
    z = np.arange(50.0)
    field = xr.Dataset({"u": ("z", 2 * z), "w": ("z", -z)}, {"z": z})
    found = field.turb.subfilter_stress(5, dim="z")
    assert found.subfilter_cov_u_w == pytest.approx(-2 * (5**2 - 1) / 12)
    assert found.subfilter_cov_u_w.units == "m2 s-2"


def test_bad_options():
    uneven = xr.Dataset({"u": ("z", np.ones(4))}, {"z": [1, 2, 4, 8]})
    for data, window, dim, message in [
        (red_record(), "0.1s", None, "wider than one point"),
        (red_record(), "1h", None, "narrower than the data"),
        (red_record().turb.resample(60), 1, "time", "leave out dim"),
        (uneven, 3, "z", "evenly spaced"),
        (uneven, 3, "x", "dim='x'"),
    ]:
        with pytest.raises(InputError, match=message):
            data.turb.box_filter(window, dim=dim)
