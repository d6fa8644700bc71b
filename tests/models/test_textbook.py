"""The labs' scheme against their printed numbers and an independent solution to convergence."""

import numpy as np
import pytest

from turbxr import ConvergenceError
from turbxr.models import column

CONVERGED = {
    1000: (17.01488, 16.97238, 17.13640),
    250: (16.72374, 16.70933, 17.14658),
    50: (15.98740, 16.15835, 17.40627),
    10: (14.30608, 15.26733, 18.45386),
    2: (10.28560, 12.47935, 13.89358),
}


def lab(**arguments):
    return column(**{"scheme": "textbook", "pressure_gradient": -0.005} | arguments)


@pytest.mark.parametrize("cells", CONVERGED)
def test_top_wind_meets_the_converged_table(cells):
    found = [lab(cells=cells, wall=wall).u[-1].item() for wall in ("none", "tke", "velocity")]
    assert found == pytest.approx(CONVERGED[cells], abs=1e-5)


@pytest.mark.parametrize(
    ("gradient", "sink", "u", "temp"),
    [(-0.005, 0.005, 15.67949, 274.32051), (-0.015, -0.005, 28.63626, 299.54542)],
)
def test_heat_meets_the_converged_table(gradient, sink, u, temp):
    top = lab(pressure_gradient=gradient, heat_sink=sink, surface_temp=290).isel(height=-1)
    assert (top.u.item(), top.temp.item()) == pytest.approx((u, temp), abs=1e-5)


def test_the_labs_iteration_gives_their_printout():
    run = lab(cells=2, relaxation=0.1, tolerance=0.01)
    assert run.u[-1].item() == pytest.approx(10.24023021, abs=1e-8)
    assert run.sizes["iteration"] == 45


def test_the_labs_iteration_with_heat_gives_their_printout():
    run = lab(surface_temp=290, heat_sink=0.005, relaxation=0.1, tolerance=0.01)
    assert run.sizes["iteration"] == 45


def test_too_little_relaxation_is_reported():
    with pytest.raises(ConvergenceError, match=r"residual of .*lower relaxation"):
        lab(relaxation=1, tolerance=0.01)


@pytest.mark.parametrize("wall", ["none", "tke", "velocity"])
@pytest.mark.parametrize("cells", [25, 500])
def test_default_start_finds_the_root_that_slow_relaxation_finds(wall, cells):
    slow = lab(cells=cells, wall=wall, relaxation=0.1, tolerance=1e-6)
    fast = lab(cells=cells, wall=wall)
    np.testing.assert_allclose(fast.tke[1:], slow.tke[1:], rtol=1e-4)


def test_constant_viscosity_gives_the_parabola_of_a_column_half_a_cell_lower():
    run = lab(closure={"name": "constant", "viscosity": 5}, cells=20, pressure_gradient=-0.01)
    z = run.height.values
    np.testing.assert_allclose(run.u, 0.01 / 5 * (97.5 * z - z**2 / 2), atol=1e-12)


def test_mixing_length_is_what_makes_the_viscosity():
    run = lab(closure="mixing_length", cells=50).isel(height=slice(1, -1))
    np.testing.assert_allclose(run.eddy_viscosity, run.mixing_length * run.ustar, rtol=1e-8)


def test_transient_case_accelerates_freely_aloft():
    run = lab(cells=20, duration=100, step=1, initial={"u": 0.01, "tke": 0.01})
    assert run.u[-1, -1].item() == pytest.approx(0.01 + 0.005 * 100, abs=1e-6)
    assert run.u[-1, 1] < run.u[-1, -1]
    assert (run.tke[:, 1:] > 0).all()


@pytest.mark.parametrize("closure", ["constant", "mixing_length", "tke"])
def test_transient_run_settles_on_the_steady_one(closure):
    last = lab(closure=closure, cells=20, duration="48h", step="2h").isel(time=-1)
    np.testing.assert_allclose(last.u, lab(closure=closure, cells=20).u, atol=1e-6)


def test_scalar_spreads_upward_through_a_steady_flow():
    scalars = {"smoke": {"surface_value": 1}}
    run = lab(scalars=scalars, spin_up=True, duration=1000, step=50)
    np.testing.assert_allclose(run.u[-1], lab().u, atol=1e-8)
    assert (run.smoke.diff("time")[:, 1:] > 0).all()
    assert (run.smoke[-1].diff("height")[:-1] < 0).all()
