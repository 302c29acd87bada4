"""The arrays of a path as sequences of frames, each marched only when it is read."""

import threading
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._marches.choice import quickest
from .._marches.marches import Glimpse, Marches
from .._marches.stepper import Stepper
from .._model.model import Model
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array


@dataclass(frozen=True)
class Frames:
    """Stands for an array, and gives one entry of its first axis at a time."""

    count: int
    read: Callable[[int], Array]
    handy: tuple[int, ...] = ()  # entries that need no march

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Array:
        return self.read(range(self.count)[index])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        whole = np.empty((self.count, *self.read(0).shape), dtype)
        for index in range(self.count):
            whole[index] = self.read(index)
        return whole


Path = Array | Frames


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """All that is needed to repeat a pair of marches."""

    model: Model
    scheme: HamiltonJacobi  # the model's, or a rounded copy
    prices: Sequence[Array]
    steering: Array | None = None  # controls that replace those of Φ
    plain: bool = False  # whether to keep to NumPy
    single: bool = False  # whether single precision will do, which proves nothing

    def stepper(self) -> Stepper:
        if self.plain:
            return Stepper(self.scheme, self.model.growth, self.steering)
        return quickest(self.scheme, self.model.growth, self.single)

    def forward(self, marches: Marches) -> Array:
        start, price = (self.model.summed(self.prices, running=side) for side in (False, True))
        return marches.forward(start, price)

    def marched(self, *, frugal: bool = False) -> Marches:
        """New marches, with Φ already marched forward."""
        marches = Marches(self.model, self.stepper(), frugal=frugal)
        self.forward(marches)
        return marches

    def glimpses(self, steps: Container[int]) -> Iterator[Glimpse]:
        """Those steps, last first, from marches of their own. Each is valid until the next."""
        for step, potential, _, mass in self.marched(frugal=True).steps_back():
            if step in steps:
                yield Glimpse(potential, mass)


class Replay:
    """Holds the ends of each leg once it is read, and the last leg in full."""

    def __init__(self, recipe: Recipe, glimpses: dict[int, Glimpse] | None = None) -> None:
        self.recipe, self.glimpses, self._lock = recipe, glimpses or {}, threading.Lock()
        self._marches: Marches | None = None
        self._last_frames: dict[int, Array] = {}
        self._masses = -1, np.zeros(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Replay, (self.recipe, self.glimpses)

    def potential(self, frame: int) -> Array:
        if frame == 0:
            return np.array(self.recipe.model.summed(self.recipe.prices, running=False))
        if frame in self.glimpses:
            return self.glimpses[frame].potential.copy()
        with self._lock:
            marches, leg, place = self._find(frame)
            return marches.potential(leg)[place].copy()

    def mass(self, frame: int) -> Array:
        if frame - 1 in self.glimpses:
            return self.glimpses[frame - 1].mass.copy()
        with self._lock:
            marches, leg, place = self._find(frame)
            self._last_frames.setdefault(len(marches.legs) - 1, self.recipe.model.last_frame)
            while self._masses[0] != leg:
                known = max(leg, min(self._last_frames))
                self._masses = known, marches.masses(known, self._last_frames[known])
                self._last_frames[known - 1] = self._masses[1][0].copy()
            return self._masses[1][place].copy()

    def flux(self, step: int) -> Array:
        plain = Stepper(self.recipe.scheme, 0.0, self.recipe.steering)
        return plain.controls(step, self.potential(step)) * self.mass(step + 1)

    def _find(self, frame: int) -> tuple[Marches, int, int]:
        """The leg that holds a frame and the one before it, and the frame's place there."""
        if self._marches is None:
            self._marches = self.recipe.marched(frugal=True)
        length = self._marches.legs[0][1]
        leg = max(frame - 1, 0) // length
        return self._marches, leg, frame - leg * length
