import math

import cvxpy as cp
import numpy as np
import ot
import pytest
from models import FIELD, MU, NU, SHAPE, WALLS, Crowding, full_problem, narrowing

import dualot_cvx as dc

cases = dc.cases
SMOOTH = [cases.terrain(), cases.congestion(), cases.entropy()]
FORMS = [*SMOOTH, cases.cap(), cases.growing_diracs()]
BOX, ROOM = dc.Grid(SHAPE, boundary="box"), dc.Grid(SHAPE, boundary="box", walls=WALLS)


def name_of(case):
    return case.name.split("(")[0]


@pytest.mark.parametrize(
    "case",
    [*SMOOTH, cases.cap(), cases.growth(0.3), cases.terrain(-0.5), cases.entropy(0.02, 0.02, -0.1)],
    ids=name_of,
)
def test_each_exact_path_obeys_continuity_and_has_the_exact_cost(case):
    n, steps = 2000, 200
    model, total = case.arguments(n), 0.0
    for t in (np.arange(steps) + 0.5) / steps:
        mass, v = case.mass(t, n), case.velocity(t, n)[0]
        change = (case.mass(t + 1e-3, n) - case.mass(t - 1e-3, n)) / 2e-3
        rate = change.sum() / mass.sum()
        crossing = -np.cumsum(change - rate * mass)
        assert np.abs(crossing - n * mass * v).mean() < 5e-3
        total += mass @ (model.get("terrain", 1) * v**2 + (model.get("growth", 0) * rate) ** 2) / 2
        total += sum(cost.value(n * mass).mean() for cost in model.get("costs", ()))
    assert total / steps == pytest.approx(case.cost(), rel=1e-3)


def errors_of(case, door, sizes):
    def solved(n):
        if door == "transport":
            return dc.transport(**case.arguments(n))
        return dc.solve(case.problem(n, scheme="upwind"), tol=1e-3)

    return np.array([abs(solved(n).value / case.cost() - 1) for n in sizes])


@pytest.mark.parametrize("case", FORMS, ids=name_of)
def test_errors_fall_on_small_grids(case):
    coarse, fine = errors_of(case, "solve", (16, 32))
    assert fine < 0.7 * coarse


@pytest.mark.slow
@pytest.mark.parametrize("door", ["transport", "solve"])
@pytest.mark.parametrize("case", [*SMOOTH, cases.growing_diracs()], ids=name_of)
def test_errors_fall_to_under_three_percent(case, door):
    errors = errors_of(case, door, (64, 128, 256))
    assert errors[-1] < 0.03 and (np.diff(errors) < 0).all()


def far_bumps(n):
    x = np.arange(n) / n
    bumps = [np.exp(-(((x - centre) / 0.03) ** 2)) for centre in (0.1, 0.9)]
    return x, *(bump / bump.sum() for bump in bumps)


@pytest.mark.parametrize("light", [(0, 0.22), (0.78, 1), (0.26, 0.34)], ids=str)
def test_the_limit_covers_a_brief_sprint_over_light_ground(light):
    x, mu, nu = far_bumps(256)
    terrain = np.where((light[0] <= x) & (x <= light[1]), 0.02, 1.0)
    way = np.cumsum(np.sqrt(terrain)) / len(x)
    solution = dc.transport(mu, nu, terrain=terrain)
    assert solution.converged
    assert solution.value == pytest.approx(ot.emd2_1d(way, way, mu, nu) / 2, rel=0.02)


def test_the_limit_covers_the_quick_start_of_mass_that_grows():
    _, mu, nu = far_bumps(256)
    fitted = dc.transport(mu, 20 * nu, growth=0.5)
    generous = dc.transport(mu, 20 * nu, growth=0.5, scheme=dc.Upwind(speed=6, clamp=12))
    assert fitted.value == pytest.approx(generous.value, rel=3e-3)


@pytest.mark.slow
def test_the_error_of_a_binding_cap_falls_and_the_limit_covers_its_fast_ends():
    case = cases.cap()
    solutions = [dc.transport(**case.arguments(n)) for n in (16, 32, 128)]
    errors = [abs(solution.value / case.cost() - 1) for solution in solutions]
    assert errors[0] < 0.03 and (np.diff(errors) < 0).all()
    fastest = np.abs(case.velocity(0, 128)[0][case.mass(0, 128) > 0]).max()
    assert solutions[-1].problem.scheme.speed > 0.95 * fastest


@pytest.mark.slow
def test_the_way_round_a_wall_is_within_four_percent():
    errors = errors_of(cases.wall(), "transport", (32, 64, 128))
    assert errors[-1] < 0.04 and (np.diff(errors) < 0).all()


@pytest.mark.parametrize("ratio", [0.3, 4])
def test_growth_in_place_is_exact(ratio):
    case = cases.growth(ratio)
    solution = dc.transport(**case.arguments(16))
    assert solution.value == pytest.approx(2 * 0.25**2 * (1 - ratio**0.5) ** 2, rel=1e-3)
    assert solution.mass[[0, -1]].sum(axis=1) == pytest.approx([1, ratio])


def test_a_study_of_a_model_measures_what_its_case_knows():
    study = dc.convergence(cases.terrain(), [16, 32])
    assert list(study.errors) == ["cost", "velocity", "mass"] and study.scheme == "upwind"
    assert study.converged and min(study.rates.values()) > 0.5
    assert list(dc.convergence(cases.wall(), [8, 12]).errors) == ["cost"]


TERMS = {
    "walls": {"grid": ROOM},
    "terrain": {"terrain": 1 + 3 * FIELD},
    "potential": {"costs": dc.Potential(lambda t: t * FIELD / 10)},
    "congestion": {"costs": dc.Congestion(0.02, 3)},
    "entropy": {"costs": dc.Entropy(0.02)},
    "cap": {"costs": dc.Cap(narrowing)},
    "growth": {"growth": 0.2},
    "free end": {"nu": None, "final": [dc.Potential(FIELD / 10), dc.Congestion(0.05)]},
}


def assert_bracketed(problem):
    exact, swept = dc.solve(problem, solver="clarabel"), dc.solve(problem, solver="sweep", tol=1e-3)
    slack = 1e-7 * abs(exact.value)
    assert swept.certified and swept.converged
    assert swept.lower - slack <= exact.value <= swept.upper + slack


@pytest.mark.parametrize("scheme", [dc.Upwind, pytest.param(dc.Viscosity, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", TERMS)
def test_the_sweep_brackets_clarabel_for_each_term(name, scheme):
    plain = {"mu": MU, "nu": NU, "grid": BOX, "scheme": scheme(speed=1)}
    assert_bracketed(dc.Problem(**plain | TERMS[name]))


@pytest.mark.parametrize("options", [{}, {"growth": 0.3}, {"free": True, "growth": 0.3}])
def test_the_sweep_brackets_clarabel_for_all_terms_together(options):
    assert_bracketed(full_problem(**options))


@pytest.mark.parametrize("scheme", ["upwind", "viscosity"])
@pytest.mark.parametrize("slant", [0, 1])
def test_no_mass_crosses_a_thin_wall(scheme, slant):
    i, j = np.indices((12, 12))
    side = np.sign(j - 6 - slant * (i - 6))
    # Each half would much rather trade with its neighbour through the wall.
    top, bottom = np.exp(-i / 2), np.exp((i - 11) / 2)
    mu, nu = (
        a * (side < 0) / a[side < 0].sum() + b * (side > 0) / b[side > 0].sum()
        for a, b in ((top, bottom), (bottom, top))
    )
    grid = dc.Grid((12, 12), boundary="box", walls=side == 0)
    solution = dc.transport(mu, nu, grid=grid, scheme=scheme, tol=1e-2)
    assert not solution.mass[:, side == 0].any() and not solution.momentum[..., side == 0].any()
    np.testing.assert_allclose(solution.mass[:, side < 0].sum(axis=1), 0.5, rtol=1e-10)
    assert solution.lower > 2 * dc.transport(mu, nu, tol=1e-2).upper


@pytest.mark.parametrize("solver", ["sweep", "clarabel"])
@pytest.mark.parametrize("where", ["costs", "final"])
def test_a_users_cost_equals_the_built_in_one(solver, where):
    own, ours = (
        dc.solve(
            dc.Problem(MU, NU if where == "costs" else None, scheme="upwind", **{where: cost}),
            solver=solver,
        )
        for cost in (Crowding(0.05), dc.Congestion(0.05))
    )
    assert own.certified and own.value == pytest.approx(ours.value, rel=1e-4)
    assert own.added_cost == pytest.approx(ours.added_cost, rel=1e-3)


@pytest.mark.parametrize(
    ("conjugate", "message"),
    [
        (lambda price: cp.square(cp.pos(price)), "breaks the identity"),
        (lambda price: cp.square(cp.pos(price)) / 2 - 0.1, "breaks the identity"),
        (lambda price: cp.square(cp.pos(price)) / 2.05, "breaks the identity"),
        (lambda price: -cp.square(price), "not convex"),
        (cp.sum_squares, "argument's shape"),
    ],
)
def test_a_wrong_conjugate_is_caught(conjugate, message):
    class Wrong(Crowding):
        conjugate_expression = staticmethod(conjugate)

    with pytest.raises(ValueError, match=f"costs: .*{message}"):
        dc.Problem(MU, NU, costs=Wrong(1))


def test_growth_agrees_with_pots_unbalanced_problem():
    delta, grid = 0.15, dc.Grid(96, boundary="box")
    x = grid.axes[0]
    mu, nu = (np.exp(-(((x - c) / w) ** 2)) / 10 + 1e-4 for c, w in ((0.35, 0.08), (0.55, 0.14)))
    angle = np.minimum(np.abs(x[:, None] - x) / (2 * delta), math.pi / 2 - 1e-9)
    table, weight = -4 * delta**2 * np.log(np.cos(angle)), 2 * delta**2
    plan = ot.unbalanced.mm_unbalanced(mu, nu, table, weight, div="kl", numItermax=5000)
    margins = (plan.sum(axis=1), mu), (plan.sum(axis=0), nu)
    exact = (plan * table).sum() + weight * sum(
        (p * np.log(p / q) - p + q).sum() for p, q in margins
    )
    assert dc.transport(mu, nu, growth=delta).value == pytest.approx(exact, rel=0.02)


def test_growth_tends_to_the_balanced_cost():
    settings = {"scheme": dc.Upwind(clamp=4, speed=1), "boundary": "box"}
    balanced, *growing = (
        dc.solve(cases.bump().problem(24, growth=delta, **settings), solver="clarabel").value
        for delta in (None, 0.1, 0.4, 1.6, 6.4)
    )
    assert (np.diff([*growing, balanced]) > 0).all()
    assert growing[0] < 0.9 * balanced and growing[-1] == pytest.approx(balanced, rel=1e-3)


@pytest.mark.parametrize(("nu", "threshold"), [(NU, 2 * math.pi**2), (None, math.pi**2 / 2)])
def test_a_reward_is_refused_just_where_growth_runs_away(nu, threshold):
    dc.Problem(MU, nu, growth=1, scheme=dc.Upwind(speed=4), costs=dc.Potential(-0.9 * threshold))
    dc.Problem(MU, nu, growth=1, costs=[dc.Potential(-2 * threshold), dc.Congestion(1)])
    with pytest.raises(ValueError, match="without bound"):
        dc.Problem(
            MU, nu, growth=1, scheme=dc.Upwind(speed=4), costs=dc.Potential(-1.1 * threshold)
        )


def test_a_free_end_with_nothing_to_drive_it_is_at_rest():
    for solution in (dc.transport(MU, None), dc.solve(dc.Problem(MU, None, scheme="upwind"))):
        assert solution.converged and solution.value == pytest.approx(0, abs=1e-9)
        np.testing.assert_allclose(solution.mass[-1], MU / MU.sum(), atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"growth": 0.2}, {"costs": dc.Entropy(0.01)}])
def test_zeros_give_finite_gradients(options):
    mu, nu = (cases.bump(0.3, 0.1).mass(t, 16) for t in (0, 1))
    assert (mu == 0).any() and np.isfinite(dc.transport(mu, nu, **options).gradients).all()


SPLIT = dc.Grid(SHAPE, boundary="box", walls=np.indices(SHAPE)[0] == 2)
SPIKE = np.where(np.arange(20).reshape(SHAPE) == 6, 50, MU)


@pytest.mark.parametrize("door", [dc.Problem, dc.transport])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mu": MU + 1, "grid": ROOM}, r"mu is positive on a wall at index \[2, 0\]"),
        ({"nu": NU + 1, "grid": ROOM}, r"nu is positive on a wall at index \[2, 0\]"),
        ({"mu": MU * ~SPLIT.walls, "nu": NU * ~SPLIT.walls, "grid": SPLIT}, "cut off.*round index"),
        ({"mu": SPIKE, "costs": dc.Cap(5)}, r"mu is above the cap at index \[1, 2\]"),
        ({"nu": SPIKE, "costs": dc.Cap(lambda t: 5)}, r"nu is above the cap at index \[1, 2\]"),
        ({"nu": None, "final": dc.Cap(0.5)}, "has room for 0.4 of the mass"),
        ({"terrain": FIELD}, r"terrain is not positive at index \[0, 0\]"),
        ({"terrain": np.ones(4)}, r"terrain has shape \(4,\), but the grid"),
        ({"costs": dc.Potential(FIELD.T)}, r"values has shape \(4, 5\), but the grid"),
        ({"costs": dc.Cap(lambda t: np.ones(3))}, r"limit\(0\) has shape \(3,\)"),
        ({"costs": dc.Potential(lambda t: FIELD if t < 0.9 else np.nan)}, r"values\(.*\) is NaN"),
        ({"final": dc.Entropy(1)}, "final prices a free end, but nu is given"),
        ({"growth": 0.1, "costs": dc.Potential(-0.25 * FIELD)}, r"for growth at index \[1, 1\]"),
        ({"nu": None, "growth": 0.1, "final": dc.Potential(-0.03)}, "without bound"),
        ({"growth": 0}, "growth must be greater than 0"),
        ({"growth": -1}, "growth must be greater than 0"),
    ],
)
def test_bad_input_is_refused_before_solving(door, change, message):
    with pytest.raises(ValueError, match=message):
        door(**{"mu": MU, "nu": NU, "grid": BOX} | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dc.Congestion(-1), "strength must be at least 0"),
        (lambda: dc.Entropy(-1), "strength must be at least 0"),
        (lambda: dc.Congestion(1, exponent=1), "exponent must be greater than 1"),
        (lambda: dc.Cap([1, -1]), r"limit is negative at index \[1\]"),
        (lambda: dc.Grid(SHAPE, walls=WALLS.T), r"walls has shape \(4, 5\)"),
        (lambda: cases.congestion(1), "Lower strength"),
        (lambda: cases.entropy(sigma=0.2), "tails"),
        (lambda: cases.cap(omega=1), "omega must be at least 1.925"),
        (lambda: cases.growing_diracs(delta=0.1), "no mass travels"),
        (lambda: cases.terrain().cost(dc.Power(3)), r"use Power\(2\)"),
        (lambda: cases.terrain().problem(8, boundary="periodic"), "only in a box"),
        (lambda: cases.wall().mass(0.5, 32), "only at t = 0 and 1"),
        (lambda: cases.product(cases.terrain()), "no product"),
    ],
)
def test_bad_parts_are_refused_when_they_are_made(make, message):
    with pytest.raises(ValueError, match=message):
        make()
