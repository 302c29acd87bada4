import copy
import dataclasses
import pickle

import cvxpy as cp
import numpy as np
import pytest
from models import full_problem
from scipy import ndimage, sparse

import dualot_cvx as dc

DOORS = pytest.mark.parametrize("door", [dc.static, dc.transport], ids=["static", "transport"])
TEXTURE = np.exp(1.5 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(32, 32)), 1))


def placed(patch, corner, shape=(64, 64)):
    picture = np.zeros(shape + patch.shape[2:])
    picture[corner[0] : corner[0] + len(patch), corner[1] : corner[1] + patch.shape[1]] = patch
    return picture


def textured(shift):
    return placed(TEXTURE / TEXTURE.sum(), (4 + shift, 4 + shift))


def distance(first, second):
    return np.abs(first - second).sum()


def grid_of(result):
    return result.grid if isinstance(result, dc.Static) else result.problem.grid


def moves_in_cells(result):
    grid = grid_of(result)
    return ((result.map - grid.nodes).T / grid.spacing).T


def assert_is_a_path(result, mu, nu):
    """Near its ends too, since the ends themselves could simply be handed back."""
    for t, end in ((0, mu), (1, nu), (1e-7, mu), (1 - 1e-7, nu)):
        assert distance(result.morph(t), end) < (1e-10 if t in (0, 1) else 1e-3)
    for t in (0.1, 0.5, 0.77):
        frame = result.morph(t)
        assert frame.shape == mu.shape and frame.min() >= 0
        assert frame.sum() == pytest.approx(1, abs=1e-9)
    assert result.map.shape == (mu.ndim, *mu.shape) and np.isfinite(result.map).all()


@pytest.fixture(scope="module")
def translations():
    solution = dc.transport(textured(0), textured(20))
    return {dc.transport: solution, dc.static: dc.static(solution)}


@DOORS
def test_a_translated_picture_keeps_its_texture(translations, door):
    result, bound = translations[door], 0.01 if door is dc.static else 0.04
    assert distance(translations[dc.transport].interpolate(0.5), textured(10)) > 0.25
    assert distance(result.morph(0.5), textured(10)) < bound
    assert distance(result.morph(0.25), textured(5)) < bound
    assert_is_a_path(result, textured(0), textured(20))


@DOORS
def test_colours_are_carried_and_blended_over_a_background(translations, door):
    patches = ndimage.gaussian_filter(np.random.default_rng(1).random((2, 32, 32, 3)), (0, 1, 1, 0))
    first, last = (1 - placed(patches[k], (4 + 20 * k,) * 2) for k in (0, 1))
    morph = translations[door].morph
    assert np.array_equal(morph(0, (first, last)), first)
    assert np.array_equal(morph(1, (first, last)), last)
    expected = 1 - placed(0.75 * patches[0] + 0.25 * patches[1], (9, 9))
    frame = morph(0.25, (first, last))
    assert np.abs(frame - expected).mean() < 0.005 and frame.max() <= 1
    assert frame[4:6, 4:6] == pytest.approx(1)  # no ghost stays behind
    assert morph(0.25, (first[..., 1], last[..., 1])) == pytest.approx(frame[..., 1])


def test_an_edge_between_two_nodes_has_no_bright_rim():
    block = placed(np.ones((15, 1)), (5, 0), (40, 1))[:, 0]
    frame = 15 * dc.static(block, np.roll(block, 7)).morph(0.5)
    np.testing.assert_allclose(frame, (np.roll(block, 3) + np.roll(block, 4)) / 2, atol=0.08)


@DOORS
def test_on_average_the_map_takes_a_narrow_mu_to_the_mean_of_nu(door):
    x = dc.Grid(256, boundary="box").axes[0]
    mu, nu = np.exp(-(((x - 0.3) / 0.004) ** 2)), np.exp(-(((x - 0.6) / 0.1) ** 2))
    assert mu @ door(mu, nu).map[0] / mu.sum() == pytest.approx(0.6, abs=0.5 / 256)


@DOORS
def test_a_stretched_block_shows_no_moire(door):
    grid = dc.Grid((48, 48), boundary="box")
    mu, nu = (
        placed(np.ones((20, 40)), (4, 4), grid.shape),
        placed(np.ones((38, 27)), (8, 9), grid.shape),
    )
    result = door(mu, nu)
    for t in (0.1, 0.5, 0.9):
        density = 1 / ((20 + 18 * t) * (40 - 13 * t))
        inside = result.morph(t)[12:21, 13:32]
        np.testing.assert_allclose(inside, density, rtol=0.02)


@DOORS
def test_the_map_recovers_a_smooth_deformation(door):
    grid = dc.Grid((48, 40), length=(1, 1), boundary="box")

    def density(x, y):
        return 1.5 + np.sin(23 * x + 5 * y) * np.cos(17 * y)

    def warp(x, y):  # the gradient of a convex function, so it is the optimal map
        a, b = np.pi * x, np.pi * y
        return np.array([x + 0.06 * np.sin(a) * np.cos(b), y + 0.06 * np.cos(a) * np.sin(b)])

    def pulled_back(x, y):
        a, b = np.pi * x, np.pi * y
        along, across = 0.06 * np.pi * np.cos(a) * np.cos(b), 0.06 * np.pi * np.sin(a) * np.sin(b)
        return density(*warp(x, y)) * ((1 + along) ** 2 - across**2)

    result = door(grid.project(pulled_back), grid.project(density), grid=grid)
    errors = np.hypot(*((result.map - warp(*grid.nodes)).T / grid.spacing).T)
    assert errors.mean() < 0.08 and errors.max() < 0.5
    assert not result.map.flags.writeable


@DOORS
@pytest.mark.parametrize(
    "shape", [(24,), (12, 16), pytest.param((10, 9, 8), marks=pytest.mark.slow)]
)
def test_mass_crosses_the_seam_of_a_torus_and_the_map_is_not_wrapped(door, shape):
    mu, axes = np.zeros(shape), tuple(range(len(shape)))
    mu[(slice(-3, None),) * len(shape)] = 3.0 ** -len(shape)
    result = door(mu, np.roll(mu, 2, axes), grid=dc.Grid(shape, origin=-3))
    assert distance(result.morph(0.5), np.roll(mu, 1, axes)) < 0.15 * len(shape)
    # The 3-D grid is so coarse that its cost is 31 % off, and its map up to 0.37 at any tol.
    np.testing.assert_allclose(moves_in_cells(result), 2, atol=0.4 if len(shape) == 3 else 0.3)
    assert_is_a_path(result, mu, np.roll(mu, 2, axes))


def test_a_plan_between_cells_morphs_too():
    mu, nu = placed(np.ones((4, 6)), (1, 1), (16, 16)), placed(np.ones((8, 6)), (5, 9), (16, 16))
    exact = dc.static(mu, nu, between="cells", tol=1e-2)
    assert distance(exact.morph(0.5), placed(np.ones((6, 6)), (3, 5), (16, 16)) / 36) < 0.1


def test_a_drift_takes_the_long_way_round():
    mu = np.eye(20)[3]
    exact = dc.static(mu, np.roll(mu, -4), grid=dc.Grid(20), lagrangian=dc.Quadratic(1, 0.7))
    assert exact.morph(0.5)[11] == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(moves_in_cells(exact), 16, atol=1e-4)


@DOORS
def test_a_point_that_splits_goes_both_ways(door):
    mu, nu = np.zeros((2, 21, 9))
    mu[10, 4], nu[2, 4], nu[18, 4] = 1, 0.25, 0.75
    result = door(mu, nu)
    rows = result.morph(0.5).sum(axis=1)
    assert (rows[5:8].sum(), rows[13:16].sum()) == pytest.approx((0.25, 0.75), abs=0.03)
    assert moves_in_cells(result)[:, 10, 4] == pytest.approx([4, 0], abs=0.35)


def test_ways_that_cross_stay_apart():
    mu, nu = np.zeros((2, 41, 41))
    mu[4, 4] = mu[4, 36] = nu[36, 4] = nu[36, 36] = 1
    exact = dc.static(mu, nu, lagrangian=dc.Convex(lambda v: cp.norm_inf(v) ** 2))
    # Every arc costs the same, so any plan is optimal. This one crosses in the middle.
    crossed = exact.plan.toarray() * 0
    crossed[4 * 41 + 4, 36 * 41 + 36] = crossed[4 * 41 + 36, 36 * 41 + 4] = 0.5
    exact = dataclasses.replace(exact, plan=sparse.csr_array(crossed))
    assert exact.morph(0.25)[12, [12, 28]] == pytest.approx([0.5, 0.5], abs=1e-6)


LAGRANGIANS = [dc.Power(1), dc.Power(5), dc.Quadratic(drift=0.05), dc.Cosh(0.5)]


@pytest.mark.parametrize("lagrangian", LAGRANGIANS, ids=repr)
@pytest.mark.parametrize("shape", [(30,), (3, 17), (14, 11), (5, 3, 6)])
@pytest.mark.parametrize("boundary", ["box", "periodic"])
def test_rough_and_sparse_data_give_a_path_under_any_lagrangian(lagrangian, shape, boundary):
    rng = np.random.default_rng(len(shape))
    mu, nu = rng.random((2, *shape)) ** 60 * (rng.random((2, *shape)) < 0.4)
    grid = dc.Grid(shape, boundary=boundary)
    exact = dc.static(mu, nu, grid=grid, lagrangian=lagrangian)
    assert_is_a_path(exact, mu / mu.sum(), nu / nu.sum())


@DOORS
def test_faint_tails_and_equal_ends_do_no_harm(door):
    x = dc.Grid(200, boundary="box").axes[0]
    mu, middle, nu = (np.exp(-1500 * (x - centre) ** 2) for centre in (0.1, 0.45, 0.8))
    assert distance(door(mu, nu).morph(0.5), middle / middle.sum()) < 0.03
    at_rest = door(TEXTURE, TEXTURE)
    assert distance(at_rest.morph(0.4), TEXTURE / TEXTURE.sum()) < 2e-3
    assert np.abs(moves_in_cells(at_rest)).max() < 0.05


def test_no_mass_enters_or_crosses_a_wall():
    i, j = np.indices((20, 24))
    walls = (i == j) | ((j == 16) & (i < 9))  # a diagonal seals two rooms off
    grid, upper = dc.Grid(walls.shape, boundary="box", walls=walls), j > i
    mu, nu = np.random.default_rng(0).random((2, 20, 24)) * ~walls * [j < 14, (j > 17) | (i > 12)]
    mu, nu = (
        np.where(upper, 0.7 * m / m[upper].sum(), 0.3 * m / m[~upper].sum()) for m in (mu, nu)
    )
    solution = dc.transport(mu, nu, grid=grid, tol=1e-2)
    assert_is_a_path(solution, mu, nu)
    for t in np.linspace(0, 1, 14):
        frame = solution.morph(t)
        assert not frame[walls].any() and frame[upper].sum() == pytest.approx(0.7, abs=1e-9)
        picture = solution.morph(t, (1.0 * ~walls, 1.0 * ~walls))
        np.testing.assert_allclose(picture, ~walls, atol=1e-12)


def test_mass_goes_round_a_wall_and_not_through_it():
    walls = placed(np.ones((24, 1)), (0, 16), (32, 33))
    mu = placed(np.ones((6, 6)), (4, 4), walls.shape)
    grid = dc.Grid(walls.shape, boundary="box", walls=walls)
    solution = dc.transport(mu, mu[:, ::-1], grid=grid, tol=1e-2)
    assert solution.morph(0.5)[19:, 11:22].sum() > 0.95
    assert moves_in_cells(solution)[1][mu > 0].mean() == pytest.approx(19, abs=0.1)


@pytest.mark.slow
def test_texture_survives_on_ways_that_may_bend():
    solution = dc.transport(textured(0), textured(20), terrain=np.ones((64, 64)), tol=1e-2)
    assert distance(solution.morph(0.5), textured(10)) < 0.12


SLOW_CASES = [pytest.param(name, marks=pytest.mark.slow) for name in ("terrain", "entropy", "cap")]


@pytest.mark.parametrize("name", ["congestion", "growth", *SLOW_CASES])
def test_models_follow_their_closed_forms(name):
    case = getattr(dc.cases, name)()
    solution = dc.transport(**case.arguments(64), tol=3e-3)
    # The morph smooths the bend where a block meets its cap, which costs 0.05 at any tol.
    allowed = 0.055 if name == "cap" else 0.045
    for t in (0.25, 0.5):
        assert distance(solution.morph(t), case.mass(t, 64)) < allowed
        assert solution.morph(t).sum() == pytest.approx(solution.interpolate(t).sum(), rel=1e-6)


def test_under_growth_one_mass_fades_while_another_appears_and_a_third_stays():
    mu, nu = np.zeros((2, 48))
    mu[4:8] = nu[40:44] = mu[22:26] = nu[22:26] = 1
    frame = dc.transport(mu, nu, growth=0.02, tol=1e-2).morph(0.25)
    totals = frame.reshape(3, 16).sum(axis=1) / 4
    assert totals == pytest.approx([0.75**2, 1, 0.25**2], abs=0.04)


def test_a_free_end_is_its_last_frame():
    grid = dc.Grid(64, boundary="box")
    mu = grid.project(lambda x: np.abs(x - 0.25) < 0.125)
    solution = dc.transport(mu, None, final=dc.Potential(-0.25 * grid.axes[0]))
    assert_is_a_path(solution, mu, solution.mass[-1])
    assert mu @ moves_in_cells(solution)[0] == pytest.approx(16, abs=0.1)


def test_a_users_constraint_bends_the_ways():
    problem = dc.cases.bump(0.1).problem(16, scheme="upwind")
    program = dc.primal(problem)
    solution = dc.solve(program.subject_to(program.mass[problem.steps // 2] == 1 / 16))
    halfway = solution.morph(problem.steps // 2 / problem.steps)
    assert distance(halfway, 1 / 16) < 0.25 < 1 < distance(problem.mu, 1 / 16)


@pytest.mark.parametrize("options", [{"growth": 0.3}, {"free": True}, {"scheme": "staggered"}])
def test_copies_and_saved_files_give_the_same_morph_without_carrying_it(options, tmp_path):
    solution = dc.solve(full_problem(**options), solver="clarabel")
    size, frame = len(pickle.dumps(solution)), solution.morph(0.4)
    assert len(pickle.dumps(solution)) < 1.1 * size and not frame[solution.problem.grid.walls].any()
    dc.save(solution, tmp_path / "a.npz")
    for twin in (pickle.loads(pickle.dumps(solution)), dc.load(tmp_path / "a.npz")):
        np.testing.assert_allclose(twin.morph(0.4), frame, atol=1e-9)
        np.testing.assert_allclose(twin.map, solution.map, atol=1e-6)


def test_a_loaded_solution_morphs_without_its_code(tmp_path):
    case = dc.cases.bump(0.25)
    solution = dc.transport(**case.arguments(32), lagrangian=dc.Convex(cp.sum_squares))
    dc.save(solution, tmp_path / "a.npz")
    assert distance(dc.load(tmp_path / "a.npz").morph(0.5), case.mass(0.5, 32)) < 0.03


def test_a_copy_of_a_static_leaves_the_ways_behind(translations):
    exact = copy.copy(translations[dc.static])
    size, frame = len(pickle.dumps(exact)), exact.morph(0.3)
    assert len(content := pickle.dumps(exact)) == size
    assert np.array_equal(pickle.loads(content).morph(0.3), frame)


def test_with_no_plan_there_is_no_morph():
    barrier = dc.Convex(lambda v: -cp.log(1 - 16 * cp.sum_squares(v)))
    with pytest.raises(ValueError, match="no plan"):
        dc.static(np.eye(8)[0], np.eye(8)[7], lagrangian=barrier).morph(0.5)
    mu = np.repeat([0, 1, 0, 0], 6) / 6
    near = dc.static(mu, np.roll(mu, 4), lagrangian=barrier)
    assert distance(near.morph(0.5), np.roll(mu, 2)) < 0.05


@DOORS
@pytest.mark.parametrize(
    ("t", "pictures", "message"),
    [
        (1.5, None, r"t must lie in \[0, 1\]"),
        (0.5, np.ones((64, 64)), "pictures must be a pair"),
        (0.5, (np.ones((64, 64)), np.ones((3, 64, 64))), r"pictures\[1\] has shape"),
        (0.5, (np.ones((64, 64)), np.ones((64, 64, 3))), "same channels"),
        (0.5, (np.full((64, 64), np.nan), np.ones((64, 64))), r"pictures\[0\] is NaN"),
    ],
)
def test_bad_arguments_are_named(translations, door, t, pictures, message):
    with pytest.raises((ValueError, TypeError), match=message):
        translations[door].morph(t, pictures)
