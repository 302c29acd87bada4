"""Steps on the Numba kernels, and on all cores."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support import jit
from .._support.checks import Array
from .._support.threads import usable_cores
from . import kernels, laws, quadratic
from .rows import Scene, Scratch, law_address
from .stepper import Step, Stepper
from .team import Team

_CELLS_PER_THREAD = 1_000_000  # below this, handing work over costs more than it saves
_DEARER = {laws.QUADRATIC: 1, laws.POWER: 4, laws.TABLE: 10}  # about what a cell costs
_PLANES_PER_THREAD = 8
_QUADRATIC_FROM_NODES = 4000  # below this, NumPy closes a path in too little time to compile for


def compiled_stepper(scheme: HamiltonJacobi, growth: float, single: bool = False) -> Stepper | None:
    """None if the kernels cannot take the scheme or its Lagrangian."""
    law = laws.law_of(scheme) if scheme.stencil and jit.available() else None
    if law is None or scheme.stencil is None:
        return None
    plain = law.kind == laws.QUADRATIC and scheme.setting.terrain is None
    quick = plain and scheme.stencil.epsilon is None and scheme.grid.size >= _QUADRATIC_FROM_NODES
    return (CompiledQuadratic if quick else Compiled)(scheme, growth, law, single)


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
            limit=real(
                law.numbers[0] if law.kind == laws.QUADRATIC and law.numbers[0] < vast else 0
            ),
            dt=real(scheme.dt),
            negligible=real(1e-24 if single else 1e-200),
            steps=scheme.steps,
            growth=real(growth),
            closed=self._frames(closed),
            terrain=self._frames(np.zeros(0) if terrain is None else terrain.copy()),
            apply=law_address(law),
        )
        most = min(_DEARER[law.kind] * scheme.cells // _CELLS_PER_THREAD, n0 // _PLANES_PER_THREAD)
        threads = min(most, usable_cores()) if most > 1 else 1
        self._team = Team(threads, n0)
        self._scratch = [Scratch.empty(n1, n2, real) for _ in range(threads)]

    def advance(self, frames: Array, first: int, price: Array | None) -> None:
        price = np.zeros(0) if price is None else _plain(price)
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


class CompiledQuadratic(Compiled):
    """Its marches are so quick that closing a path in NumPy would take as long."""

    def __init__(self, scheme: HamiltonJacobi, growth: float, law: laws.Law, single: bool) -> None:
        super().__init__(scheme, growth, law, single)
        nodes, rates = scheme.differences, 1 / np.tile(scheme.grid.spacing, 2)
        self._faces = np.vstack([nodes.behind, nodes.ahead]).view(np.uint32), rates

    def follow(self, step: int, frame: Array, mass: Array) -> Step:
        controls = np.empty(self._faces[0].shape)
        quadratic.slopes(_plain(frame), min(self.scheme.cut, 1e200), self._faces, controls)
        return self._bounded(controls, mass, 1.0)

    def carry(self, own: Array, mass: Array, route: Array, *, overdraw: bool = False) -> Step:
        beside, dt, left = self._faces[0], self.scheme.dt, route.reshape(-1, len(mass)).copy()
        controls, room = np.empty(own.shape), (_plain(mass), _plain(self.scheme.speeds))
        quadratic.absorb(own, left / dt, room, beside, controls)
        found = self._bounded(controls, mass, 1e200 if overdraw else 1.0)
        quadratic.cross(own, found.flux, dt, beside, left)
        return found._replace(left=left.ravel())

    def _bounded(self, controls: Array, mass: Array, most_leaving: float) -> Step:
        bounds, before = (self.scheme.dt, self._law.numbers[0], most_leaving), np.empty(len(mass))
        action = quadratic.step_back(_plain(mass), self._faces, bounds, controls, before)
        return Step(controls, before, action)


def _plain(array: Array) -> Array:
    """Numba would compile again for an array that is read-only, strided or of another type."""
    return np.require(array, float, ["C", "W"])


def _three(entries: Sequence[Any], filler: Any) -> tuple[Any, Any, Any]:
    """An entry for each of the kernels' axes, of which a grid always has the last."""
    first, second = [*entries[:-1], filler, filler][:2]
    return first, second, entries[-1]
