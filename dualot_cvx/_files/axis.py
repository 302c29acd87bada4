"""Where a file puts its values along one direction."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support.checks import Array
from . import units
from .messages import DROP_COORDINATES, Refusal

EITHER = " OR "  # joins the names that an axis may have; those from a file are in lower case
_SYNONYMS = {
    "x": "x|lon|long|lng|longitude|east|easting",
    "y": "y|lat|latitude|north|northing",
    "z": "z",
}
_QUALIFIER = r"coord|coordinate|pos|position|cent(?:er|re)|utm|deg|px|[kcmuµn]?m"
_OF_THE_GLOBE = re.compile(r"(?<![a-z])(lon|long|lng|longitude|lat|latitude)")
_BRACKETS = re.compile(r"\s*[(\[](.*)[)\]]\s*$")


@dataclass(frozen=True, eq=False)
class Axis:
    centres: Array
    """In the file's order: rising or falling, except for scattered points."""
    name: str = ""
    """One of "x", "y" and "z" if it is a direction in space, else as the file has it."""
    unit: str = ""
    width: float | None = None
    """The width of a cell, if the file declares equal cells."""
    bounds: Array | None = None
    """The edges of unequal cells, in the order of `centres`. With neither, it samples a signal."""
    positive: str = ""
    """Whether a height rises "up" or "down", if the file says."""

    @classmethod
    def titled(cls, centres: Array, title: str, unit: str = "") -> "Axis":
        """From a heading such as "Easting (km)"."""
        shown = _BRACKETS.search(title) or re.search(r"_([kcmuµn]?m)$", title)
        unit = unit or (shown[1] if shown else "")
        axis = cls(centres, direction_of(title) or bare_name(title), units.standard(unit))
        if not (is_geographic(title) and (not axis.unit or units.kind_of(axis.unit) == "angle")):
            return axis
        is_reversed = units.bearing(unit) in ("w", "s")
        axis = axis.converted_to("degrees").moved(-1 if is_reversed else 1)
        if axis.name == "y":
            return replace(axis, unit=units.NORTH)
        return replace(axis, centres=_in_one_piece(axis.centres), unit=units.EAST)

    @classmethod
    def of_cells(cls, count: int, first: float, step: float, name: str, unit: str = "") -> "Axis":
        """Equal cells, the first of them centred on `first`."""
        centres = first + step * np.arange(count)
        if not (np.isfinite(centres).all() and step and np.diff(centres).all()):
            raise Refusal(
                f"cells of width {step:g} from {first:g} cannot be laid out; {DROP_COORDINATES}"
            )
        return cls(centres, name, units.standard(unit), abs(step))

    def between(self, edges: Array) -> "Axis":
        """The same direction and unit, with a cell between each two of these monotone edges."""
        centres, ruler = (edges[:-1] + edges[1:]) / 2, Axis(edges)
        if ruler.wobble <= 1e-3 * ruler.step:
            return replace(self, centres=centres, width=ruler.step, bounds=None)
        return replace(self, centres=centres, width=None, bounds=edges)

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def has_cells(self) -> bool:
        return self.width is not None or self.bounds is not None

    @property
    def falls(self) -> bool:
        return bool(self.centres[0] > self.centres[-1])

    @cached_property
    def step(self) -> float:
        """The mean distance between neighbours, and 0 for a lone point."""
        return self.width or float(np.ptp(self.centres)) / max(len(self) - 1, 1)

    @cached_property
    def wobble(self) -> float:
        """How far the centres stray from even spacing."""
        even = np.linspace(self.centres[0], self.centres[-1], len(self))
        return float(np.abs(self.centres - even).max())

    @cached_property
    def is_even(self) -> bool:
        """Whether the spacing is even, up to the rounding of printed numbers."""
        if self.bounds is not None:
            return False
        if self.wobble <= 0.02 * self.step:
            return True
        last_digit = 10.0 ** np.ceil(np.log10(self.wobble))
        digits = self.centres / last_digit
        is_rounded = np.allclose(digits, np.round(digits), rtol=0, atol=1e-3)
        return bool(len(self) >= 8 and is_rounded and last_digit < 0.7 * self.step)

    @cached_property
    def edges(self) -> Array:
        """Of the cells of a rising axis: as declared, or else half way to each neighbour."""
        x = self.centres
        if self.bounds is not None:
            return self.bounds
        if self.is_even:
            return x[0] + self.step * (np.arange(len(x) + 1) - 0.5)
        padded = np.concatenate([[2 * x[0] - x[1]], x, [2 * x[-1] - x[-2]]])
        return (padded[:-1] + padded[1:]) / 2

    def converted_to(self, unit: str) -> "Axis":
        """The axis in another unit. It stays as it is if the two do not measure the same."""
        factor = units.ratio(self.unit, unit)
        return self if factor in (None, 1) else replace(self.moved(factor), unit=unit)

    def moved(self, factor: float = 1.0, shift: float = 0.0) -> "Axis":
        """With each coordinate x at `factor * x + shift`."""
        bounds = None if self.bounds is None else factor * self.bounds + shift
        width = self.width and self.width * abs(factor)
        return replace(self, centres=factor * self.centres + shift, width=width, bounds=bounds)

    def flipped(self) -> "Axis":
        bounds = None if self.bounds is None else self.bounds[::-1]
        return replace(self, centres=self.centres[::-1], bounds=bounds)


def bare_name(title: str) -> str:
    return _BRACKETS.sub("", title).casefold().strip("# ")


def direction_of(title: str) -> str | None:
    """Which of x, y and z a heading stands for, if any."""
    for direction, names in _SYNONYMS.items():
        pattern = rf"(?:(?:{_QUALIFIER})[ _.-])?(?:{names})(?:[ _./-]*(?:{_QUALIFIER}))?"
        if re.fullmatch(pattern, bare_name(title)):
            return direction
    return None


def is_geographic(title: str) -> bool:
    return bool(direction_of(title) and _OF_THE_GLOBE.search(bare_name(title)))


def is_monotone(values: Array) -> bool:
    steps = np.diff(values)
    return bool(np.isfinite(values).all() and ((steps > 0).all() or (steps < 0).all()))


def cell_edges(low: Array, high: Array) -> Array | None:
    """Of rising cells and of any gaps between them. None if they overlap, or one has no width."""
    gaps, rounding = low[1:] - high[:-1], 0.02 * (high - low).min()
    if not (rounding > 0 and (gaps > -rounding).all()):
        return None
    return np.sort(np.concatenate([low, high[:-1][gaps > rounding], high[-1:]]))


def affine_axes(
    shape: Sequence[int], steps: Array, first: Array, unit: str = ""
) -> tuple[tuple[Axis, ...], str]:
    """The axes of cells centred on `first + steps @ index`, and a label for their rotation.

    Rotated cells get coordinates along their own axes, which leaves distances as they are.
    """
    widths = np.linalg.norm(steps, axis=0)
    if not (np.isfinite(widths).all() and widths.all()):
        raise Refusal(f"the cells have sides of {widths.tolist()}; {DROP_COORDINATES}")
    directions = steps / widths
    if not np.allclose(directions.T @ directions, np.eye(len(widths)), atol=1e-3):
        raise Refusal(f"the cells are sheared; resample them onto a grid, or {DROP_COORDINATES}")
    axes, tilts = [], {}
    for count, width, direction in zip(shape, widths, directions.T, strict=True):
        nearest = int(np.argmax(np.abs(direction)))
        sign = np.sign(direction[nearest])
        name, along = "xyz"[nearest], sign * direction
        axes.append(Axis.of_cells(count, float(along @ first), sign * width, name, unit))
        if np.count_nonzero(along.round(4)) > 1:
            tilts[name] = f"{name} along {(along.round(4) + 0.0).tolist()}"
    return tuple(axes), ", ".join(tilts[name] for name in sorted(tilts))


def _in_one_piece(longitudes: Array) -> Array:
    """Join the two parts of a region that the seam of its convention cuts, as at the date line."""
    marks = np.unique(longitudes)
    if len(marks) < 2 or not np.ptp(marks) <= 360:
        return longitudes
    gaps = np.diff(marks, append=marks[0] + 360)
    if gaps[:-1].max() <= 1.5 * np.sort(gaps)[-2]:  # no gap stands out, or that at the seam does
        return longitudes
    is_before = longitudes <= marks[np.argmax(gaps)]
    return longitudes + 360 * (is_before - 1.0 * (marks[-1] > 180))
