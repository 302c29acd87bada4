"""Put two files on one grid, in their own coordinates."""

import re
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._files.align import axes_of, conformed
from .._files.axis import Axis
from .._files.cover import Box, covering_box, latitude_among, units_of
from .._files.field import Field
from .._files.globe import on_globe
from .._files.options import check_size
from .._files.pair import Pair, load_pair
from .._files.samples import PERIODS, Samples
from .._files.units import NORTH
from .._geometry.grid import Grid
from .._support import checks
from .inputs import as_points, binned, bins, mass_options, pick, sample_pair
from .outputs import say

BINS = {1: 360, 2: 64, 3: 24}  # along each axis, by dimension
_CIRCULAR = re.compile(r"angle|direction|azimuth|bearing|heading|hour|phase|theta|phi$|psi$")


def pair_and_grid(flags: Namespace) -> tuple[Pair, Grid]:
    check_size(flags.size)
    if flags.length is not None:
        checks.positive("--length", flags.length)
    return _from_samples(flags) if flags.samples else _from_masses(flags)


def is_north_up(pair: Pair) -> bool:
    """Whether a figure should draw the first axis rising, as on a map."""
    rows = axes_of(pair.first)[0]
    return rows.name == "y" and rows.falls


def _from_masses(flags: Namespace) -> tuple[Pair, Grid]:
    pair = load_pair(flags.a, flags.b, mass_options(flags), flags.radius)
    box, axes = pair.box.resized(flags.size), axes_of(pair.first)
    longest = max(box.length)
    scale = 1.0 if flags.length is None else flags.length / longest
    if pair.is_located and abs(scale - 1) > 1e-3:
        say(
            "note",
            f"the coordinates span {longest:g}, which --length stretches to {flags.length:g}.",
        )
    if len(axes) == 1:
        _note_if_circular(flags, axes[0].name, "--samples, --unit and the counts as --weights")
    boundary = flags.boundary or box.grid().boundary
    grid = Grid(box.shape, [scale * side for side in box.length], boundary=boundary)
    # A periodic axis starts at its first node, and a box half a cell before it.
    origin = scale * (box.origin + box.spacing / 2 * grid.wraps) * pair.is_located
    grid = replace(grid, origin=tuple(origin) if flags.origin is None else flags.origin)
    return pair, grid if box.latitude is None else _on_sphere(grid, box.latitude, flags)


def _on_sphere(flat: Grid, latitude: int, flags: Namespace) -> Grid:
    """The grid on the sphere, unless the flags ask for one that the sphere cannot have."""
    if not pick(flags, "length", "origin"):
        with suppress(ValueError):
            return replace(flat, latitude=latitude, radius=flags.radius)
    unfit = next(iter(pick(flags, "length", "origin", "boundary")), "unit")
    cause = f"--{unfit} does not fit the sphere"
    if flags.radius is not None:
        raise ValueError(f"{cause}, which --radius asks for. Leave one of them out.")
    say("warning", f"{cause}, so longitude and latitude count as flat.")
    return flat


def _from_samples(flags: Namespace) -> tuple[Pair, Grid]:
    a, b = sample_pair(flags, unit_for_each_column=True)
    ndim = len(a.units)
    for name, unit in zip(a._titles, a.units, strict=False):
        if unit is None:
            _note_if_circular(flags, name, "its --unit")
    boundary = flags.boundary or tuple("periodic" if unit else "box" for unit in a.units)
    grid = Grid(bins(flags, ndim, BINS[ndim]), boundary=boundary)
    points = np.concatenate([a.values, b.values]).reshape(-1, ndim)
    on_sphere = _fields_on_globe(a, b)
    if on_sphere and not pick(flags, "length", "origin", "boundary"):
        box = covering_box(on_sphere, refine=True)
        grid = box.resized(flags.size).grid(flags.radius)
        return Pair(on_sphere, box, on_sphere[0], True, list(on_sphere)), grid
    spread = float(np.ptp(points, axis=0).max()) or 1.0
    sides = []
    for along, unit, wraps, count in zip(points.T, a.units, grid.wraps, grid.shape, strict=True):
        if unit and wraps and not (flags.length and all(a.units)):
            sides.append((flags.origin or 0.0, PERIODS[unit]))
        elif flags.length:
            sides.append((flags.origin or 0.0, flags.length))
        elif wraps or flags.origin is not None:
            raise ValueError("Give the period or the side of the domain, with --unit or --length.")
        else:  # the outermost samples lie at the centres of cells
            step = (np.ptp(along) or spread) / (count - 1)
            sides.append((along.min() - step / 2, count * step))
    origin, length = zip(*sides, strict=True)
    grid = replace(grid, origin=origin, length=length)
    if on_sphere:
        grid = _on_sphere(grid, units_of(on_sphere[0]).index(NORTH), flags)
    elif flags.radius is not None:
        raise ValueError("--radius needs two columns named longitude and latitude. Leave it out.")
    axes = tuple(map(Axis, grid.axes, "xyz"))
    fields = [
        Field(binned(samples, grid, path), axes, is_listed=True)
        for samples, path in ((a, flags.a), (b, flags.b))
    ]
    box = Box(grid.shape, tuple(edges[0] for edges in grid.edges), grid.length)
    return Pair(fields, box, fields[0], True, [_scattered(a), _scattered(b)]), grid


def _fields_on_globe(a: Samples, b: Samples) -> list[Field]:
    """The samples as any other points on the sphere, if the first file's are just lon and lat."""
    degrees = [PERIODS["degrees"] / PERIODS[unit or "degrees"] for unit in a.units]

    def titled(samples: Samples, titles: tuple[str, ...]) -> Field | None:
        axes = tuple(map(Axis.titled, (as_points(samples).places * degrees).T, titles))
        north = latitude_among([axis.unit for axis in axes])
        if north is None or np.abs(axes[north].centres).max() > 90:
            return None
        return replace(_scattered(samples), axes=axes)

    first, second = titled(a, a._titles), titled(b, b._titles) or titled(b, a._titles)
    return on_globe(first, conformed(second, first)) if first and second else []


def _scattered(samples: Samples) -> Field:
    places, masses = as_points(samples)
    return Field(masses, tuple(map(Axis, places.T)), is_scattered=True)


def _note_if_circular(flags: Namespace, name: str, remedy: str) -> None:
    if flags.boundary is None and _CIRCULAR.search(name.lower()):
        say("note", f"{name!r} is taken to lie on a line. If it wraps round, give {remedy}.")
