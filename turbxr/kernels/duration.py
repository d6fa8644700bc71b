"""The share of a variance that a finite sampling duration captures."""

import numpy as np

from turbxr.kernels import Floats

#: σu, σv and σw over u* in the neutral surface layer, as Sadek and others tabulate them.
SIGMA_RATIOS = {"panofsky_dutton": (2.39, 1.92, 1.25), "sirta": (2.31, 2.13, 1.29)}
#: Hanna's ratio of the Lagrangian to the Eulerian time scale is this times U / σ.
_HANNA = 0.7
_LAGRANGIAN_CONSTANT = 2.0


def captured_share(x: Floats, *, transverse: bool) -> Floats:
    """Return Sadek's ratio for a duration of ``x`` integral times; one for an endless duration."""
    with np.errstate(invalid="ignore", divide="ignore"):
        if transverse:
            return np.where(x < 1e-4, x / 4 - x * x / 24, 1 + 2 * np.expm1(-x / 2) / x)
        return np.where(x < 1e-3, x / 3 - x * x / 12, 1 - 2 / x * (1 + np.expm1(-x) / x))


def eulerian_time(variance: Floats, dissipation: Floats, speed: Floats) -> Floats:
    """Return the integral time in s that a variance, dissipation and mean wind imply."""
    lagrangian = 2 * variance / (_LAGRANGIAN_CONSTANT * dissipation)
    return np.asarray(lagrangian * np.sqrt(variance) / (_HANNA * speed))
