"""Two files land on one grid, where their coordinates put them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.stats import norm
from writers import blob, centre_of, esri, records

import dualot_cvx as dc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EVEN = np.linspace(0, 10, 101)
AXES = {
    "even": EVEN,
    "falling": EVEN[::-1],
    "offset": EVEN + 0.537,
    "finer": np.linspace(-1, 12, 400),
    "geometric": np.geomspace(0.5, 12, 150),
    "two steps": np.r_[np.arange(0, 4.5, 0.02), np.arange(4.5, 10, 0.1)],
    "rounded": np.linspace(0, 10, 190).round(2),
    "shuffled": np.random.default_rng(0).permutation(EVEN),
}


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name, *columns, header=""):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")
    return name


def text(content, name="a.csv"):
    Path(name).write_text(content, encoding="utf-8")
    return name


def spread_of(masses, grid):
    return np.average((grid.axes[0] - centre_of(masses, grid)) ** 2, weights=masses) ** 0.5


@pytest.mark.parametrize("header", ["", "x,y", "Wavelength (nm),counts"])
@pytest.mark.parametrize("other", AXES)
@pytest.mark.parametrize("first", ["even", "geometric"])
def test_a_signal_keeps_its_place_shape_and_total(first, other, header):
    a = table("a.csv", AXES[first], norm.pdf(AXES[first], 4, 0.6), header=header)
    b = table("b.csv", AXES[other], norm.pdf(AXES[other], 5, 0.6), header=header)
    for options in ({}, {"column": 1, "size": 200}):
        mu, nu, grid = dc.read_pair(a, b, **options)
        assert_allclose([centre_of(mu, grid), centre_of(nu, grid)], [[4], [5]], atol=3e-3)
        assert_allclose([spread_of(mu, grid), spread_of(nu, grid)], 0.6, atol=5e-3)
        assert_allclose(mu.sum(), nu.sum(), rtol=2e-3)


def test_a_shared_even_axis_is_kept_as_it_is():
    signal = norm.pdf(EVEN, 4)
    mu, _, grid = dc.read_pair(table("a.csv", EVEN, signal), "a.csv")
    assert_allclose(mu, signal)
    assert_allclose(grid.axes[0], EVEN, atol=1e-12)


def test_peaks_are_masses_on_request():
    a = text("# m/z\tintensity\n10\t1\n11\t2\n30\t3\n31.5\t4\n")
    with pytest.warns(UserWarning, match="--weigh 'mass'") as caught:
        dc.read_pair(a, a)
    assert caught[0].filename == __file__
    mu, _, grid = dc.read_pair(a, a, weigh="mass")
    assert_allclose([mu.sum(), *centre_of(mu, grid)], [10, 24.8])
    assert_allclose(dc.read_pair(a, a, weigh="density")[0].sum(), 1 + 20 + 30.75 + 6)


@pytest.mark.parametrize(
    ("content", "options", "centre"),
    [
        ("signal,x\n1,-2\n0,-1\n3,0\n", {}, -0.5),
        ("x,low,high\n1,1,0\n2,0,0\n3,0,1\n", {"column": "high"}, 3),
        ("x,y,error\n1,0,9\n2,1,9\n3,0,9\n", {"column": "y"}, 2),
        ("n,wavelength,counts\n1,400,0\n2,410,1\n3,420,0\n", {"column": "counts"}, 410),
        ("value,frequency\n5,1\n6,2\n7,5\n", {}, 6.5),
        ("x,signal\n[nm],a.u.\n1,0\n２,1\n3,0\n", {"column": "signal"}, 2),
        ("```csv\nx,signal\n-,-\n1,0\n2,1\n3,0\n```\n", {}, 2),
        ("x;y\n0,5;1\n1,5;0\n2,5;1\n", {}, 1.5),
        ("0,2\n1,0\n2,2\n", {}, 1),
        ("date,n\n1970-01-02,1\n1970-01-03,0\n1970-01-04,1\n", {}, 2),
        ("time,\n11:00,1\n11:30,0\n12:00,1\n", {"coordinates": "time"}, 11.5),
        ("x,1,2,3\nmass,0,0,1\n", {"header": True}, 3),
        ("10 20 30 40 50\n0 1 0 0 0\n", {}, 20),
        (pd.Series([0.0, 1, 0], index=[0.5, 1.5, 2.5]).to_csv(), {}, 1.5),
        ("x,n\n1,1\n1,1\n2,0\n4,1\n", {"weigh": "mass"}, 2),
        ("u,v\n3,1\n1,1\n8,2\n", {"coordinates": "u", "weigh": "mass"}, 5),
    ],
)
def test_forms_of_a_signal(content, options, centre):
    mu, _, grid = dc.read_pair(text(content), "a.csv", **options)
    assert_allclose(centre_of(mu, grid), [centre])


@pytest.mark.parametrize("header", ["", "x,y,value", "lon,lat,z", "u,v,w"])
@pytest.mark.parametrize("rows", ["all", "shuffled", "filled"])
def test_rows_of_x_y_and_value(header, rows):
    for name, column in (("a.csv", 3), ("b.csv", 7)):
        listed = records(blob((12, 12), (5, column), 0.9))
        if rows == "shuffled":
            listed = np.random.default_rng(0).permutation(listed)
        table(name, listed[listed[:, 2] > 0] if rows == "filled" else listed, header=header)
    mu, nu, grid = dc.read_pair("a.csv", "b.csv")
    assert_allclose(grid.spacing, 2)
    assert_allclose([centre_of(mu, grid), centre_of(nu, grid)], [[107, 61], [115, 61]])
    assert mu.sum() == blob((12, 12), (5, 3), 0.9).sum()
    for options in ({}, {"column": 2}):
        with pytest.raises(ValueError, match="read_pair.*transport"):
            dc.read("a.csv", **options)


def test_rows_in_three_dimensions_and_columns_in_any_order():
    masses = blob((4, 5, 6), (1, 2, 3))
    x, y, z = np.indices(masses.shape).reshape(3, -1)
    table("a.csv", x, y, z, masses.ravel())
    table("b.csv", masses.ravel(), z, x + 2, y, header="rho,z,x,y")
    mu, nu, _ = dc.read_pair("a.csv", "b.csv")
    assert_array_equal([mu[:4], nu[2:]], [masses, masses])


def test_scattered_points_keep_their_centre():
    x, y, weights = np.random.default_rng(0).random((3, 40))
    table("a.csv", x, y, weights, header="x,y,weight")
    table("b.csv", x + 2, y, weights, header="x,y,weight")
    mu, nu, grid = dc.read_pair("a.csv", "b.csv")
    assert_allclose([mu.sum(), nu.sum()], weights.sum())
    assert_allclose(centre_of(mu, grid), np.average([x, y], 1, weights))
    assert_allclose(centre_of(nu, grid) - centre_of(mu, grid), [2, 0], atol=1e-12)


@pytest.mark.parametrize(("west", "side"), [(108, 2), (103.3, 2), (90, 4), (90, 0.7), (9000, 2)])
@pytest.mark.parametrize("size", [None, 500])
def test_maps_of_other_places_and_cells(west, side, size):
    masses = blob((12, 12), (5, 5))
    esri("a.asc", masses), esri("b.asc", masses, west, side)
    mu, nu, grid = dc.read_pair("a.asc", "b.asc", size=size)
    assert_allclose([mu.sum(), nu.sum()], masses.sum())
    assert_allclose(
        centre_of(nu, grid), [50 + 5.5 * side, west + 5.5 * side], atol=max(grid.spacing) / 2
    )
    assert max(grid.shape) <= (size or 256)


def test_pictures_of_other_sizes_share_a_box():
    Image.new("L", (53, 54), 255).save("a.png"), Image.new("L", (32, 32), 255).save("b.png")
    mu, nu, grid = dc.read_pair("a.png", "b.png", size=12)
    assert grid.shape == (12, 12)
    assert_allclose([mu.sum(), nu.sum(), *grid.length], [53 * 54, 32 * 32, 1, 1])
    assert_allclose(centre_of(mu, grid), centre_of(nu, grid))


def test_a_file_without_coordinates_takes_the_others_with_a_warning():
    esri("a.asc", blob((6, 8), (1, 2)))
    np.save("b.npy", blob((6, 8), (1, 2))[::-1])
    with pytest.warns(UserWarning, match="second file has no coordinates"):
        mu, nu, _ = dc.read_pair("a.asc", "b.npy")
    assert_array_equal(mu, nu)
    np.save("b.npy", np.ones((5, 5)))
    with pytest.raises(ValueError, match="a.asc and b.npy: .*--no-coordinates"):
        dc.read_pair("a.asc", "b.npy")


def test_masses_that_happen_to_be_in_order_are_no_coordinate():
    a = text("before,after\n8,1\n3,2\n2,9\n")
    mu, nu, _ = dc.read_pair(a, a, column="before", column_b="after")
    assert_array_equal([mu, nu], [[8, 3, 2], [1, 2, 9]])


def test_row_numbers_are_coordinates_only_beside_others():
    a = text(pd.Series([1.0, 2, 3]).to_csv())
    assert dc.read_pair(a, a)[2].length == (1,)
    mu, nu, _ = dc.read_pair(a, text(pd.Series([1.0, 2, 3], [2, 3, 4]).to_csv(), "b.csv"))
    assert_array_equal([mu, nu], [[1, 2, 3, 0, 0], [0, 0, 1, 2, 3]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("theta,psi\n356,119\n97,162\n211,221\n", "--coordinates.*--samples"),
        ("x,y\n3,1\n1,5\n8,2\n", "--samples"),
        ("x,low,high\n1,1,0\n2,0,0\n3,0,1\n", "--column"),
        ("x,n\n1,1\n1,1\n2,0\n", "several rows .*--weigh"),
        ("x,n\n1,1\nNA,1\n3,0\n", "line 3, cell 1: the coordinate"),
        ("date,n\n01/02/2024,1\n01/03/2024,1\n01/09/2024,0\n", "line 2, cell 1: .*2024-01-31"),
        ("".join(f"{i * 7 % 13}.5,{i * 5 % 11}.5,1\n" for i in range(11)), "--coordinates"),
        ("".join(f"{i}.5,{i % 2},3,4,5\n" for i in range(6)), "--column"),
        ("5\n7\n", "--size 3"),
    ],
)
def test_doubt_is_an_error(content, message):
    with pytest.raises(ValueError, match=message):
        dc.read_pair(text(content), "a.csv")


def test_read_refuses_to_lose_an_uneven_axis():
    a = table("a.csv", AXES["geometric"], np.ones(150))
    with pytest.raises(ValueError, match="unevenly spaced.*read_pair"):
        dc.read(a, column=1)
    assert_array_equal(dc.read(a, column=1, coordinates=False), np.ones(150))
    assert len(dc.read(table("a.csv", AXES["rounded"], np.ones(190)), column=1)) == 190


@pytest.mark.parametrize(
    "options",
    [
        {"size": 0},
        {"weigh": "area"},
        {"nodata": "x"},
        {"frame": -1},
        {"coordinates": True},
        {"colum": 1},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        dc.read_pair(text("1\n2\n3\n"), "a.csv", **options)
