"""A preconditioner for running prices that bind over whole regions, as under a cap.

There a price moves mass far from its own node and time, which no diagonal can follow. But with the
change φ of all of Φ as the unknown, the curvature is sparse: a Laplacian on each frame, weighted by
the mass. The change of price is Dφ, where D is the linearised step.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._geometry.differences import factorised
from ..._support.checks import Array
from . import tuning
from .caps import LogBarrier
from .curvature import Curvature
from .lbfgs import LBFGS
from .objective import Unknown
from .preconditioner import Preconditioner, Solve
from .state import State


class SpaceTime(Preconditioner):
    """For a single flow. It factorises a matrix with a row for each cell, so it suits 1-D.

    Its steps are close to Newton's, so it holds the caps by a barrier, and L-BFGS starts afresh.
    """

    def __init__(self, state: State, curvature: Callable[[State], Curvature]) -> None:
        super().__init__(state, curvature)
        assert state.dual.caps is not None
        self._barrier = LogBarrier(state.dual.caps.caps, state.bounds.scale(state.here.value))
        state.dual.caps = self._barrier
        state.move_to(self._barrier.inside(state.here.point))

    def renew(self, memory: LBFGS, stiffness: Array, free: Any) -> bool:
        memory.forget()
        return super().renew(memory, stiffness, free)

    def demand_slope(self, unknown: Unknown, mass: Array) -> Array:
        here = self.state.here
        of_barrier = unknown.of(self._barrier.curvature(here.point, here.gradient))
        return super().demand_slope(unknown, mass) + of_barrier / unknown.term.weight

    def solver(self, joints: Sequence[Array], stiffness: Array, free: Any) -> Solve:
        state, curvature = self.state, self.curvatures[0]
        marched, scheme = state.here.marched[0], state.here.marched[0].march.scheme
        n, steps, dt = scheme.grid.size, scheme.steps, scheme.dt
        A_t, A_x, A_R = scheme.operators()
        controls = self._controls()
        D = A_t + sp.hstack([sp.diags_array(part) for part in controls]) @ A_x

        mass = marched.on(range(1, steps + 1)) + tuning.FACTORISED_FLOOR / n
        mobility = state.units.speed / state.units.slope / scheme.terrain(scheme.cells)
        gradient = scheme.each_step(curvature.gradient, sp.eye_array(steps, steps + 1))
        weights = np.tile(dt * mobility * mass.ravel(), scheme.grid.ndim)
        system = gradient.T @ sp.diags_array(weights) @ gradient

        # On the diagonal for each price, by frames. Where there is none to change, it is steep.
        typical = self.response(self.groups[-1][0]).mean()
        steep = tuning.HELD_RESPONSE * typical
        diagonal = np.full((steps + 1, n), steep)
        for group, joint in zip(self.groups, joints, strict=True):
            movable = free is None or np.any([each.of(free) for each in group], axis=0)
            own = joint + tuning.FREE_RESPONSE * typical * group[0].term.running
            diagonal[group[0].term.frames] = np.where(movable, own, steep)
        diagonal[0, marched.march.flow.pinned] += typical
        diagonal[1:] *= dt
        prices = sp.vstack([sp.eye_array(n, (steps + 1) * n), D], format="csr")
        system += prices.T @ sp.diags_array(diagonal.ravel()) @ prices
        inverse = factorised(system + A_R.T @ sp.diags_array(stiffness[0]) @ A_R)

        def solve(masses: Sequence[Array]) -> list[Array]:
            source = np.zeros((steps + 1, n))
            for group, mass in zip(self.groups, masses, strict=True):
                source[group[0].term.frames] += group[0].term.weight * mass
            change = (prices @ inverse(prices.T @ source.ravel())).reshape(-1, n)
            return [
                change[first.term.frames].reshape(first.term.shape) for first, *_ in self.groups
            ]

        return solve

    def _controls(self) -> Array:
        """At every cell, shape (c, steps × n)."""
        marcher = self.state.dual.marcher.marchers[0]
        self.state.dual.marcher.forward(self.state.here.prices)
        steps = marcher.steps_back(self.state.model.flow.nu)
        return np.hstack([marcher.stepper.controls(i, frame) for i, frame, *_ in steps][::-1])
