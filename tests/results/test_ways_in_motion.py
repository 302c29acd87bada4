"""Trajectories, the morph and the map with a drift, with a diffusion and on the sphere."""

import numpy as np
import pytest
from globes import cap, centre, degrees_between, globe, slerp, vectors, vectors_of
from scipy import stats

import dualot_cvx as dc

pytestmark = pytest.mark.filterwarnings("ignore::dualot_cvx.AccuracyWarning")

SQUARE = dc.Grid((32, 32), origin=-0.5, boundary="box")


def gaussian(middle, width):
    return SQUARE.project(
        lambda x, y: np.exp(-((x - middle[0]) ** 2 + (y - middle[1]) ** 2) / (2 * width**2))
    )


def turned(points, angle):
    return points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]


def nodes_with_mass(grid, mass):
    held = mass > 0.05 * mass.max()
    return held, grid.nodes[:, held].T


@pytest.mark.slow
def test_points_turn_with_a_rigid_rotation():
    start, angle, (x, y) = np.array([0.22, 0]), 2.5, SQUARE.nodes
    mu, nu = gaussian(start, 0.07), gaussian(turned(start, angle), 0.07)
    solution = dc.transport(mu, nu, grid=SQUARE, drift=angle * np.array([-y, x]), tol=1e-2)
    held, points = nodes_with_mass(SQUARE, mu)
    ways, cell = solution.trajectories(points), SQUARE.spacing[0]
    for t, places in zip(solution.times, ways, strict=True):
        assert np.linalg.norm(places - turned(points, t * angle), axis=1).mean() < cell
    assert np.abs(solution.map[:, held].T - turned(points, angle)).mean() < cell / 2
    exact = gaussian(turned(start, angle / 2), 0.07)
    assert np.abs(solution.morph(0.5) - exact).sum() < 0.3


@pytest.mark.slow
def test_a_drift_that_changes_with_time_bends_the_morph():
    mu = gaussian((0, -0.15), 0.08)
    solution = dc.transport(mu, mu, grid=SQUARE, drift=lambda t: [0, np.cos(np.pi * t)], tol=1e-2)
    mean = (SQUARE.nodes * solution.morph(0.5)).sum(axis=(1, 2))
    assert mean == pytest.approx([0, -0.15 + 1 / np.pi], abs=0.02)


@pytest.mark.slow
def test_a_constant_drift_leaves_the_morph_straight_and_sharp():
    mu, nu = gaussian((-0.2, 0), 0.06), gaussian((0.2, 0), 0.06)
    solution = dc.transport(mu, nu, grid=SQUARE, drift=[0.2, 0.1], tol=1e-2)
    assert np.abs(solution.morph(0.5) - gaussian((0, 0), 0.06)).sum() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("last_width", [None, 0.05])
def test_points_follow_the_probability_flow_of_a_diffusion(last_width):
    """Between Gaussians, a point keeps its number of deviations from the mean."""
    line, width, diffusion = dc.Grid(96, origin=-0.5, boundary="box"), 0.05, 0.005
    mu = line.project(stats.norm(0, width).pdf)
    nu = last_width and mu
    solution = dc.transport(mu, nu, grid=line, diffusion=diffusion, scheme="upwind")
    t, deviations = solution.times[:, None], np.array([-1.5, -0.5, 1, 2])
    variances = width**2 + 2 * diffusion * t
    if last_width:  # the Schrödinger bridge
        shared = np.hypot(width**2, diffusion)
        variances = ((1 - t) ** 2 + t**2) * width**2 + 2 * t * (1 - t) * shared
    expected = deviations * np.sqrt(variances)
    assert solution.trajectories(width * deviations)[..., 0] == pytest.approx(expected, rel=0.06)
    half_way = line.project(stats.norm(0, np.sqrt(np.interp(0.5, t[:, 0], variances[:, 0]))).pdf)
    assert np.abs(solution.morph(0.5) - half_way).sum() < 0.06


@pytest.mark.parametrize(
    "grid, start, end",
    [
        pytest.param(globe(10, poles=True), (60, 0), (60, 180), marks=pytest.mark.slow),
        (globe(10, latitude=1, west=0, radius=6371), (10, -40), (45, 50)),
    ],
)
def test_ways_on_the_sphere_are_great_circles(grid, start, end):
    mu, nu = cap(grid, *start, 28), cap(grid, *end, 28)
    solution = dc.transport(mu, nu, grid=grid, tol=1e-2)
    exact, (held, points) = dc.static(solution), nodes_with_mass(grid, mu)
    ways = solution.trajectories(points)
    assert np.abs(ways[..., grid.latitude]).max() <= 90
    places = vectors_of(grid, np.moveaxis(ways, -1, 0))
    for ends in (places[-1], vectors_of(grid, solution.map)[held]):
        misses = degrees_between(ends, vectors_of(grid, exact.map)[held])
        assert np.average(misses, weights=mu[held]) < 5  # half a cell
    middle = slerp(vectors(*start), vectors(*end), 0.5)
    assert degrees_between(mu[held] @ places[len(places) // 2], middle) < 5
    assert np.abs(solution.morph(0.5) - exact.morph(0.5)).sum() < 0.1


def test_the_morph_keeps_to_a_region_that_great_circles_leave():
    grid = dc.Grid((5, 32), (25, 160), (35, 0), latitude=0)
    solution = dc.transport(cap(grid, 50, 15, 9), cap(grid, 50, 145, 9), grid=grid, tol=1e-2)
    for t in (0.25, 0.5):
        frames = solution.morph(t), solution.interpolate(t)
        assert degrees_between(*(centre(grid, frame) for frame in frames)) < 2


def test_a_zonal_wind_carries_points_more_than_half_way_round():
    grid = dc.Grid((6, 36), (60, 360), (0, 0), latitude=0, radius=2)
    wind = np.array([np.zeros(grid.shape), 2 * np.radians(240) * np.cos(np.radians(grid.nodes[0]))])
    mu = cap(grid, 30, 60, 28)
    solution = dc.transport(mu, None, grid=grid, drift=wind)
    held, points = nodes_with_mass(grid, mu)
    for ends in (solution.trajectories(points)[-1], solution.map[:, held].T):
        assert np.average(ends - points, 0, mu[held]) == pytest.approx([0, 240], abs=5)


@pytest.mark.slow
@pytest.mark.parametrize("poles", [False, True])
def test_a_point_that_heads_straight_for_a_pole_gets_past_it(poles):
    grid = globe(5, poles=poles)
    solution = dc.transport(cap(grid, -60, 0, 28), cap(grid, -60, 180, 28), grid=grid)
    ends = solution.trajectories([[-60, 0], [-70, 0]])[-1]
    assert degrees_between(vectors(*ends.T), vectors([-60, -50], 180)).max() < 10
