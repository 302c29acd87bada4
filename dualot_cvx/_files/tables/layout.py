"""Tell a table's data from its titles, header and index column.

Only evidence in the file decides. Where there is too little, the error names the option that does.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice

from ..axis import direction_of
from ..messages import Refusal, option, quoted
from .cells import is_numeric, is_unit, is_word
from .rows import Row

_INDEX_NAMES = {"index", "idx", "id", "row", "i", "no", "no.", "nr", "#", "...1"}


def split_header(
    rows: list[Row], header: bool | None, keep_empty: bool, wanted: Collection[str]
) -> tuple[list[str] | None, list[Row]]:
    """The column names, if there are any, and the rows of data. The user named `wanted`."""
    data = (row for row in reversed(rows) if not row.is_comment and any(map(is_numeric, row.cells)))
    widths = Counter(len(row.cells) for row in islice(data, 1000))  # titles are at the top
    if not widths:
        raise Refusal(
            f"line {rows[-1].line}: neither this line nor any above holds a plain number; "
            f"remove any units, or give the {option('delimiter')}"
        )
    # The widest wins a tie, because a title with a number in it is usually short.
    width = max(widths, key=lambda width: (widths[width], width))
    titles, body = _split_titles(rows, width)
    if header is False:
        return None, body
    names = _names_in(titles[-1], body, width) if titles else None
    if titles and not names and _is_partial_header(titles[-1], body, header, wanted):
        names = titles[-1].cells
    # A comment may stand above a header, so it names the columns only if nothing else does.
    if names and not titles[-1].is_comment:
        return names, body
    if header or _has_numeric_header(body, keep_empty):
        top = body[0].cells
        return (["", *top] if len(top) == width - 1 else top), body[1:]
    return names, body


def fold_units(names: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """Move a row of units, right below the names of several quantities, into those names."""
    cells = body[0].cells if len(body) > 1 else []
    is_row = len(cells) == len(names) > 1 and all(map(is_word, names)) and not are_serial(names)
    if not (is_row and any(cells) and all(map(is_unit, cells))):
        return names, body
    units = [cell.strip("()[]-") for cell in cells]
    return [f"{n} ({unit})" if unit else n for n, unit in zip(names, units, strict=True)], body[1:]


def count_index_columns(names: list[str] | None, body: list[Row], guess: bool) -> int:
    """How many leading columns label the rows. `guess` lets bare row numbers count as labels."""
    first = [row.cells[0] for row in body]
    if len(body[0].cells) == 1:
        return 0
    if names is not None:
        # Saving again what pandas read without index_col adds one more index column each time.
        unnamed = [bool(re.fullmatch(r"|Unnamed: [\d.]+", name)) for name in names[:-1]]
        if unnamed[0]:
            return [*unnamed, False].index(False)
        is_corner = is_word(names[0]) and all(map(is_numeric, names[1:]))
        is_row_number = names[0].lower() in _INDEX_NAMES and counts_up(first)
        return int(is_corner or is_row_number or all(map(is_word, first)))
    if all(map(is_word, first)):
        return 1
    if not guess or len(first) < 2 or not counts_up(first):
        return 0
    others = [cell for row in body for cell in row.cells[1:]]
    if _written_as_floats(others):
        return 1
    if len(first) >= 3:
        raise Refusal(
            f"line {body[0].line}: the first column counts {', '.join(first[:3])} and could be "
            f"row numbers or data; give {option('index', True)} or {option('index', False)}"
        )
    return 0


def are_serial(names: Sequence[str]) -> bool:
    """Whether names only enumerate, as V1, V2, V3 or a, b, c do, and so belong to a grid."""
    stems = {re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "0", name) for name in names}
    letters = [re.sub(r"^col(umn)?[ _]?", "", name.lower()) for name in names]
    return len(stems) == 1 or letters[:26] == list("abcdefghijklmnopqrstuvwxyz")[: len(names)]


def _split_titles(rows: list[Row], width: int) -> tuple[list[Row], list[Row]]:
    """Cut after the last line of words above the data, which may be the header."""
    last = next(row for row in reversed(rows) if not row.is_comment and any(row.cells))
    rows_are_labelled = is_word(last.cells[0])
    cut = 0
    for position, row in enumerate(rows):
        if not row.is_comment:
            if not any(row.cells):
                continue
            if not _is_text(row, width, rows_are_labelled):
                break
            # Right below a heading, "about 0.5" is a damaged value.
            below_text = cut == position > 0 and not rows[position - 1].is_comment
            if width == 1 and below_text and any(map(is_numeric, " ".join(row.cells).split())):
                break
        cut = position + 1
        # Words below a full header are damaged data, not one more title.
        if not row.is_comment and len(row.cells) == width > 1 and _are_names(row.cells):
            break
    titles = [row for row in rows[:cut] if any(row.cells)]
    return titles, [row for row in rows[cut:] if not row.is_comment]


def _is_text(row: Row, width: int, rows_are_labelled: bool) -> bool:
    words = sum(map(is_word, row.cells))
    values = sum(map(bool, row.cells)) - words
    if not values:
        return True
    if len(row.cells) == width and (row.cells[-1] or rows_are_labelled):
        return False
    return words > values or (is_word(row.cells[0]) and not rows_are_labelled)


def _are_names(cells: list[str]) -> bool:
    """A spreadsheet pads a title with empty cells; a header has a name for its last column."""
    return is_word(cells[-1]) and all(is_word(cell) for cell in cells if cell)


def _names_in(row: Row, body: list[Row], width: int) -> list[str] | None:
    if not _are_names(row.cells):
        return None
    if len(row.cells) == width:
        return ["#", *row.cells[1:]] if row.is_comment and not row.cells[0] else row.cells
    # R's write.table gives the row names no heading.
    if len(row.cells) == width - 1 and not row.is_comment:
        first = [row.cells[0] for row in body if row.cells]
        enumerated = len(row.cells) > 1 and are_serial(row.cells)
        if all(map(is_word, first)) or (counts_up(first) and (body[0].starts_quoted or enumerated)):
            return ["", *row.cells]
    return None


def _is_partial_header(
    row: Row, body: list[Row], header: bool | None, wanted: Collection[str]
) -> bool:
    """Whether a row whose last cell is empty names columns, though it looks like a padded title."""
    if not body or len(row.cells) != len(body[0].cells):
        return False
    if any(folded(name) in map(folded, row.cells) for name in wanted if is_word(name)):
        return True
    # Told that there is a header, take the row below only if it could be one.
    below = body[0].cells
    return bool(header) and all(map(is_numeric, below)) and not counts_up(below) and len(below) < 3


def folded(name: str) -> str:
    return " ".join(name.casefold().lstrip("#").split())


def _has_numeric_header(body: list[Row], keep_empty: bool) -> bool:
    """Whether the top row numbers the columns, as pandas does when they have no names."""
    if len(body) < 2 or not any(body[0].cells) or not all(row.cells for row in body):
        return False
    top = body[0].cells
    corner, rest = top[0], top[1:]
    first = [row.cells[0] for row in body[1:]]
    if rest and not corner:
        labelled = counts_up(first) or all(map(is_word, first))
        if any(map(is_word, rest)) or (labelled and counts_up(rest)):
            return True
        if counts_up(rest, starts=(0,)):
            if not keep_empty:
                return True
        elif keep_empty:
            return False
    elif rest and is_word(corner):
        if not is_word(first[0]):
            is_pivot = len(rest) > 1 and direction_of(corner) and all(map(is_numeric, rest))
            return bool(is_pivot) or counts_up(rest, starts=(0, 1) if len(rest) > 1 else (0,))
        if not counts_up(rest, starts=(0,)):
            return False
        if _written_as_floats([cell for row in body[1:] for cell in row.cells[1:]]):
            return True
    elif counts_up(top, starts=(0,)):
        below = [cell for row in body[1:] for cell in row.cells]
        # A lone 0 above 1.0 could be typed by hand; above 0.0 or 17 digits it is not.
        typed = not rest and "0.0" not in below and max(map(len, below)) < 17
        if _written_as_floats(below) and not typed:
            return True
        # Counts often start with 0, and pandas writes no bare integer in a column of floats.
        if not rest and any(cell.isdigit() for cell in below):
            return False
    else:
        return False
    raise Refusal(
        f"line {body[0].line}: the row {quoted(','.join(top))} could be a header or data; "
        f"give {option('header', True)} or {option('header', False)}"
        + ("" if corner else f", and {option('empty', 0)} if an empty cell holds no mass")
    )


def counts_up(cells: Sequence[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return bool(cells) and any(
        all(cell == str(number) for number, cell in enumerate(cells, start)) for start in starts
    )


def _written_as_floats(cells: Sequence[str]) -> bool:
    """Whether the writer of these cells would not have written a value as a bare integer.

    The signs are a trailing ".0", or more digits than spreadsheets and R keep.
    """
    cells = [cell.replace(",", ".") for cell in cells if cell]
    if any(cell.isdigit() for cell in cells):
        return False
    if any(re.fullmatch(r"-?\d+\.0+(e\+00)?", cell) for cell in cells):
        return True
    try:
        shortest = all(repr(float(cell)) == cell for cell in cells)
    except ValueError:
        return False
    return shortest and any(len(re.sub(r"e.*|\D", "", cell).lstrip("0")) > 15 for cell in cells)
