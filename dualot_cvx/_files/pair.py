"""Two files on one grid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._geometry.grid import Grid
from .._support import checks
from .._support.checks import Array
from .._tasks.static.points import Points
from .align import axes_of, in_one_unit, matched, rising, with_axes
from .cover import Box, as_points, covering_box, shared_cells, volumes
from .field import Field, some_masses
from .formats import Source, check_selected, load_field, name_of
from .globe import area_factors, check_on_sphere, is_map, on_globe
from .messages import Refusal, caution, naming_file, option
from .options import Options, check_size
from .peaks import are_peaks, check_binning, is_irregular, is_list, narrow_bins, on_grid

OWN_TO_EACH = ("column", "variable", "frame")  # these have a twin, such as column_b
_INTERNAL = {"placing", "other_column", "path"}


@dataclass(frozen=True)
class Pair:
    """Two fields of masses in one system of coordinates, and the cells that suit them."""

    fields: list[Field]
    box: Box
    first: Field
    """The first field as its file lays it out."""
    is_located: bool
    """Whether the coordinates are the files' own."""
    points: list[Field | None]
    """Each file's peaks or samples, if it holds such, before any cells move them."""

    def masses_on(self, grid: Grid) -> tuple[Array, Array]:
        mu, nu = map(replace(self.box, shape=grid.shape).place, self.fields)
        return mu, nu

    def points_on(self, grid: Grid) -> list[Points | None]:
        both = zip(self.points, self.fields, strict=True)
        points = (own or narrow_bins(field, self.box, grid.shape[0]) for own, field in both)
        return [on_grid(own, self.box, grid) if own else None for own in points]


def read_pair(
    a: Source,
    b: Source,
    *,
    size: int | None = None,
    radius: float | None = None,
    select: Mapping[str, Any] | None = None,
    **options: Any,
) -> tuple[Array, Array, Grid]:
    """Read two files or DataArrays as `(mu, nu, grid)`, for `transport(mu, nu, grid=grid)`.

    Coordinates in the files give the box its place and units: a column of x beside a signal, rows
    of x, y[, z] and a value, a raster's origin and cell size, and so on. Without any, the longest
    side of each file is 1. Totals are kept. The axes are in the order of `a`, and all rise, so the
    first row of a map is its southernmost. Longitude and latitude give a grid on the sphere.

    Args:
        size: The most cells along a side. By default the files' own cells if they line up, and
            otherwise cells as fine as their finest, within bounds.
        radius: That of the sphere, such as 6371 for kilometres on the Earth. Without it, lengths
            on the sphere are degrees of arc.
        select: The entry to take along each axis that is not space, as in {"level": 500}.
        weigh: "density" multiplies each value by the size of its cell, which reaches half way to
            its neighbours. "mass" takes each as it stands, as suits a list of peaks. By default a
            signal is a density if its spacing is uneven or differs between the files.
        column_b, variable_b, frame_b: For `b`, where they differ from those for `a`.
        **options: Those of `read`, which also raises the same errors.
    """
    check_size(size)
    pair = load_pair(a, b, options | {"select": select}, radius)
    grid = pair.box.resized(size).grid(radius)
    mu, nu = pair.masses_on(grid)
    check_binning(pair.points_on(grid), (mu, nu), grid, p=2)
    return mu, nu, grid


def options_for_each(options: dict[str, Any], *, placing: bool) -> tuple[Options, Options]:
    twins = {name: options.get(f"{name}_b") for name in OWN_TO_EACH}
    shared = {k: v for k, v in options.items() if k not in [f"{name}_b" for name in twins]}
    if unknown := shared.keys() - (Options.__annotations__.keys() - _INTERNAL):
        raise TypeError(f"{min(unknown)!r} is not an option for reading files; see help(read)")
    first = Options(**shared, placing=placing)
    second = replace(first, **{k: v for k, v in twins.items() if v is not None})
    return replace(first, other_column=second.column), replace(second, other_column=first.column)


def load_pair(a: Source, b: Source, options: dict[str, Any], radius: float | None = None) -> Pair:
    if radius is not None:
        checks.positive("radius", radius)
    each = options_for_each(options, placing=True)
    loaded = []
    for path, own in zip((a, b), each, strict=True):
        with naming_file(name_of(path)):
            loaded.append(some_masses(load_field(path, own), own))
    is_located = any(field.is_located for field in loaded)
    with naming_file(f"{name_of(a)} and {name_of(b)}"):
        check_selected(loaded, each[0])
        first, second = with_axes(*loaded)
        first, second = matched(in_one_unit(first), second)
        fields, weigh = on_globe(rising(first), rising(second)), each[0].weigh
        fields, points = _with_peaks(fields, weigh)
        if are_densities := _are_densities(fields, weigh):
            fields = [_integrated(field, weigh, radius) for field in fields]
        if shared := shared_cells(fields):
            box, fields = shared
        else:
            if weigh == "mass" and not is_map(fields):
                fields = [f if axes_of(f)[0].has_cells else as_points(f) for f in fields]
            box = covering_box(fields, refine=is_located)
        if box.latitude is not None:
            check_on_sphere(fields, box, weigh, are_densities)
        elif radius is not None:
            raise Refusal(
                f"{option('radius')} is for maps of longitude and latitude, which these are not; "
                "leave it out"
            )
        points = [f if f.is_scattered else own for f, own in zip(fields, points, strict=True)]
        return Pair(fields, box, first, is_located, points)


def _with_peaks(fields: list[Field], weigh: str | None) -> tuple[list[Field], list[Field | None]]:
    """The fields, with no list of peaks left to be taken for a density, and those peaks."""
    peaks = [weigh == "mass" and is_list(f) for f in fields] if weigh else are_peaks(fields)
    points = [as_points(f) if is_peaks else None for f, is_peaks in zip(fields, peaks, strict=True)]
    # Even rows that share their cells stay on them, since each then lies at a node.
    if any(points) and not weigh and (_are_densities(fields, None) or not shared_cells(fields)):
        caution(
            "the rows look like peaks, so each value is a mass at its coordinate; confirm with "
            f"{option('weigh', 'mass')}, or for a sampled signal give {option('weigh', 'density')}"
        )
        fields = [own or field for own, field in zip(points, fields, strict=True)]
    return fields, points


def _are_densities(fields: list[Field], weigh: str | None) -> bool:
    if weigh:
        return weigh == "density"
    gridded = [axes_of(field) for field in fields if not field.is_scattered]
    if not all(axis.is_even for axes in gridded for axis in axes):
        return True
    steps = [[axis.step for axis in axes] for axes in gridded if not axes[0].has_cells]
    return len(steps) == 2 and not np.allclose(steps[0], steps[1], rtol=1e-2, atol=0)


def _integrated(field: Field, weigh: str | None, radius: float | None) -> Field:
    if field.is_scattered:
        if weigh:
            raise Refusal(f"scattered points have no cells; give {option('weigh', 'mass')}")
        return field
    if field.is_counted and not weigh:
        return field
    masses = field.values * volumes(field) * area_factors(field, radius)
    if weigh is None and _has_lone_peaks(field, masses):
        caution(
            "the coordinates jump where there is signal. It is read as a density, so a value "
            f"counts by the gaps beside it; for peaks or counts give {option('weigh', 'mass')}, "
            f"or confirm with {option('weigh', 'density')}"
        )
    return replace(field, values=masses)


def _has_lone_peaks(field: Field, masses: Array) -> bool:
    """Whether much of the mass is at places where the spacing changes abruptly."""
    for k, axis in enumerate(axes_of(field)):
        if not (axis.is_even or axis.has_cells):
            gaps = np.diff(axis.centres)
            jumps = np.abs(np.diff(np.log(gaps))) > np.log(1.9)
            along = np.moveaxis(masses, k, 0).reshape(len(axis), -1).sum(axis=1)
            if is_irregular(axis) or along[np.pad(jumps, 1, mode="edge")].sum() > 0.2 * along.sum():
                return True
    return False
