"""A path whose closing is shared among several steps is feasible, and costs the upper bound."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import dualot_cvx as dc
from dualot_cvx._marches import compiled
from dualot_cvx._marches.marches import March
from dualot_cvx._marches.stepper import Stepper
from dualot_cvx._model.problem import model_of
from dualot_cvx._results.closing import FirstStep, corrected_steps
from dualot_cvx._solvers.sweep import tuning


def walled_model(shape, scheme, seed, **options):
    rng = np.random.default_rng(seed)
    walls = rng.random(shape) < 0.1 * (seed % 2)
    grid = dc.Grid(shape, boundary=rng.choice(["box", "periodic"], len(shape)), walls=walls)
    mu = rng.random(shape) ** 4 * ~walls * (rng.random(shape) < 0.8)
    return model_of(dc.Problem(mu, mu, grid=grid, scheme=scheme, **options)), rng


@pytest.mark.parametrize("shape", [(13,), (19, 6), pytest.param((7, 4, 5), marks=pytest.mark.slow)])
@pytest.mark.parametrize("scheme", [dc.Upwind(), dc.Upwind(speed=0.7)], ids=["clamp", "limit"])
@pytest.mark.parametrize("seed", range(2))
def test_the_compiled_steps_match_numpy(monkeypatch, shape, scheme, seed):
    monkeypatch.setattr(compiled, "_QUADRATIC_FROM_NODES", 1)
    model, rng = walled_model(shape, scheme, seed)
    n, nodes = model.scheme.grid.size, model.scheme.differences
    potentials = rng.normal(size=(3, n)) / 20
    route = nodes.forward @ rng.normal(size=n) / (300 * n)
    fast = compiled.compiled_stepper(model.scheme, 0.0)
    assert isinstance(fast, compiled.CompiledQuadratic)
    steppers = fast, Stepper(model.scheme, 0.0)
    both = (corrected_steps(each, potentials, model.flow.nu, route) for each in steppers)
    for ours, theirs in zip(*both, strict=True):
        for got, expected in zip(sum(ours, ()), sum(theirs, ()), strict=True):
            np.testing.assert_allclose(got, expected, atol=1e-14)


@pytest.mark.parametrize("p", [2, 3])
@pytest.mark.parametrize("seed", range(2))
def test_a_shared_closing_is_a_feasible_point_of_the_primal_at_its_cost(p, seed):
    options = {"lagrangian": dc.Power(p), "steps": 40}
    model, rng = walled_model((7, 6), dc.Upwind(speed=0.7, clamp=2), seed, **options)
    scheme, nodes = model.scheme, model.scheme.differences
    march = March(
        flow=model.flow, scheme=scheme, prices=[rng.normal(size=42) / 500], compiled=False
    )
    marcher = march.marcher()
    back, potentials = marcher.backward(march), marcher.potential(0)[: marcher.closing_steps]
    first_step = FirstStep(back, marcher.stepper)
    short = first_step.closed([np.zeros(84)], weighted=True)
    shared = first_step.spread(short, potentials, back.after_closing)
    assert shared.steps == 4 and shared.cost < short.cost

    # The continuity equation and the action, from the program's own operators and cones.
    route = shared.correction.by_momentum
    backwards = corrected_steps(marcher.stepper, potentials, back.after_closing, route)
    own, steps = zip(*list(backwards)[::-1], strict=True)
    landing = model.flow.mu + nodes.forward.T @ shared.clamp_flux
    masses = np.array([landing, *(step.before for step in steps[1:]), back.after_closing])
    fluxes = np.array([step.flux.ravel() for step in steps])
    np.testing.assert_allclose(
        np.diff(masses, axis=0), scheme.dt * fluxes @ scheme.slopes, atol=1e-12
    )
    assert masses[1:].min() >= -1e-17 and fluxes.min() >= 0
    speeds = np.linalg.norm(fluxes.reshape(4, 4, 42), axis=1) / np.maximum(masses[1:], 1e-200)
    assert speeds.max() <= 0.7 + 1e-9
    cost = scheme.dt * (masses[1:] * speeds**p / p).sum() + 2 * np.abs(shared.clamp_flux).sum()
    assert shared.cost == pytest.approx(cost - sum(step.action for step in own[1:]), rel=1e-9)


@pytest.mark.parametrize(
    "lagrangian",
    [
        dc.Power(2),
        pytest.param(dc.Convex(cp.sum_squares), marks=pytest.mark.slow),
    ],
    ids=["power", "table"],
)
def test_the_solution_holds_the_shared_closing(monkeypatch, lagrangian):
    spans, spread = [], FirstStep.spread

    def watched(*arguments):
        spans.append((closing := spread(*arguments)).steps)
        return closing

    monkeypatch.setattr(FirstStep, "spread", watched)
    monkeypatch.setattr(tuning, "HARMLESS_WASTE", 0.0)
    grid, scheme = dc.Grid((9, 8), boundary="box"), dc.Upwind(speed=0.5, clamp=1)
    mu, nu = 1 + grid.nodes[0], 1 + np.sin(3 * grid.nodes[1])
    problem = dc.Problem(mu, nu, grid=grid, scheme=scheme, steps=30, lagrangian=lagrangian)
    solution = dc.solve(problem, solver="sweep", tol=1e-2)
    assert spans[-1] == 3
    copy, exact = pickle.loads(pickle.dumps(solution)), dc.solve(problem, solver="clarabel")
    assert solution.lower <= exact.upper and exact.lower <= solution.upper
    np.testing.assert_allclose(copy.mass, solution.mass, atol=1e-15)
    # In a box the centre of mass moves by the momentum, and at first by the clamp flux.
    centres = np.einsum("kij,tij->tk", problem.grid.nodes, solution.mass)
    moves = solution.momentum.sum(axis=(2, 3)) / 30
    moves[0] += solution.clamp_flux.sum(axis=(1, 2))
    np.testing.assert_allclose(np.diff(centres, axis=0), moves, atol=1e-12)
    assert solution.mass.min() >= 0


def test_the_steps_of_a_closing_may_fill_a_whole_segment():
    model, rng = walled_model((7, 6), dc.Upwind(speed=0.7, clamp=2), 0, steps=100)
    march = March(flow=model.flow, scheme=model.scheme, prices=[rng.normal(size=42) / 500])
    frugal, full = march.marcher(frugal=True), march.marcher()
    assert frugal.closing_steps == frugal.segments[0][1]
    np.testing.assert_allclose(frugal.backward(march).landing, full.backward(march).landing)
