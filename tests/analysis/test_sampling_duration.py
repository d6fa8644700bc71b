import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import quad

from tests.analysis.signals import record, red_noise, red_record
from turbxr import InputError, models
from turbxr.kernels.duration import captured_share


@pytest.mark.parametrize("x", [1e-5, 5e-4, 0.01, 1, 30])
def test_the_shares_follow_from_their_correlations(x):
    correlations = {False: lambda t: np.exp(-t), True: lambda t: (1 - t / 4) * np.exp(-t / 2)}
    for transverse, rho in correlations.items():
        kept = quad(lambda s, rho=rho: 2 * (1 - s) * (1 - rho(s * x)), 0, 1)[0]
        assert captured_share(np.array(x), transverse=transverse) == pytest.approx(kept, rel=1e-6)


def test_an_ar1_process_follows_the_model():
    blocks = record(u=5 + red_noise(180_000, memory=20)).turb.resample("1h")
    found = blocks.turb.sampling_duration(durations=[2, "20s", "10min"]).mean("time")
    assert found.sampled_var_u[0] == pytest.approx(0.264241, rel=0.03)
    assert_allclose(found.sadek_var_u, found.sampled_var_u, rtol=0.08)


def test_the_measured_variance_is_that_of_shorter_blocks():
    data = red_record(1280)
    short = data.turb.resample(16).turb.covariance().var_w.mean()
    for durations in (None, [16, 128]):
        found = data.turb.sampling_duration(durations=durations).squeeze()
        assert_allclose(found.sampled_var_w.sel(averaging_time=16), short)
        assert_allclose([found.sampled_var_w[-1], found.sadek_var_w[-1]], data.w.var())


def test_conversion_predicts_the_variance_of_shorter_blocks():
    data = record(u=5 + red_noise(180_000, memory=20))
    converted = data.turb.resample("1h").turb.convert_variance("10s").converted_var_u.mean()
    assert_allclose(converted, data.turb.resample(10).u.var("sample").mean(), rtol=0.05)


def test_a_models_tke_is_converted_through_its_dissipation():
    # σu is 2.39 m/s, and the dissipation makes its integral time a minute.
    values = {"tke": 5.4805, "dissipation": 2.39**3 / (0.7 * 10 * 60), "u": 8.0, "v": 6.0}
    model = xr.Dataset(
        {name: ("height", [x]) for name, x in values.items()}, attrs={"turbxr_model": "column"}
    )
    assert_allclose(model.turb.convert_variance(60).converted_var_u, 0.264241 * 2.39**2, rtol=1e-5)
    assert_allclose(model.turb.convert_variance("1000D").converted_tke, model.tke, rtol=1e-5)
    assert_allclose(model.turb.convert_variance(60, source=60).converted_tke, model.tke)


def test_what_is_missing_is_named():
    with pytest.raises(InputError, match="integral_scales"):
        red_record().turb.covariance().turb.convert_variance("1min")
    with pytest.raises(InputError, match="must be a list"):
        red_record().turb.sampling_duration(durations="1min")


def test_a_column_model_loses_most_variance_where_its_eddies_are_slow():
    column = models.column(closure="tke", height=100, cells=30, pressure_gradient=-0.005)
    kept = (column.turb.convert_variance("1min").converted_tke / column.tke).sel(
        height=slice(1, 20)
    )
    assert ((kept > 0) & (kept < 1)).all()
    assert (kept.diff("height") < 0).all()
