import numpy as np
import pytest
from helpers import power, random_problem, static_cost
from hypothesis import given
from hypothesis import strategies as st
from reference import PATH_ERRORS

import dualot_cvx as dc

ONE_D = [dc.cases.cosine(), dc.cases.cosine(2), dc.cases.triangle(), dc.cases.split()]
ONE_D += [dc.cases.bump(), dc.cases.diracs()]


@pytest.mark.parametrize("case", ONE_D, ids=lambda case: case.name)
@pytest.mark.parametrize("p", [1.5, 2, 3])
def test_closed_form_costs_match_pot(case, p):
    exact = static_cost(case.mass(0, 400), case.mass(1, 400), case.grid(400), power(p))
    assert case.cost(dc.Power(p)) == pytest.approx(exact, rel=6e-3)


def test_costs_are_the_papers_and_hold_in_two_dimensions():
    costs = [case.cost() for case in (dc.cases.cosine(), dc.cases.triangle(), dc.cases.split())]
    np.testing.assert_allclose(costs, [1 / (64 * np.pi**2), 0.04 / 12, 0.45**2 / 2], rtol=1e-12)
    for case in (dc.cases.product(), dc.cases.bump((0.2, -0.1))):
        exact = static_cost(case.mass(0, 30), case.mass(1, 30), case.grid(30), power(2))
        assert case.cost() == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("case", [*ONE_D[:5], dc.cases.product()], ids=lambda case: case.name)
def test_exact_potential_mass_and_velocity_give_the_exact_cost(case):
    L, n = dc.SeparablePower(3), 400
    dual = (
        case.potential(1, n, L) * case.mass(1, n) - case.potential(0, n, L) * case.mass(0, n)
    ).sum()
    action = (case.mass(0.4, n) * L.value(case.velocity(0.4, n))).sum()
    assert (dual, action) == pytest.approx((case.cost(L),) * 2, rel=5e-3)
    assert case.mass(0.4, n).sum() == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dc.cases.triangle(0.3), "w must"),
        (lambda: dc.cases.cosine(0.5), "w must"),
        (lambda: dc.cases.product().cost(dc.Power(3)), "sum over the axes"),
        (lambda: dc.cases.split().cost(dc.Quadratic(drift=0.1)), "symmetric"),
        (lambda: dc.cases.bump(0.4, w=0.2).cost(), "round the torus"),
        (lambda: dc.convergence(dc.cases.split(), [16]), "sizes"),
    ],
)
def test_no_closed_form_is_claimed_where_none_holds(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("name", PATH_ERRORS)
def test_path_errors_match_the_reference(name):
    study = dc.convergence(getattr(dc.cases, name)(), [64, 16, 32])
    np.testing.assert_allclose(study.errors["velocity"], PATH_ERRORS[name][0], rtol=1e-3)
    np.testing.assert_allclose(study.errors["mass"], PATH_ERRORS[name][1], rtol=1e-3)
    np.testing.assert_allclose(study.errors["potential"], study.errors["velocity"], rtol=0.1)


@pytest.mark.parametrize(
    ("name", "cost", "velocity", "mass"),
    [
        ("cosine", 1.053, 2.027, 1.070),
        ("triangle", 1.128, 1.772, 0.878),
        ("split", 0.887, 0.996, 0.466),
    ],
)
@pytest.mark.slow
def test_rates_are_the_papers(name, cost, velocity, mass):
    study = dc.convergence(getattr(dc.cases, name)(), 2 ** np.arange(4, 10), solver="sweep")
    assert study.rates["cost"] == pytest.approx(cost, abs=0.02)
    assert study.rates["velocity"] == pytest.approx(velocity, abs=0.02)
    assert study.rates["mass"] == pytest.approx(mass, abs=0.06)
    if name != "split":  # whose cost does not settle into one rate
        assert abs(study.extrapolated - study.exact) < 0.2 * study.errors["cost"][-1]


@pytest.mark.parametrize("scheme", ["viscosity", "upwind"])
@pytest.mark.parametrize("p", [2, 3])
def test_marching_converges_to_hopf_lax_through_a_shock(scheme, p):
    sizes, errors = [32, 64, 128, 256], []
    for n in sizes:
        initial = 0.08 * np.cos(2 * np.pi * dc.Grid(n).axes[0])
        exact = dc.hopf_lax(initial, lagrangian=dc.Power(p))
        errors.append(
            np.abs(dc.march(initial, scheme=scheme, lagrangian=dc.Power(p))[-1] - exact).max()
        )
    assert exact[0] - exact[1] > 0.1 / n  # a kink where the initial potential was flat
    assert -np.polyfit(np.log(sizes), np.log(errors), 1)[0] >= 0.5


@pytest.mark.parametrize("boundary", ["periodic", "box"])
@pytest.mark.parametrize("L", [dc.Power(2), dc.Power(3), dc.Quadratic([[1, 0.9], [0.9, 1]], 0.8)])
def test_hopf_lax_is_the_minimum_over_all_nodes(boundary, L):
    grid, t = dc.Grid((6, 5), boundary=boundary), 0.7
    initial = np.random.default_rng(0).normal(size=grid.shape) / 10
    nodes = grid.nodes.reshape(2, -1)
    laps = np.indices((9, 9)).reshape(2, -1) - 4 if grid.periodic else np.zeros((2, 1))
    moves = (nodes[:, :, None] - nodes[:, None, :])[..., None] + (laps.T * grid.length).T[
        :, None, None
    ]
    expected = (initial.ravel()[:, None] + t * L.value(moves / t)).min(axis=(1, 2))
    np.testing.assert_allclose(dc.hopf_lax(initial, t, lagrangian=L, grid=grid).ravel(), expected)


@given(
    shape=st.sampled_from([(9,), (5, 4), (3, 3, 4)]),
    boundary=st.sampled_from(["periodic", "box"]),
    scheme=st.sampled_from(["viscosity", "upwind"]),
    p=st.sampled_from([1.5, 2, 3]),
    seed=st.integers(0, 999),
)
def test_static_lower_bound_never_exceeds_the_exact_cost(shape, boundary, scheme, p, seed):
    dense = random_problem(shape, seed, boundary)
    mu, nu = (np.where(mass >= np.median(mass), mass, 0) for mass in (dense.mu, dense.nu))
    problem = dc.Problem(mu, nu, grid=dense.grid, scheme=scheme, lagrangian=dc.Power(p))
    bound = dc.static_lower_bound(dc.solve(problem, solver="sweep", tol=0.1))
    assert bound <= static_cost(mu, nu, dense.grid, power(p)) + 1e-14


@pytest.mark.parametrize(
    ("L", "scheme"), [(dc.Power(2), "upwind"), (dc.Quadratic(1, -0.1), "viscosity")]
)
def test_static_lower_bound_is_close(L, scheme):
    problem = dc.cases.bump().problem(100, lagrangian=L, scheme=scheme)
    exact = static_cost(problem.mu, problem.nu, problem.grid, L.value)
    assert 0.9 * exact < dc.static_lower_bound(dc.solve(problem)) <= exact
