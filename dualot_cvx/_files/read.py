"""The masses in one file."""

from collections.abc import Mapping
from typing import Any

from .._support.checks import Array
from .field import Field, some_masses
from .formats import Source, check_selected, load_field, name_of
from .messages import DROP_COORDINATES, USE_COORDINATES, Refusal, naming_file
from .options import Column, Coordinates, Options, check_size
from .resample import resample


def read(
    path: Source,
    *,
    size: int | None = None,
    invert: bool = False,
    clip: bool = False,
    empty: float | None = None,
    nodata: float | None = None,
    variable: str | int | None = None,
    frame: int | None = None,
    select: Mapping[str, Any] | None = None,
    coordinates: Coordinates = None,
    column: Column | None = None,
    as_grid: bool = False,
    header: bool | None = None,
    index: bool | None = None,
    skip: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Array:
    """Read a table, an array, a raster, an image or a DataArray as masses with 1 to 3 axes.

    Tables and arrays give their values as written, and images their brightness (0 to 1) times
    their opacity. Nothing is normalised. Axis 0 is the row, top first. The result has no
    coordinates: to compare two files that have them, use `read_pair`.

    Args:
        size: The longest side after resampling, which keeps the total mass and the aspect ratio.
        invert: Put the mass where an image is dark. A table or array is subtracted from its
            maximum.
        clip: Count negative values as 0. By default they are an error.
        empty: The mass of an empty, NA or NaN cell. By default such a cell is an error.
        nodata: A stored value that marks cells without mass, beside any that the file declares.
        variable: The array, sheet or band to take from a file that holds several.
        frame: The time step, or the page of a stack, to take, counted from 0.
        select: The entry to take along each axis that is not space, as in {"level": 500}.
        coordinates: The columns or arrays that hold the coordinates, or False to ignore any. They
            are detected when None.
        column: The one column of a table that holds the masses: its name, or its position from 0,
            not counting the index.
        as_grid: The table is a 2-D grid, though it has two columns or named ones.
        header, index: Whether the first row names the columns, and whether the first column labels
            the rows.
        skip: How many lines to pass over at the top of a table.
        delimiter, decimal, encoding: The table's separator (one character, "tab" or "space"),
            decimal mark and text encoding. Like `header` and `index`, they are detected when None.

    Raises:
        ValueError: If the content is bad, ambiguous or too large, or an array would misplace it.
            The message gives the place and a remedy.
        OSError: If the file cannot be opened.
    """
    options = Options(**{k: v for k, v in locals().items() if k not in ("path", "size")})
    masses, field = read_array(path, size, options)
    check_selected([field], options)
    return masses


def read_array(path: Source, size: int | None, options: Options) -> tuple[Array, Field]:
    """The result of `read`, and the field that it comes from."""
    check_size(size)
    with naming_file(name_of(path)):
        field = load_field(path, options)
        if field.is_located:
            _check_is_array(field)
        field = some_masses(field, options)
        masses = field.values.ravel() if field.is_listed else field.values
        return masses if size is None else resample(masses, int(size)), field


def _check_is_array(field: Field) -> None:
    varying = [axis for axis in field.axes or () if axis.step]
    if field.is_scattered or (field.is_listed and len(varying) > 1):
        fault = "each row holds the coordinates of a point and its value, which an array would lose"
    elif uneven := [axis.name for axis in varying if not axis.is_even]:
        fault = f"{uneven[0]!r} is unevenly spaced, which an array would lose"
    else:
        return
    raise Refusal(f"{fault}; {USE_COORDINATES}, or {DROP_COORDINATES}")
