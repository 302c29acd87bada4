import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import xlogy

import dualot_cvx as dc

pytestmark = pytest.mark.filterwarnings("error")


def centres(n):
    return (np.arange(n) + 0.5) / n


def bump(grid, centre, radius):
    offsets = grid.nodes - np.reshape(centre, (-1,) + (1,) * grid.ndim)
    return np.maximum(1 - (offsets**2).sum(axis=0) / radius**2, 0)


def heat_step(x, tau=2e-3, width=0.05):
    after = (width + np.sqrt(width**2 + 4 * tau)) / 2
    return dc.Entropy(1), tau, [np.exp(-(x**2) / (2 * s**2)) for s in (width, after)]


def porous_step(x, tau=2e-3, radius=0.15):
    after = brentq(lambda a: a * a * (a - radius) - 3 * tau, radius, 1)
    return dc.Congestion(2), tau, [np.maximum(1 - (x / a) ** 2, 0) for a in (radius, after)]


@pytest.mark.parametrize("case", [heat_step, porous_step])
def test_a_step_meets_its_closed_form(case):
    errors = []
    for n in (64, 128, 256):
        energy, tau, (before, after) = case(x := centres(n) - 0.5)
        found, after = dc.gradient_flow(before, energy, tau=tau, count=1)[1], after / after.sum()
        errors.append([np.abs(found - after).sum(), np.sqrt(found @ x**2 / (after @ x**2)) - 1])
    assert (np.diff(np.abs(errors), axis=0) < 0).all() and np.abs(errors[-1]).max() < 0.03


@pytest.mark.parametrize("tau", [0.05, 1e-3, pytest.param(1e-6, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("lagrangian", "speed"), [(dc.Power(2), 3), (dc.Power(3), 3**0.5), (dc.Cosh(), np.arcsinh(3))]
)
def test_a_uniform_force_moves_mass_at_the_speed_that_h_gives(lagrangian, speed, tau):
    x = centres(40)
    energy = [dc.Potential(-3 * x), dc.Entropy(1e-3)]
    mu = np.exp(-((x - 0.3) ** 2) / 0.005)
    frames = dc.gradient_flow(mu, energy, tau=tau, count=2, lagrangian=lagrangian)
    np.testing.assert_allclose(np.diff(frames @ x) / tau, speed, rtol=0.01)


@pytest.mark.slow
def test_the_porous_medium_follows_barenblatt_and_loses_energy_at_each_step():
    grid, tau, count = dc.Grid((64, 64), boundary="box"), 2e-5, 50
    frames = dc.gradient_flow(bump(grid, (0.5, 0.5), 0.15), dc.Congestion(2), tau=tau, count=count)
    assert frames.shape == (51, 64, 64) and frames.min() >= 0
    np.testing.assert_allclose(frames.sum(axis=(1, 2)), 1, rtol=1e-9)
    assert (np.diff((frames**2).sum(axis=(1, 2))) < 0).all()
    exact = bump(grid, (0.5, 0.5), (0.15**4 + 32 / np.pi * tau * count) ** 0.25)
    assert np.abs(frames[-1] - exact / exact.sum()).sum() < 0.05


def test_fokker_planck_tends_to_its_gibbs_state():
    grid = dc.Grid((20, 24), boundary="box")
    V = 20 * ((grid.nodes - 0.5) ** 2).sum(axis=0)
    energy = [dc.Entropy(0.5), dc.Potential(V)]
    frames = dc.gradient_flow(bump(grid, (0.2, 0.2), 0.15), energy, tau=0.04, count=12)
    assert (np.diff((0.5 * xlogy(frames, frames) + V * frames).sum(axis=(1, 2))) <= 0).all()
    assert np.abs(frames[-1] - np.exp(-2 * V) / np.exp(-2 * V).sum()).sum() < 2e-3


def test_a_crowd_packs_up_to_its_cap_and_comes_to_rest():
    grid = dc.Grid((20, 20), boundary="box")
    V = 20 * ((grid.nodes - np.reshape([0.61, 0.57], (2, 1, 1))) ** 2).sum(axis=0)
    mu = (grid.nodes < 0.5).all(axis=0)
    frames = dc.gradient_flow(mu, [dc.Cap(5), dc.Potential(V)], tau=0.05, count=16)
    assert frames.max() * 400 <= 5 * 1.001
    assert np.vdot(frames[-1], V) == pytest.approx(np.sort(V.ravel())[:80].mean(), rel=3e-3)


def test_mass_above_a_cap_is_spread_in_the_first_step():
    mu = np.abs(centres(40) - 0.5) < 0.1
    found = dc.gradient_flow(mu, dc.Cap(2.5), tau=0.1, count=1)[1]
    assert found.max() * 40 <= 2.5 * 1.001 and found[12:28].sum() > 0.97


def test_heat_stays_behind_a_wall():
    walls = np.zeros((12, 16), bool)
    walls[:, 9] = True
    mu = np.zeros(walls.shape)
    mu[2, 3] = 1
    room = dc.Grid(walls.shape, boundary="box", walls=walls)
    frames = dc.gradient_flow(mu, dc.Entropy(1), tau=0.05, count=10, grid=room)
    assert not frames[:, :, 9:].any()
    np.testing.assert_allclose(frames[-1, :, :9], 1 / 108, rtol=0.02)


def test_a_potential_is_read_at_the_end_of_each_step():
    x = centres(50)
    energy = dc.Potential(lambda t: -10 * t * x)
    frames = dc.gradient_flow(np.abs(x - 0.2) < 0.1, energy, tau=0.05, count=3)
    np.testing.assert_allclose(np.diff(frames @ x), [0.025, 0.05, 0.075], rtol=1e-3)


def test_growth_lets_an_even_potential_eat_mass():
    # In place, (√b − √a)²·2δ²/τ + V·b is least at √b = √a/(1 + τV/(2δ²)).
    frames = dc.gradient_flow(np.full(12, 3.0), dc.Potential(1.0), tau=0.1, count=2, growth=0.5)
    np.testing.assert_allclose(frames.mean(axis=1), 3 / 1.2 ** np.array([0, 2, 4]), rtol=1e-6)


def test_with_nothing_to_gain_the_mass_rests():
    mu = np.arange(1.0, 9)
    np.testing.assert_allclose(dc.gradient_flow(mu, [], tau=1, count=2), [mu / 36] * 3)
    assert dc.gradient_flow(mu, dc.Entropy(1), tau=1, count=0).shape == (1, 8)


def test_trouble_gives_one_warning_and_progress_one_bar(capsys):
    mu = np.abs(centres(32) - 0.5) < 0.1
    with pytest.warns(dc.ConvergenceWarning, match="3 of 3 steps") as caught:
        dc.gradient_flow(mu, dc.Entropy(1), tau=0.01, count=3, max_iter=1, progress=True)
    assert len(caught) == 1 and "3/3" in capsys.readouterr().err
    with pytest.warns(dc.AccuracyWarning, match="diffuses"):
        dc.gradient_flow(mu, dc.Congestion(1e-3), tau=1e-3, count=1, scheme="viscosity")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tau": 0}, "tau must be greater than 0"),
        ({"tau": np.nan}, "tau must be a finite"),
        ({"count": -1}, "count must be at least 0"),
        ({"count": 1.5}, "count must be a whole"),
        ({"energy": np.ones(8)}, "energy must be a list of costs"),
        ({"energy": dc.Potential(np.ones(9))}, "shape"),
        ({"energy": dc.Cap(0.5)}, "room for 0.5"),
        ({"final": [dc.Entropy(1)]}, "in energy"),
        ({"lagrangian": 2}, "must be a Lagrangian"),
        ({"growth": -1}, "growth must be greater"),
        ({"speed": 1}, "no option 'speed'"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dc.gradient_flow(np.ones(8), **{"energy": dc.Entropy(1), "tau": 0.1, "count": 1} | change)
