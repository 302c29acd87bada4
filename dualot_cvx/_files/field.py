"""What every format is read into, and how its values become masses."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from .axis import Axis
from .messages import Refusal, option
from .options import Options

_USUAL_FILLS = (-999, -9999, -99999, -32767, -32768, -(2**31))


@dataclass(frozen=True, eq=False)
class Field:
    values: NDArray[Any]
    """As the file means them, with NaN in an empty cell."""
    axes: tuple[Axis, ...] | None = None
    """One for each axis of `values`, or for each coordinate of scattered points."""
    opacity: NDArray[Any] | None = None
    """The share of each value that counts: 0 where the file declares that there is no data."""
    stored: NDArray[Any] | None = None
    """The numbers in the file, if a scale or a palette makes `values` of them."""
    white: float | None = None
    """The value that stands for 1, if the format has one."""
    white_is_zero: bool = False
    is_picture: bool = False
    is_listed: bool = False
    """The file has a row for each value, with its coordinates."""
    is_scattered: bool = False
    """Those rows lie on no grid, so `values` is a list of points."""
    is_sparse: bool = False
    """Those rows fit a grid only because they are few or far between."""
    is_numbered: bool = False
    """The axes only number the rows, so they count only beside a file with true coordinates."""
    is_binned: bool = False
    """The file gives the edges of a histogram, or says that its values are sums over cells."""
    title: str = ""
    """What the file calls the values."""
    system: str = ""
    """The coordinate system, if it is declared."""
    rotation: str = ""
    reference: str = ""
    """What a scan's coordinates are measured from, such as an atlas."""
    dims: tuple[str, ...] = ()
    """The names of a labelled array's axes, which it has even with no coordinates."""
    selected: frozenset[str] = frozenset()
    """The names in `select` that the file has."""

    @property
    def is_located(self) -> bool:
        return self.axes is not None and not self.is_numbered

    @property
    def is_density(self) -> bool:
        """Whether the title says so."""
        return bool(re.search("dens|pdf|rho", self.title, re.IGNORECASE))

    @property
    def is_counted(self) -> bool:
        """Whether the file says that each value is its cell's total."""
        return self.is_binned and not self.is_density


def as_masses(field: Field, options: Options) -> Field:
    """The same field with float64 masses for values, and nothing left to apply to them."""
    opacity = np.ones((), bool) if field.opacity is None else field.opacity
    if options.nodata is not None:
        marked = equal_to(stored_in(field), options.nodata)
        opacity = opacity * ~(marked if marked.any() else equal_to(field.values, options.nodata))
    masses = _real(field.values)
    void = np.broadcast_to(opacity == 0, masses.shape)
    blank = np.isnan(masses) & ~void if options.empty is not None else np.zeros_like(void)
    masses[void | blank] = 0
    if options.clip:
        np.maximum(masses, 0, out=masses, where=np.isfinite(masses))
    _check_entries(masses, may_be_negative=options.invert and field.is_picture)
    if options.invert != field.white_is_zero:
        top = field.white or masses.max(where=~(void | blank), initial=masses.min())
        np.subtract(top, masses, out=masses)
    if field.white:
        masses /= field.white
    masses *= opacity
    masses[blank] = options.empty or 0
    return replace(field, values=masses, opacity=None, stored=None, white=None, white_is_zero=False)


def some_masses(field: Field, options: Options) -> Field:
    """As `as_masses`, where a total of zero is an error."""
    field = as_masses(field, options)
    if not field.values.any():
        remedy = f"try with{'out' if options.invert else ''} {option('invert', True)}"
        if not (field.is_picture or options.invert):
            remedy = "at least one entry must be positive"
        raise Refusal(f"the mass is zero everywhere; {remedy}")
    return field


def stored_in(field: Field) -> NDArray[Any]:
    return field.values if field.stored is None else field.stored


def without(field: Field, void: NDArray[np.bool_]) -> Field:
    """With no data in these cells."""
    return replace(field, opacity=~void if field.opacity is None else field.opacity * ~void)


def taken(field: Field, k: int, cells: NDArray[np.intp], axis: Axis) -> Field:
    """These cells along axis k, which `axis` then places. Cell -1 is a new one with no data."""
    arrays = {name: getattr(field, name) for name in ("values", "opacity", "stored")}
    moved: Any = {name: array.take(cells, k) for name, array in arrays.items() if array is not None}
    axes = field.axes or ()
    field = replace(field, axes=(*axes[:k], axis, *axes[k + 1 :]), **moved)
    is_new = np.expand_dims(cells < 0, [i for i in range(field.values.ndim) if i != k])
    return without(field, is_new) if is_new.any() else field


def equal_to(values: NDArray[Any], mark: float) -> NDArray[np.bool_]:
    """Where the values are a no-data mark, which is compared at the precision that they have."""
    if np.isnan(mark):
        return np.isnan(values)
    if values.dtype.kind != "f":
        return values == mark
    if 1e30 < abs(mark) < np.inf:  # the usual marks for floats, which are printed with few digits
        return values / np.float64(mark) >= 1 - 1e-5
    with np.errstate(over="ignore"):
        return values == values.dtype.type(mark)


def _real(values: NDArray[Any]) -> Array:
    if values.dtype.kind == "c" and values.imag.any():
        place = _first(values.imag != 0)
        raise Refusal(
            f"entry {list(place)} is complex, {values[place]}; save the real part or the modulus"
        )
    with np.errstate(invalid="ignore", over="ignore"):  # reported next, with their place
        return np.array(values.real, dtype=np.float64, order="C")


def _check_entries(masses: Array, may_be_negative: bool) -> None:
    if not np.isfinite(masses).all():
        place = _first(~np.isfinite(masses))
        remedy = option("empty", 0) if np.isnan(masses[place]) else option("nodata")
        raise Refusal(
            f"entry {list(place)} is not finite ({masses[place]}); "
            f"replace it, or give {remedy} if such cells hold no mass"
        )
    lowest = float(masses.min())
    # Inverted, an undeclared fill would take nearly all the mass.
    if lowest < 0 and (not may_be_negative or lowest in _USUAL_FILLS or lowest < -1e30):
        place = _first(masses == lowest if may_be_negative else masses < 0)
        raise Refusal(
            f"entry {list(place)} is negative ({masses[place]}); "
            + negative_remedy(lowest, only_one=not ((masses < 0) & (masses > lowest)).any())
        )


def negative_remedy(value: float, only_one: bool) -> str:
    """`only_one` says that no other negative value occurs."""
    clip = f"give {option('clip', True)} to count negative values as 0"
    mark = f", or nodata={value!r} (--nodata={value!r}) if it marks cells with no data"
    return clip + mark * only_one


def _first(where: NDArray[np.bool_]) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(np.argmax(where), where.shape))
