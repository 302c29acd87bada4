"""Whole marches, in memory that grows as the square root of the steps."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._model.model import Model
from .._support.checks import Array
from .stepper import Stepper, aligned

_HELD_BYTES = 32_000_000  # up to here, holding every frame is quicker than marching twice
_GLIMPSES = 5
_STEPS_PER_LEAD = 10  # a longer lead closes a path more cheaply, but its steps run in NumPy


class Glimpse(NamedTuple):
    """Φ before one step, and the mass after it."""

    potential: Array
    mass: Array


class Return(NamedTuple):
    """What a march back leaves."""

    landing: Array  # the first frame
    second: Array
    led: Array  # the frame after `Marches.lead` steps
    later: Array | None  # every frame but the first, if the model has costs on them
    glimpses: dict[int, Glimpse]  # at a few steps, evenly spread


class Marches:
    """Φ is kept at the start of each leg, and marched through the leg again when it is needed."""

    def __init__(self, model: Model, stepper: Stepper, *, frugal: bool = False) -> None:
        self.model, self.stepper = model, stepper
        steps, n = model.scheme.steps, model.scheme.grid.size
        dtype = self._dtype = stepper.dtype
        size = model.scheme.cells * np.dtype(dtype).itemsize
        self._held = not frugal and (model.running or size <= _HELD_BYTES)
        length = math.ceil(steps / (_GLIMPSES + 1) if self._held else math.sqrt(steps))
        self.legs = list(itertools.pairwise([*range(0, steps, length), steps]))
        # A closing may change this many steps, if nothing but their fluxes acts on the mass.
        plain = not (model.running or model.growth or stepper.scheme.diffusion.nnz)
        lead = min(steps // _STEPS_PER_LEAD, math.isqrt(steps))
        self.lead = lead if plain and lead > 1 and model.scheme.grid.ndim > 1 else 0
        self._glimpsed = set(np.linspace(0, len(self.legs), _GLIMPSES + 2)[1:-1].round() - 1)
        self._glimpsed = self._glimpsed - {-1} or {0}
        self._frames = aligned(((steps if self._held else length) + 1, n), dtype)
        self._starts = np.empty((0 if self._held else len(self.legs), n), dtype)
        self._price: Array | None = None
        self._loaded = -1

    def forward(self, start: Array, price: Array | None = None) -> Array:
        """The last frame of Φ, as a view, from Φ[0] and the price on the later frames."""
        self._price, self._loaded = price, -1
        if self._held:
            self._frames[0] = start
            self.stepper.advance(self._frames, 0, price)
            return self._frames[-1]
        for leg in range(len(self.legs)):
            self._starts[leg] = start
            start = self.potential(leg)[-1]
        return start

    def potential(self, leg: int) -> Array:
        """The frames of Φ from the start of a leg to its end, as a view."""
        first, stop = self.legs[leg]
        if self._held:
            return self._frames[first : stop + 1]
        frames = self._frames[: stop - first + 1]
        if leg != self._loaded:
            frames[0], self._loaded = self._starts[leg], -1
            self.stepper.advance(frames, first, self._price)
            self._loaded = leg
        return frames

    def masses(self, leg: int, last: Array) -> Array:
        """The frames of mass of a leg that ends on `last`."""
        frames = self.potential(leg)
        return self._retreat(frames, self.legs[leg][0], last, aligned(frames.shape, self._dtype))

    def backward(self, last: Array | None = None) -> Return:
        """March the mass back under the last Φ, from the model's last frame or from `last`."""
        last = self.model.last_frame if last is None else last
        running, glimpses = self.model.running, {}
        kept = aligned((self.model.scheme.steps + 1 if running else 2, len(last)), self._dtype)
        for leg, (first, stop) in reversed(list(enumerate(self.legs))):
            if leg in self._glimpsed:
                glimpses[stop - 1] = Glimpse(self.potential(leg)[-2].copy(), last.copy())
            frames, lead = self.potential(leg), 0 if leg else self.lead
            out = kept[first : stop + 1] if running else kept
            last = led = self._retreat(frames[lead:], first + lead, last, out)[0]
        if self.lead:
            led = led.astype(float)
            self._retreat(frames[: self.lead + 1], 0, led, kept)
        kept = kept.astype(float, copy=False)
        return Return(kept[0], kept[1], led, kept[1:] if running else None, glimpses)

    def steps_back(self) -> Iterator[tuple[int, Array, Array, Array]]:
        """Each step from the last to the first, with its Φ and the masses before and after it."""
        last = self.model.last_frame
        for leg, (first, stop) in reversed(list(enumerate(self.legs))):
            masses, frames = self.masses(leg, last), self.potential(leg)
            for k in reversed(range(stop - first)):
                yield first + k, frames[k], masses[k], masses[k + 1]
            last = masses[0]

    def _retreat(self, frames: Array, first: int, last: Array, out: Array) -> Array:
        """If `out` has only two rows, they end up with the first two frames."""
        out[(len(frames) - 1) % len(out)] = last
        self.stepper.retreat(frames, first, out)
        return out
