"""What `transport` certifies must be the problem that was asked, or it must warn."""

import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import dualot_cvx as dc

pytestmark = pytest.mark.filterwarnings("error")

SURPRISES = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "surprises.py"))
X = (np.arange(128) + 0.5) / 128
BAR = (abs(X - 0.2) < 0.05) / np.sum(abs(X - 0.2) < 0.05)
ENDS_AT_HALF = dc.Convex(L=lambda v: -cp.log(1 - 4 * cp.sum_squares(v)) / 8)


def blob(centre, x=X):
    return np.exp(-200 * (x - centre) ** 2)


def well(node, depth):
    return -depth * (np.arange(128) == node)


@pytest.mark.parametrize("kind", SURPRISES["KINDS"])
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 8))]
)
def test_no_awkward_problem_is_wrong_without_a_warning(kind, seed):
    verdict = SURPRISES["judged"](SURPRISES["case_of"](kind, seed))
    assert not verdict.missed, verdict


@pytest.mark.parametrize(
    "lagrangian", [dc.Power(2), pytest.param(dc.Cosh(), marks=pytest.mark.slow)]
)
def test_a_narrow_well_draws_a_free_end_from_afar(lagrangian):
    final = dc.Potential(well(100, 0.4))
    solution = dc.transport(BAR, None, final=final, lagrangian=lagrangian)
    assert solution.mass[-1, 100] > 0.99
    assert solution.value == pytest.approx(BAR @ lagrangian.value(X[None] - X[100]) - 0.4, rel=0.07)


@pytest.mark.slow
def test_a_narrow_well_draws_mass_that_must_come_back():
    solution = dc.transport(BAR, BAR, costs=dc.Potential(well(60, 1)), tol=1e-2)
    assert solution.value == pytest.approx(BAR @ (8**0.5 * (X[60] - X)) - 1, rel=0.05)


def test_a_well_behind_a_wall_is_found_by_the_way_round():
    walls, potential, mu = np.zeros((3, 32, 32))
    walls[16, :26], potential[24, 5], mu[6:10, 4:8] = 1, -4, 1
    grid = dc.Grid((32, 32), boundary="box", walls=walls > 0)
    assert dc.transport(mu, None, grid=grid, final=dc.Potential(potential)).mass[-1, 24, 5] > 0.99


def test_a_crowd_finds_a_far_well_and_fills_it_as_its_entropy_allows():
    final = [dc.Potential(well(100, 1)), dc.Entropy(0.05)]
    generous = dc.transport(BAR, None, final=final, scheme=dc.Upwind(speed=4, clamp=8))
    assert generous.mass[-1, 100] > 0.5
    assert dc.transport(BAR, None, final=final).value == pytest.approx(generous.value, rel=0.02)


def test_growing_mass_finds_a_far_well():
    model = {"final": dc.Potential(well(100, 0.5)), "growth": 2.0}
    generous = dc.transport(BAR, None, **model, scheme=dc.Upwind(speed=4, clamp=8))
    assert generous.value < -0.25
    assert dc.transport(BAR, None, **model).value == pytest.approx(generous.value, rel=0.02)


def test_a_flow_feels_a_basin_that_opens_late():
    energy = dc.Potential(lambda t: -0.5 * (X > 0.7) * (t > 1.5))
    means = dc.gradient_flow(BAR, energy, tau=1, count=3) @ X
    np.testing.assert_allclose(means, [BAR @ X, BAR @ X, X[90], X[90]], atol=2e-3)


def test_a_barycentre_counts_a_faint_part_that_has_far_to_go():
    measures = [blob(0.2), blob(0.22) + 2e-3 * blob(0.9)]
    exact = SURPRISES["by_quantiles"](*measures, 1, 2) / 4
    assert exact > 1.5 * 0.02**2 / 8
    assert dc.barycenter(measures).value == pytest.approx(exact, rel=0.03)


@pytest.mark.slow
def test_a_part_too_faint_for_the_gap_is_counted_or_told():
    mu = np.maximum(1 - ((X - 0.2) / 0.15) ** 2, 0) ** 3
    nu = np.roll(mu, 1) + 1e-6 * np.roll(mu, 80)
    exact = SURPRISES["by_quantiles"](mu, nu, 1, 3)
    case = SURPRISES["Case"]({"mu": mu, "nu": nu, "lagrangian": dc.Power(3)}, exact, exact, 1)
    verdict = SURPRISES["judged"](case)
    assert exact > 1.2 / 128**3 / 3 and (verdict.warning or abs(verdict.error) < 0.05)


@pytest.mark.parametrize("delta", [1e-6, 1e-3])
def test_slight_growth_removes_one_blob_and_makes_the_other(delta):
    mu, nu = blob(0.2), 2 * blob(0.8)
    exact = 2 * delta**2 * (mu.sum() + nu.sum())
    assert dc.transport(mu, nu, growth=delta).value == pytest.approx(exact, rel=0.02, abs=0)


@pytest.mark.parametrize("far_already", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_mass_beyond_the_reach_of_l_is_named(far_already):
    far = np.roll(BAR, 90)
    mu = (1 + 1e-4) * BAR + far_already * far
    nu = np.roll(BAR, 10) + (far_already + 1e-4) * far
    share = "5e-05" if far_already else "0.0001"
    with pytest.warns(dc.AccuracyWarning, match=f"{share} of the mass.*infinite"):
        dc.transport(mu, nu, lagrangian=ENDS_AT_HALF, tol=1e-2)


@pytest.mark.slow
def test_nothing_is_said_of_mass_within_the_reach_of_l():
    assert dc.transport(blob(0.3), blob(0.5), lagrangian=ENDS_AT_HALF, tol=1e-2).converged


def pulse(opens, closes, height, where):
    return dc.Potential(lambda t: height * where * (opens < t < closes))


def test_a_pulse_between_two_steps_is_felt():
    x = (np.arange(32) + 0.5) / 32
    toll = pulse(0.5, 0.5 + 1 / 32, 1.0, np.ones(32))
    solution = dc.transport(blob(0.3, x), blob(0.7, x), costs=toll, tol=1e-2)
    assert solution.added_cost == pytest.approx(1 / 32, rel=0.05)


def test_a_pulse_that_the_steps_cannot_feel_is_told():
    x = (np.arange(32) + 0.5) / 32
    far_well = pulse(0.51, 0.54, -20.0, x > 0.6)
    with pytest.warns(dc.AccuracyWarning, match="between two steps.*steps="):
        dc.transport(blob(0.2, x), None, costs=far_well, steps=20)
    problem = dc.Problem(blob(0.2, x), None, costs=far_well, scheme=dc.Upwind(speed=0.4), steps=20)
    with pytest.warns(dc.AccuracyWarning, match="between two steps"):
        dc.solve(problem)


def test_a_smooth_potential_needs_no_more_steps():
    bowl = dc.Potential(lambda t: (X - 0.2 - 0.3 * t) ** 2)
    assert dc.transport(blob(0.2), None, costs=bowl).problem.steps < 128


@pytest.mark.parametrize("axis", [pytest.param(0, marks=pytest.mark.slow), 1])
def test_long_cells_take_few_steps_along_their_width(axis):
    x = (np.arange(32) + 0.5) / 32
    mu, nu = (np.moveaxis(np.tile(blob(c, x), (4, 1)), 1, axis) for c in (0.3, 0.7))
    grid = dc.Grid(mu.shape, (1e-5, 1) if axis == 0 else (1, 1e-5), boundary="box")
    solution = dc.transport(mu, nu, grid=grid)
    assert solution.problem.steps < 100
    assert solution.distance == pytest.approx(0.4e-5, rel=0.04)


def test_long_cells_still_let_mass_move_along_their_length():
    x = (np.arange(48) + 0.5) / 48
    mu, nu = (np.tile(blob(c, x), (4, 1)) for c in (0.3, 0.7))
    solution = dc.transport(mu, nu, grid=dc.Grid((4, 48), (0.004, 1), boundary="box"))
    assert solution.distance == pytest.approx(0.4, rel=0.03)


@pytest.mark.parametrize(
    "call",
    [
        lambda: dc.transport(BAR, BAR, steps=10**9),
        lambda: dc.transport(BAR, BAR, steps=10**7, costs=dc.Potential(lambda t: t * X)),
        lambda: dc.transport(BAR, None, scheme=dc.Upwind(speed=1e9, clamp=1e9)),
        lambda: dc.transport(BAR, BAR, scheme="staggered", steps=10**9),
        lambda: dc.solve(dc.Problem(BAR, BAR, scheme=dc.Viscosity(speed=1e9))),
        lambda: dc.Problem(BAR, BAR, steps=10**9, costs=dc.Congestion(1)),
        lambda: dc.barycenter([BAR, BAR], steps=10**9),
        lambda: dc.pairwise([BAR, BAR], steps=10**9),
        lambda: dc.gradient_flow(BAR, dc.Entropy(1), tau=1, count=10**9),
        lambda: dc.gradient_flow(BAR, dc.Entropy(1), tau=1, count=1, steps=10**9),
    ],
)
def test_a_vast_size_is_refused_with_a_remedy(call):
    with pytest.raises(ValueError, match="too large.*(fewer|lower)"):
        call()


def test_a_conic_solve_that_could_not_keep_to_its_time_is_refused():
    flat = np.ones((48, 48))
    with pytest.raises(ValueError, match="time_limit leaves 20 s.*coarser"):
        dc.solve(dc.Problem(flat, flat, scheme="staggered"), time_limit=20)
