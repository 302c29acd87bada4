"""Samples from the columns of a table, ready for `Grid.histogram`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .cells import is_missing, parse_clock, parse_number
from .content import kind_of, load_bytes
from .messages import FilePath, naming_file, option, quoted
from .rows import Row
from .table import Column, Table, parse_table

PERIODS = {"degrees": 360.0, "radians": 2 * math.pi, "hours": 24.0}


@dataclass(frozen=True, eq=False)
class Samples:
    """Points as the file gives them, neither converted nor wrapped."""

    values: NDArray[np.float64]
    """Shape (n,) for one column, (n, d) for d columns."""
    unit: str | None
    """One of "degrees", "radians" and "hours", or None for plain numbers."""

    @property
    def period(self) -> float | None:
        """The length of the periodic grid that suits the unit."""
        return None if self.unit is None else PERIODS[self.unit]


def read_samples(
    path: FilePath,
    column: Column | Sequence[Column] | None = None,
    *,
    unit: str | None = None,
    drop_missing: bool = False,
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
            23:15 are hours, and numbers such as 270° are degrees, without it.
        drop_missing: Leave out the rows where a chosen cell is empty, NA or NaN. By default they
            are an error.
        header, index, skip, delimiter, decimal, encoding: As for `read`, which also raises the same
            errors.
    """
    if unit is not None and unit not in PERIODS:
        raise ValueError(f"{option('unit')} must be one of {', '.join(PERIODS)}, not {unit!r}")
    with naming_file(path):
        content = load_bytes(path)
        if kind_of(path, content) != "table":
            raise ValueError("samples are read from tables only; save them as CSV")
        table = parse_table(
            content,
            header=header,
            index=index,
            skip=skip,
            delimiter=delimiter,
            decimal=decimal,
            encoding=encoding,
            keep_empty=False,
            guess_index=column is None,
        )
        if column is None and len(table.rows) == 1 and table.names is None:
            columns, is_one_row = list(table.data_columns), True
        else:
            columns, is_one_row = _chosen_columns(table, column), False
        rows = _complete_rows(table, columns, drop_missing)
        values, unit = _parse(table, rows, columns, decimal or table.decimal_mark(columns), unit)
        return Samples(values.ravel() if is_one_row or len(columns) == 1 else values, unit)


def _chosen_columns(table: Table, column: Column | Sequence[Column] | None) -> list[int]:
    if column is None:
        if len(table.data_columns) > 1:
            remedy = f"pick the samples with {option('column')}"
            if table.names is None and table.delimiter == "," and len(table.data_columns) == 2:
                remedy += f", or give {option('decimal', ',')} for decimal commas"
            raise ValueError(
                f"line {table.rows[0].line}: there are several columns "
                f"({table.describe_columns()}); {remedy}"
            )
        return list(table.data_columns)
    wanted = column if isinstance(column, Sequence) and not isinstance(column, str) else [column]
    if not 1 <= len(wanted) <= 3:
        raise ValueError(f"give {option('column')} 1 to 3 columns, not {len(wanted)}")
    return [table.find_column(name) for name in wanted]


def _complete_rows(table: Table, columns: list[int], drop_missing: bool) -> list[Row]:
    rows = []
    for row in table.rows:
        gaps = [i for i in columns if is_missing(row.cells[i]) or row.cells[i].lower() == "nan"]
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
