import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import dualot_cvx as dc

MU, NU = np.array([1, 0, 0, 1, 1, 0, 0, 0]), np.array([0, 0, 1, 1, 0, 1, 1, 0])


def value(mu=MU, nu=NU, **options):
    solution = dc.solve(dc.Problem(mu, nu, **options), tol=1e-7)
    assert solution.converged
    return solution.value


@pytest.mark.parametrize(
    "convert",
    [
        list,
        pd.Series,
        np.ma.masked_array,
        lambda a: a.astype(bool),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(np.uint8) * 255,
        lambda a: np.broadcast_to(a, a.shape),
        lambda a: a * 1e-12,
        lambda a: a * 1e32,
        lambda a: a * 1e308,
    ],
)
def test_any_numeric_input_gives_the_float64_problem(convert):
    problem = dc.Problem(convert(MU), convert(NU))
    assert problem.mu.dtype == np.float64
    assert np.array_equal(problem.mu, MU / 3) and np.array_equal(problem.nu, NU / 4)


def test_inputs_are_copied_and_the_problem_is_immutable():
    mu = MU.astype(float)
    problem = dc.Problem(mu, NU)
    assert np.array_equal(mu, MU) and mu.flags.writeable
    with pytest.raises(ValueError, match="read-only"):
        problem.mu[0] = 1
    with pytest.raises(AttributeError):
        problem.steps = 3
    assert dc.solve(pickle.loads(pickle.dumps(problem))).value == dc.solve(problem).value


@pytest.mark.parametrize(
    ("mu", "options", "message"),
    [
        ([1, np.nan, 1], {}, r"mu is NaN at index \[1\]"),
        ([1, np.inf, 1], {}, "mu is infinite"),
        ([1, -1, 1], {}, "mu is negative"),
        ([1, 1j, 1], {}, "mu is complex"),
        (np.ma.masked_equal([1, 2, 1], 2), {}, "mu has masked"),
        ([0, 0, 0], {}, "mu has a total of zero"),
        ([1, 1, 1, 1], {}, "mu has shape"),
        ([[1, 1], [1]], {}, "unequal"),
        ("a.csv", {}, "mu must be an array"),
        ([1, 1, 1], {"grid": dc.Grid(4)}, "grid has shape"),
        ([1, 1, 1], {"scheme": "central"}, "scheme 'central' is unknown"),
        ([1, 1, 1], {"steps": 0}, "steps"),
        ([1, 1, 1], {"lagrangian": 2}, "lagrangian must be"),
    ],
)
def test_bad_input(mu, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dc.Problem(mu, [1, 2, 3], **options)


@pytest.mark.parametrize("p", [0.999, 0.5, np.nan, np.inf, "2"])
def test_bad_power(p):
    with pytest.raises((ValueError, TypeError), match="p must"):
        dc.Power(p)


@pytest.mark.parametrize("solver", ["clarabel", "sweep", "admm"])
@pytest.mark.parametrize("length", [1e-6, 1e6])
@pytest.mark.parametrize("p", [2, 3])
@pytest.mark.slow
def test_cost_scales_as_length_to_the_p(solver, length, p):
    problem = dc.Problem(MU, NU, grid=dc.Grid(8, length), lagrangian=dc.Power(p))
    scaled = dc.solve(problem, solver=solver, tol=1e-6).value
    assert scaled / length**p == pytest.approx(value(lagrangian=dc.Power(p)), rel=2e-6)


@pytest.mark.parametrize("scheme", ["viscosity", "upwind"])
@pytest.mark.parametrize(
    "move", [lambda a: np.roll(a, (2, 1), (0, 1)), np.flipud, np.fliplr, np.transpose]
)
def test_cost_is_invariant_under_symmetries_of_the_torus(scheme, move):
    mu, nu = np.random.default_rng(0).random((2, 5, 4))
    options = {"scheme": scheme, "lagrangian": dc.Power(3)}
    assert value(move(mu), move(nu), **options) == pytest.approx(value(mu, nu, **options), rel=1e-6)


@pytest.mark.parametrize("made", [lambda problem: problem, dc.primal, dc.dual])
def test_a_parameter_of_l_is_read_afresh_at_each_solve(made):
    k, (mu, nu) = cp.Parameter(nonneg=True, value=1.0), np.random.default_rng(0).random((2, 6))
    given = made(dc.Problem(mu, nu, lagrangian=dc.Convex(lambda v: k * cp.sum_squares(v))))
    before = dc.solve(given, solver="clarabel")
    k.value = 4.0
    after = dc.solve(given, solver="clarabel")
    assert after.certified and after.value == pytest.approx(4 * before.value, rel=1e-4)
    np.testing.assert_allclose(after.potential, 4 * before.potential, atol=1e-3 * after.value)
