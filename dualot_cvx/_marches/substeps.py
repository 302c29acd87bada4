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

    def advance(self, frames: Array, first: int, price: Array | None) -> None:
        held = aligned((min(self._parts, _HELD_FRAMES) + 1, frames.shape[1]), float)
        held[0] = frames[0]
        for step, frame in enumerate(frames[1:], first):
            row = None if price is None else price[step % len(price)][None]
            for done in range(0, self._parts, _HELD_FRAMES):
                run = held[: self._parts - done + 1]
                self._short.advance(run, 0, row)
                held[0] = run[-1]
            if self.growth and step + 1 < self.scheme.steps:
                held[0] = grown(held[0], self.growth)
            frame[:] = held[0]

    def retreat(self, frames: Array, first: int, masses: Array) -> None:
        raise TypeError("The frames between the steps are not kept, so no mass can follow them.")
