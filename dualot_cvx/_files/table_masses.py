"""Read a table's cells as masses."""

import math

import numpy as np
from numpy.typing import NDArray

from .cells import is_missing, is_word, parse_number
from .layout import are_serial
from .messages import option, quoted
from .rows import Row
from .table import Column, Table


def table_masses(
    table: Table, *, column: Column | None, as_grid: bool, empty: float | None, decimal: str | None
) -> NDArray[np.float64]:
    columns = table.data_columns if column is None else [table.find_column(column)]
    decimal = decimal or table.decimal_mark(columns)
    masses = np.array(
        [[_mass(table, row, i, decimal, empty) for i in columns] for row in table.rows]
    )
    if as_grid:
        return masses
    if 1 in masses.shape:
        return masses.ravel()
    _check_is_grid(table)
    return masses


def _mass(table: Table, row: Row, column: int, decimal: str, empty: float | None) -> float:
    cell = row.cells[column]
    value = parse_number(cell, decimal)
    if value is None and is_missing(cell):
        if empty is not None:
            return empty
        raise ValueError(
            f"{table.place(row, column)}: the cell is {quoted(cell) if cell else 'empty'}; "
            f"fill it in, or give {option('empty', 0)} if it holds no mass"
        )
    if value is None or math.isinf(value):
        raise table.unreadable(row, column, decimal)
    if value < 0:
        remedy = "correct it"
        if len(table.data_columns) > 1:
            remedy += f", or if this column is a coordinate pick another with {option('column')}"
        raise ValueError(f"{table.place(row, column)}: the mass {cell} is negative; {remedy}")
    return value


def _check_is_grid(table: Table) -> None:
    """Refuse what may be a list of quantities, such as x and density."""
    top = table.rows[0]
    labels = [row.cells[0] for row in table.rows]
    remedy = f"pick the masses with {option('column')}, or give {option('as_grid', True)}"
    if len(table.data_columns) == 2:
        if not table.names and table.delimiter == "," and all(map(str.isdigit, top.cells)):
            remedy += f", or {option('decimal', ',')} for one column with decimal commas"
        raise ValueError(
            f"line {top.line}: the two columns ({table.describe_columns()}) could be "
            f"x and density, or a 2-D grid; {remedy}"
        )
    if table.names and not are_serial(table.names[table.index_columns :]):
        raise ValueError(
            f"line {top.line}: the columns ({table.describe_columns()}) could be "
            f"different quantities, or a 2-D grid; {remedy}"
        )
    if not table.names and all(map(is_word, labels)) and not are_serial(labels):
        raise ValueError(
            f"line {top.line}: the rows ({quoted(labels[0])}, {quoted(labels[1])}) could be "
            f"different quantities, or a 2-D grid; give {option('header', True)} if the first "
            f"is a header, or {option('as_grid', True)}"
        )
