"""Any L under upwind, a drift, a diffusion and the sphere, against answers found in other ways."""

import math

import cvxpy as cp
import globes
import numpy as np
import ot
import pytest

import dualot_cvx as dc

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:The grid is too coarse")

LINE, PLANE = dc.Grid(64, boundary="box"), dc.Grid((8, 6), boundary="box")
X = LINE.axes[0]


def gaussian(grid, centre, sigma=0.07):
    squares = sum((x - c) ** 2 for x, c in zip(grid.nodes, np.atleast_1d(centre), strict=True))
    mass = np.exp(-squares / (2 * sigma**2))
    return mass / mass.sum()


LEFT, RIGHT = gaussian(LINE, 0.35), gaussian(LINE, 0.6)
HERE, THERE = gaussian(PLANE, (0.35, 0.3), 0.2), gaussian(PLANE, (0.6, 0.45), 0.2)
SHIFT = np.array([0.25, 0.2])


def error_of_a_shift(lagrangian, n):
    grid = dc.Grid((n, n), boundary="box")
    mu, nu = (gaussian(grid, 0.5 + way * SHIFT / 2) for way in (-1, 1))
    solution = dc.transport(mu, nu, lagrangian=lagrangian)
    assert solution.certified and solution.converged
    return solution.value / lagrangian.value(SHIFT[:, None])[0] - 1


def test_a_slight_skew_is_as_accurate_as_none():
    skewed = error_of_a_shift(dc.Quadratic([[1, 0.01], [0.01, 1]]), 32)
    assert skewed == pytest.approx(error_of_a_shift(dc.Power(2), 32), abs=0.005)


@slow
@pytest.mark.parametrize(
    ("lagrangian", "sizes"),
    [
        (dc.Quadratic([[1.3, 0.7], [0.7, 1.3]]), (64, 128)),
        (dc.Quadratic(np.eye(2), [0.2, 0.1]), (64, 128)),
        (dc.Convex(lambda v: cp.sum_squares(v) / 2 + cp.sum_squares(cp.pos(v))), (32, 64)),
    ],
    ids=["skewed", "with a drift", "asymmetric"],
)
def test_a_shift_costs_l_of_it(lagrangian, sizes):
    coarse, fine = (abs(error_of_a_shift(lagrangian, n)) for n in sizes)
    assert coarse < 0.1 and fine < 0.6 * coarse


@slow
def test_growth_leaves_an_asymmetric_lagrangian_accurate():
    law = dc.Quadratic([[1]], [0.1])
    solution = dc.transport(LEFT, gaussian(LINE, 0.5), lagrangian=law, growth=10)
    assert solution.value == pytest.approx(0.00125, rel=0.03)


@slow
@pytest.mark.filterwarnings("ignore::dualot_cvx.TheoremWarning")
@pytest.mark.parametrize(
    ("function", "forth", "back"),
    [
        (lambda v: cp.sum(cp.maximum(v, -3 * v)), 0.25, 0.75),
        (
            lambda v: cp.sum(cp.exp(3 * v) - 1 - 3 * v),
            math.exp(0.75) - 1.75,
            math.exp(-0.75) - 0.25,
        ),
    ],
)
def test_an_asymmetric_lagrangian_may_grow_only_linearly(function, forth, back):
    law = dc.Convex(function)
    assert dc.transport(LEFT, RIGHT, lagrangian=law).value == pytest.approx(forth, rel=0.005)
    assert dc.transport(RIGHT, LEFT, lagrangian=law).value == pytest.approx(back, rel=0.005)


@slow
def test_a_drift_is_the_same_in_the_lagrangian_and_in_static():
    grid, b = dc.Grid((24, 20), boundary="box"), [-0.15, 0.1]
    mu, nu = gaussian(grid, (0.35, 0.5), 0.09), gaussian(grid, (0.6, 0.35), 0.11)
    law = dc.Quadratic(drift=b)
    value = dc.transport(mu, nu, drift=b).value
    assert dc.transport(mu, nu, lagrangian=law).value == pytest.approx(value, rel=0.005)
    assert dc.static(mu, nu, lagrangian=law).value == pytest.approx(value, rel=0.03)


@pytest.mark.parametrize("speed", [0.7, pytest.param(None, marks=slow)])
def test_mass_that_holds_still_at_a_wall_pays_for_the_drift(speed):
    corner, b = np.zeros((4, 3)), np.array([0.5, -0.3])
    corner[-1, 0] = 1
    law, grid = dc.Quadratic([[2, 0.5], [0.5, 1]]), dc.Grid((4, 3), boundary="box")
    options = {"lagrangian": law, "grid": grid, "scheme": dc.Upwind(speed=speed), "drift": b}
    solution = dc.solve(dc.Problem(corner, corner, **options), solver="clarabel", tol=1e-4)
    assert solution.value == pytest.approx(law.value(-b[:, None])[0], rel=1e-3)


@pytest.mark.parametrize("nothing", [{"drift": 0}, {"drift": [0, 0]}, {"diffusion": 0}])
def test_no_drift_and_no_diffusion_change_nothing(nothing):
    assert dc.transport(HERE, THERE, **nothing).value == dc.transport(HERE, THERE).value
    assert dc.Problem(HERE, THERE, **nothing).scheme == dc.Problem(HERE, THERE).scheme


@slow
def test_nor_do_they_in_a_gradient_flow_or_a_barycentre():
    nothing, flow = {"drift": 0, "diffusion": 0}, {"energy": dc.Entropy(0.01), "tau": 1, "count": 1}
    assert np.array_equal(dc.gradient_flow(HERE, **flow, **nothing), dc.gradient_flow(HERE, **flow))
    assert dc.barycenter([HERE, THERE], **nothing).value == dc.barycenter([HERE, THERE]).value


@slow
@pytest.mark.parametrize(
    ("motion", "later"),
    [
        ({"drift": lambda t: 0.5 * t}, RIGHT),
        ({"diffusion": 0.002}, gaussian(LINE, 0.35, math.sqrt(0.07**2 + 0.004))),
    ],
    ids=["drift", "diffusion"],
)
def test_free_motion_costs_nearly_nothing_and_its_reverse_does_not(motion, later):
    forth, back = (dc.transport(*ends, **motion) for ends in ((LEFT, later), (later, LEFT)))
    assert abs(forth.value) < 0.005 * back.value and back.value > 5e-4
    assert np.abs(dc.transport(LEFT, None, **motion).mass[-1] - later).sum() < 0.2


def bridge_by_sinkhorn(mu, nu, diffusion):
    """2D times the entropy of the best plan, relative to Brownian motion between two walls."""
    images = ((1, 0), (-1, 0), (-1, 2))
    heat = sum(np.exp(-((X[:, None] - s * X - k) ** 2) / (4 * diffusion)) for s, k in images)
    free = (mu[:, None] * heat / heat.sum(axis=1, keepdims=True))[np.ix_(mu > 0, nu > 0)]
    plan = ot.sinkhorn(mu[mu > 0], nu[nu > 0], -np.log(free), 1, numItermax=10**4)
    return 2 * diffusion * (plan * np.log(plan / free)).sum()


@slow
@pytest.mark.filterwarnings("error::dualot_cvx.AccuracyWarning")
@pytest.mark.parametrize("diffusion", [0.002, 0.01])
@pytest.mark.parametrize(
    ("mu", "nu", "error"),
    [
        (LEFT + 0.02 * X, gaussian(LINE, 0.5) + 2 * gaussian(LINE, 0.9, 0.1), 0.03),
        (1.0 * (abs(X - 0.3) < 0.1), 1.0 * (abs(X - 0.6) < 0.1), 0.06),
    ],
    ids=["smooth", "with edges"],
)
def test_a_diffusion_costs_what_sinkhorn_finds(mu, nu, error, diffusion):
    exact = bridge_by_sinkhorn(mu / mu.sum(), nu / nu.sum(), diffusion)
    assert dc.transport(mu, nu, diffusion=diffusion).value == pytest.approx(exact, rel=error)


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"growth": 0.3},
        pytest.param({"drift": [0.2, -0.1], "growth": 0.3}, marks=slow),
        pytest.param({"grid": dc.Grid((4, 3), (80, 60), latitude=0, radius=1)}, marks=slow),
    ],
)
def test_gradients_under_a_diffusion_match_finite_differences(model):
    rng, grid = np.random.default_rng(0), dc.Grid((4, 3), boundary="box")
    ends = np.array([mass / mass.sum() for mass in 0.3 + rng.random((2, 4, 3))])
    options = {"grid": grid, "scheme": dc.Upwind(speed=0.7), "diffusion": 0.01, **model}

    def solved(ends):
        return dc.solve(dc.Problem(*ends, **options), solver="clarabel")

    gradients = np.array(solved(ends).gradients)
    for moved in np.eye(2):
        nudge = 3e-4 * np.multiply.outer(moved, rng.normal(size=(4, 3)))
        change = (solved(ends + nudge).value - solved(ends - nudge).value) / 2
        assert change == pytest.approx(np.vdot(gradients, nudge), rel=0.01)


def test_the_grid_is_judged_under_a_diffusion():
    with pytest.warns(dc.AccuracyWarning, match="too coarse"):
        dc.transport(HERE, THERE, diffusion=0.005, drift=lambda t: [0.5 * t, 0.3 * t])


def test_given_steps_stay_monotone_under_a_drift_and_a_diffusion():
    motion = {"drift": [0.3, 0.1], "diffusion": 0.02}
    with pytest.warns(dc.AccuracyWarning, match="speed limit"):
        assert dc.transport(THERE, HERE, steps=12, **motion).certified
    with pytest.raises(ValueError, match="steps=5 is too few"):
        dc.transport(THERE, HERE, steps=5, **motion)


@slow
def test_a_barycentre_lies_downstream():
    found = dc.barycenter([LEFT, RIGHT], drift=lambda t: 0.2 * t)
    assert found.mass @ X == pytest.approx(0.475 + 0.1, abs=1e-3)
    assert found.value == pytest.approx(0.125**2 / 2, rel=0.02)


@slow
@pytest.mark.filterwarnings("error::dualot_cvx.AccuracyWarning")
def test_pairwise_does_not_take_a_diffusion_for_a_way_round_the_torus():
    matrix = dc.pairwise(
        [LEFT, gaussian(LINE, 0.35, 0.14)], diffusion=0.007, solver="sweep", tol=0.01
    )
    assert matrix[0, 1] < 0.01 * matrix[1, 0]


@slow
def test_a_users_terms_hold_at_the_users_times_under_a_diffusion():
    given = dc.Problem(HERE, THERE, grid=PLANE, scheme=dc.Upwind(speed=1.5), diffusion=0.004)
    program = dc.primal(given)
    program = program.subject_to(cp.sum(program.at(0.25)[4:]) >= 0.55)
    whole, parts = (dc.solve(program, solver=s, tol=1e-3) for s in ("clarabel", "decomposition"))
    assert parts.value == pytest.approx(whole.value, rel=3e-3)
    assert parts.interpolate(0.25)[4:].sum() == pytest.approx(0.55, abs=2e-3)


def still_then(later):
    return lambda t: [0, 0] if t < 0.5 else later(t)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"drift": 0.1}, ValueError, r"drift has shape \(\)"),
        ({"drift": np.zeros((8, 6, 2))}, ValueError, r"needs \(2,\) or \(2, 8, 6\)"),
        ({"drift": [np.nan, 0]}, ValueError, "drift is NaN"),
        ({"drift": "east"}, TypeError, "drift must be an array"),
        ({"drift": lambda x, y: [x, y]}, TypeError, "takes the time alone"),
        ({"drift": lambda t: None}, TypeError, r"drift\(0\) returned None"),
        ({"drift": still_then(lambda t: {}[t])}, KeyError, r"came from drift\(0.5"),
        ({"drift": still_then(lambda t: [0, 0, 0])}, ValueError, r"drift\(0.5\d*\) has shape"),
        ({"drift": still_then(lambda t: [0, np.inf])}, ValueError, r"drift\(0.5\d*\) is infinite"),
        ({"drift": lambda t: [1e5 * t, 0]}, ValueError, "Clip it"),
        ({"drift": [1e200, 0]}, ValueError, "drift would take mass across"),
        ({"drift": [1, 0], "scheme": "viscosity"}, ValueError, "Use scheme='upwind'"),
        ({"diffusion": -1}, ValueError, "diffusion must be at least 0"),
        ({"diffusion": np.nan}, ValueError, "diffusion must be a finite number"),
        ({"diffusion": [0.1, 0.1]}, TypeError, "diffusion must be a real number"),
        ({"diffusion": 1e308}, ValueError, "diffusion would take mass across"),
        ({"diffusion": 1e7}, ValueError, "too large for transport under this drift or diffusion"),
    ],
)
def test_bad_motion_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        dc.transport(HERE, THERE, **options)


def test_the_order_of_the_axes_and_the_radius_change_nothing():
    grid = globes.globe(30)
    mu, nu = globes.cap(grid, 10, -20, 50), globes.cap(grid, 45, 50, 50)
    wind = np.stack([np.full(grid.shape, -10.0), grid.nodes[0] / 3])

    def value(mu, nu, grid, drift, unit=1.0):
        scheme = dc.Upwind(speed=130 * unit, cosine_floor=0.5)
        motion = {"drift": drift * unit, "diffusion": 30 * unit**2}
        return dc.transport(mu, nu, grid=grid, scheme=scheme, **motion).value / unit**2

    expected = pytest.approx(value(mu, nu, grid, wind), rel=1e-3)
    assert value(mu.T, nu.T, globes.globe(30, latitude=1), wind[::-1].swapaxes(1, 2)) == expected
    assert value(mu, nu, globes.globe(30, radius=6.371e6), wind, math.radians(6.371e6)) == expected


@slow
@pytest.mark.parametrize(
    ("start", "end", "degrees"),
    [((10, -20), (45, 50), 68.0), ((60, 0), (60, 60), 28.7), ((60, 0), (60, 170), 59.1)],
)
def test_caps_move_by_great_circles(start, end, degrees):
    grid = globes.globe(2.5)
    mu, nu = globes.cap(grid, *start), globes.cap(grid, *end)
    exact, solution = dc.static(mu, nu, grid=grid).distance, dc.transport(mu, nu, grid=grid)
    assert exact == pytest.approx(degrees, rel=0.01)
    assert solution.certified and solution.gap <= 1e-3
    assert solution.distance == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize("north", [pytest.param(20, marks=slow), 70])
def test_a_drift_keeps_its_speed_near_a_pole(north):
    grid = globes.globe(10)
    wind = np.stack([np.zeros(grid.shape), 60 * np.cos(np.radians(grid.nodes[0]))])
    solution = dc.transport(globes.cap(grid, north, 0, 15), None, grid=grid, drift=wind)
    x, y, _ = globes.centre(grid, solution.interpolate(1))
    assert math.degrees(math.atan2(y, x)) == pytest.approx(60, abs=0.5)


@pytest.mark.parametrize("poles", [False, pytest.param(True, marks=slow)])
def test_a_diffusion_shrinks_the_centre_of_mass_as_the_heat_equation_does(poles):
    grid = globes.globe(10, poles=poles)
    mu = globes.cap(grid, 65, 30, 20)
    last = dc.transport(mu, None, grid=grid, diffusion=200).interpolate(1)
    shrunk = math.exp(-2 * 200 * math.radians(1) ** 2) * globes.centre(grid, mu)
    np.testing.assert_allclose(globes.centre(grid, last), shrunk, atol=0.005)


def test_costs_on_the_sphere_are_per_true_area():
    grid, area = globes.globe(30, poles=True), 4 * math.pi * math.degrees(1) ** 2
    even = grid.project(lambda north, east: 1.0)
    solution = dc.transport(even, even, grid=grid, costs=dc.Congestion(area))
    assert solution.value == pytest.approx(0.5, rel=2e-3)
