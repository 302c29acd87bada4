"""From the flags to what the two files hold."""

import math
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from .._files.limits import MAX_ARRAY_CELLS, check_limit
from .._files.messages import naming_file
from .._files.options import check_size
from .._files.samples import PERIODS, Samples, read_samples
from .._geometry.grid import Grid
from .._support.checks import Array
from .._tasks.static.points import Points

_TABLE_FLAGS = ("header", "index", "skip", "delimiter", "decimal", "encoding")
_MASS_FLAGS = ("invert", "clip", "as_grid", "empty", "nodata", "frame", "frame_b", "coordinates")


def pick(flags: Namespace, *names: str) -> dict[str, Any]:
    """The flags that were given, so that the library's defaults hold for the others."""
    return {name: value for name in names if (value := vars(flags).get(name)) is not None}


def mass_options(flags: Namespace) -> dict[str, Any]:
    """The options of `read_pair`."""
    _refuse(flags, "needs --samples", "unit", "unit_b", "weights", "weights_b", "drop_missing")
    options = pick(flags, "variable", "variable_b", "weigh", *_MASS_FLAGS, *_TABLE_FLAGS)
    if flags.select:
        options["select"] = dict(flags.select)
        if len(options["select"]) < len(flags.select):
            raise ValueError("--select names an axis twice. Give one value for each.")
    if flags.no_coordinates:
        _refuse(flags, "contradicts --no-coordinates", "coordinates")
        options["coordinates"] = False
    for name, columns in pick(flags, "column", "column_b").items():
        if len(columns) > 1:
            raise ValueError("Masses come from one column. For points, add --samples.")
        options[name] = columns[0]
    return options


def sample_pair(flags: Namespace, *, unit_for_each_column: bool) -> tuple[Samples, Samples]:
    """Both files' samples, in the units of the first."""
    _refuse(flags, "is for masses, not --samples", "weigh", "select", *_MASS_FLAGS)
    options = pick(flags, "drop_missing", *_TABLE_FLAGS)
    own = [pick(flags, "column", "unit", "weights", "variable")]
    own.append({n: v for n in ("column", "unit", "weights", "variable") if (v := _for_b(flags, n))})
    for chosen in own:
        if unit_for_each_column and len(chosen.get("column", ())) > 1:
            chosen.setdefault("unit", [None] * len(chosen["column"]))
    a, b = read_samples(flags.a, **own[0], **options), read_samples(flags.b, **own[1], **options)
    if len(a.units) != len(b.units):
        raise ValueError("Give --column and --column-b equally often: once for each axis.")
    if [unit is None for unit in a.units] != [unit is None for unit in b.units]:
        raise ValueError("Only one of the two files has a unit. Give --unit and --unit-b.")
    scale = [
        PERIODS[u] / PERIODS[v] if u and v else 1 for u, v in zip(a.units, b.units, strict=True)
    ]
    return a, replace(b, values=b.values * scale, unit=a.unit, units=a.units)


def bins(flags: Namespace, ndim: int, default: int) -> tuple[int, ...]:
    check_size(flags.size)
    shape = (default if flags.size is None else flags.size,) * ndim
    check_limit(math.prod(shape), MAX_ARRAY_CELLS, "bins", "use a smaller --size")
    return shape


def as_points(samples: Samples) -> Points:
    count = len(samples.values)
    weights = np.ones(count) if samples.weights is None else samples.weights
    return Points(samples.values.reshape(count, -1), weights)


def binned(samples: Samples, grid: Grid, path: str) -> Array:
    """The number of samples in each cell, or their weight."""
    places, weights = as_points(samples)
    with naming_file(path):
        return grid.histogram(places, weights) * weights.sum()


def _for_b(flags: Namespace, name: str) -> Any:
    return vars(flags)[f"{name}_b"] or vars(flags)[name]


def _refuse(flags: Namespace, reason: str, *names: str) -> None:
    for name, value in pick(flags, *names).items():
        if value is not False:
            raise ValueError(f"--{name.replace('_', '-')} {reason}.")
