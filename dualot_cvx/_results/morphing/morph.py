"""The frames and the map that follow from a set of ways.

Ways that are put on the grid give a smooth frame, free of moiré but a little blurred. At each end
the true masses over that frame are the detail that it lacks. The detail is carried along like a
picture, and decides how each way shares its mass among the nodes round it.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._geometry.grid import Grid
from ..._support import checks
from ..._support.checks import Array
from .lattice import Mask, Singles, ratio
from .space import from_space, to_space
from .ways import Ways

_FAINT = 1e-6  # of the fullest cell: where there is less, no solver has resolved the ways
_LEAST_DETAIL = 1e-9  # so that every way has a node to put its mass on


class _End:
    """How the ways must be scaled to give the true masses at one end."""

    def __init__(self, ways: Ways, places: Singles, masses: Array) -> None:
        self._lattice, masses = ways.lattice, ways.lattice.pooled(masses)
        smooth = ways.lattice.scatter(places, ways.weights)
        detail = ratio(masses, smooth)
        self._frames = np.array([detail * smooth, smooth])
        self.weights = ways.weights * ways.lattice.gather(places, detail)
        self.unreached = masses * (detail == 0)
        self.present = _present(masses)

    def detail_at(self, coordinates: Array) -> Array:
        """Reading the ratio itself between nodes would put a rim of 20 % on a hard edge."""
        return ratio(*self._lattice.interpolated(self._frames, coordinates))


class Morph:
    """Each way fades from its share of μ to its share of ν.

    So both ends and the total are exact, however rough the ways are. Mass that no way reaches fades
    where it is. Under growth, `total` gives the total at each time.
    """

    def __init__(
        self, ways: Ways, mu: Array, nu: Array, total: Callable[[float], float] | None = None
    ) -> None:
        self._ways, self._lattice, self._total = ways, ways.lattice, total
        self._first, self._last = _End(ways, ways.starts, mu), _End(ways, ways.ends, nu)

    def masses(self, t: float) -> Array:
        places = self._ways.at(t)
        return self._masses(t, places, *self._ends_of_nodes(places))

    def picture(self, t: float, first: Array, last: Array) -> Array:
        lattice, shape = self._lattice, first.shape
        with_channels = (*lattice.grid.shape, -1)
        first, last = (np.moveaxis(x.reshape(with_channels), -1, 0) for x in (first, last))
        places = self._ways.at(t)
        origins, destinations = self._ends_of_nodes(places)
        carried = (1 - t) * lattice.interpolated(first, origins)
        carried += t * lattice.interpolated(last, destinations)
        # Where there is no mass nothing moves, and what the mass hid is filled in from beside it.
        behind = (1 - t) * lattice.filled(first, lattice.open & ~self._first.present)
        behind += t * lattice.filled(last, lattice.open & ~self._last.present)
        masses = self._masses(t, places, origins, destinations)
        frame = np.where(_present(masses), carried, behind)
        frame = np.where(lattice.open, frame, (1 - t) * first + t * last)
        # Rounding may pass the range of the colours, which a viewer would complain of.
        frame = frame.clip(min(first.min(), last.min()), max(first.max(), last.max()))
        return np.moveaxis(frame, 0, -1).reshape(shape)

    @cached_property
    def map(self) -> Array:
        grid = self._lattice.grid
        moves = self._ends_of_nodes(self._ways.starts)[1] - np.indices(grid.shape)
        known = self._first.present & (self._first.unreached == 0)
        moves = self._lattice.filled(moves, known)
        ends = grid.nodes + (moves.T * grid.spacing).T
        if grid.latitude is not None:  # the move of the nearest mass may not fit
            ends[grid.latitude] = ends[grid.latitude].clip(-90, 90)
        return checks.read_only(ends)

    def nearest_ends(self, places: Array) -> Array:
        """Each place, moved as the heaviest way near it is. At a tear, `map` blends both sides."""
        ways, grid = self._ways, self._lattice.grid
        starts, wrapped = (np.where(grid.wraps, x % grid.shape, x) for x in (ways.starts, places))
        ranks = np.arange(min(4**grid.ndim, len(starts))) + 1  # about two cells along each axis
        near = KDTree(starts).query(wrapped, ranks)[1]
        chosen = near[np.arange(len(near)), ways.weights[near].argmax(axis=1)]
        moves = to_space(grid, ways.ends[chosen]) - to_space(grid, ways.starts[chosen])
        return from_space(grid, to_space(grid, places) + moves)

    def _masses(self, t: float, places: Singles, origins: Array, destinations: Array) -> Array:
        first, last, lattice = self._first, self._last, self._lattice
        detail = (1 - t) * first.detail_at(origins) + t * last.detail_at(destinations)
        detail = np.maximum(detail, _LEAST_DETAIL)
        weights = self._weights(t) / lattice.gather(places, detail)
        frame = detail * lattice.scatter(places, weights)
        if self._total is None:
            return frame + (1 - t) * first.unreached + t * last.unreached
        frame += (1 - t) ** 2 * first.unreached + t**2 * last.unreached
        return frame * self._total(t) / (frame.sum() or 1.0)

    def _weights(self, t: float) -> Array:
        first, last = self._first.weights, self._last.weights
        if self._total is None:
            return (1 - t) * first + t * last
        # Under growth the mass on a way is a parabola in t, here the one through half time.
        bulge = np.maximum(2 * self._ways.weights - (first + last) / 2, 0)
        return (1 - t) ** 2 * first + 2 * t * (1 - t) * bulge + t**2 * last

    def _ends_of_nodes(self, places: Singles) -> tuple[Array, Array]:
        """With the ways at `places`, where the mass at each node started and ends, in cells."""
        ways, grid = self._ways, self._lattice.grid
        starts, here, ends = (to_space(grid, x) for x in (ways.starts, places, ways.ends))
        values = np.column_stack([np.ones(len(places)), starts - here, ends - here])
        values *= ways.weights[:, None]
        sums = self._lattice.scatter(places, values)
        moves = np.split(np.moveaxis(ratio(sums[1:], sums[0]), 0, -1), 2, axis=-1)
        nodes = to_space(grid, np.moveaxis(np.indices(grid.shape), 0, -1))
        back, onward = (np.moveaxis(from_space(grid, nodes + move), -1, 0) for move in moves)
        return back, onward


def frame_of(
    t: float, pictures: Any, grid: Grid, end: Callable[[float], Array], morph: Callable[[], Morph]
) -> Array:
    """What `morph(t, pictures)` returns. `end` gives the masses at 0 or 1, which need no ways."""
    t = checks.unit_time("t", t)
    if pictures is None:
        return end(t) if t in (0, 1) else morph().masses(t)
    pair = _checked_pictures(pictures, grid)
    return pair[int(t)] if t in (0, 1) else morph().picture(t, *pair)


def _checked_pictures(pictures: Any, grid: Grid) -> tuple[Array, Array]:
    if not hasattr(pictures, "__len__") or len(pictures) != 2:
        raise TypeError(
            "pictures must be a pair of arrays, one for the start and one for the end, as in "
            "pictures=(a, b)."
        )
    first, last = (checks.finite_array(f"pictures[{k}]", x) for k, x in enumerate(pictures))
    for k, picture in enumerate((first, last)):
        if grid.shape not in (picture.shape, picture.shape[:-1]) or not picture.size:
            raise ValueError(
                f"pictures[{k}] has shape {picture.shape}, but the grid has shape {grid.shape}. "
                "Resize it to the grid, and put any channels along a last axis."
            )
    if first.shape != last.shape:
        raise ValueError(
            f"pictures have the shapes {first.shape} and {last.shape}. Give both the same channels."
        )
    return first, last


def _present(mass: Array) -> Mask:
    return mass > _FAINT * mass.max()
