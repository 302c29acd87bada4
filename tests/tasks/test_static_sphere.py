"""`static` along great circles."""

import pickle

import cvxpy as cp
import numpy as np
import ot
import pytest
from globes import cap, centre, degrees_between, globe, slerp, vectors, vectors_of

import dualot_cvx as dc

GRIDS = {
    "global": globe(12),
    "poles": globe(15, poles=True, latitude=1, west=0, radius=6371),
    "date line": dc.Grid((13, 21), (50, 100), (20, 130), latitude=0, radius=1),
    "polar cap": dc.Grid((35, 9), (360, 36), (-5, 56), latitude=1),
    "most of the way round": dc.Grid((7, 37), (70, 330), (-80, -170), latitude=0),
    "unjoined": globe(20, boundary="box"),
}


def lengths(grid):
    nodes = vectors_of(grid, grid.nodes).reshape(-1, 3)
    degrees = degrees_between(nodes[:, None], nodes)
    return degrees if grid.radius is None else grid.radius * np.radians(degrees)


def rough(grid, seed):
    rng = np.random.default_rng(seed)
    pair = [rng.lognormal(0, 2, grid.shape) * (rng.random(grid.shape) < s) for s in (0.8, 0.2)]
    return [mass / mass.sum() for mass in pair[:: 1 if seed % 2 else -1]]


def check(result, mu, nu, costs):
    scale = np.median(costs[np.isfinite(costs)])
    exact = scale * ot.emd2(
        mu.ravel(), nu.ravel(), np.minimum(costs / scale, 1e4), numItermax=10**7
    )
    f, g = (potential.ravel() for potential in result.potentials)
    plan = result.plan.tocoo()
    assert result.converged and result.lower * (1 - 1e-9) <= exact <= result.upper * (1 + 1e-9)
    assert (f[:, None] + g <= costs + 1e-11 * scale).all()
    assert f @ mu.ravel() + g @ nu.ravel() == pytest.approx(result.lower, rel=1e-9)
    assert plan.data @ costs[plan.row, plan.col] == pytest.approx(result.upper, rel=1e-9)
    assert np.allclose([plan.sum(axis=1), plan.sum(axis=0)], [mu.ravel(), nu.ravel()], 0, 1e-12)


@pytest.mark.parametrize("p", [2, *(pytest.param(p, marks=pytest.mark.slow) for p in (1, 5))])
@pytest.mark.parametrize("name", GRIDS)
def test_the_cost_is_that_of_pot_with_great_circles(name, p):
    grid = GRIDS[name]
    mu, nu = rough(grid, p + len(name))
    result = dc.static(mu, nu, grid=grid, lagrangian=dc.Power(p), tol=1e-8)
    check(result, mu, nu, lengths(grid) ** p / p)


@pytest.mark.slow
def test_a_grid_of_several_tiles():
    grid = globe(5, poles=True)
    mu, nu = rough(grid, 0)
    check(dc.static(mu, nu, grid=grid), mu, nu, lengths(grid) ** 2 / 2)


@pytest.mark.parametrize(
    "lagrangian, cost",
    [
        (
            dc.Convex(lambda v: cp.huber(cp.norm(v), 20)),
            lambda d: np.where(d < 20, d**2, 40 * d - 400),
        ),
        (dc.SeparablePower(2), lambda d: d**2 / 2),
        (
            dc.Convex(lambda v: -cp.log(1 - cp.sum_squares(v) / 111**2)),
            lambda d: np.where(d < 111, -np.log(np.abs(1 - (d / 111) ** 2)), np.inf),
        ),
    ],
)
def test_any_lagrangian_of_the_speed_alone_is_taken(lagrangian, cost):
    grid = GRIDS["global"]
    mu, nu = rough(grid, 1)
    result = dc.static(mu, nu, grid=grid, lagrangian=lagrangian, tol=1e-7)
    check(result, mu, nu, cost(lengths(grid)))


def test_the_nodes_at_a_pole_are_one_place():
    grid = globe(30, poles=True)
    result = dc.static(grid.histogram([[90, 0]]), grid.histogram([[90, 120]]), grid=grid)
    assert result.value == 0 and result.converged


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(lagrangian=dc.SeparablePower(3)), "SeparablePower.*direction"),
        (dict(lagrangian=dc.Quadratic([[1, 0.001], [0.001, 1]])), "Quadratic(.|\n)*direction"),
        (dict(lagrangian=dc.Convex(lambda v: cp.sum_squares(v) + v[1])), "direction"),
        (dict(between="cells"), "between='cells' needs a flat grid"),
        (dict(grid=globe(30, walls=np.eye(6, 12))), "walls"),
        (dict(grid=globe(0.25)), "GB. Use a coarser grid"),
    ],
)
def test_what_great_circles_cannot_answer_is_refused(options, message):
    options = {"grid": globe(30)} | options
    mass = np.ones(options["grid"].shape) - np.eye(*options["grid"].shape)
    with pytest.raises(ValueError, match=message):
        dc.static(mass, mass, **options)


def test_hopf_lax_goes_along_great_circles():
    grid = GRIDS["poles"]
    start = 1e7 * np.random.default_rng(0).random(grid.shape)
    expected = (start.ravel() + lengths(grid) ** 2 / (2 * 0.3)).min(axis=1)
    assert dc.hopf_lax(start, 0.3, grid=grid).ravel() == pytest.approx(expected)


@pytest.mark.parametrize(
    "grid, start, end",
    [
        (globe(5, poles=True), (60, 0), (60, 180)),
        (globe(5, latitude=1, west=0, radius=2), (10, -40), (45, 50)),
        (dc.Grid((20, 30), (60, 150), (20, 110), latitude=0), (40, 140), (45, -130)),
    ],
)
def test_the_morph_and_the_map_follow_great_circles(grid, start, end):
    mu, nu = cap(grid, *start, 15), cap(grid, *end, 15)
    result = pickle.loads(pickle.dumps(dc.static(mu, nu, grid=grid)))
    for t in (0.25, 0.5):
        frame, expected = result.morph(t), slerp(vectors(*start), vectors(*end), t)
        assert frame.sum() == pytest.approx(1) and frame.min() >= 0
        assert degrees_between(centre(grid, frame), expected) < 0.5
        assert frame[degrees_between(vectors_of(grid, grid.nodes), expected) > 25].sum() < 0.01
    assert np.abs(result.morph(1e-6) - mu).sum() < 1e-3
    ends = vectors_of(grid, result.map)
    moved = degrees_between(vectors_of(grid, grid.nodes), ends)
    assert np.sqrt((mu * moved**2).sum()) == pytest.approx(
        degrees_between(vectors(*start), vectors(*end)), rel=0.02
    )
    assert degrees_between(np.tensordot(mu, ends, 2), vectors(*end)) < 0.5
    assert np.abs(result.map[grid.latitude]).max() <= 90


@pytest.mark.parametrize("poles", [False, True])
def test_a_density_that_crosses_a_pole_stays_smooth_there(poles):
    grid = globe(5, poles=poles)
    result = dc.static(cap(grid, 80, 0, 40), cap(grid, 80, 180, 40), grid=grid)
    assert result.morph(0.5)[-4:] == pytest.approx(cap(grid, 90, 0, 40)[-4:], rel=0.1)


def test_mass_finds_a_way_to_its_antipode():
    grid = globe(10, poles=True)
    result = dc.static(grid.histogram([[0, 0]]), grid.histogram([[0, 180]]), grid=grid)
    assert result.distance == pytest.approx(180)
    away = degrees_between(vectors_of(grid, grid.nodes), vectors(0, 0))
    assert (result.morph(1 / 3) * away).sum() == pytest.approx(60, abs=3)
