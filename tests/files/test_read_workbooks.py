"""Formulas and durations in .xlsx."""

import zipfile
from datetime import time, timedelta

import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from writers import workbook

import dualot_cvx as dc


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_results(rows, result, kind="n"):
    """As a program saves it that stores this result for each formula, which openpyxl cannot."""
    workbook("bare.xlsx", data=rows)
    with zipfile.ZipFile("bare.xlsx") as bare, zipfile.ZipFile("a.xlsx", "w") as stored:
        for name in bare.namelist():
            text = bare.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            text = text.replace("><f>", f' t="{kind}"><f>').replace("<v></v>", f"<v>{result}</v>")
            stored.writestr(name, text)
    return "a.xlsx"


@pytest.mark.parametrize(
    "rows",
    [
        [[1, 2, 3], [4, 5, 6], ["=A1", "=B1", "=C1"]],
        [["=A2", "=B2", "=C2"], [4, 5, 6]],
        [[1, 2, "=A1"], [4, 5, "=A2"]],
        [[1], ["=A1"], [3]],
        [["=1+1", "=2+2", "=3+3"]],
    ],
)
@pytest.mark.parametrize("options", [{}, {"empty": 0}])
def test_a_formula_with_no_result_is_refused(rows, options):
    workbook("a.xlsx", notes=[["by us"]], data=rows)
    with pytest.raises(ValueError, match="line .*formula with no stored result"):
        dc.read("a.xlsx", **options)


def test_formulas_in_columns_that_are_not_read_do_no_harm():
    workbook("a.xlsx", data=[["x", "n", "twice"], [1, 5, "=2*B2"], [2, 7, "=2*B3"]])
    assert_array_equal(dc.read("a.xlsx", column="n"), [5, 7])
    with pytest.raises(ValueError, match="line 2, cell 3: .*no stored result"):
        dc.read_samples("a.xlsx", "twice", drop_missing=True)


def test_stored_results_are_read_unless_they_are_placeholders():
    rows = [[3], [4], ["=A1+A2"]]
    assert_array_equal(dc.read(with_results(rows, 7)), [3, 4, 7])
    assert_array_equal(dc.read(with_results(rows, "", "str")), [3, 4])
    with pytest.raises(ValueError, match="no stored result"):
        dc.read(with_results(rows, 0))


@pytest.mark.parametrize("shown_as", ["[h]:mm:ss", "h:mm"])
def test_durations_are_hours_that_do_not_wrap(shown_as):
    book = openpyxl.Workbook()
    book.active.append(["time", "n"])
    for value in (time(1, 30), timedelta(hours=24), timedelta(hours=46.5)):
        book.active.append([value, 1])
    book.active["A3"].number_format = book.active["A4"].number_format = shown_as
    book.save("a.xlsx")
    samples = dc.read_samples("a.xlsx", "time")
    assert_array_equal(samples.values, [1.5, 24, 46.5])
    assert samples.period is None
    assert_allclose(dc.read_pair("a.xlsx", "a.xlsx")[2].axes[0], samples.values)


def test_times_of_day_keep_their_period():
    workbook("a.xlsx", data=[[time(23, 15)], [time(5, 30)]])
    samples = dc.read_samples("a.xlsx")
    assert samples.values.tolist() == [23.25, 5.5] and samples.period == 24


def test_text_may_group_its_thousands():
    workbook("a.xlsx", data=[[3, "1.200", 5]]), workbook("b.xlsx", data=[[3, 1.234, 5]])
    with pytest.raises(ValueError, match="--decimal"):
        dc.read("a.xlsx")
    assert_array_equal(dc.read("b.xlsx"), [3, 1.234, 5])
