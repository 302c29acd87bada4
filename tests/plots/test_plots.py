import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import random_problem
from models import WALLS, full_problem
from PIL import Image

import dualot_cvx as dc

CASE = dc.cases.triangle()


@pytest.fixture(scope="module")
def line():
    return dc.solve(CASE.problem(16))


def test_density_stands_beside_the_exact_one_in_real_coordinates(line):
    ours, exact = dc.plot.density(line, CASE)
    np.testing.assert_allclose(ours.get_array(), 16 * line.mass)
    np.testing.assert_allclose(exact.get_array()[8], 16 * CASE.mass(0.5, 16))
    assert ours.get_extent()[:2] == [-0.5 - 1 / 32, 0.5 - 1 / 32]
    assert ours.origin == "lower" and ours.get_clim() == exact.get_clim()


def test_figures_draw_on_given_axes(line):
    axes = plt.subplots(1, 4)[1]
    curves = dc.plot.snapshots(line, [0, 1], ax=axes[0])
    np.testing.assert_allclose(curves[1].get_ydata(), 16 * line.problem.nu)
    assert np.array_equal(dc.plot.potential(line, ax=axes[1]).get_array(), line.potential)
    assert dc.plot.velocity(line, ax=axes[2]).axes is axes[2]
    study = dc.convergence(CASE, [8, 16])
    cost = dc.plot.errors(study, ax=axes[3])[0]
    assert f"{study.rates['cost']:.2f}" in cost.get_label()
    assert np.array_equal(cost.get_ydata(), study.errors["cost"])
    assert len(plt.get_fignums()) == 1 and all(ax.get_xlabel() for ax in axes)


def test_images_and_arrows_are_the_right_way_up():
    mu, nu = np.zeros((2, 8, 6))
    mu[1, 1] = nu[4, 1] = 1  # from the top left, downwards
    solution = dc.solve(dc.Problem(mu, nu, scheme="upwind"), solver="sweep")
    first = dc.plot.snapshots(solution)[0]
    first.figure.canvas.draw()
    pixels = np.asarray(first.figure.canvas.buffer_rgba())
    box = first.axes.bbox
    x, y = box.x0 + box.width * 1.5 / 6, box.y1 - box.height * 1.5 / 8
    assert pixels[int(len(pixels) - y), int(x), :3].min() > 150
    arrows = dc.plot.velocity(solution)
    assert arrows.axes.yaxis_inverted() and arrows.V.mean() > 0.2 and abs(arrows.U).max() < 0.05


def test_three_dimensions_are_summed_or_cut():
    solution = dc.solve(random_problem((3, 4, 5)), solver="sweep")
    image = dc.plot.snapshots(solution, [0])[0]
    np.testing.assert_allclose(image.get_array(), 25 * solution.problem.mu.sum(axis=2))
    assert dc.plot.potential(solution).get_array().shape == (3, 4)
    assert dc.plot.velocity(solution).N > 0
    with pytest.raises(ValueError, match="snapshots"):
        dc.plot.density(solution)
    with pytest.raises(ValueError, match="ax must be 5"):
        dc.plot.snapshots(solution, ax=plt.gca())


def test_an_animation_plays_and_saves_as_a_gif(line, tmp_path):
    film = dc.plot.animation(line, frames=4)
    assert film._repr_html_().count("data:image/png") == 4 and not plt.get_fignums()
    film.save(tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 4


def colour_at(artist, x, y):
    artist.figure.canvas.draw()
    pixels = np.asarray(artist.figure.canvas.buffer_rgba())
    column, height = artist.axes.transData.transform((x, y))
    return pixels[int(len(pixels) - height), int(column), :3].tolist()


@pytest.mark.parametrize("options", [{"growth": 0.3}, {"free": True, "growth": 0.3}])
@pytest.mark.slow
def test_every_figure_of_a_model_shows_its_walls_and_terrain(options):
    solution = dc.solve(full_problem(**options), solver="clarabel")
    x1, x2 = solution.problem.grid.nodes[:, WALLS][:, 0]
    figures = dc.plot.potential, dc.plot.velocity, dc.plot.source, dc.plot.trajectories
    for artist in [dc.plot.snapshots(solution, [1])[0], *(draw(solution) for draw in figures)]:
        assert colour_at(artist, x2, x1) == [140, 150, 160]
        assert any(hasattr(drawn, "levels") for drawn in artist.axes.collections)


def test_the_source_shows_what_is_made_and_lost():
    mu, nu = np.zeros((2, 8, 6))
    mu[1, 1], nu[6, 4] = 1, 3  # too far apart for any mass to travel
    solution = dc.transport(mu, nu, growth=0.05, solver="clarabel")
    np.testing.assert_allclose(dc.plot.source(solution).get_array() / 64, nu - mu, atol=1e-2)
    line = dc.transport(np.ones(8), 4 * np.ones(8), growth=1, steps=20, solver="clarabel")
    rate = dc.plot.source(line).get_array()[:, 0] / 8
    np.testing.assert_allclose(rate, 2 * (1 + (np.arange(20) + 0.5) / 20), rtol=1e-2)
    with pytest.raises(ValueError, match="growth="):
        dc.plot.source(dc.transport(np.ones(8), np.ones(8)))


def test_frames_are_drawn_from_a_plain_array(tmp_path):
    frames = np.random.default_rng(0).random((5, 4, 6))
    images = dc.plot.snapshots(frames, grid=dc.Grid((4, 6), length=12))
    np.testing.assert_allclose([image.get_array() for image in images], frames / 4)
    assert images[3].axes.get_title() == "frame 3"
    assert len(dc.plot.snapshots(frames[:, 0], [0, 1])) == 2
    dc.plot.animation(frames, frames=3).save(tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 3
    with pytest.raises(ValueError, match=r"each frame has shape \(4, 6\)"):
        dc.plot.snapshots(frames, grid=dc.Grid(6))
    with pytest.raises(TypeError, match="come from solve"):
        dc.plot.animation(random_problem((4,)))


def test_a_crush_on_the_way_leaves_the_ends_bright():
    frames = np.ones((5, 4, 4))
    frames[1:4, 2, 2] = 30
    first = dc.plot.snapshots(frames)[0]
    assert first.norm(first.get_array()).min() >= 0.8


def test_a_little_fast_mass_does_not_shrink_the_other_arrows():
    x1, x2 = dc.Grid((28, 28), boundary="box").nodes
    mu, nu = (
        np.exp(-((x1 - 0.3) ** 2 + (x2 - slow) ** 2) / 0.02)
        + 0.2 * np.exp(-((x1 - 0.85) ** 2 + (x2 - fast) ** 2) / 0.003)
        for slow, fast in ((0.47, 0.25), (0.53, 0.7))
    )
    arrows = dc.plot.velocity(dc.transport(mu, nu, tol=1e-2))
    cells = 28 * np.hypot(arrows.U, arrows.V) / arrows.scale
    assert arrows.N > 50 and cells.min() > 0.45 and cells.max() < 2


def test_a_way_round_the_torus_is_drawn_in_two_pieces():
    mu = dc.cases.bump().mass(0.5, 32)
    solution = dc.transport(np.roll(mu, 12), np.roll(mu, 20), grid=dc.Grid(32))
    leaving, arriving = dc.plot.trajectories(solution, 1).get_segments()
    np.testing.assert_allclose([leaving[0], arriving[-1]], [[0.875, 0], [0.125, 1]], atol=5e-3)


@pytest.mark.slow
def test_no_figure_holds_the_whole_path():
    mu, nu = (dc.cases.bump((0.2, 0.1)).mass(t, 32) for t in (0, 1))
    solution = dc.transport(mu, 2 * nu, growth=1, steps=900, tol=0.05)
    solution.interpolate(0.5)  # any compiling happens here
    figures = ["animation", "potential", "velocity", "source"]
    for name in [*figures, "trajectories", "snapshots"]:
        ax = plt.subplots(1, 5 if name == "snapshots" else 1)[1]
        tracemalloc.start()
        getattr(dc.plot, name)(solution, *[3] * (name == "trajectories"), ax=ax)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8 * 900 * mu.size / 2, name
    line = dc.transport(mu.sum(axis=0), nu.sum(axis=0), growth=1, steps=600, tol=0.05)
    for name in [*figures, "density"]:
        getattr(dc.plot, name)(line)
    assert dc.plot.potential(line).get_array().shape == (257, 32)
    for name in ("mass", "potential", "momentum", "source", "velocity"):
        assert not isinstance(vars(line).get(name), np.ndarray)


def test_results_show_as_tables_with_users_text_escaped():
    class Odd(dc.Cosh):
        def __repr__(self):
            return "<script>\x1b[2J"

    problem = random_problem((8,), lagrangian=Odd())
    solution = dc.solve(problem)
    for shown in (problem, solution):
        assert "&lt;script&gt;" in shown._repr_html_() and "<script>" not in shown._repr_html_()
        assert "\x1b" not in str(shown)
    assert "discrete cost" in str(solution) and f"{solution.value:.5g}" in solution._repr_html_()
    for shown in (dc.check_duality(problem), dc.convergence(CASE, [8, 16])):
        assert "<table" in shown._repr_html_() and "<t" not in str(shown)
