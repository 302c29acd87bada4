"""Split a table's text into rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from .. import limits
from ..messages import Refusal, option, quoted
from .cells import COMMENT, is_numeric

# A control character that no table holds: splitting on it leaves each line whole.
_ONE_COLUMN = "\x1f"
# Earlier ones win a tie.
_CANDIDATES = (_ONE_COLUMN, "\t", ";", "|", ",", " ")
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Row(NamedTuple):
    line: int
    cells: list[str]
    starts_quoted: bool
    is_comment: bool


def split_rows(
    text: str, delimiter: str | None, decimal: str | None, skip: int
) -> tuple[list[Row], str]:
    """Every row after the first `skip` lines, and the delimiter in use."""
    check_cells(text.count("\n"))
    lines = ["" if line.startswith("```") else line for line in text.split("\n")]  # Markdown
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):  # Excel's convention
        delimiter, skip = delimiter or declared[1], max(skip, 1)
    del lines[:skip]
    delimiter = _checked(delimiter) if delimiter else _detect_delimiter(lines, decimal)
    if delimiter != " ":
        check_cells(text.count(delimiter) + text.count("\n"))
    elif len(text) > limits.MAX_TABLE_CELLS:
        words = islice(re.finditer(r"\S+", text), limits.MAX_TABLE_CELLS + 1)
        check_cells(sum(1 for _ in words))

    rows: list[Row] = []
    lines_read = 0
    try:
        reader = csv.reader(
            _tidied(lines, delimiter), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        for cells in reader:
            source, line = lines[lines_read].lstrip(), skip + lines_read + 1
            cells = list(map(str.strip, cells))
            rows.append(Row(line, cells, source.startswith('"'), bool(COMMENT.match(source))))
            lines_read = reader.line_num
    except csv.Error as error:
        raise Refusal(
            f"line {skip + lines_read + 1}: the row cannot be split into cells ({error}); "
            f"check its quotes, or give the {option('delimiter')}"
        ) from None
    return rows, delimiter


def check_cells(count: int) -> None:
    limits.check_limit(count, limits.MAX_TABLE_CELLS, "table cells", "save the data as .npy")


def _checked(delimiter: str) -> str:
    delimiter = _NAMED_DELIMITERS.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n.+-':
        raise Refusal(
            f"{option('delimiter')} must be 'tab', 'space' or one character that is no part "
            f"of a number, not {delimiter!r}"
        )
    return delimiter


def _tidied(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    """The lines without the padding and stray quotes that the csv module cannot take."""
    padding_after_quote = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    for line in lines:
        if "#" in line and COMMENT.match(line):
            line = line.lstrip().removeprefix("#").replace('"', "")
        if delimiter == " ":
            yield line.replace("\t", " ").strip()
        else:
            yield padding_after_quote.sub('"', line) if '"' in line else line


def _detect_delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter that leaves the most numbers and the fewest other cells.

    csv.Sniffer looks only at how regular a character is, so it takes decimal commas for delimiters.
    """
    # Titles are at the top, so the last lines say most about the data.
    with_digits = (n for n in reversed(lines) if re.search(r"\d", n) and not COMMENT.match(n))
    probe = [line[:2000] for line in islice(with_digits, 25)]
    counts = {delimiter: _count_cells(probe, delimiter) for delimiter in _CANDIDATES}
    usable = [delimiter for delimiter, (numbers, _) in counts.items() if numbers]
    if decimal == "," and "," in usable and len(usable) > 1:
        # Beside decimal commas, a comma can only be a delimiter between quoted cells.
        if not any('",' in line or ',"' in line for line in probe):
            usable.remove(",")
    elif counts[","][1] == counts[" "][1] == 0 and _comma_and_space_between_digits(probe):
        raise Refusal(
            f"either commas or spaces could separate the numbers in {quoted(probe[-1])}; "
            f"give {option('delimiter', ',')} or {option('delimiter', 'space')}"
        )
    return max(usable, key=lambda d: counts[d][0] - counts[d][1], default=_ONE_COLUMN)


def _count_cells(lines: list[str], delimiter: str) -> tuple[int, int]:
    """How many filled cells are numeric, and how many are not."""
    numeric = [
        is_numeric(cell.strip())
        for line in _tidied(lines, delimiter)
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if cell.strip()
    ]
    return sum(numeric), len(numeric) - sum(numeric)


def _comma_and_space_between_digits(lines: list[str]) -> bool:
    text = "\n".join(lines)
    return bool(re.search(r"\d,\d", text) and re.search(r"\d \d", text))
