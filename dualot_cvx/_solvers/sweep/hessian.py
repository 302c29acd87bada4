"""The exact curvature of the reduced dual, as a dense matrix: dear, but right where models fail.

With A the Jacobian of a step and B its slopes, P = −∇²J builds up from the last step to the first:
P ← AᵀPA + Δt·Bᵀ(mass·∇²G)B. A is sparse, so a step takes time in proportion to the entries of P.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve

from ..._lagrangians import ranges
from ..._marches.marches import Marched
from ..._schemes.hamilton_jacobi import HamiltonJacobi
from ..._support.checks import Array
from . import tuning
from .curvature import Laplacian
from .lbfgs import Inverse
from .state import State

_NUDGE = 1e-5
_RIDGE = 1e-13


class LaplacianThenExact(Laplacian):
    """For the barrier: the Laplacian as the mass is, and if that is slow, the exact Hessian."""

    floor = tuning.BARRIER_FLOOR

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._hessian: Hessian | None = None
        n = self.scheme.grid.size
        small = n <= tuning.DENSE_NODES and n * self.scheme.cells <= tuning.DENSE_WORK
        # Each spell lasts about as long as the measurements that it puts off.
        patience, period = (n // 4, n // 8) if self.scheme.grid.ndim == 1 else (n // 16, 0)
        self._due = max(patience, 2 * tuning.MEASURE_EVERY)
        self._period = max(period, tuning.MEASURE_EVERY)
        self._possible = small and not state.model.features

    def is_new(self) -> bool:
        if due := self._possible and self.updates >= self._due:
            self._hessian = self._hessian or Hessian(self.scheme)
            self._hessian.measure(self.state)
            self._due = self.updates + self._period
        return due

    def inverse(self, marched: Marched, stiffness: Array, diagonal: Array) -> Inverse:
        if self._hessian is None:
            return super().inverse(marched, stiffness, diagonal)
        return self._hessian.inverse(stiffness, marched.march.flow.pinned)


class Hessian:
    """P, at the point where it was last measured."""

    def __init__(self, scheme: HamiltonJacobi) -> None:
        self._nodes, n = scheme.differences, scheme.grid.size
        self._stencils = np.column_stack([np.arange(n), *self._nodes.behind, *self._nodes.ahead])
        # Every node has the weights of an inner one, since a ghost cell repeats a neighbour.
        inner = int(np.ravel_multi_index((1,) * scheme.grid.ndim, scheme.grid.shape))
        self._slopes = scheme.bending()[0][inner::n].toarray()[:, self._stencils[inner]]
        self._diffusion = scheme.diffusion[[inner]].toarray()[:, self._stencils[inner]]
        self.matrix, self._scratch = np.zeros((n, n)), np.zeros((n, n))

    def measure(self, state: State) -> None:
        from .sandwich import sandwich  # Numba is slow to import

        state.dual.marcher.forward(state.here.prices)
        marcher, stencils, n = state.dual.marcher.marchers[0], self._stencils, len(self._stencils)
        scheme = marcher.stepper.scheme
        pairs = (stencils[:, :, None] * n + stencils[:, None, :]).ravel()
        offsets, which = np.unique((stencils - stencils[:, :1]).ravel(), return_inverse=True)
        places = which * n + stencils.ravel()
        self.matrix[:] = 0
        operator, gradient = scheme.bending()
        for _, frame, _, mass in marcher.steps_back(state.model.flow.nu):
            if state.monitor.exhausted():
                raise TimeoutError
            slopes = np.clip((operator @ frame).reshape(-1, n), -scheme.cut, scheme.cut)
            weights = scheme.dt * (self._diffusion - gradient(slopes).T @ self._slopes)
            weights[:, 0] += 1
            diagonals = np.bincount(places, weights.ravel(), len(offsets) * n).reshape(-1, n)
            sandwich(offsets, diagonals, self.matrix, self._scratch)
            self.matrix, self._scratch = self._scratch, self.matrix
            bends = _bends(gradient, slopes, scheme.clamp) * (scheme.dt * mass)[:, None, None]
            np.add.at(self.matrix.ravel(), pairs, (self._slopes.T @ bends @ self._slopes).ravel())

    def inverse(self, stiffness: Array, pinned: Any) -> Inverse:
        """Of P and the clamp's `stiffness` together, until the next call."""
        forward, system = self._nodes.forward, self._scratch
        clamp = sp.coo_array(forward.T * stiffness @ forward)
        system[:] = self.matrix
        system[clamp.coords] += clamp.data
        system.flat[:: len(system) + 1] *= 1 + _RIDGE
        system[pinned, pinned] *= 2  # which fixes the constant that J ignores
        factors = cho_factor(system.T, overwrite_a=True, check_finite=False)
        return lambda gradient: cho_solve(factors, gradient, check_finite=False)


def _bends(gradient: Callable[[Array], Array], slopes: Array, clamp: float) -> Array:
    """∇²G at each node, of shape (n, c, c), by central differences."""
    c, n = slopes.shape
    span = _NUDGE * (ranges.norm(slopes) + 1e-12 * clamp)
    nudges = np.hstack([np.eye(c), -np.eye(c)])[:, :, None] * span
    controls = gradient((slopes[:, None] + nudges).reshape(c, -1)).reshape(c, 2, c, n)
    rises = ((controls[:, 0] - controls[:, 1]) / (4 * span)).T
    return rises + rises.swapaxes(1, 2)
