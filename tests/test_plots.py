import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import random_problem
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


def test_the_explorer_names_the_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(ImportError, match=r"\[notebook\]"):
        dc.explore()
