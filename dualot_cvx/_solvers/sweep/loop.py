"""The sweep's one loop: L-BFGS on an objective, with a keeper of the clamp and a preconditioner."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ..._support.checks import Array
from ..monitor import Monitor
from .interface import Objective
from .quasi_newton import Inverse, QuasiNewton


class Keeper(Protocol):
    """Holds Φ[0] to the clamp by a toll on its slopes, whose gradient is the clamp flux."""

    @property
    def flux(self) -> Array: ...

    def stiffness(self, iteration: int) -> Array | None:
        """The toll's curvature on each face, or None if it has not changed."""

    def eased(self, rise: float) -> bool:
        """Lower the toll or the rounding of H, if they hold the gap open. Say whether it did."""

    def worth_certifying(self, step: Array, rise: float) -> Sequence[Array]:
        """Guesses at the clamp flux, or none if it is too soon for bounds."""

    def longest(self, step: Array) -> float:
        """How much of a step may be taken."""

    def toll(self, change: Array) -> float:
        """What a change of the point adds to the toll."""

    def moved(self, change: Array, stalled: bool) -> Array | float:
        """Follow the point, and give the change of flux that L-BFGS should learn from."""


Preconditioner = Callable[[Array, Any, QuasiNewton], Inverse | None]


def climb(
    dual: Objective,
    keeper: Keeper,
    preconditioner: Preconditioner,
    monitor: Monitor,
    iterations: int,
    sharpened: Callable[[], bool] = lambda: False,
) -> None:
    """Until the gap closes, the budget runs out, or no step can be found.

    `sharpened` may make the objective more accurate between steps, and says whether it did.
    """
    nodes, n = dual.faces, len(dual.start)
    memory = QuasiNewton(nodes, len(dual.point))

    def ascent() -> tuple[Array, Any]:
        gradient = dual.gradient.copy()
        if keeper.flux.any():
            gradient[:n] -= nodes.forward_transposed @ keeper.flux
        return gradient, dual.free(gradient)

    def direction() -> tuple[Array, float]:
        gradient, free = ascent()
        step = memory.step(gradient, free)
        return step, float(gradient @ step)

    for iteration in range(iterations if len(dual.point) else 0):
        if (stiffness := keeper.stiffness(iteration)) is not None:
            if (inverse := preconditioner(stiffness, lambda: ascent()[1], memory)) is None:
                break
            memory.use(inverse, stiffness)
        step, rise = direction()
        if keeper.eased(rise) or sharpened():
            step, rise = direction()
        if guesses := keeper.worth_certifying(step, rise):
            dual.update_bounds(guesses)
        if closed(dual, monitor):
            dual.clamp_flux = keeper.flux
            return
        if monitor.exhausted():
            break
        monitor.iterations += 1

        point, gradient = dual.point, dual.gradient
        length = dual.advance(step, rise, keeper.longest(step), keeper.toll)
        if not length and not memory.forget():
            break
        change = dual.point - point
        memory.learn(change, gradient - dual.gradient, keeper.moved(change, not length))
    dual.clamp_flux = keeper.flux
    dual.update_bounds([keeper.flux])


def closed(dual: Objective, monitor: Monitor) -> bool:
    if dual.error <= monitor.enough:
        dual.confirm()
    monitor.show(dual.error)
    return dual.error <= monitor.tol
