import base64
import re
import sys

import cvxpy as cp
import ipywidgets
import numpy as np
import pytest
from helpers import random_problem

import dualot_cvx as dc
from dualot_cvx._lagrangians.gallery import GALLERY

CASE = dc.cases.triangle()

pytestmark = pytest.mark.filterwarnings("error::dualot_cvx.TheoremWarning")


def picture(explorer):
    (image,) = (child for child in explorer.children if isinstance(child, ipywidgets.Image))
    return image.value


def text(explorer):
    """The message and the table of numbers, as HTML."""
    return "".join(child.value for child in explorer.children if isinstance(child, ipywidgets.HTML))


def row(explorer, name):
    """The numbers in a row of the table: a list for each cell, of one value or of two bounds."""
    cells = re.findall(r">([^<]+)</td>", re.search(f">{name}</th>(.*?)</tr>", text(explorer))[1])
    numeric = [cell for cell in cells if not cell[0].isalpha()]
    return [[float(end.rstrip("%")) for end in cell.split(" to ")] for cell in numeric]


def is_dimmed(explorer):
    (image,) = (child for child in explorer.children if isinstance(child, ipywidgets.Image))
    return bool(image._dom_classes)


def assert_refused(explorer, remedy):
    words = re.sub("<style>.*</style>|<[^>]*>", "", text(explorer))
    assert remedy in words and explorer.solution is None and is_dimmed(explorer)
    assert not re.search(r"[a-z]_[a-z]|=|--", words)  # no argument of a function, and no flag


def test_the_explorer_solves_caches_and_survives_a_failure():
    explorer = dc.explore(n=16, scheme="viscosity")
    first, first_picture = explorer.solution, picture(explorer)
    explorer.controls["time"].value = 0.1
    assert picture(explorer) != first_picture and explorer.solution is first
    explorer.controls["p"].value = 3
    expected = dc.solve(CASE.problem(16, lagrangian=dc.Power(3))).value
    assert explorer.solution.value == pytest.approx(expected, rel=1e-4)
    assert f"{CASE.cost(dc.Power(3)):.5g}" in text(explorer)
    assert "blur" in text(explorer)
    explorer.controls["p"].value = 2
    assert explorer.solution is first
    explorer.controls["solver"].value = "admm"
    explorer.controls["scheme"].value = "upwind"
    assert "does not apply" in text(explorer) and explorer.solution is None
    assert_refused(explorer, "Set solver to auto.")
    explorer.controls["solver"].value = "auto"
    assert not is_dimmed(explorer)
    assert explorer.solution.converged and "does not apply" not in text(explorer)


def test_it_opens_near_the_exact_cost_and_draws_the_exact_curve():
    explorer = dc.explore()
    assert explorer.solution.value == pytest.approx(0.2**2 / 12, rel=0.03)
    assert "blur" not in text(explorer) and "ripple" not in text(explorer)
    assert row(explorer, "exact")[1] == pytest.approx([0.2 / 6**0.5], rel=1e-4)
    assert row(explorer, "scheme")[1] == pytest.approx([explorer.solution.distance], rel=1e-4)
    assert base64.b64decode(explorer._repr_mimebundle_()["image/png"]) == picture(explorer)
    law, moment = explorer._board.figure.axes[:2]
    v, cost = law.lines[0].get_data()
    np.testing.assert_allclose(cost, v**2 / 2)
    x, exact = moment.lines[-1].get_data()
    np.testing.assert_allclose(exact, np.maximum(0.3 - abs(x), 0) / 0.3**2, atol=0.02)


def test_it_takes_any_lagrangian_and_says_when_the_path_is_not_unique():
    mine = dc.Convex(L=lambda v: cp.sum_squares(v) + cp.norm1(v))
    explorer = dc.explore(dc.cases.bump(0.2), lagrangian=mine, n=64)
    assert explorer.solution.value == pytest.approx(0.2**2 + 0.2, rel=0.02)
    assert explorer.controls["p"].disabled and "not unique" not in text(explorer)
    explorer.controls["p"].value = 1
    explorer.controls["lagrangian"].value = "Power"
    assert explorer.solution.value == pytest.approx(0.2, rel=0.01)
    assert "not unique" in text(explorer) and "skips" not in text(explorer)


def test_it_names_a_ripple_but_not_rough_data():
    assert "ripple" in text(dc.explore(dc.cases.cosine(), scheme="staggered", n=32))
    rough = dc.explore(*np.random.default_rng(0).random((2, 48)), n=48)
    assert rough.solution.problem.grid.shape == (48,) and "ripple" not in text(rough)


def test_the_explorer_takes_the_users_masses():
    problem = random_problem((6, 8), boundary="box")
    explorer = dc.explore(problem.mu, problem.nu, grid=problem.grid, scheme="viscosity")
    solution = dc.solve(dc.Problem(problem.mu, problem.nu, grid=problem.grid, scheme="viscosity"))
    assert explorer.solution.value == pytest.approx(solution.value, rel=1e-4)
    (lower, upper), exact = (
        row(explorer, "exact")[0],
        dc.static(solution, between="cells", tol=0.02),
    )
    # The explorer shows a quick bracket on the cost between cells, not one value to match.
    assert lower <= exact.upper and exact.lower <= upper < 1.2 * lower
    explorer.controls["n"].value = 16
    assert explorer.solution.problem.grid == dc.Grid((12, 16), boundary="box")


def test_a_thin_strip_opens_on_a_grid_that_holds_it():
    mu = np.random.default_rng(0).random((3, 100))
    assert dc.explore(mu, mu[:, ::-1]).solution.problem.grid.shape == (3, 100)


def test_the_boundary_decides_whether_mass_may_wrap():
    mu = dc.Grid(64).project(lambda x: abs(x - 0.15) < 0.1)
    explorer = dc.explore(mu, np.roll(mu, 44), n=128, boundary="periodic")
    assert explorer.solution.distance == pytest.approx(20 / 64, rel=0.03)
    explorer.controls["boundary"].value = "box"
    assert explorer.solution.distance == pytest.approx(44 / 64, rel=0.03)


def test_a_dozen_entries_open_in_a_box_on_cells_that_are_fine_enough():
    explorer = dc.explore(np.eye(12)[1], np.eye(12)[10])
    assert row(explorer, "exact") == [[pytest.approx(0.75**2 / 2)], [pytest.approx(0.75)]]
    assert explorer.solution.value == pytest.approx(0.75**2 / 2, rel=0.01)


def test_the_exact_answer_comes_before_the_schemes():
    explorer, seen = dc.explore(dc.cases.bump(0.2), n=16), []
    (image,) = (child for child in explorer.children if isinstance(child, ipywidgets.Image))
    image.observe(lambda _: seen.append((explorer.solution, row(explorer, "exact")[0])), "value")
    explorer.controls["p"].value = 3
    cost = [pytest.approx(0.2**3 / 3, rel=1e-4)]
    assert seen == [(None, cost), (explorer.solution, cost)]


def test_a_scheme_keeps_its_settings():
    explorer = dc.explore(scheme=dc.Upwind(speed=1, clamp=2), n=16)
    assert explorer.solution.problem.scheme == dc.Upwind(speed=1, clamp=2)
    assert "your settings" in text(explorer)


def test_what_would_hold_up_the_notebook_is_refused():
    assert_refused(dc.explore(dc.cases.product(), scheme="staggered", n=48), "lower N")
    assert_refused(dc.explore(scheme=dc.Upwind(speed=1e5)), "Set scheme to accurate")


def test_a_users_text_stays_text():
    class Marked(dc.Convex):
        def __repr__(self):
            return "<b>mine</b>"

    explorer = dc.explore(lagrangian=Marked(L=cp.sum_squares), n=16)
    assert "&lt;b&gt;mine" in text(explorer) and "<b>" not in text(explorer)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "p", "n"),
    [(CASE, 10, 256), (dc.cases.diracs(), 10, 256), (dc.cases.bump((0.2, 0.1)), 2, 16)],
    ids=["triangle", "diracs", "2-D"],
)
def test_following_the_advice_cures_the_error(case, p, n):
    explorer = dc.explore(case, p=p, n=n)
    exact = case.cost(dc.Power(p))
    assert explorer.solution.value > 1.15 * exact
    explorer.controls["n"].value = int(re.search(r"Raise N to (\d+)", text(explorer))[1])
    assert explorer.solution.value == pytest.approx(exact, rel=0.15)
    assert "Raise N" not in text(explorer)


@pytest.mark.slow
def test_a_lagrangian_of_the_plane_opens_there_with_a_sharp_morph():
    mine = dc.Convex(L=lambda v: cp.square(v[0]) + 2 * cp.square(v[1]))
    explorer = dc.explore(lagrangian=mine, n=32)
    assert explorer.solution.value == pytest.approx(0.2**2 + 2 * 0.1**2, rel=0.1)
    shown = explorer._board.figure.axes[1].images[0].get_array() / 32**2
    exact = dc.cases.bump((0.2, 0.1)).mass(0.5, 32)
    assert abs(shown - exact).sum() < abs(explorer.solution.interpolate(0.5) - exact).sum()
    explorer.controls["case"].value = CASE
    assert_refused(explorer, "Choose another L or case.")


@pytest.mark.slow
def test_an_answer_is_not_remembered_once_its_lagrangian_has_changed():
    k = cp.Parameter(nonneg=True, value=1.0)
    mine = dc.Convex(L=lambda v: k * cp.sum_squares(v))
    explorer = dc.explore(dc.cases.bump(0.2), lagrangian=mine, n=64)
    explorer.controls["lagrangian"].value = "Power"
    k.value = 4.0
    explorer.controls["lagrangian"].value = "yours"
    assert explorer.solution.value == pytest.approx(4 * 0.2**2, rel=0.02)


@pytest.mark.slow
def test_a_move_that_l_forbids_is_named():
    grid = dc.Grid(32, length=4, boundary="box")
    explorer = dc.explore(
        np.eye(32)[2], np.eye(32)[29], grid=grid, lagrangian="Speed barrier", n=32
    )
    assert "the exact cost is infinite" in text(explorer)


@pytest.mark.slow
def test_a_lagrangian_that_is_not_symmetric_is_solved_without_viscosity():
    explorer = dc.explore(dc.cases.bump(0.2), lagrangian=dc.Quadratic([[1]], [0.1]))
    assert explorer.solution.problem.scheme.name == "upwind"
    assert explorer.solution.value == pytest.approx((0.2 - 0.1) ** 2 / 2, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [24, 25], ids=["between the poles", "with nodes at the poles"])
def test_on_a_sphere_mass_crosses_the_date_line(rows):
    globe = dc.Grid((rows, 48), (7.5 * rows, 360), (-3.75 * rows, -180), latitude=0)
    mu = globe.project(lambda north, east: np.exp(-(north**2 + (east - 150) ** 2) / 200))
    explorer = dc.explore(mu, np.roll(mu, 8, axis=1), grid=globe)
    assert row(explorer, "exact")[1][-1] == pytest.approx(60, rel=0.03)
    assert explorer.solution.distance == pytest.approx(60, rel=0.06)
    explorer.controls["n"].value = 48
    with pytest.warns(dc.AccuracyWarning, match="flat"):
        explorer.controls["scheme"].value = "viscosity"
    assert "as flat" in text(explorer) and "blur" not in text(explorer)


def test_a_thin_wall_survives_a_coarser_grid():
    walls, mu = np.zeros((24, 24), dtype=bool), np.zeros((24, 24))
    walls[:18, 11], mu[2:6, 2:6] = True, 1
    grid = dc.Grid(mu.shape, boundary="box", walls=walls)
    explorer = dc.explore(mu, mu[:, ::-1], grid=grid, n=16)
    assert explorer.solution.distance > 1.2  # it would be 2/3 through the wall


def test_a_strength_changes_the_model_on_show():
    explorer = dc.explore(n=16)
    explorer.controls["case"].value = "crowd"
    assert explorer.solution.problem.grid.walls.any()
    assert explorer.controls["congestion"].layout.display is None
    explorer.controls["n"].value = 16
    loose = explorer.solution
    explorer.controls["congestion"].value = 0.04
    stiff = explorer.solution
    assert stiff.lower > loose.upper and stiff.problem.costs == (dc.Congestion(0.04),)
    explorer.controls["case"].value = dc.cases.cosine()
    assert explorer.solution.problem.grid.ndim == 1
    assert explorer.controls["congestion"].layout.display == "none"


@pytest.mark.slow
def test_mud_sends_the_mass_the_long_way_round():
    explorer = dc.explore("maze", n=32)
    below = explorer.solution.interpolate(0.5)[16:].sum()
    explorer.controls["mud"].value = 8
    assert below < 0.5 and explorer.solution.interpolate(0.5)[16:].sum() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0.2, (0.2, 0.1)])
def test_a_shift_costs_its_lagrangian_throughout_the_gallery(shift):
    explorer = dc.explore(dc.cases.bump(shift), boundary="box", n=128 if shift == 0.2 else 32)
    for exhibit in GALLERY:
        explorer.controls["lagrangian"].value = exhibit.name
        exact = exhibit.lagrangian().value(np.reshape(shift, (-1, 1)))[0]
        error = explorer.solution.value / exact - 1
        if shift != 0.2 and exhibit.name == "Quartic plus quadratic":
            # The steepest L pays most for the blur of so coarse a grid, and the explorer says so.
            assert 0 < error < 0.25 and f"error is {error:+.0%}" in text(explorer)
            assert "blur" in text(explorer)
        else:
            assert abs(error) < (0.02 if shift == 0.2 else 0.1), exhibit.name


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mu": np.ones(8)}, "both mu and nu"),
        ({"mu": "labyrinth"}, "maze"),
        ({"lagrangian": "Hubert"}, "Elastic net"),
        ({"lagrangian": abs}, "Convex"),
        ({"mu": "crowd", "boundary": "periodic"}, "box"),
        ({"p": 0.5}, "p"),
        ({"mu": "maze", "n": 10**5}, "smaller n"),
        ({"scheme": "exact"}, "upwind"),
        ({"solver": "simplex"}, "sweep"),
    ],
)
def test_bad_arguments_are_refused_with_the_choices(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dc.explore(**arguments)


def test_the_explorer_names_the_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(ImportError, match=r"\[notebook\]"):
        dc.explore()
