"""A user's L is read as it is now, and is refused if its cones are another function."""

import pickle
import threading

import cvxpy as cp
import numpy as np
import pytest
from helpers import random_problem

import dualot_cvx as dc
from dualot_cvx._lagrangians import formula, interface

MU, NU = np.random.default_rng(0).random((2, 10)) ** 3
V = np.array([[0.3, -0.1]])
WEIGHT = {"global": 1.0}


class Weighted(dc.Lagrangian):
    def __init__(self):
        self.k = np.ones(1)

    def expression(self, v):
        return self.k[0] * cp.sum_squares(v)


class WeightedInClosedForm(Weighted):
    def value(self, v):
        return self.k[0] * (v**2).sum(axis=0)

    def gradient(self, v):
        return 2 * self.k[0] * v

    def hamiltonian(self, w):
        return (w**2).sum(axis=0) / (4 * self.k[0])

    def hamiltonian_gradient(self, w):
        return w / (2 * self.k[0])


def by_global(v):
    return WEIGHT["global"] * cp.sum_squares(v)


def changeable(kind):
    """L = k·|v|² with k = 1, and a function that sets k."""
    if kind in ("attribute", "closed forms"):
        lagrangian = Weighted() if kind == "attribute" else WeightedInClosedForm()
        return lagrangian, lagrangian.k.fill
    if kind == "global":
        WEIGHT["global"] = 1.0
        return dc.Convex(by_global), lambda k: WEIGHT.update({"global": k})
    if kind == "array":
        weights = np.ones(1)
        return dc.Convex(lambda v: weights @ cp.square(v)), weights.fill
    k = cp.Parameter(value=1.0)
    functions = {"parameter": {"L": lambda v: k * cp.sum_squares(v)}}
    functions["parameter in H"] = {"H": lambda w: cp.sum_squares(w) / (4 * k)}
    return dc.Convex(**functions[kind]), lambda value: setattr(k, "value", value)


def least_action(L):
    atom = L.perspective_atom(np.ones(2), V)
    return cp.Problem(cp.Minimize(cp.sum(atom.value)), atom.constraints).solve("CLARABEL")


KINDS = ["parameter", "parameter in H", "global", "array", "attribute", "closed forms"]
QUICK_USES = {
    "value": lambda L: L.value(V)[0],
    "hamiltonian": lambda L: 1 / L.hamiltonian(V)[0],
    "atom": least_action,
    "clamp": lambda L: dc.Problem(MU, NU, lagrangian=L).scheme.clamp,
    "static": lambda L: dc.static(MU, NU, lagrangian=L, tol=1e-6).upper,
}
SOLVES = {
    "transport": lambda L: dc.transport(MU, NU, lagrangian=L).value,
    "sweep": lambda L: dc.solve(dc.Problem(MU, NU, lagrangian=L), solver="sweep", tol=1e-3).value,
    "clarabel": lambda L: dc.solve(dc.Problem(MU, NU, lagrangian=L), solver="clarabel").value,
}


def assert_follows(kind, use):
    lagrangian, set_k = changeable(kind)
    before = use(lagrangian)
    set_k(4.0)
    assert use(lagrangian) == pytest.approx(4 * before, rel=2e-3)


@pytest.mark.parametrize("use", QUICK_USES)
@pytest.mark.parametrize("kind", KINDS)
def test_numbers_cones_and_surveys_follow_a_change(kind, use):
    assert_follows(kind, QUICK_USES[use])


@pytest.mark.parametrize("use", SOLVES)
@pytest.mark.parametrize(
    "kind", [KINDS[0], *(pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS[1:])]
)
def test_solves_follow_a_change(kind, use):
    assert_follows(kind, SOLVES[use])


def test_a_parameter_may_be_an_exponent_a_threshold_or_a_matrix():
    p, M, A = cp.Parameter(value=2), cp.Parameter(nonneg=True, value=1), cp.Parameter((1, 1))
    L = dc.Convex(lambda v: cp.norm(v) ** p + cp.sum(cp.huber(v, M)) + cp.sum_squares(A @ v))
    with pytest.raises(ValueError, match="has no value"):
        L.value(V)
    A.value = np.eye(1)
    assert L.value(V)[0] == pytest.approx(3 * 0.09)
    p.value, M.value, A.value = 3, 0.1, 2 * np.eye(1)
    assert L.value(V)[0] == pytest.approx(0.027 + 0.05 + 0.36)
    assert least_action(L) == pytest.approx(L.value(V).sum(), rel=1e-6)


def test_a_change_to_what_is_not_convex_is_refused_until_it_is_undone():
    lagrangian, set_k = changeable("parameter")
    random_problem((8,), lagrangian=lagrangian)
    set_k(-1.0)
    with pytest.raises(ValueError, match="not convex"):
        random_problem((8,), lagrangian=lagrangian)
    set_k(2.0)
    assert lagrangian.value(V)[0] == pytest.approx(0.18)


@pytest.mark.parametrize("kind", KINDS)
def test_a_frozen_copy_keeps_its_function_and_is_reused_until_a_change(kind):
    lagrangian, set_k = changeable(kind)
    frozen = interface.frozen_copy(lagrangian, 1)
    lagrangian.hamiltonian(V)
    assert interface.frozen_copy(lagrangian, 1) is frozen
    set_k(1 + 1e-12)
    assert interface.frozen_copy(lagrangian, 1) is not frozen
    set_k(4.0)
    assert [least_action(frozen), frozen.value(V).sum()] == pytest.approx([0.1, 0.1])


def test_a_solution_keeps_its_path_when_l_changes():
    lagrangian, set_k = changeable("global")
    read, unread = (dc.transport(MU, NU, lagrangian=lagrangian, solver="clarabel") for _ in "ab")
    expected = pickle.loads(pickle.dumps(read)).mass
    set_k(4.0)
    np.testing.assert_allclose(unread.mass, expected, atol=1e-12)


@pytest.mark.parametrize("solver", ["clarabel", pytest.param("sweep", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["parameter", "closed forms"])
def test_an_earlier_problem_follows_a_change_and_its_solution_does_not(kind, solver):
    lagrangian, set_k = changeable(kind)
    problem = dc.Problem(MU, NU, lagrangian=lagrangian)
    read, unread = (dc.solve(problem, solver=solver) for _ in "ab")
    expected, program = read.mass, dc.primal(problem)
    assert read.problem is problem
    set_k(4.0)
    later = dc.solve(problem, solver=solver)
    assert later.certified and later.value == pytest.approx(4 * read.value, rel=2e-4)
    assert later.problem.lagrangian is lagrangian
    assert dc.solve(dc.dual(problem)).value == pytest.approx(later.value, rel=2e-4)
    np.testing.assert_allclose(unread.mass, expected, atol=1e-12)
    assert dc.solve(program).value == pytest.approx(later.value, rel=2e-4)


def test_a_subclass_that_cannot_be_copied_whole_still_works():
    lagrangian = WeightedInClosedForm()
    lagrangian.lock = threading.Lock()
    assert least_action(lagrangian) == pytest.approx(0.1)


@pytest.mark.parametrize("norm", [cp.norm1, cp.norm_inf])
def test_a_norm_that_keeps_its_axis_gets_the_right_cones(norm):
    def rows(v):
        return norm(cp.vstack([v, 2 * v]), axis=1, keepdims=True)

    L = dc.Convex(lambda v: cp.sum(cp.multiply(np.array([[1.0], [2.0]]), rows(v))))
    assert [least_action(L), L.value(V).sum()] == pytest.approx([2.0, 2.0])


def dented(size, scale=1.0, outer=cp.sum):
    return lambda v: scale * outer(cp.power(cp.abs(v) - size, 2, approx=False))


@pytest.mark.parametrize(
    "functions",
    [
        {"L": dented(0.5)},
        {"H": dented(0.5)},
        {"L": dented(0.002)},
        {"L": dented(0.5, 1e-12)},
        {"L": dented(0.5, outer=lambda squares: cp.sum(cp.cummax(squares)))},
    ],
)
@pytest.mark.parametrize("task", [dc.Problem, dc.transport, dc.static])
def test_what_only_passes_for_convex_is_refused(functions, task):
    with pytest.raises(ValueError, match="convex.*cp.pos"):
        task(MU, NU, lagrangian=dc.Convex(**functions))


def test_cones_of_another_function_are_refused(monkeypatch):
    honest = formula.ConeForm.of
    monkeypatch.setattr(formula.ConeForm, "of", lambda name, f, x: honest(name, 1.01 * f, x))
    with pytest.raises(ValueError, match="cones for it give"):
        random_problem((4, 4), lagrangian=dc.Convex(cp.sum_squares))


@pytest.mark.parametrize(
    "function",
    [
        lambda v: cp.norm(v) ** 2.001,
        lambda v: cp.norm(v) ** 10,
        lambda v: -cp.log(1 - cp.sum_squares(v)),
        lambda v: cp.norm(cp.hstack([1, v])) - 1,
        lambda v: cp.sum(v**4) + 1e6,
        lambda v: cp.sum(v**1.5),
    ],
)
def test_a_solvers_own_error_is_not_blamed_on_the_function(function):
    L = dc.Convex(function)
    for speed in (1e-9, 7e-8, 1e-6, 1.0, 1e3, 1e38):
        assert L.perspective_atom(np.ones(1), np.ones((2, 1)), speed=speed).value.shape == (1,)


def test_static_takes_an_l_that_ends_long_before_the_grid_does():
    L, grid = dc.Convex(H=lambda w: cp.norm(cp.hstack([1, w])) - 1), dc.Grid(10, 40)
    assert dc.static(MU, MU, lagrangian=L, grid=grid).upper == pytest.approx(0, abs=1e-9)
