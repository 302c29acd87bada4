"""Steps on the Numba kernels, and on all cores."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np

from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support import jit
from .._support.checks import Array
from .._support.threads import one_core
from . import kernels, laws
from .rows import Scene, Scratch, law_address
from .stepper import Stepper
from .team import Team

_CELLS_PER_THREAD = 1_000_000  # below this, handing work over costs more than it saves
_PLANES_PER_THREAD = 8


def compiled_stepper(scheme: HamiltonJacobi, growth: float, single: bool = False) -> Stepper | None:
    """None if the kernels cannot take the scheme or its Lagrangian."""
    law = laws.law_of(scheme) if scheme.stencil and jit.available() else None
    return None if law is None else Compiled(scheme, growth, law, single)


class Compiled(Stepper):
    def __init__(self, scheme: HamiltonJacobi, growth: float, law: laws.Law, single: bool) -> None:
        stencil = scheme.stencil
        real: Any = np.float32 if single else np.float64
        assert stencil is not None
        super().__init__(scheme, growth)
        grid, nodes, terrain = scheme.grid, scheme.differences, scheme.setting.terrain
        self._shape = n0, n1, n2 = _three(grid.shape, 1)
        # The centred slope changes sign with the direction of time, and an upwind one cannot.
        sign = 1 if stencil.epsilon is None else scheme.setting.direction
        epsilon = None if stencil.epsilon is None else real(stencil.epsilon)
        self._variant = *_three([real(1 / dx) for dx in grid.spacing], None), epsilon
        closed = np.zeros(grid.size if nodes.walled else 0, np.uint8)
        if nodes.walled:
            for axis, pair in enumerate(_three(list(zip(nodes.behind, nodes.ahead)), ())):  # noqa: B905
                for side, beside in enumerate(pair):
                    closed |= (beside == nodes.here[0]).astype(np.uint8) << (2 * axis + side)
        self.dtype, self._law, vast = real, law, 1e15 if single else 1e100
        self._scene = Scene(
            wraps=_three(grid.wraps, False),
            sign=real(sign / 2),
            cut=real(min(scheme.cut, vast**2)),
            limit=real(min(law.numbers[0], vast) if law.kind == laws.QUADRATIC else 0),
            dt=real(scheme.dt),
            negligible=real(1e-24 if single else 1e-200),
            steps=scheme.steps,
            growth=real(growth),
            closed=self._frames(closed),
            terrain=self._frames(np.zeros(0) if terrain is None else terrain.copy()),
            apply=law_address(law),
        )
        most = min(scheme.cells // _CELLS_PER_THREAD, n0 // _PLANES_PER_THREAD)
        threads = min(most, numba.get_num_threads()) if most > 1 and not one_core.get() else 1
        self._team = Team(threads, n0)
        self._scratch = [Scratch.empty(n1, n2, real) for _ in range(threads)]

    def advance(self, frames: Array, first: int, price: Array | None) -> None:
        price = np.zeros(0) if price is None else np.require(price, requirements=["C", "W"])
        self._march(kernels.forward, frames, first, price)

    def retreat(self, frames: Array, first: int, masses: Array) -> None:
        self._march(kernels.backward, frames, first, masses)

    def _march(self, kernel: Callable[..., None], frames: Array, first: int, other: Array) -> None:
        arrays = [array.reshape(-1, *self._shape) for array in (frames, other)]
        self._team.march(
            len(frames) - 1,
            lambda tasks, done, thread: kernel(
                (*arrays, first),
                (tasks, done, thread),
                (self._scene, self._law, self._scratch[thread]),
                *self._variant,
            ),
        )

    def _frames(self, array: Any) -> Array:
        return array.reshape(-1, *self._shape[1:])


def _three(entries: Sequence[Any], filler: Any) -> tuple[Any, Any, Any]:
    """An entry for each of the kernels' axes, of which a grid always has the last."""
    first, second = [*entries[:-1], filler, filler][:2]
    return first, second, entries[-1]
