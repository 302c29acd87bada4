import cvxpy as cp
import numpy as np
import pytest

import dualot_cvx as dc


@pytest.fixture(params=["viscosity", "upwind", "staggered"])
def scheme(request):
    return request.param


@pytest.fixture
def program(scheme):
    return dc.primal(dc.cases.bump().problem(20, scheme=scheme))


def test_a_cap_is_obeyed_and_raises_the_cost(program):
    constraints = len(program.cvxpy.constraints)
    free, capped = dc.solve(program), dc.solve(program.subject_to(program.mass[6:15] <= 0.17))
    assert free.mass[6:15].max() > 0.2 and capped.mass[6:15].max() <= 0.17 + 1e-7
    assert capped.value > 1.02 * free.value
    assert capped.converged and not capped.certified and capped.clamp_cost == 0
    assert len(program.cvxpy.constraints) == constraints
    np.testing.assert_allclose(program.mass.value, capped.mass, atol=1e-7)


def test_an_idle_constraint_changes_nothing_on_smooth_data(scheme):
    program = dc.primal(dc.cases.cosine().problem(16, scheme=scheme))
    idle = dc.solve(program.subject_to(program.mass <= 1))
    assert idle.value == pytest.approx(dc.solve(program).value, rel=1e-6)


def test_congestion_and_a_potential_are_paid_for_and_avoided(program):
    free = dc.solve(program)
    for term in (lambda m: 0.05 * cp.sum_squares(m), lambda m: 0.01 * cp.sum(m[:, 10])):
        solution = dc.solve(program.plus(term(program.mass)))
        assert solution.added_cost == pytest.approx(term(solution.mass).value, rel=1e-5)
        assert solution.added_cost < term(free.mass).value
        assert solution.value - solution.added_cost > free.value


def test_a_prescribed_frame_is_met_even_between_equal_measures(scheme):
    program, middle = (
        dc.primal(dc.Problem(np.ones(12), np.ones(12), scheme=scheme)),
        np.arange(12) / 66,
    )
    solution = dc.solve(program.subject_to(program.mass[6] == middle))
    np.testing.assert_allclose(solution.interpolate(0.5), middle, atol=1e-7)
    assert solution.converged and solution.value > 0.01


def test_a_wall_on_a_circle_forces_the_long_way_round(scheme):
    program = dc.primal(dc.cases.diracs().problem(16, scheme=scheme))
    assert dc.solve(program.subject_to(program.mass[:, 8] == 0)).value >= 0.75**2 / 2


def test_a_moving_wall_pushes_mass_ahead_of_it(scheme):
    program = dc.primal(dc.cases.bump(0.0, w=0.1).problem(16, boundary="box", scheme=scheme))
    times = np.linspace(0, 1, program.problem.steps + 1)[:, None]
    wall = program.problem.grid.axes[0] < 0.5 * np.sin(np.pi * times) - 0.3
    solution = dc.solve(program.subject_to(program.mass[wall] == 0))
    assert solution.mass[wall].max() < 1e-7 and solution.value > 0.4**2 / 2


def test_mass_goes_round_a_wall_with_one_gap(scheme):
    mu, nu, wall = np.zeros((3, 7, 7))
    mu[1, 1], nu[1, 5], wall[:5, 3] = 1, 1, 1
    program = dc.primal(dc.Problem(mu, nu, grid=dc.Grid((7, 7), boundary="box"), scheme=scheme))
    solution = dc.solve(program.subject_to(program.mass[:, wall > 0] == 0))
    way_round = 2 * np.hypot(3.5, 1.5) / 7 + 1 / 7  # by the corners of the wall's last cell
    assert solution.value >= way_round**2 / 2 and solution.mass[:, wall > 0].max() < 1e-7


@pytest.mark.parametrize("blocked", [lambda m: m[:, [0, 8]] == 0, lambda m: m[5] <= 0.01])
def test_a_model_with_no_solution_says_so(scheme, blocked):
    program = dc.primal(dc.cases.diracs().problem(16, scheme=scheme))
    with pytest.raises(dc.InfeasibleError, match="no solution"):
        dc.solve(program.subject_to(blocked(program.mass)))


def test_the_dual_takes_constraints_too():
    program = dc.dual(dc.cases.triangle().problem(16))
    flat = dc.solve(program.subject_to(cp.abs(program.potential) <= 0.005))
    assert 0 < flat.value < min(0.01 + 1e-8, dc.solve(program).value)


def test_bad_additions_are_named():
    problem = dc.cases.cosine().problem(8)
    program = dc.primal(problem)
    for add, message in [
        (lambda: program.subject_to(True), "CVXPY constraints"),
        (lambda: program.subject_to(cp.square(program.mass) >= 1), "non-convex"),
        (lambda: program.subject_to(dc.primal(problem).mass <= 1), "another program"),
        (lambda: program.subject_to(program.cost <= 1), "primal's cost"),
        (lambda: program.plus(program.mass), "scalar"),
        (lambda: program.plus(-cp.sum_squares(program.mass)), "non-convex"),
        (lambda: program.potential, r"dual\(problem\)"),
        (lambda: dc.solve(program.plus(1), solver="sweep"), "added.*'clarabel'"),
    ]:
        with pytest.raises((ValueError, TypeError, AttributeError), match=message):
            add()
