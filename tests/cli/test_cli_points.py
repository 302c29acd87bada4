"""Peaks and samples stay where they are, or a warning says that their bins moved them."""

import contextlib
import json
import os
import shlex

import numpy as np
import ot
import pytest
from scipy.optimize import linear_sum_assignment

import dualot_cvx as dc
from dualot_cvx.__main__ import main

pytestmark = pytest.mark.filterwarnings("always::UserWarning")
CROWD = np.arange(100) / 10


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(command):
        assert main([*shlex.split(command), "--json"]) == 0
        out, err = capsys.readouterr()
        return json.loads(out) | {"said": err}

    return run


def table(name, *columns, header=""):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")


@pytest.mark.parametrize("p", [1, 2, 7.5, 400])
def test_an_outlier_hides_no_shift(run, p):
    table("a.csv", np.r_[CROWD, 9999]), table("b.csv", np.repeat(np.r_[CROWD + 1, 9999], 3))
    result = run(f"static a.csv b.csv --samples --p {p}")
    assert result["distance"] == pytest.approx((100 / 101) ** (1 / p), rel=1e-12)
    assert result["lower"] == result["upper"] and not result["said"]


@pytest.mark.parametrize(
    "command",
    [
        pytest.param("transport --static --tol 0.1", marks=pytest.mark.slow),
        "static --between cells",
        "solve --length 10000 --boundary box --scheme upwind",
    ],
)
def test_bins_that_hide_a_shift_are_reported(run, command):
    table("a.csv", np.r_[CROWD, 9999]), table("b.csv", np.r_[CROWD + 1, 9999])
    result = run(f"{command} a.csv b.csv --samples --size 12")
    assert "too wide" in result["said"] and "from 0.995 to 0;" in result["said"]
    if "--static" in command:
        assert result["static"]["distance"] == pytest.approx(np.sqrt(100 / 101))


@pytest.mark.slow
def test_points_that_differ_only_along_a_slant_are_reported(run):
    np.save("a.npy", [[0, 0], [1, 1], [9999, 9999]])
    np.save("b.npy", [[0, 1], [1, 0], [9999, 9999]])
    assert "too wide" in run("static a.npy b.npy --samples --size 8")["said"]


def test_read_pair_reports_cells_that_are_too_wide():
    x, y, weights = np.random.default_rng(0).random((3, 50))
    table("a.csv", np.r_[x, 500], np.r_[y, 0], np.r_[weights, 1], header="x,y,weight")
    table("b.csv", np.r_[x + 1, 500], np.r_[y, 0], np.r_[weights, 1], header="x,y,weight")
    with pytest.warns(UserWarning, match="too wide.*size=") as caught:
        dc.read_pair("a.csv", "b.csv")
    assert caught[0].filename == __file__


def test_narrow_bins_beside_a_wide_one_are_not_merged_unnoticed(run):
    for name, counts in (("a.csv", [9, 0, 0, 1]), ("b.csv", [0, 0, 9, 1])):
        table(name, [0, 1, 2, 3], [1, 2, 3, 1e5], counts, header="left,right,count")
    with pytest.warns(UserWarning, match="too wide"):
        dc.read_pair("a.csv", "b.csv")
    assert run("static a.csv b.csv --p 1")["distance"] == pytest.approx(1.8)


def test_a_few_points_in_the_plane_are_not_spread_over_a_lattice():
    table("a.csv", [0, 10], [0, 10], [1, 1], header="x,y,mass")
    table("b.csv", [30, 33, 36], [0, 4, 12], [1, 1, 1], header="x,y,mass")
    with pytest.warns(UserWarning, match="look like peaks"):
        mu, nu, grid = dc.read_pair("a.csv", "b.csv")
    assert np.count_nonzero(mu) <= 8 and np.count_nonzero(nu) <= 12 and max(grid.spacing) < 1
    assert (mu.sum(), nu.sum()) == pytest.approx((2, 3))


@pytest.mark.slow
def test_ordinary_samples_draw_no_warning(run):
    a, b = np.random.default_rng(0).normal(size=(2, 1000, 2))
    np.save("a.npy", a), np.savez("b.npz", points=b + 1)
    assert not run("static a.npy b.npz --samples --column 0 --between cells")["said"]
    result = run("static a.npy b.npz --samples --size 32")
    exact = ot.emd2([], [], ot.dist(a, b + 1)) ** 0.5
    assert result["distance"] == pytest.approx(exact, rel=0.02) and not result["said"]


@pytest.mark.parametrize("flags", ["", "--weigh mass", "--size 7"])
@pytest.mark.parametrize("header", ["", "m/z,height"])
@pytest.mark.parametrize(
    ("x", "a", "y", "b"),
    [
        ([100, 150, 183], [1, 5, 9], [110, 166, 208], [2, 3, 9]),
        ([100, 150, 200], [1, 5, 9], [110, 160, 210], [9, 3, 2]),
        ([100, 150, 183, 190], [1, 0, 9, 4], [110, 166, 208], [2, 3, 9]),
        ([100, 150], [1, 5], [208, 166, 110, 17.5, 3], [2, 3, 9, 1, 4]),
    ],
)
def test_peaks_cost_what_pot_finds(run, flags, header, x, a, y, b):
    table("a.csv", x, a, header=header), table("b.csv", y, b, header=header)
    for p in (1, 3):
        cost = ot.emd2_1d(x, y, a / np.sum(a), b / np.sum(b), metric="minkowski", p=p)
        result = run(f"static a.csv b.csv --p {p} {flags}")
        assert result["value"] == pytest.approx(cost / p, rel=1e-12)


def test_peaks_may_be_listed_by_height(run):
    table("a.csv", [9, 5, 1], [183, 100, 150], header="intensity,m/z")
    table("b.csv", [107, 157, 190], [5, 1, 9], header="m/z,intensity")
    assert run("static a.csv b.csv")["distance"] == pytest.approx(7)


def test_a_signal_at_random_places_is_still_a_density(run):
    for name, centre, seed in (("a.csv", 4, 0), ("b.csv", 6, 1)):
        x = np.sort(10 * np.random.default_rng(seed).random(300) ** 2)
        table(name, x, np.exp(-((x - centre) ** 2)))
    result = run("static a.csv b.csv")
    assert result["distance"] == pytest.approx(2, rel=0.01) and "as a density" in result["said"]


@pytest.mark.parametrize("p", [1, 1.5, 2, 30])
@pytest.mark.parametrize("seed", range(4))
def test_angles_cost_what_the_best_assignment_does(run, p, seed):
    random = np.random.default_rng(seed)
    counts = random.multinomial(24, np.ones(9) / 9, 2)
    a, b = random.normal([[0], [170]], 40 * seed + 20, (2, 9)).round(seed - 1)
    table("a.csv", a, counts[0], header="a,n"), table("b.csv", b, counts[1], header="a,n")
    moves = np.subtract.outer(np.repeat(a, counts[0]), np.repeat(b, counts[1]))
    costs = np.abs((moves + 180) % 360 - 180) ** p
    result = run(f"static a.csv b.csv --samples --weights n --unit degrees --p {p}")
    assert result["value"] == pytest.approx(costs[linear_sum_assignment(costs)].mean() / p)


@pytest.mark.slow
def test_the_exact_cost_is_printed_beside_a_figure(capsys):
    table("a.csv", [23.5, 1.0]), table("b.csv", [0.75, 2.25])
    assert main(shlex.split("static a.csv b.csv --samples --unit hours --plot path.png")) == 0
    out = capsys.readouterr().out
    assert "1.25" in out and "circle of length 24" in out and os.path.getsize("path.png")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such file names")
@pytest.mark.parametrize(
    "arguments",
    [
        ["\x1b[2J.csv", "ok.csv"],
        ["absent\x1b[2J\n.csv", "ok.csv"],
        ["ok.csv", "ok.csv", "\x1b[2J.csv"],
        ["ok.csv", "ok.csv", "--plot", "\x9b2J.bad"],
        ["units.csv", "units.csv"],
    ],
)
def test_control_characters_never_reach_the_terminal(capsys, arguments):
    table("\x1b[2J.csv", [-1, 2]), table("ok.csv", [1, 2, 3])
    table("units.csv", *np.indices((3, 3)).reshape(2, -1), np.ones(9), header="x (\x1b[2J),y (s),n")
    with contextlib.suppress(SystemExit):
        main(["static", *arguments])
    err = capsys.readouterr().err
    assert "2J" in err and err.replace("\n", "").isprintable()
    with pytest.raises(ValueError, match=r"^\\x1b\[2J.csv: "):
        dc.read("\x1b[2J.csv")


@pytest.mark.parametrize(
    ("first", "second", "flags"),
    [
        ("lon,lat\n179,60\n", "lon,lat\n-173,60\n", "--column 0 --column 1"),
        ("lon,lat\n179,60\n", "Latitude,Longitude\n60,187\n", "--column 0 --column 1"),
        ("lon,lat\n179°,60°\n", "lon,lat\n-173°,60°\n", "--column lat --column lon"),
        ("lon,lat\n179,60\n", "lon (deg W),lat\n173,60\n", "--column lon --column lat"),
        (
            "lon,lat\n179,60\n",
            "a,b\n3.263766,1.047198\n",
            "--column 0 --column 1 --unit degrees --unit-b radians",
        ),
    ],
)
def test_samples_of_longitude_and_latitude_lie_on_the_sphere(run, tmp_path, first, second, flags):
    (
        (tmp_path / "a.csv").write_text(first, "utf-8"),
        (tmp_path / "b.csv").write_text(second, "utf-8"),
    )
    arc = 2 * np.degrees(np.arcsin(np.sin(np.radians(4)) / 2))
    result = run(f"static a.csv b.csv --samples {flags}")
    assert result["distance"] == pytest.approx(arc, rel=1e-3) and not result["said"]


@pytest.mark.parametrize("ndim", [1, 2])
def test_three_evenly_spaced_points_are_not_wide_cells(ndim):
    x, header = np.array([100, 150, 200]), "x,y,mass" if ndim == 2 else ""
    table("a.csv", *[x] * ndim, [1, 5, 9], header=header)
    table("b.csv", *[x + 10] * ndim, [1, 5, 9], header=header)
    with pytest.warns(UserWarning, match="look like peaks"):
        mu, _, grid = dc.read_pair("a.csv", "b.csv")
    strays = np.abs(grid.nodes[0][mu > 0][:, None] - x).min(axis=1)
    assert strays.max() <= grid.spacing[0] < 2


@pytest.mark.filterwarnings("ignore:the coordinates jump")
def test_a_heading_or_a_whole_lattice_says_that_rows_are_no_peaks():
    table("a.csv", [0, 2, 5], [1, 2, 1], header="x,density")
    assert dc.read_pair("a.csv", "a.csv")[0].sum() == pytest.approx(2 + 5 + 3)
    x, y = np.reshape(np.meshgrid([0, 2, 5], [0, 1, 2]), (2, -1))
    table("b.csv", x, y, np.arange(9) == 4, header="x,y,value")
    assert dc.read_pair("b.csv", "b.csv")[0].sum() == pytest.approx(2.5)


@pytest.mark.slow
def test_the_path_beside_an_exact_cost_takes_a_coarse_grid(capsys):
    table("a.csv", [10, 42, 55], [4, 1, 2]), table("b.csv", [30, 71, 90], [4, 1, 2])
    assert main(shlex.split("transport a.csv b.csv --static --tol 0.05")) == 0
    out = capsys.readouterr().out
    assert "128 nodes" in out and f"{np.sqrt((4 * 20**2 + 29**2 + 2 * 35**2) / 7):.5g}" in out
