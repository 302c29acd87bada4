"""The bounds of every scheme and model, recomputed by code that shares nothing with the package."""

import dataclasses
import functools

import cvxpy as cp
import definitions
import numpy as np
import pytest
from certificates import Certificate
from helpers import assert_feasible

import dualot_cvx as dc

slow = pytest.mark.slow

SHAPE = (5, 4)
WALLS = np.isin(np.arange(20), [8, 9]).reshape(SHAPE)
FIELD = np.sin(np.arange(20.0)).reshape(SHAPE) ** 2
MIXED = dc.Grid(SHAPE, (1, 0.6), boundary=("box", "periodic"))
WALLED = dc.Grid(SHAPE, (1, 0.6), boundary=("box", "periodic"), walls=WALLS)
SCHEMES = {"upwind": dc.Upwind, "viscosity": dc.Viscosity}

POTENTIAL = dc.Potential(lambda t: (0.2 + t) * FIELD / 10)
CAP = dc.Cap(lambda t: 9 - 27 * t * (1 - t))  # binds half way, and not at the ends
COSTS = [POTENTIAL, dc.Congestion(0.005, 3), dc.Entropy(0.01), CAP]
FINAL = [dc.Potential(FIELD / 5), dc.Congestion(0.02)]
EVERYTHING = {"grid": WALLED, "terrain": 1 + FIELD, "costs": COSTS, "growth": 0.4}

MODELS = {
    "torus": {"grid": dc.Grid(SHAPE), "speed": None},
    "box": {"grid": dc.Grid(SHAPE, boundary="box"), "speed": None},
    "mixed": {"speed": None},
    "line": {"grid": dc.Grid(11, 3), "speed": None, "lagrangian": dc.Power(3)},
    "volume": {"grid": dc.Grid((3, 4, 3), boundary=("periodic", "box", "box")), "speed": 0.4},
    "speed limit": {"speed": 0.1, "steps": 4},
    "p = 1": {"lagrangian": dc.Power(1), "grid": dc.Grid(9, boundary="box")},
    "p = 1.5": {"lagrangian": dc.Power(1.5)},
    "empty cells": {"empty": 0.5},
    "many steps": {"steps": 40},
    "walls": {"grid": WALLED},
    "terrain": {"terrain": 1 + 3 * FIELD},
    "potential": {"costs": [POTENTIAL]},
    "congestion": {"costs": [dc.Congestion(0.02)]},
    "entropy": {"costs": [dc.Entropy(0.02)]},
    "cap": {"costs": [CAP]},
    "free end": {"free": True, "final": FINAL},
    "free end, running costs": {"free": True, "costs": [POTENTIAL, dc.Entropy(0.02)]},
    "free end, cap": {"free": True, "final": [dc.Potential(FIELD)], "costs": [dc.Cap(8)]},
    "growth": {"growth": 1.0},
    "growth from nothing": {"growth": 0.1, "empty": 0.5, "costs": [POTENTIAL]},
    "growth, free end": {"growth": 0.4, "free": True, "final": FINAL},
    "everything": EVERYTHING,
    "everything, free end": EVERYTHING | {"free": True, "final": FINAL},
}


def measures(grid, count, empty=0.0):
    rng = np.random.default_rng(0)
    masses = (0.1 + rng.random((count, *grid.shape)) ** 2) * (
        rng.random((count, *grid.shape)) > empty
    )
    masses *= 1 if grid.walls is None else ~grid.walls
    return [mass / mass.sum() for mass in masses]


def problem(scheme, *, grid=MIXED, speed=0.7, free=False, empty=0.0, **options):
    mu, nu = measures(grid, 2, empty)
    scheme = SCHEMES[scheme](speed=speed)
    return dc.Problem(1.1 * mu, None if free else 1.4 * nu, grid=grid, scheme=scheme, **options)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("model", "solver"),
    [(model, "sweep") for model in MODELS]
    + [pytest.param(model, "clarabel", marks=() if "every" in model else slow) for model in MODELS],
)
def test_the_arrays_prove_the_bounds(model, scheme, solver):
    solution = dc.solve(problem(scheme, **MODELS[model]), solver=solver, tol=1e-2)
    assert solution.converged
    assert_feasible(solution)


@pytest.mark.parametrize("solver", ["sweep", pytest.param("clarabel", marks=slow)])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("model", ["mixed", "walls", "growth", "everything, free end"])
def test_the_arrays_prove_the_bounds_of_a_solve_that_stops_short(model, scheme, solver):
    with pytest.warns(dc.ConvergenceWarning):
        solution = dc.solve(problem(scheme, **MODELS[model]), solver=solver, tol=1e-9, max_iter=3)
    assert_feasible(solution)


@pytest.mark.parametrize("solver", ["sweep", "clarabel"])
@pytest.mark.parametrize("free", [False, True])
def test_a_lagrangian_that_tells_left_from_right(free, solver):
    ends = {"free": True, "final": [dc.Congestion(0.05)]} if free else {}
    given = problem("viscosity", grid=dc.Grid(9), lagrangian=dc.Quadratic(drift=0.2), **ends)
    assert_feasible(dc.solve(given, solver=solver, tol=1e-2))


@pytest.mark.parametrize("scheme", ["upwind", "viscosity"])
def test_mass_that_vanishes_outright(scheme):
    solution = dc.solve(problem(scheme, growth=0.02, empty=0.7), solver="sweep", tol=1e-2)
    vanishing_price = -2 * 0.02**2 * solution.problem.steps / (solution.problem.steps - 1)
    assert np.isclose(solution.potential[0], vanishing_price)[solution.problem.mu > 0].any()
    assert Certificate(solution).fades() == (scheme == "upwind")  # viscosity would diffuse it
    assert_feasible(solution)


def test_the_lower_bound_under_growth_when_a_conic_solver_stops_short():
    given = problem("viscosity", growth=0.05, empty=0.5)
    for max_iter in (3, 6, 9):
        with pytest.warns(dc.ConvergenceWarning):
            solution = dc.solve(given, solver="clarabel", tol=1e-9, max_iter=max_iter)
        Certificate(solution).check_lower_bound()


@pytest.mark.parametrize("model", ["box", "terrain", "everything"])
def test_no_splitting_of_upwinds_momentum_beats_the_lower_bound(model):
    solution = dc.solve(problem("upwind", **MODELS[model]), solver="sweep", tol=1e-3)
    certificate = Certificate(solution)
    rest = solution.clamp_cost + solution.added_cost + certificate.growth_cost()
    least = certificate.least_action() + rest
    assert solution.lower * (1 - 1e-6) <= least <= solution.upper * (1 + 1e-6)


def nudged(array, index, change):
    array = np.array(array)
    array[index] += change
    return array


def moved(mass):
    """A little mass, put in the next cell for one frame."""
    return nudged(nudged(mass, (2, 1, 1), -1e-3), (2, 1, 2), 1e-3)


def circulating(momentum):
    """A flux round the periodic axis, which moves no mass and is not free."""
    return nudged(momentum, np.s_[1, 1, 0, :], 0.002)


# Under upwind, fluxes both ways across a face can make up for a wrong mass, though at a cost.
NO_SUCH_PATH = "continuity|more than upper|speed limit"
CORRUPTIONS = [
    ("terrain", "potential", lambda phi: nudged(phi, (2, 1, 1), 1e-9), "Hamilton–Jacobi"),
    ("terrain", "potential", lambda phi: nudged(phi, (0, 1, 1), 10), "clamp is broken"),
    ("terrain", "potential", lambda phi: nudged(phi, -1, -1e-8), "below lower"),
    ("terrain", "lower", lambda lower: lower * (1 - 1e-7), "above lower"),
    ("terrain", "mass", moved, NO_SUCH_PATH),
    ("terrain", "mass", lambda mass: nudged(mass, (2, 1, 1), -1), "negative"),
    ("terrain", "momentum", lambda m: nudged(m, (1, 0, 2, 2), 1e-2), NO_SUCH_PATH),
    ("terrain", "momentum", circulating, "more than upper|speed limit"),
    ("terrain", "clamp_flux", lambda eta: nudged(eta, (0, 1, 1), 1e-7), "continuity|clamp_cost"),
    ("congestion", "potential", lambda phi: nudged(phi, (2, 1, 1), 0.01), "below lower"),
    ("congestion", "added_cost", lambda cost: cost * (1 + 1e-7), "added_cost"),
    ("cap", "excess", lambda excess: excess + 1e-6, "excess"),
    ("growth", "source", lambda source: nudged(source, (1, 1, 1), 1e-9), "continuity"),
    ("growth", "potential", lambda phi: nudged(phi, (2, 1, 1), 1e-9), "Hamilton–Jacobi"),
    ("free end", "momentum", np.negative, NO_SUCH_PATH),
]


@functools.cache
def solved(scheme, model):
    solution = dc.solve(problem(scheme, **MODELS[model]), solver="clarabel")
    assert_feasible(solution)
    return solution


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("model", "field", "corrupt", "complaint"), CORRUPTIONS)
def test_the_check_catches_a_corrupted_solution(scheme, model, field, corrupt, complaint):
    honest = solved(scheme, model)
    corrupted = dataclasses.replace(honest, **{field: corrupt(getattr(honest, field))})
    with pytest.raises(AssertionError, match=complaint):
        assert_feasible(corrupted)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_check_catches_an_upper_bound_that_is_too_low(scheme):
    honest = dc.solve(problem(scheme), solver="sweep", tol=1e-2)
    with pytest.raises(AssertionError, match="more than upper"):
        assert_feasible(dataclasses.replace(honest, value=honest.lower, upper=honest.lower))


def primal(grid, scheme, steps, first, last):
    """The primal for `Power(2)`: its objective, its constraints, and the mass that η moves."""
    slopes, diffusion = definitions.scheme_matrices(grid, scheme)
    faces = definitions.quotients(grid)[1].reshape(-1, grid.size)
    mass, eta = cp.Variable((steps + 1, grid.size)), cp.Variable(len(faces))
    flux = [cp.Variable((steps, grid.size), nonneg=scheme.name == "upwind") for _ in slopes]
    arriving = sum(f @ s for f, s in zip(flux, slopes, strict=True)) - mass[1:] @ diffusion
    columns = cp.vstack([cp.vec(f, order="C") for f in flux])
    later = cp.vec(mass[1:], order="C")
    action, constraints = definitions.power_action(2, later, columns, scheme.speed)
    constraints += [mass[0] == first + eta @ faces, mass[steps] == last]
    constraints += [mass[1:] - mass[:-1] == arriving / steps]
    return cp.sum(action) / steps + scheme.clamp * cp.norm1(eta), constraints, eta @ faces


@pytest.mark.filterwarnings("ignore::dualot_cvx.AccuracyWarning")  # the limits are meant to bind
@pytest.mark.parametrize("name", ["upwind", pytest.param("viscosity", marks=slow)])
def test_a_barycentres_bounds_hold_the_optimum_of_an_independent_program(name):
    scheme = SCHEMES[name](clamp=1, speed=0.6)
    masses, weights, steps = measures(WALLED, 3), np.array([0.2, 0.3, 0.5]), 9
    n = WALLED.size  # the program takes masses times this, which suits the solver
    filled_in = dc.Problem(*masses[:2], grid=WALLED, scheme=scheme, steps=steps).scheme
    centre = cp.Variable(n, nonneg=True)
    objective, constraints, moved_at_centre = 0, [], 0
    for weight, mass in zip(weights, masses, strict=True):
        inward = primal(WALLED, filled_in, steps, n * mass.ravel(), centre)
        outward = primal(WALLED, filled_in, steps, centre, n * mass.ravel())
        objective += weight * (inward[0] + outward[0]) / 2
        constraints += inward[1] + outward[1]
        moved_at_centre += weight * outward[2]
    program = cp.Problem(cp.Minimize(100 * objective), [*constraints, moved_at_centre == 0])
    optimum = program.solve(solver="CLARABEL") / (100 * n)
    for solver in ("sweep", "clarabel"):
        found = dc.barycenter(
            masses, weights, grid=WALLED, scheme=scheme, steps=steps, solver=solver
        )
        assert found.certified and found.converged
        # The program's equations are not independent, which costs Clarabel some digits.
        assert found.lower * (1 - 1e-5) <= optimum <= found.upper * (1 + 1e-5)
