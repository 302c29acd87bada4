"""Whole marches of one flow, in memory that grows as the square root of the steps."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._model.flow import Flow, Prices
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .stepper import Stepper, aligned

_HELD_BYTES = 32_000_000  # up to here, holding every frame is quicker than marching twice
_SMALL_BYTES = 500_000  # up to here, holding the masses too is quicker than a call for each segment
_SNAPSHOTS = 5  # enough for the figures, and for estimates that are sums over time
_CLOSING_SHARE = 10  # a closing gets one step in so many: more are cheaper, but run outside a march


@dataclass(frozen=True, kw_only=True)
class March:
    """All that determines Φ and the mass of one flow. A result keeps this, and not the arrays."""

    flow: Flow
    scheme: HamiltonJacobi  # the flow's, or a copy with an approximate H
    prices: Prices
    controls: Array | None = None  # of shape (steps, c, n), in place of those that Φ calls for
    compiled: bool = True  # whether to use the kernels, if they take the scheme
    single: bool = False  # whether single precision will do, which proves nothing

    @property
    def start(self) -> Array:
        """Φ[0]."""
        return self.flow.start(self.prices)

    def stepper(self) -> Stepper:
        growth = self.flow.growth.c if self.flow.growth else 0.0
        if self.compiled and self.controls is None:
            from .compiled import compiled_stepper  # Numba is slow to import

            if stepper := compiled_stepper(self.scheme, growth, self.single):
                return stepper
        return Stepper(self.scheme, growth, self.controls)

    def marcher(self, *, frugal: bool = False) -> "Marcher":
        """A new one, with Φ already marched forward."""
        marcher = Marcher(self.flow, self.stepper(), frugal=frugal)
        marcher.forward(self)
        return marcher


class Snapshot(NamedTuple):
    """Φ before one step, and the mass after it."""

    potential: Array
    mass: Array


class Marched(NamedTuple):
    """What is kept from a march back."""

    march: March
    landing: Array  # the first frame of the mass
    second: Array
    after_closing: Array  # the frame after `Marcher.closing_steps` steps
    later: Array | None  # every frame but the first, if there are prices on them
    snapshots: dict[int, Snapshot]  # at a few steps, evenly spread

    def on(self, frames: range) -> Array:
        """The mass on the frames of a priced term."""
        if frames.start == 0:
            return self.landing
        assert self.later is not None
        return self.later[frames.start - 1 : frames.stop - 1]


class Marcher:
    """Φ is kept at the start of each segment of steps, and marched again from there if needed.

    Where they fit, and unless it is `frugal`, it holds all frames instead.
    """

    def __init__(self, flow: Flow, stepper: Stepper, *, frugal: bool = False) -> None:
        self.stepper = stepper
        steps, n, dtype = flow.scheme.steps, flow.scheme.grid.size, stepper.dtype
        size = flow.scheme.cells * np.dtype(dtype).itemsize
        self._holds_all = not frugal and (flow.running or size <= _HELD_BYTES)
        self._holds_masses = self._holds_all and (flow.running or size <= _SMALL_BYTES)
        length = math.ceil(steps / (_SNAPSHOTS + 1) if self._holds_all else math.sqrt(steps))
        self.segments = list(itertools.pairwise([*range(0, steps, length), steps]))
        self.closing_steps = _closing_steps(flow, stepper.scheme)
        counts = np.linspace(0, len(self.segments), _SNAPSHOTS + 2)[1:-1].round().astype(int)
        self._snapshot_frames = [self.segments[k - 1][1] for k in sorted(set(counts) - {0})]
        self._frames = aligned(((steps if self._holds_all else length) + 1, n), dtype)
        self._starts = np.empty((0 if self._holds_all else len(self.segments), n), dtype)
        self._price: Array | None = None
        self._loaded = -1

    def forward(self, march: March) -> Array:
        """March Φ, and give its last frame as a view."""
        frame, self._price = march.start, march.flow.running_price(march.prices)
        self._loaded = -1
        if self._holds_all:
            self._frames[0] = frame
            self.stepper.advance(self._frames, 0, self._price)
            return self._frames[-1]
        for segment in range(len(self.segments)):
            self._starts[segment] = frame
            frame = self.potential(segment)[-1]
        return frame

    def backward(self, march: March) -> Marched:
        """March the mass back from the flow's last frame, under the Φ that was last marched."""
        if self._holds_masses:
            return self._backward_at_once(march)
        assert not march.flow.running  # its prices need every frame
        mass, snapshots = march.flow.nu, {}
        pair = aligned((2, len(mass)), self.stepper.dtype)
        for segment, (first, stop) in reversed(list(enumerate(self.segments))):
            frames, left_out = self.potential(segment), 0 if segment else self.closing_steps
            if stop in self._snapshot_frames:
                snapshots[stop - 1] = Snapshot(frames[-2].copy(), mass.copy())
            mass = self._retreat(frames[left_out:], first + left_out, mass, pair)[0]
        if self.closing_steps:
            mass = mass.astype(float)
            self._retreat(frames[: self.closing_steps + 1], 0, mass, pair)
        landing, second = pair.astype(float, copy=False)
        return Marched(march, landing, second, mass, None, snapshots)

    def _backward_at_once(self, march: March) -> Marched:
        frames = self._frames
        masses = self._retreat(frames, 0, march.flow.nu, aligned(frames.shape, frames.dtype))
        masses = masses.astype(float, copy=False)
        snapshots = {
            frame - 1: Snapshot(frames[frame - 1].copy(), masses[frame].copy())
            for frame in reversed(self._snapshot_frames)
        }
        later = masses[1:] if march.flow.running else None
        return Marched(march, masses[0], masses[1], masses[self.closing_steps], later, snapshots)

    def potential(self, segment: int) -> Array:
        """The frames of Φ from the start of a segment to its end, as a view."""
        first, stop = self.segments[segment]
        if self._holds_all:
            return self._frames[first : stop + 1]
        frames = self._frames[: stop - first + 1]
        if segment != self._loaded:
            frames[0], self._loaded = self._starts[segment], -1
            self.stepper.advance(frames, first, self._price)
            self._loaded = segment
        return frames

    def masses(self, segment: int, last: Array) -> Array:
        """The frames of mass of a segment that ends on `last`."""
        frames, first = self.potential(segment), self.segments[segment][0]
        return self._retreat(frames, first, last, aligned(frames.shape, self.stepper.dtype))

    def steps_back(self, last: Array) -> Iterator[tuple[int, Array, Array, Array]]:
        """Each step from the last to the first, with its Φ and the masses before and after it."""
        for segment, (first, stop) in reversed(list(enumerate(self.segments))):
            masses, frames = self.masses(segment, last), self.potential(segment)
            for k in reversed(range(stop - first)):
                yield first + k, frames[k], masses[k], masses[k + 1]
            last = masses[0]

    def _retreat(self, frames: Array, first: int, last: Array, out: Array) -> Array:
        """If `out` has only two rows, they end up with the first two frames."""
        out[(len(frames) - 1) % len(out)] = last
        if len(frames) > 1:  # the steps of a closing may fill a whole segment
            self.stepper.retreat(frames, first, out)
        return out


def _closing_steps(flow: Flow, scheme: HamiltonJacobi) -> int:
    """How many steps may share a closing: none unless only their fluxes act on the mass."""
    if flow.running or flow.growth or scheme.diffusion.nnz or scheme.grid.ndim == 1:
        return 0
    count = min(scheme.steps // _CLOSING_SHARE, math.isqrt(scheme.steps))
    return count if count > 1 else 0
