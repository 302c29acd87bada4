"""The compiled steps against those in NumPy, on one thread and on several."""

import os
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from helpers import random_problem

import dualot_cvx as dc
from dualot_cvx._marches import compiled, primitives
from dualot_cvx._marches.marches import Marcher
from dualot_cvx._marches.stepper import Stepper
from dualot_cvx._marches.team import Team
from dualot_cvx._model.problem import model_of


def marched(model, stepper, start, price=None, frugal=False):
    flow = SimpleNamespace(nu=model.flow.nu, running=False, running_price=lambda _: price)
    march = SimpleNamespace(flow=flow, scheme=stepper.scheme, start=start, prices=())
    marcher = Marcher(model.flow, stepper, frugal=frugal)
    end, back = marcher.forward(march).copy(), marcher.backward(march)
    frames = [np.array(step[1:]) for step in marcher.steps_back(flow.nu)]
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
    monkeypatch.setattr(compiled, "usable_cores", lambda: threads)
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
    monkeypatch.setattr(compiled, "usable_cores", lambda: 1 + seed % 2)
    rng = np.random.default_rng(seed)
    walls, (mu, nu, terrain) = rng.random(shape) < 0.2, 0.5 + rng.random((3, *shape))
    grid = dc.Grid(shape, boundary=rng.choice(["box", "periodic"], len(shape)), walls=walls)
    options = {"terrain": terrain if seed > 1 else None, "growth": 0.4, "scheme": scheme}
    nu = nu * ~walls if seed % 3 else None
    model = model_of(dc.Problem(mu * ~walls, nu, grid=grid, lagrangian=dc.Power(p), **options))
    start, *price = rng.normal(size=(2 if seed % 2 else model.scheme.steps + 1, grid.size)) / 10
    fast = compiled.compiled_stepper(model.scheme, model.flow.growth.c)
    ours = marched(model, fast, start, np.array(price), frugal=True)
    theirs = marched(model, Stepper(model.scheme, model.flow.growth.c), start, np.array(price))
    for got, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-12)


def test_threads_give_the_same_bits_as_one(monkeypatch):
    monkeypatch.setattr(compiled, "_CELLS_PER_THREAD", 1)
    problem = random_problem((67, 40), scheme="upwind")
    start, results = np.random.default_rng(0).random(problem.grid.size) / 100, []
    for threads in (1, 2, 5, 8):
        monkeypatch.setattr(compiled, "usable_cores", lambda count=threads: count)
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
    team._pools[os.getpid()].shutdown()  # would hang on a thread that still waits


def test_the_vectorised_power_is_accurate():
    power_of = numba.njit(lambda x, exponent: primitives.power_of(x, exponent))
    for exponent in (1 / 9, 0.7, 10.0):
        x = np.geomspace(1e-12, 1e3, 200)
        ours = [power_of(value, exponent) for value in x]
        np.testing.assert_allclose(ours, x**exponent, rtol=2e-13)


@pytest.mark.parametrize("p", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_single_precision_follows_double_through_walls_and_growth(p):
    rng = np.random.default_rng(0)
    walls, (mu, nu) = rng.random((19, 37)) < 0.2, 0.5 + rng.random((2, 19, 37))
    options = {"growth": 0.4, "lagrangian": dc.Power(p), "scheme": dc.Upwind(speed=0.7)}
    grid = dc.Grid(walls.shape, boundary="box", walls=walls)
    model = model_of(dc.Problem(mu * ~walls, nu * ~walls, grid=grid, **options))
    start = rng.normal(size=grid.size) / 100
    steppers = (
        compiled.compiled_stepper(model.scheme, model.flow.growth.c, s) for s in (True, False)
    )
    for single, double in zip(*(marched(model, each, start) for each in steppers), strict=True):
        np.testing.assert_allclose(single, double, atol=1e-4 * abs(double).max())
