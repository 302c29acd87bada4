"""The parts of the sweep, and its hard cases."""

import numpy as np
import pytest
from helpers import assert_feasible, random_problem

import dualot_cvx as dc
from dualot_cvx._model.problem import model_of
from dualot_cvx._programs.units import Units
from dualot_cvx._solvers.base import Task
from dualot_cvx._solvers.monitor import Monitor
from dualot_cvx._solvers.sweep import tuning
from dualot_cvx._solvers.sweep.hessian import Hessian
from dualot_cvx._solvers.sweep.state import State


@pytest.mark.parametrize("lagrangian", [dc.Power(2.5), dc.Power(10), dc.SeparablePower(5)])
def test_rounding_lowers_h_by_no_more_than_it_says_and_never_speeds_it_up(lagrangian):
    w = np.random.default_rng(0).normal(size=(3, 400)) * np.geomspace(1e-9, 10, 400)
    rounded = lagrangian._rounded(1e-3, 3)
    loss = lagrangian.hamiltonian(w) - rounded.hamiltonian(w)
    assert loss.min() >= 0 and 0.9e-3 < loss.max() <= 1e-3
    assert (abs(rounded.hamiltonian_gradient(w)) <= abs(lagrangian.hamiltonian_gradient(w))).all()


@pytest.mark.parametrize("scheme", ["viscosity", "upwind"])
@pytest.mark.parametrize("boundary", ["periodic", "box"])
@pytest.mark.parametrize("shape", [(9,), (3, 5), (3, 4, 3)])
@pytest.mark.parametrize("lagrangian", [dc.Power(6), dc.Cosh()])
def test_the_hessian_is_the_derivative_of_the_gradient(scheme, boundary, shape, lagrangian):
    problem = random_problem(shape, boundary=boundary, scheme=scheme, lagrangian=lagrangian)
    start, direction = np.random.default_rng(0).random((2, problem.grid.size))
    size = 0.3 * problem.scheme.clamp * min(problem.grid.spacing)
    model, monitor = model_of(problem), Monitor("", 1e-4)
    state = State(Task(model=model, monitor=monitor), Units.at(model, 0.1), [[size * start]])
    state.hamiltonian.sharp = model.scheme  # the closed forms, which are smoother than a table
    state.round_off(0.1 * size)
    hessian, monitor.max_iter, monitor.iterations = Hessian(model.scheme), 1, 1
    with pytest.raises(TimeoutError):
        hessian.measure(state)
    monitor.max_iter = None
    hessian.measure(state)
    points = [size * (start + nudge * direction) for nudge in (-1e-6, 1e-6)]
    landings = [state.dual.evaluate(point).marched[0].landing for point in points]
    fall = (landings[0] - landings[1]) / (2e-6 * size)
    np.testing.assert_allclose(hessian.matrix @ direction, fall, atol=1e-5 * abs(fall).max())


@pytest.mark.parametrize("scheme", ["viscosity", "upwind"])
@pytest.mark.parametrize("p", [1.1, np.pi, 5, 10])
@pytest.mark.parametrize("case", ["cosine", "triangle", "split"])
def test_every_power_converges(case, p, scheme):
    problem = getattr(dc.cases, case)().problem(64, lagrangian=dc.Power(p), scheme=scheme)
    solution = dc.solve(problem, solver="sweep")
    assert solution.converged
    if problem._discrete.lagrangian is problem.lagrangian:  # no speed limit
        assert_feasible(solution)


@pytest.mark.parametrize("scheme", ["viscosity", "upwind"])
@pytest.mark.parametrize("lagrangian", [dc.Power(10), dc.SeparablePower(7)])
@pytest.mark.slow
def test_a_steep_cost_in_2d_agrees_with_clarabel(scheme, lagrangian):
    problem = dc.cases.bump((0.2, 0.1), w=0.3).problem(7, lagrangian=lagrangian, scheme=scheme)
    solution, truth = (dc.solve(problem, solver=name) for name in ("sweep", "clarabel"))
    assert_feasible(solution)
    assert solution.value == pytest.approx(truth.value, rel=2e-4)


@pytest.mark.parametrize("max_iter", [1, 10, 100])
def test_bounds_hold_while_h_is_still_rounded(monkeypatch, max_iter):
    problem = random_problem((6, 5), lagrangian=dc.Power(7))
    truth = dc.solve(problem, solver="clarabel")
    for before_barrier in (0, 500) if max_iter < 50 else (500,):  # the barrier is done by then
        monkeypatch.setattr(tuning, "FACTORISED_ITERATIONS", before_barrier)
        with pytest.warns(dc.ConvergenceWarning):
            early = dc.solve(problem, solver="sweep", max_iter=max_iter, tol=1e-15)
        assert_feasible(early)
        assert early.lower <= truth.upper and truth.lower <= early.upper
