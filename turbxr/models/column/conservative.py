"""Finite volumes in flux form.

Each node's control volume gains what its two faces let in, so the column's budgets close to
rounding. Turbulence lives in the cells between the nodes, where the gradients are; a state holds
the value of a cell at the node above it, and a copy of the first at the surface.
"""

from dataclasses import dataclass, replace

import numpy as np

from turbxr.kernels import Floats
from turbxr.models.column import similarity
from turbxr.models.column.case import LEAST_SHEAR2, Case, Scheme, flux_name
from turbxr.models.column.closures.base import FLOORS, Cells, Mixing
from turbxr.models.column.grid import Field

#: Keeps the nodes coupled where turbulence has died, in m2 s-1. It is added in quadrature.
_LEAST_VISCOSITY = 1e-6


def _with_first(first: Field, x: Field) -> Field:
    return np.concatenate([first, x[..., 1:]], axis=-1)


def _net_inflow(flux: Field) -> Field:
    """Return what a row of volumes gains from the upward fluxes between them."""
    gain = np.zeros((*flux.shape[:-1], flux.shape[-1] + 1), flux.dtype)
    gain[..., 1:] = flux
    gain[..., :-1] -= flux
    return gain


@dataclass(frozen=True)
class _Flow:
    """Everything in the cells, and the sources of the means."""

    cells: Cells
    mixing: Mixing
    fluxes: dict[str, Field]
    sources: dict[str, Field | float]


class Conservative(Scheme):
    """The scheme ``"conservative"``."""

    reach = (2, 1)

    def __init__(self, case: Case) -> None:
        super().__init__(case, case.closure.transported)
        self._flux_driven = {name for name, tracer in case.tracers.items() if tracer.is_flux}
        for mass, name in zip(self.mass, self.names, strict=True):
            mass[0] = name in self._flux_driven
            mass[1] = name != "dissipation"
        self._wall_length = case.closure.prandtl_length(case.grid.distance[:1])

    def place(self, name: str, turbulence: Floats) -> Floats:
        """Average a turbulence variable from the nodes into the cells."""
        cells = np.sqrt(turbulence[:-1] * turbulence[1:])
        return np.append(cells[0], cells)

    def _ustar_from_tke(self, cells: Cells) -> Field:
        return np.sqrt(cells.turbulence["tke"][..., :1] / self.case.closure.tke_per_stress())

    def _wall_law(self, cells: Cells, mixing: Mixing) -> tuple[Field, Field, Field | float]:
        """Return the first cell's viscosity, diffusivity, and turbulent share of its shear."""
        shear2, stratification = cells.shear2[..., :1], cells.stratification[..., :1]
        if self.case.wall == "rough":
            viscosity = self._wall_length**2 * similarity.mixing_rate(shear2, stratification)
            diffusivity = viscosity * similarity.heat_enhancement(shear2, stratification)
            # A cell thinner than z0 needs no wall law, and imposing one would cost second order.
            resolved = np.exp(-self.case.grid.spacing[0] / self.case.grid.offset)
            own = mixing.eddy_viscosity[..., :1]
            own_diffusivity = own * np.atleast_1d(mixing.heat_enhancement)[..., :1]
            viscosity = viscosity + resolved * (own - viscosity)
            return viscosity, diffusivity + resolved * (own_diffusivity - diffusivity), 1.0
        height, shear = float(self.case.grid.spacing[0]), np.sqrt(shear2)
        if self.case.wall == "tke":
            ustar = self._ustar_from_tke(cells)
        else:
            ustar = similarity.smooth_wall_ustar(shear * height, height)
        viscosity = ustar * height / similarity.smooth_wall_speed(ustar, height)
        # Turbulence feels the log law's shear in mid-cell, not the jump across the sublayer.
        return viscosity, viscosity, np.sqrt(viscosity / shear) / self._wall_length

    def _flow(self, state: dict[str, Field], time: Floats) -> _Flow:
        case, grid = self.case, self.case.grid
        slopes = {n: (state[n][..., 1:] - state[n][..., :-1]) / grid.spacing for n in self.means}
        shear2 = np.asarray(sum(slopes[name] * slopes[name] for name in case.wind)) + LEAST_SHEAR2
        stratification = case.buoyancy * slopes["temp"] if "temp" in slopes else 0 * shear2
        turbulence = {name: state[name][..., 1:] for name in self.turbulence}
        cells = Cells(grid.distance, shear2, stratification, turbulence)
        mixing = case.closure.mixing(cells)
        viscosity = mixing.eddy_viscosity
        diffusivity = viscosity * mixing.heat_enhancement
        felt = stratification * mixing.heat_enhancement
        if case.wall != "none":
            first, first_diffusivity, share = self._wall_law(cells, mixing)
            viscosity = _with_first(first, viscosity)
            diffusivity = _with_first(first_diffusivity, diffusivity)
            enhancement = (first_diffusivity + _LEAST_VISCOSITY**2) / (first + _LEAST_VISCOSITY**2)
            # The first cell's production is the wall's fluxes times the gradients it feels.
            shear2 = _with_first(shear2[..., :1] * share**2, shear2)
            felt = _with_first(stratification[..., :1] * enhancement * share, felt)
            mixing = replace(mixing, eddy_viscosity=_with_first(first / share, viscosity))
        viscosity = np.sqrt(viscosity * viscosity + _LEAST_VISCOSITY**2)
        if case.tracers:
            diffusivity = np.sqrt(diffusivity * diffusivity + _LEAST_VISCOSITY**2)
            diffusivity = diffusivity / case.closure.prandtl
        fluxes = {n: -(viscosity if n in case.wind else diffusivity) * slopes[n] for n in slopes}
        cells = Cells(grid.distance, shear2, felt, turbulence)
        return _Flow(cells, mixing, fluxes, case.sources(state, time))

    def _wall_tke(self, flow: _Flow) -> Field:
        """Return k at the surface, in proportion to the stress there."""
        half_cell = self.case.grid.volumes[0]
        stresses = [
            flow.fluxes[name][..., :1] - half_cell * np.atleast_1d(flow.sources[name])[..., :1]
            for name in self.case.wind
        ]
        stress = np.sqrt(sum(x * x for x in stresses) + FLOORS["tke"] ** 2)
        return np.asarray(stress * self.case.closure.tke_per_stress())

    def _turbulence_terms(self, flow: _Flow) -> dict[str, tuple[Field, Field, Field]]:
        """Return the transport, gain and loss of each turbulence variable."""
        spacing, viscosity = self.case.grid.spacing, flow.mixing.eddy_viscosity
        conductance = (viscosity[..., 1:] + viscosity[..., :-1]) / (spacing[1:] + spacing[:-1])
        found = {}
        for name, terms in self.case.closure.transport(flow.cells, flow.mixing).items():
            x = flow.cells.turbulence[name]
            inflow = _net_inflow(conductance * (x[..., :-1] - x[..., 1:]))
            if name == "tke" and self.case.wall != "tke":
                excess = self._wall_tke(flow) - x[..., :1]
                inflow[..., :1] += 2 * viscosity[..., :1] / spacing[0] * excess
            loss = terms.loss * (1 - FLOORS[name] / x)
            found[name] = inflow / (terms.sigma * spacing), terms.gain, loss
        return found

    def tendency(self, state: Field, time: Floats) -> Field:
        """Return the right-hand side of every equation."""
        named, result = self.split(state), np.empty_like(state)
        rows, flow, volumes = self.split(result), self._flow(named, time), self.case.grid.volumes
        for name, source in flow.sources.items():
            rows[name][...] = _net_inflow(flow.fluxes[name]) / volumes + source
            if name in self._flux_driven:
                rows[name][..., :1] += self.surface_value(name, time) / volumes[0]
            else:
                rows[name][..., :1] = self.surface_value(name, time) - named[name][..., :1]
        for name, (transport, gain, loss) in self._turbulence_terms(flow).items():
            rows[name][..., 1:] = transport + gain - loss
            rows[name][..., 0] = named[name][..., 1] - named[name][..., 0]
        if "dissipation" in rows:
            at_wall = self._ustar_from_tke(flow.cells) ** 3 / self._wall_length
            rows["dissipation"][..., 1:2] = at_wall - named["dissipation"][..., 1:2]
        return result

    def _near_wall(self, x: Floats, power: int) -> Floats:
        """Interpolate to the nodes something that goes as a power of the wall distance."""
        grid = self.case.grid
        if self.case.wall == "none":
            return grid.to_nodes(x)
        distance = np.append(grid.nodes[:-1] + grid.offset, grid.distance[-1])
        scale = np.where(distance > 0, distance, np.nan) ** power
        return np.asarray(grid.to_nodes(x / grid.distance**power) * scale)

    def profiles(self, state: Floats, rate: Floats, time: Floats) -> dict[str, Floats]:
        """Return fluxes, turbulence and the TKE budget on the nodes."""
        grid, named, rates = self.case.grid, self.split(state), self.split(rate)
        flow = self._flow(named, time)
        cells, mixing = flow.cells, flow.mixing
        found = {}
        for name, source in flow.sources.items():
            flux = found[flux_name(name)] = grid.to_nodes(flow.fluxes[name])
            # The surface supplies what the lowest half cell passes on and what it keeps.
            flux[..., :1] += grid.volumes[0] * (rates[name] - source)[..., :1]
            flux[..., -1] = 0
            if name in self._flux_driven:
                flux[..., :1] = self.surface_value(name, time)
        shear = mixing.eddy_viscosity * cells.shear2
        buoyancy = -mixing.eddy_viscosity * cells.stratification
        if "tke" in self.turbulence:
            tke, storage = cells.turbulence["tke"], rates["tke"][..., 1:]
            transport, gain, loss = self._turbulence_terms(flow)["tke"]
            dissipation = shear + buoyancy - gain + loss
        else:
            dissipation, transport, storage = np.maximum(shear + buoyancy, 0), 0 * shear, 0 * shear
            tke = self.case.closure.equilibrium(mixing.eddy_viscosity, dissipation)["tke"]
        found["tke"] = grid.to_nodes(tke)
        budget = {
            "shear_production": shear,
            "buoyancy_production": buoyancy,
            "tke_transport": transport,
            "dissipation": dissipation,
            "tke_storage": storage,
        }
        lengths = {"eddy_viscosity": mixing.eddy_viscosity, "mixing_length": mixing.mixing_length}
        found |= {name: self._near_wall(x, -1) for name, x in budget.items()}
        return found | {name: self._near_wall(x, 1) for name, x in lengths.items()}
