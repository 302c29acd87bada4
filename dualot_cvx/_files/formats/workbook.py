"""Excel's .xlsx: a sheet is read as a table, with the values that its formulas last had."""

import datetime
import io
import re
import zipfile
from collections.abc import Callable
from typing import Any

from .. import limits
from ..messages import Refusal, listed, option, quoted
from ..options import Options
from ..tables.cells import COMMENT, NO_RESULT, is_numeric
from ..tables.rows import Row, check_cells
from ..tables.table import NO_RESULT_FAULT, Table, parse_table
from .base import Format, library

_GROUPED = re.compile(r"\d+\.\d\d0")  # no stored number is written with a last zero


def _matches(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def _table(content: bytes, options: Options) -> Table:
    archive = zipfile.ZipFile(io.BytesIO(content))
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_limit(unpacked, limits.MAX_FILE_BYTES, "unpacked bytes", "save the data as .npy")
    is_stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")

    def book(**how: bool) -> Any:
        load = library("openpyxl").load_workbook
        return load(io.BytesIO(content), read_only=True, keep_links=False, **how)

    def rows_of(sheet: Any) -> list[Row]:
        lines = _cells(sheet)
        formulas = [cell for cells in lines for cell in cells if cell.data_type == "f"]
        if formulas:
            lines = _cells(book(data_only=True)[sheet.title])
        results = [lines[cell.row - 1][cell.column - 1] for cell in formulas]
        # XlsxWriter stores 0 for every result, and asks the next program to calculate them.
        is_unset = is_stale and not any(cell.value for cell in results)
        missing = {id(c) for c in results if c.data_type == "n" and (is_unset or c.value is None)}
        return _rows(lines, missing)[options.skip :]

    sheets = {sheet.title: sheet for sheet in book().worksheets}
    rows = _chosen_rows(sheets, options.variable, rows_of)
    is_picked = options.column is not None or options.named_coordinates  # others may go unread
    for row in rows:
        if NO_RESULT in (row.cells[:1] if is_picked else row.cells):
            raise Refusal(f"line {row.line}: a cell {NO_RESULT_FAULT}")
    # A number's decimal mark is a point, but in text, as between tabs, 1.200 may be thousands.
    may_group = any(_GROUPED.fullmatch(cell) for row in rows for cell in row.cells)
    return parse_table(rows, "\t" if may_group else ",", options)


def _chosen_rows(
    sheets: dict[str, Any], wanted: str | int | None, rows_of: Callable[[Any], list[Row]]
) -> list[Row]:
    shown = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
    fault = f"there is no sheet {wanted!r}"
    if wanted is None:
        # A sheet of notes, or an empty one, is no rival.
        rivals = (rows for rows in map(rows_of, shown) if len(shown) == 1 or _holds_numbers(rows))
        first, second = next(rivals, None), next(rivals, None)
        if first is not None and second is None:
            return first
        fault = f"{'several sheets hold' if first else 'no sheet holds'} numbers"
    elif str(wanted) in sheets:
        return rows_of(sheets[str(wanted)])
    raise Refusal(f"{fault}; give {option('variable')} one of these: {listed(map(quoted, sheets))}")


def _holds_numbers(rows: list[Row]) -> bool:
    return any(is_numeric(cell) or cell == NO_RESULT for row in rows for cell in row.cells)


def _cells(sheet: Any) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # writers often declare the wrong ones
    lines, seen = [], 0
    for cells in sheet.iter_rows():
        seen += max(len(cells), 1)
        check_cells(seen)
        lines.append(cells)
    return lines


def _rows(lines: list[tuple[Any, ...]], missing: set[int]) -> list[Row]:
    # A column with a duration in it holds plain hours, since they do not wrap round at 24.
    timed = {cell.column for cells in lines for cell in cells if _is_duration(cell)}
    texts = [[NO_RESULT if id(c) in missing else _text(c, timed) for c in cells] for cells in lines]
    while texts and not any(texts[-1]):
        texts.pop()
    width = max((i + 1 for cells in texts for i, cell in enumerate(cells) if cell), default=0)
    check_cells(width * len(texts))
    padded = [(cells + [""] * width)[:width] for cells in texts]
    return [Row(i, c, False, bool(COMMENT.match(f"{c[0]}."))) for i, c in enumerate(padded, 1)]


def _is_duration(cell: Any) -> bool:
    """In the format h:mm, a day or more comes back as a date at the start of the calendar."""
    if isinstance(cell.value, datetime.datetime):
        return cell.value.year <= 1904 and not {"d", "y"} & set(cell.number_format.lower())
    return isinstance(cell.value, datetime.timedelta)


def _text(cell: Any, timed: set[int]) -> str:
    value = cell.value
    if cell.data_type == "d" and cell.column in timed:
        days = library("openpyxl.utils.datetime").to_excel(value, cell.parent.parent.epoch)
        return f"{24 * days:.13g}"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(int(value) if isinstance(value, bool) else value).strip()


WORKBOOK = Format(name=".xlsx", matches=_matches, read=_table, table=_table)
