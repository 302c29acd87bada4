"""Read a table's cells as values, with the coordinates that it gives them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from ..._support.checks import Array
from ..axis import Axis, bare_name, direction_of, is_monotone
from ..bins import binned_field
from ..field import Field, negative_remedy
from ..messages import DROP_COORDINATES, USE_COORDINATES, Refusal, option, quoted
from ..options import Options
from ..records import array_field, listed_field
from ..roles import ABSCISSA, Columns, Roles, assign_roles
from ..units import DATES
from .cells import ISO_DATE, is_blank, is_missing, is_word, parse_all, parse_number
from .layout import are_serial, counts_up
from .table import Table


def table_field(table: Table, options: Options) -> Field:
    value = None if options.column is None else table.find_column(options.column)
    named = [table.find_column(name) for name in options.named_coordinates]
    if min([*named, table.index_columns if value is None else value]) < table.index_columns:
        if value is not None and value < table.index_columns:
            return Field(_values(table, [value], options).ravel())
        table = replace(table, index_columns=0)
    if value is None and not named and options.index is None and len(table.data_columns) > 3:
        with suppress(ValueError):  # asked again below, if these turn out not to be coordinates
            table = table.with_guessed_index()
    first, columns = table.index_columns, _columns(table, options)
    position = None if value is None else value - first
    roles = assign_roles(columns, position, [i - first for i in named], options)
    if roles and not named and options.other_column is not None:
        with suppress(ValueError):  # the other file may have other columns
            if table.find_column(options.other_column) - first in roles.coordinates:
                roles = None
    are_legible = roles and all(np.isfinite(columns.numbers(i)).all() for i in roles.coordinates)
    if roles and (options.placing or named or are_legible):
        return replace(_listed(table, columns, roles, options), title=columns.title(roles.value))
    if value is None and options.index is None:
        table = table.with_guessed_index()
    values = _values(table, table.data_columns if value is None else [value], options)
    if not options.as_grid and 1 not in values.shape:
        _check_is_grid(table)
    field = _labelled(table, values, options)
    is_sideways = options.placing and field.axes is None and len(values) == 2 < values.shape[1]
    return array_field(values, options) if is_sideways else field


def _columns(table: Table, options: Options) -> Columns:
    @cache
    def numbers(position: int) -> Array:
        column, mark = table.data_columns[position], "."
        with suppress(ValueError):  # asked again if the column is used
            mark = options.decimal or _decimal_mark(table, column, table.data_columns)
        return parse_all(table.cells([column]), mark)

    names = table.names and table.names[table.index_columns :]
    is_named = names and (not are_serial(names) or len(names) == 1)
    labels = (table.names or ["x"])[0], table.cells([0])
    return Columns(len(table.data_columns), numbers, names if is_named else None, labels)


def _listed(table: Table, columns: Columns, roles: Roles, options: Options) -> Field:
    used = [table.data_columns[i] for i in (roles.value, *roles.coordinates)]
    if options.placing and options.empty is not None:  # rows of delimiters are still spacing
        filled = [row for row in table.rows if any(row.cells)]
        if len(filled) < len(table.rows):
            return table_field(replace(table, rows=filled), options)
    if options.column is None and not (options.decimal or options.named_coordinates):
        _check_is_not_one_column(table)
    marks = [options.decimal or _decimal_mark(table, column, used) for column in used]
    values = _values(table, used[:1], replace(options, decimal=marks[0])).ravel()
    if roles.bins:
        return binned_field(values, roles.bins, options.weigh)
    axes = []
    for position, column, name in zip(roles.coordinates, used[1:], "xyz", strict=False):
        centres = columns.numbers(position)
        if not np.isfinite(centres).all():
            row = table.rows[int(np.argmin(np.isfinite(centres)))]
            raise Refusal(
                f"{table.place(row, column)}: the coordinate {quoted(row.cells[column])} is not a "
                f"number, time or date such as 2024-01-31; correct it, or {DROP_COORDINATES}"
            )
        unit = DATES if ISO_DATE.match(table.rows[0].cells[column]) else ""
        axes.append(Axis.titled(centres, columns.title(position) or name, unit))
    return listed_field(values, axes, options)


def _decimal_mark(table: Table, column: int, others: Sequence[int]) -> str:
    """Whole coordinates beside 1.250 are no sign of thousands, so a column may speak for itself."""
    try:
        return table.decimal_mark([column])
    except ValueError:
        return table.decimal_mark(others)


def _check_is_not_one_column(table: Table) -> None:
    """Rows such as 0,5 and 1,25 may be single numbers, though not if the x never repeats."""
    if table.names or table.delimiter != "," or len(table.data_columns) != 2:
        return
    wholes = table.cells([0])
    is_bare = all(cell.isdigit() for row in table.rows for cell in row.cells)
    if is_bare and len(set(wholes)) < len(wholes):
        _check_is_grid(table)


def _values(table: Table, columns: Sequence[int], options: Options) -> Array:
    decimal = options.decimal or table.decimal_mark(columns)
    values = parse_all(table.cells(columns), decimal, parse_number).reshape(-1, len(columns))
    may_be_blank = options.empty is not None or math.isnan(options.nodata or 0)
    is_negative = (values < 0) & (values != (options.nodata or 0)) & (not options.clip)
    for i, j in np.argwhere(is_negative | ~np.isfinite(values)):
        row, column, value = table.rows[i], columns[j], float(values[i, j])
        cell = row.cells[column]
        if may_be_blank and is_blank(cell):
            continue
        if is_missing(cell):
            raise Refusal(
                f"{table.place(row, column)}: the cell is {quoted(cell) if cell else 'empty'}; "
                f"fill it in, or give {option('empty', 0)} if it holds no mass"
            )
        if not math.isfinite(value):
            raise table.unreadable(row, column, decimal)
        remedy = negative_remedy(value, only_one=value.is_integer())
        if len(table.data_columns) > 1 and column == table.index_columns:
            remedy += f"; if this column is a coordinate, {USE_COORDINATES} or {option('column')}"
        raise Refusal(f"{table.place(row, column)}: the mass {cell} is negative; {remedy}")
    return values


def _labelled(table: Table, values: Array, options: Options) -> Field:
    """The values, with the numbers of the index and the header as their coordinates."""
    first = table.index_columns
    labels = [
        table.cells([first - 1]) if first else [],
        table.names[first:] if table.names else [],
    ]
    corner = table.names[first - 1] if table.names and first else ""
    titles = [corner or "y", "y" if direction_of(corner) == "x" else "x"]
    if not options.as_grid and 1 in values.shape:
        kept = 1 if values.shape[1] > 1 else 0
        values, labels, titles = values.ravel(), [labels[kept]], [corner or "x"]
    # To `read`, what the user calls a header or an index is only that.
    is_told = not options.placing and (options.header or options.index)
    if options.coordinates is False or is_told or not all(labels):
        return Field(values)
    marks = [options.decimal or ".,"[any("," in cell for cell in cells)] for cells in labels]
    axes = tuple(map(Axis.titled, map(parse_all, labels, marks), titles))
    if not all(is_monotone(axis.centres) for axis in axes):
        return Field(values)
    # What is left of a data frame after filtering keeps its old row numbers.
    is_filtered = not (corner or options.placing) and all(map(str.isdigit, labels[0]))
    is_titled = options.placing and (direction_of(corner) or ABSCISSA.match(bare_name(corner)))
    is_numbered = (all(map(counts_up, labels)) and not is_titled) or (
        is_filtered and not axes[0].is_even
    )
    return Field(values, axes, is_numbered=is_numbered)


def _check_is_grid(table: Table) -> None:
    """Refuse what may be a list of quantities, such as x and density."""
    top = table.rows[0]
    labels = table.cells([0])
    remedy = (
        f"for coordinates and masses {USE_COORDINATES}; otherwise pick the masses alone with "
        f"{option('column')}, or give {option('as_grid', True)}"
    )
    if len(table.data_columns) == 2:
        if not table.names and table.delimiter == "," and all(map(str.isdigit, top.cells)):
            remedy += f", or {option('decimal', ',')} for one column with decimal commas"
        raise Refusal(
            f"line {top.line}: the two columns ({table.describe_columns()}) could be "
            f"x and density, or a 2-D grid; {remedy}"
        )
    if table.names and not are_serial(table.names[table.index_columns :]):
        raise Refusal(
            f"line {top.line}: the columns ({table.describe_columns()}) could be "
            f"different quantities, or a 2-D grid; {remedy}"
        )
    if not table.names and all(map(is_word, labels)) and not are_serial(labels):
        raise Refusal(
            f"line {top.line}: the rows ({quoted(labels[0])}, {quoted(labels[1])}) could be "
            f"different quantities, or a 2-D grid; give {option('header', True)} if the first "
            f"is a header, or {option('as_grid', True)}"
        )
