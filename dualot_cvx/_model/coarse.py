"""The same problem on a coarser or a finer grid, and the way between them for its prices."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import distance_transform_edt

from .._costs.base import resampled
from .._geometry import sphere
from .._geometry.differences import Differences, factorised
from .._geometry.grid import Grid, has_walls, with_shape
from .._support.checks import Array
from . import drift
from .flow import Flow, Prices
from .model import Model

_FEWEST_NODES = 8  # an axis that halving would leave with fewer stays as it is
_MIXED = 1e-9  # the weight of walls in an interpolation, past which it is not trusted
_DETOUR = 0.25  # by how much coarse walls may change the ways, before they mislead a start


def coarser(given: dict[str, Any]) -> dict[str, Any] | None:
    """The checked arguments of a `Problem` at half the resolution, if its walls survive that."""
    fine: Grid = given["grid"]
    finest = min(
        dx
        for n, dx in zip(fine.shape, sphere.widths(fine), strict=True)
        if n >= max(fine.shape) / 8
    )
    halved = [
        n >= 2 * _FEWEST_NODES and dx < 2 * finest
        for n, dx in zip(fine.shape, sphere.widths(fine), strict=True)
    ]
    if not any(halved):
        return None
    shape = tuple((n + 1) // 2 if half else n for n, half in zip(fine.shape, halved, strict=True))
    mean = functools.partial(_mean, shape=shape)
    ends: dict[str, Any] = {
        k: mean(given[k]) * fine.size / np.prod(shape) for k in ("mu", "nu") if given[k] is not None
    }
    grid = with_shape(fine, shape)
    if has_walls(fine):
        if (walled := _with_walls(fine, grid, given["mu"])) is None:
            return None
        grid, nearest = walled, _nearest_open(walled)
        ends = {
            k: np.bincount(nearest, m.ravel(), grid.size).reshape(shape) for k, m in ends.items()
        }
    return given | ends | _fields(given, mean) | {"grid": grid}


def finer(given: dict[str, Any]) -> dict[str, Any]:
    """The checked arguments of a `Problem`, with each cell cut in two along every axis."""
    grid: Grid = given["grid"]
    shape = tuple(2 * n for n in grid.shape)
    split = functools.partial(_mean, shape=shape)
    ends = {k: split(given[k]) / 2**grid.ndim for k in ("mu", "nu") if given[k] is not None}
    walls = None if grid.walls is None else split(grid.walls.astype(float)) > 0.5
    grid = with_shape(grid, shape, walls)
    return given | ends | _fields(given, split) | {"grid": grid}


def _fields(given: dict[str, Any], resample: Callable[[Array], Array]) -> dict[str, Any]:
    """The terrain, the drift and the costs on another grid."""
    costs = {k: tuple(resampled(cost, resample) for cost in given[k]) for k in ("costs", "final")}
    terrain = None if given["terrain"] is None else resample(given["terrain"])
    current = drift.resampled(given["drift"], given["grid"].shape, resample)
    return costs | {"terrain": terrain, "drift": current}


def carried(prices: Sequence[Prices], source: Model, target: Model) -> list[Prices]:
    """Prices for one model from those of another, on any grid and with any steps."""
    return list(map(_carried, prices, source.flows, target.flows)) or [*target.first_prices()]


def _carried(prices: Prices, source: Flow, target: Flow) -> Prices:
    results, coarse, fine = target.first_prices(), source.scheme.grid, target.scheme.grid
    if len(prices) != len(results):
        return results
    for k, price in enumerate(prices):
        if target.priced[k].fixed or source.priced[k].fixed:
            continue
        frames = price.reshape(-1, coarse.size)
        if coarse.shape != fine.shape:
            frames = frames[:, _nearest_open(coarse)] if has_walls(coarse) else frames
            frames = frames.reshape(-1, *coarse.shape)
            for axis, (n, wraps) in enumerate(zip(fine.shape, fine.wraps, strict=True)):
                frames = _along(_cubic(coarse.shape[axis], n, wraps), frames, axis + 1)
            if has_walls(coarse) and not target.priced[k].running:
                frames = _round_walls(frames.ravel(), coarse, target.scheme.differences)
        if target.priced[k].running:
            frames = _along(_overlaps(len(frames), len(results[k])), frames, 0)
        results[k] = np.ascontiguousarray(frames).reshape(results[k].shape)
    return results


def _round_walls(frame: Array, coarse: Grid, fine: Differences) -> Array:
    """Near a wall, interpolation mixes its two sides. So fill those nodes in along open faces."""
    assert coarse.walls is not None
    mixed = coarse.walls.astype(float)
    for axis, (n, wraps) in enumerate(zip(fine.grid.shape, fine.grid.wraps, strict=True)):
        mixed = _along(abs(_cubic(coarse.shape[axis], n, wraps)), mixed, axis)
    trust = np.where(mixed.ravel() < _MIXED, 1e4, 1e-9) / min(sphere.widths(fine.grid)) ** 2
    return factorised(sp.diags_array(trust) - fine.laplacian)(trust * frame)


def _with_walls(fine: Grid, coarse: Grid, mu: Array) -> Grid | None:
    """Thick walls would close narrow gaps, and thin ones leak, so try each on the ways."""
    assert fine.walls is not None
    share, ways = _mean(fine.walls.astype(float), coarse.shape), _ways(fine, mu)
    reached = _mean(np.isfinite(ways).astype(float), coarse.shape)
    expected = _mean(np.nan_to_num(ways, posinf=0.0), coarse.shape) / np.maximum(reached, 1e-9)
    for thickness in (0.49, 0.01, 0.99):
        if (walls := share > thickness).all():
            continue
        grid = with_shape(coarse, coarse.shape, walls)
        found = _ways(
            grid, np.where(walls, 0.0, -np.where(reached > 0, expected, np.inf)) - 1e300 * walls
        )
        inside, slack = (reached > 0.999) & ~walls, 4 * max(sphere.widths(coarse))
        shut_out = (reached == 0) & ~walls
        if (np.abs(found - expected) <= _DETOUR * expected + slack)[inside].all() and np.isinf(
            found[shut_out]
        ).all():
            return grid
    return None


def _ways(grid: Grid, height: Array) -> Array:
    """The length of the way from the highest node to each."""
    head_start = np.full(grid.size, np.inf)
    head_start[np.argmax(height)] = 0.0
    return Differences(grid).distances(head_start).reshape(grid.shape)


def _nearest_open(grid: Grid) -> Any:
    index = distance_transform_edt(grid.walls, return_distances=False, return_indices=True)
    return np.ravel_multi_index(tuple(index), grid.shape).ravel()


def _mean(values: Array, shape: tuple[int, ...]) -> Array:
    for axis, n in enumerate(shape):
        values = _along(_overlaps(values.shape[axis], n), values, axis)
    return values


def _along(matrix: sp.csr_array, values: Array, axis: int) -> Array:
    rows = np.moveaxis(values, axis, 0)
    return np.moveaxis((matrix @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:]), 0, axis)


@functools.lru_cache(64)
def _overlaps(old: int, new: int) -> sp.csr_array:
    """The mean over each new cell of an interval."""
    cuts = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    return sp.csr_array((np.diff(cuts) / old, (cuts[:-1] // old, cuts[:-1] // new)), (new, old))


@functools.lru_cache(64)
def _cubic(old: int, new: int, wraps: bool) -> sp.csr_array:
    """Catmull–Rom interpolation between the centres of cells, since the slopes are what matters."""
    position = (np.arange(new) + 0.5) * old / new - 0.5
    columns = np.floor(position).astype(int)[:, None] + np.arange(-1, 3)
    s = np.abs(position[:, None] - columns)
    weights = np.where(s < 1, (1.5 * s - 2.5) * s * s + 1, ((2.5 - 0.5 * s) * s - 4) * s + 2)
    columns = np.pad(np.arange(old), 2, mode="wrap" if wraps else "symmetric")[columns + 2]
    return sp.csr_array(
        (weights.ravel(), (np.repeat(np.arange(new), 4), columns.ravel())), (new, old)
    )
