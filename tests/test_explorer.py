
import pytest
from helpers import random_problem

import dualot_cvx as dc

CASE = dc.cases.triangle()


def test_the_explorer_solves_caches_and_survives_a_failure():
    explorer = dc.explore(n=16)
    first, picture = explorer.solution, explorer._picture.value
    explorer.controls["time"].value = 0.1
    assert explorer._picture.value != picture and explorer.solution is first
    explorer.controls["p"].value = 3
    expected = dc.solve(CASE.problem(16, lagrangian=dc.Power(3))).value
    assert explorer.solution.value == pytest.approx(expected, rel=1e-4)
    assert f"{CASE.cost(dc.Power(3)):.5g}" in explorer._summary.value
    explorer.controls["p"].value = 2
    assert explorer.solution is first
    explorer.controls["solver"].value = "admm"
    explorer.controls["scheme"].value = "upwind"
    assert "does not apply" in explorer._message.value and explorer.solution is None
    explorer.controls["solver"].value = "auto"
    assert explorer.solution.converged and "does not apply" not in explorer._message.value


def test_the_explorer_takes_the_users_masses():
    problem = random_problem((6, 8), boundary="box")
    explorer = dc.explore(problem.mu, problem.nu, grid=problem.grid)
    assert explorer.solution.value == pytest.approx(dc.solve(problem).value, rel=1e-4)
    explorer.controls["n"].value = 16
    assert explorer.solution.problem.grid == dc.Grid((12, 16), boundary="box")
    with pytest.raises(ValueError, match="both mu and nu"):
        dc.explore(problem.mu)
