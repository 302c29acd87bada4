"""The regular grid that carries the masses."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support import checks
from .._support.checks import Array
from .._support.sizes import check_size
from . import sphere

BOUNDARIES = ("periodic", "box")
_FEWEST_NODES = 3  # with two, a node's left and right neighbours coincide
_PANELS_PER_CELL = {1: 16, 2: 4, 3: 2}  # even, so that no panel straddles the periodic seam
_TORUS = checks.Default("periodic")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Grid:
    """A regular grid on [origin, origin + length) in 1 to 3 dimensions.

    Args:
        shape: Nodes along each axis, as an int or a tuple.
        length: The longest side, with square cells, or a tuple that gives each side.
        origin: The lower corner, as one number or one for each axis.
        boundary: "periodic" puts nodes at origin + jΔx on a torus. "box" puts them at the
            centres of the cells, between walls. A tuple gives one for each axis.
        walls: A boolean array. A true cell holds no mass, and nothing crosses its faces.
        latitude: The axis of a 2-D grid that is latitude. The other is longitude, both are in
            degrees, and the grid lies on a sphere. Unless `boundary` is given, it is a box, whose
            longitude wraps if it is 360 degrees long.
        radius: The sphere's radius. Lengths are in its units, or else in degrees of arc.

    `shape`, `length` and `origin` read back as tuples.
    """

    shape: tuple[int, ...]
    length: tuple[float, ...]
    origin: tuple[float, ...]
    boundary: str | tuple[str, ...]
    walls: NDArray[np.bool_] | None = None
    latitude: int | None = None
    radius: float | None = None

    def __init__(
        self,
        shape: int | Sequence[int],
        length: float | Sequence[float] = 1.0,
        origin: float | Sequence[float] = 0.0,
        boundary: str | Sequence[str] = _TORUS,
        walls: ArrayLike | None = None,
        latitude: int | None = None,
        radius: float | None = None,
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
        latitude, radius = _checked_sphere(latitude, radius, nodes)
        if latitude is not None and boundary is _TORUS:
            boundary = ["periodic" if sphere.is_full_turn(side) else "box" for side in sides]
            boundary[latitude] = "box"
        kinds = _per_axis("boundary", boundary, len(nodes), _boundary)
        object.__setattr__(self, "shape", nodes)
        object.__setattr__(self, "length", sides)
        object.__setattr__(self, "origin", _per_axis("origin", origin, len(nodes), checks.real))
        object.__setattr__(self, "boundary", kinds[0] if len(set(kinds)) == 1 else kinds)
        object.__setattr__(self, "walls", None if walls is None else _walls(walls, nodes))
        object.__setattr__(self, "latitude", latitude)
        object.__setattr__(self, "radius", radius)
        if latitude is not None:
            sphere.check_on_sphere(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        walls = "" if self.walls is None else f", walls=<{self.walls.sum()} cells>"
        globe = "" if self.latitude is None else f", latitude={self.latitude}"
        globe += "" if self.radius is None else f", radius={self.radius}"
        return (
            f"Grid(shape={self.shape}, length={self.length}, origin={self.origin}, "
            f"boundary={self.boundary!r}{walls}{globe})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        flat = self.shape, self.length, self.origin, self.boundary, self.walls
        return type(self), (*flat, self.latitude, self.radius)

    def _key(self) -> tuple[Any, ...]:
        walls = None if self.walls is None else self.walls.tobytes()
        flat = self.shape, self.length, self.origin, self.boundary, walls
        return *flat, self.latitude, self.radius

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @property
    def periodic(self) -> bool:
        """Whether every axis wraps round."""
        return self.boundary == "periodic"

    @property
    def wraps(self) -> tuple[bool, ...]:
        """Whether each axis wraps round."""
        kinds = (self.boundary,) * self.ndim if isinstance(self.boundary, str) else self.boundary
        return tuple(kind == "periodic" for kind in kinds)

    @property
    def spacing(self) -> tuple[float, ...]:
        """Δx along each axis."""
        return tuple(side / n for side, n in zip(self.length, self.shape, strict=True))

    @property
    def edges(self) -> tuple[Array, ...]:
        """The n + 1 cell boundaries along each axis."""
        return self._ticks(-0.5, 1)

    @property
    def axes(self) -> tuple[Array, ...]:
        """The coordinates of the nodes along each axis."""
        return self._ticks(0.0, 0)

    @property
    def nodes(self) -> Array:
        """The coordinates of every node, shape (d, *shape)."""
        self._check_size(self.size)
        return np.stack(np.meshgrid(*self.axes, indexing="ij"))

    def project(self, density: Callable[..., ArrayLike]) -> Array:
        """Cell masses, summing to 1, of `density(x)`, `density(x, y)` or `density(x, y, z)`.

        The function gets arrays of coordinates inside the domain, and is integrated over each
        cell by composite Gauss–Legendre quadrature. Walls get no mass. On a sphere, the density is
        per true area.
        """
        if not callable(density):
            raise TypeError("density must be a function of the coordinates, like lambda x: x**2.")
        self._check_size(self.size)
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
            area: Any = 1.0
            if (north := self.latitude) is not None:  # a cell round a pole reaches past it
                area = np.expand_dims(np.maximum(np.cos(np.radians(axes[north])), 0), 1 - north)
                axes[north] = np.clip(axes[north], -90, 90)
            values = checks.finite_array("density", density(*np.meshgrid(*axes, indexing="ij")))
            if values.shape not in ((), self.shape):
                raise ValueError(
                    f"density returned shape {values.shape} for coordinates of shape "
                    f"{self.shape}. Write it with elementwise NumPy operations."
                )
            total += math.prod(weight for _, weight in point) * area * values
        return checks.masses("density", total if self.walls is None else total * ~self.walls)

    def histogram(self, samples: ArrayLike, weights: ArrayLike | None = None) -> Array:
        """Cell masses, summing to 1, of points of shape (n, d), or (n,) in one dimension.

        Points wrap round a periodic axis. In a box, a point outside is an error. Longitudes may
        be of either convention.
        """
        self._check_size(self.size)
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
        if self.latitude is not None:
            east, points = 1 - self.latitude, points.copy()
            points[:, east] -= 360 * ((points[:, east] - self.origin[east]) // 360)
        offsets = points - self.origin
        self._refuse_outside(points)
        cells = np.where(
            self.wraps, offsets % self.length / self.spacing + 0.5, offsets / self.spacing
        )
        modes: Any = tuple("wrap" if wraps else "clip" for wraps in self.wraps)
        index = np.ravel_multi_index(tuple(np.floor(cells).astype(int).T), self.shape, mode=modes)
        return np.bincount(index, shares, self.size).astype(float).reshape(self.shape)

    def _check_size(self, nodes: int) -> None:
        check_size(f"shape {self.shape}", nodes, "nodes", "Use a coarser grid.")

    def _ticks(self, offset: float, extra: int) -> tuple[Array, ...]:
        self._check_size(max(self.shape))
        axes = zip(self.origin, self.shape, self.spacing, self.wraps, strict=True)
        return tuple(
            origin + (offset + (0.0 if wraps else 0.5) + np.arange(n + extra)) * dx
            for origin, n, dx, wraps in axes
        )

    def _refuse_outside(self, points: Array) -> None:
        end = np.add(self.origin, self.length)
        outside = (((points < self.origin) | (points > end)) & ~np.array(self.wraps)).any(axis=1)
        if outside.any():
            first = int(np.argmax(outside))
            raise ValueError(
                f"samples[{first}] = {points[first].tolist()} lies outside the box from "
                f"{list(self.origin)} to {end.tolist()} ({outside.sum()} of {len(points)} do). "
                "Change the origin and length, or use a periodic boundary."
            )


def grid_for(
    name: str, shape: tuple[int, ...], grid: Grid | None, boundary: str = "periodic"
) -> Grid:
    """The grid that carries the array called `name`: the user's, or one whose longest side is 1."""
    if grid is None:
        try:
            return Grid(shape, boundary=boundary)
        except ValueError as error:
            raise ValueError(f"{name} cannot lie on a grid: {error}") from None
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, such as Grid({shape}), not {grid!r}.")
    if grid.shape != shape:
        raise ValueError(
            f"{name} has shape {shape}, but grid has shape {grid.shape}. Use Grid({shape})."
        )
    return grid


def has_walls(grid: Grid) -> bool:
    return grid.walls is not None and bool(grid.walls.any())


def with_shape(grid: Grid, shape: Sequence[int], walls: ArrayLike | None = None) -> Grid:
    """The same domain with other cells. On a sphere, they end at the poles."""
    length, origin = list(grid.length), list(grid.origin)
    if (north := grid.latitude) is not None and shape[north] != grid.shape[north]:
        top = min(origin[north] + length[north], 90.0)
        origin[north] = max(origin[north], -90.0)
        length[north] = top - origin[north]
    return Grid(shape, length, origin, grid.boundary, walls, grid.latitude, grid.radius)


def _checked_sphere(
    latitude: Any, radius: Any, shape: tuple[int, ...]
) -> tuple[int | None, float | None]:
    if latitude is None:
        if radius is not None:
            raise ValueError(
                "radius is that of a sphere, but this grid is flat. Say which axis is latitude, "
                "as in latitude=0, or leave radius out."
            )
        return None, None
    if len(shape) != 2:
        raise ValueError(
            f"latitude needs a grid of two axes, latitude and longitude, but shape is {shape}."
        )
    if checks.count("latitude", latitude, 0) > 1:
        raise ValueError(f"latitude must be 0 or 1, the number of an axis, not {latitude!r}.")
    return int(latitude), None if radius is None else checks.positive("radius", radius)


def _boundary(name: str, kind: Any) -> str:
    if not isinstance(kind, str) or kind not in BOUNDARIES:
        raise ValueError(f"{name} must be 'periodic' or 'box', not {kind!r}.")
    return str(kind)


def _walls(walls: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    values = checks.on_grid("walls", checks.finite_array("walls", walls), shape)
    remedy = "Pass booleans, such as image < 0.5."
    checks.refuse("walls", (values != 0) & (values != 1), "neither true nor false", remedy)
    if values.all():
        raise ValueError("walls is true everywhere, which leaves no room. True marks a wall.")
    return checks.read_only(values != 0)


def _entries(value: Any) -> list[Any]:
    return list(value) if np.ndim(value) else [value]


def _per_axis(
    name: str, value: Any, ndim: int, check: Callable[[str, Any], Any]
) -> tuple[Any, ...]:
    entries = list(value) if np.ndim(value) else [value] * ndim
    if len(entries) != ndim:
        raise ValueError(
            f"{name} has {len(entries)} entries for {ndim} axes. Give one value, or one for each."
        )
    return tuple(check(name, entry) for entry in entries)
