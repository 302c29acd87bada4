"""A smooth plan near a given one.

A plan between nodes moves mass by whole cells, and its frames show that as moiré. So it is widened
to the arcs near its own. Those get the entropic weights exp(−reduced cost/ε), and Sinkhorn's
iteration scales them to the marginals.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._geometry.grid import Grid
from ..._lagrangians.base import Lagrangian
from ..._support.checks import Array
from .lattice import Lattice, ratio
from .moves import Indices, Moves, SphereMoves

_BLURS = {1: 2, 2: 2, 3: 1}  # of each end, by dimension: two in 3-D give 1000 arcs a node
# Of the local mean reduced cost: about one cell squared for p = 2. It leaves a ripple of 2 % where
# mass spreads fourfold. With 1, pictures show the edge of the widened plan.
_EPSILON = 0.6
_LOCAL = 3.0  # cells over which that mean is taken
_LIGHTEST = 3e-3  # a lighter arc is dropped, which leaves about 45 a node in 2-D
_MOST_ARCS = 64  # for each node; under Power(1), 400 may be as cheap as each other
_SCALINGS = 60
_RELAXATION = 1.8  # on a translation, this leaves 0.005 of a cell in the map, and 1 leaves 0.13
_BATCH = 1 << 17  # about the arcs whose temporaries are held at once


class Arcs(NamedTuple):
    starts: Indices  # in cells, shape (arcs, d)
    moves: Indices
    masses: Array


class SmoothPlan:
    """Iterates over its arcs, a few rows at a time."""

    def __init__(
        self,
        plan: sparse.csr_array,
        potentials: tuple[Array, Array],
        grid: Grid,
        lagrangian: Lagrangian,
    ) -> None:
        self._grid, self._plan, self._blurs = grid, _compact(plan), _blurs(grid)
        self._f, self._g = (potential.ravel() for potential in potentials)
        self._mu, self._nu = plan.sum(axis=1), plan.sum(axis=0)
        reach = 2 * _BLURS[grid.ndim]
        sources, targets = plan.nonzero()
        self._moves = (
            Moves(sources, targets, reach, grid, lagrangian)
            if grid.latitude is None
            else SphereMoves(grid, lagrangian)
        )
        batch = plan.indptr[1:].astype(np.int64) * (reach + 2) ** grid.ndim // _BATCH
        cuts = [0, *(np.flatnonzero(np.diff(batch)) + 1), grid.size]
        self._batches = [slice(*pair) for pair in itertools.pairwise(cuts)]
        means = self._mean_reduced_costs()
        self._kernel = sparse.vstack([self._weights(rows, *means) for rows in self._batches], "csr")
        self._leaving, self._arriving = self._scalings()

    def __iter__(self) -> Iterator[Arcs]:
        for rows in self._batches:
            sources, targets, weights = _entries(self._kernel[rows], rows)
            starts = np.transpose(np.unravel_index(sources, self._grid.shape))
            masses = self._leaving[sources] * weights * self._arriving[targets]
            yield Arcs(starts, self._moves.between(sources, targets), masses)

    def _widened(self, rows: slice) -> tuple[Indices, Indices, Array, Array]:
        """With both its ends blurred, the plan's sources, targets, masses and reduced costs."""
        senders = sparse.diags_array(1.0 * (self._mu[rows] > 0), format="csr")
        first, *others = self._blurs
        chain = [senders, first[rows], *others, self._plan, *self._blurs]
        sources, targets, masses = _entries(functools.reduce(lambda a, b: a @ b, chain), rows)
        costs = self._moves.cost(sources, targets)
        usable = (self._nu[targets] > 0) & np.isfinite(costs)
        sources, targets = sources[usable], targets[usable]
        reduced = np.maximum(costs[usable] - self._f[sources] - self._g[targets], 0)
        return sources, targets, masses[usable], reduced

    def _mean_reduced_costs(self) -> Array:
        """Near each source, and near each target. They scale as L does, so ε suits any L."""
        grid = self._grid
        sums = np.zeros((2, 2, grid.size))
        for rows in self._batches:
            sources, targets, masses, reduced = self._widened(rows)
            for end, nodes in enumerate((sources, targets)):
                np.add.at(sums[0, end], nodes, masses * reduced)
                np.add.at(sums[1, end], nodes, masses)
        costs, masses = Lattice(grid).blurred(sums.reshape(2, 2, *grid.shape), _LOCAL)
        return ratio(costs, masses).reshape(2, -1)

    def _weights(self, rows: slice, at_source: Array, at_target: Array) -> sparse.csr_array:
        sources, targets, masses, reduced = self._widened(rows)
        epsilon = _EPSILON * np.sqrt(at_source[sources]) * np.sqrt(at_target[targets])
        weights = np.exp(-ratio(reduced, epsilon))
        own, kept = self._plan[rows], np.flatnonzero(weights >= _LIGHTEST)
        most = _MOST_ARCS * max(np.count_nonzero(self._mu[rows]), own.nnz // 2)
        if len(kept) > most:
            shares = ratio(weights * masses, self._mu[sources])[kept]
            kept = np.sort(kept[np.argpartition(-shares, most)[:most]])
        places = (sources[kept] - rows.start).astype(np.int32), targets[kept].astype(np.int32)
        # The plan's own arcs stay, whatever they cost, so that the marginals can be met.
        return sparse.csr_array((weights[kept], places), own.shape) + _LIGHTEST * (own > 0)

    def _scalings(self) -> tuple[Array, Array]:
        """Sinkhorn's iteration, over-relaxed."""
        kernel, leaving, arriving = self._kernel, np.sqrt(self._mu), np.sqrt(self._nu)
        for turns_left in reversed(range(_SCALINGS)):
            excess = _RELAXATION - 1 if turns_left > 2 else 0.0
            leaving = _overshot(leaving, ratio(self._mu, kernel @ arriving), excess)
            arriving = _overshot(arriving, ratio(self._nu, kernel.T @ leaving), excess)
        return leaving, arriving


def _overshot(old: Array, new: Array, excess: float) -> Array:
    """Past `new`, but by a bounded factor: far from its limit, the iteration could diverge."""
    return new * np.clip(ratio(new, old), 0.5, 2) ** excess


def _compact(matrix: sparse.sparray) -> sparse.csr_array:
    """With 32-bit indices. SciPy would copy both factors of each product whose widths differed."""
    rows = sparse.csr_array(matrix)
    indices = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    return sparse.csr_array((rows.data, *indices), rows.shape)


def _entries(part: sparse.csr_array, rows: slice) -> tuple[Indices, Indices, Array]:
    entries = part.tocoo()
    return entries.row + rows.start, entries.col, entries.data


def _blurs(grid: Grid) -> list[sparse.csr_array]:
    """For each axis, the matrix of repeated blurs by [1/4, 1/2, 1/4] along it."""
    matrices = []
    for axis, (n, wraps) in enumerate(zip(grid.shape, grid.wraps, strict=True)):
        bands = {0: 0.5, 1: 0.25, -1: 0.25} | ({n - 1: 0.25, 1 - n: 0.25} if wraps else {})
        once = sparse.diags_array(list(bands.values()), offsets=list(bands), shape=(n, n))
        factors: list[Any] = [sparse.eye_array(m) for m in grid.shape]
        factors[axis] = sparse.linalg.matrix_power(once.tocsr(), _BLURS[grid.ndim])
        matrices.append(_compact(functools.reduce(sparse.kron, factors)))
    return matrices
