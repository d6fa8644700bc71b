"""Both solvers against exact and published flows, with no turbulence model."""

from functools import cache

import numpy as np
import pytest

from tests.models.flow2d import cases
from turbxr.models import richardson
from turbxr.models.flow2d import newton
from turbxr.models.flow2d.block_grid import Domain
from turbxr.models.flow2d.k_l import CONSTANTS, KLProblem

SCHEMES = ("richtmyer", "maccormack")
cavity = cache(cases.cavity)


@pytest.mark.parametrize(
    ("solver", "reynolds", "cells"),
    [
        ("vorticity", 100, 24),
        ("vorticity", 400, 36),
        ("richtmyer", 100, 20),
        ("maccormack", 400, 36),
    ],
)
def test_the_driven_cavity_matches_the_published_tables(solver, reynolds, cells, field_data):
    assert cases.cavity_error(cavity(solver, reynolds, cells), reynolds, field_data) < 0.02


def test_the_two_solvers_find_the_same_cavity_flow():
    points = np.meshgrid(*2 * [np.linspace(0.2, 0.8, 7)])
    for one, other in zip(cavity("vorticity", 100, 24), cavity("richtmyer", 100, 20), strict=True):
        assert np.abs(one(*points)).max() > 0.15
        np.testing.assert_allclose(one(*points), other(*points), atol=0.02)


@pytest.mark.parametrize("solver", ["vorticity", *SCHEMES])
def test_a_flat_plate_has_the_stress_and_profile_of_blasius(solver):
    assert max(cases.blasius_errors(solver, 30, 32)) < 0.05


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_curved_mesh_keeps_uniform_flow_and_still_air(scheme):
    assert cases.uniform_flow_error(scheme) < 1e-13
    assert cases.resting_speed(scheme) < 1e-13


def test_a_hydrostatic_departure_stirs_the_air_only_at_second_order():
    coarse, fine = (cases.resting_speed("maccormack", n, extra_stratification=1) for n in (16, 32))
    assert np.log2(coarse / fine) > 1.8


def test_the_vorticity_equation_converges_at_second_order():
    values = [cavity("vorticity", 100, n)[1](0.25, 0.5) for n in (12, 24, 48)]
    assert richardson(values, [4, 2, 1]).observed_order[-1] > 1.8


def test_inviscid_flow_keeps_its_head_and_mass_better_on_a_finer_grid():
    (coarse, rough), (fine, smooth) = (cases.head_error("maccormack", n) for n in (24, 48))
    assert np.log2(coarse / fine) > 1.4
    assert cases.mass_error(smooth) < min(0.005, cases.mass_error(rough) / 2.8)


def test_the_coloured_jacobian_gives_the_derivative_in_any_direction():
    domain = Domain(1, 0.75, 3, 5, 3)
    grid = domain.grid(0.25)
    problem = KLProblem(grid, CONSTANTS["equilibrium"], 0.06, 0.003, domain.wall_distance(grid))
    noise = np.random.default_rng(0).standard_normal((2, *problem.unknown.shape)) * problem.unknown
    state = domain.first_guess(problem) + 0.01 * noise[0]
    numbers = newton.dissection_order(problem.unknown, 3)
    matrix = newton.jacobian(lambda dq: problem.imbalance(state[:, None] + dq), numbers, (3, 2, 2))
    order = numbers[problem.unknown]
    direction = np.empty(order.size)
    direction[order] = noise[1][problem.unknown]
    ahead, behind = (problem.imbalance(state + step * noise[1]) for step in (1e-9, -1e-9))
    error = (matrix @ direction)[order] - (ahead - behind)[problem.unknown] / 2e-9
    assert np.abs(error / abs(matrix).sum(axis=1)[order]).max() < 1e-4
