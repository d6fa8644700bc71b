"""The Richtmyer and MacCormack forms of the Lax-Wendroff scheme, marched to a steady state."""

from collections.abc import Callable

import numpy as np

from turbxr.errors import ConvergenceError
from turbxr.models.flow2d.arrays import Array, X, Z, difference, extend, midway, part
from turbxr.models.flow2d.fluxes import VELOCITY, Equations, Friction, P, U
from turbxr.models.flow2d.newton import Solution

#: Steps between updates of the viscosity and the time step, and between residuals.
STRIDE = 20
#: Share of the neighbours' mean in Richtmyer's half step. Long waves grow below cfl^2 / 2.
_SMOOTHING = 0.3
#: Strength of the pull of the pressure toward its recent mean.
_HUSH = 0.3
#: A speed this many times the artificial speed of sound is no flow.
_RUNAWAY = 50.0

Scheme = Callable[[Equations, Array, Array, Array], Array]


def _central_outflow(equations: Equations, state: Array) -> Array:
    outflows = []
    for axis in (X, Z):
        low, high = (equations.on_boundary(state, axis, end) for end in (0, -1))
        faces = extend(midway(state, axis), axis, low, high)
        outflows.append(difference(equations.advective(faces, axis), axis))
    return outflows[0] + outflows[1]


def richtmyer(equations: Equations, state: Array, friction: Array, step: Array) -> Array:
    """Return the rate of change from central fluxes at the half step."""
    volume = equations.mesh.volume
    rate = friction + equations.sources(state) - _central_outflow(equations, state) / volume
    half = state + 0.5 * step * rate
    for axis in (X, Z):
        bend = difference(difference(state, axis), axis)
        part(half, axis, 1, -1)[...] += _SMOOTHING / 4 * bend
    result: Array = friction + equations.sources(half) - _central_outflow(equations, half) / volume
    return result


def maccormack(equations: Equations, state: Array, friction: Array, step: Array) -> Array:
    """Return the mean rate from backward differences, and forward ones of their prediction."""
    volume = equations.mesh.volume
    fluxes = {}
    for axis in (X, Z):
        mirrored = 2 * equations.on_boundary(state, axis, 0) - part(state, axis, None, 1)
        fluxes[axis] = equations.advective(np.concatenate([mirrored, state], axis), axis)
    outflow = difference(fluxes[X], X) + difference(fluxes[Z], Z)
    predicted = state + step * (friction + equations.sources(state) - outflow / volume)
    half = 0.5 * (state + predicted)
    for axis, flux in fluxes.items():
        inner = equations.advective(part(predicted, axis, 1, None), axis, slice(1, -1))
        part(flux, axis, 1, -1)[...] += inner
        # The mean of two one-sided fluxes would leak through a wall.
        for end, faces in ((0, (None, 1)), (-1, (-1, None))):
            on_boundary = equations.on_boundary(half, axis, end)
            part(flux, axis, *faces)[...] = 2 * equations.advective(
                on_boundary, axis, slice(*faces)
            )
    outflow = 0.5 * (difference(fluxes[X], X) + difference(fluxes[Z], Z))
    result: Array = friction + equations.sources(half) - outflow / volume
    return result


SCHEMES: dict[str, Scheme] = {"maccormack": maccormack, "richtmyer": richtmyer}


def _require_bounded(equations: Equations, state: Array, steps: int, cfl: float) -> None:
    speed = np.nan_to_num(np.abs(state[VELOCITY]).max(axis=0), nan=np.inf)
    if speed.max() > _RUNAWAY * equations.beta or not np.isfinite(state).all():
        raise ConvergenceError(
            f"the flow diverged within {steps} steps: speeds grew without bound, so the "
            f"pseudo-time step is unstable on this grid; lower cfl={cfl:g}, smooth the terrain, "
            f"or add cells"
        )


def march(
    equations: Equations,
    state: Array,
    viscosity: Callable[[Array], Array],
    *,
    scheme: str,
    cfl: float,
    tolerance: float,
    max_iterations: int,
    progress: Callable[[int, int | None], None] | None = None,
) -> Solution:
    """Take local pseudo-time steps until the flow stops changing.

    The residual is the root mean square rate of change of p / beta, u and w, as a share of the
    driving speed, over the time that this speed takes to cross the domain. If it starts below 1,
    as over a very low hill, it is divided by its first value.
    """
    mesh, beta = equations.mesh, equations.beta
    crossing = np.ptp(mesh.x_nodes) / equations.speed
    inverse_volume = 1 / mesh.volume
    residuals: list[float] = []
    diffusivity, disturbance = viscosity(state), 0.0
    # Artificial sound rings between the ground and the top. Pulling the pressure toward its
    # recent mean, over about the steps that sound takes to cross, stills it and no steady state.
    memory = 1 / state.shape[Z]
    recent = state[P].copy()
    for done in range(0, max_iterations, STRIDE):
        steps = min(STRIDE, max_iterations - done)
        friction = Friction(equations, state, diffusivity, cfl)
        with np.errstate(all="ignore"):
            for _ in range(steps):
                inflow = friction.dissipation(state)
                inflow[U:] += friction.viscous(state)
                rate = SCHEMES[scheme](equations, state, inflow * inverse_volume, friction.step)
                state = state + friction.step * rate
                ringing = memory * (state[P] - recent)
                recent += ringing
                state[P] -= _HUSH * ringing
        _require_bounded(equations, state, done + steps, cfl)
        squares = (rate[P] / beta) ** 2 + (rate[VELOCITY] ** 2).sum(axis=0)
        residual = float(np.sqrt(squares.mean()) * crossing / equations.speed)
        disturbance = disturbance or float(np.clip(residual, 1e-6, 1))
        residuals.append(residual / disturbance)
        if progress:
            progress(done + steps, max_iterations)
        if residuals[-1] < tolerance:
            break
        # A mixing length's viscosity overshoots if it follows the shear at once.
        diffusivity = 0.5 * (diffusivity + viscosity(state))
    return Solution(state, np.array(residuals), residuals[-1] < tolerance)
