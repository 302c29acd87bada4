"""CVXPY's cone data reach each solver as CVXPY itself would pass them."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS
from cvxpy.utilities.psd_utils import TriangleKind

import dualot_cvx as dc
from dualot_cvx._support import cones

MATRIX = np.array([[2, 0.5, 1.5], [0.5, 2, 0.5], [1.5, 0.5, 2]])
ALL = {
    "zero": lambda x: x[0] + 2 * x[1] - x[2] == 0.3,
    "nonneg": lambda x: x <= [0.4, 0.7, 0.2],
    "soc": lambda x: cp.SOC(1 - x[2], cp.multiply([1, 2], x[:2])),
    "psd": lambda x: MATRIX - cp.diag(x) >> 0,
    "exp": lambda x: cp.ExpCone(x[0], 1 + x[1], 2.5 - x[2]),
    "pow": lambda x: cp.PowCone3D(2 - x[0], 1 - x[1], x[2], 0.3),
    "pow_nd": lambda x: cp.PowConeND(1.5 - x, x[0] + x[1], np.array([0.2, 0.3, 0.5])),
}


@pytest.mark.parametrize("name", ["clarabel", pytest.param("scs", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "kinds", list(itertools.combinations_with_replacement(ALL, 2)), ids="+".join
)
def test_every_cone_alone_and_in_pairs_agrees_with_plain_cvxpy(kinds, name):
    program, x = dc.primal(dc.cases.cosine().problem(4, scheme="staggered")), cp.Variable(3)
    constraints = [ALL[kind](x) for kind in dict.fromkeys(kinds)]
    cost = 0.01 * cp.sum_squares(x - [1.0, 2.0, 3.0])
    plain = cp.Problem(cp.Minimize(cost), constraints)
    plain.solve(solver="CLARABEL")
    expected = x.value

    solution = dc.solve(program.subject_to(constraints).plus(cost), solver=name, tol=1e-6)
    assert solution.converged and solution.added_cost == pytest.approx(plain.value, rel=1e-5)
    np.testing.assert_allclose(x.value, expected, atol=2e-3)


def test_a_semidefinite_cone_beside_a_general_power_cone():
    program, t = dc.primal(dc.cases.bump().problem(16, scheme="upwind")), cp.Variable()
    mean = cp.geo_mean(program.mass[8, 6:9], approx=False)
    model = program.subject_to(MATRIX - t * np.eye(3) >> 0).plus(-0.01 * t).plus(-1e-9 * mean)
    assert dc.solve(model).converged and t.value == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (SCS, "PSD_TRIANGLE_KIND", TriangleKind.UPPER),
        (SCS, "PSD_SQRT2_SCALING", False),
        (SCS, "EXP_CONE_ORDER", [2, 1, 0]),
        (SCS, "invert", lambda self, solution, _: solution["renamed"]),
    ],
)
def test_a_new_layout_is_refused_by_name(monkeypatch, owner, name, value):
    monkeypatch.setattr(owner, name, value)
    cones._check_layout.cache_clear()
    with pytest.raises(dc.SolverError, match=f"CVXPY {cp.__version__} lays out.*install"):
        dc.solve(dc.cases.cosine().problem(4))
