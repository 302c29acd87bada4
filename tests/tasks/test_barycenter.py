import pickle

import numpy as np
import ot
import pytest

import dualot_cvx as dc

slow = pytest.mark.slow

WALLS = np.zeros((6, 6), bool)
WALLS[3, :4] = True
SPLIT = np.arange(13) == 6
SLANTED = dc.Quadratic([[1.0, 0.4], [0.4, 1.0]])
UPWIND = dc.Upwind(speed=0.8, clamp=2.0)
MODELS = {
    "line": {"grid": dc.Grid(16, boundary="box")},
    "plane": {"grid": dc.Grid((6, 5), boundary=("box", "periodic"))},
    "walls": {"grid": dc.Grid((6, 6), boundary="box", walls=WALLS)},
    "rooms": {"grid": dc.Grid(13, boundary="box", walls=SPLIT)},
    "terrain": {"grid": dc.Grid(12), "terrain": np.linspace(1, 2, 12), "lagrangian": dc.Power(3)},
    "viscosity": {
        "grid": dc.Grid((5, 5)),
        "scheme": dc.Viscosity(speed=0.8),
        "lagrangian": SLANTED,
    },
    "volume": {"grid": dc.Grid((4, 3, 4), boundary="box")},
    "cosh": {"grid": dc.Grid(10, boundary="box"), "lagrangian": dc.Cosh(0.5)},
}


def gaussian(grid, centre, width):
    offsets = (grid.nodes.T - centre) / width
    mass = np.exp(-(offsets**2).sum(axis=-1) / 2).T
    return mass / mass.sum()


def moments(grid, mass):
    nodes = grid.nodes.reshape(grid.ndim, -1)
    mean = nodes @ mass.ravel()
    return mean, np.sqrt((nodes - mean[:, None]) ** 2 @ mass.ravel())


@pytest.mark.filterwarnings("ignore::dualot_cvx.AccuracyWarning")  # the limits are meant to bind
@pytest.mark.parametrize(
    "name", [n if n == "line" else pytest.param(n, marks=slow) for n in MODELS]
)
def test_the_sweeps_bracket_holds_the_optimum_of_the_cvxpy_program(name):
    options = {"scheme": UPWIND} | MODELS[name]
    grid = options["grid"]
    measures = np.random.default_rng(0).random((3, *grid.shape)) ** 6
    measures *= 1 if grid.walls is None else ~grid.walls
    for room in (measures[:, :6], measures[:, 7:]) if name == "rooms" else ():
        room /= room.sum(axis=1, keepdims=True)
    swept = dc.barycenter(measures, [1, 2, 3], solver="sweep", **options)
    exact = dc.barycenter(measures, [1, 2, 3], solver="clarabel", tol=1e-6, **options)
    assert swept.certified and exact.certified and exact.solver == "clarabel"
    assert swept.lower <= exact.upper and exact.lower <= swept.upper
    assert np.abs(swept.mass - exact.mass).sum() < 0.05
    assert grid.walls is None or not swept.mass[grid.walls].any()


def test_the_value_is_the_weighted_cost_of_transport_both_ways():
    grid, weights = dc.Grid(24, boundary="box"), np.array([0.3, 0.7])
    measures = [gaussian(grid, 0.3, 0.08) + 0.01, gaussian(grid, 0.7, 0.12) + 0.01]
    options = {"scheme": UPWIND, "tol": 1e-5}
    found = dc.barycenter(measures, weights, **options)

    def cost(centre):
        ways = [[(m, centre), (centre, m)] for m in measures]
        return weights @ [
            np.mean([dc.transport(*w, **options).value for w in both]) for both in ways
        ]

    assert cost(found.mass) == pytest.approx(found.value, rel=1e-4)
    assert cost(0.9 * found.mass + 0.1 * np.roll(found.mass, 1)) > found.upper


@pytest.mark.parametrize(
    "shape",
    [(128,), (40, 48), pytest.param((128, 128), marks=slow), pytest.param((20,) * 3, marks=slow)],
)
def test_the_barycentre_of_translates_is_the_translate(shape):
    grid, weights = dc.Grid(shape, boundary="box"), np.array([0.2, 0.3, 0.5])
    centres = np.array([[0.27, 0.3, 0.4], [0.35, 0.7, 0.3], [0.58, 0.4, 0.6]])[:, : grid.ndim]
    found = dc.barycenter([gaussian(grid, centre, 0.07) for centre in centres], weights)
    (mean, width), cell = moments(grid, found.mass), grid.spacing[0]
    assert found.converged and found.certified and found.lower <= found.value <= found.upper
    np.testing.assert_allclose(mean, weights @ centres, atol=0.1 * cell)
    np.testing.assert_allclose(width, 0.07, atol=0.5 * cell)
    exact = weights @ ((centres - weights @ centres) ** 2).sum(axis=1) / 2
    assert found.value == pytest.approx(exact, rel=8 * cell)
    for axis in range(grid.ndim):  # with no ripples, each line rises once and falls once
        variation = np.abs(np.diff(found.mass, axis=axis, prepend=0, append=0)).sum()
        assert variation < 1.001 * 2 * found.mass.max(axis=axis).sum()


def test_gaussians_average_their_widths():
    grid = dc.Grid(200, boundary="box")
    found = dc.barycenter([gaussian(grid, 0.3, 0.03), gaussian(grid, 0.6, 0.09)], [2, 1])
    np.testing.assert_allclose(np.ravel(moments(grid, found.mass)), [0.4, 0.05], atol=0.5 / 200)


def test_rough_measures_agree_with_pots_linear_program():
    grid = dc.Grid(48, boundary="box")
    x, rng = grid.axes[0], np.random.default_rng(2)
    measures = np.array([rng.random(48) * (np.abs(x - c) < 0.15) for c in (0.2, 0.45, 0.8)])
    measures /= measures.sum(axis=1, keepdims=True)
    costs = (x[:, None] - x) ** 2 / 2
    found, exact = dc.barycenter(measures), ot.lp.barycenter(measures.T, costs)
    ours, best = ([ot.emd2(m, b / b.sum(), costs) for m in measures] for b in (found.mass, exact))
    assert np.mean(best) <= np.mean(ours) <= 1.01 * np.mean(best)


def test_lone_equal_and_weightless_measures():
    mu, other = np.random.default_rng(1).random((2, 7, 9)) ** 4
    for measures, weights in (([mu], None), ([mu, 2 * mu], None), ([other, mu], [0, 5])):
        found = dc.barycenter(measures, weights)
        np.testing.assert_allclose(found.mass, mu / mu.sum(), atol=1e-12)
        assert found.converged and abs(found.value) < 1e-12
    assert found.weights.tolist() == [0, 1]


def test_diracs_meet_at_their_mean():
    measures = np.zeros((2, 16, 16))
    measures[0, 2, 3] = measures[1, 12, 9] = 1
    found = dc.barycenter(measures)
    assert found.converged and np.unravel_index(found.mass.argmax(), (16, 16)) == (7, 6)


def test_a_result_shows_as_a_table_and_a_shortfall_keeps_true_bounds():
    measures = np.random.default_rng(0).random((2, 20)) ** 4
    found = dc.barycenter(measures)
    assert "weighted cost" in repr(found) and "upwind" in found._repr_html_()
    assert pickle.loads(pickle.dumps(found)).value == found.value
    assert not found.mass.flags.writeable
    for limit in ({"max_iter": 1}, {"time_limit": 1e-6}):
        with pytest.warns(dc.ConvergenceWarning, match="bounds still hold"):
            early = dc.barycenter(measures, **limit)
        assert not early.converged and early.lower <= found.value <= early.upper


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": [1, -1]}, "weights is negative"),
        ({"weights": [1, 1, 1]}, "there are 2 measures"),
        ({"weights": [0, 0]}, "all zero"),
        ({"weights": [1, np.nan]}, "weights is NaN"),
        ({"measures": []}, "empty"),
        ({"measures": [np.ones(13), np.ones(9)]}, r"measures\[1\] has shape"),
        ({"grid": dc.Grid(13, walls=np.arange(13) == 0)}, r"measures\[0\] is positive on a wall"),
        ({"grid": dc.Grid(13, boundary="box", walls=SPLIT)}, "unequal shares"),
        ({"growth": 0.1}, "takes no growth"),
        ({"costs": [dc.Entropy(1)]}, "takes no costs"),
        ({"final": dc.Entropy(1)}, "takes no final"),
        ({"scheme": "staggered"}, "monotone"),
        ({"solver": "admm"}, "does not apply"),
        ({"solver_options": {"a": 1}}, "takes none"),
        ({"max_cells": 10}, "too large"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        dc.barycenter(**{"measures": np.eye(13)[[0, 12]]} | change)
