"""Steps on the Numba kernels, and on all cores."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._schemes.orthants import DiscreteOrthants
from .._support import jit
from .._support.checks import Array
from .._support.threads import usable_cores
from . import kernels, laws, orthants, quadratic, work
from .passes import Passes, passes_for
from .rows import PAD, PRICE, RATE, SPREAD, Numbers, Scene
from .stepper import Step, Stepper, aligned
from .team import Team

_CELLS_PER_THREAD = 1_000_000  # below this, handing work over costs more than it saves
_POWER_COST, _TABLE_COST = 4, 10  # about what a cell takes, beside one under the quadratic law
_PLANES_PER_THREAD = 8  # with fewer, the threads would meet more often than every four steps
_QUADRATIC_FROM_NODES = 4000  # below this, NumPy closes a path in too little time to compile for


def compiled_stepper(scheme: HamiltonJacobi, growth: float, single: bool = False) -> Stepper | None:
    """None if the kernels cannot take the scheme or its Lagrangian."""
    law = laws.law_of(scheme, _axes(scheme)) if scheme.stencil and jit.available() else None
    if law is None or (stencil := scheme.stencil) is None:
        return None
    if isinstance(scheme, DiscreteOrthants):  # NumPy is slow at that, and may settle elsewhere
        scheme = scheme.finding_candidates_by(partial(orthants.candidates, law, _axes(scheme)))
    quadratic_upwind = not law.address and stencil.epsilon is None and _is_even(scheme)
    if quadratic_upwind and scheme.grid.size >= _QUADRATIC_FROM_NODES:
        return CompiledQuadratic(scheme, growth, law, single)
    return Compiled(scheme, growth, law, single)


class Compiled(Stepper):
    def __init__(self, scheme: HamiltonJacobi, growth: float, law: laws.Law, single: bool) -> None:
        super().__init__(scheme, growth)
        assert scheme.stencil is not None
        grid, axes, (epsilon, by_orthants) = scheme.grid, _axes(scheme), scheme.stencil
        real: Any = np.float32 if single else np.float64
        vast = 1e15 if single else 1e100  # stands for infinity, and its square still fits
        n2, n0, n1 = _three(grid.shape, axes, 1)
        numbers = Numbers(
            rates=_three([real(1 / dx) for dx in grid.spacing], axes, real(0)),
            dt=real(scheme.dt),
            sign=real(scheme.setting.direction / 2),
            cut=real(min(scheme.cut, vast**2)),
            limit=real(law.power.steepest if law.power.steepest < vast else 0),
            negligible=real(1e-24 if single else 1e-200),
            growth=real(growth),
        )
        self.dtype, self._shape, self._power = real, (n0, n1, n2), law.power
        epsilon = None if epsilon is None else real(epsilon)
        faces, drift = self._faces_and_drift(axes)
        self._variant = law if law.address else None, numbers, axes, epsilon, faces, drift
        cost = _TABLE_COST if law.table.dimension else _POWER_COST if law.address else 1
        cost *= 2**grid.ndim if law.hamiltonian else 1
        most = min(cost * scheme.cells // _CELLS_PER_THREAD, n0 // _PLANES_PER_THREAD)
        self._team = Team(min(most, usable_cores()) if most > 1 else 1, n0)
        walls, pressed = scheme.differences.walled, epsilon is not None or by_orthants
        passes = passes_for(real, walls=walls, pressed=pressed, growth=bool(growth))
        self._scenes = self._scenes_for(axes, passes)

    def _faces_and_drift(self, axes: Sequence[int]) -> tuple[Array | None, Array | None]:
        """In the kernels' layout, if the scheme needs them."""
        scheme, nodes, drift = self.scheme, self.scheme.differences, None
        if _is_even(scheme):
            return None, None
        faces = np.zeros((PRICE + 2, *nodes.here.shape), self.dtype)
        faces[RATE] = 1 / nodes.spacing
        faces[SPREAD:PRICE] = np.split(scheme.setting.diffusion * nodes.diffusion_rates, 2)
        if isinstance(scheme, DiscreteOrthants):
            faces[PRICE:] = np.split(scheme.face_prices, 2)
            drift = _plain(scheme.drifts[:, axes]).reshape(-1, len(axes), *self._shape)
        faces = np.ascontiguousarray(faces.swapaxes(0, 1)[list(axes)])
        return faces.reshape(len(axes), -1, *self._shape), drift

    def _scenes_for(self, axes: Sequence[int], passes: Passes) -> list[Scene]:
        """One for each thread."""
        scheme, (n0, n1, n2) = self.scheme, self._shape
        nodes, terrain = scheme.differences, scheme.setting.terrain
        faces = []
        if nodes.walled:
            faces = [side[k] == nodes.here[k] for k in axes for side in (nodes.behind, nodes.ahead)]
        closed = np.array(faces, np.uint8).reshape(-1, n0, n1, n2)
        terrain = np.zeros((n0, n1, 0)) if terrain is None else _plain(terrain).reshape(n0, n1, n2)
        padded = (math.ceil(n2 / PAD) + 2) * PAD
        return [
            Scene(
                steps=scheme.steps,
                passes=passes,
                wraps=_three(scheme.grid.wraps, axes, False),
                closed=closed,
                terrain=terrain,
                rows=aligned((7, padded), self.dtype),
                shares=aligned((3, 7, n1, padded), self.dtype),
                work=aligned((work.WORK_ROWS, n2), np.float64),
            )
            for _ in range(self._team.threads)
        ]

    def advance(self, frames: Array, first: int, price: Array | None) -> None:
        price = np.zeros(0) if price is None else _plain(price)
        self._march(kernels.forward, frames, first, price)

    def retreat(self, frames: Array, first: int, masses: Array) -> None:
        assert masses.dtype == self.dtype  # a pass would misread any other
        self._march(kernels.backward, frames, first, masses)

    def _march(self, kernel: Callable[..., None], frames: Array, first: int, other: Array) -> None:
        march = frames.reshape(-1, *self._shape), other.reshape(-1, *self._shape), first

        def go_on(tasks: Any, done: Any, thread: int) -> None:
            kernel(march, (tasks, done, thread), self._scenes[thread], *self._variant)

        self._team.march(len(frames) - 1, go_on)


class CompiledQuadratic(Compiled):
    """Its marches are so quick that closing a path in NumPy would take as long."""

    def __init__(self, scheme: HamiltonJacobi, growth: float, law: laws.Law, single: bool) -> None:
        super().__init__(scheme, growth, law, single)
        nodes, rates = scheme.differences, 1 / np.tile(scheme.grid.spacing, 2)
        self._faces = nodes.beside.view(np.uint32), rates

    def follow(self, step: int, frame: Array, mass: Array) -> Step:
        controls = np.empty(self._faces[0].shape)
        quadratic.slopes(_plain(frame), min(self.scheme.cut, 1e200), self._faces, controls)
        return self._bounded(controls, mass, 1.0)

    def carry(
        self, step: int, own: Array, mass: Array, route: Array, *, overdraw: bool = False
    ) -> Step:
        beside, dt, left = self._faces[0], self.scheme.dt, route.reshape(-1, len(mass)).copy()
        controls, room = np.empty(own.shape), (_plain(mass), _plain(self.scheme.speeds))
        quadratic.absorb(_plain(own), left / dt, room, beside, controls)
        found = self._bounded(controls, mass, 1e200 if overdraw else 1.0)
        quadratic.cross(_plain(own), found.flux, dt, beside, left)
        return found._replace(left=left.ravel())

    def _bounded(self, controls: Array, mass: Array, most_leaving: float) -> Step:
        bounds = (self.scheme.dt, min(self._power.steepest, 1e100), most_leaving)
        before, sums = np.empty(len(mass)), np.zeros((2, len(mass)))
        quadratic.step_back(_plain(mass), self._faces, bounds, sums, controls, before)
        return Step(controls, before, self.scheme.dt * sums[0].sum() / 2)


def _axes(scheme: HamiltonJacobi) -> tuple[int, ...]:
    """The grid's, in the kernels' order."""
    return scheme.grid.ndim - 1, *range(scheme.grid.ndim - 1)


def _is_even(scheme: HamiltonJacobi) -> bool:
    """Whether one number for each axis describes all the faces."""
    uneven = scheme.differences.curved or scheme.setting.diffusion
    return not (uneven or isinstance(scheme, DiscreteOrthants))


def _plain(array: Array) -> Array:
    """Numba would compile again for an array that is read-only, strided or of another type."""
    return np.require(array, float, ["C", "W"])


def _three(entries: Sequence[Any], axes: Sequence[int], filler: Any) -> Any:
    """An entry for each of the kernels' axes, with `filler` for those that the grid lacks."""
    return (*(entries[axis] for axis in axes), filler, filler)[:3]
