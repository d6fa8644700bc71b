"""Neutral flow over a rectangular block: check, solve, describe."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from itertools import count as counter
from typing import Literal

import numpy as np
import xarray as xr

from turbxr.errors import InputError, require_choice
from turbxr.models.arguments import count, finite, positive, require_keys
from turbxr.models.flow2d import newton, wake
from turbxr.models.flow2d.arrays import Array, X, Z, midway
from turbxr.models.flow2d.block_grid import COARSEST, Domain, refine
from turbxr.models.flow2d.fields import to_dataset
from turbxr.models.flow2d.k_l import CONSTANTS, KAPPA, Constants, KLProblem
from turbxr.models.forcing import Progress

log = logging.getLogger("turbxr")

_FINEST = 3.0


def _constants(given: str | Mapping[str, float]) -> Constants:
    if not isinstance(given, Mapping):
        require_choice("constants", given, CONSTANTS)
        return CONSTANTS[given]
    require_keys("constants", given, [field.name for field in fields(Constants)])
    if absent := [
        f.name for f in fields(Constants) if f.default is MISSING and f.name not in given
    ]:
        raise InputError(f"constants lacks {', '.join(absent)}; give c_mu, c_d, c_s and c_b")
    checks = {"c_mu": positive, "c_d": positive}
    return Constants(**{k: checks.get(k, finite)(f"constants.{k}", v) for k, v in given.items()})


def _domain(
    height: float,
    width: float | None,
    top: float | None,
    upstream: float | None,
    downstream: float | None,
) -> tuple[float, Domain]:
    """Return the unit of length in m, and the domain in that unit."""
    if finite("height", height) < 0 or (height == 0 and top is None):
        raise InputError(f"height={height!r} must be positive; for flat ground give 0 and a top")
    unit = height or positive("top", top) / 6

    def scaled(argument: str, value: float | None, default: float, least: float) -> float:
        length = default if value is None else positive(argument, value) / unit
        if length < least:
            raise InputError(f"{argument}={value!r} is too small; give at least {least * unit:g} m")
        return length

    return unit, Domain(
        height=height / unit,
        width=scaled("width", width, 0.75, 0.001) if height else 0.0,
        upstream=scaled("upstream", upstream, 10, 2),
        downstream=scaled("downstream", downstream, 20, 2),
        top=scaled("top", top, 6, 2),
    )


def _solve(
    domain: Domain,
    problem_at: Callable[[float], KLProblem],
    resolution: float,
    tolerance: float,
    max_iterations: int,
    progress: Progress | None,
) -> tuple[KLProblem, newton.Solution]:
    """Solve on ever finer grids, each starting from the one before."""
    done = counter(1)

    def advance() -> None:
        if progress:
            progress(next(done), None)

    halvings = int(np.log2(resolution / COARSEST) + 1e-9)
    solved: list[tuple[KLProblem, newton.Solution]] = []
    for remaining in range(halvings, -1, -1):
        problem = problem_at(resolution / 2**remaining)
        state, step = domain.first_guess(problem), 0.05
        if solved:
            coarse, last = solved[-1]
            state, step = refine(last.state, coarse.grid, problem.grid, state), 1.0
        solution = newton.solve(
            problem,
            state,
            step=step,
            tolerance=1e-2 if remaining else tolerance,
            max_iterations=max_iterations,
            advance=advance,
        )
        solved.append((problem, solution))
    residuals = np.concatenate([solution.residuals for _, solution in solved])
    return problem, newton.Solution(solution.state, residuals, solution.converged)


def _fields(problem: KLProblem, state: Array, length: float, speed: float) -> dict[str, Array]:
    """Return the values at the cell centres, in SI units."""
    t = problem.turbulence(state)
    motion, stress = t.motion, midway(t.shear, X)
    surface_level = (~problem.grid.fluid).sum(axis=1)
    isotropic = 2 / 3 * t.tke
    # An eddy viscosity can ask for a negative variance where the flow stagnates.
    stretching = np.clip(2 * t.viscosity * motion.du_dx, -isotropic, isotropic)
    return {
        "u": speed * midway(motion.u, X),
        "w": speed * midway(motion.w, Z),
        "stream_function": speed * length * midway(midway(state[0], X), Z),
        "vorticity": speed / length * midway(midway(motion.dw_dx - motion.du_dz, X), Z),
        "tke": speed**2 * t.tke,
        "var_u": speed**2 * (isotropic - stretching),
        "var_v": speed**2 * isotropic,
        "var_w": speed**2 * (isotropic + stretching),
        "cov_u_w": -(speed**2) * midway(stress, Z),
        "dissipation": speed**3 / length * t.dissipation,
        "eddy_viscosity": speed * length * t.viscosity,
        "mixing_length": length * t.length,
        "surface_stress": speed**2 * stress[np.arange(len(stress)), surface_level],
    }


def _wake(problem: KLProblem, state: Array, width: float, unit: float) -> dict[str, Array | float]:
    """Measure the separated flow; lengths come out in m."""
    grid, t = problem.grid, problem.turbulence(state)
    nodes, x, z = grid.x.nodes.ravel(), grid.x.centres.ravel(), grid.z.centres.ravel()
    u, inflow = midway(t.motion.u, X), t.motion.u[0]
    before, after = nodes < 0, nodes > width
    reattachment = wake.reversed_length(nodes[after] - width, t.shear[after, 0])
    separation = wake.reversed_length(-nodes[before][::-1], t.shear[before, 0][::-1])
    if np.isnan(reattachment):
        log.warning("The flow is still reversed at the outlet; give a longer downstream.")
    if np.isnan(separation):
        log.warning("The flow is reversed at the inlet; give a longer upstream.")
    behind = x > width
    far = x > width + reattachment
    bubble = behind & ~far
    at_roof_height = problem.ustar / KAPPA * np.log1p(1 / problem.roughness)
    deficit = np.where(behind, (inflow - u).max(axis=1) / at_roof_height, np.nan)
    layer = wake.mixing_layer(x, z, np.where(bubble[:, None], u, np.nan))
    layer["mixing_layer_height"] *= unit
    return {
        "reattachment_length": unit * reattachment,
        "upstream_separation_length": unit * separation,
        "bubble_height": unit * wake.bubble_height(grid.z.nodes.ravel(), state[0, nodes > 0]),
        "wake_height": unit * wake.wake_height(z, u[bubble], inflow),
        "velocity_deficit": deficit,
        "deficit_decay_exponent": wake.decay_exponent(x[far] - width, deficit[far]),
        **layer,
    }


def block(
    *,
    height: float = 2.6,
    width: float | None = None,
    roughness_length: float = 0.007,
    ustar: float = 0.3663,
    constants: Literal["equilibrium", "I", "II", "III", "IV"] | Mapping[str, float] = "equilibrium",
    top: float | None = None,
    upstream: float | None = None,
    downstream: float | None = None,
    resolution: float = 1.0,
    u_bearing: float | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 100,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Solve steady, neutral flow across a long rectangular block on rough ground.

    Parameters
    ----------
    height, width : float
        Of the block, in m; its front face is at x = 0. The width is 0.75 heights by default.
        ``height=0`` with a ``top`` gives flat ground.
    roughness_length : float
        Of the ground and the block, in m.
    ustar : float
        Friction velocity of the logarithmic inflow, in m s-1.
    constants : {"equilibrium", "I", "II", "III", "IV"} or mapping
        The set that keeps the inflow unchanged over flat ground, one of the report's cases, or
        ``c_mu``, ``c_d``, ``c_s``, ``c_b`` and optionally ``c_w``.
    top, upstream, downstream : float, optional
        Height of the domain and its length before and behind the block, in m. By default 6, 10
        and 20 block heights.
    resolution : float
        Factor on the number of cells in each direction, from 0.25 to 3.
    u_bearing : float, optional
        Compass bearing toward which x points, in degrees.
    tolerance : float
        The run has converged when a Newton step changes ln k, ln l and the stream function (over
        height times top wind) by less than this.
    max_iterations : int
        On each of the successively finer grids.
    progress : callable, optional
        Called with the iterations done, and None for their total.

    Returns
    -------
    xarray.Dataset
        On ``level`` and ``x``, with the coordinate ``z`` and NaN inside the block: ``u``, ``w``,
        ``stream_function``, ``vorticity``, ``tke``, ``cov_u_w`` and more. Measures of the wake,
        such as ``reattachment_length`` in m behind the rear face. ``residual`` on ``iteration``,
        and ``converged``, which is 0 if the run did not settle.

    Raises
    ------
    ConvergenceError
        If the iteration diverges.

    Notes
    -----
    Stream function and vorticity with the k-l model of Shieh, Frost and Bitte, *Neutrally Stable
    Atmospheric Flow over a Two-Dimensional Rectangular Block* (NASA CR-2926), in second-order
    finite volumes, solved by Newton's method with sparse LU factors.
    """
    settings = {name: value for name, value in locals().items() if name != "progress"}
    unit, domain = _domain(height, width, top, upstream, downstream)
    closure = _constants(constants)
    roughness = positive("roughness_length", roughness_length) / unit
    if roughness > 0.5:
        raise InputError(f"roughness_length={roughness_length:g} must be below {unit / 2:g} m")
    if not COARSEST <= finite("resolution", resolution) <= _FINEST:
        raise InputError(f"resolution={resolution!r} must be from {COARSEST:g} to {_FINEST:g}")
    if u_bearing is not None:
        finite("u_bearing", u_bearing)
    speed = positive("ustar", ustar) / KAPPA * float(np.log1p(domain.top / roughness))
    limits = positive("tolerance", tolerance), count("max_iterations", max_iterations, 1)

    def problem_at(level: float) -> KLProblem:
        grid = domain.grid(level)
        distance = domain.wall_distance(grid)
        return KLProblem(grid, closure, ustar / speed, roughness, distance)

    problem, solution = _solve(domain, problem_at, resolution, *limits, progress)
    values: dict[str, Array | float] = dict(_fields(problem, solution.state, unit, speed))
    if height:
        measures = _wake(problem, solution.state, domain.width, unit)
        # The length of a bubble that is still changing would pass for a result.
        values |= {k: v if solution.converged else v * np.nan for k, v in measures.items()}
    unsettled = (
        f"the residual is {solution.residuals[-1]:.1e} after max_iterations={max_iterations}; "
        f"allow more, or these constants have no steady flow"
    )
    x, z = np.broadcast_arrays(problem.grid.x.centres, problem.grid.z.centres)
    return to_dataset(
        "block",
        settings | {"width": width or unit * domain.width},
        x=unit * x[:, 0],
        z=unit * z,
        surface=unit * domain.surface(x[:, 0]),
        values=values,
        iterations=np.arange(1, solution.residuals.size + 1),
        residuals=solution.residuals,
        unsettled=None if solution.converged else unsettled,
    )
