"""Samples from the columns of a table or an array, ready for `Grid.histogram`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from .formats import load_table
from .messages import FilePath, Refusal, naming_file, option, quoted
from .options import Column, Options, as_columns
from .tables.cells import Parse, is_blank, parse_all, parse_clock, parse_number
from .tables.table import Table

Unit = str | Sequence[str | None] | None

PERIODS = {"degrees": 360.0, "radians": 2 * math.pi, "hours": 24.0}


@dataclass(frozen=True, eq=False)
class Samples:
    """Points as the file gives them, neither converted nor wrapped."""

    values: NDArray[np.float64]
    """Shape (n,) for one column, (n, d) for d columns."""
    unit: str | None
    """One of "degrees", "radians" and "hours", or None for plain numbers or mixed units."""
    weights: NDArray[np.float64] | None = None
    """Shape (n,), if a column of weights was named."""
    units: tuple[str | None, ...] = ()
    """The unit of each column."""
    _titles: tuple[str, ...] = field(default=(), repr=False)

    @property
    def period(self) -> float | None:
        """The length of the periodic grid that suits the unit."""
        return None if self.unit is None else PERIODS[self.unit]


def read_samples(
    path: FilePath,
    column: Column | Sequence[Column] | None = None,
    *,
    unit: Unit = None,
    weights: Column | None = None,
    drop_missing: bool = False,
    variable: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
    skip: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Samples:
    """Read samples from a table or an array, one to a row.

    Args:
        column: A name or a position from 0, or up to three of them for points in 2-D or 3-D. It may
            be left out when a table has one column beside its index, or an array up to three.
        unit: "degrees", "radians" or "hours", which sets the result's `period`. Clock times such as
            23:15 are hours, and numbers such as 270° are degrees, without it. A list gives each
            column its own, with None for plain numbers.
        weights: The column that holds each sample's count or weight.
        drop_missing: Leave out the rows where a chosen cell is empty, NA or NaN. By default they
            are an error.
        variable, header, index, skip, delimiter, decimal, encoding: As for `read`, which also
            raises the same errors.
    """
    for name in [unit] if isinstance(unit, str | None) else unit:
        if name is not None and name not in PERIODS:
            raise ValueError(f"{option('unit')} must be one of {', '.join(PERIODS)}, not {name!r}")
    wanted = as_columns(column)
    if column is not None and not 1 <= len(wanted) <= 3:
        raise ValueError(f"give {option('column')} 1 to 3 columns, not {len(wanted)}")
    options = Options(
        coordinates=wanted,
        column=weights,
        variable=variable,
        header=header,
        index=index,
        skip=skip,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
    )
    with naming_file(path):
        source = load_table(path, options)
        if isinstance(source, Table):
            return _from_table(source, options, unit, drop_missing)
        return _from_array(*source, options, unit, drop_missing)


def _from_array(
    rows: Array, titles: list[str], options: Options, unit: Unit, drop_missing: bool
) -> Samples:
    """Any weights are the last column."""
    kept = _complete_rows(np.isnan(rows), drop_missing, lambda i, j: f"row {i}")
    if np.isinf(rows[kept]).any():
        row = kept[np.isinf(rows[kept]).any(axis=1)][0]
        raise Refusal(f"row {row}: the sample is not finite; replace it with a number")
    weights = None
    if options.column is not None:
        rows, weights = rows[:, :-1], _checked(rows[kept, -1], lambda i: f"row {kept[i]}")
    return _samples(rows[kept], _for_each(unit, rows.shape[1]), weights, titles)


def _from_table(table: Table, options: Options, unit: Unit, drop_missing: bool) -> Samples:
    is_whole = not options.named_coordinates and options.column is None
    if is_whole and options.index is None:
        table = table.with_guessed_index()
    weighing = [] if options.column is None else [table.find_column(options.column)]
    is_one_row = is_whole and len(table.rows) == 1 and table.names is None
    columns = list(table.data_columns) if is_one_row else _columns(table, options, weighing)
    used = columns + weighing
    mark = options.decimal or table.decimal_mark(used)
    blank = np.reshape(list(map(is_blank, table.cells(used))), (-1, len(used)))
    kept = _complete_rows(blank, drop_missing, lambda i, j: table.place(table.rows[i], used[j]))
    table = replace(table, rows=[table.rows[i] for i in kept])
    values = _numbers(table, columns, mark, _parse_sample)
    units = _for_each(unit, len(columns))
    # Unless `unit` is a list, the columns share one.
    groups = [columns] * len(columns) if isinstance(unit, str | None) else [[i] for i in columns]
    if is_one_row:
        values, groups, units = values.T, groups[:1], units[:1]
    units = [_shown_unit(table, group, own) for group, own in zip(groups, units, strict=True)]
    weights = None
    if weighing:
        counts = _numbers(table, weighing, mark, parse_number).ravel()
        weights = _checked(counts, lambda i: table.place(table.rows[i], weighing[0]))
    return _samples(values, units, weights, [table.names[i] for i in columns if table.names])


def _samples(
    points: Array, units: list[str | None], weights: Array | None, titles: list[str]
) -> Samples:
    values = points if len(units) > 1 else points.ravel()
    shared = units[0] if len(set(units)) == 1 else None
    return Samples(values, shared, weights, tuple(units), tuple(titles))


def _columns(table: Table, options: Options, weighing: list[int]) -> list[int]:
    if options.named_coordinates:
        return [table.find_column(name) for name in options.named_coordinates]
    others = [column for column in table.data_columns if column not in weighing]
    if not others:
        raise Refusal(f"the only column holds the weights; leave out {option('weights')}")
    if len(others) > 1:
        remedy = (
            f"pick the samples with {option('column')}, and any counts with {option('weights')}"
        )
        if table.names is None and table.delimiter == "," and len(table.data_columns) == 2:
            remedy += f", or give {option('decimal', ',')} for decimal commas"
        raise Refusal(
            f"line {table.rows[0].line}: there are several columns "
            f"({table.describe_columns()}); {remedy}"
        )
    return others


def _complete_rows(
    blank: NDArray[np.bool_], drop_missing: bool, place: Callable[[int, int], str]
) -> NDArray[np.intp]:
    if blank.any() and not drop_missing:
        raise Refusal(
            f"{place(*np.argwhere(blank)[0])}: the sample is missing; fill it in, "
            f"or leave such rows out with {option('drop_missing', True)}"
        )
    if blank.any(axis=1).all():
        raise Refusal(f"every row misses a sample; pick another {option('column')}")
    return np.flatnonzero(~blank.any(axis=1))


def _checked(weights: Array, place: Callable[[int], str]) -> Array:
    if (weights < 0).any():
        raise Refusal(f"{place(int(np.argmax(weights < 0)))}: the weight is negative; correct it")
    if not weights.any():
        raise Refusal(f"every weight is zero; give other {option('weights')}")
    return weights


def _for_each(unit: Unit, count: int) -> list[str | None]:
    units = [unit] * count if isinstance(unit, str | None) else list(unit)
    if len(units) != count:
        raise Refusal(f"give {option('unit')} one entry, or one for each of the columns")
    return units


def _numbers(table: Table, columns: list[int], decimal: str, parse: Parse) -> Array:
    values = parse_all(table.cells(columns), decimal, parse).reshape(-1, len(columns))
    for i, j in np.argwhere(~np.isfinite(values)):
        raise table.unreadable(table.rows[i], columns[j], decimal)
    return values


def _parse_sample(cell: str, decimal: str) -> float | None:
    return parse_clock(cell) if ":" in cell else parse_number(cell.removesuffix("°"), decimal)


def _shown_unit(table: Table, columns: list[int], unit: str | None) -> str | None:
    """The unit that the option and the cells agree on."""
    first = table.rows[0].cells[columns[0]]
    for row, column in product(table.rows, columns):
        cell = row.cells[column]
        shown = "hours" if ":" in cell else "degrees" if cell.endswith("°") else None
        # Beside clock times, 23.15 could mean 23:15 or 23:09.
        if (":" in cell) != (":" in first):
            raise Refusal(
                f"{table.place(row, column)}: {quoted(cell)} and {quoted(first)} mix clock "
                "times with plain numbers; write them all one way"
            )
        if shown and unit and shown != unit:
            raise Refusal(
                f"{table.place(row, column)}: {quoted(cell)} is in {shown}, not {unit}; "
                f"leave out {option('unit')}"
            )
        unit = unit or shown
    return unit
