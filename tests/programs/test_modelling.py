import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import xlogy

import dualot_cvx as dc
from dualot_cvx._programs.program import draft_of
from dualot_cvx._solvers import conic
from dualot_cvx._support.cones import standard_form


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


@pytest.fixture
def bump():
    return dc.primal(dc.cases.bump().problem(16, scheme="upwind"))


def with_term(term, size, scheme):
    d = 1 if size > 20 else 2
    problem = dc.cases.bump((0.2, 0.1)[:d]).problem(size, scheme=scheme, boundary="box")
    if term == "wall" and d == 2:
        mu, nu = np.zeros((2, size, size))
        mu[1:3, 1] = nu[-3:-1, 1] = 1
        program = dc.primal(dc.Problem(mu, nu, grid=problem.grid, scheme=scheme))
        return program.subject_to(program.mass[:, size // 2, : 2 * size // 3] == 0)
    program, x, steps = dc.primal(problem), problem.grid.nodes, problem.steps
    mass, t = program.mass, np.linspace(0, 1, steps + 1)[:, None]
    return {
        "cap": lambda: program.subject_to(mass[steps // 3 : steps // 2] <= 0.6 * problem.mu.max()),
        "wall": lambda: program.subject_to(mass[x[0] < 0.6 * np.sin(np.pi * t) - 0.4] == 0),
        "congestion": lambda: program.plus(0.01 * cp.sum_squares(mass)),
        "entropy": lambda: program.plus(-0.01 * cp.sum(cp.entr(mass))),
        "potential": lambda: program.plus(cp.sum(cp.multiply(mass, (x**2).sum(0)[None])) / steps),
    }[term]()


@pytest.mark.parametrize("size", [24, *(pytest.param(n, marks=pytest.mark.slow) for n in (64, 7))])
@pytest.mark.parametrize("term", ["cap", "wall", "congestion", "entropy", "potential"])
def test_each_kind_of_term_converges_in_few_iterations(scheme, term, size):
    program = with_term(term, size, scheme)
    solution = dc.solve(program, max_iter=70)
    assert solution.converged
    assert solution.value == pytest.approx(program.cost.value, rel=1e-5)


@pytest.mark.slow
def test_upwind_finds_the_way_round_a_wall_from_a_few_cells():
    mu, nu = np.zeros((2, 9, 9))
    mu[1:3, 1] = nu[6:8, 1] = 1
    program = dc.primal(dc.Problem(mu, nu, grid=dc.Grid((9, 9), boundary="box"), scheme="upwind"))
    solution = dc.solve(program.subject_to(program.mass[:, 4, :6] == 0))
    assert solution.iterations < 70 and solution.value > (2 * np.hypot(2, 4.5) / 9) ** 2 / 2


def test_rounding_does_not_carry_mass_faster_than_the_scheme():
    """Mass moves one cell a step at most, though strong entropy would pay for more."""
    problem = dc.cases.bump().problem(32, scheme="upwind", boundary="box")
    program = dc.primal(problem)
    solution = dc.solve(program.plus(-0.1 * cp.sum(cp.entr(program.mass))))
    occupied = np.flatnonzero(problem.nu)
    away = np.abs(np.arange(32)[:, None] - occupied).min(axis=1)
    out_of_reach = away > np.arange(problem.steps, -1, -1)[:, None]
    assert out_of_reach.any() and solution.mass[out_of_reach].max() < 1e-8


def test_entropy_of_empty_cells_has_a_cost(bump):
    solution = dc.solve(bump.plus(-0.01 * cp.sum(cp.entr(bump.mass))))
    assert solution.added_cost == pytest.approx(0.01 * xlogy(solution.mass, solution.mass).sum())
    # Here rounding leaves the domain, which the masses alone cannot show.
    shifted = dc.solve(bump.plus(-0.01 * cp.sum(cp.entr(bump.mass - 1e-13))))
    assert shifted.converged and shifted.value == pytest.approx(solution.value, rel=1e-5)


@pytest.mark.parametrize("speed", [np.nan, np.inf, 0.0, -1.0])
def test_any_speed_gives_units(bump, speed):
    assert 0 < draft_of(bump).at_speed(speed).units.cost < np.inf


@pytest.mark.parametrize("name", ["clarabel", "scs", "ecos"])
@pytest.mark.parametrize("far", [np.inf, 1e30, 1e8])
def test_a_far_bound_is_no_bound(bump, name, far, capfd):
    cap = np.full(bump.mass.shape, far)
    cap[5:11] = 0.25
    solution = dc.solve(bump.subject_to(bump.mass <= cap), solver=name)
    assert solution.value == pytest.approx(0.0242947, rel=1e-4) and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_a_constraint_may_be_in_any_units(bump, unit):
    solution = dc.solve(bump.subject_to(unit * bump.mass[5:11] <= unit * 0.25))
    assert solution.value == pytest.approx(0.0242947, rel=1e-5)


def test_other_infinities_are_refused(bump):
    with pytest.raises(dc.InfeasibleError, match="−inf"):
        dc.solve(bump.subject_to(bump.mass[3] <= -np.inf))
    for model in (bump.subject_to(bump.mass[3] == np.inf), bump.plus(np.inf * bump.mass[3, 0])):
        with pytest.raises(ValueError, match="inf other than as a bound"):
            dc.solve(model)


def test_hidden_integers_are_refused(bump):
    choice = cp.FiniteSet(bump.mass[8, 7:9], [0, 0.3])
    with pytest.raises(ValueError, match="FiniteSet.*not convex"):
        bump.subject_to(choice)
    with pytest.raises(ValueError, match="not convex"):
        bump.plus(cp.transforms.indicator([choice]))


def test_constraints_are_checked_as_written(bump, monkeypatch):
    def forgetful(problem, **options):
        kept = cp.Problem(problem.objective, problem.constraints[:-1])
        return standard_form(kept, **options)

    monkeypatch.setattr(conic, "standard_form", forgetful)
    with pytest.warns(dc.ConvergenceWarning, match=r"iterations at a residual of \S+, with tol"):
        limit = dc.solve(bump.plus(0)).mass[8].max() - 0.005
        assert not dc.solve(bump.subject_to(bump.mass[8] <= limit)).converged


@pytest.mark.parametrize("side", [dc.dual, dc.primal])
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_of_a_solved_program_solves(side, clone):
    program = side(dc.cases.bump().problem(8))
    value, twin = dc.solve(program).value, clone(program)
    assert dc.solve(twin).value == pytest.approx(value) == twin.cost.value
    with pytest.raises(TypeError, match="add the terms again"):
        copy.deepcopy(program.plus(1))


def test_threads_may_solve_programs_that_share_variables(bump):
    models = [bump.subject_to(bump.mass[5:11] <= cap) for cap in np.linspace(0.15, 0.25, 6)]
    with ThreadPoolExecutor(3) as pool:
        values = [solution.value for solution in pool.map(dc.solve, models)]
    assert values == pytest.approx([dc.solve(model).value for model in models])


@pytest.mark.parametrize("count", [0, -1, 2.5])
def test_scs_refuses_a_senseless_limit(bump, count):
    with pytest.raises((ValueError, TypeError), match="max_iters"):
        dc.solve(bump, solver="scs", solver_options={"max_iters": count})


@pytest.mark.parametrize("name", ["cvxopt", "ecos"])
def test_any_solver_that_runs_out_of_iterations_warns(scheme, name):
    problem = dc.cases.bump().problem(8, scheme=scheme)
    with pytest.warns(dc.ConvergenceWarning, match="ran out of iterations"):
        early = dc.solve(problem, solver=name, max_iter=4)
    assert not early.converged and early.iterations == 4
    assert not early.certified or early.lower <= dc.solve(problem).value <= early.upper
