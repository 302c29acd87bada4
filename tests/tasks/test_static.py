import copy
import dataclasses
import itertools
import pickle
import subprocess
import sys
import time

import cvxpy as cp
import numpy as np
import ot
import pytest
from helpers import power, random_problem, static_cost
from scipy import sparse, stats

import dualot_cvx as dc
from dualot_cvx._lagrangians.gallery import GALLERY
from dualot_cvx._results.frames import Frames
from dualot_cvx._tasks.static import pivots
from dualot_cvx._tasks.static.costs import Costs
from dualot_cvx._tasks.static.solve import between_nodes

pytestmark = pytest.mark.filterwarnings("ignore::dualot_cvx.AccuracyWarning")


def squared(v):
    return (v**2).sum(axis=0)


COSTS = {
    "p=1": power(1),
    "p=2": power(2),
    "p=5": power(5),
    "maximum norm": lambda v: np.abs(v).max(axis=0),
    "skewed drift": lambda v: squared(v - 0.3) + 0.9 * (v - 0.3).sum(axis=0) ** 2,
    "raised": lambda v: squared(v) + 7,
    "negative": lambda v: squared(v) - 0.3 * v[0] - 0.01,
    "free nearby": lambda v: np.maximum(np.sqrt(squared(v)) - 0.15, 0),
    "free one way": lambda v: np.maximum(v, 0).sum(axis=0),
    "barrier": lambda v: np.where(squared(v) < 0.201, squared(v) ** 0.75, np.inf),
}


class Numeric(dc.Lagrangian):
    def __init__(self, cost):
        self.cost = cost

    def value(self, v):
        return self.cost(v)


def masses(rng, shape):
    places = np.moveaxis(np.indices(shape), 0, -1) / shape
    radii = ((places - rng.random(len(shape))) ** 2).sum(axis=-1)
    kinds = [
        rng.lognormal(0, 3, shape),
        rng.random(shape) < 0.4,
        rng.random(shape) * (rng.random(shape) < 0.05),
        np.exp(-radii / 0.004),
        np.exp(-radii / 0.1),
        radii < 0.07,
    ]
    mass = kinds[rng.integers(len(kinds))].astype(float)
    mass.flat[radii.argmin()] = 1
    return mass / mass.sum()


def dense_costs(grid, cost):
    index = np.indices(grid.shape).reshape(grid.ndim, -1)
    offsets = (
        np.moveaxis(np.indices([2 * n - 1 for n in grid.shape]), 0, -1) + 1 - np.array(grid.shape)
    )
    laps = itertools.product(*(range(-3, 5) if wraps else [0] for wraps in grid.wraps))
    moves = ((offsets + np.multiply(lap, grid.shape)) * grid.spacing for lap in laps)
    table = np.min([cost(np.moveaxis(move, -1, 0)) for move in moves], axis=0)
    return table[tuple(i - i[:, None] + n - 1 for i, n in zip(index, grid.shape, strict=True))]


def exact_cost(mu, nu, matrix):
    forbidden, ends = np.isinf(matrix), (mu.ravel(), nu.ravel())
    if forbidden.any() and ot.emd2(*ends, 1.0 * forbidden, numItermax=10**8) > 1e-13:
        return np.inf
    plan = ot.emd(*ends, np.where(forbidden, 300, matrix), numItermax=10**8)
    return (plan * np.where(forbidden, 0, matrix)).sum()


def assert_proved(result, mu, nu, matrix):
    """The plan and the potentials are feasible, and their objectives are the bounds."""
    plan, (f, g) = result.plan.tocoo(), result.potentials
    assert isinstance(result.plan, sparse.sparray) and plan.data.min() > 0
    assert np.abs(plan.sum(axis=1) - mu.ravel()).max() < 1e-12
    assert np.abs(plan.sum(axis=0) - nu.ravel()).max() < 1e-12
    assert plan.data @ matrix[plan.row, plan.col] == pytest.approx(result.upper, rel=1e-12)
    assert (f.reshape(-1, 1) + g.ravel() - matrix).max() < 1e-13 * max(1, np.abs(f).max())
    assert result.lower <= result.value <= result.upper
    if result.lower < np.inf:
        assert (f * mu + g * nu).sum() == pytest.approx(result.lower, rel=1e-11)


def assert_exact(result, mu, nu, matrix):
    assert_proved(result, mu, nu, matrix)
    exact = exact_cost(mu, nu, matrix)
    assert result.converged
    assert [result.lower, result.upper] == pytest.approx([exact] * 2, rel=1e-9, abs=1e-16)


def check_random_problem(name, seed):
    rng = np.random.default_rng([seed, list(COSTS).index(name)])
    ndim = seed % 3 + 1
    shape = tuple(rng.integers(*[(60, 300), (7, 22), (3, 8)][ndim - 1], ndim).tolist())
    boundary = tuple(rng.choice(["box", "periodic"], ndim).tolist())
    grid = dc.Grid(shape, rng.uniform(0.7, 1, ndim), boundary=boundary)
    mu, nu = masses(rng, shape), masses(rng, shape)
    guess = rng.normal(size=shape)
    result, _ = between_nodes(mu, nu, grid, Numeric(COSTS[name]), guess, tol=1e-9)
    assert_exact(result, mu, nu, dense_costs(grid, COSTS[name]))


@pytest.mark.parametrize("name", COSTS)
def test_it_equals_the_dense_simplex_from_a_senseless_potential(name):
    for seed in range(6):
        check_random_problem(name, seed)


@pytest.mark.slow
@pytest.mark.parametrize("name", COSTS)
def test_it_equals_the_dense_simplex_on_many_more(name):
    for seed in range(6, 66):
        check_random_problem(name, seed)


@pytest.mark.parametrize("scheme", ["viscosity", "upwind", "staggered"])
def test_any_scheme_serves_and_so_does_a_saved_file(scheme, tmp_path):
    problem = random_problem((5, 4), scheme=scheme, lagrangian=dc.Power(3))
    dc.save(dc.solve(problem, tol=0.3), tmp_path / "rough.npz")
    result = dc.static(dc.load(tmp_path / "rough.npz"), tol=1e-9)
    assert_exact(result, problem.mu, problem.nu, dense_costs(problem.grid, power(3)))
    assert result.distance == pytest.approx((3 * result.value) ** (1 / 3))


@pytest.mark.parametrize("exhibit", GALLERY, ids=lambda exhibit: exhibit.name)
def test_one_line_costs_equal_the_dense_simplex(exhibit):
    grid, L = dc.Grid((24, 24), boundary="box"), exhibit.lagrangian()
    mu, nu = grid.project(lambda x, y: 1.1 + np.sin(9 * x * y)), grid.project(np.hypot)
    result, _ = between_nodes(mu, nu, grid, L, None, tol=1e-9)
    assert_exact(result, mu, nu, dense_costs(grid, L.value))


def test_power_one_is_the_earth_movers_distance():
    grid, (mu, nu) = dc.Grid(90, 7, boundary="box"), np.random.default_rng(0).random((2, 90)) ** 4
    result = dc.static(dc.transport(mu, nu, grid=grid, lagrangian=dc.Power(1)), tol=1e-9)
    expected = stats.wasserstein_distance(*grid.axes, *grid.axes, mu, nu)
    assert result.value == result.distance == pytest.approx(expected, rel=1e-9)


def test_the_path_is_never_built(monkeypatch):
    solution = dc.transport(*np.random.default_rng(0).random((2, 30, 30)), tol=0.1)
    monkeypatch.setattr(Frames, "__array__", None)
    assert dc.static_lower_bound(solution) <= dc.static(solution).upper
    with pytest.raises((TypeError, ValueError)):
        solution.potential.sum()


@pytest.fixture(scope="module")
def solution():
    grid = dc.Grid((27, 22), boundary="box")
    mu = grid.project(lambda x, y: np.exp(-30 * ((x - 0.3) ** 2 + (y - 0.3) ** 2)))
    nu = grid.project(lambda x, y: (x > 0.6) * (1 + np.sin(9 * y) ** 2))
    return dc.solve(dc.Problem(mu, nu, grid=grid, scheme="upwind"), tol=1e-2)


def parts(solution):
    problem = solution.problem
    return problem.mu, problem.nu, dense_costs(problem.grid, power(2))


@pytest.mark.parametrize("tol", [10, 0.1, 1e-2, 1e-3])
def test_any_tolerance_gives_true_bounds(solution, tol):
    result = dc.static(solution, tol=tol)
    assert_proved(result, *parts(solution))
    assert result.converged and result.upper - result.lower <= tol * result.upper


def test_no_time_still_gives_true_bounds(solution):
    with pytest.warns(dc.ConvergenceWarning, match="ran out of time"):
        result = dc.static(solution, tol=1e-9, time_limit=1e-9)
    assert_proved(result, *parts(solution))
    assert not result.converged and result.gap < 0.2


def test_a_simplex_that_is_cut_short_leaves_true_bounds(solution, monkeypatch):
    improve, finest = pivots.improve, np.count_nonzero(solution.problem.mu)

    def slow(tree, flows, heights, sources, *rest):
        if sources != finest:
            return improve(tree, flows, heights, sources, *rest)
        time.sleep(0.1)
        return improve(tree, flows, heights, sources, *rest[:-1], 5)

    monkeypatch.setattr(pivots, "improve", slow)
    with pytest.warns(dc.ConvergenceWarning, match="ran out of time"):
        result = dc.static(solution, tol=1e-9, time_limit=0.2)
    assert_proved(result, *parts(solution))


def test_a_simplex_that_loses_mass_is_not_believed(solution, monkeypatch):
    improve = pivots.improve

    def leaky(tree, flows, *rest):
        flows /= 2
        return improve(tree, flows, *rest)

    monkeypatch.setattr(pivots, "improve", leaky)
    with pytest.warns(dc.ConvergenceWarning, match="could gain no more"):
        assert_proved(dc.static(solution, tol=1e-9), *parts(solution))


@pytest.mark.parametrize(
    ("shape", "boundary", "name"),
    [((67, 20), "box", "p=1"), ((12, 70), "periodic", "p=5"), ((21, 9, 5), "box", "raised")],
)
def test_tiles_lead_to_the_dense_simplex_on_any_number_of_cores(shape, boundary, name, monkeypatch):
    grid, L = dc.Grid(shape, boundary=boundary), Numeric(COSTS[name])
    mu, nu = np.maximum(np.random.default_rng(0).normal(size=(2, *shape)) - grid.nodes[0], 0)
    mu, nu = mu / mu.sum(), nu[::-1] / nu.sum()
    result = dc.static(mu, nu, lagrangian=L, grid=grid, tol=1e-9)
    assert_exact(result, mu, nu, dense_costs(grid, COSTS[name]))
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert (dc.static(mu, nu, lagrangian=L, grid=grid, tol=1e-9).plan != result.plan).nnz == 0


def test_a_loose_tolerance_keeps_the_simplex_small(monkeypatch):
    sizes, plant = [], pivots.plant

    def counted(tree, flows, heights, sources, *rest):
        sizes.append(sources)
        return plant(tree, flows, heights, sources, *rest)

    monkeypatch.setattr(pivots, "plant", counted)
    grid = dc.Grid((200, 180), boundary="box")
    x, y = grid.nodes
    mu, nu = 1 + np.sin(7 * x) * np.cos(4 * y), 0.1 + x * y
    result, _ = between_nodes(mu / mu.sum(), nu / nu.sum(), grid, dc.Power(2), None, tol=1e-2)
    assert result.gap <= 1e-2 and max(sizes) <= grid.size / 16
    assert np.abs(result.plan.sum(axis=0) - nu.ravel() / nu.sum()).max() < 1e-12


@pytest.mark.parametrize(("p", "cells"), [(2, 0), (1, 0), (1, 3), (2, 3), (10, 3)])
def test_a_shift_costs_its_lagrangian(p, cells):
    grid, mu = dc.Grid((40, 31), 40, boundary="box"), np.zeros((40, 31))
    mu[5:30, 4:25] = np.random.default_rng(0).random((25, 21))
    ends = mu / mu.sum(), np.roll(3 * mu, cells, 0) / (3 * mu).sum()
    result, _ = between_nodes(*ends, grid, Numeric(power(p)), None, tol=1e-9)
    assert result.converged and result.value == pytest.approx(cells**p / p, rel=1e-9, abs=0)


@pytest.mark.parametrize(("share", "possible"), [(0, True), (1e-9, False), (0.5, False)])
def test_a_speed_limit_can_forbid_every_plan(share, possible):
    grid, mu, nu = dc.Grid(100, boundary="box"), np.zeros(100), np.zeros(100)
    mu[:20], nu[44:64], nu[99] = 0.05, 0.05 * (1 - share), share
    result, _ = between_nodes(mu, nu, grid, Numeric(COSTS["barrier"]), None, tol=1e-6)
    assert result.converged and ("L is infinite" in repr(result)) != possible
    assert result.lower == pytest.approx(0.44**1.5 if possible else np.inf)


@pytest.mark.parametrize("shape", [(70,), (19, 13), (5, 9, 6)])
def test_the_search_finds_the_cheapest_partners_in_any_table(shape):
    rng = np.random.default_rng(0)
    offsets = np.indices([2 * n - 1 for n in shape]) - 4.0
    table = squared(offsets) ** 0.7 + rng.normal(size=offsets.shape[1:])
    table[rng.random(table.shape) < 0.2] = np.inf
    costs = Costs(table)
    values = np.where(rng.random(costs.size) < 0.7, 3 * rng.normal(size=costs.size), np.inf)
    sums = values[:, None] + costs.between(*np.indices((costs.size,) * 2))
    minima, partners = costs.cheapest(values, np.arange(costs.size))
    assert np.array_equal(minima, sums.min(axis=0))
    assert np.array_equal(partners, sums.argmin(axis=0))


def test_the_result_shows_what_it_is_and_can_be_kept(solution, capsys):
    result = dc.static(solution, progress=True)
    assert "static: 100%" in capsys.readouterr().err
    for shown in (repr(result), result._repr_html_()):
        assert "between points at the nodes" in shown and f"{result.distance:.5g}" in shown
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


def test_two_arrays_give_what_their_solution_gives():
    mu, nu = np.random.default_rng(0).integers(0, 9, (2, 9, 7))
    solution = dc.transport(mu, nu, lagrangian=dc.Power(3), tol=0.1)
    direct = dc.static(mu, nu, lagrangian=dc.Power(3), tol=1e-9)
    assert direct.grid == solution.problem.grid and direct.between == "nodes"
    assert direct.value == pytest.approx(dc.static(solution=solution, tol=1e-9).value, rel=1e-9)
    assert_exact(direct, mu / mu.sum(), nu / nu.sum(), dense_costs(direct.grid, power(3)))


def test_a_released_pickle_gains_its_masses(solution):
    result = dc.static(solution)
    old = copy.copy(result)
    del vars(old)["between"], vars(old)["_masses"]
    loaded = pickle.loads(pickle.dumps(old))
    assert repr(loaded) == repr(result)
    np.testing.assert_allclose(loaded._masses, parts(solution)[:2], rtol=0, atol=1e-12)


def test_bad_input_is_refused(solution):
    ones = np.ones(6)
    with pytest.raises(TypeError, match="nu is missing"):
        dc.static(ones)
    with pytest.raises(TypeError, match="brings its own"):
        dc.static(solution, lagrangian=dc.Power(3))
    with pytest.raises(TypeError, match="lagrangian must be a Lagrangian"):
        dc.static(ones, ones, lagrangian=2)
    with pytest.raises(ValueError, match="nu is negative"):
        dc.static(ones, -ones)
    with pytest.raises(ValueError, match="cannot take walls"):
        dc.static(ones, ones, grid=dc.Grid(6, walls=np.arange(6) == 0))
    with pytest.raises(TypeError, match=r"static\(transport"):
        dc.static(solution.problem)
    for name in ("tol", "time_limit"):
        with pytest.raises(ValueError, match=name):
            dc.static(solution, **{name: 0})
    program = dc.primal(random_problem((6,)))
    with pytest.raises(ValueError, match="added costs"):
        dc.static(dc.solve(program.plus(cp.sum(cp.square(program.mass)))))


@pytest.mark.parametrize(
    ("feature", "options"),
    [
        ("walls", {"grid": dc.Grid(6, walls=np.arange(6) == 0)}),
        ("terrain", {"terrain": np.arange(1.0, 7)}),
        ("costs", {"costs": [dc.Congestion(0.1)]}),
        ("growth", {"growth": 1.0}),
        ("a free end", {"nu": None}),
    ],
)
def test_models_are_refused_with_the_reason(feature, options):
    problem = dc.Problem(**{"mu": np.arange(6), "nu": np.arange(6) ** 2, **options})
    solution = dc.solve(problem, tol=0.5)
    for bound in (dc.static, dc.static_lower_bound):
        with pytest.raises(ValueError, match=f"cannot take {feature}: "):
            bound(solution)


@pytest.mark.slow
def test_a_node_with_very_many_arcs_keeps_its_mass():
    grid, mu = dc.Grid((300, 300), boundary="box"), np.zeros((300, 300))
    mu[100, 30], mu[101, 30], mu[200, 200] = 0.3, 0.3, 0.4
    nu = np.full(grid.shape, 1 / grid.size)
    result, _ = between_nodes(mu, nu, grid, dc.Power(2), None, tol=1e-9)
    assert result.converged and np.abs(result.plan.sum(axis=1) - mu.ravel()).max() < 1e-14


@pytest.mark.slow
def test_importing_the_package_imports_neither_pot_nor_numba():
    code = "import sys, dualot_cvx; assert not {'ot', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("shape", [(3, 100), (100, 3), (3, 40, 3)])
def test_a_thin_grid_whose_coarse_copies_lose_an_axis(shape):
    (mu, nu), grid = np.random.default_rng(0).random((2, *shape)), dc.Grid(shape, boundary="box")
    exact = static_cost(mu, nu, grid, power(2))
    assert dc.static(mu, nu, tol=1e-9).value == pytest.approx(exact, rel=1e-8)
