"""A column problem after its arguments have been checked: what both schemes solve."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from turbxr.kernels import Floats
from turbxr.kernels.constants import GRAVITY
from turbxr.models.column.closures.base import Closure
from turbxr.models.column.grid import Field, Grid
from turbxr.models.forcing import Forcing

#: Keeps the square root of a vanishing shear differentiable, in s-2.
LEAST_SHEAR2 = 1e-20


@dataclass(frozen=True)
class Tracer:
    """Temperature or a passive scalar."""

    #: Its value at the surface or, if ``is_flux``, its upward flux there.
    surface: Forcing
    is_flux: bool
    #: The rate at which it is removed at every height.
    sink: float


@dataclass(frozen=True)
class Case:
    """The grid, closure and forcing of a run."""

    grid: Grid
    closure: Closure
    wall: str
    pressure_gradient: Forcing
    coriolis: float
    geostrophic_wind: tuple[float, float]
    reference_temp: float
    #: Without ``"temp"`` the column is neutral.
    tracers: Mapping[str, Tracer]

    @property
    def wind(self) -> tuple[str, ...]:
        """The wind components that can differ from zero."""
        return ("u", "v") if self.coriolis else ("u",)

    @property
    def buoyancy(self) -> float:
        """What turns a temperature gradient into N² / Pr."""
        return GRAVITY / self.reference_temp / self.closure.prandtl

    def sources(self, state: Mapping[str, Field], time: Floats) -> dict[str, Field | float]:
        """Return the rate of change of each mean that does not come from turbulence."""
        found: dict[str, Field | float] = {"u": -self.pressure_gradient(time)}
        if self.coriolis:
            found["u"] = found["u"] + self.coriolis * (state["v"] - self.geostrophic_wind[1])
            found["v"] = -self.coriolis * (state["u"] - self.geostrophic_wind[0])
        return found | {name: -tracer.sink for name, tracer in self.tracers.items()}


class Scheme(ABC):
    """The discrete equations of a case: ``mass * d(state)/dt = tendency(state, time)``.

    A state has the shape ``(..., variable, node)``. ``time`` is in seconds since the start, and
    broadcasts against ``(..., node)``. Where the mass is zero, the equation is a constraint.
    """

    #: How many nodes below and above its own an equation reads.
    reach: ClassVar[tuple[int, int]]

    def __init__(self, case: Case, turbulence: tuple[str, ...]) -> None:
        self.case = case
        self.means = (*case.wind, *case.tracers)
        #: The variables that must stay positive.
        self.turbulence = turbulence
        self.names = (*self.means, *turbulence)
        self.mass = np.ones((len(self.names), case.grid.nodes.size))

    def split(self, state: Field) -> dict[str, Field]:
        """Return a state's variables by name."""
        return {name: state[..., index, :] for index, name in enumerate(self.names)}

    def surface_value(self, name: str, time: Floats) -> Floats | float:
        """Return what a variable is held at on the surface."""
        return self.case.tracers[name].surface(time) if name in self.case.tracers else 0.0

    @abstractmethod
    def place(self, name: str, turbulence: Floats) -> Floats:
        """Move a turbulence variable from the nodes to where the scheme keeps it."""

    @abstractmethod
    def tendency(self, state: Field, time: Floats) -> Field:
        """Return the right-hand side of every equation."""

    @abstractmethod
    def profiles(self, state: Floats, rate: Floats, time: Floats) -> dict[str, Floats]:
        """Return fluxes, turbulence and the TKE budget on the nodes, under the schema's names."""


def flux_name(name: str) -> str:
    """Return the schema's name for the vertical flux of a mean."""
    return f"cov_{name}_w" if name in ("u", "v") else f"cov_w_{name}"
