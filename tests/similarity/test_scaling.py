import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import quad

from tests.support import assert_cf_round_trip, forbid_compute
from turbxr import InputError, similarity


@pytest.mark.parametrize("method", ["dyer", "hogstrom"])
@pytest.mark.parametrize("length", [-8.0, -200.0, np.inf, 30.0])
def test_profiles_are_the_integrals_of_the_gradients(method, length):
    def integral(phi):
        return quad(lambda z: phi(z / length, method) / (0.41 * z), 0.1, 18)[0]

    site = {"ustar": 0.4, "roughness_length": 0.1, "displacement_height": 2, "method": method}
    wind = similarity.wind_profile([1, 2.1, 20], obukhov_length=length, **site)
    assert_allclose(wind, [np.nan, 0, 0.4 * integral(similarity.phi_m)], atol=1e-9)
    temp = similarity.temperature_profile(
        20, surface_temp=290, cov_w_temp=0.1, obukhov_length=length, **site
    )
    assert_allclose(temp, 290 - 0.25 * integral(similarity.phi_h))
    assert_allclose([f(-1e-9, method) for f in (similarity.psi_m, similarity.psi_h)], 0, atol=1e-8)


def test_dyers_functions_make_the_richardson_number_equal_to_zeta_and_tend_to_a_fifth():
    zeta = np.array([-2, -0.1, 1e6])
    richardson = zeta * similarity.phi_h(zeta) / similarity.phi_m(zeta) ** 2
    assert_allclose(richardson, [-2, -0.1, 0.2], rtol=1e-6)


def test_data_arrays_stay_lazy_and_lose_stale_attributes():
    height = xr.DataArray([2.0, 10.0], dims="height", attrs={"units": "m", "positive": "up"})
    with forbid_compute():
        wind = similarity.wind_profile(height.chunk(), ustar=0.41, roughness_length=2 / np.e)
    assert (wind.name, wind.units, wind[0]) == ("wind_speed", "m s-1", pytest.approx(1))
    assert "positive" not in wind.attrs


def test_turbulence_levels_match_sadeks_tables():
    assert similarity.tke_ratio() == pytest.approx(5.48, abs=0.005)
    assert similarity.tke_ratio(method="sirta") == pytest.approx(5.77, abs=0.005)
    assert similarity.c_mu(similarity.tke_ratio()) == pytest.approx(0.033, abs=0.0005)


def test_in_free_convection_the_deviations_no_longer_depend_on_ustar():
    ustar = np.array([0.01, 0.02])
    zeta = -1 / ustar**3
    for name in "uvw":
        sigma = ustar * similarity.sigma_ratio(name, zeta, mixed_layer_stability=100 * zeta)
        assert sigma[0] == pytest.approx(sigma[1], rel=1e-4)
    assert_allclose(similarity.sigma_ratio("u", [-1, 0.3, np.nan]), [np.nan, 2.39, np.nan])


def test_kaimals_curves_hold_the_whole_flux_and_an_isotropic_inertial_range():
    n = np.geomspace(1e-6, 1e4, 2000)
    for name in ("u_w", "w_temp"):
        area = np.trapezoid(similarity.kaimal_spectrum(name, n), np.log(n))
        assert area == pytest.approx(1, abs=0.05)
    levels = [similarity.kaimal_spectrum(name, 1e3) * 100 for name in ("u", "v", "w", "temp")]
    assert_allclose(levels, [0.3, 0.4, 0.4, 0.36], rtol=0.06)


@pytest.fixture
def tower():
    height = xr.DataArray([4.0, 8.0, 16.0, 32.0], {"station": list("abcd")})
    time = np.datetime64("2024-06-01", "ns") + np.arange(3) * np.timedelta64(1, "h")
    length = xr.DataArray([-20.0, np.inf, 40.0], {"time": time})
    wind = similarity.wind_profile(
        height, ustar=0.3, roughness_length=0.4, obukhov_length=length, displacement_height=2.01
    )
    stats = xr.Dataset({"wind_speed": wind, "ustar": 0.3, "obukhov_length": length})
    return stats.broadcast_like(wind).assign_coords(height=height, canopy_height=3.0)


def test_a_tower_gives_back_its_roughness(tower, tmp_path):
    tower["wind_speed"][1, 0] = np.nan
    with forbid_compute():
        single = similarity.roughness_length(tower.chunk(1), max_stability=2)
        fitted = similarity.fit_wind_profile(tower.chunk(1), max_stability=2)
    assert_allclose(single.roughness_length, 0.4 + 0 * tower.wind_speed)
    assert_allclose(fitted.to_dataarray().T, [[0.3, 0.4]] * 3)
    assert similarity.roughness_length(tower).roughness_length.count() == 6
    assert_allclose(similarity.fit_wind_profile(tower).profile_ustar, [np.nan, 0.3, np.nan])
    assert_cf_round_trip(single.merge(fitted, compat="override"), tmp_path / "roughness.nc")


def test_what_a_tower_lacks_is_named(tower):
    with pytest.raises(InputError, match="two heights"):
        similarity.fit_wind_profile(tower.isel(station=0))
    with pytest.raises(InputError, match="max_stability=None"):
        similarity.roughness_length(tower.drop_vars("obukhov_length"))
    with pytest.raises(InputError, match="needs height"):
        similarity.roughness_length(tower.drop_vars("height"))


def test_real_roughness_is_of_the_order_of_a_tenth_of_the_canopy(reference_blocks):
    stats = reference_blocks["gold", 30].turb.rotate("double").turb.covariance()
    assert 0.05 < similarity.roughness_length(stats).roughness_length.median() / 0.25 < 0.3


def test_mixed_layer():
    stats = xr.Dataset({"cov_w_temp": ("time", [0.24, -0.01]), "temp": 294.3})
    scales = similarity.mixed_layer_scales(stats, depth=1000)
    assert_allclose(scales.to_dataarray().T, [[2, 0.12, 500], [np.nan] * 3])
    assert scales.convective_temp.units == "K"
    flux = similarity.mixed_layer_flux([0, 1000, 1200, 1300], depth=1200, surface_flux=0.2)
    assert_allclose(flux, [0.2, 0, -0.04, np.nan], atol=1e-15)
