import numpy as np
import pytest
import xarray as xr

from tests.models.flow2d import cases
from tests.support import assert_cf_round_trip
from turbxr.errors import ConvergenceError, InputError
from turbxr.models.flow2d import hill, virtual_towers

ARC = {
    "terrain": "arc",
    "height": 0.1,
    "wind_speed": 1,
    "closure": "laminar",
    "scheme": "richtmyer",
}
ARC |= {"upstream": 0.5, "downstream": 1}


def test_waves_over_a_low_hill_have_the_vertical_wavelength_of_linear_theory():
    wavelength, _ = cases.lee_wave((50, 30))
    assert wavelength == pytest.approx(1, abs=0.15)


def test_a_smooth_turbulent_plate_has_schlichtings_stress():
    assert cases.turbulent_plate_error((20, 20)) < 0.1


def test_a_rough_logarithmic_inflow_keeps_its_stress_and_speeds_up_over_a_ridge(ridge_flow):
    assert ridge_flow.converged
    ustar = 0.4 * 8 / np.log(200 / 0.05)
    before, crest = (virtual_towers(ridge_flow, x=x, heights=10).squeeze() for x in (-420, 250))
    assert before.u == pytest.approx(ustar / 0.4 * np.log(10 / 0.05), rel=0.03)
    assert before.ustar == pytest.approx(ustar, rel=0.1)
    assert before.cov_u_w < 0
    # The rule of thumb for a ridge: a speed-up of twice its height over its half-width.
    assert crest.u / before.u - 1 == pytest.approx(2 * 30 / 150, rel=0.35)
    assert cases.mass_error(ridge_flow) < 0.005


def test_the_output_passes_the_cf_check(ridge_flow, tmp_path):
    assert_cf_round_trip(ridge_flow, tmp_path / "hill.nc")


def test_the_shapes_and_the_papers_density_profile():
    arc = hill(**ARC, cells=(100, 8), max_iterations=1)
    over = arc.sel(x=slice(-0.5, 0.5))
    np.testing.assert_allclose(np.hypot(over.x, over.surface_height + 1.2), 1.3, atol=1e-4)
    sine = hill(brunt_vaisala=0.0286, top_boundary="open", cells=(100, 8), max_iterations=1)
    assert sine.surface_height.interp(x=[-250, 250]).values == pytest.approx(50, rel=0.01)
    inlet = sine.isel(x=0)
    np.testing.assert_allclose(inlet.density, 1.2 - 0.1 * inlet.z / 1000, atol=1e-4)


def test_a_profile_may_be_pairs_a_mapping_or_a_data_array():
    points = {0: 5.0, 100: 20.0, 300: 10.0}
    array = xr.DataArray(list(points.values()), {"x": list(points)}, attrs={"units": "m"})
    for terrain in (points, list(points.items()), array):
        ground = hill(terrain=terrain, cells=(150, 8), max_iterations=1).surface_height
        assert ground.interp(x=[-200, 50, 200, 600]).values == pytest.approx([5, 12.5, 15, 10])


def test_shed_vortices_are_never_called_converged(caplog):
    calls = []
    flow = hill(
        **ARC,
        molecular_viscosity=1e-6,
        cells=(70, 24),
        max_iterations=3010,
        progress=lambda *now: calls.append(now),
    )
    assert not flow.converged
    assert "unsteady" in flow.attrs["status"]
    assert "not a steady solution" in caplog.text
    assert calls[-1] == (3010, 3010)
    assert flow.iteration[-1] == 3010
    towers = virtual_towers(flow, x=0, heights=0.1)
    assert not towers.converged
    assert "towers sample a flow that has not converged" in caplog.text


def test_an_unstable_step_stops_the_run_with_its_cause():
    with pytest.raises(ConvergenceError, match="lower cfl=3"):
        hill(cells=(30, 12), cfl=3)


def test_a_shallow_absorbing_layer_and_a_lost_crest_are_logged(caplog):
    hill(brunt_vaisala=0.0286, cells=(12, 8), max_iterations=1)
    assert "give top=2060" in caplog.text
    assert "add cells along x" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"terrain": "sinus"}, "did you mean 'sine'"),
        ({"terrain": [[0, 0], [10, 100], [500, 0]]}, "slope of"),
        ({"terrain": [[5, 0], [0, 1]]}, "in order of x"),
        ({"terrain": 5.0}, "at least two points"),
        ({"terrain": [[0, 0], [50, 1]], "height": 3}, "leave height and width out"),
        ({"height": 0}, "give width and top"),
        ({"top": 150}, "twice the relief"),
        ({"cells": 100}, "counts along x and z"),
        ({"brunt_vaisala": -0.01}, "zero or positive"),
        ({"boundary_layer_depth": 100}, "give roughness_length"),
        ({"boundary_layer_depth": 900, "roughness_length": 0.1}, "give top=1800"),
        ({"roughness_length": 0.1, "closure": "laminar"}, "no rough wall"),
        ({"scheme": "lax"}, "scheme"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        hill(**arguments)
