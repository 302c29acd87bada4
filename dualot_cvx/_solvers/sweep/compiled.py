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
    def __init__(self, problem: Problem, scheme: HamiltonJacobi) -> None:
        super().__init__(problem, scheme)
        grid = problem.grid
        missing = 3 - grid.ndim
        self._shape = (*grid.shape[:-1], *(1,) * missing, grid.shape[-1])
        inverse = [1 / dx for dx in grid.spacing]
        self._settings = (
            grid.periodic,
            *(*inverse[:-1], *(None,) * missing, inverse[-1]),
            scheme.clamp,
            getattr(scheme, "epsilon", None),
        )
        most = min(scheme.cells // _CELLS_PER_THREAD, self._shape[0] // _PLANES_PER_THREAD)
        self._threads = min(most, numba.get_num_threads()) if most > 1 and not one_core.get() else 1
        self._pool = ThreadPoolExecutor(self._threads)  # starts threads only when used
        self._rounds = _diamonds(self._shape[0], scheme.steps, self._threads)
        self._power = _power_settings(scheme)

    def use(self, scheme: HamiltonJacobi) -> None:
        self.scheme, self._power = scheme, _power_settings(scheme)

    def forward(self, start: Array) -> None:
        self.potential[0] = start
        self._march(partial(kernels.forward, self._frames(self.potential)))

    def backward(self) -> tuple[Array, Array]:
        landing, later = self._march_mass(2)
        return landing, later

    def path(self) -> tuple[Array, Array, float]:
        if self._power and self._power[2]:  # the kernels know only the rounded cost
            return super().path()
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
        def in_turn(tiles: list[Tile], *settings: Any) -> None:
            for tile in tiles:
                kernel(tile, *settings)

        for shares in self._rounds:
            self._each(in_turn, shares)

    def _each(self, kernel: Callable[..., Any], pieces: Any) -> list[Any]:
        own, *others = pieces
        settings = (*self._settings, self._power)
        handed = [self._pool.submit(kernel, piece, *settings) for piece in others]
        return [kernel(own, *settings), *(future.result() for future in handed)]


def _power_settings(scheme: HamiltonJacobi) -> tuple[float, ...] | None:
    power = scheme.lagrangian
    assert isinstance(power, Power)
    if power.p == 2 and power._limit == math.inf:
        return None
    steepest = min(power._limit ** (power.p - 1), 1e300)
    return power.p, steepest, power._rounding**2, float(power._height(power._rounding))


def _diamonds(planes: int, steps: int, threads: int) -> list[list[list[Tile]]]:
    """Each thread's tiles in each round, so that threads meet once in many steps, not at each.

    A thread marches a slab that narrows by a plane a step. In the next round it fills the wedge
    that two slabs left between them, and goes on with the slab that stands on that wedge.
    """
    if threads == 1:
        return [[[(0, steps, 0, planes, 0)]]]
    depth, rounds = planes // threads // 2, []
    for first in range(0, steps + depth, depth):
        earlier, shares = first - depth, []
        for thread in range(threads):
            left = 2 * thread + first // depth % 2  # in half slabs, which shift at each round
            low, middle, high = ((left + k) * planes // (2 * threads) for k in range(3))
            wedge = (earlier + 1, min(depth, steps - earlier) - 1, middle - 1, middle + 1, -1)
            slab = (first, min(depth, steps - first), low, high, 1)
            shares.append([wedge] * (first > 0) + [slab] * (first < steps))
        rounds.append(shares)
    return rounds
