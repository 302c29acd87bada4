import dataclasses

import cvxpy as cp
import numpy as np
import pytest
from helpers import assert_feasible, random_problem
from reference import BRACKETS

import dualot_cvx as dc
from dualot_cvx._solvers import conic
from dualot_cvx._solvers.backends import Point

SIDES = [dc.dual, dc.primal]


def rows(keep, slow=lambda *row: False):
    marks = [[pytest.mark.slow] * slow(*row) for row in BRACKETS]
    chosen = [pytest.param(*r, marks=m) for r, m in zip(BRACKETS, marks, strict=True) if keep(*r)]
    return pytest.mark.parametrize(("case", "scheme", "p", "n", "lower", "upper"), chosen)


def problem_of(case, scheme, p, n):
    return getattr(dc.cases, case)().problem(n, scheme=scheme, lagrangian=dc.Power(p))


@pytest.mark.parametrize("side", SIDES)
@rows(lambda c, s, p, n, *_: p == 2 and n <= 128, lambda c, s, p, n, *_: n == 128)
def test_clarabel_meets_the_reference(side, case, scheme, p, n, lower, upper):
    solution = dc.solve(side(problem_of(case, scheme, p, n)), solver="CLARABEL", tol=1e-6)
    assert solution.certified and solution.gap < 1e-6
    assert solution.value == pytest.approx((lower + upper) / 2, rel=1e-6)


@pytest.mark.parametrize("side", SIDES)
@rows(
    lambda c, s, p, n, *_: p == 2 and n <= 64 and s == "viscosity", lambda c, s, p, n, *_: n == 64
)
def test_scs_meets_the_reference(side, case, scheme, p, n, lower, upper):
    solution = dc.solve(side(problem_of(case, scheme, p, n)), solver="scs", tol=1e-3)
    assert solution.converged and solution.value == pytest.approx(lower, rel=1e-3)


@rows(lambda c, s, p, *_: p != 2, lambda c, s, p, *_: p == 5)
@pytest.mark.slow
def test_powers_meet_the_reference(case, scheme, p, n, lower, upper):
    solution = dc.solve(problem_of(case, scheme, p, n))
    assert solution.lower <= upper * (1 + 1e-7) and solution.upper >= lower * (1 - 1e-7)
    assert solution.certified and solution.gap < (1e-5 if p <= 5 else 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["cosine", "triangle", "split"])
@pytest.mark.parametrize("p", [1.1, 1.25, 1.37, 1.5, 2, 2.5, 3, np.pi, 5, 10])
def test_every_power_converges_at_64_nodes(case, p):
    solution = dc.solve(problem_of(case, "viscosity", p, 64))
    assert solution.certified and solution.gap < (1e-5 if p <= 5 else 1e-4)


@pytest.mark.parametrize("p", [1.1, np.e, 10])
@pytest.mark.parametrize("shape", [(12,), (5, 4)])
def test_both_programs_agree_for_hard_powers(p, shape):
    problem = random_problem(shape, lagrangian=dc.Power(p))
    dual, primal = (dc.solve(side(problem)) for side in SIDES)
    assert dual.value == pytest.approx(primal.value, rel=1e-4)


def test_the_dual_is_the_one_written_in_the_paper():
    problem = random_problem((10,), lagrangian=dc.Power(3))
    phi, n = cp.Variable((11, 10)), 10
    right, left = phi[:-1, np.roll(range(n), -1)], phi[:-1, np.roll(range(n), 1)]
    diffusion = (right - 2 * phi[:-1] + left) * n / 4
    hamiltonian = cp.abs((right - left) * n / 2) ** 1.5 / 1.5
    constraints = [
        (phi[1:] - phi[:-1]) * n + hamiltonian - diffusion <= 0,
        cp.abs(right[0] - phi[0]) * n <= 0.25,
    ]
    plain = cp.Problem(cp.Maximize(phi[-1] @ problem.nu - phi[0] @ problem.mu), constraints)
    assert dc.solve(problem).value == pytest.approx(plain.solve(solver="CLARABEL"), rel=1e-5)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("scheme", ["viscosity", "upwind"])
def test_programs_are_ordinary_cvxpy_of_a_fixed_number_of_constraints(side, scheme):
    small, large = (side(random_problem((n, n), scheme=scheme)) for n in (4, 9))
    assert small.cvxpy.is_dcp() and len(small.cvxpy.constraints) == len(large.cvxpy.constraints)
    small.cvxpy.solve(solver="CLARABEL")
    solution = dc.solve(small.problem)
    assert small.cost.value == pytest.approx(solution.value, rel=1e-5)
    if side is dc.dual:
        assert small.potential.shape == solution.potential.shape
    else:
        np.testing.assert_allclose(small.mass.value, solution.mass, atol=1e-4)
        np.testing.assert_allclose(small.momentum.value, solution.momentum, atol=1e-4)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("scheme", ["viscosity", "upwind"])
@pytest.mark.parametrize("shape", [(12,), (5, 4)])
@pytest.mark.slow
def test_the_certificate_holds_and_notices_when_the_solver_lies(monkeypatch, side, scheme, shape):
    problem, honest = random_problem(shape, scheme=scheme), conic.run_clarabel
    truth = dc.solve(side(problem))
    assert_feasible(truth)

    def lying(request):
        point, rng = next(honest(request)), np.random.default_rng(0)
        x, y = (v * rng.uniform(0.5, 1.5, len(v)) for v in (point.x, point.y))
        yield Point(x, y, point.s, "Solved")

    monkeypatch.setattr(conic, "run_clarabel", lying)
    with pytest.warns(dc.ConvergenceWarning):
        wrong = dc.solve(side(problem))
    assert_feasible(wrong)
    assert not wrong.converged and wrong.lower <= truth.upper and truth.lower <= wrong.upper
    assert not dc.check_duality(problem).holds
    with pytest.warns(dc.ConvergenceWarning):
        assert not dc.solve(random_problem(shape, lagrangian=dc.Convex(cp.sum_squares))).converged


def test_a_solver_that_returns_nothing_raises(monkeypatch):
    def failing(request):
        yield Point(*[np.full(3, np.nan)] * 3, "NumericalError")

    monkeypatch.setattr(conic, "run_clarabel", failing)
    with pytest.raises(dc.SolverError, match="NumericalError"):
        dc.solve(random_problem((8,)))


@pytest.mark.parametrize(
    ("field", "side", "residual"),
    [
        ("potential", True, "hamilton_jacobi"),
        ("potential", True, "clamp"),
        ("mass", False, "continuity"),
        ("flux", False, "velocity"),
        ("clamp_flux", False, "complementary_slackness"),
    ],
)
def test_each_duality_residual_notices_its_own_fault(monkeypatch, field, side, residual):
    problem, honest = dc.cases.split().problem(16), conic.Conic.run_program
    report = dc.check_duality(problem)
    assert report.holds and report.gap < 1e-7 and report.residuals[residual] < 1e-6

    def tampering(self, program, *args, **options):
        outcome, (answer,) = honest(self, program, *args, **options)
        if isinstance(program.cvxpy.objective, cp.Maximize) == side:
            factor = -1 if field == "clamp_flux" else 1.1 if side else 0.9
            answer = dataclasses.replace(answer, **{field: factor * getattr(answer, field)})
        return outcome, [answer]

    monkeypatch.setattr(conic.Conic, "run_program", tampering)
    report = dc.check_duality(problem)
    assert not report.holds and report.residuals[residual] > 1e-3


def test_a_rounded_exponent_does_not_reach_an_uncertified_value(monkeypatch):
    problem = dc.cases.cosine().problem(12, scheme="staggered", lagrangian=dc.Power(np.e))
    fine = dc.solve(problem).value
    monkeypatch.setattr("dualot_cvx._lagrangians.power_cones._EXPONENT_ERROR", 1e-3)
    assert dc.solve(problem, tol=1e-2).value == pytest.approx(fine, rel=2e-6)


@pytest.mark.parametrize("scheme", ["viscosity", "staggered"])
def test_other_conic_solvers_get_the_program_through_cvxpy(monkeypatch, scheme):
    problem = random_problem((8,), scheme=scheme, lagrangian=dc.Cosh())
    direct = dc.solve(problem).value
    monkeypatch.setattr(conic, "run_clarabel", lambda r: conic.run_through_cvxpy("clarabel", r))
    assert dc.solve(problem).value == pytest.approx(direct, rel=1e-4)
