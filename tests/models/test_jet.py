import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from tests.support import assert_cf_round_trip
from turbxr import InputError
from turbxr.models import jet

ETA = np.linspace(0, 0.4, 801)
AXIS_SPEED = 0.059  # one metre from the virtual origin


def test_half_width_and_peak_stress():
    section = jet(x=[1.04], r=ETA).isel(x=0)
    assert section.u[0].item() == pytest.approx(AXIS_SPEED)
    assert np.interp(-0.5, -section.u / AXIS_SPEED, ETA) == pytest.approx(0.103, abs=5e-4)
    assert section.cov_u_v[0] == 0
    assert section.cov_u_v.max().item() / AXIS_SPEED**2 == pytest.approx(0.0219, abs=1e-4)
    assert section.cov_u_v.idxmax().item() == pytest.approx(0.072, abs=1e-3)


def test_mean_flow_and_stress_obey_the_boundary_layer_equations():
    flow = jet(x=[1.039, 1.04, 1.041], r=ETA)
    along, across = flow.u.differentiate("x")[1], flow.u.differentiate("r")[1]
    u, v, stress = flow.u[1], flow.v[1], flow.cov_u_v[1]
    np.testing.assert_allclose(
        ETA * v, -cumulative_trapezoid(ETA * along, ETA, initial=0), atol=1e-8
    )
    inertia = cumulative_trapezoid(ETA * (u * along + v * across), ETA, initial=0)
    np.testing.assert_allclose(ETA * stress, -inertia, atol=1e-9)


def test_variances_are_masked_where_their_fits_end():
    section = jet(x=[1.04], r=np.linspace(0, 3, 6001)).isel(x=0)
    last = {name: section[name].dropna("r").r[-1].item() for name in ("var_v", "var_w", "tke")}
    assert last == pytest.approx({"var_v": 0.200, "var_w": 0.184, "tke": 0.184}, abs=1e-3)
    assert (section[["u", "var_u", "dissipation"]].to_dataarray() >= 0).all()


def test_printed_stress_stays_available():
    on_axis = jet(x=[1.04], r=[0], stress="printed").cov_u_v.item()
    assert on_axis / AXIS_SPEED**2 == pytest.approx(0.4375)


@pytest.mark.parametrize(
    "arguments", [{"x": [0.04]}, {"x": [2, 1]}, {"r": [-1]}, {"diameter": 0}, {"stress": "fit"}]
)
def test_impossible_arguments_are_refused_by_name(arguments):
    with pytest.raises(InputError, match=f"^{next(iter(arguments))}="):
        jet(**arguments)


def test_file_passes_the_cf_check(tmp_path):
    assert assert_cf_round_trip(jet(), tmp_path / "jet.nc").u.dims == ("x", "r")
