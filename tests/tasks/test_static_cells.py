"""`static` in one dimension, and between cells, against costs that are known in other ways."""

import warnings

import cvxpy as cp
import numpy as np
import ot
import pytest
from scipy import optimize

import dualot_cvx as dc
from dualot_cvx._tasks.static import cells


def line_cost(mu, nu, length, cost, wraps=False):
    """∫ cost(ν's quantile − μ's), by Gauss's rule between the kinks of the quantiles and cost."""
    n, (roots, weights) = len(mu), np.polynomial.legendre.leggauss(60)
    own = np.append(0, np.cumsum(mu / mu.sum()))
    other = np.append(0, np.cumsum(np.tile(nu / nu.sum(), 7))) - 3

    def at_turn(turn):
        def move(u):
            there = np.interp(u + turn, other, np.arange(-3 * n, 4 * n + 1))
            return (there - np.interp(u, own, np.arange(n + 1))) * length / n

        levels = np.unique(np.clip(np.append(own, other - turn), 0, 1))
        starts, widths = levels[:-1], np.diff(levels)
        early, late = move(starts + widths / 4), move(starts + 3 * widths / 4)
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(0.25 + (np.c_[[-0.1, 0, 0.1]] - early) / (late - early) / 2)
        levels = np.unique(np.append(levels, starts + widths * shares.clip(0, 1)))
        widths = np.diff(levels)
        return (
            widths @ cost(move(levels[:-1, None] + np.outer(widths, roots + 1) / 2)) @ weights / 2
        )

    if not wraps:
        return at_turn(0.0)
    return optimize.minimize_scalar(at_turn, (-0.5, 0.5), method="golden", tol=1e-12).fun


def profile(rng, n):
    x = (np.arange(n) + 0.5) / n
    kinds = [
        rng.random(n),
        rng.lognormal(0, 2, n),
        1.0 * (rng.random(n) < 0.5),
        np.exp(-((x - rng.random()) ** 2) / 0.03),
        1.0 * (np.abs(x - rng.random()) < 0.2),
    ]
    mass = kinds[rng.integers(len(kinds))]
    return mass if mass.any() else mass + 1


def huber(v):
    return np.where(np.abs(v) < 0.1, v**2, 0.2 * np.abs(v) - 0.01)


# Each with its term along one axis.
SEPARABLE = [
    (dc.Power(2), lambda v: v**2 / 2),
    (dc.SeparablePower(1), np.abs),
    (dc.SeparablePower(1.5), lambda v: np.abs(v) ** 1.5 / 1.5),
    (dc.SeparablePower(4), lambda v: v**4 / 4),
    (dc.Convex(L=lambda v: cp.sum(cp.huber(v, 0.1))), huber),
    (dc.Convex(L=lambda v: cp.sum(cp.square(v - 0.23) - 0.4)), lambda v: (v - 0.23) ** 2 - 0.4),
    (dc.Convex(L=lambda v: cp.sum(cp.maximum(3 * v, -v))), lambda v: np.maximum(3 * v, -v)),
]
COUPLED = [
    dc.Power(1),
    dc.Power(2),
    dc.Power(5),
    dc.Convex(L=lambda v: cp.norm_inf(v) ** 2),
    dc.Convex(L=lambda v: cp.sum_squares(v) + 3 * cp.square(cp.sum(v))),
    dc.Convex(L=lambda v: -cp.log(0.5 - cp.sum_squares(v))),
]


def product_case(rng, ndim):
    """Between products, under a sum over the axes, each axis is solved alone."""
    shape = rng.integers(3, [40, 14, 6][ndim - 1], ndim)
    grid = dc.Grid(shape, rng.uniform(0.6, 1.2, ndim), boundary=rng.choice(BOUNDARIES, ndim))
    L, term = SEPARABLE[rng.integers(len(SEPARABLE))]
    mu, nu, exact = np.ones(()), np.ones(()), 0.0
    for n, length, wraps in zip(shape, grid.length, grid.wraps, strict=True):
        a, b = profile(rng, n), profile(rng, n)
        mu, nu = np.multiply.outer(mu, a), np.multiply.outer(nu, b)
        exact += line_cost(a, b, length, term, wraps)
    return mu, nu, grid, L, exact


def translation_case(rng, ndim):
    """On a torus, the picture and its shift are too small for any way round to pay."""
    boundary = rng.choice(BOUNDARIES)
    grid = dc.Grid(rng.integers(12, 16, ndim), boundary=boundary)
    side, reach = (8, 5) if boundary == "box" else (3, 3)
    mu, shift = np.zeros(grid.shape), rng.integers(0, reach, ndim)
    mu[(slice(side),) * ndim] = rng.random((side,) * ndim) * (rng.random((side,) * ndim) < 0.7)
    mu.flat[0] = 1
    L = COUPLED[rng.choice(len(COUPLED) if boundary == "box" else 4)]
    exact = L.value((shift * np.array(grid.spacing))[:, None])[0]
    return mu, np.roll(mu, shift, range(ndim)), grid, L, exact


BOUNDARIES = ["box", "periodic"]


def check_known_case(seed, monkeypatch):
    monkeypatch.setattr(cells, "_MOST_OFFSETS", 2**15)
    rng = np.random.default_rng(seed)
    make = translation_case if seed % 4 == 3 else product_case
    mu, nu, grid, L, exact = make(rng, [2, 1, 2, 3, 2][seed % 5])
    tol = 1e-9 if grid.ndim == 1 else rng.choice([1, 0.01])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dc.ConvergenceWarning)
        result = dc.static(mu, nu, lagrangian=L, grid=grid, between="cells", tol=tol)
    slack = (1e-9 if make is product_case else 1e-13) * abs(exact) + 1e-15  # the quadrature's
    assert result.lower - slack <= exact <= result.upper + slack
    assert np.abs(result.plan.sum(axis=1) - mu.ravel() / mu.sum()).max() < 1e-12
    assert np.abs(result.plan.sum(axis=0) - nu.ravel() / nu.sum()).max() < 1e-12
    assert result.converged or grid.ndim > 1


@pytest.mark.parametrize("seed", range(20))
def test_the_bracket_holds_the_continuous_cost(seed, monkeypatch):
    check_known_case(seed, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20, 200))
def test_the_bracket_holds_it_on_many_more(seed, monkeypatch):
    check_known_case(seed, monkeypatch)


@pytest.fixture(scope="module")
def known():
    """A cost that is not a sum over the axes, between two arrays that vary along one of them."""
    a, b = np.array([5, 3, 0, 1, 0, 0, 1.0]), np.array([0, 1, 0, 0, 2, 6, 3.0])
    mu, nu = np.outer(a, np.ones(5)), np.outer(b, np.ones(5))
    return mu, nu, line_cost(a, b, 1, lambda v: np.abs(v) ** 3 / 3)


@pytest.mark.parametrize("tol", [0.1, 1e-2, 1e-3])
def test_cells_are_split_until_the_tolerance_is_met(known, tol):
    mu, nu, exact = known
    result = dc.static(mu, nu, lagrangian=dc.Power(3), between="cells", tol=tol)
    assert result.converged and result.lower <= exact <= result.upper <= result.lower / (1 - tol)
    assert result.grid.shape == mu.shape and "continuous cost" in repr(result)
    points, (f, g) = result.grid.nodes.reshape(2, -1).T, result.potentials
    costs = ot.dist(points, metric="euclidean") ** 3 / 3
    assert (f.reshape(-1, 1) + g.ravel() - costs).max() < 1e-14


def test_the_earth_movers_distance_needs_few_splits(monkeypatch):
    monkeypatch.setattr(cells, "_MOST_OFFSETS", 2**16)
    x = (np.arange(12) + 0.5) / 12
    a, b = 1 + np.sin(5 * x), 1.2 + x
    result = dc.static(
        *(np.outer(m, np.ones(9)) for m in (a, b)), lagrangian=dc.Power(1), between="cells"
    )
    assert result.converged and result.lower <= line_cost(a, b, 1, np.abs) <= result.upper + 1e-9


def test_it_warns_and_still_holds_when_time_or_memory_ends(known, monkeypatch):
    mu, nu, exact = known

    def check(cause, **limits):
        with pytest.warns(dc.ConvergenceWarning, match=cause):
            result = dc.static(mu, nu, lagrangian=dc.Power(3), between="cells", **limits)
        assert not result.converged and 0 < result.lower <= exact <= result.upper

    check("ran out of time", time_limit=1e-9)
    monkeypatch.setattr(cells, "_MOST_OFFSETS", 2**10)
    check("no memory")
    node_bounds = cells.node_bounds

    def greedy(split, *rest):
        return node_bounds(split, *rest) if split.shape == mu.shape else np.empty(2**59)

    monkeypatch.setattr(cells, "node_bounds", greedy)
    check("no memory")


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_equal_densities_cost_nothing(boundary):
    mu = np.random.default_rng(0).random((9, 6))
    for ends in (mu, mu[0]):
        result = dc.static(ends, ends, grid=dc.Grid(ends.shape, boundary=boundary), between="cells")
        assert result.converged and result.lower == result.upper == 0


def test_equal_densities_on_a_torus_need_no_split_under_a_norm_with_corners(monkeypatch):
    monkeypatch.setattr(cells, "_MOST_OFFSETS", 0)
    mu, L = (
        np.random.default_rng(0).random((9, 6)),
        dc.Convex(L=lambda v: cp.max(cp.hstack([v, -v]))),
    )
    assert dc.static(mu, mu, lagrangian=L, grid=dc.Grid(mu.shape), between="cells").converged


def test_a_cost_need_not_be_defined_far_beyond_the_circle():
    class Limited(dc.Lagrangian):
        def value(self, v):
            return 2 - np.sqrt(4 - v[0] ** 2)

    mu = np.eye(10)[0]
    result = dc.static(mu, np.roll(mu, 7), lagrangian=Limited(), grid=dc.Grid(10))
    assert result.value == pytest.approx(2 - np.sqrt(4 - 0.3**2), rel=1e-12)


def test_a_shift_of_under_a_cell_costs_less_between_cells():
    """Half of one cell moves on, so the move grows evenly from nothing to a cell."""
    mu, nu, grid = [0, 1, 0, 0], [0, 1, 1, 0], dc.Grid(4, 4, boundary="box")
    assert dc.static(mu, nu, grid=grid).value == 1 / 4
    assert dc.static(mu, nu, grid=grid, between="cells").value == pytest.approx(1 / 6, rel=1e-10)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("cells_moved", "exact"), [(2, -np.log(0.05)), (4, np.inf)])
def test_a_speed_limit_between_cells_on_a_line(boundary, cells_moved, exact):
    L, mu = dc.Convex(L=lambda v: -cp.log(0.09 - cp.sum_squares(v))), np.eye(10)[1]
    grid = dc.Grid(10, boundary=boundary)
    result = dc.static(mu, np.roll(mu, cells_moved), lagrangian=L, grid=grid, between="cells")
    assert result.converged and [result.lower, result.upper] == pytest.approx([exact] * 2, rel=1e-9)


@pytest.mark.parametrize("p", [1, 2, 6])
def test_a_long_line_and_a_long_circle_are_exact_at_any_tolerance(p):
    n = 30_000
    mu, nu = np.random.default_rng(p).random((2, n)) ** 3
    mu[n // 3 : n // 2], nu[: n // 5] = 0, 0
    mu, nu, x = mu / mu.sum(), nu / nu.sum(), np.arange(n) / n
    line = dc.static(mu, nu, lagrangian=dc.Power(p), tol=0.5)
    assert p * line.value == pytest.approx(ot.wasserstein_1d(x, x, mu, nu, p=p), rel=1e-10)
    circle = dc.static(mu, nu, lagrangian=dc.Power(p), grid=dc.Grid(n), tol=0.5)
    theirs = ot.binary_search_circle(x, x, mu, nu, p=p, eps=1e-9)[0]
    assert p * circle.value == pytest.approx(theirs, rel=1e-7)
    assert line.gap < 1e-11 and circle.gap < 1e-11


def test_between_is_checked():
    with pytest.raises(ValueError, match="between must be 'nodes'.* or 'cells'"):
        dc.static(np.ones(4), np.ones(4), between="cell")
