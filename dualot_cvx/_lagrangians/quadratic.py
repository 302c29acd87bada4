"""An anisotropic quadratic cost with a drift."""

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from .base import Lagrangian


class Quadratic(Lagrangian):
    """L(v) = (v − a)ᵀM(v − a)/2 and H(w) = a·w + wᵀM⁻¹w/2.

    Args:
        matrix: M, symmetric and positive definite. A vector gives its diagonal, and a number
            that multiple of the identity.
        drift: a, the velocity that costs nothing. A number serves for every axis.
    """

    _immutable = True

    def __init__(self, matrix: ArrayLike = 1.0, drift: ArrayLike = 0.0) -> None:
        self._matrix = checks.read_only(checks.finite_array("matrix", matrix))
        self._drift = checks.read_only(checks.finite_array("drift", drift))
        shape = self._matrix.shape
        if len(shape) > 2 or len(set(shape)) > 1 or 0 in shape:
            raise ValueError(f"matrix has shape {shape}. Give a number, a vector or a square.")
        if self._drift.ndim > 1:
            raise ValueError(f"drift has shape {self._drift.shape}. Give a number or a vector.")
        square, _ = self._coefficients((shape or self._drift.shape or (1,))[0])
        if np.abs(square - square.T).max() > 1e-12 * np.abs(square).max():
            raise ValueError("matrix is not symmetric. Use (matrix + matrix.T) / 2.")
        if (least := np.linalg.eigvalsh(square)[0]) <= 0:
            raise ValueError(f"matrix must be positive definite, but has the eigenvalue {least:g}.")

    @property
    def matrix(self) -> Array:
        return self._matrix

    @property
    def drift(self) -> Array:
        return self._drift

    def expression(self, v: cp.Expression) -> cp.Expression:
        matrix, drift = self._coefficients(v.size)
        return cp.sum_squares(np.linalg.cholesky(matrix).T @ (v - drift)) / 2

    def value(self, v: Array) -> Array:
        return ((v - self._drift_like(v)) * self.gradient(v)).sum(axis=0) / 2

    def gradient(self, v: Array) -> Array:
        return np.tensordot(self._coefficients(len(v))[0], v - self._drift_like(v), axes=1)

    def hamiltonian(self, w: Array) -> Array:
        return (w * (self.hamiltonian_gradient(w) + self._drift_like(w))).sum(axis=0) / 2

    def hamiltonian_gradient(self, w: Array) -> Array:
        inverse = np.linalg.inv(self._coefficients(len(w))[0])
        return self._drift_like(w) + np.tensordot(inverse, w, axes=1)

    def slope_bound(self, sides: tuple[float, ...], periodic: bool) -> float:
        if not periodic:
            return super().slope_bound(sides, periodic)
        # An optimal v has L(v) ≤ L(v ± side·e_k), which says |∂L/∂v_k| ≤ side·M_kk / 2.
        return float((np.diag(self._coefficients(len(sides))[0]) * sides).max() / 2)

    def __repr__(self) -> str:
        return f"Quadratic(matrix={self._matrix.tolist()}, drift={self._drift.tolist()})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def _coefficients(self, dimension: int) -> tuple[Array, Array]:
        for name, array in (("matrix", self._matrix), ("drift", self._drift)):
            if array.ndim and len(array) != dimension:
                raise ValueError(
                    f"{name} is for dimension {len(array)}, but dimension {dimension} is needed. "
                    "Give matrix and drift one entry for each axis of the grid."
                )
        matrix = self._matrix if self._matrix.ndim == 2 else np.eye(dimension) * self._matrix
        return matrix, np.broadcast_to(self._drift, dimension)

    def _drift_like(self, v: Array) -> Array:
        return self._coefficients(len(v))[1].reshape((-1,) + (1,) * (np.ndim(v) - 1))
