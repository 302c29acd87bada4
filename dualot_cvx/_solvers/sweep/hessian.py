"""The exact curvature of the reduced dual, as a dense matrix: dear, but right where models fail.

With A the Jacobian of a step and B its slopes, P = −∇²J builds up from the last step to the first:
P ← AᵀPA + Δt·Bᵀ(mass·∇²G)B. A is sparse, so a step takes time in proportion to the entries of P.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve

from ..._lagrangians import ranges
from ..._schemes.hamilton_jacobi import HamiltonJacobi
from ..._support.checks import Array
from ..._support.jit import kernel
from .objective import ReducedDual
from .quasi_newton import Inverse

_NUDGE = 1e-5
_RIDGE = 1e-13


class Hessian:
    """P at the point where it was last measured."""

    def __init__(self, dual: ReducedDual) -> None:
        self._dual, scheme, n = dual, dual.scheme, dual.scheme.grid.size
        behind, ahead = scheme.differences.behind, scheme.differences.ahead
        self._stencils = np.column_stack([np.arange(n), *behind, *ahead])
        # Every node has the weights of an inner one, since a ghost cell repeats a neighbour.
        inner = int(np.ravel_multi_index((1,) * scheme.grid.ndim, scheme.grid.shape))
        self._slopes = scheme.slopes[inner::n].toarray()[:, self._stencils[inner]]
        self._diffusion = scheme.diffusion[[inner]].toarray()[:, self._stencils[inner]]
        self._matrix, self._scratch = np.zeros((n, n)), np.zeros((n, n))

    def measure(self, out_of_time: Callable[[], bool]) -> bool:
        """Measure P at the current point, and say whether there was time."""
        dual, stencils = self._dual, self._stencils
        dual.value_at(dual.point)
        scheme, n = dual.recipe.scheme, len(stencils)
        pairs = (stencils[:, :, None] * n + stencils[:, None, :]).ravel()
        offsets, which = np.unique((stencils - stencils[:, :1]).ravel(), return_inverse=True)
        places = which * n + stencils.ravel()
        self._matrix[:] = 0
        for step, frame, _, mass in dual.marches.steps_back():
            if out_of_time():
                return False
            controls = dual.marches.stepper.controls(step, frame)
            weights = scheme.dt * (self._diffusion - controls.T @ self._slopes)
            weights[:, 0] += 1
            diagonals = np.bincount(places, weights.ravel(), len(offsets) * n).reshape(-1, n)
            _sandwich(offsets, diagonals, self._matrix, self._scratch)
            self._matrix, self._scratch = self._scratch, self._matrix
            bends = _bends(scheme, frame) * (scheme.dt * mass)[:, None, None]
            np.add.at(self._matrix.ravel(), pairs, (self._slopes.T @ bends @ self._slopes).ravel())
        return True

    def factored(self, stiffness: Array, bend: Array) -> Inverse:
        """The inverse of P and the clamp's `stiffness` together, until the next call."""
        differences, system = self._dual.scheme.differences, self._scratch
        clamp = sp.coo_array(differences.forward.T * stiffness @ differences.forward)
        system[:] = self._matrix
        system[clamp.coords] += clamp.data
        system.flat[:: len(system) + 1] *= 1 + _RIDGE
        system[(self._dual.model.pins,) * 2] *= 2  # pins the free constant
        factors = cho_factor(system.T, overwrite_a=True, check_finite=False)
        return lambda gradient: cho_solve(factors, gradient, check_finite=False)


def _bends(scheme: HamiltonJacobi, frame: Array) -> Array:
    """∇²G at each node, of shape (n, c, c), by central differences."""
    slopes = np.clip(scheme.slopes_of(frame), -scheme.cut, scheme.cut)
    c, n = slopes.shape
    span = _NUDGE * (ranges.norm(slopes) + 1e-12 * scheme.clamp)
    nudges = np.hstack([np.eye(c), -np.eye(c)])[:, :, None] * span
    controls = scheme.controls((slopes[:, None] + nudges).reshape(c, -1)).reshape(c, 2, c, n)
    rises = ((controls[:, 0] - controls[:, 1]) / (4 * span)).T
    return rises + rises.swapaxes(1, 2)


@kernel
def _sandwich(offsets: Array, diagonals: Array, middle: Array, out: Array) -> None:
    """out = Aᵀ·middle·A, where A[j − offsets[k], j] = diagonals[k, j] as in SciPy."""
    n = len(middle)
    row = np.empty(n)
    for i in range(n):
        target = out[i]
        for j in range(n):
            row[j], target[j] = 0.0, 0.0
        for k, offset in enumerate(offsets):
            weight = diagonals[k, i]
            if weight != 0:
                source = middle[i - offset]
                for j in range(n):
                    row[j] += weight * source[j]
        for k, offset in enumerate(offsets):
            first = max(offset, 0)
            part, weights, source = target[first:], diagonals[k, first:], row[first - offset :]
            for j in range(n - abs(offset)):
                part[j] += weights[j] * source[j]
        for j in range(n):
            target[j] = target[j] if abs(target[j]) > 1e-200 else 0.0  # subnormals are slow
