"""From files to a distance: the transport command, and what solve says about its own defaults."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy import ndimage
from scipy.stats import norm
from writers import BARE, NEEDS, SIDE, WRITERS, blob, esri, geotiff, records

import dualot_cvx as dc
from dualot_cvx.__main__ import main
from dualot_cvx._files.options import Options
from dualot_cvx._files.pair import load_pair
from dualot_cvx._files.walls import place_with_walls

MU, NU = blob((12, 16), (5, 4)), blob((12, 16), (5, 10))


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", MU), np.save("b.npy", NU)


@pytest.fixture
def run(capsys):
    def run(command):
        """The JSON object, with what was "said" on standard error."""
        status = main([*shlex.split(command), "--json"])
        out, err = capsys.readouterr()
        assert status == 0, err
        return json.loads(out) | {"said": err}

    return run


def saved_problem():
    return dc.load("out.npz").problem


@pytest.fixture
def refusal(capsys):
    def refusal(command):
        assert main(shlex.split(command)) == 2
        out, err = capsys.readouterr()
        assert not out
        return err

    return refusal


def picture(name, brightness):
    Image.fromarray(np.uint8(255 * brightness)).save(name)


def square(row, column, side=4, shape=(32, 32)):
    cells = np.zeros(shape)
    cells[row : row + side, column : column + side] = 1
    return cells


@pytest.mark.parametrize(
    "name",
    [
        n if n in ("grid.png", "map.nc") else pytest.param(n, marks=pytest.mark.slow)
        for n in WRITERS
    ],
)
def test_every_format_gives_one_distance(run, name):
    WRITERS[name](f"a_{name}", MU), WRITERS[name](f"b_{name}", NU)
    flags = "".join(f" --{flag} {value}" for flag, value in NEEDS.get(name, {}).items())
    result = run(f"transport a_{name} b_{name} --static{flags}")
    shift = 6 / 16 if name in BARE else 6 * SIDE
    same = dc.transport(MU, NU).distance * (1 if name in BARE else 16 * SIDE)
    assert result["distance"] == pytest.approx(same, rel=1e-3) and result["certified"]
    assert result["static"]["distance"] == pytest.approx(shift, rel=1e-3)
    assert not result["said"]


def test_a_square_does_not_go_round_the_back(run):
    picture("a.png", square(14, 2)), picture("b.png", square(14, 26))
    result = run("transport a.png b.png --length 32 --static")
    assert result["distance"] == pytest.approx(24, rel=0.03)
    assert result["static"]["distance"] == pytest.approx(24, rel=1e-3)
    solve = "solve a.png b.png --length 32 --scheme upwind --tol 1e-2"
    wrapped = run(solve)
    assert wrapped["distance"] < 9
    assert "dualot-cvx transport or --boundary box" in wrapped["said"]
    assert not run(f"{solve} --boundary periodic")["said"]
    picture("b.png", square(14, 10))
    assert not run(solve)["said"]


@pytest.mark.filterwarnings("default:The default scheme blurs")
def test_solve_warns_of_blur_only_under_its_default_scheme(run):
    (
        np.save("a.npy", norm.pdf(np.arange(32), 14, 2)),
        np.save("b.npy", norm.pdf(np.arange(32), 15, 2)),
    )
    assert "transport" in run("solve a.npy b.npy --boundary box")["said"]
    assert not run("solve a.npy b.npy --boundary box --scheme viscosity")["said"]


def test_each_axis_has_its_own_boundary(run):
    np.save("a.npy", square(1, 1, 2, (12, 12))), np.save("b.npy", square(9, 9, 2, (12, 12)))
    result = run("transport a.npy b.npy --boundary box,periodic --length 12 --size 36")
    assert result["distance"] == pytest.approx(np.hypot(8, 4), rel=0.04)


@pytest.mark.parametrize("p", [1, 2])
def test_spectra_are_apart_by_their_x(run, refusal, p):
    Path("a.txt").write_text("# m/z\tintensity\n46.04\t0.98\n47.04\t0.02\n")
    Path("b.txt").write_text("# m/z\tintensity\n60.02\t0.98\n61.02\t0.02\n")
    result = run(f"transport a.txt b.txt --column 1 --size 128 --p {p}")
    assert result["distance"] == pytest.approx(13.98, rel=5e-3)
    assert "dualot-cvx transport" in refusal("solve a.txt b.txt --column 1")


def test_a_peak_on_an_uneven_axis(run, refusal):
    x = np.geomspace(1, 10, 80)
    for name, centre in (("a.txt", 4), ("b.txt", 5)):
        np.savetxt(name, np.column_stack([x, norm.pdf(x, centre, 0.4)]))
    assert run("transport a.txt b.txt --size 128")["distance"] == pytest.approx(1, rel=0.01)
    assert "dualot-cvx transport" in refusal("solve a.txt b.txt --column 1")


def test_solve_keeps_what_it_can_place_and_refuses_the_rest(run, refusal):
    x = np.arange(20) / 2
    for name, centre in (("a.txt", 4), ("b.txt", 6)):
        np.savetxt(name, np.column_stack([x, norm.pdf(x, centre)]))
    solve = "solve a.txt b.txt --column 1 --scheme upwind --boundary box"
    assert "--length 10" in run(solve)["said"]
    assert run(f"{solve} --length 10")["distance"] == pytest.approx(2, rel=0.03)
    np.savetxt("rows.txt", records(MU))
    esri("a.asc", MU), esri("b.asc", MU, west=106)
    np.savez("a.npz", x=x, rho=x), np.savez("b.npz", x=x + 3, rho=x)
    for files in ("rows.txt rows.txt", "a.asc b.asc", "a.npz b.npz --variable rho"):
        assert "dualot-cvx transport" in refusal(f"solve {files}")


def test_no_data_does_not_anchor_the_mass(run):
    for name, column in (("a.tif", 3), ("b.tif", 11)):
        stored = blob((12, 16), (6, column), 0.9).astype("u2")
        stored[:2] = 65535
        geotiff(name, stored, nodata=65535)
    assert run("transport a.tif b.tif --size 64")["distance"] == pytest.approx(8 * SIDE, rel=0.02)


def test_pictures_of_other_proportions(run, refusal):
    picture("a.png", square(20, 10, 12, (53, 56))), picture("b.png", square(20, 30, 12, (51, 51)))
    assert "dualot-cvx transport" in refusal("solve a.png b.png --size 24")
    assert run("transport a.png b.png --size 24")["distance"] == pytest.approx(0.42, abs=0.02)


def test_weighted_angles_wrap_round(run):
    Path("a.csv").write_text("angle,n\n350,3\n100,1\n180,0\n")
    Path("b.csv").write_text("angle,n\n20,6\n110,2\n")
    flags = "a.csv b.csv --samples --weights n --unit degrees --size 36"
    exact = run(f"transport {flags} --static")["static"]["distance"]
    assert exact == pytest.approx(np.sqrt(0.75 * 30**2 + 0.25 * 10**2), rel=1e-3)
    assert not run(f"solve {flags} --scheme upwind")["said"]
    assert "--unit" in run("transport a.csv b.csv --samples --column angle --size 36")["said"]


def test_wrapping_is_noted_when_the_clamp_carries_the_mass(run):
    np.save("a.npy", np.eye(16)[1]), np.save("b.npy", np.eye(16)[14])
    assert "--boundary box" in run("solve a.npy b.npy --p 1 --scheme upwind")["said"]


def test_only_the_columns_with_a_unit_are_periodic(run):
    Path("a.csv").write_text("time,depth\n23:00,0\n")
    Path("b.csv").write_text("time,depth\n02:00,4\n")
    flags = "--samples --column time --column depth --size 24"
    result = run(f"transport a.csv b.csv {flags} --output out.npz")
    assert 5 <= result["distance"] < 7  # point masses blur; the long way round is 21
    assert saved_problem().grid.boundary == ("periodic", "box")


def test_growth_sees_the_totals_of_the_files(run):
    x = np.linspace(-4, 4, 41)
    np.savetxt("a.txt", 10 * norm.pdf(x)), np.savetxt("b.txt", 40 * norm.pdf(x))
    total = 10 * norm.pdf(x).sum()
    result = run("transport a.txt b.txt --growth 0.5 --size 30 --output out.npz")
    assert_allclose([saved_problem().mu.sum(), saved_problem().nu.sum()], [total, 4 * total])
    assert result["value"] == pytest.approx(2 * 0.5**2 * total * (1 - 2) ** 2, rel=0.03)


@pytest.mark.parametrize("name", ["walls.png", pytest.param("walls.csv", marks=pytest.mark.slow)])
def test_mass_goes_round_a_thin_wall_at_any_size(run, name):
    walls = np.zeros((64, 64))
    walls[:48, 30] = 1
    picture(name, 1 - walls) if name.endswith("png") else np.savetxt(name, walls, "%d", ",")
    # Each lies against the wall, inside the cells that it takes once it is thickened.
    picture("a.png", square(8, 26, shape=(64, 64))), picture("b.png", square(8, 31, shape=(64, 64)))
    result = run(f"transport a.png b.png --walls {name} --size 16 --length 64 --output out.npz")
    problem = saved_problem()
    assert np.array_equal(np.argwhere(problem.grid.walls), [[row, 7] for row in range(12)])
    assert_allclose([problem.mu[:, :7].sum(), problem.nu[:, 8:].sum()], 1)
    assert 80 < result["distance"] < 105  # 5 straight through, and 88 between these cells


@pytest.mark.parametrize("size", [7, 13, 50])
def test_a_diagonal_wall_stays_closed(size):
    (
        np.save("a.npy", np.tri(32, k=-1)),
        np.save("b.npy", np.tri(32, k=-1).T),
        np.save("w.npy", np.eye(32)),
    )
    pair = load_pair("a.npy", "b.npy", {})
    mu, nu, walls = place_with_walls(pair, pair.box.resized(size), "w.npy", Options(), clear=False)
    assert ndimage.label(~walls)[1] == 2
    assert_allclose([np.tril(mu, -1).sum(), np.triu(nu, 1).sum()], 32 * 31 / 2)
    assert not mu[walls].any() and not nu[walls].any()


def test_walls_follow_the_map_and_mass_on_them_is_named(run, refusal):
    walls = np.zeros((12, 16))
    walls[:7, 7] = 1
    esri("a.asc", MU), esri("b.asc", NU), esri("w.asc", walls[:, 5:9], west=110)
    picture("w.png", 1 - walls[::-1])
    assert "--clear-walls" in refusal("transport a.asc b.asc --walls w.png")
    for name in ("w.asc", "w.png"):
        run(f"transport a.asc b.asc --walls {name} --clear-walls --tol 0.1 --output out.npz")
        assert np.array_equal(saved_problem().grid.walls, walls)


def test_a_door_that_closes_is_reported(run):
    walls = np.zeros((32, 32))
    walls[:24, 16], walls[9, 16] = 1, 0
    np.save("w.npy", walls), np.save("a.npy", square(8, 4)), np.save("b.npy", square(8, 24))
    assert "close a gap" in run("transport a.npy b.npy --walls w.npy --size 8 --tol 0.1")["said"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--growth 0", "--growth must"),
        ("--growth 1 --static", "--static"),
        ("--walls b.npy --static", "--static"),
        ("--walls missing.png", "missing.png"),
        ("--walls a.npy", "lies on walls"),
        ("--walls w.npy", "out of proportion"),
        ("--walls w.npy --output w.npy", "overwrite"),
        ("--clear-walls", "--walls"),
        ("--boundary box,box,box", "3 entries for 2 axes"),
        ("--size 2", "--size 3"),
        ("--length -1", "--length must"),
        ("--weights n", "--samples"),
        ("--frame 0", "--frame"),
        ("--p 0.5", "p must"),
    ],
)
def test_bad_input_exits_with_2_before_solving(refusal, flags, message):
    np.save("w.npy", np.eye(5))
    assert message in refusal(f"transport a.npy b.npy {flags}")


@pytest.mark.filterwarnings("ignore:The grid is too coarse")
@pytest.mark.slow
def test_diffusion_is_that_of_transport(run, refusal):
    value = run("transport a.npy b.npy --diffusion 0.002")["value"]
    assert value == pytest.approx(dc.transport(MU, NU, diffusion=0.002).value, rel=2e-3)
    assert value != pytest.approx(dc.transport(MU, NU).value, rel=2e-3)
    assert "--diffusion" in refusal("transport a.npy b.npy --diffusion 1 --static")
