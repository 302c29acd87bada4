import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import scs
from helpers import assert_feasible, random_problem
from reference import BRACKETS

import dualot_cvx as dc
from dualot_cvx._solvers.monitor import Monitor
from dualot_cvx._solvers.projection import project
from dualot_cvx._solvers.sweep import tuning

SOLVERS = ["clarabel", "scs", "admm", "sweep"]


@pytest.mark.parametrize("scheme", ["viscosity", "upwind", "staggered"])
@pytest.mark.parametrize("boundary", ["periodic", "box"])
@pytest.mark.parametrize("shape", [(11,), (5, 4), pytest.param((3, 4, 3), marks=pytest.mark.slow)])
@pytest.mark.parametrize("p", [2, 1.5])
def test_every_solver_agrees_with_clarabel(scheme, boundary, shape, p):
    problem = random_problem(shape, boundary=boundary, scheme=scheme, lagrangian=dc.Power(p))
    truth = dc.solve(problem, solver="clarabel", tol=1e-6)
    for name in SOLVERS[1 : {"viscosity": 4, "upwind": 4, "staggered": 2}[scheme]]:
        if (name, scheme) == ("admm", "upwind"):
            continue
        solution = dc.solve(problem, solver=name, tol=1e-3)
        assert solution.converged and solution.solver == name
        assert solution.value == pytest.approx(truth.value, rel=1e-3)
        assert solution.momentum.shape == (problem.steps, len(shape), *shape)
        assert solution.potential.shape == solution.mass.shape == (problem.steps + 1, *shape)
        assert np.isfinite(solution.velocity).all()
        if scheme != "staggered":
            assert solution.lower <= truth.upper and truth.lower <= solution.upper
            if problem._discrete.lagrangian is problem.lagrangian:  # no speed limit
                assert_feasible(solution)


@pytest.mark.parametrize("name", ["sweep", "admm"])
def test_a_speed_limit_is_the_same_for_all_solvers(name):
    problem = dc.cases.diracs((0.3, 0.45)).problem(6, lagrangian=dc.Power(1.1))
    assert problem._discrete.lagrangian._limit == pytest.approx(0.5**0.5)
    assert dc.solve(problem, solver=name).value == pytest.approx(dc.solve(problem).value, rel=1e-4)


@pytest.mark.parametrize(
    "lagrangian", [dc.Cosh(0.4), dc.SeparablePower(1.2), dc.Quadratic([[2, 0.5], [0.5, 1]], 0.2)]
)
def test_sweep_takes_any_lagrangian_with_closed_forms(lagrangian):
    problem = random_problem((6, 5), lagrangian=lagrangian)
    solution = dc.solve(problem, solver="sweep")
    assert_feasible(solution)
    assert solution.value == pytest.approx(dc.solve(problem).value, rel=1e-4)


@pytest.mark.parametrize(("case", "scheme", "p", "n", "lower", "upper"), BRACKETS)
def test_sweep_meets_the_reference(case, scheme, p, n, lower, upper):
    problem = getattr(dc.cases, case)().problem(n, scheme=scheme, lagrangian=dc.Power(p))
    solution = dc.solve(problem, solver="sweep")
    assert solution.value == pytest.approx(lower, rel=1e-4)
    assert solution.lower <= upper * (1 + 1e-7) and solution.upper >= lower * (1 - 1e-7)


@pytest.mark.parametrize(("p", "limit"), [(1.1, np.inf), (1.2, 0.8), (2, np.inf), (7, np.inf)])
def test_admm_projects_to_the_nearest_point(p, limit):
    a, b = np.random.default_rng(0).uniform([-2, 0], [2, 3], (200, 2)).T
    new_a, new_b = project(a, b, p, limit)
    w = np.linspace(0, 3, 20001)
    speeds = np.minimum(w ** (1 / (p - 1)), limit)
    heights = speeds * w - speeds**p / p
    nearest = np.hypot(a[:, None] + heights, b[:, None] - w).min(axis=1)
    nearest[a + np.interp(b, w, heights) <= 0] = 0
    assert (new_a + np.interp(new_b, w, heights)).max() < 1e-4
    assert (np.hypot(new_a - a, new_b - b) <= nearest + 1e-8).all()


def test_a_coarse_start_and_the_barrier_reach_the_same_answer(monkeypatch):
    problem = dc.cases.bump((0.2, 0.1)).problem(16, scheme="upwind")
    direct = dc.solve(problem, solver="sweep")
    monkeypatch.setattr(tuning, "COARSE_FROM_CELLS", 0)
    for name in ("SPECTRAL_ITERATIONS", "FACTORISED_ITERATIONS"):
        monkeypatch.setattr(tuning, name, 3)
    assert dc.solve(problem, solver="sweep").value == pytest.approx(direct.value, rel=1e-4)


def test_the_sweeps_value_is_closer_than_its_bounds():
    problem = dc.cases.bump((0.2, 0.1)).problem(12)
    truth, swept = dc.solve(dc.dual(problem)).value, dc.solve(problem, solver="sweep")
    assert abs(swept.value - truth) < min(truth - swept.lower, swept.upper - truth)


@pytest.mark.slow
def test_sweep_converges_on_32_cubed():
    case = dc.cases.bump((0.2, 0.1, 0.15))
    solution = dc.solve(case.problem(32, scheme="upwind"))
    assert solution.converged and solution.value == pytest.approx(case.cost(), rel=0.15)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(
    "problem",
    [
        dc.cases.diracs().problem(16),
        dc.Problem(np.ones(9), np.ones(9)),
        dc.Problem(np.eye(4), np.eye(4)),
    ],
    ids=["diracs", "uniform", "equal"],
)
def test_degenerate_data_converge(name, problem):
    solution = dc.solve(problem, solver=name)
    assert solution.converged
    assert_feasible(solution)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(
    ("limit", "cause"), [({"max_iter": 2}, "iterations"), ({"time_limit": 1e-4}, "time")]
)
def test_running_out_warns_and_the_bounds_hold(name, limit, cause):
    with pytest.warns(dc.ConvergenceWarning, match=f"ran out of {cause}"):
        solution = dc.solve(dc.cases.triangle().problem(32), solver=name, **limit)
    assert_feasible(solution)
    assert not solution.converged and solution.lower < 0.010734911 < solution.upper
    assert solution.iterations <= limit.get("max_iter", 250)


@pytest.mark.parametrize("name", SOLVERS)
def test_ctrl_c_stops_a_solve(monkeypatch, name):
    reports = []

    def interrupt(self, *args):
        reports.append(args)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Monitor, "show", interrupt)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            dc.solve(dc.cases.triangle().problem(32), solver=name, tol=1e-12)
        assert len(reports) == 1 and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)


def test_ctrl_c_is_not_lost_while_scs_factorises(monkeypatch):
    set_up, previous = scs.SCS, signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupted_set_up(*args, **options):
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
        return set_up(*args, **options)

    monkeypatch.setattr(scs, "SCS", interrupted_set_up)
    try:
        with pytest.raises(KeyboardInterrupt):
            dc.solve(dc.cases.triangle().problem(128), solver="scs", max_iter=250)
    finally:
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("name", SOLVERS)
def test_progress_shows_only_on_request_when_nobody_watches(capsys, monkeypatch, name):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    dc.solve(random_problem((8,)), solver=name)
    assert capsys.readouterr() == ("", "")
    dc.solve(random_problem((8,)), solver=name, progress=True)
    out, err = capsys.readouterr()
    assert not out and f"{name}: 100%" in err


def test_auto_picks_by_size_and_falls_back(monkeypatch):
    case = dc.cases.cosine()
    assert [dc.solve(case.problem(n)).solver for n in (16, 128)] == ["clarabel", "sweep"]
    monkeypatch.setattr("dualot_cvx._solvers.choice._QUICK_FOR_CLARABEL", {1: 0})
    assert dc.solve(dc.primal(case.problem(16))).solver == "clarabel"
    for name in ("BARRIER_ITERATIONS", "LAST_ITERATIONS"):
        monkeypatch.setattr(tuning, name, 1)
    rescued = dc.solve(dc.cases.triangle().problem(16))
    assert rescued.converged and rescued.solver == "clarabel"


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("simplex", {}, "unknown.*'clarabel'"),
        ("osqp", {}, "not conic"),
        ("admm", {"scheme": "upwind"}, "viscosity scheme.*'sweep'"),
        ("admm", {"lagrangian": dc.Cosh()}, "Power.*'sweep'"),
        ("sweep", {"scheme": "staggered"}, "monotone.*'clarabel'"),
        ("admm", {"growth": 0.1}, "plain transport.*growth.*'sweep'"),
    ],
)
def test_a_solver_that_does_not_apply_names_one_that_does(name, options, message):
    with pytest.raises(ValueError, match=message):
        dc.solve(random_problem((8,), **options), solver=name)


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 0},
        {"max_iter": 1.5},
        {"time_limit": -1},
        *({"solver_options": {"speed": 11}, "solver": name} for name in SOLVERS),
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        dc.solve(random_problem((8,)), **options)


@pytest.mark.parametrize("name", ["auto", *SOLVERS])
def test_a_huge_problem_is_refused_before_anything_is_built(name):
    problem = dc.Problem(np.ones((1000, 1000)), np.ones((1000, 1000)))
    with pytest.raises(
        ValueError, match="1,000,000,000 cells, and the limit is.*max_cells.*coarser"
    ):
        dc.solve(problem, solver=name)
    with pytest.raises(ValueError, match="too large"):
        dc.primal(problem)
    assert "differences" not in vars(problem._discrete)
    with pytest.raises(ValueError, match="limit is 63"):
        dc.solve(random_problem((8,)), solver=name, max_cells=63)


def test_interpolation_is_linear_between_frames():
    solution = dc.solve(random_problem((8,)))
    np.testing.assert_allclose(solution.interpolate(3 / 16), solution.mass[1:3].mean(axis=0))
    assert np.array_equal(solution.interpolate(1), solution.problem.nu)
    assert solution.distance == pytest.approx((2 * solution.value) ** 0.5)
    with pytest.raises(ValueError, match="t must"):
        solution.interpolate(1.1)


def test_heavy_libraries_are_imported_only_when_needed():
    code = (
        "import sys, dualot_cvx as dc; dc.solve(dc.cases.cosine().problem(8));"
        "print([m for m in ('numba', 'matplotlib', 'ipywidgets') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
