"""Units, the order of the axes and constants in the costs change neither the path nor the work."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import dualot_cvx as dc

pytestmark = pytest.mark.filterwarnings("error")

X = (np.arange(64) + 0.5) / 64
BOWL = (X - 0.8) ** 2 / 2
FIELDS = gaussian_filter(np.random.default_rng(3).normal(size=(2, 24, 36)), (0, 4, 4))
UNITS = [3e-7, pytest.param(7e5, marks=pytest.mark.slow)]
MU, NU = np.exp(FIELDS / FIELDS.std())


def blob(centre):
    return np.exp(-100 * (X - centre) ** 2)


def assert_alike(first, second, turned=lambda mass: mass):
    assert first.converged and second.converged
    assert first.problem.steps == second.problem.steps
    assert abs(first.iterations - second.iterations) <= 2 + 0.25 * first.iterations
    for t in (0.5, 1):
        ours, theirs = (mass / mass.sum() for mass in (first.interpolate(t), second.interpolate(t)))
        assert np.abs(ours - turned(theirs)).sum() < 0.01


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("p", [2, 3])
def test_the_unit_of_length(unit, p):
    first, second = (
        dc.transport(MU, NU, grid=dc.Grid(MU.shape, side, boundary="box"), lagrangian=dc.Power(p))
        for side in (1, unit)
    )
    assert_alike(first, second)
    assert second.distance / unit == pytest.approx(first.distance, rel=1e-3)


@pytest.mark.parametrize("unit", UNITS)
def test_the_units_of_length_and_mass_under_growth(unit):
    first = dc.transport(blob(0.4), 2 * blob(0.6), growth=0.2)
    grid = dc.Grid(64, unit, boundary="box")
    second = dc.transport(blob(0.4) / unit, 2 * blob(0.6) / unit, growth=0.2 * unit, grid=grid)
    assert_alike(first, second)
    assert second.value / unit == pytest.approx(first.value, rel=1e-3)


@pytest.mark.parametrize("unit", UNITS)
def test_the_unit_of_length_at_a_free_end(unit):
    def solved(side):
        final = [dc.Potential(side**2 * BOWL), dc.Congestion(0.01 * side**3)]
        return dc.transport(blob(0.2), None, final=final, grid=dc.Grid(64, side, boundary="box"))

    assert_alike(solved(1), solved(unit))


@pytest.mark.parametrize("turned", [np.transpose, np.flipud])
def test_the_labels_of_the_axes(turned):
    first, second = dc.transport(MU, NU), dc.transport(turned(MU), turned(NU))
    assert_alike(first, second, turned)
    assert second.distance == pytest.approx(first.distance, rel=1e-3)


@pytest.mark.parametrize(
    "constant", [1e5, *(pytest.param(c, marks=pytest.mark.slow) for c in (-1e3, 3))]
)
@pytest.mark.parametrize(
    "model",
    [
        lambda c: {"nu": None, "final": [dc.Potential(BOWL + c)]},
        lambda c: {"nu": None, "final": [dc.Potential(BOWL + c), dc.Entropy(0.01)]},
        lambda c: {"nu": blob(0.35), "costs": [dc.Potential(c)]},
        lambda c: {"nu": blob(0.6), "costs": [dc.Potential(lambda t: t * BOWL + c)]},
    ],
)
def test_a_constant_in_a_potential(model, constant):
    first, second = (dc.transport(blob(0.3), **model(c)) for c in (0, constant))
    assert_alike(first, second)
    assert second.value - constant == pytest.approx(first.value, rel=2e-3)
    assert second.distance == pytest.approx(first.distance, rel=2e-3)


@pytest.mark.slow
def test_a_constant_in_l():
    first, second = (
        dc.transport(blob(0.4), blob(0.6), lagrangian=dc.Convex(L=L))
        for L in (lambda v: cp.sum_squares(v) / 2, lambda v: cp.sum_squares(v) / 2 + 100)
    )
    assert_alike(first, second)
    assert second.value - 100 == pytest.approx(first.value, rel=2e-3)


@pytest.mark.parametrize("tau", [0.3, 1e-3])
def test_a_constant_in_the_energy_of_a_flow(tau):
    first, second = (
        dc.gradient_flow(blob(0.2), [dc.Potential(BOWL + c), dc.Entropy(0.01)], tau=tau, count=3)
        for c in (0, 1e4)
    )
    assert np.abs(first - second).sum() < 0.02 * np.abs(first - first[0]).sum()
