import cvxpy as cp
import numpy as np
import pytest
from helpers import random_problem

import dualot_cvx as dc


def gaussian(grid, mean, width):
    return np.exp(-(((grid.nodes.T - mean) / width) ** 2).sum(axis=-1).T / 2)


def cells_of(points, grid):
    cells = np.floor((points - [edges[0] for edges in grid.edges]) / grid.spacing).astype(int)
    return tuple(np.moveaxis(np.where(grid.wraps, cells % grid.shape, cells), -1, 0))


@pytest.mark.parametrize("scheme", ["upwind", "viscosity", "staggered"])
def test_points_follow_the_exact_map_under_every_scheme(scheme):
    solution = dc.solve(dc.cases.triangle().problem(48, scheme=scheme))
    x = np.linspace(-0.14, 0.14, 9)
    paths = solution.trajectories(x)
    assert paths.shape == (solution.problem.steps + 1, 9, 1) and np.array_equal(paths[0, :, 0], x)
    np.testing.assert_allclose(paths[-1, :, 0], 2 * x, atol=0.3 / 48)
    np.testing.assert_allclose(paths[..., 0], np.outer(1 + solution.times, x), atol=0.6 / 48)


@pytest.mark.parametrize("scheme", ["upwind", "viscosity"])
def test_a_gaussian_is_mapped_affinely_on_an_oblong_grid(scheme):
    grid = dc.Grid((40, 32), length=(2, 1), origin=(3, -1), boundary="box")
    start, end = np.array([[3.7, -0.6], [0.12, 0.08]]), np.array([[4.2, -0.45], [0.18, 0.06]])
    mu, nu = gaussian(grid, *start), gaussian(grid, *end)
    solution = dc.transport(mu, nu, grid=grid, scheme=scheme)
    z = np.random.default_rng(0).uniform(-2, 2, (30, 2))
    error = solution.trajectories(start[0] + z * start[1])[-1] - (end[0] + z * end[1])
    cells = np.abs(error / grid.spacing)
    assert cells.mean() < 0.15 and cells.max() < (0.5 if scheme == "upwind" else 1)


def test_a_periodic_axis_is_not_wrapped():
    mu = dc.cases.bump().mass(0.5, 32)
    solution = dc.transport(np.roll(mu, 12), np.roll(mu, 20), grid=dc.Grid(32))
    paths = solution.trajectories([0.875, -3.125])
    np.testing.assert_allclose(paths[-1] - paths[0], 0.25, atol=3e-3)


@pytest.mark.parametrize("scheme", ["upwind", "viscosity"])
def test_points_keep_their_quantiles_towards_a_free_end(scheme):
    grid = dc.Grid(64, boundary="box")
    mu, pull = gaussian(grid, 0.3, 0.06), dc.Potential((grid.axes[0] - 0.8) ** 2 / 2)
    solution = dc.transport(mu, None, final=pull, scheme=scheme)
    first, last = (
        np.interp([0.1, 0.5, 0.9], np.append(0, solution.mass[i].cumsum()), grid.edges[0])
        for i in (0, -1)
    )
    ends = solution.trajectories(first)[-1, :, 0]
    np.testing.assert_allclose(ends, last, atol=0.1 / 64)
    assert ends[1] == pytest.approx(0.55, abs=3e-3)


def test_far_from_any_mass_points_follow_the_potential():
    grid = dc.Grid(64, boundary="box")
    pull = dc.Potential((grid.axes[0] - 0.4) ** 2 / 2)
    solution = dc.transport(np.arange(64) == 5, None, final=pull, scheme=dc.Upwind(speed=1))
    assert solution.trajectories([0.9])[-1, 0, 0] == pytest.approx(0.65, abs=1 / 64)


def test_a_point_mass_that_splits_takes_its_points_both_ways():
    grid = dc.Grid(33, boundary="box")
    slopes = dc.Potential(-0.3 * np.abs(grid.axes[0] - 0.5))
    solution = dc.transport(np.arange(33) == 16, None, final=slopes)
    ends = solution.trajectories(0.5 + np.array([-0.25, 0.25]) / 33)[-1, :, 0]
    np.testing.assert_allclose(ends, [0.2, 0.8], atol=1.5 / 33)


@pytest.mark.parametrize("boundary", ["box", ("box", "periodic")])
@pytest.mark.parametrize("scheme", ["upwind", "viscosity"])
def test_points_go_round_a_diagonal_wall(boundary, scheme):
    i, j = np.indices((16, 16))
    walls = ((i == j) & (i < 11)) | (j == 0)
    grid = dc.Grid((16, 16), boundary=boundary, walls=walls)
    mu, nu = (np.maximum(6 - (i - a) ** 2 - (j - b) ** 2, 0) for a, b in ((8, 3), (3, 9)))
    solution = dc.transport(mu, nu, grid=grid, scheme=scheme, tol=1e-2)
    ends = solution.trajectories(grid.nodes[:, mu > 2].T)[-1]
    assert (nu[cells_of(ends, grid)] > 0).mean() > 0.9
    assert_clear_of_walls(solution)


@pytest.mark.parametrize("shape", [(9, 8), pytest.param((4, 5, 4), marks=pytest.mark.slow)])
@pytest.mark.parametrize("options", [{"scheme": "staggered", "steps": 2}, {"growth": 0.3}])
def test_no_point_touches_scattered_walls(shape, options):
    rng = np.random.default_rng(3)
    walls = rng.random(shape) < 0.15
    grid = dc.Grid(shape, boundary=("periodic", "box", "box")[: len(shape)], walls=walls)
    mu, nu = rng.random((2, *shape)) ** 8 * ~walls
    assert_clear_of_walls(dc.transport(mu, nu, grid=grid, tol=0.05, **options))


def assert_clear_of_walls(solution):
    grid = solution.problem.grid
    points = np.random.default_rng(0).random((500, grid.ndim)) * grid.length
    paths = solution.trajectories(points[~grid.walls[cells_of(points, grid)]])
    assert np.abs(paths[-1] - paths[0]).max() > max(grid.spacing)
    assert (((paths >= 0) & (paths <= grid.length)) | grid.wraps).all()
    for share in np.linspace(0, 1, 41):
        assert not grid.walls[cells_of(paths[:-1] + share * np.diff(paths, axis=0), grid)].any()


def test_a_loaded_solution_needs_no_code(tmp_path):
    problem = dc.cases.bump().problem(24, scheme="upwind", lagrangian=dc.Convex(cp.sum_squares))
    solution, points = dc.solve(problem, solver="clarabel"), [-0.15, -0.1, 0.45]
    dc.save(solution, tmp_path / "a.npz")
    for each in (solution, dc.load(tmp_path / "a.npz")):
        paths = each.trajectories(points)
        np.testing.assert_allclose(paths[-1, :2, 0], [0.05, 0.1], atol=0.01)
        assert np.isfinite(paths).all()


def test_equal_masses_leave_points_at_rest():
    mu = random_problem((6, 5)).mu
    solution, points = dc.transport(mu, mu), np.array([[0, 0], [1, 5 / 6], [0.4, 0.3]])
    np.testing.assert_allclose(solution.trajectories(points)[-1], points, atol=1e-6)
    assert solution.trajectories(np.zeros((0, 2))).shape == (solution.problem.steps + 1, 0, 2)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([0.1, 0.1], r"needs \(n, 2\)"),
        ([[0.1, 0.1], [3, 2]], r"outside the box at index \[1\]"),
        ([[0.6, 0.6]], r"inside a wall at index \[0\]"),
        ([[0.1, np.nan]], "NaN"),
    ],
)
def test_bad_points_are_named(points, message):
    walls = np.arange(16).reshape(4, 4) == 10
    solution = dc.transport(~walls, ~walls, grid=dc.Grid((4, 4), boundary="box", walls=walls))
    with pytest.raises(ValueError, match=message):
        solution.trajectories(points)
