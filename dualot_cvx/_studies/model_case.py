"""What the closed forms for models other than plain transport share."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._geometry.grid import Grid
from .._lagrangians.base import Lagrangian
from .._model.problem import QUADRATIC, Problem
from .._support import checks
from .._support.checks import Array
from .case import Case
from .motions import Motion


@dataclass(frozen=True, kw_only=True)
class ModelCase(Case):
    """A case for L = |v|²/2 in a box. A subclass in 1-D states its path as a `Motion` does."""

    _motions: tuple[Motion, ...] = field(default=(), repr=False)
    known: ClassVar[tuple[str, ...]] = ("velocity", "mass")
    tol: ClassVar[float] = 1e-4

    @property
    def ndim(self) -> int:
        return 1

    def grid(self, n: int | Grid, boundary: str = "box") -> Grid:
        grid = super().grid(n, boundary)
        if any(grid.wraps):
            raise ValueError(f"{self.name} has a closed form only in a box. Leave boundary out.")
        return grid

    def arguments(self, n: int | Grid, *, boundary: str = "box") -> dict[str, Any]:
        return super().arguments(n, boundary=boundary) | self._model(self.grid(n, boundary))

    def problem(self, n: int | Grid, *, boundary: str = "box", **options: Any) -> Problem:
        return super().problem(n, boundary=boundary, **{"scheme": "upwind", **options})

    def cost(self, lagrangian: Lagrangian = QUADRATIC, *, boundary: Any = "box") -> float:
        self.grid(8, boundary)  # refuses a torus
        if lagrangian != QUADRATIC:
            raise ValueError(f"{self.name} has no closed form for {lagrangian!r}: use Power(2).")
        return float(self._cost())

    def mass(self, t: float, n: int | Grid) -> Array:
        below = self._mass_below(checks.unit_time("t", t), self.grid(n).edges[0])
        return np.maximum(np.diff(below), 0)

    def velocity(self, t: float, n: int | Grid) -> Array:
        return self._velocity(checks.unit_time("t", t), self.grid(n).nodes)

    def potential(self, t: float, n: int | Grid, lagrangian: Lagrangian = QUADRATIC) -> Array:
        raise ValueError(f"{self.name} has no closed form for its potential.")

    def _model(self, grid: Grid) -> dict[str, Any]:
        """The arguments of `Problem` that make it more than plain transport."""
        return {}

    def _cost(self) -> float:
        raise NotImplementedError

    def _mass_below(self, t: float, x: Array) -> Array:
        raise NotImplementedError

    def _velocity(self, t: float, x: Array) -> Array:
        raise ValueError(f"{self.name} has no closed form for its velocity.")
