"""Masses from a table, a .npy file or an image."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

from .content import kind_of, load_bytes
from .messages import FilePath, naming_file, option
from .npy import read_npy
from .resample import resample
from .table import Column, parse_table
from .table_masses import table_masses


def read(
    path: FilePath,
    *,
    size: int | None = None,
    invert: bool = False,
    column: Column | None = None,
    as_grid: bool = False,
    empty: float | None = None,
    header: bool | None = None,
    index: bool | None = None,
    skip: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> NDArray[np.float64]:
    """Read a table, a .npy file or an image as an array of masses with 1 to 3 axes.

    Tables and arrays give their values as written, and images their brightness (0 to 1) times
    their opacity. Nothing is normalised. Axis 0 is the row, top first.

    Args:
        size: The longest side after resampling, which keeps the total mass and the aspect ratio.
        invert: Put the mass where an image is dark. A table or array is subtracted from its
            maximum.
        column: The one column of a table that holds the masses: its name, or its position from 0,
            not counting the index.
        as_grid: The table is a 2-D grid, though it has two columns or named ones.
        empty: The mass of an empty or NA cell. By default such a cell is an error.
        header, index: Whether the first row names the columns, and whether the first column labels
            the rows.
        skip: How many lines to pass over at the top of a table.
        delimiter, decimal, encoding: The table's separator (one character, "tab" or "space"),
            decimal mark and text encoding. Like `header` and `index`, they are detected when None.

    Raises:
        ValueError: If the content is bad, ambiguous or too large. The message gives the place and a
            remedy.
        OSError: If the file cannot be opened.
    """
    _check_options(size, empty, column, as_grid)
    with naming_file(path):
        content = load_bytes(path)
        kind = kind_of(path, content)
        if kind == "image":
            from .image import read_image  # Only images need Pillow.

            masses = read_image(content, invert=invert)
        elif kind == "npy":
            masses = read_npy(content)
        else:
            table = parse_table(
                content,
                header=header,
                index=index,
                skip=skip,
                delimiter=delimiter,
                decimal=decimal,
                encoding=encoding,
                keep_empty=empty is not None,
                guess_index=column is None,
            )
            masses = table_masses(
                table, column=column, as_grid=as_grid, empty=empty, decimal=decimal
            )
        if column is not None and masses.ndim > 1:
            raise ValueError(f"{option('column')} is for tables; leave it out for this file")
        _check_entries(masses)
        if invert and kind != "image":
            masses = masses.max() - masses
        if not masses.any():
            remedy = f"try with{'out' if invert else ''} {option('invert', True)}"
            raise ValueError(
                "the mass is zero everywhere; "
                + (remedy if kind == "image" or invert else "at least one entry must be positive")
            )
        return masses if size is None else resample(masses, int(size))


def _check_options(size: object, empty: object, column: object, as_grid: bool) -> None:
    if size is not None and (not isinstance(size, Integral) or size is True or int(size) < 1):
        raise ValueError(f"{option('size')} must be a positive integer, not {size!r}")
    if empty is not None and not (isinstance(empty, Real) and 0 <= float(empty) < math.inf):
        raise ValueError(f"{option('empty')} must be a mass of 0 or more, not {empty!r}")
    if column is not None and as_grid:
        raise ValueError(f"give {option('column')} or {option('as_grid', True)}, not both")


def _check_entries(masses: NDArray[np.float64]) -> None:
    bad = ~np.isfinite(masses) | (masses < 0)
    if bad.any():
        place = np.unravel_index(np.argmax(bad), masses.shape)
        fault = "negative" if np.isfinite(masses[place]) else "not finite"
        raise ValueError(
            f"entry {[int(i) for i in place]} is {fault} ({masses[place]}); "
            "replace it with a mass of 0 or more"
        )
