"""A march of Φ in which each step is cut into shorter ones, so that mass may move faster."""

from .._model.terms.growth import grown
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .stepper import Stepper, aligned

_HELD_FRAMES = 16


class Substeps(Stepper):
    """Prices and growth keep to the steps of `scheme`. `short` moves Φ, and has no growth."""

    def __init__(self, scheme: HamiltonJacobi, growth: float, short: Stepper) -> None:
        super().__init__(scheme, growth)
        self._short, self._parts = short, short.scheme.steps // scheme.steps
        self._held = aligned((_HELD_FRAMES + 1, scheme.grid.size), float)

    def advance(self, frames: Array, first: int, price: Array | None) -> None:
        # Threads are slow to start, so steps that are all alike go to them several at a time.
        alike = not self.growth and (price is None or len(price) == 1)
        stride = max(_HELD_FRAMES // self._parts, 1) if alike else 1
        for k in range(0, len(frames) - 1, stride):
            row = None if price is None else price[(first + k) % len(price)][None]
            self._fill(frames[k : k + stride + 1], first + k, row)
            if self.growth and first + k + 1 < self.scheme.steps:
                frames[k + 1] = grown(frames[k + 1], self.growth)

    def _fill(self, frames: Array, first: int, price: Array | None) -> None:
        """More than one step is taken only if all the frames between them can be held."""
        count, frame = (len(frames) - 1) * self._parts, frames[0]
        for done in range(0, count, _HELD_FRAMES):
            run = self._held[: count - done + 1]
            run[0] = frame
            self._short.advance(run, first * self._parts + done, price)
            frame = run[-1]
        frames[1:] = run[self._parts :: self._parts] if len(frames) > 2 else frame

    def retreat(self, frames: Array, first: int, masses: Array) -> None:
        raise TypeError("The frames between the steps are not kept, so no mass can follow them.")
