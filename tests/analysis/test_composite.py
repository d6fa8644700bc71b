import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.support import forbid_compute, random_record
from turbxr import InputError

DIMS = ("station", "time")


@pytest.fixture(scope="module")
def stats():
    rng = np.random.default_rng(0)
    shape = (2, 48 * 12)
    tke = np.where(rng.random(shape) < 0.1, np.nan, rng.lognormal(size=shape))
    time = pd.date_range("2024-06-01", periods=shape[1], freq="30min")
    return xr.Dataset(
        {
            "tke": (DIMS, tke),
            "wind_direction": (DIMS, rng.uniform(0, 300, shape)),
            "stability": (DIMS, rng.normal(0, 0.5, shape)),
        },
        {"station": ["a", "b"], "time": time, "utc_offset": ("station", [-5.0, 5.5])},
        {"time_reference": "UTC"},
    )


def test_crossed_classes_match_pandas(stats):
    with forbid_compute():
        lazy = stats.chunk(time=100).turb.composite(["hour", "wind_sector"], percentiles=[10, 50])
    ours = lazy.sel(station="b").compute()
    frame = stats.sel(station="b").to_pandas()
    edges = np.arange(-22.5, 360, 45)
    sector = pd.cut(frame.wind_direction, edges, labels=ours.wind_sector.values)
    groups = frame.tke.groupby([(frame.index + pd.Timedelta("5.5h")).hour, sector], observed=False)
    assert_allclose(ours.composite_tke.sel(percentile=10), groups.quantile(0.1).unstack())
    assert_allclose(ours.composite_mean_tke, groups.mean().unstack())
    assert_allclose(ours.composite_count_tke, groups.count().unstack())
    assert_allclose(ours.composite_count, groups.size().unstack())
    assert ours.composite_tke.isnull().any()
    assert ours.composite_tke.units == "m2 s-2"


def test_stability_classes_and_a_reference_station(stats):
    found = stats.turb.composite("stability_class", reference="a")
    neutral = stats.tke.where(abs(stats.stability.sel(station="a", drop=True)) < 0.05)
    median = found.composite_tke.sel(stability_class="neutral", percentile=50)
    assert_allclose(median, neutral.median("time"))
    halves = stats.turb.composite("stability_class", stability_edges=[0])
    assert halves.stability_class.values.tolist() == ["[-inf, 0)", "[0, inf)"]
    assert_allclose(halves.composite_count[:, 1], (stats.stability >= 0).sum("time"))


def test_directions_average_as_angles(stats):
    few = stats.isel(station=0, time=slice(4))
    few["wind_direction"] = ("time", [350, 0, 10, np.nan])
    found = few.turb.composite("wind_sector", percentiles=[0, 50, 100])
    assert found.composite_count.values.tolist() == [3, 0, 0, 0, 0, 0, 0, 0]
    assert_allclose(found.composite_wind_direction.sel(wind_sector="N"), [350, 0, 10], atol=1e-9)
    assert found.composite_mean_wind_direction.sel(wind_sector="N") == 0
    canyon = few.turb.composite("wind_sector", sectors=4, sector_offset=315)
    assert canyon.composite_count.to_series().to_dict() == {"315": 1, "45": 2, "135": 0, "225": 0}


def test_an_unknown_offset_is_not_guessed(stats, caplog):
    unknown = stats.assign_coords(utc_offset=("station", [0, np.nan]))
    assert unknown.turb.composite().composite_count.sum("hour").values.tolist() == [576, 0]
    assert "No UTC offset for b" in caplog.text
    as_logged = unknown.assign_attrs(time_reference="as logged").turb.composite()
    assert (as_logged.composite_count == 24).all()


def test_curves_pairs_and_model_profiles(stats):
    blocks = random_record().turb.resample("1min")
    spectra = blocks.turb.spectra()
    found = spectra.turb.composite(variables=["spectrum_u"]).composite_spectrum_u
    assert_allclose(found.sel(hour=0, percentile=50), spectra.spectrum_u.median("time"))
    pairs = xr.merge([blocks.turb.covariance(), blocks.turb.two_point()], compat="override")
    with pytest.raises(InputError, match="reference"):
        pairs.turb.composite("wind_sector", variables=["r_u_u"])
    found = pairs.turb.composite("wind_sector", variables=["r_u_u"], reference="a")
    assert found.composite_count_r_u_u.sum() == 4
    hours = stats.time.dt.hour * xr.DataArray([1.0, 2.0], dims="height")
    model = xr.Dataset({"u": hours}, attrs={"turbxr_model": "column"})
    assert_allclose(model.turb.composite().composite_mean_u.sel(hour=7), [7, 14])


@pytest.mark.parametrize(
    "options",
    [
        {"by": "month"},
        {"percentiles": [150]},
        {"variables": ["tk"]},
        {"reference": "c"},
        {"sectors": 0, "by": "wind_sector"},
        {"stability_edges": [1, 0], "by": "stability_class"},
    ],
)
def test_bad_options(stats, options):
    with pytest.raises(InputError, match=next(iter(options))):
        stats.turb.composite(**options)
