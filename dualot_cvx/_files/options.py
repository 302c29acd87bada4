"""How the user asked for a file to be read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

from .messages import option

Column = str | int
Coordinates = Column | Sequence[Column] | Literal[False] | None
WEIGHINGS = ("density", "mass")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `read` and `read_pair`, which describe them, checked."""

    invert: bool = False
    clip: bool = False
    empty: float | None = None
    nodata: float | None = None
    variable: str | int | None = None
    frame: int | None = None
    select: Mapping[str, Any] | None = None
    coordinates: Coordinates = None
    weigh: str | None = None
    column: Column | None = None
    as_grid: bool = False
    header: bool | None = None
    index: bool | None = None
    skip: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    other_column: Column | None = None
    """The column that holds the other masses of a pair, and so is no coordinate."""
    placing: bool = False
    """Whether the coordinates will place the masses, so that doubt about them is an error."""
    path: str | None = None
    """Of the file, since others beside it may describe it."""

    def __post_init__(self) -> None:
        # pandas users may pass header=0, which there means the opposite of False.
        for name, value in (("header", self.header), ("index", self.index)):
            if value is not None and not isinstance(value, bool):
                raise TypeError(f"{name} must be True, False or None, not {value!r}")
        empty, frame = self.empty, self.frame
        is_mass = empty is None or (isinstance(empty, Real) and 0 <= empty < math.inf)
        _require(is_mass, "empty", "a mass of 0 or more", empty)
        _require(isinstance(self.nodata, Real | None), "nodata", "a number", self.nodata)
        _require(frame is None or _is_count(frame), "frame", "a position from 0", frame)
        select = {} if self.select is None else self.select
        is_labels = isinstance(select, Mapping) and all(map(_is_label, select.values()))
        _require(is_labels, "select", "one value for each name, as in {'level': 500}", select)
        _require(_is_count(self.skip), "skip", "a number of lines", self.skip)
        _require(self.decimal in (None, ".", ","), "decimal", "'.' or ','", self.decimal)
        _require(self.weigh in (None, *WEIGHINGS), "weigh", "'density' or 'mass'", self.weigh)
        named = self.named_coordinates
        are_names = len(named) <= 3 and all(isinstance(n, str) or _is_count(n) for n in named)
        _require(are_names, "coordinates", "1 to 3 names or positions, or False", self.coordinates)
        if self.column is not None and self.as_grid:
            raise ValueError(f"give {option('column')} or {option('as_grid', True)}, not both")

    @property
    def named_coordinates(self) -> list[Column]:
        return [] if self.coordinates is False else as_columns(self.coordinates)

    @property
    def column_names(self) -> list[str]:
        """Every column that the user called by name."""
        return [name for name in (self.column, *self.named_coordinates) if isinstance(name, str)]


def as_columns(columns: Column | Sequence[Column] | None) -> list[Column]:
    if isinstance(columns, Sequence) and not isinstance(columns, str):
        return list(columns)
    return [] if columns is None else [columns]


def check_size(size: object) -> None:
    _require(size is None or (_is_count(size) and size != 0), "size", "a positive integer", size)


def _is_label(value: object) -> bool:
    return not isinstance(value, slice | list | tuple | None) and not getattr(value, "ndim", 0)


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0


def _require(holds: bool, name: str, what: str, value: object) -> None:
    if not holds:
        raise ValueError(f"{option(name)} must be {what}, not {value!r}")
