"""Ways that bend: round walls, over terrain or away from a crowd.

The trajectories of a scheme also fan out on the way and gather again, which is its blur. So each
way takes its bend from the straight line as the mean of those near it, over the width of that blur.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._geometry.grid import has_walls
from ..._support.checks import Array
from ..trajectories import Cells, cells_of, flat
from .lattice import Singles, ratio
from .ways import Ways

# Of the blur. A translated picture is 0.25 off in L¹ with no smoothing, 0.16 with 1, 0.10 with 1.5
# and 0.06 with 2, while a block that is pressed against a cap is 0.01, 0.03, 0.04 and 0.06 off.
_WIDTH = 1.5
INSIDE = 0.499  # of a cell from its node, so as to stay in it in single precision
_MOST_ROOM = 8  # cells; the search for walls stops here


@dataclass(frozen=True, eq=False)
class Curves(Ways):
    """`places` has the trajectories at some `times`, shape (times, ways, d)."""

    times: Array
    places: Singles
    stirred: bool  # by a drift. A patch that turns shrinks on straight lines, so they are no guide.

    def at(self, t: float) -> Singles:
        places = self._on_trajectories(t)
        if self.stirred:
            return places
        grid, sharp = self.lattice.grid, places + self._unblurring(t, places)
        if has_walls(grid):
            cells = cells_of(places)
            room = self._room_at(cells)[:, None] + INSIDE
            sharp = np.clip(sharp, cells - room, cells + room)
        boxed = np.clip(sharp, -INSIDE, np.subtract(grid.shape, 1) + INSIDE)
        return np.where(grid.wraps, sharp, boxed).astype(np.float32)

    def _on_trajectories(self, t: float) -> Singles:
        row = int(np.searchsorted(self.times, t, side="right")) - 1
        share = float((t - self.times[row]) / (self.times[row + 1] - self.times[row]))
        before, after = self.places[row], self.places[row + 1]
        places = before + share * (after - before)
        if not has_walls(self.lattice.grid):
            return places
        # The line may cut the corner of a wall. A point that may have, waits at the nearer end.
        nearer = after if share > 0.5 else before
        cells, anchors = cells_of(places), cells_of(nearer)
        apart, room = np.abs(cells - anchors), self._room_at(cells)
        beside = (apart.sum(axis=1) <= 1) & (room >= 0)
        clear = apart.max(axis=1) <= np.maximum(room, self._room_at(anchors))
        return np.where((beside | clear)[:, None], places, nearer)

    def _unblurring(self, t: float, places: Singles) -> Array:
        """What to add to the places on the trajectories."""
        # Mass that hops n cells at random times has this deviation from the steady course.
        blur = math.sqrt(t * (1 - t) * self._cells_along_an_axis)
        changes = np.asarray(super().at(t) - places, float)
        for _ in range(2):  # the second round gives back a swelling that the first averaged out
            changes -= self._local_means(changes, places, _WIDTH * blur)
        # Changes that blur cannot explain come from a real squeeze, as through a door.
        sizes = self._local_means((changes**2).sum(axis=1, keepdims=True), places, _WIDTH * blur)
        return changes * np.exp(-(ratio(sizes, np.array(blur**2)) ** 2))

    def _local_means(self, values: Array, places: Singles, cells: float) -> Array:
        lattice = self.lattice
        columns = np.column_stack([np.ones(len(places)), values]) * self.weights[:, None]
        sums = lattice.blurred(lattice.scatter(places, columns), cells)
        return np.column_stack([lattice.gather(places, mean) for mean in ratio(sums[1:], sums[0])])

    @cached_property
    def _cells_along_an_axis(self) -> float:
        """That the mass travels, on average."""
        legs = (
            np.abs(b - a).mean(axis=1) @ self.weights for a, b in itertools.pairwise(self.places)
        )
        return float(sum(legs) / (self.weights.sum() or 1.0))

    def _room_at(self, cells: Cells) -> NDArray[np.int64]:
        return self._room[flat(cells, self.lattice.grid)]

    @cached_property
    def _room(self) -> NDArray[np.int64]:
        """For each cell, how many rings of cells round it hold no wall; −1 in a wall."""
        grid, near = self.lattice.grid, ~self.lattice.open
        room = np.full(grid.shape, -1)
        modes = ["wrap" if wraps else "nearest" for wraps in grid.wraps]
        for _ in range(_MOST_ROOM + 1):
            room += ~near
            near = ndimage.maximum_filter(near, 3, mode=modes)
        return room.ravel()
