"""Solves under one-line costs: certified, for the user's own function, by every solver."""

import pickle
import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from helpers import random_problem, static_cost
from scipy.stats import wasserstein_distance

import dualot_cvx as dc
from dualot_cvx._lagrangians import tabulated
from dualot_cvx._lagrangians.gallery import GALLERY

pytestmark = pytest.mark.filterwarnings("ignore:lagrangian is outside the convergence theorem")

slow = pytest.mark.slow
COSTS = {exhibit.name: exhibit.lagrangian() for exhibit in GALLERY} | {
    "distance": dc.Power(1),
    "Uphill": dc.Convex(lambda v: cp.sum_squares(v) / 2 + 2 * cp.pos(v[0]) ** 2),
    "4-norm": dc.Convex(lambda v: cp.norm(v, 4)),
    "separable Huber": dc.Convex(lambda v: cp.sum(cp.huber(v, 0.05))),
    "flat bottom": dc.Convex(lambda v: cp.pos(cp.norm(v) - 0.05) ** 2),
}


def some(names, quick):
    return [pytest.param(name, marks=[] if name in quick else slow) for name in names]


def overlap(a, b):
    assert a.certified and b.certified and a.converged and b.converged
    assert max(a.lower, b.lower) <= min(a.upper, b.upper) + 1e-10 * abs(a.upper)


def blob(grid, centre, width):
    squares = sum((x - c) ** 2 for x, c in zip(grid.nodes, centre, strict=True))
    return np.exp(-squares / (2 * width**2))


@pytest.mark.parametrize("name", some(COSTS, ["flat bottom"]))
@pytest.mark.slow
def test_in_1d_the_default_tolerance_is_met_around_clarabels_optimum(name):
    scheme = "viscosity" if name in ("Uphill", "Huber", "Relativistic") else "upwind"
    problem = random_problem((20,), lagrangian=COSTS[name], scheme=scheme)
    overlap(dc.solve(problem, solver="sweep"), dc.solve(problem, solver="clarabel"))


@pytest.mark.parametrize(
    "name", some(["Elastic net", "Squared 1-norm", "4-norm", "Relativistic"], [])
)
def test_in_2d_under_a_speed_limit_the_bracket_holds_clarabels_optimum(name):
    scheme = dc.Upwind(speed=0.5)
    problem = random_problem((6, 5), lagrangian=COSTS[name], scheme=scheme)
    primal = dc.primal(problem)
    overlap(solution := dc.solve(problem, solver="sweep", tol=1e-3), dc.solve(primal))
    assert solution.lower - 1e-7 <= primal.cost.value <= solution.upper + 1e-7


@slow
@pytest.mark.parametrize("name", ["Huber", "Random walk"])
@pytest.mark.parametrize("shape", [(12, 10), (5, 4, 4)])
def test_radial_and_separable_costs_meet_the_default_tolerance(name, shape):
    problem = random_problem(shape, lagrangian=COSTS[name], scheme="upwind", boundary="box")
    solution = dc.solve(problem, solver="sweep")
    assert solution.certified and solution.gap <= 1e-4


@pytest.mark.parametrize(
    ("ready", "convex"),
    [
        (dc.Power(3), dc.Convex(H=lambda w: cp.norm(w) ** 1.5 / 1.5)),
        pytest.param(dc.Power(1), dc.Convex(cp.norm), marks=slow),
        pytest.param(dc.SeparablePower(4), dc.Convex(lambda v: cp.sum(v**4) / 4), marks=slow),
    ],
)
def test_a_convex_equals_the_ready_lagrangian(ready, convex):
    problems = [
        random_problem((9, 8), lagrangian=L, scheme=dc.Upwind(clamp=2, speed=0.5))
        for L in (ready, convex)
    ]
    overlap(*(dc.solve(problem, solver="sweep", tol=3e-4) for problem in problems))


def test_scs_is_certified_and_a_solution_pickles():
    problem = random_problem((10,), lagrangian=dc.Convex(cp.sum_squares))
    solution = dc.solve(problem, solver="sweep")
    overlap(solution, dc.solve(problem, solver="scs", tol=1e-3))
    assert np.array_equal(pickle.loads(pickle.dumps(solution)).mass, solution.mass)


@slow
def test_every_cost_of_the_gallery_is_close_to_the_exact_one():
    grid = dc.Grid((48, 48), boundary="box")
    mu, nu = blob(grid, (0.4, 0.4), 0.1), blob(grid, (0.6, 0.5), 0.13)
    costs = [exhibit.lagrangian() for exhibit in GALLERY]
    solutions = [dc.transport(mu, nu, lagrangian=L, tol=1e-2) for L in costs]
    assert all(solution.certified for solution in solutions)
    exact = [static_cost(mu, nu, grid, lambda v, L=L: np.minimum(L.value(v), 1e3)) for L in costs]
    # The scheme is of first order, and at 48² the quartic cost is 7 % high.
    np.testing.assert_allclose([solution.value for solution in solutions], exact, rtol=0.08)


@slow
def test_log_sum_exp_converges_on_a_bump():
    problem = dc.cases.bump().problem(64, lagrangian=COSTS["Soft maximum"], scheme="upwind")
    solution = dc.solve(problem)
    assert solution.converged and solution.certified


@pytest.mark.parametrize("scheme", some(["upwind", "viscosity", "staggered"], ["upwind"]))
def test_a_cost_that_ends_is_its_own_speed_limit(scheme):
    L = dc.Convex(lambda v: 1 - cp.sqrt(1 - cp.sum_squares(v) / 0.16))
    # Tails keep the staggered scheme feasible: it has no clamp flux to reach empty cells with.
    x = dc.Grid(256 if scheme == "viscosity" else 48).axes[0]
    mu, nu = (np.exp(-(((x - centre) / 0.1) ** 2)) for centre in (0.4, 0.6))
    with pytest.warns(dc.TheoremWarning, match="infinite past"):
        problem = dc.Problem(mu, nu, lagrangian=L, scheme=scheme)
    solution = dc.solve(problem, solver="auto" if scheme == "staggered" else "sweep")
    assert solution.converged and solution.value == pytest.approx(1 - 0.75**0.5, rel=0.1)


@pytest.mark.filterwarnings("error")
def test_the_distance_in_1d_is_scipys():
    grid = dc.Grid(90, 7, boundary="box")
    mu, nu = np.random.default_rng(0).random((2, 90)) ** 4
    solution = dc.transport(mu, nu, grid=grid, lagrangian=dc.Power(1))
    exact = wasserstein_distance(grid.axes[0], grid.axes[0], mu, nu)
    assert solution.converged and solution.distance == pytest.approx(exact, rel=0.02)


def test_swapping_the_lagrangian_compiles_no_march_and_repeats_no_table(monkeypatch):
    from dualot_cvx._marches import kernels

    def solve(L):
        return dc.solve(
            random_problem((9, 8), lagrangian=L, scheme="upwind"), solver="sweep", tol=1e-2
        )

    solve(dc.Power(3))  # the quadratic law has marches of its own
    compiled = len(kernels.forward.signatures), len(kernels.backward.signatures)
    first = [solve(L).value for L in (dc.SeparablePower(3), dc.Cosh(), COSTS["Arc length"])]
    assert (len(kernels.forward.signatures), len(kernels.backward.signatures)) == compiled
    monkeypatch.setattr(tabulated, "hamiltonian_table", None)
    assert solve(COSTS["Arc length"]).value == first[-1]


@pytest.mark.parametrize("name", some(COSTS, ["Huber", "Squared 1-norm"]))
@pytest.mark.parametrize("d", [1, 2])
def test_the_kernels_read_a_table_as_numpy_does(name, d):
    from dualot_cvx._lagrangians import interface
    from dualot_cvx._marches import lookup
    from dualot_cvx._support import jit

    scales = interface.Scales(np.array([0.5, 0.4][:d]), 0.1, 0.1)
    law = interface.tabulated(interface.limited(COSTS[name], 0.5, d), scales, 2e-3)
    random = np.random.default_rng(0)
    w = random.normal(size=(d, 2000)) * 10 ** random.uniform(-6, 11, 2000)
    table, rows, values, velocities = lookup.lookup_of(law.table), *np.zeros((3, 3, 2000))
    rows[list(table.rows[:d])] = w
    jit.bare_kernel(lookup.vector)(table, rows, values[0], velocities)
    np.testing.assert_allclose(values[0], law.hamiltonian(w), rtol=1e-12, atol=1e-15)
    np.testing.assert_allclose(
        velocities[list(table.rows[:d])], law.hamiltonian_gradient(w), atol=1e-9
    )


def test_a_table_made_wrong_on_purpose_gives_no_bracket(monkeypatch):
    from dualot_cvx._lagrangians.function import ConvexFunction

    def too_low(self, *arguments):
        values, points = honest(self, *arguments)
        return 0.999 * values, points

    honest = ConvexFunction.conjugate
    monkeypatch.setattr(ConvexFunction, "conjugate", too_low)
    with pytest.raises(dc.SolverError, match="no bound can be trusted"):
        dc.solve(
            random_problem((12,), lagrangian=dc.Convex(cp.sum_squares)), solver="sweep", max_iter=30
        )


def test_a_conjugate_that_is_wrong_between_the_probes_gives_no_bracket():
    class Sly(dc.Quadratic):
        def hamiltonian(self, w):
            return super().hamiltonian(w) * np.where(np.abs(w[0]) < 0.02, 0.9, 1.0)

    mu = 1 + 0.05 * np.sin(2 * np.pi * np.arange(16) / 16)
    problem = dc.Problem(mu, np.ones(16), lagrangian=Sly(), scheme="upwind")
    with pytest.raises(dc.SolverError, match="no bound can be trusted"):
        dc.solve(problem, solver="sweep", max_iter=30)
    with pytest.warns(dc.ConvergenceWarning, match="not certified"):
        assert not dc.solve(problem, solver="clarabel").certified


def test_the_gallery_page_shows_the_lines_that_these_tests_run():
    page = (Path(__file__).parents[2] / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert re.findall(r"<br>`(.*?)`<br>", page) == [exhibit.line for exhibit in GALLERY]
