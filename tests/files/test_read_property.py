"""However a table is saved, the reader returns what was written or raises ValueError."""

import csv
import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from dualot_cvx import read

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=250)
masses = st.one_of(st.integers(0, 3).map(float), st.floats(0, 1e6), st.just(1.125))


@st.composite
def saved_tables(draw):
    """Values and a file that holds them."""
    height, width = draw(st.integers(1, 4)), draw(st.integers(1, 4))
    values = [[draw(masses) for _ in range(width)] for _ in range(height)]
    decimal = draw(st.sampled_from(".,"))
    spell = draw(st.sampled_from([repr, "{:.17g}".format, "{:.18e}".format]))
    rows = [[spell(value).replace(".", decimal) for value in row] for row in values]

    layout = draw(st.sampled_from(["bare", "header", "pandas", "R"]))
    if layout != "bare":
        rows.insert(0, [str(j) if layout == "pandas" else f"V{j + 1}" for j in range(width)])
    if layout in ("pandas", "R"):
        labels = ["", *(str(i + (layout == "R")) for i in range(height))]
        rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
    if draw(st.booleans()):
        rows.insert(draw(st.integers(0, len(rows))), [])
    if draw(st.booleans()):
        rows.insert(0, ["Survey of the bay"])

    delimiters = ",;\t" if layout in ("pandas", "R") else ",;\t "
    # A lone 1,5 with no quotes is the same file as the row of 1 and 5.
    delimiter = "," if width == height == 1 else draw(st.sampled_from(delimiters))
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=delimiter,
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
    ).writerows(rows)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return np.array(values), text.getvalue().encode(encoding)


def test_a_table_is_read_as_written_or_refused(tmp_path):
    path = tmp_path / "table.csv"
    was_read = []

    @seeded
    @given(saved_tables())
    def check(saved):
        values, content = saved
        path.write_bytes(content)
        try:
            result = read(path)
        except ValueError:
            was_read.append(False)
        else:
            was_read.append(True)
            assert_array_equal(result, values.ravel() if 1 in values.shape else values, strict=True)

    check()
    assert np.mean(was_read) > 0.5


def test_any_text_gives_masses_or_an_error_that_names_the_file(tmp_path):
    path = tmp_path / "table.csv"

    @seeded
    @given(st.text('0012.,,;\t \n\n"#x-', max_size=24), st.sampled_from([None, 0]))
    def check(text, empty):
        path.write_text(text)
        try:
            result = read(path, empty=empty)
        except ValueError as error:
            assert str(error).startswith(str(path))
        else:
            assert result.min() >= 0 and 0 < result.sum() < np.inf

    check()
