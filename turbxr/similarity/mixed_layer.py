"""Scaling of the convective mixed layer."""

from typing import Any

import numpy as np
import xarray as xr

from turbxr.kernels import Floats
from turbxr.kernels.constants import COLDEST_AIR, GRAVITY
from turbxr.similarity.elementwise import Values, evaluate
from turbxr.similarity.statistics import described, needed


def _velocity(flux: Floats, temp: Floats, depth: Floats) -> Floats:
    convective = (flux > 0) & (depth > 0) & (temp > COLDEST_AIR)
    return np.where(convective, np.cbrt(GRAVITY / temp * flux * depth), np.nan)


def mixed_layer_scales(stats: xr.Dataset, depth: float | xr.DataArray) -> xr.Dataset:
    """Return Deardorff's scales; NaN where the heat flux is not upward.

    Parameters
    ----------
    stats : xarray.Dataset
        Statistics near the surface, with ``cov_w_temp`` (K m s-1) and ``temp`` (K).
    depth : float or DataArray
        The mixed layer's depth zi in m.

    Returns
    -------
    xarray.Dataset
        ``convective_velocity`` w* = (g / T cov_w_temp zi)^⅓, ``convective_temp`` = cov_w_temp / w*
        and ``convective_time`` = zi / w*.
    """
    flux, temp = needed(stats, "cov_w_temp", "temp")
    velocity = evaluate("convective_velocity", _velocity, flux, temp, depth)
    scales = {"velocity": velocity, "temp": flux / velocity, "time": depth / velocity}
    found = {f"convective_{name}": x for name, x in scales.items()}
    return described(stats, found, "mixed_layer_scales", depth=depth)


def mixed_layer_flux(height: Values, *, depth: Values, surface_flux: Values) -> Any:
    """Return the kinematic heat flux F0 (1 - 1.2 z / zi) in K m s-1; NaN outside the layer.

    Parameters
    ----------
    height, depth : float, array or DataArray
        z and the mixed layer's depth zi, in m.
    surface_flux : float, array or DataArray
        F0 in K m s-1. The profile holds only in convection, so it is NaN if F0 is negative.
    """

    def flux(z: Floats, zi: Floats, surface: Floats) -> Floats:
        inside = (z >= 0) & (z <= zi) & (surface >= 0)
        return np.where(inside, surface * (1 - 1.2 * z / zi), np.nan)

    return evaluate("cov_w_temp", flux, height, depth, surface_flux)
