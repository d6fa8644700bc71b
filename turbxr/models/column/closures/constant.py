"""A constant eddy viscosity."""

from dataclasses import dataclass

import numpy as np

from turbxr.models.column.closures.base import Cells, Closure, Mixing


@dataclass(frozen=True, kw_only=True)
class Constant(Closure):
    """One eddy viscosity at all heights: the closure ``"constant"``.

    Parameters
    ----------
    viscosity : float
        In m2 s-1.
    prandtl : float
        Eddy viscosity over the eddy diffusivity of heat and scalars.
    """

    name = "constant"

    viscosity: float = 5.0

    def mixing(self, cells: Cells) -> Mixing:
        """Return the viscosity, and the dissipation that balances production."""
        viscosity = np.full_like(cells.shear2, self.viscosity)
        production = viscosity * (cells.shear2 - cells.stratification)
        return Mixing(viscosity, np.maximum(production, 0), np.full_like(viscosity, np.nan))
