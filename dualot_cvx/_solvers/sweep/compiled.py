"""The marches for `Power`, on the Numba kernels and on all cores."""

import math
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

from ..._lagrangians.power import Power
from ..._model.problem import Problem
from ..._schemes.hamilton_jacobi import HamiltonJacobi
from ..._support.checks import Array
from ..._support.threads import one_core
from . import kernels
from .marches import Marches
from .team import Team

_CELLS_PER_THREAD = 1_000_000  # below this, handing work over costs more than it saves
_PLANES_PER_THREAD = 8


class CompiledMarches(Marches):
    def __init__(self, problem: Problem, scheme: HamiltonJacobi) -> None:
        super().__init__(problem, scheme)
        grid = problem.grid
        missing = 3 - grid.ndim
        self._shape = (*grid.shape[:-1], *(1,) * missing, grid.shape[-1])
        inverse = [1 / dx for dx in grid.spacing]
        self._geometry = grid.periodic, *inverse[:-1], *(None,) * missing, inverse[-1]
        most = min(scheme.cells // _CELLS_PER_THREAD, self._shape[0] // _PLANES_PER_THREAD)
        threads = min(most, numba.get_num_threads()) if most > 1 and not one_core.get() else 1
        self._team = Team(threads, self._shape[0], scheme.steps)

    def forward(self, start: Array) -> None:
        self.potential[0] = start
        self._march(kernels.forward, self.potential)

    def backward(self) -> tuple[Array, Array]:
        landing, later = self._march_mass(2)
        return landing, later

    def path(self) -> tuple[Array, Array, float]:
        if self._power._rounding:  # the kernels know only the rounded cost
            return super().path()
        steps, grid = self.scheme.steps, self.problem.grid
        mass = self._march_mass(steps + 1)
        mass[0] = self.problem.mu.ravel()
        momentum = np.empty((steps, grid.ndim, grid.size))
        fill = partial(
            kernels.momentum_and_action, *map(self._frames, (self.potential, mass, momentum))
        )
        cuts = np.linspace(1, steps, self._team.threads + 1).astype(int).tolist()
        parts = self._team.each(lambda k: fill((cuts[k], cuts[k + 1]), *self._settings()))
        return mass, momentum, sum(parts)

    def _march_mass(self, frames: int) -> Array:
        mass = np.empty((frames, self.problem.grid.size))
        mass[self.scheme.steps % frames] = self.problem.nu.ravel()
        self._march(kernels.backward, self.potential, mass)
        return mass

    def _frames(self, array: Array) -> Array:
        return array.reshape(*array.shape[:-1], *self._shape)

    def _march(self, kernel: Callable[..., None], *arrays: Array) -> None:
        frames = [self._frames(array) for array in arrays]
        self._team.march(lambda *share: kernel(*frames, *share, *self._settings()))

    @property
    def _power(self) -> Power:
        assert isinstance(self.scheme.lagrangian, Power)
        return self.scheme.lagrangian

    def _settings(self) -> tuple[object, ...]:
        """The arguments that every kernel ends with."""
        power, law = self._power, None
        if power.p != 2 or power._limit < math.inf:
            steepest = min(power._limit ** (power.p - 1), 1e300)
            law = power.p, steepest, power._rounding**2, float(power._height(power._rounding))
        return *self._geometry, self.scheme.clamp, getattr(self.scheme, "epsilon", None), law
