"""The parts of the sweep, and its hard cases."""

import numpy as np
import pytest
from helpers import assert_feasible, random_problem

import dualot_cvx as dc
from dualot_cvx._marches import compiled, primitives
from dualot_cvx._marches.marches import Marches
from dualot_cvx._marches.stepper import Stepper
from dualot_cvx._marches.team import Team
from dualot_cvx._model.problem import model_of
from dualot_cvx._solvers.sweep import solver
from dualot_cvx._solvers.sweep.hessian import Hessian
from dualot_cvx._solvers.sweep.objective import ReducedDual


def marched(model, stepper, start, price=None, frugal=False):
    marches = Marches(model, stepper, frugal=frugal)
    end, back = marches.forward(start, price).copy(), marches.backward()
    frames = [np.array(step[1:]) for step in marches.steps_back()]
    return [end, back.landing, back.second, np.array(frames)]


@pytest.mark.parametrize("scheme", ["viscosity", "upwind"])
@pytest.mark.parametrize("boundary", ["periodic", "box"])
@pytest.mark.parametrize(
    "shape", [(13,), (19, 6), pytest.param((13, 4, 5), marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("p", [2, 1.2, 6])
@pytest.mark.parametrize("threads", [1, 3])
def test_kernels_match_the_numpy_marches(monkeypatch, scheme, boundary, shape, p, threads):
    monkeypatch.setattr(compiled, "_CELLS_PER_THREAD", 1)
    monkeypatch.setattr(compiled, "_PLANES_PER_THREAD", 4)
    monkeypatch.setattr(compiled.numba, "get_num_threads", lambda: threads)
    problem = random_problem(shape, boundary=boundary, scheme=scheme, lagrangian=dc.Power(p))
    discrete = problem._discrete.rounded(1e-3)
    fast = compiled.compiled_stepper(discrete, 0.0)
    assert fast._team.threads == (threads if len(shape) > 1 else 1)
    start = np.random.default_rng(0).normal(size=problem.grid.size) / shape[0]  # past the clamp
    results = [marched(model_of(problem), each, start) for each in (fast, Stepper(discrete, 0.0))]
    for ours, theirs in zip(*results, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize(
    "scheme", [dc.Viscosity(speed=0.7), dc.Upwind(speed=0.7)], ids=lambda s: s.name
)
@pytest.mark.parametrize(
    "shape", [(13,), (19, 6), pytest.param((13, 4, 5), marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("p", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_kernels_match_the_numpy_marches_on_every_model(monkeypatch, scheme, shape, p, seed):
    monkeypatch.setattr(compiled, "_CELLS_PER_THREAD", 1)
    monkeypatch.setattr(compiled, "_PLANES_PER_THREAD", 4)
    monkeypatch.setattr(compiled.numba, "get_num_threads", lambda: 1 + seed % 2)
    rng = np.random.default_rng(seed)
    walls, (mu, nu, terrain) = rng.random(shape) < 0.2, 0.5 + rng.random((3, *shape))
    grid = dc.Grid(shape, boundary=rng.choice(["box", "periodic"], len(shape)), walls=walls)
    options = {"terrain": terrain if seed > 1 else None, "growth": 0.4, "scheme": scheme}
    nu = nu * ~walls if seed % 3 else None
    model = model_of(dc.Problem(mu * ~walls, nu, grid=grid, lagrangian=dc.Power(p), **options))
    start, *price = rng.normal(size=(2 if seed % 2 else model.scheme.steps + 1, grid.size)) / 10
    fast = compiled.compiled_stepper(model.scheme, model.growth)
    ours = marched(model, fast, start, np.array(price), frugal=True)
    theirs = marched(model, Stepper(model.scheme, model.growth), start, np.array(price))
    for got, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-12)


def test_threads_give_the_same_bits_as_one(monkeypatch):
    monkeypatch.setattr(compiled, "_CELLS_PER_THREAD", 1)
    problem = random_problem((67, 40), scheme="upwind")
    start, results = np.random.default_rng(0).random(problem.grid.size) / 100, []
    for threads in (1, 2, 5, 8):
        monkeypatch.setattr(compiled.numba, "get_num_threads", lambda count=threads: count)
        stepper = compiled.compiled_stepper(problem._discrete, 0.0)
        results.append(np.concatenate(marched(model_of(problem), stepper, start), axis=None))
    assert all(np.array_equal(result, results[0]) for result in results)


@pytest.mark.parametrize("failing", [0, 1])
def test_a_thread_that_fails_does_not_leave_the_others_waiting(failing):
    def kernel(tasks, done, thread):
        if thread == failing:
            raise MemoryError
        done[thread] += 1

    team = Team(2, 16)
    with pytest.raises(MemoryError):
        team.march(40, kernel)
    team._pool.shutdown()  # would hang on a thread that still waits


def test_the_vectorised_power_is_accurate():
    for exponent in (1 / 9, 0.7, 10.0):
        x = np.geomspace(1e-12, 1e3, 200)
        ours = [primitives.power_of(value, exponent) for value in x]
        np.testing.assert_allclose(ours, x**exponent, rtol=2e-13)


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
    dual = ReducedDual(model_of(problem), [size * start], plain=True)
    dual.round_off(0.1 * size)
    hessian = Hessian(dual)
    assert not hessian.measure(lambda: True) and hessian.measure(lambda: False)
    landings = []
    for nudge in (-1e-6, 1e-6):
        dual.move_to(size * (start + nudge * direction))
        landings.append(dual.back.landing)
    fall = (landings[0] - landings[1]) / (2e-6 * size)
    np.testing.assert_allclose(hessian._matrix @ direction, fall, atol=1e-5 * abs(fall).max())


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
def test_a_steep_cost_in_2d_agrees_with_clarabel(scheme, lagrangian):
    problem = dc.cases.bump((0.2, 0.1), w=0.3).problem(7, lagrangian=lagrangian, scheme=scheme)
    solution, truth = (dc.solve(problem, solver=name) for name in ("sweep", "clarabel"))
    assert_feasible(solution)
    assert solution.value == pytest.approx(truth.value, rel=2e-4)


@pytest.mark.parametrize("max_iter", [1, 10, 100])
def test_bounds_hold_while_h_is_still_rounded(monkeypatch, max_iter):
    problem = random_problem((6, 5), lagrangian=dc.Power(7))
    truth = dc.solve(problem, solver="clarabel")
    for before_barrier in (0, 500):
        monkeypatch.setattr(solver, "_BEFORE_BARRIER", before_barrier)
        with pytest.warns(dc.ConvergenceWarning):
            early = dc.solve(problem, solver="sweep", max_iter=max_iter, tol=1e-15)
        assert_feasible(early)
        assert early.lower <= truth.upper and truth.lower <= early.upper
