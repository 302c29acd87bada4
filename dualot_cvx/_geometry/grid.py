"""The regular grid that carries the masses."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array

BOUNDARIES = ("periodic", "box")
_FEWEST_NODES = 3  # with two, a node's left and right neighbours coincide
_PANELS_PER_CELL = {1: 16, 2: 4, 3: 2}  # even, so that no panel straddles the periodic seam


@dataclass(frozen=True, init=False)
class Grid:
    """A regular grid on [origin, origin + length) in 1 to 3 dimensions.

    Args:
        shape: Nodes along each axis, as an int or a tuple.
        length: The longest side, with square cells, or a tuple that gives each side.
        origin: The lower corner, as one number or one for each axis.
        boundary: "periodic" puts nodes at origin + jΔx on a torus. "box" puts them at the
            centres of the cells, between walls.

    `shape`, `length` and `origin` read back as tuples.
    """

    shape: tuple[int, ...]
    length: tuple[float, ...]
    origin: tuple[float, ...]
    boundary: str

    def __init__(
        self,
        shape: int | Sequence[int],
        length: float | Sequence[float] = 1.0,
        origin: float | Sequence[float] = 0.0,
        boundary: str = "periodic",
    ) -> None:
        nodes = tuple(checks.count("shape", n, 0) for n in _entries(shape))
        if not 1 <= len(nodes) <= 3:
            raise ValueError(f"shape {nodes} has {len(nodes)} axes, but a grid has 1, 2 or 3.")
        if min(nodes) < _FEWEST_NODES:
            raise ValueError(
                f"shape {nodes} has too few nodes: each axis needs at least {_FEWEST_NODES}. "
                "Use a finer grid, or drop axes of length 1 with numpy.squeeze."
            )
        sides = _per_axis("length", length, len(nodes), checks.positive)
        if np.ndim(length) == 0:
            sides = tuple(sides[0] * (n / max(nodes)) for n in nodes)
        if boundary not in BOUNDARIES:
            raise ValueError(f"boundary must be 'periodic' or 'box', not {boundary!r}.")
        object.__setattr__(self, "shape", nodes)
        object.__setattr__(self, "length", sides)
        object.__setattr__(self, "origin", _per_axis("origin", origin, len(nodes), checks.real))
        object.__setattr__(self, "boundary", boundary)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def spacing(self) -> tuple[float, ...]:
        """Δx along each axis."""
        return tuple(side / n for side, n in zip(self.length, self.shape, strict=True))

    @property
    def edges(self) -> tuple[Array, ...]:
        """The n + 1 cell boundaries along each axis."""
        start = -0.5 if self.periodic else 0.0
        return tuple(
            origin + (start + np.arange(n + 1)) * dx
            for origin, n, dx in zip(self.origin, self.shape, self.spacing, strict=True)
        )

    @property
    def axes(self) -> tuple[Array, ...]:
        """The coordinates of the nodes along each axis."""
        start = 0.0 if self.periodic else 0.5
        return tuple(
            origin + (start + np.arange(n)) * dx
            for origin, n, dx in zip(self.origin, self.shape, self.spacing, strict=True)
        )

    @property
    def nodes(self) -> Array:
        """The coordinates of every node, shape (d, *shape)."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"))

    def project(self, density: Callable[..., ArrayLike]) -> Array:
        """Cell masses, summing to 1, of `density(x)`, `density(x, y)` or `density(x, y, z)`.

        The function gets arrays of coordinates inside the domain, and is integrated over each
        cell by composite Gauss–Legendre quadrature.
        """
        if not callable(density):
            raise TypeError("density must be a function of the coordinates, like lambda x: x**2.")
        panels = _PANELS_PER_CELL[self.ndim]
        roots, weights = np.polynomial.legendre.leggauss(3)
        rule = [
            ((panel + (root + 1) / 2) / panels - 0.5, weight)
            for panel in range(panels)
            for root, weight in zip(roots, weights, strict=True)
        ]
        total = np.zeros(self.shape)
        for point in itertools.product(rule, repeat=self.ndim):
            axes = [
                self.origin[k] + (x + point[k][0] * self.spacing[k] - self.origin[k]) % side
                for k, (x, side) in enumerate(zip(self.axes, self.length, strict=True))
            ]
            values = checks.finite_array("density", density(*np.meshgrid(*axes, indexing="ij")))
            if values.shape not in ((), self.shape):
                raise ValueError(
                    f"density returned shape {values.shape} for coordinates of shape "
                    f"{self.shape}. Write it with elementwise NumPy operations."
                )
            total += math.prod(weight for _, weight in point) * values
        return checks.masses("density", total)

    def histogram(self, samples: ArrayLike, weights: ArrayLike | None = None) -> Array:
        """Cell masses, summing to 1, of points of shape (n, d), or (n,) in one dimension.

        Points wrap round a periodic grid. In a box, a point outside is an error.
        """
        points = checks.finite_array("samples", samples)
        if points.ndim == 1 and self.ndim == 1:
            points = points[:, None]
        if points.ndim != 2 or points.shape[1] != self.ndim or not len(points):
            raise ValueError(
                f"samples has shape {points.shape}, but this grid needs (n, {self.ndim}): "
                "one row for each of at least one point."
            )
        shares = checks.masses("weights", np.ones(len(points)) if weights is None else weights)
        if shares.shape != (len(points),):
            raise ValueError(
                f"weights has shape {shares.shape}; give one for each of the {len(points)} samples."
            )
        offsets = points - self.origin
        if self.periodic:
            cells = np.floor(offsets % self.length / self.spacing + 0.5)
        else:
            self._refuse_outside(points)
            cells = np.floor(offsets / self.spacing)
        index = np.ravel_multi_index(
            tuple(cells.astype(int).T), self.shape, mode="wrap" if self.periodic else "clip"
        )
        return np.bincount(index, shares, self.size).astype(float).reshape(self.shape)

    def _refuse_outside(self, points: Array) -> None:
        end = np.add(self.origin, self.length)
        outside = ((points < self.origin) | (points > end)).any(axis=1)
        if outside.any():
            first = int(np.argmax(outside))
            raise ValueError(
                f"samples[{first}] = {points[first].tolist()} lies outside the box from "
                f"{list(self.origin)} to {end.tolist()} ({outside.sum()} of {len(points)} do). "
                "Change the origin and length, or use a periodic boundary."
            )


def grid_for(name: str, shape: tuple[int, ...], grid: Grid | None) -> Grid:
    """The grid that carries the array called `name`: the user's, or the unit torus."""
    if grid is None:
        try:
            return Grid(shape)
        except ValueError as error:
            raise ValueError(f"{name} cannot lie on a grid: {error}") from None
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, such as Grid({shape}), not {grid!r}.")
    if grid.shape != shape:
        raise ValueError(
            f"{name} has shape {shape}, but grid has shape {grid.shape}. Use Grid({shape})."
        )
    return grid


def _entries(value: Any) -> list[Any]:
    return list(value) if np.ndim(value) else [value]


def _per_axis(
    name: str, value: Any, ndim: int, check: Callable[[str, Any], float]
) -> tuple[float, ...]:
    entries = list(value) if np.ndim(value) else [value] * ndim
    if len(entries) != ndim:
        raise ValueError(
            f"{name} has {len(entries)} entries for {ndim} axes. Give one number, or one for each."
        )
    return tuple(check(name, entry) for entry in entries)
