"""Arrays in .npy files, resampling and the limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dualot_cvx import read
from dualot_cvx._files import limits


@pytest.fixture
def path(tmp_path):
    return tmp_path / "array.npy"


@pytest.mark.parametrize("shape", [(5,), (2, 3), (2, 3, 4)])
@pytest.mark.parametrize("dtype", ["?", "u1", ">i4", "f4", "f8", "c16"])
@pytest.mark.parametrize("order", "CF")
def test_values_are_as_written(path, shape, dtype, order):
    values = np.arange(np.prod(shape)).reshape(shape).astype(dtype, order=order)
    np.save(path, values)
    assert_array_equal(read(path), values.real.astype(float), strict=True)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([[1, 2], [-3, 4]], r"entry \[1, 0\] is negative"),
        ([1, np.nan], r"entry \[1\] is not finite"),
        ([1, 2, 1j], r"entry \[2\] is complex"),
        (np.array([1, None]), "object, not numbers"),
        (np.ones((2, 2, 2, 2)), "1 to 3 axes"),
        (np.ones(0), "none empty"),
    ],
)
def test_bad_arrays_are_named(path, values, message):
    np.save(path, values)
    with pytest.raises(ValueError, match=f"array.npy: .*{message}"):
        read(path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [(lambda b: b[:-1], "cut short"), (lambda b: b[:20], "header"), (lambda b: 2 * b, "more than")],
)
def test_damaged_files(path, damage, message):
    np.save(path, np.ones(4))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        read(path)


def test_column_is_not_ignored(path):
    np.save(path, np.ones((4, 2)))
    with pytest.raises(ValueError, match="--column"):
        read(path, column=1)


def test_invert_subtracts_from_the_maximum(path):
    np.save(path, [1, 5, 2])
    assert_array_equal(read(path, invert=True), [4, 0, 3])


@pytest.mark.parametrize(
    ("shape", "size", "expected"),
    [((7,), 3, (3,)), ((30, 20), 9, (9, 6)), ((2, 3, 4), 8, (4, 6, 8)), ((1, 50), 5, (1, 5))],
)
def test_size_keeps_mass_and_aspect_ratio(path, shape, size, expected):
    values = np.random.default_rng(0).random(shape)
    np.save(path, values)
    resampled = read(path, size=size)
    assert resampled.shape == expected
    assert_allclose(resampled.sum(), values.sum(), rtol=1e-13)


def test_size_shares_mass_by_overlap(tmp_path):
    (tmp_path / "row.csv").write_text("6,2,0")
    assert_allclose(read(tmp_path / "row.csv", size=2), [7, 1])
    assert_array_equal(read(tmp_path / "row.csv", size=6), [3, 3, 1, 1, 0, 0])


def test_a_huge_declared_array_is_refused(path):
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="cells exceed the limit"):
        read(path)


def test_a_huge_size_is_refused(path):
    np.save(path, np.ones((2, 2)))
    with pytest.raises(ValueError, match="exceed the limit.*--size"):
        read(path, size=10**6)


def test_a_huge_file_is_refused(path):
    with path.open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="bytes exceed the limit"):
        read(path)


@pytest.mark.parametrize("delimiter", ", \n")
def test_a_huge_table_is_refused(tmp_path, monkeypatch, delimiter):
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 10)
    (tmp_path / "a.csv").write_text(delimiter.join("7" * 12))
    with pytest.raises(ValueError, match="table cells exceed the limit"):
        read(tmp_path / "a.csv")


def test_an_array_that_may_be_a_colour_picture_says_so(path):
    np.save(path, np.ones((20, 30, 3), "u1"))
    with pytest.warns(UserWarning, match="read as a volume.*--as-grid"):
        assert read(path).shape == (20, 30, 3)
