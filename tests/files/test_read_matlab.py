"""MATLAB's files, and the vectors beside an array: only what is plainly masses is read as such."""

import struct
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse
from writers import blob

import dualot_cvx as dc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MU = blob((10, 12), (3, 7))


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def element(flags, *parts):
    """A variable of version 5, of the kinds that SciPy does not write."""
    tagged = [(6, struct.pack("=II", flags, 0)), *parts]
    body = b"".join(struct.pack("=II", k, len(b)) + b + bytes(-len(b) % 8) for k, b in tagged)
    return struct.pack("=II", 14, len(body)) + body


def with_a_table(path, **arrays):
    scipy.io.savemat(path, arrays)
    table = element(17, (1, b"T"), (1, b"MCOS"), (1, b"table"))
    workspace = element(9, (5, struct.pack("=ii", 1, 64)), (1, b""), (2, bytes(range(64))))
    Path(path).write_bytes(Path(path).read_bytes() + table + workspace)


@contextmanager
def version_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        yield file
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def with_a_table_in_hdf5(path, **arrays):
    with version_7_3(path) as file:
        file["T"] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4")
        file["T"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
        file.create_group("#subsystem#")
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")


@pytest.mark.parametrize("write", [with_a_table, with_a_table_in_hdf5])
def test_a_table_is_passed_over_or_refused_by_name(write):
    write("a.mat", rho=MU), write("b.mat", seed=3.0)
    assert_array_equal(dc.read("a.mat"), MU)
    for name, options in (("a.mat", {"variable": "T"}), ("b.mat", {})):
        with pytest.raises(ValueError, match=r"'T' \(table\)"):
            dc.read(name, **options)


@pytest.mark.parametrize(
    ("value", "kind"), [({"rho": MU}, "struct"), (np.array([MU, 1], object), "cell array")]
)
def test_containers_are_refused_by_name(value, kind):
    scipy.io.savemat("a.mat", {"data": value}, do_compression=True)
    with pytest.raises(ValueError, match=rf"'data' \({kind}\)"):
        dc.read("a.mat")


def test_a_sparse_array_is_read_in_every_version():
    stored = sparse.csc_array(MU)
    scipy.io.savemat("4.mat", {"S": stored}, format="4"), scipy.io.savemat("5.mat", {"S": stored})
    with version_7_3("7.mat") as file:
        group = file.create_group("S")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(len(MU)))
        group.update(data=stored.data, ir=np.uint64(stored.indices), jc=np.uint64(stored.indptr))
    for name in ("4.mat", "5.mat", "7.mat"):
        assert_array_equal(dc.read(name), MU)


@pytest.mark.parametrize("shape", [(10, 12, 3), (10, 12, 1, 6)])
def test_a_stack_of_images_needs_a_frame(shape):
    stack = np.arange(np.prod(shape)).reshape(shape)
    scipy.io.savemat("a.mat", {"stack": stack, "x": np.arange(12), "y": 2 * np.arange(10)})
    with pytest.raises(ValueError, match=f"stack of {shape[-1]} images.*--frame"):
        dc.read("a.mat", variable="stack")
    mu, nu, grid = dc.read_pair("a.mat", "a.mat", variable="stack", frame=0, frame_b=2)
    assert_array_equal([mu, nu], [stack[..., 0].squeeze(), stack[..., 2].squeeze()])
    assert grid.spacing == (2, 1)


def test_a_volume_may_be_a_stack():
    volume = blob((10, 12, 7), (3, 4, 5))
    scipy.io.savemat("a.mat", {"V": volume})
    with pytest.warns(UserWarning, match="read as a volume.*--frame"):
        assert_array_equal(dc.read("a.mat"), volume)
    assert_array_equal(dc.read("a.mat", as_grid=True), volume)
    assert_array_equal(dc.read("a.mat", frame=5), volume[..., 5])


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("indexing", ["xy", "ij"])
def test_a_square_array_beside_equal_vectors_is_not_transposed(indexing, is_sparse):
    x, square = np.arange(10.0), MU[:, :10]
    mesh = dict(zip("XY", np.meshgrid(x, x, indexing=indexing, sparse=is_sparse), strict=True))
    scipy.io.savemat("a.mat", {"x": x, "y": x, "Z": square}), np.savez("b.npz", Z=square, **mesh)
    assert_array_equal(dc.read_pair("a.mat", "a.mat", variable="Z")[1], square)
    for names in (("a.mat", "b.npz"), ("b.npz", "a.mat")):
        with pytest.raises(ValueError, match="x or y.*--coordinates"):
            dc.read_pair(*names, variable="Z")
        rows_first = ["y", "x"] if indexing == "xy" else ["x", "y"]
        mu, nu, _ = dc.read_pair(*names, variable="Z", coordinates=rows_first)
        assert_array_equal([mu, nu], [square, square])


def test_equal_vectors_of_longitude_and_latitude_must_be_named():
    np.savez("a.npz", lon=np.arange(10), lat=np.arange(10), Z=MU[:, :10])
    with pytest.raises(ValueError, match="--coordinates"):
        dc.read_pair("a.npz", "a.npz", variable="Z")
    assert dc.read_pair("a.npz", "a.npz", variable="Z", coordinates=["lat", "lon"])[2].latitude == 0


def test_a_thin_array_with_three_coordinates_is_a_volume():
    volume = blob((10, 12, 3), (3, 4, 1))
    scipy.io.savemat("a.mat", {"V": volume, "y": range(10), "x": range(12), "z": [0, 2, 4]})
    mu, _, grid = dc.read_pair("a.mat", "a.mat", variable="V")
    assert_array_equal(mu, volume)
    assert grid.spacing == (1, 1, 2)
