"""Excel's .xlsx: a sheet is read as a table, with the values that its formulas last had."""

import datetime
import io
import zipfile
from contextlib import closing
from typing import Any

from .. import limits
from ..field import Field
from ..messages import Refusal, listed, option, quoted
from ..options import Options
from ..tables.cells import is_comment, is_numeric
from ..tables.masses import table_field
from ..tables.rows import Row, check_cells
from ..tables.table import Table, parse_table
from .base import Format, library


def _matches(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def _table(content: bytes, options: Options) -> Table:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_limit(unpacked, limits.MAX_FILE_BYTES, "unpacked bytes", "save the data as .npy")
    book = library("openpyxl").load_workbook(
        io.BytesIO(content), read_only=True, data_only=True, keep_links=False
    )
    with closing(book):
        rows = _chosen_rows({sheet.title: sheet for sheet in book.worksheets}, options.variable)
    return parse_table([row for row in rows if row.line > options.skip], ",", options)


def _chosen_rows(sheets: dict[str, Any], wanted: str | int | None) -> list[Row]:
    fault = f"there is no sheet {wanted!r}"
    if wanted is None:
        found: dict[str, list[Row]] = {}
        shown = {name: s for name, s in sheets.items() if s.sheet_state == "visible"}
        for name, sheet in shown.items():
            rows = _rows(sheet)
            # A sheet of notes, or an empty one, is no rival.
            if len(shown) == 1 or any(any(map(is_numeric, row.cells)) for row in rows):
                found[name] = rows
            if len(found) > 1:
                break
        if len(found) == 1:
            return found.popitem()[1]
        fault = f"{'several sheets hold' if found else 'no sheet holds'} numbers"
    elif str(wanted) in sheets:
        return _rows(sheets[str(wanted)])
    raise Refusal(f"{fault}; give {option('variable')} one of these: {listed(map(quoted, sheets))}")


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # writers often declare the wrong ones
    lines, seen = [], 0
    for values in sheet.iter_rows(values_only=True):
        seen += max(len(values), 1)
        check_cells(seen)
        cells = [_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        lines.append(cells)
    while lines and not lines[-1]:
        lines.pop()
    width = max(map(len, lines), default=0)
    check_cells(width * len(lines))
    return [
        Row(line, cells + [""] * (width - len(cells)), False, is_comment(" ".join(cells[:1]) + "."))
        for line, cells in enumerate(lines, 1)
    ]


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value).strip()


def _read(content: bytes, options: Options) -> Field:
    return table_field(_table(content, options), options)


WORKBOOK = Format(name=".xlsx", matches=_matches, read=_read, table=_table)
