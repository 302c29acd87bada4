"""A parsed table: named columns of cells that remember their place in the file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

from ..axis import bare_name
from ..messages import Refusal, listed, option, quoted
from ..options import Column, Options
from .cells import COMPLEX, NO_RESULT, NOT_FINITE, is_word, parse_clock, parse_number
from .layout import count_index_columns, fold_units, folded, split_header
from .rows import Row

NO_RESULT_FAULT = "is a formula with no stored result; save the workbook in Excel or LibreOffice"
_TOTALS = {"total", "totals", "grand total", "sum"}


@dataclass(frozen=True)
class Table:
    names: list[str] | None
    rows: list[Row]
    index_columns: int
    delimiter: str
    margin: int
    """How many empty columns were dropped on the left."""
    _gathered: dict[tuple[int, ...], list[str]] = field(default_factory=dict, init=False)

    @property
    def data_columns(self) -> range:
        return range(self.index_columns, len(self.rows[0].cells))

    def cells(self, columns: Sequence[int]) -> list[str]:
        """Those of these columns, row by row."""
        if (key := tuple(columns)) not in self._gathered:
            self._gathered[key] = [row.cells[column] for row in self.rows for column in columns]
        return self._gathered[key]

    def place(self, row: Row, column: int) -> str:
        return f"line {row.line}, cell {self.margin + column + 1}"

    def describe_columns(self) -> str:
        if self.names is None:
            return f"numbered 0 to {len(self.data_columns) - 1}"
        return listed(quoted(self.names[column]) for column in self.data_columns)

    def with_guessed_index(self) -> "Table":
        """The same table, where a first column of bare row numbers counts as labels."""
        return replace(self, index_columns=count_index_columns(self.names, self.rows, guess=True))

    def find_column(self, wanted: Column) -> int:
        """The column with this name or, failing that, at this position among the data columns."""
        if isinstance(wanted, str):
            names = self.names or []
            matches = (
                [i for i, name in enumerate(names) if name == wanted]
                or [i for i, name in enumerate(names) if folded(name) == folded(wanted)]
                or [i for i, name in enumerate(names) if bare_name(name) == folded(wanted)]
            )
            if len(matches) > 1:
                raise Refusal(
                    f"{len(matches)} columns are named {wanted!r}; "
                    f"give {option('column')} a position, counted from 0"
                )
            if matches:
                return matches[0]
        if str(wanted).isdecimal() and int(wanted) < len(self.data_columns):
            return self.data_columns[int(wanted)]
        columns = self.describe_columns()
        raise Refusal(
            f"there is no column {wanted!r}; give {option('column')} one of these: {columns}"
            + ("" if columns.isascii() else f"; if they look garbled, give {option('encoding')}")
        )

    def decimal_mark(self, columns: Sequence[int]) -> str:
        """The mark that the cells of these columns agree on."""
        cells = self.cells(columns)
        text = "|".join(cells)
        # 1.234 may be a thousand beside semicolons, or among a spreadsheet's whole numbers.
        has_wholes = self.delimiter not in ", " and any(map(str.isdigit, cells))
        points_may_group = self.delimiter == ";" or has_wholes
        if not (points_may_group or "," in text or re.search(r"\.\d{3}\.", text)):
            return "."
        undecided = None
        for row, column in product(self.rows, columns):
            cell = row.cells[column].removesuffix("°")
            if "," not in cell and "." not in cell:
                continue
            with_point, with_comma = parse_number(cell, "."), parse_number(cell, ",")
            if (with_point is None) != (with_comma is None):
                return "," if with_point is None else "."
            if with_point != with_comma and ("," in cell or points_may_group):
                undecided = undecided or f"{self.place(row, column)}: {quoted(cell)}"
        if undecided:
            raise Refusal(
                f"{undecided} could have a decimal mark or a thousands separator; "
                f"give {option('decimal', '.')} or {option('decimal', ',')}"
            )
        return "."

    def unreadable(self, row: Row, column: int, decimal: str) -> Refusal:
        """The error for a filled cell that holds no finite real number."""
        cell = row.cells[column]
        other_mark = "," if decimal == "." else "."
        if cell == NO_RESULT:
            fault = NO_RESULT_FAULT
        elif COMPLEX.fullmatch(cell):
            fault = "is complex; save the real part or the modulus"
        elif parse_clock(cell) is not None:
            fault = "is a clock time, not a mass; read the column as samples (--samples)"
        elif re.match(r"\d+:\d", cell):
            fault = "is not a time of day; write it as hh:mm or hh:mm:ss, from 00:00 to 24:00"
        elif NOT_FINITE.fullmatch(cell) or parse_number(cell, decimal) is not None:
            fault = "is not finite; replace it with a number"
            if cell.lower().lstrip("+-") == "nan":
                fault += f", or give {option('empty', 0)} if it holds no mass"
        elif parse_number(cell, other_mark) is not None:
            fault = (
                f"is not a number with the decimal mark {decimal!r}; "
                f"use one mark throughout, or give {option('decimal', other_mark)}"
            )
        else:
            fault = "is not a number; correct or remove it"
            if row is self.rows[0] and self.names is None:
                fault += f", or give {option('header', True)} if the row is a header"
            elif row is self.rows[0]:
                fault += f", or pass over title lines with {option('skip')}"
            if column == 0 and len(row.cells) > 1:
                fault += f", or give {option('index', True)} if the column labels the rows"
            elif self.names and len(self.data_columns) > 1:
                fault += f", or pick another {option('column')}"
        return Refusal(f"{self.place(row, column)}: {quoted(cell)} {fault}")


def parse_table(rows: list[Row], delimiter: str, options: Options) -> Table:
    """Tell the data from its titles, header and labels. Bare row numbers are left as data."""
    # When empty cells have a mass, empty rows and columns are data and not spacing.
    keep_empty = options.empty is not None
    if not any(any(row.cells) for row in rows if not row.is_comment):
        raise Refusal("the table has no data; save it again with its numbers")
    margin = 0
    if not keep_empty:
        rows, margin = _without_margins([row for row in rows if _holds_a_cell(row)])
    names, body = split_header(
        _without_blank_lines(rows), options.header, keep_empty, options.column_names
    )
    if names:
        names, body = fold_units(names, body)
    if not body:
        raise Refusal(
            f"line {rows[-1].line}: there is no data below the header; "
            f"give {option('header', False)} if the row is data"
        )
    _check_rectangular(names, body, delimiter)
    if body[-1].cells[0].lower().rstrip(":") in _TOTALS:
        raise Refusal(f"line {body[-1].line}: the row sums the others; remove it")
    index = options.index
    index_columns = count_index_columns(names, body, guess=False) if index is None else int(index)
    if index_columns == len(body[0].cells):
        raise Refusal(f"the only column is the index; give {option('index', False)}")
    return Table(names, body, index_columns, delimiter, margin)


def _holds_a_cell(row: Row) -> bool:
    # A lone "" is how pandas writes a missing value in a single column.
    return any(row.cells) or (row.starts_quoted and len(row.cells) == 1)


def _without_margins(rows: list[Row]) -> tuple[list[Row], int]:
    """Drop the empty columns on either side, which spreadsheets and trailing delimiters leave."""
    data = [row.cells for row in rows if not row.is_comment]
    if all(data[-1]) and len(data[-1]) == max(map(len, data)):
        return rows, 0
    used = {i for cells in data for i, cell in enumerate(cells) if cell}
    left, right = min(used), max(used) + 1
    return [r if r.is_comment else r._replace(cells=r.cells[left:right]) for r in rows], left


def _without_blank_lines(rows: list[Row]) -> list[Row]:
    """Drop blank lines, except those between the values of a single column: they are its cells."""
    if all(row.cells for row in rows):
        return rows
    numeric = [row for row in rows if not row.is_comment and not all(map(is_word, row.cells))]
    if not numeric or any(len(row.cells) > 1 for row in numeric):
        return [row for row in rows if row.cells]
    return [
        row if row.cells else row._replace(cells=[""])
        for row in rows
        if row.cells or (numeric[0].line < row.line < numeric[-1].line and not row.is_comment)
    ]


def _check_rectangular(names: list[str] | None, body: list[Row], delimiter: str) -> None:
    width = len(names or body[0].cells)
    for row in body:
        if len(row.cells) != width:
            model = "the header" if names else f"line {body[0].line}"
            remedy = f"make the rows equally long, or give the {option('delimiter')}"
            if len(body[-1].cells) != width:
                remedy += f", or pass over title lines with {option('skip')}"
            if delimiter == ",":
                remedy += f", or {option('decimal', ',')} for decimal commas"
            raise Refusal(
                f"line {row.line}: the row's length is {len(row.cells)}, "
                f"but that of {model} is {width}; {remedy}"
            )
