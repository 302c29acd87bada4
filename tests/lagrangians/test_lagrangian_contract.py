"""Every Lagrangian is solved as the function that it states, by every route, or is refused."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import random_problem

import dualot_cvx as dc

slow = pytest.mark.slow
PARENTS = {
    "Power": (dc.Power, 2),
    "SeparablePower": (dc.SeparablePower, 3),
    "Quadratic": (dc.Quadratic, 2.0),
    "Cosh": (dc.Cosh, 0.7),
    "Convex": (dc.Convex, cp.sum_squares),
}
READY = [
    pytest.param(dc.Power(1), marks=slow),
    pytest.param(dc.Power(1.2), marks=slow),
    dc.Power(2),
    dc.Power(4),
    dc.SeparablePower(1.2),
    pytest.param(dc.SeparablePower(3), marks=slow),
    pytest.param(dc.Quadratic([[2, 0.5], [0.5, 1]], [0.1, 0]), marks=slow),
    pytest.param(dc.Cosh(0.7), marks=slow),
    pytest.param(dc.Convex(H=cp.sum_squares), marks=slow),
]

# The five methods of L(v) = Σ c_k v_k² / 2, which no parent is, and which is not radial.
C = np.array([3.0, 7.0])
METHODS = {
    "expression": lambda self, v: C @ cp.square(v) / 2,
    "value": lambda self, v: np.tensordot(C, v**2, 1) / 2,
    "gradient": lambda self, v: (C * v.T).T,
    "hamiltonian": lambda self, w: np.tensordot(1 / C, w**2, 1) / 2,
    "hamiltonian_gradient": lambda self, w: (w.T / C).T,
}
EXTRA = {"hamiltonian_expression": lambda self, w: (1 / C) @ cp.square(w) / 2}
CLOSED = tuple(METHODS)[1:]


def toy(parent, names):
    kind, argument = PARENTS[parent]
    return type("Toy", (kind,), {name: (METHODS | EXTRA)[name] for name in names})(argument)


def small(lagrangian, **options):
    return random_problem((4, 3), lagrangian=lagrangian, **options)


def value_by_every_route(problem):
    report = dc.check_duality(problem)
    conic, sweep = (dc.solve(problem, solver=name, tol=3e-3) for name in ("clarabel", "sweep"))
    assert report.holds and conic.certified and sweep.certified and sweep.converged
    assert max(conic.lower, sweep.lower) <= min(conic.upper, sweep.upper) * (1 + 1e-9)
    program = dc.primal(problem)
    dc.solve(program)
    assert program.cost.value == pytest.approx(conic.value, rel=1e-4)
    return conic.value


@pytest.mark.parametrize("speed", [None, pytest.param(0.4, marks=slow)])
@pytest.mark.parametrize("lagrangian", READY, ids=repr)
def test_both_programs_and_the_sweep_agree_on_a_ready_lagrangian(lagrangian, speed):
    scheme = dc.Viscosity if isinstance(lagrangian, dc.Quadratic) else dc.Upwind
    assert value_by_every_route(small(lagrangian, scheme=scheme(speed=speed))) > 0


@pytest.mark.parametrize(
    ("parent", "names"),
    [
        ("Power", ["expression"]),
        *(pytest.param(parent, ["expression"], marks=slow) for parent in list(PARENTS)[1:]),
        *(pytest.param(parent, METHODS, marks=slow) for parent in PARENTS),
        pytest.param("Quadratic", ["expression", "value"], marks=slow),
    ],
)
def test_a_subclass_with_a_new_expression_is_solved_as_that(parent, names):
    lagrangian, same = toy(parent, names), dc.Quadratic(C)
    assert lagrangian.exact == (names is METHODS) and lagrangian.distance(1.0) is None
    assert lagrangian.slope_bound((1, 1), True) == pytest.approx(3.5)
    problem = small(same, scheme="upwind")
    found = value_by_every_route(small(lagrangian, scheme=problem.scheme, steps=problem.steps))
    assert found == pytest.approx(dc.solve(problem, solver="clarabel").value, rel=1e-4)


@pytest.mark.parametrize(
    "names",
    [*([name] for name in (*CLOSED, *EXTRA)), ["value", "hamiltonian"], CLOSED],
    ids="+".join,
)
@pytest.mark.parametrize("parent", PARENTS)
def test_a_subclass_that_contradicts_the_expression_it_inherits_is_refused(parent, names):
    lagrangian, masses = toy(parent, names), np.ones((4, 3))
    for task in (dc.Problem, dc.transport, dc.static):
        with pytest.raises(ValueError, match="subclass|L and H disagree"):
            task(masses, masses, lagrangian=lagrangian)


@pytest.mark.parametrize("parent", PARENTS)
def test_an_expression_that_differs_only_in_a_corner_is_not_taken_for_its_parent(parent):
    kind, argument = PARENTS[parent]

    class Toll:
        def expression(self, v):
            return super().expression(v) + cp.pos(cp.sum(v) - 5)

    tolled, v = type("Tolled", (Toll, kind), {})(argument), np.array([[0.1, 3], [0.2, 4]])
    np.testing.assert_allclose(tolled.value(v) - kind(argument).value(v), [0, 2], atol=1e-9)


def test_a_subclass_that_leaves_the_function_alone_keeps_its_parents_defaults():
    class Named(dc.Power):
        def __repr__(self):
            return "mine"

    mine, ready = small(Named(1.2)), small(dc.Power(1.2))
    assert (mine.steps, mine.scheme) == (ready.steps, ready.scheme)
    assert dc.solve(mine).distance == pytest.approx(dc.solve(ready).distance, rel=1e-6)


def test_methods_that_a_parent_wrote_for_any_expression_are_inherited():
    class Metric(dc.Lagrangian):
        def distance(self, cost):
            return cost**0.5

    class Square(Metric):
        def expression(self, v):
            return cp.sum_squares(v)

    assert Square().distance(4.0) == 2
