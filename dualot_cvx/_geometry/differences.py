"""Difference quotients on a grid, as sparse matrices on arrays flattened in C order.

Across a closed face, at the edge of a box or beside a wall, a node's neighbour is the node itself.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from .._support.checks import Array
from . import sphere
from .grid import Grid, has_walls
from .waves import Waves

Indices = NDArray[np.int32]


class Differences:
    """Each gradient stacks its d components, and so has shape (d·n, n).

    On a sphere, no cell counts as narrower than `cosine_floor` times one on the equator.
    """

    def __init__(self, grid: Grid, cosine_floor: float | None = None) -> None:
        self.grid, self.waves, self.walled = grid, Waves(grid), has_walls(grid)
        self.cosine_floor, self.curved = cosine_floor, grid.latitude is not None
        self.regular = not (self.walled or self.curved)  # then `waves` diagonalise the differences

    def __reduce__(self) -> tuple[type, tuple[Grid, float | None]]:
        return Differences, (self.grid, self.cosine_floor)  # a factorisation cannot be copied

    @cached_property
    def spacing(self) -> Array:
        """The true Δx along each axis: shape (d, 1), or on a sphere (d, n)."""
        grid = self.grid
        spacing = sphere.degree(grid) * np.array(grid.spacing)[:, None]
        if grid.latitude is None:
            return spacing
        cosines = np.maximum(sphere.cosines(grid), self.cosine_floor or 0.0)
        spacing = np.repeat(spacing, grid.size, axis=1)
        spacing[1 - grid.latitude] *= np.broadcast_to(cosines, grid.shape).ravel()
        return spacing

    @cached_property
    def here(self) -> Indices:
        return np.tile(np.arange(self.grid.size, dtype=np.int32), (self.grid.ndim, 1))

    @cached_property
    def ahead(self) -> Indices:
        """The flat index of the next node along each axis, shape (d, n)."""
        return self._neighbours(1)

    @cached_property
    def behind(self) -> Indices:
        return self._neighbours(-1)

    @cached_property
    def beside(self) -> Indices:
        """The neighbour across each of the 2d faces: first all those behind, then those ahead."""
        return np.vstack([self.behind, self.ahead])

    @cached_property
    def diffusion_rates(self) -> Array:
        """The share of a node's mass that a unit diffusion takes across each face in unit time."""
        grid, rates = self.grid, (self.beside != self.here[0]) / np.tile(self.spacing, (2, 1)) ** 2
        if (north := grid.latitude) is not None:  # a face is as long as its own parallel
            parallels = np.cos(np.radians(np.clip(grid.edges[north], -90, 90)))
            for face, lengths in ((north, parallels[:-1]), (north + 2, parallels[1:])):
                shares = np.expand_dims(lengths, 1 - north) / sphere.cosines(grid)
                rates[face] *= np.broadcast_to(shares, grid.shape).ravel()
        return rates

    def from_ahead(self, values: Array) -> Array:
        """Row k of `values` at the next node along axis k, and 0 across a closed face."""
        return self._moved(values, -1)

    def from_behind(self, values: Array) -> Array:
        return self._moved(values, 1)

    def quotient(self, plus: Indices, minus: Indices, scale: float = 1.0) -> sp.csr_array:
        """scale·(Φ[plus] − Φ[minus])/Δx, for any number of stacked rounds of the d axes."""
        weights = (plus != minus) * np.tile(scale / self.spacing, (len(plus) // self.grid.ndim, 1))
        return self.pairs(plus, minus, weights, -weights)

    def pairs(self, first: Indices, second: Indices, a: Array, b: Array) -> sp.csr_array:
        """a·Φ[first] + b·Φ[second], one row for each entry."""
        weights, columns = np.stack([a, b], axis=-1), np.stack([first, second], axis=-1)
        starts = np.arange(0, columns.size + 1, 2, dtype=np.int32)
        return sp.csr_array(
            (weights.ravel(), columns.ravel(), starts), (first.size, self.grid.size)
        )

    @cached_property
    def forward(self) -> sp.csr_array:
        return self.quotient(self.ahead, self.here)

    @cached_property
    def forward_transposed(self) -> sp.csc_array:
        return self.forward.T

    @cached_property
    def centred(self) -> sp.csr_array:
        return self.quotient(self.ahead, self.behind, 0.5)

    @cached_property
    def laplacian(self) -> sp.csr_array:
        return sp.csr_array(-self.forward_transposed @ self.forward)

    @cached_property
    def regions(self) -> Indices:
        """A label for each node, shared by those that open faces join. Each wall has its own."""
        if not self.walled:
            return np.zeros(self.grid.size, np.int32)
        return connected_components(self._graph, directed=False)[1]

    def totals(self, mass: Array) -> Array:
        """The mass in each region."""
        return np.asarray(np.bincount(self.regions, mass) if self.walled else [mass.sum()])

    def heaviest(self, mass: Array) -> NDArray[np.intp]:
        """The node of each region that holds the most."""
        if not self.walled:
            return np.argmax(mass, keepdims=True)
        order = np.argsort(-mass, kind="stable")
        return order[np.unique(self.regions[order], return_index=True)[1]]

    def flux_for(self, excess: Array) -> Array:
        """The least-squares η with forwardᵀ·η = `excess`, which sums to 0 in each region."""
        if not self.regular:
            return self.forward @ self._poisson(excess)
        if self.grid.ndim > 1:
            return self.forward @ self.waves.filter(self.waves.forward_inverse, excess)
        flux = -self.grid.spacing[0] * np.cumsum(excess)
        return flux - (flux.mean() if self.grid.periodic else flux[-1])

    def poisson(self, conductance: Array) -> Callable[[Array], Array]:
        """The inverse of forwardᵀ·conductance·forward, on what sums to 0 in each region."""
        system = self.forward_transposed @ sp.diags_array(conductance) @ self.forward
        diagonal, pins = system.diagonal(), np.zeros(self.grid.size)
        pins[self.heaviest(diagonal)] = diagonal.max() or 1.0
        return factorised(system + sp.diags_array(pins + 1e-14 * diagonal))

    def envelope(self, frame: Array, slope: float) -> Array:
        """The largest function below `frame` with no steeper `slope` across an open face."""
        if np.abs(self.forward @ frame).max() <= slope:
            return frame
        if not self.regular:
            least = frame.min()
            return np.minimum(frame, least + slope * self.distances((frame - least) / slope))
        result, grid = frame.reshape(self.grid.shape), self.grid
        for axis, (n, dx, wraps) in enumerate(
            zip(grid.shape, grid.spacing, grid.wraps, strict=True)
        ):
            rows = np.moveaxis(result, axis, -1)
            # On a torus, two laps let every node reach every other.
            laps = np.concatenate([rows, rows], axis=-1) if wraps else rows
            ramp = slope * dx * np.arange(laps.shape[-1])
            from_behind = np.minimum.accumulate(laps - ramp, axis=-1) + ramp
            from_ahead = np.minimum.accumulate((laps + ramp)[..., ::-1], axis=-1)[..., ::-1] - ramp
            result = np.moveaxis(np.minimum(from_behind[..., -n:], from_ahead[..., :n]), -1, axis)
        return result.ravel()

    def distances(self, head_start: Array) -> Array:
        """min over y of head_start[y] + the way from y along open faces; inf is no source."""
        graph, n, sources = self._graph, self.grid.size, np.flatnonzero(np.isfinite(head_start))
        entries = (
            np.concatenate([graph.data, head_start[sources]]),
            np.concatenate([graph.indices, sources], dtype=np.int32),
            np.append(graph.indptr, graph.nnz + len(sources)).astype(np.int32),
        )
        return dijkstra(sp.csr_array(entries, (n + 1, n + 1)), indices=n)[:n]

    def _moved(self, values: Array, shift: int) -> Array:
        rows = [np.roll(row.reshape(self.grid.shape), shift, k) for k, row in enumerate(values)]
        closed = (self.ahead if shift < 0 else self.behind) == self.here
        return np.where(closed, 0.0, np.reshape(rows, values.shape))

    def _neighbours(self, step: int) -> Indices:
        grid, index = self.grid, self.here[0].reshape(self.grid.shape)
        moved = [
            index.take(np.arange(n) + step, axis, mode="wrap" if wraps else "clip")
            for axis, (n, wraps) in enumerate(zip(grid.shape, grid.wraps, strict=True))
        ]
        beside = np.reshape(moved, self.here.shape)
        if grid.walls is None:
            return beside
        return np.where(grid.walls.ravel() | grid.walls.ravel()[beside], self.here, beside)

    @cached_property
    def _graph(self) -> sp.csr_array:
        """The length of each open face's crossing, in both directions."""
        is_open, n = self.ahead != self.here, self.grid.size
        lengths = np.broadcast_to(self.spacing, is_open.shape)[is_open]
        one_way = sp.csr_array((lengths, (self.here[is_open], self.ahead[is_open])), (n, n))
        return sp.csr_array(one_way + one_way.T)

    @cached_property
    def _poisson(self) -> Callable[[Array], Array]:
        return self.poisson(np.ones(self.here.size))


def factorised(system: sp.sparray) -> Callable[[Array], Array]:
    """The inverse of a sparse positive definite matrix."""
    options = {"SymmetricMode": True}
    return splu(sp.csc_array(system), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve
