"""Tables as people save them give the clean file's result, or an error that says why not."""

import gc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from dualot_cvx import read

GRID = np.array([[0.5, 1250.25, 3], [4, 0, 6.125]])
CLEAN = "0.5,1250.25,3\n4,0,6.125\n"
LINE = np.array([0.5, 2, 0.25])


@pytest.fixture
def read_text(tmp_path):
    def read_text(text, saved_as="utf-8", **options):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(saved_as))
        return read(path, **options)

    return read_text


GRID_FORMS = {
    "comma": CLEAN,
    "semicolon": CLEAN.replace(",", ";"),
    "tab": CLEAN.replace(",", "\t"),
    "bar": CLEAN.replace(",", "|"),
    "aligned": "  0.5  1250.25 \t 3\n    4        0   6.125 \n",
    "padded": CLEAN.replace(",", " , "),
    "decimal comma, semicolon": "0,5;1250,25;3\n4;0;6,125\n",
    "decimal comma, tab": "0,5\t1250,25\t3\n4\t0\t6,125\n",
    "decimal comma, space": "0,5 1250,25 3\n4 0 6,125\n",
    "decimal comma, quoted": '"0,5","1250,25",3\n4,0,"6,125"\n',
    "thousands comma": '0.5,"1,250.25",3\n4,0,6.125\n',
    "thousands point": "0,5;1.250,25;3\n4;0;6,125\n",
    "thousands space": "0,5;1\u202f250,25;3\n4;0;6,125\n",
    "exponents": "5e-1,1.25025D+03,+3.\n4,0E0,6.125\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "quotes": '"0.5" ,"1250.25","3"\n"4","0","6.125"\n',
    "blank rows": "\n0.5,1250.25,3\n\n,,\n4,0,6.125\n \n",
    "margins": ",0.5,1250.25,3,\n,4,0,6.125,\n",
    "title": "Survey of June 2024\n\n" + CLEAN,
    "padded title and header": "Survey,,\nc1,c2,c3\n" + CLEAN,
    "header": "a,b,c\n" + CLEAN,
    "comments": "# made by run 7\n0.5,1250.25,3\n# half way\n4,0,6.125\n",
    "excel sep": "sep=;\n" + CLEAN.replace(",", ";"),
    "write.csv": '"","V1","V2","V3"\n"1",0.5,1250.25,3\n"2",4,0,6.125\n',
    "write.csv2": '"";"V1";"V2";"V3"\n"1";0,5;1250,25;3\n"2";4;0;6,125\n',
    "write.table": '"V1" "V2" "V3"\n"1" 0.5 1250.25 3\n"2" 4 0 6.125\n',
    "row labels": "r1,0.5,1250.25,3\nr2,4,0,6.125\n",
    "named index": "y,0,1,2\n0,0.5,1250.25,3\n1,4,0,6.125\n",
    "index saved twice": ",Unnamed: 0,0,1,2\n0,0,0.5,1250.25,3\n1,1,4,0,6.125\n",
}


@pytest.mark.parametrize("form", GRID_FORMS)
def test_grid_forms(read_text, form):
    assert_array_equal(read_text(GRID_FORMS[form]), GRID, strict=True)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read_text, encoding):
    assert_array_equal(read_text(CLEAN, encoding), GRID)
    assert_array_equal(read_text("x,densité\n1,5\n2,7\n", encoding, column="densité"), [5, 7])


def test_another_code_page_is_an_option(read_text):
    text = "x,масса\n1,5\n2,7\n"
    with pytest.raises(ValueError, match="--encoding"):
        read_text(text, "cp1251", column="масса")
    assert_array_equal(read_text(text, "cp1251", column="масса", encoding="cp1251"), [5, 7])


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n2\n0.25\n",
        "0.5,2,0.25",
        "0.5 2 0.25\n",
        "Run 3\n\nmass density\n0.5\n2\n\n0.25\n",
        '"","x"\n"1",0.5\n"2",2\n"3",0.25\n',
        '"x"\n"1" 0.5\n"2" 2\n"3" 0.25\n',
        "id,mass\n1,0.5\n2,2\n3,0.25\n",
        "site,mass\nnorth pier,0.5\n#east,2\nsouth,0.25\n",
    ],
)
def test_one_dimensional_forms(read_text, text):
    assert_array_equal(read_text(text), LINE, strict=True)


@pytest.mark.parametrize("shape", [(6,), (5, 3), (2, 30)])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
def test_savetxt(tmp_path, shape, delimiter):
    values = np.arange(np.prod(shape), dtype=float).reshape(shape)
    np.savetxt(tmp_path / "a.txt", values, delimiter=delimiter, header="made by the second run")
    assert_array_equal(read(tmp_path / "a.txt"), values, strict=True)


@pytest.mark.parametrize("shape", [(6,), (5, 3)])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
def test_pandas_floats(tmp_path, shape, index, header):
    values = np.random.default_rng(0).random(shape)
    pd.DataFrame(values).to_csv(tmp_path / "a.csv", index=index, header=header)
    assert_array_equal(read(tmp_path / "a.csv"), values, strict=True)


@pytest.mark.parametrize(
    "data", [pd.Series([0, 1, 2]), pd.Series([4, 5], name="n"), pd.DataFrame(np.eye(3, dtype=int))]
)
def test_pandas_integers(read_text, data):
    assert_array_equal(read_text(data.to_csv()), data.to_numpy())


def test_counts_may_start_with_zero(read_text):
    assert_array_equal(read_text("0\n3\n5\n"), [0, 3, 5])
    assert_array_equal(read_text("0\n3\n5\n", header=True), [3, 5])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("0.1,5\n0.2,7\n", {"column": 1}, [5, 7]),
        ("0.1,5\n0.2,7\n", {"as_grid": True}, [[0.1, 5], [0.2, 7]]),
        ("x,Density\n-1,5\n1,7\n", {"column": "density"}, [5, 7]),
        ("# x y rho\n0 0 5\n0 1 7\n", {"column": "rho"}, [5, 7]),
        ("left,mid,right\n3,2,1\n4,5,6\n", {"as_grid": True}, [[3, 2, 1], [4, 5, 6]]),
        ("x,1,2,4\nmass,5,6,7\n", {"header": True}, [5, 6, 7]),
        ("0,5\n0,25\n", {"decimal": ","}, [0.5, 0.25]),
        ("mass\n0,5\n2\n", {"decimal": ","}, [0.5, 2]),
        ("1,250;2;3\n", {"decimal": ","}, [1.25, 2, 3]),
        ("1.250;2;3\n", {"decimal": ","}, [1250, 2, 3]),
        ("1.250\t2\t3\n", {"decimal": "."}, [1.25, 2, 3]),
        ("1,5 200,5 300,5\n", {"delimiter": "space"}, [1.5, 200.5, 300.5]),
        ("0,1,2\n5,6,7\n", {"header": True}, [5, 6, 7]),
        ("0,1,2\n5,6,7\n", {"header": False}, [[0, 1, 2], [5, 6, 7]]),
        ("0\n0.5\n1.0\n", {"header": False}, [0, 0.5, 1]),
        (",0.1,0.2,0.3\n0.5,4,5,6\n", {"header": True}, [4, 5, 6]),
        ("1,5,5\n2,6,6\n3,7,7\n", {"index": False}, [[1, 5, 5], [2, 6, 6], [3, 7, 7]]),
        ("1,5\n2,6\n3,7\n", {"index": True}, [5, 6, 7]),
        ("3,,\n,,\n4,NA,\n", {"empty": 0}, [[3, 0, 0], [0, 0, 0], [4, 0, 0]]),
        (",5,6\n7,8,9\n", {"empty": 0}, [[0, 5, 6], [7, 8, 9]]),
        ('3\n""\n\n4\n', {"empty": 0}, [3, 0, 0, 4]),
        ("2 3\n3 2 1\n4 5 6\n", {"skip": 1}, [[3, 2, 1], [4, 5, 6]]),
    ],
)
def test_ambiguity_is_refused_until_the_named_option_settles_it(read_text, text, options, expected):
    (name,) = options
    with pytest.raises(ValueError, match=f"table.csv: .*{name}=.*--"):
        read_text(text)
    assert_array_equal(read_text(text, **options), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("\n \n", "no data"),
        ("a,b,c\n", "line 1: .* number"),
        ("3,2,1\n4,5\n", "line 2: the row's length is 2"),
        ("3,2,1\n\n4,-5,6\n", "line 3, cell 2: .*negative"),
        ("3,2,1\n4,5,nan\n", "line 2, cell 3: .*not finite"),
        ("3,2,1\n4,5,1e999\n", "line 2, cell 3: .*not finite"),
        ("3,2,1\n4,(1+2j),6\n", "line 2, cell 2: .*complex"),
        ("3,2,oops\n4,5,6\n", "line 1, cell 3: 'oops'"),
        ("oops,2,1\n4,5,6\n", "line 1, cell 1: 'oops'"),
        ("#DIV/0!\n4\n5\n", "line 1, cell 1"),
        ("1.2.3\n4\n5\n", "line 1, cell 1"),
        ("mass\nabout 0.5\n4\n5\n", "line 2"),
        ("3\n1_0\n", "line 2, cell 1"),
        ("time\n23:15\n", "line 2, cell 1: .*as samples"),
        ("0,5;0.5;1\n", "cell 2: .*one mark"),
        ('3,2,1\n4,"5,6\n7,8,9\n', "line 2: .*quotes"),
        ("site,n\na,1\nb,2\nTotal,3\n", "line 4: .*sums"),
        ("0,0,0\n", "zero everywhere"),
        ("PK\x03\x04", "xlsx"),
        ("1,2,3\n\0\0\0", "binary"),
    ],
)
def test_bad_content_is_named(read_text, text, message):
    with pytest.raises(ValueError, match=f"table.csv: .*{message}"):
        read_text(text)


@pytest.mark.parametrize(
    "options",
    [
        {"size": 0},
        {"size": 2.5},
        {"empty": -1},
        {"skip": -1},
        {"decimal": ";"},
        {"delimiter": "::"},
        {"encoding": "unknown"},
        {"column": 3},
        {"column": 0, "as_grid": True},
    ],
)
def test_bad_options_are_named(read_text, options):
    with pytest.raises(ValueError, match=f"--{next(iter(options))}"):
        read_text(CLEAN, **options)


def test_header_is_not_a_row_number(read_text):
    with pytest.raises(TypeError, match="header"):
        read_text(CLEAN, header=0)


def test_unopenable_files_raise_os_errors(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent.csv"):
        read(tmp_path / "absent.csv")
    with pytest.raises(OSError, match=tmp_path.name):
        read(tmp_path)


def test_reading_leaves_the_garbage_collector_on(read_text):
    with pytest.raises(ValueError, match="negative"):
        read_text("1,-2,3")
    assert gc.isenabled()
