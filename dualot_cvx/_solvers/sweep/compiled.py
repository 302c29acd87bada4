"""The marches for `Power`, on the Numba kernels and on all cores."""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numba
import numpy as np

from ..._checks import Array
from ..._lagrangians.power import Power
from ..._problem import Problem
from ..._schemes.hamilton_jacobi import HamiltonJacobi
from ..._threads import one_core
from . import kernels
from .marches import Marches

_CELLS_PER_THREAD = 1_000_000  # below this, handing work over costs more than it saves
_PLANES_PER_THREAD = 8

Tile = tuple[int, int, int, int, int]


class CompiledMarches(Marches):
    def __init__(self, problem: Problem, scheme: HamiltonJacobi, lagrangian: Power) -> None:
        super().__init__(problem, scheme)
        grid, p, limit = problem.grid, lagrangian.p, lagrangian._limit
        missing = 3 - grid.ndim
        self._shape = (*grid.shape[:-1], *(1,) * missing, grid.shape[-1])
        inverse = [1 / dx for dx in grid.spacing]
        plain = p == 2 and limit == math.inf
        self._settings = (
            grid.periodic,
            *(*inverse[:-1], *(None,) * missing, inverse[-1]),
            scheme.clamp,
            getattr(scheme, "epsilon", None),
            None if plain else (p, min(limit ** (p - 1), 1e300)),
        )
        most = min(scheme.cells // _CELLS_PER_THREAD, self._shape[0] // _PLANES_PER_THREAD)
        self._threads = min(most, numba.get_num_threads()) if most > 1 and not one_core.get() else 1
        self._pool = ThreadPoolExecutor(self._threads)  # starts threads only when used
        self._rounds = self._tiles()

    def forward(self, start: Array) -> None:
        self.potential[0] = start
        self._march(partial(kernels.forward, self._frames(self.potential)))

    def backward(self) -> tuple[Array, Array]:
        landing, later = self._march_mass(2)
        return landing, later

    def path(self) -> tuple[Array, Array, float]:
        steps, grid = self.scheme.steps, self.problem.grid
        mass = self._march_mass(steps + 1)
        mass[0] = self.problem.mu.ravel()
        momentum = np.empty((steps, grid.ndim, grid.size))
        arrays = map(self._frames, (self.potential, mass, momentum))
        cuts = np.linspace(1, steps, self._threads + 1).astype(int).tolist()
        parts = self._each(partial(kernels.momentum_and_action, *arrays), itertools.pairwise(cuts))
        return mass, momentum, sum(parts)

    def _march_mass(self, frames: int) -> Array:
        mass = np.empty((frames, self.problem.grid.size))
        mass[self.scheme.steps % frames] = self.problem.nu.ravel()
        self._march(partial(kernels.backward, self._frames(self.potential), self._frames(mass)))
        return mass

    def _frames(self, array: Array) -> Array:
        return array.reshape(*array.shape[:-1], *self._shape)

    def _march(self, kernel: Callable[..., None]) -> None:
        for tiles in self._rounds:
            self._each(kernel, tiles)

    def _each(self, kernel: Callable[..., Any], pieces: Any) -> list[Any]:
        own, *others = pieces
        handed = [self._pool.submit(kernel, piece, *self._settings) for piece in others]
        return [kernel(own, *self._settings), *(future.result() for future in handed)]

    def _tiles(self) -> list[list[Tile]]:
        """Rounds of independent work, so that threads meet once in many steps and not at each.

        Each thread marches a slab that narrows by a plane a step. The wedges left between the
        slabs are filled in the next round.
        """
        planes, steps = self._shape[0], self.scheme.steps
        if self._threads == 1:
            return [[(0, steps, 0, planes, 0)]]
        cuts = np.linspace(0, planes, self._threads + 1).astype(int).tolist()
        depth, rounds = planes // self._threads // 2, []
        for first in range(0, steps, depth):
            count = min(depth, steps - first)
            rounds.append([(first, count, a, b, 1) for a, b in itertools.pairwise(cuts)])
            rounds.append([(first + 1, count - 1, cut - 1, cut + 1, -1) for cut in cuts[:-1]])
        return rounds
