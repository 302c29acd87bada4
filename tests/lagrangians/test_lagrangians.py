import cvxpy as cp
import numpy as np
import pytest
from helpers import random_problem, static_cost

import dualot_cvx as dc

READY = [dc.Power(3), dc.SeparablePower(1.5), dc.Cosh(0.3), dc.Quadratic(2.0, -0.05)]
EVERY = [
    *READY,
    dc.Power(2),
    dc.Power(1.2),
    dc.Quadratic([[2, 0.5], [0.5, 1]], [0.1, -0.2]),
    dc.Convex(L=lambda v: cp.sum(cp.exp(v) + cp.exp(-v))),
    dc.Convex(H=lambda w: cp.sum(cp.exp(w) + cp.exp(-2 * w))),
    dc.Convex(L=lambda v: cp.norm1(v) / 10 + cp.sum_squares(v)),
    dc.Convex(L=lambda v: cp.sum(cp.power(cp.abs(v), 2.5, approx=False))),
    dc.Convex(L=cp.sum_squares, H=lambda w: cp.sum_squares(w) / 4),
]


def minimum(atom):
    cp.Problem(cp.Minimize(cp.sum(atom.value)), atom.constraints).solve(solver="CLARABEL")
    return atom.value.value


@pytest.mark.parametrize("lagrangian", EVERY, ids=repr)
def test_fenchel_young_atoms_and_duality(lagrangian):
    v = np.random.default_rng(0).uniform(-0.6, 0.6, (2, 7))
    w = lagrangian.gradient(v)
    L, H = lagrangian.value(v), lagrangian.hamiltonian(w)
    np.testing.assert_allclose(L + H, (v * w).sum(axis=0), atol=1e-7)
    assert (L[:, None] + H - v.T @ w).min() > -1e-7
    np.testing.assert_allclose(lagrangian.hamiltonian_gradient(w), v, atol=2e-4)

    rho = np.array([0, 0.5, 1, 2, 3, 0.1, 0])
    np.testing.assert_allclose(
        minimum(lagrangian.perspective_atom(rho, rho * v)), rho * L, atol=1e-5
    )
    np.testing.assert_allclose(minimum(lagrangian.hamiltonian_atom(w, speed=0.5)), H, atol=1e-5)
    assert dc.check_duality(random_problem((4, 4), lagrangian=lagrangian)).holds


@pytest.mark.parametrize("lagrangian", READY, ids=repr)
def test_momentum_without_mass_is_beyond_any_budget(lagrangian):
    m = cp.Variable(1)
    action, constraints = lagrangian.perspective_atom(np.zeros(1), m)
    most = cp.Problem(cp.Maximize(m[0]), [*constraints, action <= 1]).solve(solver="CLARABEL")
    assert most < 1e-2


def test_the_quadratic_perspective_is_cvxpys():
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    objective = cp.Minimize(cp.perspective(cp.sum_squares(x) / 2, s))
    rho, m = np.array([2.0, 0.5, 1.0]), np.array([[1.0, -2.0, 0.3], [0.5, 0.1, -1.0]])
    theirs = [cp.Problem(objective, [x == m[:, j], s == rho[j]]).solve() for j in range(3)]
    np.testing.assert_allclose(minimum(dc.Power(2).perspective_atom(rho, m)), theirs, rtol=1e-5)


@pytest.mark.parametrize("side", [dc.dual, dc.primal])
@pytest.mark.parametrize("given", ["L", "H"])
@pytest.mark.parametrize(("shape", "p"), [((16,), 1.5), ((16,), 5), ((5, 5), 1.25), ((5, 4), 3)])
@pytest.mark.slow
def test_convex_equals_power(side, given, shape, p):
    exponent = p if given == "L" else p / (p - 1)
    convex = dc.Convex(**{given: lambda v: cp.norm(v) ** exponent / exponent})
    power = random_problem(shape, lagrangian=dc.Power(p))
    same = random_problem(shape, lagrangian=convex, scheme=power.scheme, steps=power.steps)
    solution = dc.solve(side(same))
    assert solution.converged and solution.certified and solution.distance is None
    assert solution.value == pytest.approx(dc.solve(power).value, rel=1e-5)
    defaults = random_problem(shape, lagrangian=convex).scheme
    for name, setting in vars(power.scheme).items():
        assert vars(defaults)[name] == (setting and pytest.approx(setting, rel=1e-3))


@pytest.mark.parametrize("lagrangian", READY, ids=repr)
def test_a_translated_bump_costs_l_of_the_shift(lagrangian):
    case = dc.cases.bump(0.1, w=0.15)
    study = dc.convergence(case, [64, 128, 256], lagrangian=lagrangian, solver="sweep", tol=1e-4)
    assert study.exact == pytest.approx(lagrangian.value(np.array([[0.1]]))[0])
    assert study.rates["cost"] > 0.8
    assert abs(study.extrapolated - study.exact) < 0.4 * study.errors["cost"][-1]


@pytest.mark.parametrize("lagrangian", [*READY, dc.Quadratic(drift=0.7)], ids=repr)
def test_unlike_bumps_approach_the_exact_static_cost(lagrangian):
    errors = []
    for n in (128, 512):
        grid = dc.Grid(n)
        mu = grid.project(lambda x: np.exp(-(((x - 0.4) / 0.05) ** 2)))
        nu = grid.project(lambda x: np.maximum(0.15 - np.abs(x - 0.55), 0))
        value = dc.solve(dc.Problem(mu, nu, lagrangian=lagrangian), solver="sweep").value
        errors.append(abs(value / static_cost(mu, nu, grid, lagrangian.value) - 1))
    assert errors[1] < errors[0] / 2.5 and errors[1] < 0.1


def test_a_drift_sends_mass_more_than_half_way_round():
    case, drift = dc.cases.bump(0.7, w=0.1), dc.Convex(L=lambda v: cp.sum_squares(v - 0.7) / 2)
    solution = dc.solve(case.problem(24, lagrangian=drift))
    assert solution.momentum.sum() / solution.problem.steps == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({}, "needs L or H"),
        ({"L": 2}, "L must be a function"),
        ({"L": lambda v: cp.sum(cp.sqrt(v))}, "L is not convex"),
        ({"H": lambda w: cp.square(w)}, "H is not scalar"),
        ({"L": lambda v: cp.quad_form(v, np.eye(3))}, "length 2, the dimension"),
        ({"L": lambda v: 1.0}, "not a CVXPY expression"),
        ({"L": lambda v: cp.sum_squares(v - cp.Variable())}, "no other variable"),
        ({"L": lambda v: cp.lambda_max(cp.diag(v))}, "semidefinite"),
        ({"L": cp.sum_squares, "H": cp.sum_squares}, "L and H disagree"),
        ({"L": lambda v: cp.sum(v**3)}, "infinite at speeds"),
        ({"L": lambda v: -cp.log(cp.sum(v))}, "finite near 0"),
        ({"L": lambda v: cp.sqrt(1 + cp.sum_squares(v))}, r"cp.norm\(cp.hstack\(\[1, v\]\)\)"),
        ({"H": cp.norm}, "infinite past"),
    ],
)
def test_bad_functions_are_named(functions, message):
    with pytest.raises((ValueError, TypeError), match=message):
        random_problem((4, 4), lagrangian=dc.Convex(**functions))


@pytest.mark.parametrize(
    ("L", "reason"),
    [(cp.norm, "only linearly"), (lambda v: -cp.log(4 - cp.sum(cp.square(v))), "infinite past")],
)
def test_lagrangians_outside_the_theorem_solve_with_a_warning(L, reason):
    with pytest.warns(dc.TheoremWarning, match=reason):
        problem = random_problem((12,), lagrangian=dc.Convex(L))
    assert dc.check_duality(problem).holds


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dc.Quadratic([[1, 2], [0, 1]]), "not symmetric"),
        (lambda: dc.Quadratic([1, -1]), "positive definite"),
        (lambda: random_problem((8,), lagrangian=dc.Quadratic([1, 2])), "dimension 2"),
        (lambda: dc.Cosh(0), "speed"),
        (lambda: random_problem((8,), length=1e4, lagrangian=dc.Cosh()), "infinite"),
        (lambda: dc.Power(2).perspective_atom(np.ones(3), np.ones((3, 2))), "rho has shape"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_subclass_with_a_wrong_closed_form_is_caught():
    class Wrong(dc.Cosh):
        def hamiltonian(self, w):
            return 1.01 * super().hamiltonian(w)

    with pytest.raises(ValueError, match="breaks the identity"):
        random_problem((8,), lagrangian=Wrong())
