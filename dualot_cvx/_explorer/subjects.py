"""What the explorer can solve: a closed-form case, the user's masses, or a ready-made model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._costs.crowding import Congestion
from .._files.resample import resample
from .._geometry.grid import Grid
from .._lagrangians.base import Lagrangian
from .._studies.case import Case
from .._support.checks import Array

Boundary = str | tuple[str, ...]
BOUNDARIES = ("periodic", "box")
_SIZES = {
    1: (16, 32, 64, 128, 256, 512, 1024, 1536, 2048),
    2: (16, 32, 48, 64, 96, 128),
    3: (8, 12, 16, 24, 32),
}
_PAPERS_SIZE = {1: 64, 2: 32, 3: 16}
_ACCURATE_SIZE = {1: 256, 2: 64, 3: 16}


class Strength(NamedTuple):
    """The range of a slider."""

    first: float
    least: float
    greatest: float
    step: float


STRENGTHS = {"congestion": Strength(0.02, 0.0, 0.05, 0.005), "mud": Strength(1.0, 1.0, 8.0, 0.5)}


class Subject:
    """Masses at any resolution. It is hashable, since answers are remembered."""

    strengths: ClassVar[tuple[str, ...]] = ()  # the sliders that it reads
    # The rows and columns of places that the picture names.
    places: ClassVar[Mapping[str, tuple[tuple[float, float], tuple[float, float]]]] = {}

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def handle(self) -> object:
        """Its value in the menu of cases."""
        return self.name

    @property
    def ndim(self) -> int:
        return 2

    @property
    def boundaries(self) -> tuple[Boundary, ...]:
        """Those that it allows, its own first."""
        return ("box",)

    @property
    def sizes(self) -> tuple[int, ...]:
        return _SIZES[self.ndim]

    @property
    def tol(self) -> float:
        """For the accurate setting: about as small as the grid's own error."""
        return 1e-3 if self.ndim == 1 else 1e-2

    def first_size(self, accurate: bool) -> int:
        return (_ACCURATE_SIZE if accurate else _PAPERS_SIZE)[self.ndim]

    def exact_size(self, n: int) -> int:
        """The N at which to seek the exact cost, while the scheme has `n`."""
        return n

    def arguments(self, n: int, boundary: Any, strengths: Mapping[str, float]) -> dict[str, Any]:
        """For `Problem`, all but the Lagrangian and the scheme."""
        raise NotImplementedError

    def exact_cost(self, lagrangian: Lagrangian, boundary: Boundary) -> float | None:
        """The continuous cost, if it is known."""
        return None

    def exact_mass(self, t: float, grid: Grid) -> Array:
        """The path that has that cost."""
        raise NotImplementedError


@dataclass(frozen=True)
class Known(Subject):
    case: Case

    @property
    def name(self) -> str:
        return self.case.name

    @property
    def handle(self) -> object:
        return self.case

    @property
    def ndim(self) -> int:
        return self.case.ndim

    @property
    def boundaries(self) -> tuple[Boundary, ...]:
        return BOUNDARIES if self.case.grid(16).periodic else ("box",)

    def arguments(self, n: int, boundary: Any, strengths: Mapping[str, float]) -> dict[str, Any]:
        return self.case.arguments(n, boundary=boundary)

    def exact_cost(self, lagrangian: Lagrangian, boundary: Boundary) -> float | None:
        try:
            return self.case.cost(lagrangian, boundary=boundary)
        except ValueError:  # no closed form for this L
            return None

    def exact_mass(self, t: float, grid: Grid) -> Array:
        return self.case.mass(t, grid)


@dataclass(frozen=True, eq=False)
class Own(Subject):
    mu: Array
    nu: Array
    grid: Grid

    @property
    def name(self) -> str:
        return "your data"

    @property
    def ndim(self) -> int:
        return self.grid.ndim

    @property
    def boundaries(self) -> tuple[Boundary, ...]:
        others = BOUNDARIES if self.grid.latitude is None else ()
        return tuple(dict.fromkeys((self.grid.boundary, *others)))

    @property
    def sizes(self) -> tuple[int, ...]:
        if self._can_split:
            return super().sizes
        given = max(self.grid.shape)
        return tuple(sorted({min(size, given) for size in super().sizes}))

    @property
    def _can_split(self) -> bool:
        """The cell round a node at a pole reaches past it, and so would some of its parts."""
        north = self.grid.latitude
        return north is None or bool(np.abs(self.grid.edges[north]).max() < 90.001)

    def first_size(self, accurate: bool) -> int:
        given = max(self.grid.shape)
        if accurate and given < _ACCURATE_SIZE[self.ndim] and self._can_split:
            return given * round(_ACCURATE_SIZE[self.ndim] / given)  # whole parts lose nothing
        if self.grid.walls is not None:  # fewer cells might shut a door
            return min(given, 2 * self.sizes[-1])
        thinnest = math.ceil(3 * given / min(self.grid.shape))  # leaves three nodes across
        return min(given, max(2 * _PAPERS_SIZE[self.ndim], super().first_size(accurate), thinnest))

    def exact_size(self, n: int) -> int:
        given = max(self.grid.shape)
        return given if given <= max(n, self.sizes[-1]) else n

    def arguments(self, n: int, boundary: Any, strengths: Mapping[str, float]) -> dict[str, Any]:
        mu, nu, grid, walls = resample(self.mu, n), resample(self.nu, n), self.grid, None
        if grid.walls is not None:  # any cell that a wall touches is one, so that none leaks
            walls = resample(grid.walls.astype(float), n) > 0
            mu, nu = mu * ~walls, nu * ~walls
        return dict(
            mu=mu, nu=nu, grid=replace(grid, shape=mu.shape, boundary=boundary, walls=walls)
        )


@dataclass(frozen=True)
class Maze(Subject):
    """Two ways through some walls, of which the shorter is muddy."""

    strengths = ("mud",)
    places: ClassVar = {"mud": ((0, 4 / 16), (6 / 16, 10 / 16))}

    @property
    def name(self) -> str:
        return "maze"

    def first_size(self, accurate: bool) -> int:
        return 32

    def arguments(self, n: int, boundary: Any, strengths: Mapping[str, float]) -> dict[str, Any]:
        x, y = Grid((n, n), boundary="box").nodes
        walls = _within(x, 4, 12) & _within(y, 7, 9)
        walls |= _within(x, 10, 11) & _within(y, 4, 7) | _within(x, 4, 5) & _within(y, 9, 12)
        walls |= _within(x, 12, 16) & _within(y, 11, 12) | _within(x, 0, 3) & _within(y, 3, 4)
        mu = np.maximum(1 - ((x - 0.45) ** 2 + (y - 0.17) ** 2) / 0.12**2, 0)
        (top, bottom), (left, right) = self.places["mud"]
        muddy = (top < x) & (x < bottom) & (left < y) & (y < right)
        return dict(
            mu=mu,
            nu=mu[:, ::-1],
            grid=Grid((n, n), boundary="box", walls=walls),
            terrain=np.where(muddy, strengths["mud"], 1.0),
        )


@dataclass(frozen=True)
class Crowd(Subject):
    """A crowd that changes rooms through one door."""

    strengths = ("congestion",)

    @property
    def name(self) -> str:
        return "crowd"

    @property
    def tol(self) -> float:
        return 2e-2

    def first_size(self, accurate: bool) -> int:
        return 32

    def arguments(self, n: int, boundary: Any, strengths: Mapping[str, float]) -> dict[str, Any]:
        x, y = Grid((n, n), boundary="box").nodes
        mu = 1.0 * (_within(x, 3, 13) & _within(y, 2, 6))
        return dict(
            mu=mu,
            nu=mu[:, ::-1],
            grid=Grid((n, n), boundary="box", walls=_within(y, 7, 9) & ~_within(x, 7, 9)),
            costs=[Congestion(strengths["congestion"])] if strengths["congestion"] else [],
        )


MODELS = {model.name: model for model in (Maze(), Crowd())}


def _within(x: Array, first: int, last: int) -> Any:
    """In sixteenths, which every N on offer resolves exactly."""
    return (first < 16 * x) & (16 * x < last)
