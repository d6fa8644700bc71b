from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.support import forbid_compute
from turbxr import InputError
from turbxr.similarity import fit_groups, pi_groups

PIPE = {"rho": "M L-3", "mu": "M L-1 T-1", "U": "L T-1", "tau": "M L-1 T-2", "D": "L", "z0": "L"}


def test_the_lectures_pipe():
    viscosity, stress, roughness = pi_groups(PIPE, keys=["rho", "D", "U"])
    assert str(stress) == "tau / (rho U^2)"
    assert str(viscosity) == "mu / (rho D U)"
    assert str(roughness) == "z0 / D"
    assert (viscosity / roughness).exponents == {"mu": 1, "rho": -1, "U": -1, "z0": -1}
    assert str(roughness**-1) == "D / z0"


@pytest.mark.parametrize(
    ("keys", "group"), [(["U", "D", "z0"], "z0 / D"), (["tau", "rho", "U"], r"U rho\^\(1/2\)")]
)
def test_the_lectures_dependent_keys_are_refused(keys, group):
    with pytest.raises(InputError, match=f"dependent, since {group}"):
        pi_groups(PIPE, keys)


@pytest.mark.parametrize("keys", [(), ["mu"], ["tau", "mu", "D"]])
def test_groups_do_not_change_with_the_units(keys):
    rng = np.random.default_rng(0)
    values = dict(zip(PIPE, rng.uniform(1, 2, 6), strict=True))
    kg, m, s = 1000, 3.28, 1 / 60
    factors = [kg / m**3, kg / m / s, m / s, kg / m / s**2, m, m]
    rescaled = {name: values[name] * x for name, x in zip(PIPE, factors, strict=True)}
    groups = pi_groups(PIPE, keys)
    assert len(set(groups)) == 3
    assert_allclose(
        [g.evaluate(**rescaled) for g in groups], [g.evaluate(**values) for g in groups]
    )


def test_exact_fractions_units_and_a_deficient_rank():
    (kolmogorov,) = pi_groups({"eta": "m", "nu": "m^2/s", "epsilon": "W/kg"})
    assert kolmogorov.exponents == {"eta": 1, "nu": Fraction(-3, 4), "epsilon": Fraction(1, 4)}
    # Three dimensions appear, but only two are independent.
    layer = pi_groups({"flux": "K m s-1", "z": "m", "surface": "K m s-1", "zi": "m"})
    assert list(map(str, layer)) == ["flux / surface", "z / zi"]
    assert pi_groups({"a": "L", "b": "T"}) == []


@pytest.mark.parametrize("text", ["km", "W/m K", "m s--1"])
def test_unreadable_dimensions(text):
    with pytest.raises(InputError, match="x has the dimension"):
        pi_groups({"x": text})


def test_laminar_pipe_flow_gives_poiseuilles_law():
    speed = xr.DataArray([0.01, 0.02, np.nan, 0.04], dims="run", attrs={"units": "m s-1"})
    bore = xr.DataArray([0.01, 0.03], dims="pipe")
    stress = (8 * 1e-3 * speed / bore).assign_attrs(units="Pa")
    data = xr.Dataset({"U": speed, "D": bore, "tau": stress}).chunk()
    viscous, drag, _ = pi_groups(PIPE, keys=["rho", "D", "U"])
    with forbid_compute():
        reynolds, friction = (g.evaluate(data, rho=1000, mu=1e-3) for g in (viscous**-1, drag))
    assert friction.attrs == {"long_name": "tau / (rho U^2)", "units": "1"}
    fit = fit_groups(reynolds, friction)
    assert_allclose([fit.a, fit.b, fit.r_squared, fit.count, fit(100)], [8, -1, 1, 6, 0.08])
    with pytest.raises(InputError, match="needs rho"):
        drag.evaluate(data)
    with pytest.raises(InputError, match="U is labelled 'm'"):
        drag.evaluate(data.assign(U=speed.assign_attrs(units="m")), rho=1000)


def test_linear_and_logarithmic_fits():
    x = np.linspace(0.05, 1, 20)
    noisy = 1 - 1.2 * x + 0.01 * np.random.default_rng(0).standard_normal(20)
    line, (best, spread) = fit_groups(x, noisy, "linear"), np.polyfit(x, noisy, 1, cov=True)
    assert_allclose([line.b, line.a, line.b_error, line.a_error], [*best, *np.diag(spread) ** 0.5])
    assert_allclose(fit_groups(x, 5 + 2.5 * np.log(x), "log")(np.e), 7.5)
    with pytest.raises(InputError, match="not positive"):
        fit_groups(x, noisy)
    with pytest.raises(InputError, match="three points"):
        fit_groups([1, 2], [1, 2])
