"""The closed forms for a drift, a diffusion and the sphere, and how near the solves come."""

import globes
import numpy as np
import ot
import pytest

import dualot_cvx as dc

cases, slow = dc.cases, pytest.mark.slow
TIMES = (np.arange(40) + 0.5) / 40


def name_of(value):
    return getattr(value, "name", str(value))


def change(case, t, n):
    return (case.mass(t + 1e-4, n) - case.mass(t - 1e-4, n)) / 2e-4


@pytest.mark.parametrize("case", [cases.rotation(), cases.rotation(-3, 0.4)], ids=name_of)
def test_the_rotations_path_obeys_continuity_and_has_its_cost(case):
    n = 128
    drift, total = case.arguments(n)["drift"], 0.0
    for t in TIMES[::4]:
        mass, v = case.mass(t, n), case.velocity(t, n)
        outflow = sum(np.gradient(mass * v[k], 1 / n, axis=k) for k in range(2))
        assert np.abs(change(case, t, n) + outflow).sum() < 0.02 * np.abs(outflow).sum()
        total += (mass * (v - drift) ** 2).sum() / 2
    assert total / len(TIMES[::4]) == pytest.approx(case.cost(), rel=1e-9)


def test_the_rotation_costs_the_static_plan_from_where_the_drift_alone_would_end():
    case, n = cases.rotation(), 24
    places = case.grid(n).nodes.reshape(2, -1).T @ [1, 1j]
    table = np.abs(places[:, None] * np.exp(1.2j) - places) ** 2 / 2
    exact = ot.emd2(case.mass(0, n).ravel(), case.mass(1, n).ravel(), table)
    assert case.cost() == pytest.approx(exact, rel=0.02)


BRIDGES = [cases.bridge(), cases.bridge(0.006, -0.1, 0.06, 0.02)]


@pytest.mark.parametrize("case", BRIDGES, ids=name_of)
def test_the_bridges_path_obeys_fokker_planck_and_has_its_cost(case):
    n = 2000
    diffusion, total = case.arguments(n)["diffusion"], 0.0
    for t in (np.arange(200) + 0.5) / 200:
        mass, v = case.mass(t, n), case.velocity(t, n)[0]
        flux = n * (mass * v - diffusion * np.gradient(mass, 1 / n))
        assert np.abs(flux + np.cumsum(change(case, t, n))).mean() < 5e-3
        total += mass @ v**2 / 2
    assert total / 200 == pytest.approx(case.cost(), rel=1e-3)


@pytest.mark.parametrize("case", BRIDGES, ids=name_of)
def test_the_bridge_costs_the_entropy_of_sinkhorns_plan(case):
    given = case.arguments(300)
    mu, nu, x, noise = given["mu"], given["nu"], given["grid"].axes[0], 2 * given["diffusion"]
    mu, nu = (mass / mass.sum() + 1e-30 for mass in (mu, nu))
    table = (x[:, None] - x) ** 2 / 2
    plan = ot.sinkhorn(mu, nu, table, noise)
    free = mu[:, None] * np.exp(-table / noise) / np.sqrt(2 * np.pi * noise) / 300
    used = plan > 0
    entropy = plan[used] @ np.log(plan[used] / free[used])
    assert case.cost() == pytest.approx(noise * entropy, rel=1e-3)


OVER_THE_POLE = cases.great_circle((60, 0), (60, 170))
MOVES = [cases.great_circle(), cases.great_circle((60, 0), (60, 60)), OVER_THE_POLE]


@pytest.mark.parametrize("case", [*MOVES, cases.great_circle((-90, 0), (20, 530), 30)], ids=name_of)
def test_no_plan_beats_the_great_circle(case):
    grid = case.grid(90)
    mu, nu = (case.mass(t, grid).ravel() for t in (0, 1))
    vectors = globes.vectors_of(grid, grid.nodes).reshape(-1, 3)
    table = globes.degrees_between(vectors[mu > 0, None], vectors[nu > 0]) ** 2 / 2
    assert case.cost() == pytest.approx(ot.emd2(mu[mu > 0], nu[nu > 0], table), rel=0.01)


@pytest.mark.parametrize("case", MOVES, ids=name_of)
def test_the_mass_on_the_sphere_moves_at_the_stated_velocity(case):
    grid = case.grid(180)
    north, east = grid.nodes
    vectors = globes.vectors(north, east)
    ways = np.stack([globes.vectors(north + 90, east), globes.vectors(0, east + 90)])
    for t in (0.1, 0.5, 0.8):
        mass, v = case.mass(t, grid), case.velocity(t, grid)
        expected = np.einsum("ij,kij,kijc->c", mass, np.radians(v), ways)
        np.testing.assert_allclose(
            np.tensordot(change(case, t, grid), vectors, 2), expected, atol=3e-3
        )
        assert (mass * v**2).sum() / 2 == pytest.approx(case.cost())


@pytest.mark.parametrize(
    ("case", "sizes"),
    [
        pytest.param(cases.rotation(), [16, 32], marks=slow),
        pytest.param(cases.bridge(), [32, 64], marks=slow),
        (cases.great_circle(), [12, 24]),
    ],
    ids=name_of,
)
def test_a_study_finds_every_error_falling(case, sizes):
    study = dc.convergence(case, sizes)
    assert study.converged and list(study.errors) == ["cost", "velocity", "mass"]
    assert all(fine < 0.9 * coarse for coarse, fine in study.errors.values())


def error_of(case, n):
    solution = dc.transport(**case.arguments(n))
    assert solution.certified and solution.converged
    return abs(solution.value / case.cost() - 1)


@slow
def test_the_rotation_is_within_five_percent():
    assert error_of(cases.rotation(), 64) < 0.05


@slow
def test_the_bridge_is_within_three_percent():
    assert error_of(cases.bridge(), 128) < 0.03


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cases.rotation(shift=0.5), "shift must be from 0 to 0.4"),
        (lambda: cases.rotation(np.nan), "angle"),
        (lambda: cases.bridge(0), "diffusion"),
        (lambda: cases.bridge(last=0.2), "tails"),
        (lambda: cases.great_circle((100, 0)), "start must be a latitude"),
        (lambda: cases.great_circle(end=(1, 2, 3)), "end must be a latitude"),
        (lambda: cases.great_circle((0, 0), (0, 360)), "degrees apart"),
        (lambda: cases.great_circle((0, 0), (0, 170)), "lower w"),
        (lambda: cases.great_circle(w=0.01).mass(0, 6), "narrower than these cells"),
        (lambda: cases.great_circle().mass(0, dc.Grid((6, 12))), "whole globe"),
        (lambda: cases.great_circle().problem(12, boundary="periodic"), "whole globe"),
    ],
)
def test_no_closed_form_is_claimed_where_none_holds(make, message):
    with pytest.raises(ValueError, match=message):
        make()
