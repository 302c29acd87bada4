"""A histogram's bins lie between their edges, however the file gives those."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose
from writers import centre_of

import dualot_cvx as dc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EDGES = np.array([0, 10, 20, 100, 110])
FIRST, THIRD = np.array([7, 0, 0, 0]), np.array([0, 0, 7, 0])


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frame(counts, names=("bin_left", "bin_right", "count")):
    return pd.DataFrame(dict(zip(names, (EDGES[:-1], EDGES[1:], counts), strict=True)))


def named(*names):
    return lambda path, counts: frame(counts, names).to_csv(path, index=False)


FORMS = {
    "bins.csv": named("bin_left", "bin_right", "count"),
    "ages.csv": named("Age from", "Age to", "people"),
    "root.csv": named("xlow", "xhigh", "entries"),
    "unknown.csv": named("a0", "a1", "n"),
    "indexed.csv": lambda path, n: frame(n).to_csv(path),
    "falling.csv": lambda path, n: frame(n).iloc[::-1, ::-1].to_csv(path, index=False, sep=";"),
    "gaps.csv": lambda path, n: frame(n).drop(1).to_csv(path, index=False),
    "cut.csv": lambda path, n: pd.Series(n, pd.IntervalIndex.from_breaks(EDGES)).to_csv(
        path, header=["count"]
    ),
    "ranges.csv": lambda path, n: pd.DataFrame(
        {"age": ["0-10", "10-20", "20-100", "100-110"], "n": n}
    ).to_csv(path, index=False),
    "bins.xlsx": lambda path, n: frame(n).to_excel(path, index=False),
    "bins.npy": lambda path, n: np.save(path, frame(n).to_numpy()),
    "bins.npz": lambda path, n: np.savez(path, counts=n, bin_edges=EDGES),
    "bins.mat": lambda path, n: scipy.io.savemat(path, {"counts": n, "edges": EDGES}),
}


@pytest.mark.parametrize("form", FORMS)
def test_counts_fill_their_bins(form):
    FORMS[form](f"a_{form}", FIRST), FORMS[form](f"b_{form}", THIRD)
    options = {"variable": "counts"} if form.endswith(("npz", "mat")) else {}
    mu, nu, grid = dc.read_pair(f"a_{form}", f"b_{form}", size=110, **options)
    assert_allclose([*grid.origin, *grid.length], [0, 110], atol=1e-12)
    assert_allclose(mu, np.repeat(FIRST / np.diff(EDGES), np.diff(EDGES)))
    assert_allclose(centre_of(nu, grid) - centre_of(mu, grid), 55)


def test_a_density_counts_by_the_width_of_its_bin():
    named("left", "right", "density")("a.csv", np.ones(4)), FORMS["bins.csv"]("b.csv", np.ones(4))
    assert_allclose([m.sum() for m in dc.read_pair("a.csv", "b.csv")[:2]], [110, 4])
    assert_allclose(dc.read_pair("b.csv", "b.csv", weigh="density")[0].sum(), 110)
    assert_allclose(dc.read_pair("a.csv", "a.csv", weigh="mass")[0].sum(), 4)


def test_bins_in_two_dimensions_are_numpys():
    counts, x, y = np.histogram2d(*np.random.default_rng(0).random((2, 99)), bins=(4, 5))
    i, j = np.indices(counts.shape).reshape(2, -1)
    edges = {"y_min": y[j], "y_max": y[j + 1], "x_min": x[i], "x_max": x[i + 1]}
    pd.DataFrame(edges | {"H": counts.ravel()}).to_csv("a.csv", index=False)
    np.savez("b.npz", H=counts, xedges=x, yedges=y)
    mu, nu, grid = dc.read_pair("a.csv", "b.npz", variable="H")
    assert_allclose([mu, nu], [counts, counts])
    assert_allclose(np.concatenate(grid.edges), np.r_[x, y])


def test_the_limits_of_a_signal_are_no_bins():
    x, y = np.arange(5), np.array([1, 3, 9, 27, 81])
    pd.DataFrame({"x": x, "low": y - 0.5, "high": y + 0.5, "y": y}).to_csv("a.csv", index=False)
    assert_allclose(dc.read_pair("a.csv", "a.csv", column="y")[2].axes[0], x, atol=1e-12)


def test_read_keeps_only_bins_of_one_width(tmp_path):
    frame(FIRST)[:3].to_csv("a.csv", index=False)
    with pytest.raises(ValueError, match="unevenly spaced"):
        dc.read("a.csv", column="count")
    (tmp_path / "b.csv").write_text("from,to,n\n0,9,4\n10,19,5\n20,29,6\n")
    assert_allclose(dc.read("b.csv", column="n"), [4, 5, 6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bin_left,bin_right,n\n0,10,1\n5,20,1\n20,30,1\n", "overlap"),
        ("bin_left,bin_right,n\n0,10,1\n10,20,1\n20,inf,1\n", "open-ended"),
        ("age,n\n0-9,1\n10-19,1\n20+,1\n", "open-ended"),
        ("left,right,n\n0,10,1\n0,10,1\n20,30,1\n", "several rows.*--weigh"),
    ],
)
def test_bad_bins_are_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        dc.read_pair("a.csv", "a.csv")


def test_bins_of_longitude_and_latitude_lie_on_the_sphere():
    lon, lat = np.arange(-180, 181, 60), np.arange(-90, 91, 45)
    counts = np.arange(24.0).reshape(6, 4)
    i, j = np.indices(counts.shape).reshape(2, -1)
    edges = {"lon_min": lon[i], "lon_max": lon[i + 1], "lat_min": lat[j], "lat_max": lat[j + 1]}
    pd.DataFrame(edges | {"H": counts.ravel()}).to_csv("a.csv", index=False)
    np.savez("b.npz", H=np.roll(counts, 3, 0).T, lon_edges=lon + 180, lat_edges=lat)
    mu, nu, grid = dc.read_pair("a.csv", "b.npz", variable="H")
    assert_allclose([mu, nu], [counts, counts])
    assert grid.latitude == 1 and grid.wraps == (True, False)
