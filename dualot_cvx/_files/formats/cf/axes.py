"""What the coordinates of a labelled array mean, by their attributes and then by their names."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...._support.checks import Array
from ... import units
from ...axis import Axis, cell_edges, direction_of, is_geographic
from ...field import Field, equal_to, taken
from ...messages import DROP_COORDINATES, Refusal, listed, option
from ...selection import Role
from .values import decoded

_BEARINGS = {"e": "lon", "w": "lon", "n": "lat", "s": "lat"}
_TIME = re.compile(r"t|(.*_|ref|valid|lead)?time(_?\d*|_counter)|date|forecast_period", re.I)
_VERTICAL = re.compile(r"(.*_)?(depth|height|altitude)(_.*|[a-z\d]?)|z_?[a-z]?|alt|k|slice", re.I)
_NOT_SPACE = re.compile(
    r"(.*_)?(p?lev(el)?|member|realization|ensemble|band|channel|pressure)s?(_?\d*|_id|_number)"
    r"|expver|number|ens|step|month|season|year|quantile|variable|component|.*_coordinate",
    re.I,
)


def attribute(array: Any, name: str) -> str:
    return str(array.attrs.get(name, array.encoding.get(name, ""))).strip()


def _titles(ruler: Any) -> list[str]:
    """What a coordinate is called, with the surest sign first."""
    standard = attribute(ruler, "standard_name")
    in_name = re.search(r"(?:^|_)(lon|lat)(?:gitude|itude)?(?:$|[_\d])", str(ruler.name), re.I)
    return [
        _BEARINGS.get(units.bearing(attribute(ruler, "units")), ""),
        re.sub(r"^(projection|grid)_|_(angular_)?coordinate$", "", standard),
        attribute(ruler, "axis"),
        attribute(ruler, "_CoordinateAxisType").removeprefix("Geo"),
        in_name[1] if in_name else str(ruler.name),
    ]


def direction(ruler: Any) -> str | None:
    """Which of x, y and z a coordinate runs along, if it says."""
    titles = _titles(ruler)
    is_vertical = "positive" in ruler.attrs or any(map(_VERTICAL.fullmatch, titles))
    found = next(filter(None, map(direction_of, titles)), "z" if is_vertical else None)
    return found or direction_of(attribute(ruler, "long_name"))


def role_of(ruler: Any, *, beside_map: bool) -> Role:
    """`beside_map` says that other axes are x and y, so that this one can only be a height."""
    titles, unit = _titles(ruler), attribute(ruler, "units")
    if direction(ruler) in ("x", "y"):
        return Role.PLANE
    if ruler.dtype.kind in "mM" or " since " in unit or any(map(_TIME.fullmatch, titles)):
        return Role.TIME
    kind, is_vertical = units.kind_of(units.standard(unit)), direction(ruler) == "z"
    if ruler.dtype.kind not in "iuf" or "formula_terms" in ruler.attrs or kind == "pressure":
        return Role.OTHER
    if kind == "length":
        is_colour = beside_map and re.search("wave|lambda", " ".join(titles), re.I)
        return Role.OTHER if is_colour else Role.STACK
    is_named = any(map(_NOT_SPACE.fullmatch, [*titles, attribute(ruler, "standard_name")]))
    is_stray = beside_map and (bool(units.standard(unit)) or not is_vertical)
    return Role.OTHER if is_named or is_stray else Role.STACK


def numbers(ruler: Any, like: Any) -> tuple[Array, str]:
    """A coordinate's values and their unit. Dates are counted as the file of `like` counts them."""
    if ruler.dtype.kind in "iuf":
        return decoded(ruler.values, ruler.attrs).astype(float), attribute(like, "units")
    import xarray

    is_span = ruler.dtype.kind == "m"
    unit = attribute(like, "units") or ("days" if is_span else units.DATES)
    variable = xarray.Variable(ruler.dims, ruler.values, encoding={"units": unit, "dtype": float})
    coder = xarray.coders.CFTimedeltaCoder if is_span else xarray.coders.CFDatetimeCoder
    return coder().encode(variable).values.astype(float), unit


def is_ruler(ruler: Any) -> bool:
    """Whether a coordinate holds numbers or dates, as opposed to names."""
    return ruler.dtype.kind in "iufmM" or any(hasattr(x, "calendar") for x in ruler.values.flat[:1])


def has_unit(ruler: Any) -> bool:
    """Whether a coordinate measures something, and does not only count."""
    is_date = ruler.dtype.kind not in "iuf" and is_ruler(ruler)
    return is_date or bool(units.standard(attribute(ruler, "units"))) or _is_angle(ruler)


def _is_angle(ruler: Any) -> bool:
    return any(map(is_geographic, [*_titles(ruler), attribute(ruler, "long_name")]))


def axis_of(ruler: Any) -> Axis:
    if "compress" in ruler.attrs:
        raise Refusal(f"{ruler.name!r} lists cells by compress; scatter them onto their grid")
    title = direction(ruler) or str(ruler.name)
    if _is_angle(ruler):
        title = {"x": "lon", "y": "lat"}.get(title, title)
    centres, unit = numbers(ruler, ruler)
    if not np.isfinite(centres).all():
        raise Refusal(f"the coordinate {ruler.name!r} has gaps; {DROP_COORDINATES}")
    if (calendar := attribute(ruler, "calendar")) and not re.search("standard|gregorian", calendar):
        unit += f" in the {calendar} calendar"
    names = (attribute(ruler, "standard_name") or str(ruler.name)).lower()
    implied = "down" if "depth" in names else "up" if re.search("height|alt", names) else ""
    positive = attribute(ruler, "positive").lower() or implied * (title == "z")
    return replace(Axis.titled(centres, title, unit), positive=positive)


def position_of(ruler: Any, wanted: Any) -> int:
    """Where a coordinate has the label that `select` gives, which from the shell is text."""
    import xarray

    labels = np.atleast_1d(decoded(ruler.values, ruler.attrs))
    hits = np.flatnonzero(labels.astype(str) == str(wanted))
    if not len(hits) and labels.dtype.kind not in "mM":
        with suppress(TypeError, ValueError):
            values = labels if labels.dtype.kind == "f" else labels.astype(float)
            hits = np.flatnonzero(equal_to(values, float(wanted)))
    if not len(hits):
        with suppress(KeyError, TypeError, ValueError):  # "1999-09" matches any day of that month
            labels = np.atleast_1d(decoded(ruler.values, ruler.attrs, dates=True))
            positions = xarray.DataArray(np.arange(len(labels)), {"date": labels})
            hits = np.ravel(positions.sel(date=wanted))
    if len(hits) != 1:
        shown = np.datetime_as_string(labels, "auto") if labels.dtype.kind == "M" else labels
        raise Refusal(
            f"{ruler.name!r} is {wanted!r} at {len(hits)} places; give {option('select')} one of "
            f"its values: {listed(map(str, shown))}"
        )
    return int(hits[0])


def in_bounds(field: Field, k: int, bounds: Array, name: str) -> Field:
    """The field with the cells along axis k that `bounds` declare, in any order."""
    assert field.axes is not None
    axis = field.axes[k]
    rising = axis.flipped() if axis.falls else axis
    low, high = np.sort(bounds, axis=1)[np.argsort(bounds.sum(axis=1))].T
    if (edges := cell_edges(low, high)) is None:
        raise Refusal(
            f"the cells in the bounds {name!r} overlap or have no width; correct them, "
            f"delete the attribute bounds, or {DROP_COORDINATES}"
        )
    if rising.is_even and len(edges) == len(axis) + 1:
        is_pole = (axis.unit == units.NORTH) & (np.abs(edges) >= 90)
        if (is_pole | (np.abs(edges - rising.edges) <= 0.02 * axis.step + axis.wobble)).all():
            return field
    cells = np.full(len(edges) - 1, -1)  # a gap between two cells becomes a cell with no data
    cells[np.searchsorted(edges, low)] = np.argsort(axis.centres)
    if axis.falls:
        cells, edges = cells[::-1], edges[::-1]
    return taken(field, k, cells, axis.between(edges))
