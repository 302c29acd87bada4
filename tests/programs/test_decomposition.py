"""Users' terms by decomposition, against Clarabel on the whole program and against closed forms."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import dualot_cvx as dc

LINE = dc.Grid((16,), boundary="box")
(X,) = LINE.axes
SCHEME = dc.Upwind(speed=2.0, clamp=4.0)


def blob(grid, centre, width=0.1, floor=0.0):
    squares = sum((x - c) ** 2 for x, c in zip(grid.nodes, centre, strict=True))
    mass = np.exp(-squares / (2 * width**2)) + floor
    return mass / mass.sum()


MU, NU, TARGET = (blob(LINE, [c], 0.15, 0.2) for c in (0.3, 0.6, 0.75))


def program_of(nu=NU, **model):
    return dc.primal(dc.Problem(MU, nu, **{"grid": LINE, "scheme": SCHEME, "steps": 48} | model))


def with_variables(path):
    level, shift = cp.Variable(nonneg=True), cp.Variable()
    constraints = [path.at(0.5) <= level, X @ path.at(0.25) == 0.5 + shift]
    return constraints, 0.3 * level + cp.square(shift) + 0.01 * cp.abs(shift)


TERMS = {
    "equality": lambda p: ([X @ p.at(0.5) == 0.56], 0),
    "inequality": lambda p: ([cp.sum(p.at(0.5)[X > 0.7]) >= 0.3, p.at(0.3)[0] <= 0.9], 0),
    "cap": lambda p: ([p.at(0.5) <= 0.08], 0),
    "norm": lambda p: ([cp.norm(p.at(0.5) - TARGET) <= 0.1], 0),
    "absolute": lambda p: ([], 0.02 * cp.norm1(p.at(0.5) - TARGET)),
    "entropy": lambda p: ([], -0.1 * cp.sum(cp.entr(p.at(0.5)))),
    "variables": with_variables,
    "times": lambda p: ([X @ p.at(t) == x for t, x in ((0.3, 0.5), (0.71, 0.45))], 0),
    "linear": lambda p: ([], 3 + 0.1 * cp.sum(p.mass[::12] @ X**2)),
}
SLOW = ("norm", "absolute", "entropy", "times")


def solved(program, terms, solver, **options):
    constraints, cost = terms(program)
    model = program.subject_to(constraints).plus(cost)
    solution = dc.solve(model, solver=solver, **options)
    prices = [np.ravel(each.dual_value) for each in constraints]
    own = {v.id: v for each in constraints for v in each.variables() if v.size == 1}
    return solution, np.concatenate([[], *prices]), [v.value for v in own.values()]


def assert_agree(program, terms, tol=1e-4):
    whole, prices, values = solved(program, terms, "clarabel", tol=1e-6)
    found, own_prices, own_values = solved(program, terms, "decomposition", tol=tol)
    assert found.converged and found.certified and found.gap <= tol
    assert found.lower - 1e-7 <= whole.value <= found.upper + 1e-7
    np.testing.assert_allclose(own_prices, prices, atol=0.1 * np.abs(prices).max(initial=0))
    np.testing.assert_allclose(own_values, values, atol=2e-3)
    np.testing.assert_allclose(program.mass.value, found.mass, atol=1e-12)
    np.testing.assert_allclose(program.momentum.value, found.momentum, atol=1e-12)
    return found


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in TERMS]
)
def test_it_agrees_with_clarabel_in_value_and_prices(name):
    program = program_of()
    found = assert_agree(program, TERMS[name])
    constraints, cost = TERMS[name](program)
    if name != "variables":
        assert all(np.max(each.violation()) <= 1e-9 for each in constraints)
        assert found.added_cost == pytest.approx(cp.sum(cost).value, abs=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        pytest.param({"lagrangian": dc.Power(1.5)}, marks=pytest.mark.slow),
        {"costs": dc.Congestion(0.02), "terrain": 1 + X},
        pytest.param({"growth": 0.5}, marks=pytest.mark.slow),
        pytest.param({"costs": dc.Cap(1.01 * 16 * NU.max())}, marks=pytest.mark.slow),
    ],
    ids=lambda model: next(iter(model)),
)
def test_it_agrees_in_other_models(model):
    assert_agree(program_of(**model), TERMS["equality"], tol=3e-4)


@pytest.mark.parametrize(
    "final", [(), pytest.param(dc.Entropy(0.01), marks=pytest.mark.slow)], ids=["bare", "priced"]
)
def test_it_agrees_on_a_free_end(final):
    def terms(path):
        return [X @ path.at(0.25) >= 0.47], 2 * cp.sum_squares(path.at(1) - TARGET)

    assert_agree(program_of(None, final=final), terms, tol=3e-4)


def test_the_mixed_path_is_a_path_that_costs_no_more_than_the_upper_bound():
    found, *_ = solved(program_of(), TERMS["equality"], "decomposition")
    action = (found.mass[1:] * found.velocity[:, 0] ** 2 / 2).sum() / 48
    assert 0.9 * found.lower < action <= found.upper and found.mass.min() >= 0
    moved = np.diff(found.mass[1:] @ X) * 48
    np.testing.assert_allclose(moved, found.momentum[1:, 0].sum(axis=1), atol=1e-12)


@pytest.mark.parametrize("solver", ["clarabel", "decomposition"])
def test_a_price_is_the_slope_of_the_value_in_a_parameter(solver):
    program, place = program_of(), cp.Parameter(value=0.55)
    constraint = X @ program.at(0.5) == place
    model = program.subject_to(constraint)
    first, price = dc.solve(model, solver=solver), float(constraint.dual_value)
    place.value = 0.57
    second = dc.solve(model, solver=solver, start=first)
    slope = (second.value - first.value) / 0.02
    assert slope == pytest.approx(-(price + constraint.dual_value) / 2, rel=0.02)


@pytest.mark.parametrize("unit", [1e-8, 1e6])
def test_terms_may_be_in_any_units(unit):
    def terms(path, unit):
        misfit = cp.sum_squares(unit * (path.at(0.25) - TARGET)) / unit**2
        return [unit * X @ path.at(0.5) >= unit * 0.6], 0.2 * misfit

    plain, prices, _ = solved(program_of(), lambda p: terms(p, 1.0), "decomposition", tol=1e-3)
    found, own, _ = solved(program_of(), lambda p: terms(p, unit), "decomposition", tol=1e-3)
    assert found.certified and found.value == pytest.approx(plain.value, rel=1e-3)
    assert unit * own == pytest.approx(prices, rel=0.05) and found.iterations < 2 * plain.iterations


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        (lambda p: [p.at(0) == NU], "mu or nu breaks"),
        (lambda p: [cp.sum(p.at(0.5)[:4]) >= 0.6, cp.sum(p.at(0.5)[8:]) >= 0.6], "no masses"),
        (lambda p: [X @ p.at(0.5) == 1.2], "no masses"),
        (lambda p: [(z := cp.Variable()) >= 1, z <= 0, p.at(0.5)[3] >= z], "contradict"),
        (lambda p: [X @ p.at(0.95) == 0.1], "no path within the speed limit"),
    ],
)
def test_a_model_with_no_solution_says_so_within_ten_rounds(constraints, cause):
    program = program_of()
    with pytest.raises(dc.InfeasibleError, match=cause):
        dc.solve(program.subject_to(constraints(program)), solver="decomposition", max_iter=10)


def test_an_unbounded_cost_says_so():
    with pytest.raises(dc.InfeasibleError, match="unbounded"):
        dc.solve(program_of().plus(cp.Variable()), solver="decomposition")


def test_a_solve_that_stops_short_keeps_its_lower_bound_and_is_not_certified():
    whole, *_ = solved(program_of(), TERMS["cap"], "clarabel")
    with pytest.warns(dc.ConvergenceWarning, match="lower bound still holds"):
        found, *_ = solved(program_of(), TERMS["cap"], "decomposition", max_iter=1)
    assert not found.certified and found.residual > 1e-3 and found.lower <= whole.value
    assert found.mass[24].max() > 0.08


def test_what_it_cannot_take_is_refused_with_the_reason():
    program = program_of()
    for model, reason in [
        (program, "added terms"),
        (program.subject_to(program.momentum[3] <= 1), "momentum.*'clarabel'"),
        (program_of(scheme="staggered").plus(0), "monotone"),
    ]:
        with pytest.raises(ValueError, match=reason):
            dc.solve(model, solver="decomposition")
    large = dc.primal(dc.Problem(np.ones((128, 128)), np.ones((128, 128)), scheme="upwind"))
    with pytest.raises(ValueError, match="too large.*read the momentum"):
        dc.solve(large.subject_to(large.momentum[3] <= 1))


def test_mass_that_skips_past_a_term_is_reported():
    program = dc.primal(dc.Problem(X < 0.2, X > 0.8, grid=LINE, scheme=SCHEME))
    with pytest.warns(dc.AccuracyWarning, match="skips"):
        dc.solve(program.plus(10 * cp.sum(program.mass[:, 8])), solver="decomposition", tol=1e-2)


def test_auto_decomposes_a_large_program_and_shows_its_speed_limit(tmp_path):
    grid = dc.Grid((16, 16), boundary="box")
    mu, nu = blob(grid, (0.3, 0.4), floor=0.05), blob(grid, (0.6, 0.5), floor=0.05)
    program = dc.primal(dc.Problem(mu, nu, grid=grid, scheme="upwind"))
    quota = cp.sum(program.at(0.5)[:, 10:]) >= 0.35
    found = dc.solve(program.subject_to(quota), tol=1e-3)
    assert found.solver == "decomposition" and found.certified and quota.dual_value > 0
    assert found.problem.scheme.speed > 1 and found.problem.steps == program.problem.steps
    dc.save(found, tmp_path / "steered.npz")
    straight = dc.solve(found.problem, tol=1e-2).morph(0.5)[:, 10:].sum()
    for twin in (pickle.loads(pickle.dumps(found)), dc.load(tmp_path / "steered.npz")):
        assert twin.interpolate(0.5)[:, 10:].sum() >= 0.35 and twin.value == found.value
        assert twin.morph(0.5)[:, 10:].sum() > straight + 0.02


@pytest.mark.parametrize(
    ("p", "z"), [(2, 0.75), *(pytest.param(p, 0.7, marks=pytest.mark.slow) for p in (1.5, 3))]
)
def test_a_blob_whose_mean_passes_through_a_point(p, z):
    """Each half is a rigid shift. The ends alone would need a fifth of this speed."""
    grid, L = dc.Grid((256,), boundary="box"), dc.Power(p)
    found = dc.transport(
        blob(grid, [0.25], 0.06),
        blob(grid, [0.35], 0.06),
        lagrangian=L,
        subject_to=lambda path: [grid.axes[0] @ path.at(0.5) == z],
    )
    exact = L.value(np.array([[2 * (z - 0.25), 2 * (0.35 - z)]])).mean()
    assert found.certified and found.value == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
def test_the_limit_rises_to_a_sprint_that_the_first_one_rules_out():
    grid = dc.Grid((64,), boundary="box")
    mu = blob(grid, [0.3], 0.08)
    found = dc.transport(mu, mu, subject_to=lambda path: grid.axes[0] @ path.at(0.875) == 0.6)
    assert found.problem.scheme.speed > 2.4
    assert found.value == pytest.approx(0.3**2 / 2 * (1 / 0.875 + 1 / 0.125), rel=0.03)


def test_transport_takes_a_free_end_and_terms_on_the_momentum():
    grid = dc.Grid((64,), boundary="box")
    (x,), mu = grid.axes, blob(grid, [0.3], 0.06)
    free = dc.transport(mu, None, plus=lambda path: cp.square(x @ path.at(1) - 0.8) / 2)
    assert free.certified and free.value == pytest.approx(0.5**2 / 4, rel=0.01)
    slow = dc.transport(MU, NU, subject_to=lambda path: [cp.sum(path.momentum[:8], axis=2) == 0])
    assert slow.solver == "clarabel" and slow.converged
    assert np.abs(slow.momentum[:8].sum(axis=2)).max() < 1e-6 < slow.momentum[20].sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subject_to": [1]}, "subject_to must be a function"),
        ({"subject_to": lambda path: None}, "returned None"),
        ({"plus": lambda path: path.at(0.5)}, "scalar"),
        ({"plus": lambda path: cp.sum(path.at(2))}, "t must"),
        ({"plus": lambda path: cp.Parameter() * path.at(0.5)[0]}, "[Pp]arameter"),
        ({"plus": lambda path: 0, "solver": "sweep"}, "does not apply"),
        ({"start": 1}, "start must be an earlier Solution"),
    ],
)
def test_bad_terms_are_named(options, message):
    with pytest.raises((TypeError, ValueError, cp.error.ParameterError), match=message):
        dc.transport(MU, NU, **options)
