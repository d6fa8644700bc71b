"""Surface-layer scales from block statistics."""

import numpy as np

from turbxr.kernels import Floats
from turbxr.kernels import constants as c


def friction_velocity(cov_u_w: Floats, cov_v_w: Floats) -> Floats:
    """Return u* in m s-1."""
    return np.sqrt(np.hypot(cov_u_w, cov_v_w))


def standard_pressure(altitude: Floats) -> Floats:
    """Return the pressure in Pa that stands in for a barometer."""
    return c.SEA_LEVEL_PRESSURE * np.exp(-altitude / c.PRESSURE_SCALE_HEIGHT)


def obukhov_length(ustar: Floats, cov_w_temp: Floats, temp: Floats, pressure: Floats) -> Floats:
    """Return L in m; infinite where there is stress but no heat flux."""
    potential_temp = temp * (c.REFERENCE_PRESSURE / pressure) ** c.POISSON_EXPONENT
    with np.errstate(invalid="ignore", divide="ignore"):
        return -potential_temp * ustar**3 / (c.VON_KARMAN * c.GRAVITY * cov_w_temp)


def heat_flux(cov_w_temp: Floats, temp: Floats, pressure: Floats) -> Floats:
    """Return a kinematic heat flux in W m-2."""
    return pressure / (c.DRY_AIR_GAS_CONSTANT * temp) * c.DRY_AIR_HEAT_CAPACITY * cov_w_temp
