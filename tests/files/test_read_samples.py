"""Samples from a table's columns, with their unit and period."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from dualot_cvx import read_samples

SURVEY = 'site,x,y,time\n"Pier, north",-1.5,2,23:15\n,0.25,3,5:30\n'


@pytest.fixture
def read_text(tmp_path):
    def read_text(text, column=None, **options):
        path = tmp_path / "samples.csv"
        path.write_text(text, encoding="utf-8")
        return read_samples(path, column, **options)

    return read_text


@pytest.mark.parametrize("column", ["x", "X", 1, "1", ["x"]])
def test_one_column(read_text, column):
    samples = read_text(SURVEY, column)
    assert_array_equal(samples.values, np.array([-1.5, 0.25]), strict=True)
    assert samples.unit is samples.period is None


def test_points(read_text):
    assert_array_equal(read_text(SURVEY, ["y", "x"]).values, [[2, -1.5], [3, 0.25]])


@pytest.mark.parametrize(
    "text", ["-10\n370.5\n", "-10 370.5\n", '"","x"\n"1",-10\n"2",370.5\n', ";a\n0;-10\n1;370,5\n"]
)
@pytest.mark.parametrize(
    ("unit", "period"), [("degrees", 360), ("radians", 2 * np.pi), ("hours", 24)]
)
def test_the_unit_sets_the_period_and_leaves_the_values(read_text, text, unit, period):
    samples = read_text(text, unit=unit)
    assert_array_equal(samples.values, [-10, 370.5])
    assert samples.period == period


@pytest.mark.parametrize(
    ("text", "values", "period"),
    [
        (",time\n1,23:15\n2,5:30\n3,24:00\n", [23.25, 5.5, 24], 24),
        ("arrival time\n00:00:36\n12:30:00\n", [0.01, 12.5], 24),
        ("11:15 PM\n12:30 AM\n12:00 pm\n", [23.25, 0.5, 12], 24),
        ("270°\n12.5°\n", [270, 12.5], 360),
    ],
)
def test_cells_can_show_the_unit(read_text, text, values, period):
    samples = read_text(text)
    assert_allclose(samples.values, values)
    assert samples.period == period


def test_missing_samples_are_dropped_only_on_request(read_text):
    text = "x,y\n1,2\n3,\nNA,4\n5,NaN\n6,7\n"
    with pytest.raises(ValueError, match="line 3, cell 2: .*--drop-missing"):
        read_text(text, ["x", "y"])
    assert_array_equal(read_text(text, ["x", "y"], drop_missing=True).values, [[1, 2], [6, 7]])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SURVEY, {}, "several columns .*'x', 'y'.*--column"),
        (SURVEY, {"column": "z"}, "no column 'z'.*'x', 'y'"),
        (SURVEY, {"column": "site", "drop_missing": True}, "line 2, cell 1: .*not a number"),
        (SURVEY, {"column": [1, 2, 1, 2]}, "1 to 3"),
        (SURVEY, {"column": "time", "unit": "degrees"}, "line 2, cell 4: .*hours, not degrees"),
        (SURVEY, {"column": "x", "unit": "turns"}, "degrees, radians, hours"),
        ("x,x\n1,2\n", {"column": "x"}, "2 columns are named"),
        ("23:15\n25:00\n", {}, "line 2, cell 1: .*not a time of day"),
        ("23:15\n23.15\n", {}, "line 2, cell 1: .*mix clock"),
        ("1\ninf\n", {}, "line 2, cell 1: .*not finite"),
    ],
)
def test_bad_samples_are_named(read_text, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_text(text, **options)


def test_counts_weigh_the_samples(read_text):
    samples = read_text("angle,n\n350°,3\n10°,\n20°,1\n", weights="n", drop_missing=True)
    assert_array_equal([samples.values, samples.weights], [[350, 20], [3, 1]])
    assert samples.period == 360
    with pytest.raises(ValueError, match="line 2, cell 2: the weight is negative"):
        read_text("angle,n\n350,-3\n", "angle", weights="n")


def test_each_column_may_have_its_own_unit(read_text):
    samples = read_text(SURVEY, ["time", "x", "y"], unit=[None, None, "radians"])
    assert samples.units == ("hours", None, "radians") and samples.period is None


@pytest.mark.parametrize("options", [{"column": "time"}, {"column": 0, "header": True}])
def test_a_header_may_leave_its_last_column_unnamed(read_text, options):
    assert_array_equal(read_text("time,\n11:00,1\n17:30,2\n", **options).values, [11, 17.5])


ROWS = np.array([[1.5, -2, 3], [0, 4, 1], [7, 7, 2], [8, 9, 0]])


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat"])
def test_the_rows_of_an_array_are_samples(tmp_path, name):
    def read(array, *column, **options):
        write = {"a.npy": np.save, "a.npz": np.savez, "a.mat": lambda p, x: savemat(p, {"P": x})}
        write[name](tmp_path / name, array)
        return read_samples(tmp_path / name, *column, **options)

    for points in (ROWS, ROWS[:, :2], ROWS[:, 0], ROWS[:2, :2]):
        assert_array_equal(read(points).values, points, strict=True)
    assert_array_equal(read(ROWS.T).values, ROWS)
    assert_array_equal(read(ROWS, [1, 0], unit="degrees").values, ROWS[:, [1, 0]])
    weighed = read(ROWS, weights=2)
    assert_array_equal(np.column_stack([weighed.values, weighed.weights]), ROWS)
    holed = np.where(ROWS == 4, np.nan, ROWS)
    assert_array_equal(read(holed, drop_missing=True).values, ROWS[[0, 2, 3]])
    for array, options, message in (
        (holed, {}, "row 1: .*--drop-missing"),
        (ROWS + np.inf, {}, "row 0: .*not finite"),
        (ROWS, {"weights": 1}, "row 0: the weight is negative"),
        (ROWS, {"column": 3}, "--column.*'2'"),
        (np.ones((5, 5)), {}, "1 to 3"),
        (np.ones((5, 2, 2)), {}, "1 to 3"),
        (1j * ROWS, {}, "real"),
    ):
        with pytest.raises(ValueError, match=message):
            read(array, **options)


def test_vectors_are_columns_by_their_names(tmp_path):
    np.savez(tmp_path / "a.npz", x=ROWS[:, 0], y=ROWS[:, 1], n=ROWS[:, 2])
    np.savez(tmp_path / "b.npz", points=ROWS[:, :2], n=ROWS[:, 2])
    for name, column in (("a.npz", ["x", "y"]), ("b.npz", None)):
        samples = read_samples(tmp_path / name, column, weights="n")
        assert_array_equal(np.column_stack([samples.values, samples.weights]), ROWS)
