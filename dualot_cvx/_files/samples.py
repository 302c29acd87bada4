"""Samples from the columns of a table, ready for `Grid.histogram`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .formats import load_table
from .messages import FilePath, naming_file, option, quoted
from .options import Column, Options, as_columns
from .tables.cells import is_blank, parse_clock, parse_number
from .tables.rows import Row
from .tables.table import Table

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

    @property
    def period(self) -> float | None:
        """The length of the periodic grid that suits the unit."""
        return None if self.unit is None else PERIODS[self.unit]


def read_samples(
    path: FilePath,
    column: Column | Sequence[Column] | None = None,
    *,
    unit: str | Sequence[str | None] | None = None,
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
    """Read samples from a table, one to a row.

    Args:
        column: A name or a position from 0, or up to three of them for points in 2-D or 3-D. It may
            be left out when the table has one column beside its index.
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
        table = load_table(path, options)
        is_whole = column is None and weights is None
        if is_whole and index is None:
            table = table.with_guessed_index()
        weighing = [] if weights is None else [table.find_column(weights)]
        is_one_row = is_whole and len(table.rows) == 1 and table.names is None
        columns = list(table.data_columns) if is_one_row else _columns(table, wanted, weighing)
        rows = _complete_rows(table, columns + weighing, drop_missing)
        mark = decimal or table.decimal_mark(columns + weighing)
        values, units = _parse_columns(table, rows, columns, mark, unit)
        if is_one_row or len(columns) == 1:
            values, units = values.ravel(), units[:1]
        shares = _weights(table, rows, weighing[0], mark) if weighing else None
        return Samples(values, units[0] if len(set(units)) == 1 else None, shares, units)


def _columns(table: Table, wanted: list[Column], weighing: list[int]) -> list[int]:
    if wanted:
        return [table.find_column(name) for name in wanted]
    others = [column for column in table.data_columns if column not in weighing]
    if not others:
        raise ValueError(f"the only column holds the weights; leave out {option('weights')}")
    if len(others) > 1:
        remedy = (
            f"pick the samples with {option('column')}, and any counts with {option('weights')}"
        )
        if table.names is None and table.delimiter == "," and len(table.data_columns) == 2:
            remedy += f", or give {option('decimal', ',')} for decimal commas"
        raise ValueError(
            f"line {table.rows[0].line}: there are several columns "
            f"({table.describe_columns()}); {remedy}"
        )
    return others


def _weights(table: Table, rows: list[Row], column: int, decimal: str) -> NDArray[np.float64]:
    weights = np.empty(len(rows))
    for i, row in enumerate(rows):
        weight = parse_number(row.cells[column], decimal)
        if weight is None or math.isinf(weight):
            raise table.unreadable(row, column, decimal)
        if weight < 0:
            raise ValueError(f"{table.place(row, column)}: the weight is negative; correct it")
        weights[i] = weight
    if not weights.any():
        raise ValueError(f"every weight is zero; give other {option('weights')}")
    return weights


def _parse_columns(
    table: Table,
    rows: list[Row],
    columns: list[int],
    decimal: str,
    unit: str | Sequence[str | None] | None,
) -> tuple[NDArray[np.float64], tuple[str | None, ...]]:
    """The values and each column's unit. Unless `unit` is a list, the columns share one."""
    if isinstance(unit, str | None):
        values, shared = _parse(table, rows, columns, decimal, unit)
        return values, (shared,) * len(columns)
    if len(unit) != len(columns):
        raise ValueError(f"give {option('unit')} one entry, or one for each of the columns")
    parsed = [_parse(table, rows, [i], decimal, u) for i, u in zip(columns, unit, strict=True)]
    return np.hstack([values for values, _ in parsed]), tuple(own for _, own in parsed)


def _complete_rows(table: Table, columns: list[int], drop_missing: bool) -> list[Row]:
    rows = []
    for row in table.rows:
        gaps = [i for i in columns if is_blank(row.cells[i])]
        if not gaps:
            rows.append(row)
        elif not drop_missing:
            raise ValueError(
                f"{table.place(row, gaps[0])}: the sample is missing; fill it in, "
                f"or leave such rows out with {option('drop_missing', True)}"
            )
    if not rows:
        raise ValueError(f"every row misses a sample; pick another {option('column')}")
    return rows


def _parse(
    table: Table, rows: list[Row], columns: list[int], decimal: str, unit: str | None
) -> tuple[NDArray[np.float64], str | None]:
    """The values, and the unit that the option and the cells agree on."""
    first = rows[0].cells[columns[0]]
    values = np.empty((len(rows), len(columns)))
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            cell = row.cells[column]
            values[i, j], shown = _value_and_unit(table, row, column, decimal)
            # Beside clock times, 23.15 could mean 23:15 or 23:09.
            if (":" in cell) != (":" in first):
                raise ValueError(
                    f"{table.place(row, column)}: {quoted(cell)} and {quoted(first)} mix clock "
                    "times with plain numbers; write them all one way"
                )
            if shown and unit and shown != unit:
                raise ValueError(
                    f"{table.place(row, column)}: {quoted(cell)} is in {shown}, not {unit}; "
                    f"leave out {option('unit')}"
                )
            unit = unit or shown
    return values, unit


def _value_and_unit(table: Table, row: Row, column: int, decimal: str) -> tuple[float, str | None]:
    cell = row.cells[column]
    if ":" in cell:
        hours = parse_clock(cell)
        if hours is None:
            raise ValueError(
                f"{table.place(row, column)}: {quoted(cell)} is not a time of day; "
                "write it as hh:mm or hh:mm:ss, from 00:00 to 24:00"
            )
        return hours, "hours"
    value = parse_number(cell.removesuffix("°"), decimal)
    if value is None or math.isinf(value):
        raise table.unreadable(row, column, decimal)
    return value, "degrees" if cell.endswith("°") else None
