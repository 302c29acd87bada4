"""Both bounds and strong duality, for any L under upwind, a drift, a diffusion and the sphere."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest
from helpers import assert_feasible
from models import FIELD, SHAPE, WALLS

import dualot_cvx as dc

slow = pytest.mark.slow

MIXED = dc.Grid(SHAPE, (1, 0.6), boundary=("box", "periodic"))
WALLED = dataclasses.replace(MIXED, walls=WALLS)
LINE, VOLUME = dc.Grid(7, boundary="box"), dc.Grid((3, 3, 3), boundary=("periodic", "box", "box"))
GLOBE = dc.Grid(SHAPE, (180, 360), (-90, 0), latitude=0, radius=0.4)
POLES = dc.Grid(SHAPE, (225, 360), (-112.5, 0), latitude=0, radius=0.4)
REGION = dc.Grid(SHAPE, (90, 60), (0, 20), walls=WALLS, latitude=1, radius=1)
SKEWED = dc.Quadratic([[1.3, 0.7], [0.7, 1.3]], [0.1, -0.05])
WIND = np.stack([FIELD - 0.5, 0.3 - FIELD[::-1] / 2]) / 2
COSTS = [dc.Potential(lambda t: (0.2 + t) * FIELD / 10), dc.Entropy(0.01)]
FREE = {"free": True, "final": [dc.Potential(FIELD / 5), dc.Congestion(0.02)]}
EVERYTHING = {
    "grid": REGION,
    "lagrangian": SKEWED,
    "drift": lambda t: (1 - 1.5 * t) * WIND,
    "diffusion": 0.005,
    "terrain": 1 + FIELD,
    "costs": COSTS,
    "growth": 0.4,
}
MODELS = {
    "skewed": {"lagrangian": SKEWED},
    "skewed, free end": {"lagrangian": SKEWED, **FREE},
    "steady drift": {"drift": [0.3, -0.2], "grid": WALLED},
    "drift in time": {"drift": EVERYTHING["drift"], "terrain": 1 + FIELD},
    "drift, growth": {"drift": WIND, "growth": 0.4},
    "drift, cap": {"drift": WIND, "costs": [dc.Cap(lambda t: 9 - 27 * t * (1 - t))]},
    "diffusion": {"diffusion": 0.01, "grid": WALLED},
    "diffusion, p = 3": {"diffusion": 0.01, "lagrangian": dc.Power(3)},
    "diffusion, costs": {"diffusion": 0.01, "costs": COSTS},
    "diffusion, growth": {"diffusion": 0.01, "growth": 0.4},
    "diffusion, free end": {"diffusion": 0.01, **FREE},
    "globe": {"grid": GLOBE},
    "globe, floor": {"grid": GLOBE, "floor": 0.6, "diffusion": 0.005},
    "poles": {"grid": POLES, "diffusion": 0.001, "costs": COSTS},
    "region, free end": {"grid": REGION, **FREE},
    "everything": EVERYTHING,
    "everything, free end": EVERYTHING | FREE,
}
IN_OTHER_DIMENSIONS = {
    "line": {"grid": LINE, "drift": 0.2, "diffusion": 0.005},
    "volume": {
        "grid": VOLUME,
        "lagrangian": dc.Quadratic(np.eye(3) + 0.3),
        "drift": [0.1, 0, -0.2],
        "diffusion": 0.005,
    },
}


def problem(*, grid=MIXED, speed=0.7, floor=None, free=False, **options):
    masses = 0.1 + np.random.default_rng(0).random((2, *grid.shape)) ** 2
    mu, nu = masses * (1 if grid.walls is None else ~grid.walls)
    nu = None if free else 1.3 * nu / nu.sum()
    scheme = dc.Upwind(speed=speed, cosine_floor=floor)
    return dc.Problem(mu / mu.sum(), nu, grid=grid, scheme=scheme, **options)


@pytest.mark.parametrize(
    ("model", "solver"),
    [(model, "sweep") for model in ("diffusion", "poles", "everything")]
    + [pytest.param(model, "clarabel", marks=slow) for model in MODELS | IN_OTHER_DIMENSIONS],
)
def test_the_arrays_prove_the_bounds(model, solver):
    options = (MODELS | IN_OTHER_DIMENSIONS)[model]
    solution = dc.solve(problem(**options), solver=solver, tol=1e-2)
    assert solution.converged
    assert_feasible(solution)


@slow
@pytest.mark.parametrize("model", ["drift in time", "diffusion, growth", "everything, free end"])
def test_the_arrays_prove_the_bounds_of_a_sweep_that_stops_short(model):
    with pytest.warns(dc.ConvergenceWarning):
        solution = dc.solve(problem(**MODELS[model]), solver="sweep", tol=1e-12, max_iter=4)
    assert_feasible(solution)


@slow
@pytest.mark.parametrize(
    ("model", "other"),
    [
        ("skewed", {"lagrangian": dc.Quadratic(SKEWED.matrix, -SKEWED.drift)}),
        ("drift in time", {"drift": lambda t: EVERYTHING["drift"](1 - t)}),
        ("diffusion", {"diffusion": 0.0099}),
        ("globe, floor", {"floor": 0.61}),
    ],
)
def test_the_check_tells_one_model_from_another(model, other):
    honest = dc.solve(problem(**MODELS[model]), solver="clarabel")
    mistaken = problem(**MODELS[model] | other, steps=honest.problem.steps)
    with pytest.raises(AssertionError, match="Hamilton–Jacobi"):
        assert_feasible(dataclasses.replace(honest, problem=mistaken))


@slow
def test_the_check_catches_an_upper_bound_that_is_too_low():
    rough = dc.solve(problem(**MODELS["drift in time"]), solver="sweep", tol=0.1)
    with pytest.raises(AssertionError, match="more than upper"):
        assert_feasible(dataclasses.replace(rough, value=rough.lower, upper=rough.lower))


def uphill(v):
    return cp.sum_squares(v) / 2 + cp.square(cp.pos(cp.sum(v)))


def dearer_forward(v):
    return cp.sum_squares(v) / 2 + cp.sum_squares(cp.pos(v))


MOTIONS = {
    "ready L": lambda d: {"lagrangian": dc.Quadratic(np.eye(d) + 0.4, 0.1)},
    "given L": lambda d: {"lagrangian": dc.Convex(dearer_forward)},
    "given H": lambda d: {"lagrangian": dc.Convex(H=uphill)},
    "drift": lambda d: {
        "drift": lambda t: t * np.linspace(0.3, -0.2, d),
        "lagrangian": dc.Power(3),
    },
    "diffusion": lambda d: {"diffusion": 0.01},
}
SMALL = {1: LINE, 2: dc.Grid((4, 3), boundary=("box", "periodic")), 3: VOLUME}


@pytest.mark.parametrize("d", [1, pytest.param(2, marks=slow), pytest.param(3, marks=slow)])
@pytest.mark.parametrize("motion", MOTIONS)
def test_strong_duality(motion, d):
    report = dc.check_duality(problem(grid=SMALL[d], speed=0.4, **MOTIONS[motion](d)))
    assert report.holds, report


@pytest.mark.parametrize(
    "model", ["globe", *(pytest.param(name, marks=slow) for name in ("poles", "everything"))]
)
def test_strong_duality_on_the_sphere(model):
    report = dc.check_duality(problem(**MODELS[model]))
    assert report.holds, report
