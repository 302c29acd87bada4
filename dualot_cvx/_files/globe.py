"""Fields on longitude and latitude."""

import math
from dataclasses import replace

import numpy as np

from .._geometry import sphere
from .._geometry.grid import Grid
from .._support.checks import Array
from .align import axes_of
from .cover import Box, latitude_among, units_of
from .field import Field, taken
from .messages import DROP_COORDINATES, Refusal, caution, option
from .units import EAST, NORTH

_FURTHEST = {NORTH: 90 + 1e-4, EAST: 720}
_SURVEY = 360  # cells along the longest side, for a rough look at where the mass goes
_NOTICEABLE = 0.01  # a change in the distance of about the error of a fine grid


def on_globe(first: Field, second: Field) -> list[Field]:
    """Matched, rising fields with one convention of longitude, if either has longitudes."""
    fields = [first, second]
    for k, axes in enumerate(zip(*map(axes_of, fields), strict=True)):
        unit = next((axis.unit for axis in axes if axis.unit in _FURTHEST), None)
        if unit is None:
            continue
        furthest = max(np.abs(axis.centres).max() for axis in axes)
        if furthest > _FURTHEST[unit]:
            if axes[0].unit != axes[1].unit:
                raise Refusal(
                    f"one has coordinates in {unit}, but they reach {furthest:g}; reproject one "
                    f"into the system of the other, or {DROP_COORDINATES}"
                )
            unit = ""
        # The nearer way round, or beside the whole globe, wherever that lies.
        middles = [(axis.centres.min() + axis.centres.max()) / 2 for axis in axes]
        turns = round((middles[0] - middles[1]) / 360) * (unit == EAST)
        shifts = (
            (-turns, 0) if np.ptp(axes[1].centres) > 270 > np.ptp(axes[0].centres) else (0, turns)
        )
        for i, (axis, shift) in enumerate(zip(axes, shifts, strict=True)):
            moved = replace(axis.moved(shift=360 * shift), unit=unit)
            own = axes_of(fields[i])
            fields[i] = replace(fields[i], axes=(*own[:k], moved, *own[k + 1 :]))
            if unit == EAST and not fields[i].is_scattered:
                fields[i] = _without_overlap(fields[i], k)
    if EAST in units_of(first) + units_of(second) and latitude_among(units_of(fields[0])) is None:
        caution(
            "only a map of longitude and latitude lies on the sphere, so these degrees count as "
            f"flat; to take a map from a volume, pick along its third axis with {option('select')}"
        )
    return fields


def is_map(fields: list[Field]) -> bool:
    """Whether the fields are even cells of the sphere, which are never a list of peaks."""
    is_even = all(axis.is_even and not f.is_sparse for f in fields for axis in axes_of(f))
    return is_even and latitude_among(units_of(fields[0])) is not None


def _without_overlap(field: Field, k: int) -> Field:
    """Many global files repeat their first meridian at the end."""
    axis = axes_of(field)[k]
    x, slack = axis.centres, 0.02 * axis.step
    count = int(np.count_nonzero(x < x[0] + 360 - slack))
    extra = len(x) - count
    if not extra:
        return field
    if extra > count or np.abs(x[count:] - 360 - x[:extra]).max() > slack:
        raise Refusal(f"the longitudes overlap; keep one turn of them, or {DROP_COORDINATES}")
    bounds = None if axis.bounds is None else np.append(axis.bounds[:count], axis.bounds[0] + 360)
    once = taken(field, k, np.arange(count), replace(axis, centres=x[:count], bounds=bounds))
    start, end = np.moveaxis(once.values, k, 0)[:extra], np.moveaxis(field.values, k, 0)[count:]
    if np.abs(start - end).max() > 1e-6 * field.values.max():
        caution(
            f"longitudes {x[0]:g} and {x[count]:g} are one meridian but their values differ, so "
            "the larger is taken; keep only one of them"
        )
    np.maximum(start, end, out=start)
    return once


def area_factors(field: Field, radius: float | None) -> Array | float:
    """The true area of each cell over its area in degrees, and 1 for a flat field."""
    north = latitude_among(units_of(field))
    if north is None:
        return 1.0
    axis = axes_of(field)[north]
    edges = np.radians(axis.edges)
    if axis.step:
        cosines = np.diff(np.sin(np.clip(edges, -np.pi / 2, np.pi / 2))) / np.diff(edges)
    else:
        cosines = np.cos(edges[:1])
    return np.expand_dims(cosines, 1 - north) * (1 if radius is None else math.radians(radius) ** 2)


def check_on_sphere(fields: list[Field], box: Box, weigh: str | None, are_densities: bool) -> None:
    """Warn where the distance rests on a choice that the user has not made."""
    coarse = box.resized(_SURVEY)
    grid, masses = coarse.grid(), [coarse.place(field) for field in fields]
    east = box.units.index(EAST)
    if not grid.wraps[east] and np.abs(_journeys(masses, grid, east)).max() > 180:
        caution(
            "some mass may have a shorter way round the back of the globe, which these longitudes "
            "leave out; to allow it, pad the maps with zeros to 360 degrees"
        )
    chosen, other = ("density", "mass") if are_densities else ("mass", "density")
    areas = sphere.cosines(grid) ** (-1 if are_densities else 1)
    are_settled = [weigh or field.is_scattered or field.is_counted for field in fields]
    others = [m if settled else m * areas for m, settled in zip(masses, are_settled, strict=True)]
    ours, theirs = _rough_distance(masses, grid), _rough_distance(others, grid)
    if abs(ours - theirs) > _NOTICEABLE * ours + 1e-3 * min(grid.spacing):
        caution(
            f"each value is taken as a {chosen}, which moves the distance, since cells shrink "
            "towards the poles. A mass is a cell's total, and a density an amount per area, such "
            f"as a depth of rain. Give {option('weigh', other)}, or confirm with "
            f"{option('weigh', chosen)}"
        )


def _rough_distance(masses: list[Array], grid: Grid) -> float:
    """From the marginals alone, which is enough to tell whether a choice matters."""
    assert grid.latitude is not None
    north, east = (_journeys(masses, grid, k) for k in (grid.latitude, 1 - grid.latitude))
    narrowing = np.mean([(m * sphere.cosines(grid) ** 2).sum() / m.sum() for m in masses])
    return math.sqrt(np.mean(north**2 + narrowing * ((east + 180) % 360 - 180) ** 2))


def _journeys(masses: list[Array], grid: Grid, k: int) -> Array:
    """How far each quantile along an axis moves."""
    levels = (np.arange(1000) + 0.5) / 1000
    sums = (np.append(0, mass.sum(axis=1 - k).cumsum()) for mass in masses)
    start, end = (np.interp(levels * own[-1], own, grid.edges[k]) for own in sums)
    return end - start
