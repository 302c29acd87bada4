import pickle

import numpy as np
import pytest
from PIL import Image

import dualot_cvx as dc
from dualot_cvx._cli import main

MU = np.pad(np.random.default_rng(0).random((6, 6)) + 0.2, ((1, 9), (1, 9)))
NU = np.roll(MU, (8, 6), axis=(0, 1))


@pytest.fixture(scope="module")
def plain():
    return dc.transport(MU, NU)


def drawn_halfway(result, **options):
    return dc.plot.snapshots(result, [0.5], **options)[0].get_array() / MU.size


def test_plain_transport_and_static_draw_their_morph(plain, tmp_path):
    dc.save(plain, tmp_path / "a.npz")
    copies = pickle.loads(pickle.dumps(plain)), dc.load(tmp_path / "a.npz")
    assert np.abs(plain.morph(0.5) - plain.interpolate(0.5)).sum() > 0.3
    for result in (plain, *copies, dc.static(MU, NU)):
        np.testing.assert_allclose(drawn_halfway(result), result.morph(0.5), atol=1e-12)
    np.testing.assert_allclose(drawn_halfway(plain, morph=False), plain.interpolate(0.5))


def test_solve_and_models_draw_the_schemes_frames_unless_asked(plain):
    for solution in (dc.solve(plain.problem, tol=1e-2), dc.transport(MU, NU, growth=1, tol=1e-2)):
        np.testing.assert_allclose(drawn_halfway(solution), solution.interpolate(0.5))
        np.testing.assert_allclose(drawn_halfway(solution, morph=True), solution.morph(0.5))


@pytest.mark.parametrize("morph", [None, False])
def test_a_film_shows_the_same_frames_as_the_snapshots(plain, morph):
    film = dc.plot.animation(plain, frames=3, morph=morph)
    (image,) = film._func(0.5)
    np.testing.assert_allclose(image.get_array() / MU.size, drawn_halfway(plain, morph=morph))


def test_a_static_is_drawn_over_space_and_time_with_straight_ways():
    case = dc.cases.bump(0.25)
    exact = dc.static(**case.arguments(32))
    ours, theirs = dc.plot.density(exact, case)
    np.testing.assert_allclose(ours.get_array(), theirs.get_array(), atol=0.25)
    (way,) = dc.plot.trajectories(exact, [-0.1]).get_segments()
    np.testing.assert_allclose(way[:, 0], -0.1 + 0.25 * way[:, 1], atol=1e-3)
    for way in dc.plot.trajectories(dc.static(MU, NU), 5).get_segments():
        np.testing.assert_allclose(16 * (way[-1] - way[0]), [6, 8], atol=0.05)


def test_no_way_of_a_static_ends_in_the_gap_of_a_mass_that_tears():
    mu, nu = np.zeros((2, 40))
    mu[4:12], nu[20:24], nu[34:38] = 1, 1, 1
    ends = np.array([way[-1, 0] for way in dc.plot.trajectories(dc.static(mu, nu)).get_segments()])
    assert (np.abs(40 * ends - 29) > 4).all()


def test_what_a_figure_cannot_show_is_refused(plain):
    exact = dc.static(MU, NU)
    with pytest.raises(TypeError, match=r"draw transport\(mu, nu\)"):
        dc.plot.velocity(exact)
    with pytest.raises(ValueError, match="no scheme"):
        dc.plot.snapshots(exact, morph=False)
    with pytest.raises(ValueError, match="morph is for a result"):
        dc.plot.snapshots(plain.mass, morph=True)
    with pytest.raises(TypeError, match="morph must be"):
        dc.plot.snapshots(plain, morph="yes")


@pytest.mark.parametrize(("command", "sharp"), [("transport", True), ("solve", False)])
def test_the_command_line_draws_the_morph_of_transport(command, sharp, tmp_path, monkeypatch):
    calls, morph = [], dc.Solution.morph
    monkeypatch.setattr(dc.Solution, "morph", lambda *given: calls.append(1) or morph(*given))
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", MU)
    np.save("b.npy", NU)
    assert main([command, "a.npy", "b.npy", "--tol", "0.01", "--plot", "path.png"]) == 0
    with Image.open("path.png") as image:
        assert image.width > image.height and bool(calls) == sharp
