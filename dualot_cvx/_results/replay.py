"""The frames of a certified path, marched again when they are read."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._marches.marches import March, Marcher, Snapshot
from .._marches.stepper import Stepper
from .._support.checks import Array
from .._support.threads import fork_safe_lock
from .closing import Closing, corrected_steps

_MARCHING = fork_safe_lock()  # a marcher's buffers serve one reader at a time


class Replay:
    """Holds the ends of each segment once it is read, and the last segment in full."""

    def __init__(self, march: March, snapshots: dict[int, Snapshot] | None = None) -> None:
        self.march, self.snapshots = march, snapshots or {}
        self._marcher: Marcher | None = None
        self._last_frames: dict[int, Array] = {}
        self._masses = -1, np.zeros(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Replay, (self.march, self.snapshots)

    def potential(self, frame: int) -> Array:
        if frame == 0:
            return np.array(self.march.start)
        if frame in self.snapshots:
            return self.snapshots[frame].potential.copy()
        with _MARCHING:
            marcher, segment, place = self._find(frame)
            return marcher.potential(segment)[place].copy()

    def mass(self, frame: int) -> Array:
        if frame - 1 in self.snapshots:
            return self.snapshots[frame - 1].mass.copy()
        with _MARCHING:
            marcher, segment, place = self._find(frame)
            self._last_frames.setdefault(len(marcher.segments) - 1, self.march.flow.nu)
            while self._masses[0] != segment:
                known = max(segment, min(self._last_frames))
                self._masses = known, marcher.masses(known, self._last_frames[known])
                self._last_frames[known - 1] = self._masses[1][0].copy()
            return self._masses[1][place].copy()

    def flux(self, step: int) -> Array:
        return self._stepper.controls(step, self.potential(step)) * self.mass(step + 1)

    @cached_property
    def _stepper(self) -> Stepper:
        return self.march.stepper()

    def _find(self, frame: int) -> tuple[Marcher, int, int]:
        """The segment that holds a frame and the one before it, and the frame's place there."""
        if self._marcher is None:
            self._marcher = self.march.marcher(frugal=True)
        length = self._marcher.segments[0][1]
        segment = max(frame - 1, 0) // length
        return self._marcher, segment, frame - segment * length


@dataclass(frozen=True)
class ClosedReplay:
    """A march back, with the first steps as its closing has changed them."""

    replay: Replay
    closing: Closing

    def mass(self, frame: int) -> Array:
        if frame >= self.closing.steps:
            return self.replay.mass(frame)
        return self._changed[frame][0].copy() if frame else self.closing.first_frame

    def momentum(self, step: int) -> Array:
        if step >= self.closing.steps:
            return self.replay.march.scheme.net(self.replay.flux(step))
        return self._changed[step][1].copy() if step else self.closing.momentum

    def made(self, frame: int) -> Array:
        """By growth."""
        growth = self.replay.march.flow.growth
        assert growth is not None
        return growth.made(self.replay.potential(frame), self.mass(frame))

    @cached_property
    def _changed(self) -> list[tuple[Array, Array]]:
        """The mass before each of those steps, and its momentum."""
        replay, count, correction = self.replay, self.closing.steps, self.closing.correction
        assert correction is not None
        potentials = [replay.potential(step) for step in range(count)]
        steps = corrected_steps(
            replay.march.stepper(), potentials, replay.mass(count), correction.by_momentum
        )
        net = replay.march.scheme.net
        return [(np.maximum(step.before, 0), net(step.flux)) for _, step in steps][::-1]


def snapshots_at(march: March, steps: Container[int]) -> Iterator[Snapshot]:
    """Those steps, last first, from marches of their own. Each is valid until the next."""
    for step, potential, _, mass in march.marcher(frugal=True).steps_back(march.flow.nu):
        if step in steps:
            yield Snapshot(potential, mass)
