"""L and H as numbers: the expression tree, the transforms, and the tables behind the sweep."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import dualot_cvx as dc
from dualot_cvx._lagrangians import interface
from dualot_cvx._lagrangians.gallery import GALLERY
from dualot_cvx._lagrangians.tabulated import Scales, Tabulated
from dualot_cvx._support import deadline

A = np.array([[2.0, 0.5], [0.5, 1.0]])
ATOMS = {
    "abs and affine": lambda v: cp.sum(cp.abs(A @ v[::-1] - 0.1)) + cp.sum(cp.cumsum(v)) / 3,
    "dotsort": lambda v: cp.dotsort(cp.hstack([v, -v]), [3, 1]),
    "entr": lambda v: -cp.sum(cp.entr(0.5 + v)),
    "geo_mean": lambda v: -cp.geo_mean(cp.hstack([1 + v, 0.7 - v]), [1, 2, 1, 3]),
    "harmonic_mean": lambda v: -cp.harmonic_mean(1 - cp.abs(v)),
    "huber": lambda v: cp.sum(cp.huber(cp.multiply([1, 2], v), 0.3)),
    "indicator": lambda v: cp.sum_squares(v) + cp.transforms.indicator([cp.norm1(v) <= 0.8]),
    "inv_pos": lambda v: cp.sum(cp.inv_pos(0.6 - cp.square(v))),
    "kl_div": lambda v: cp.sum(cp.kl_div(1 + v, 0.8 - v)) + cp.sum(cp.rel_entr(1 + v, 2)),
    "log": lambda v: -cp.log(1 - cp.sum_squares(v)) - cp.log1p(-cp.quad_form(v, A) / 4),
    "log_sum_exp": lambda v: cp.sum(cp.log_sum_exp(cp.vstack([v, -3 * v]), axis=0)),
    "logistic": lambda v: cp.sum(cp.logistic(4 * v) + cp.exp(-v)),
    "max": lambda v: cp.norm_inf(v) - cp.min(v) + cp.sum(cp.max(cp.vstack([v, A @ v]), axis=1)),
    "maximum": lambda v: cp.sum(cp.maximum(v, v[0] / 2, -0.2) - cp.minimum(v, 0.3)),
    "norms": lambda v: cp.norm(v, 3) + cp.sum(cp.norm(cp.vstack([v, 2 - v]), axis=1)),
    "power": lambda v: cp.sum(cp.power(cp.abs(v), 2.5) + v**4 - cp.sqrt(0.9 + v)),
    "quad_over_lin": lambda v: cp.quad_over_lin(v, 0.5 + v[0]),
    "sum_largest": lambda v: cp.sum_largest(cp.hstack([v, -v, 0.2]), 2),
    "xexp": lambda v: cp.sum(cp.xexp(cp.abs(v))),
}  # fmt: skip
COSTS = {exhibit.name: exhibit.lagrangian() for exhibit in GALLERY} | {
    "distance": dc.Power(1),
    "Uphill": dc.Convex(lambda v: cp.sum_squares(v) / 2 + 2 * cp.pos(v[0]) ** 2),
    "4-norm": dc.Convex(lambda v: cp.norm(v, 4)),
    "separable Huber": dc.Convex(lambda v: cp.sum(cp.huber(v, 0.05))),
    "flat bottom": dc.Convex(lambda v: cp.pos(cp.norm(v) - 0.05) ** 2),
    "4-norm from H": dc.Convex(H=lambda w: cp.norm(w, 4) ** 2),
    "Cosh": dc.Cosh(0.2),
    "drift": dc.Quadratic(2.0, 0.05),
}
QUICK = ("Huber", "Squared 1-norm", "Relativistic", "Random walk", "distance")
CASES = [
    pytest.param(name, d, marks=[] if name in QUICK and d < 3 else pytest.mark.slow)
    for name in COSTS
    for d in (1, 2, 3)
    if d < 3 or name in ("Huber", "Random walk")
]


def by_cvxpy(function, point):
    x = cp.Variable(len(point), value=point)
    expression = function(x)
    with np.errstate(all="ignore"):
        if function is ATOMS["indicator"]:  # whose domain CVXPY cannot list
            return point @ point if np.abs(point).sum() <= 0.8 else np.inf
        inside = all(limit.value(0) for limit in expression.domain)
        return float(expression.value) if inside else np.inf


def tabulated(law, d, speed=0.25):
    return Tabulated.of(law, Scales(np.full(d, speed), 0.1, 0.1), 2e-4)


@pytest.mark.parametrize("name", ATOMS)
def test_values_are_cvxpys_and_gradients_support_them(name):
    L, v = dc.Convex(ATOMS[name]), np.random.default_rng(0).uniform(-1, 1, (2, 40))
    values = L.value(v)
    assert interface.is_certifiable(L)
    np.testing.assert_allclose(values, [by_cvxpy(ATOMS[name], x) for x in v.T], rtol=1e-12)
    v, values = v[:, values < np.inf], values[values < np.inf]
    tangents = values + np.einsum("kj,kij->ij", L.gradient(v), v[:, :, None] - v[:, None])
    assert len(values) > 8 and (values[:, None] - tangents).min() > -1e-11


@pytest.mark.slow
@pytest.mark.parametrize("name", ATOMS)
def test_the_limited_hamiltonian_is_what_a_conic_solver_finds(name):
    law = interface.limited(dc.Convex(ATOMS[name]), 0.9, 2)
    w = np.random.default_rng(1).normal(size=(2, 12)) * 3
    atom = law.hamiltonian_atom(w)
    cp.Problem(cp.Minimize(cp.sum(atom.value)), atom.constraints).solve(solver="CLARABEL")
    np.testing.assert_allclose(law.hamiltonian(w), atom.value.value, atol=2e-6, rtol=1e-6)


def test_an_atom_with_no_rule_is_left_to_the_conic_solver():
    L = dc.Convex(lambda v: cp.sum(cp.cummax(cp.square(v))))
    np.testing.assert_allclose(L.value(np.array([[0.5], [0.2]])), 0.5, rtol=1e-7)
    assert not interface.is_certifiable(L)


def test_l_from_h_alone_ends_where_it_should():
    L, v = COSTS["Relativistic"], np.array([[0, 0.3, 0.6, 0.7, 5], [0, 0.4, -0.79, 0.72, 0]])
    np.testing.assert_allclose(L.value(v)[:3], 1 - np.sqrt(1 - (v[:, :3] ** 2).sum(0)), atol=1e-12)
    assert (L.value(v)[3:] == np.inf).all() and np.isfinite(L.value(interface.restrict(L, v))).all()
    diamond = dc.Convex(H=lambda w: cp.log_sum_exp(cp.hstack([w, -w])))
    inside = interface.restrict(diamond, v)
    np.testing.assert_allclose(np.abs(inside).sum(0), np.minimum(np.abs(v).sum(0), 1), rtol=1e-6)
    assert np.isfinite(diamond.value(inside)).all()


@pytest.mark.parametrize(("name", "d"), CASES)
def test_tables_lie_just_above_the_function_however_they_are_rounded(name, d):
    random, L = np.random.default_rng(2), COSTS[name]
    law = interface.limited(L, 0.25, d)
    table, v = tabulated(law, d), random.uniform(-0.14, 0.14, (d, 300))
    usual, wild = L.gradient(v), random.normal(size=(d, 300)) * 10 ** random.uniform(-9, 12, 300)
    w = np.hstack([usual, wild])
    velocity = law.hamiltonian_gradient(w)
    reached = (velocity * w).sum(axis=0) - L.value(velocity)  # H is at least this, for any v
    for version in (table, interface.rounded(table, 1e-3, d)):
        assert (version.hamiltonian(w) >= reached - 1e-11 * np.abs(reached) - 1e-13).all()
        assert np.linalg.norm(version.hamiltonian_gradient(w), axis=0).max() <= 0.25 + 1e-12
    cost = (L.value(v) - L.value(0 * v)).mean()
    assert (table.hamiltonian(usual) - reached[:300]).mean() < (1e-3 if d < 3 else 2e-3) * cost
    assert -1e-13 <= (table.value(v) - L.value(v)).min() <= 1e-3 * cost
    table.check(w[:, :300])


def test_a_table_is_made_once_for_each_object():
    first, second = (tabulated(interface.limited(COSTS["Huber"], 0.25, 2), 2) for _ in range(2))
    assert first.table.splines[0] is second.table.splines[0]
    assert interface.rounded(first, 1e-3, 2) is not first
    smooth = tabulated(interface.limited(COSTS["Arc length"], 0.25, 2), 2)
    assert interface.rounded(smooth, 1e-3, 2) is smooth


@pytest.mark.parametrize(
    ("lagrangian", "d"), [(dc.Cosh(0.5), 3), (dc.Convex(H=lambda w: cp.norm(w, 4) ** 2), 2)]
)
def test_past_the_deadline_a_table_is_small_and_still_too_high(lagrangian, d):
    v = np.random.default_rng(0).uniform(-0.14, 0.14, (d, 100))
    w, cost = lagrangian.gradient(v), lagrangian.value(v)
    with deadline.after(0):
        table = tabulated(interface.limited(lagrangian, 0.25, d), d)
        assert (table.value(v) >= cost - 1e-13).all()
    assert table.table.splines[0].coefficients.size < 8000 and not table.can_be_finer
    assert (table.hamiltonian(w) >= (v * w).sum(axis=0) - cost - 1e-13).all()


def test_a_table_that_was_cut_short_is_built_again_when_there_is_time():
    law = interface.limited(dc.Convex(cp.sum_squares), 0.25, 1)
    with deadline.after(0):
        first, second = tabulated(law, 1), tabulated(law, 1)
    full = tabulated(law, 1)
    assert first.table.splines is second.table.splines and first.table.cut_short
    assert not full.table.cut_short and full.can_be_finer
    with deadline.after(0):
        assert tabulated(law, 1).table.splines is full.table.splines


@pytest.mark.parametrize("name", ["Huber", "Relativistic"])
def test_a_table_that_is_too_low_is_refused(name):
    good = tabulated(interface.limited(COSTS[name], 0.25, 2), 2)
    low = replace(spline := good.table.splines[0], coefficients=0.9999 * spline.coefficients)
    with pytest.raises(dc.SolverError, match="no bound can be trusted"):
        replace(good, table=replace(good.table, splines=(low,))).check(np.full((2, 1), 0.05))


def test_limited_lagrangians_in_older_pickles_load():
    power = b"cdualot_cvx._lagrangians.power\nPower\n)\x81(dVp\nF%b\nsV_limit\nF0.5\nsb"
    law = pickle.loads(power % b"3.0" + b".")
    assert law.hamiltonian_gradient(np.array([[9.0]])) == pytest.approx(0.5)
    cones = b"cdualot_cvx._lagrangians.base\n_LimitedInCones\n)\x81(dV_limit\nF0.25\nsV_base\n"
    law = pickle.loads(cones + power % b"2.0" + b"sb.")
    assert law.hamiltonian(np.array([[0.4]])) == pytest.approx(0.25 * 0.4 - 0.25**2 / 2)
