"""A start changes how long a solve takes, and not its answer."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import dualot_cvx as dc

GRID = dc.Grid((24, 20), boundary="box")
X, Y = GRID.nodes
MU, NU = (np.exp(-((X - a) ** 2 + (Y - b) ** 2) / 0.03) + 0.02 for a, b in ((0.3, 0.3), (0.7, 0.5)))


@pytest.fixture(scope="module")
def first():
    return dc.transport(MU, NU)


def test_a_start_halves_the_iterations_after_a_change_of_p(first, tmp_path):
    problem = dc.Problem(MU, NU, grid=GRID, lagrangian=dc.Power(2.1), scheme=first.problem.scheme)
    cold = dc.solve(problem, tol=1e-3)
    dc.save(first, tmp_path / "first.npz")
    for start in (first, pickle.loads(pickle.dumps(first)), dc.load(tmp_path / "first.npz")):
        warm = dc.solve(problem, tol=1e-3, start=start)
        assert warm.iterations <= cold.iterations / 2
        assert warm.lower <= cold.upper and cold.lower <= warm.upper


@pytest.mark.parametrize(
    "change",
    [
        {"lagrangian": dc.Power(2.1)},
        {"nu": 0.95 * MU + 0.05 * NU[::-1]},
        {"nu": None, "final": dc.Potential(X), "scheme": "upwind"},
        pytest.param({"costs": dc.Congestion(0.01), "tol": 3e-3}, marks=pytest.mark.slow),
    ],
    ids=["p", "ends", "free end", "costs"],
)
def test_transport_gives_the_same_answer_from_any_start(first, change):
    given = {"mu": MU, "nu": NU} | change
    cold, warm = dc.transport(**given), dc.transport(**given, start=first)
    assert warm.converged and warm.lower <= cold.upper and cold.lower <= warm.upper


def test_a_start_saves_rounds_after_a_change_of_a_parameter():
    share = cp.Parameter(value=0.3)

    def quota(path):
        return [cp.sum(path.at(0.5)[Y > 0.55]) >= share]

    before = dc.transport(MU, NU, subject_to=quota)
    share.value = 0.315
    cold, warm = (dc.transport(MU, NU, subject_to=quota, start=s) for s in (None, before))
    assert warm.certified and warm.iterations < cold.iterations
    assert warm.value == pytest.approx(cold.value, rel=1e-3) and warm.lower > before.upper


def test_a_start_on_another_grid_is_refused(first):
    with pytest.raises(ValueError, match=r"start was solved on \(24, 20\) nodes"):
        dc.solve(dc.Problem(np.ones(8), np.ones(8)), start=first)
