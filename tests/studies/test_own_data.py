import json
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers import power, static_cost

import dualot_cvx as dc


def waves(x):
    return 1 + 0.6 * np.sin(7 * x)


def two_blocks(x):
    return 1.0 * (np.abs(x + 0.31) < 0.1) + 2.0 * (np.abs(x - 0.2) < 0.07)


def blob(x):
    return np.exp(-60 * (x - 0.1) ** 2)


@pytest.mark.parametrize("p", [1.5, 2, 4])
def test_between_gives_the_papers_triangle(p):
    theirs, L = dc.cases.triangle(), dc.Power(p)
    ours = dc.cases.between(*(lambda x, w=w: np.maximum(w - np.abs(x), 0) for w in (0.2, 0.4)))
    grid = ours.grid(50)
    assert ours.cost(L) == pytest.approx(theirs.cost(L), rel=1e-6)
    for t in (0, 0.3, 1):
        inside = np.abs(grid.axes[0]) < 0.19 * (1 + t)
        np.testing.assert_allclose(ours.mass(t, 50), theirs.mass(t, grid), atol=1e-8)
        speeds = ours.velocity(t, 50), theirs.velocity(t, grid)
        np.testing.assert_allclose(*(v[:, inside] for v in speeds), atol=1e-6)
        potentials = ours.potential(t, 50, L), theirs.potential(t, grid, L)
        np.testing.assert_allclose(*(phi[inside] for phi in potentials), atol=1e-5)


@pytest.mark.parametrize(
    "L", [dc.Power(1), dc.Power(3), dc.Quadratic(2, 0.1), dc.Cosh(0.3)], ids=repr
)
@pytest.mark.parametrize("ends", [(waves, two_blocks), (two_blocks, blob)], ids=["tear", "join"])
def test_between_is_optimal_for_any_lagrangian_across_empty_stretches(L, ends):
    case, n = dc.cases.between(*ends), 4000
    small = case.arguments(300)
    assert case.cost(L) == pytest.approx(static_cost(*small.values(), L.value), rel=2e-3)
    first, last = case.potential(0, n, L), case.potential(1, n, L)
    dual = last @ case.mass(1, n) - first @ case.mass(0, n)
    action = case.mass(0.4, n) @ L.value(case.velocity(0.4, n))
    assert (dual, action) == pytest.approx((case.cost(L),) * 2, rel=1e-3)
    x = case.grid(n).axes[0][::40]
    slack = L.value((x - x[:, None])[None]) - last[::40] + first[::40, None]
    assert slack.min() > -1e-7


def test_a_case_of_ones_own_has_the_papers_rates_and_a_table():
    case = pickle.loads(pickle.dumps(dc.cases.between(waves, lambda x: 1 + x)))
    study = dc.convergence(case, [32, 64, 128], scheme="upwind")
    assert list(study.rates) == ["cost", "velocity", "potential", "mass"]
    assert list(study.rates.values()) == pytest.approx([1, 2, 2, 1], abs=0.3)
    table = pd.DataFrame(json.loads(json.dumps(study.to_dict())))
    assert list(table) == ["size", "value", "gap", *study.errors]
    assert table["size"].tolist() == [32, 64, 128]
    assert np.array_equal(table["cost"], np.abs(table["value"] - case.cost()))
    assert case != dc.cases.between(waves, waves)


@pytest.mark.parametrize("boundary", ["box", "periodic"])
def test_a_solution_converges_to_the_cost_between_its_cells(boundary):
    mu = np.array([0, 1, 3, 2, 0, 0, 0, 0, 0, 0, 0, 0.0])
    grid = dc.Grid(12, length=6, origin=10, boundary=boundary)
    solution = dc.transport(mu, np.roll(mu, 3), grid=grid, tol=1e-4)
    study = dc.convergence(solution)
    assert study.sizes == (12, 24, 48) and study.case is None and study.converged
    assert study.values[0] == pytest.approx(solution.value, rel=3e-4)
    assert study.exact == pytest.approx(1.5**2 / 2, rel=1e-4)
    assert len(study.errors) == (4 if boundary == "box" else 1)
    # Blur rounds the jumps of the data, so the error of the mass falls only on far finer grids.
    assert all(rate > 1 for name, rate in study.rates.items() if name != "mass")


def test_an_oblong_picture_keeps_its_proportions():
    mu, nu = np.zeros((2, 6, 9))
    mu[1:3, 1:4], nu[2:6, 5:8] = 1, 1
    study = dc.convergence(solution=dc.transport(mu, nu), sizes=[18, 9, 36])
    exact = ((7 / 3 + 2) + 4**2) / 81 / 2  # rows move by 1 to 3 cells, evenly, and columns by 4
    assert study.exact == pytest.approx(exact, rel=1e-3) and list(study.errors) == ["cost"]
    assert abs(study.extrapolated - exact) < study.errors["cost"][-1] < study.errors["cost"][0] / 2


def test_a_result_of_solve_keeps_its_scheme():
    mu, nu = np.array([[1, 2, 4, 1, 1, 1, 1, 1], [1, 1, 1, 3, 2, 2, 1, 1.0]])
    study = dc.convergence(dc.solve(dc.Problem(mu, nu, scheme="viscosity")), [8, 32])
    fine = dc.solve(dc.Problem(mu.repeat(4), nu.repeat(4), scheme="viscosity"))
    assert study.scheme == "viscosity" and study.values[1] == pytest.approx(fine.value, rel=3e-4)
    points = static_cost(mu.repeat(50) / 600, nu.repeat(50) / 600, dc.Grid(400), power(2))
    assert study.exact == pytest.approx(points, rel=2e-3)


@pytest.mark.slow
def test_a_model_has_no_exact_cost_and_keeps_its_walls_terrain_and_totals():
    walls = np.zeros((6, 6), bool)
    walls[:4, 3] = True
    mu, nu = np.zeros((2, 6, 6))
    mu[:2, :2], nu[:2, 4:] = 1, 2
    arrays = {"terrain": 1 + np.indices((6, 6))[0] / 6, "price": np.eye(6) / 10}

    def solved(k, **options):
        fine = {name: np.kron(x, np.ones((k, k))) for name, x in arrays.items()}
        ends = (np.kron(end, np.ones((k, k))) / k**2 for end in (mu, nu))
        grid = dc.Grid((6 * k,) * 2, boundary="box", walls=np.kron(walls, np.ones((k, k))))
        model = {"terrain": fine["terrain"], "costs": dc.Potential(fine["price"]), "growth": 1}
        return dc.transport(*ends, grid=grid, **model, **options)

    solution = solved(1)
    study = dc.convergence(solution, [6, 12])
    again = solved(2, scheme=solution.problem.scheme, steps=2 * solution.problem.steps)
    np.testing.assert_allclose(study.values, [solution.value, again.value], rtol=2e-3)
    assert study.exact is None and study.rates == {} and "unknown" in str(study)
    assert list(study.to_dict()) == ["size", "value", "gap"]
    assert len(dc.plot.errors(study)[0].get_ydata()) == 2
    with pytest.raises(ValueError, match="multiples of 6"):
        dc.convergence(solution, [6, 9])


def test_a_free_end_has_no_exact_cost_and_still_settles():
    x = dc.Grid(8, boundary="box").axes[0]
    solution = dc.transport(x < 0.25, None, final=dc.Potential(np.where(x < 0.5, 0.1, 0)))
    study = dc.convergence(solution, [64, 128, 256])
    # All the mass, which is even on [0, 1/4], goes just past 1/2 unless that costs over 0.1.
    start = 0.5 - 0.2**0.5
    exact = 4 * (0.1 * start + (0.2**1.5 - 0.25**3) / 6)
    assert study.exact is None and study.extrapolated == pytest.approx(exact, rel=0.02)


def test_terms_added_to_a_program_are_not_passed_over_in_silence():
    program = dc.primal(dc.cases.bump().problem(8, scheme="upwind"))
    flat = program.mass[program.problem.steps // 2] == 1 / 8
    with pytest.warns(dc.AccuracyWarning, match="another model"):
        dc.convergence(dc.solve(program.subject_to(flat)), [8, 16])
    with pytest.raises(ValueError, match="added costs"):
        dc.convergence(dc.solve(program.plus(cp.sum_squares(program.mass[1]))))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dc.cases.between(np.ones(5), waves), "mu must be a density function"),
        (lambda: dc.cases.between(waves, lambda x: x), "nu must .* negative"),
        (lambda: dc.cases.between(waves, blob).problem(8, boundary="periodic"), "only in a box"),
        (lambda: dc.cases.product(dc.cases.between(waves, blob)), "no product"),
        (lambda: dc.convergence(dc.cases.cosine()), "sizes must be a list"),
        (lambda: dc.convergence(np.ones(5)), "or a Solution"),
        (lambda: dc.convergence(dc.transport([1, 2, 3], [3, 2, 1]), boundary="box"), "own"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
