"""What one cell of a table holds: a number, a clock time, a word or nothing."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from ..._support.checks import Array

Parse = Callable[[str, str], float | None]  # from a cell and the decimal mark

_GROUP_MARKS = " '’\u00a0\u202f\u2009"


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GROUP_MARKS}]\d{{3}})+)"
    bare_fraction = r"|\.\d+|\d+\." if decimal == "." else ""
    return re.compile(
        rf"[-+−]?(?:{whole}(?:[{decimal}]\d+)?{bare_fraction}|\d+\.(?=[eE]))(?:[eEdD][-+]?\d+)?",
        re.ASCII,
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
# Fortran writes its exponents with a D.
_TO_PYTHON = {
    ".": str.maketrans("−dD", "-ee", "," + _GROUP_MARKS),
    ",": str.maketrans("−dD,", "-ee.", "." + _GROUP_MARKS),
}
# Among these characters, Python's idea of a number is ours.
_PLAIN = {".": re.compile(r"[-+0-9.eE ]*"), ",": re.compile(r"(?:[-+0-9eE ]|(?<=\d),(?=\d))*+")}
_FULL_WIDTH = {ord(character) + 0xFEE0: character for character in "0123456789+-.eE"}
COMPLEX = re.compile(r"\(?[-+]?[\d.][-+\d.eE]*[ij]\)?")
NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity|∞)", re.IGNORECASE)
_CLOCK = re.compile(
    r"(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE
)
_NUMERIC = re.compile(
    "|".join(kind.pattern for kind in (*_NUMBER.values(), _CLOCK, NOT_FINITE, COMPLEX)),
    re.IGNORECASE,
)
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "n.a.", "n.d.", "null", "none", "missing", "-", "?"}
_UNIT = re.compile(r"(?:1/)?[%°]?(?:[^\W\d][\w./^ -]*)?")
# A cell may start with # too, as #1 and #N/A do, so a comment needs a space after it.
COMMENT = re.compile(r"\s*#(\s|#|$)")
NO_RESULT = "#UNCALCULATED!"  # stands for a formula whose result the workbook does not store
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#NV\b")


def parse_number(cell: str, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it is not written as a number."""
    cell = _narrowed(cell)
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return None


def _narrowed(cell: str) -> str:
    """East Asian keyboards type digits and signs at full width."""
    return cell if cell.isascii() else cell.translate(_FULL_WIDTH)


def parse_clock(cell: str) -> float | None:
    """Hours since midnight, or None if the cell is not a time of day."""
    match = _CLOCK.fullmatch(cell)
    if not match:
        return None
    hour, minute, second, half = match.groups()
    hours = int(hour)
    if half:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + (12 if half.lower() == "p" else 0)
    time = hours + int(minute) / 60 + float((second or "0").replace(",", ".")) / 3600
    return time if time <= 24 else None


def parse_position(cell: str, decimal: str) -> float | None:
    """A coordinate: a number, an angle, a clock time in hours or an ISO date in days since 1970."""
    value = parse_number(cell.removesuffix("°"), decimal)
    if value is None:
        value = parse_clock(cell)
    if value is None and ISO_DATE.match(cell):
        with suppress(ValueError):
            moment = datetime.fromisoformat(cell)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86400
    return value


def parse_all(cells: Sequence[str], decimal: str, parse: Parse = parse_position) -> Array:
    """The value of each cell, or NaN. Plain numbers skip `parse`, which is five times slower."""
    if _PLAIN[decimal].fullmatch(" ".join(cells)):
        with suppress(ValueError):
            plain = cells if decimal == "." else (cell.replace(",", ".") for cell in cells)
            return np.fromiter(map(float, plain), float)
    return np.array([parse(cell, decimal) for cell in cells], dtype=float)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_blank(cell: str) -> bool:
    """Whether the cell holds no value: it is missing, or NaN."""
    return is_missing(cell) or cell.lower().lstrip("+-") == "nan"


def is_numeric(cell: str) -> bool:
    """Whether the cell is some kind of number or time, usable or not."""
    return bool(_NUMERIC.fullmatch(_narrowed(cell).removesuffix("°")))


def is_word(cell: str) -> bool:
    """Whether the cell could be a name. A damaged number such as 1.2.3 or 5% is not."""
    if is_missing(cell) or is_numeric(cell) or _SPREADSHEET_ERROR.match(cell):
        return False
    has_digit = any(character.isdigit() for character in cell)
    return not has_digit or bool(re.search(r"^[^\W\d]|[^\W\d]{3}", cell))


def is_unit(cell: str) -> bool:
    """Whether the cell could give a column's unit, or say that it has none."""
    is_bracketed = cell[:1] + cell[-1:] in ("()", "[]") and not is_numeric(cell[1:-1])
    is_short = len(cell) <= 10 and not is_missing(cell) and not is_numeric(cell)
    return cell in ("", "-") or is_bracketed or (is_short and bool(_UNIT.fullmatch(cell)))
