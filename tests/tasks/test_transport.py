"""`transport`, the speed limit, and the warnings that send users there."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from helpers import power, random_problem, static_cost
from scipy.ndimage import gaussian_filter

import dualot_cvx as dc

PIXELS = dc.Grid((64, 64), 64, boundary="box")


def blob(centre, sigma, shape=(64, 64)):
    offsets = np.indices(shape).T - np.array(centre)
    return np.exp(-(offsets**2).sum(axis=-1).T / (2 * sigma**2))


@pytest.mark.parametrize("shift", [0, 1, 5])
def test_a_blob_is_as_far_as_it_was_moved(shift):
    solution = dc.transport(blob((30, 30), 3), blob((30 + shift, 30), 3), grid=PIXELS)
    assert solution.certified and solution.converged
    assert solution.distance == pytest.approx(shift, rel=0.02, abs=0)


@pytest.mark.parametrize(("shift", "sigma"), [(0, 3), (5, 3), (0, 6.4)])
def test_the_default_scheme_warns_of_its_blur_unless_it_was_named(shift, sigma):
    grid = dc.Grid((32, 32), 32, boundary="box")
    mu, nu = blob((14, 14), sigma, grid.shape), blob((14 + shift, 14), 3, grid.shape)
    with pytest.warns(dc.AccuracyWarning, match="transport") as caught:
        unnamed = dc.solve(dc.Problem(mu, nu, grid=grid), tol=1e-3)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        named = dc.solve(dc.Problem(mu, nu, grid=grid, scheme="viscosity"), tol=1e-3)
    assert named.value == pytest.approx(unnamed.value, rel=1e-3)


def test_no_warning_where_blur_is_small_or_is_the_subject():
    with warnings.catch_warnings(action="error"):
        far = dc.solve(dc.Problem(blob((50,), 14, (256,)), blob((150,), 14, (256,))))
        dc.convergence(dc.cases.triangle(), [8, 16])
        dc.solve(dc.cases.triangle().problem(16))
    # On a torus the tails go the other way round, so the exact distance is 4.3 % under the shift.
    assert far.distance == pytest.approx(100 / 256, rel=0.05)
    exact = static_cost(far.problem.mu, far.problem.nu, far.problem.grid, power(2))
    assert far.distance == pytest.approx((2 * exact) ** 0.5, rel=0.02)


def test_a_colour_picture_warns_unless_its_grid_says_volume():
    picture = np.random.default_rng(0).random((8, 9, 3))
    with pytest.warns(dc.AccuracyWarning, match="colour"):
        dc.Problem(picture, picture)
    with pytest.warns(dc.AccuracyWarning, match="colour"):
        dc.transport(picture, picture)
    with warnings.catch_warnings(action="error"):
        assert dc.transport(picture, picture, grid=dc.Grid(picture.shape)).value == 0


def test_the_grids_units_are_the_answers():
    grid = dc.Grid(128, length=10, boundary="box")
    mu, nu = (grid.project(lambda x, c=c: np.exp(-((x - c) ** 2) / 0.5)) for c in (2, 8))
    assert dc.transport(mu, nu, grid=grid).distance == pytest.approx(6, rel=0.01)


@pytest.mark.parametrize(
    ("boundary", "move"),
    [("box", (24, 24)), ("periodic", (8, 8)), (("box", "periodic"), (24, 8))],
)
def test_each_axis_wraps_only_if_it_is_told_to(boundary, move):
    grid = dc.Grid((32, 32), 32, boundary=boundary)
    mu = blob((3.5, 3.5), 1.5, grid.shape)
    solution = dc.transport(mu, mu[::-1, ::-1], grid=grid)
    assert solution.distance == pytest.approx(np.hypot(*move), rel=0.06)


def test_a_patchy_map_with_shifts_under_a_cell_converges_in_few_steps():
    rng, radius = np.random.default_rng(0), np.hypot(*(np.indices((48, 48)) - 23.5))
    mu = rng.lognormal(0, 1.5, (48, 48)) * (radius < 19)
    solution = dc.transport(mu, mu * rng.lognormal(0, 0.1, mu.shape))
    assert solution.converged and solution.iterations < 400 and solution.problem.steps < 48


@pytest.mark.parametrize("p", [2, pytest.param(6, marks=pytest.mark.slow)])
def test_a_small_part_that_travels_far_is_most_of_the_answer(p):
    still, grid = blob((10, 10), 2, (32, 32)), dc.Grid((32, 32), boundary="box")
    mu, nu = (still + 2e-3 * blob((row, 26), 2, (32, 32)) for row in (5, 27))
    solution = dc.transport(mu, nu, lagrangian=dc.Power(p), tol=1e-2)
    exact = (p * static_cost(mu, nu, grid, power(p))) ** (1 / p)
    assert solution.converged and solution.distance == pytest.approx(exact, rel=0.1)


def test_limits_that_a_coarse_grid_set_too_low_are_raised(monkeypatch):
    mu, nu = blob((10, 14), 3, (32, 32)), blob((21, 16), 3, (32, 32))
    honest = dc.transport(mu, nu)
    monkeypatch.setattr(
        "dualot_cvx._tasks.fit.Evidence.fitted", lambda self, _: self.limits._make((0.125, 0.1))
    )
    refitted = dc.transport(mu, nu)
    assert refitted.problem.scheme.speed > 11 / 32
    assert refitted.value == pytest.approx(honest.value, rel=0.02)


@pytest.mark.parametrize("shape", [(90,), (37, 21), (3, 70), (11, 9, 10)])
def test_the_fit_does_not_change_the_answer(shape):
    fields = gaussian_filter(
        np.random.default_rng(1).normal(size=(2, *shape)), (0, *[3] * len(shape))
    )
    mu, nu = np.exp(fields / fields.std())
    fitted = dc.transport(mu, nu)
    scheme, steps = fitted.problem.scheme, 2 * fitted.problem.steps
    values = [
        dc.transport(
            mu, nu, scheme=dc.Upwind(k * scheme.clamp, k * scheme.speed), steps=steps
        ).value
        for k in (1, 2)
    ]
    assert fitted.converged and values[0] == pytest.approx(values[1], rel=1e-2)
    assert dc.solve(fitted.problem, solver="sweep").value == pytest.approx(fitted.value, rel=1e-3)


def test_an_asymmetric_lagrangian_gets_the_upwind_scheme():
    case, drift = dc.cases.bump(0.2, w=0.1), dc.Quadratic(drift=0.05)
    solution = dc.transport(**case.arguments(512), lagrangian=drift)
    assert solution.certified and solution.problem.scheme.name == "upwind"
    assert solution.value == pytest.approx(case.cost(drift), rel=0.003)


def test_the_blur_that_an_asymmetric_lagrangian_brings_is_not_passed_over():
    with pytest.warns(dc.AccuracyWarning, match="too coarse.*static"):
        dc.transport(
            **dc.cases.bump(0.2, w=0.05).arguments(32), lagrangian=dc.Quadratic(drift=0.15)
        )


def test_too_few_steps_stay_certified_and_warn():
    with pytest.warns(dc.AccuracyWarning, match="skips its way"):
        solution = dc.transport(blob((5,), 2, (40,)), blob((35,), 2, (40,)), steps=8)
    assert solution.certified and solution.problem.steps == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"boundary": "box"}, "no option 'boundary'.*Grid"),
        ({"tol": 0}, "tol"),
        ({"solver": "admm"}, "viscosity"),
        ({"max_cells": 10}, "too large"),
        ({"scheme": "central"}, "unknown"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dc.transport([1, 2, 3, 4], [4, 3, 2, 1], **options)


@pytest.mark.parametrize(
    ("scheme", "solvers"), [(dc.Upwind, ["sweep"]), (dc.Viscosity, ["sweep", "admm"])]
)
def test_a_speed_limit_binds_alike_in_both_programs_and_every_solver(scheme, solvers):
    problem = random_problem((7, 6), boundary="box", scheme=scheme(speed=0.15))
    truth = dc.solve(dc.dual(problem))
    assert problem.steps < 7 and dc.check_duality(problem).holds
    assert 0.149 < np.hypot(*truth.velocity.swapaxes(0, 1)).max() <= 0.15 * (1 + 1e-9)
    for name in solvers:
        found = dc.solve(problem, solver=name, tol=1e-3)
        assert found.lower <= truth.upper and truth.lower <= found.upper and found.converged
    with pytest.raises(ValueError, match="speed"):
        scheme(speed=0)


def test_frames_are_marched_only_when_they_are_read():
    grid = dc.Grid((48, 48), boundary="box")
    mu, nu = blob((15, 20), 5, grid.shape), blob((30, 25), 6, grid.shape)
    solution = dc.transport(mu, nu, steps=900, tol=1e-2)
    tracemalloc.start()
    frames = [solution.interpolate(t) for t in (0.9, 0.1, 0.5)]
    copy, peak = pickle.loads(pickle.dumps(solution)), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.3 * solution.mass.nbytes
    np.testing.assert_allclose(frames, solution.mass[[810, 90, 450]], atol=1e-15)
    np.testing.assert_allclose(copy.mass, solution.mass, atol=1e-15)
    gain = np.vdot(solution.potential[-1], nu / nu.sum()) - np.vdot(
        solution.potential[0], mu / mu.sum()
    )
    assert gain == pytest.approx(solution.lower, rel=1e-10)
    assert not solution.mass.flags.writeable and solution.mass is solution.mass


def rough_pair(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(16, 65, 2))

    def one():
        field = gaussian_filter(rng.normal(size=shape), rng.uniform(2, 6))
        return [
            np.exp(rng.uniform(0.3, 3) * field / field.std()),
            rng.lognormal(0, 1.5, shape) * (field > np.median(field)),
            rng.random(shape) * (field > np.quantile(field, 0.995)),
            field > np.quantile(field, rng.uniform(0.3, 0.95)),
        ][seed % 4]

    return one(), one()


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 40))]
)
def test_rough_data_converge_near_the_exact_cost(seed):
    solution = dc.transport(*rough_pair(seed))
    cell = max(solution.problem.grid.spacing)
    assert solution.certified and solution.converged
    assert solution.distance == pytest.approx(dc.static(solution).distance, abs=1.5 * cell)
