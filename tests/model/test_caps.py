"""Under a cap, `certified` means that the path obeys it; and constants leave the gap alone."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import assert_feasible

import dualot_cvx as dc

X = dc.Grid(32, boundary="box").axes[0]
LEFT, RIGHT = (1.0 * (abs(X - centre) < 0.12) for centre in (0.25, 0.75))
NECK = np.where(abs(X - 0.5) < 0.08, 2.0, np.inf)


def worst_density(solution, limit):
    return (solution.mass / np.prod(solution.problem.grid.spacing) / limit).max()


@pytest.mark.parametrize("solver", ["sweep", "clarabel"])
def test_a_certified_path_obeys_a_cap_that_binds(solver):
    options = {"grid": dc.Grid(32, boundary="box"), "scheme": dc.Upwind(clamp=3, speed=1)}
    free = dc.solve(dc.Problem(LEFT, RIGHT, **options), solver="sweep")
    problem = dc.Problem(LEFT, RIGHT, costs=[dc.Cap(NECK)], **options)
    capped = dc.solve(problem, solver=solver, tol=1e-3)
    assert worst_density(free, NECK) > 1.2 and 0.98 < worst_density(capped, NECK) <= 1
    assert capped.converged and capped.excess == 0 and capped.lower > free.upper
    assert_feasible(capped)


def test_a_path_that_passes_a_cap_is_not_certified():
    with pytest.warns(dc.ConvergenceWarning, match="the upper one is an estimate"):
        early = dc.transport(LEFT, RIGHT, costs=[dc.Cap(NECK)], max_iter=2)
    assert worst_density(early, NECK) == pytest.approx(1 + early.excess) and not early.certified
    assert early.lower <= dc.transport(LEFT, RIGHT, costs=[dc.Cap(NECK)]).upper


@pytest.mark.parametrize("n", [32, pytest.param(256, marks=pytest.mark.slow)])
def test_a_cap_over_a_whole_region_converges(n):
    case = dc.cases.cap()
    solution = dc.transport(**case.arguments(n))
    assert solution.converged and solution.certified and worst_density(solution, 2.0) <= 1
    assert solution.value == pytest.approx(case.cost(), rel=0.3 / n)


@pytest.mark.parametrize("constant", [-50.0, 1000.0])
def test_a_constant_does_not_end_a_solve_early(constant):
    def solved(c, in_potential):
        bowl = dc.Potential(0.1 * (X - 0.4) ** 2 + c * in_potential)
        lagrangian = dc.Convex(lambda v: cp.sum_squares(v) / 2 + c * (not in_potential))
        options = {"costs": [bowl], "lagrangian": lagrangian, "scheme": dc.Upwind(3, 1)}
        return dc.solve(dc.Problem(LEFT, RIGHT, **options), solver="sweep", tol=1e-3)

    plain = solved(0.0, True)
    for in_potential in (True, False):
        shifted = solved(constant, in_potential)
        assert shifted.upper - shifted.lower <= 1e-3 * plain.value
        assert shifted.value - constant == pytest.approx(plain.value, rel=1e-3)
        assert np.abs(shifted.mass - plain.mass).sum(axis=1).max() < 0.03
