"""The result of `static`."""

import math
from dataclasses import dataclass
from typing import Any

from scipy import sparse

from ..._geometry.grid import Grid
from ..._lagrangians.base import Lagrangian
from ..._support.checks import Array, read_only
from ..._support.display import Table, Tabular, yes_no

SCALARS = ("value", "distance", "lower", "upper", "gap", "converged", "seconds")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Static(Tabular):
    """The exact cost of transport, between points at the nodes or densities on the cells.

    Attributes:
        value: The best cost found, which is `upper`. It is infinite if L forbids every plan.
        distance: For a power law, (p·value)^(1/p). Otherwise None.
        lower, upper: Bounds on the exact cost, converged or not. Between nodes, they are the
            objective of `potentials` and the cost of `plan`.
        gap: Their relative difference.
        converged: `gap` is within the requested tolerance.
        potentials: (f, g), of the grid's shape, with f(x) + g(y) ≤ L(y − x) for all nodes.
            Between nodes, `lower` is Σ f·μ + Σ g·ν.
        plan: A SciPy sparse array over the flattened nodes. Its rows sum to μ, its columns to ν.
            Between cells, it is the mass that goes from each cell to each.
        grid, lagrangian, between, seconds: What was solved, and how long it took.
    """

    value: float
    distance: float | None
    lower: float
    upper: float
    gap: float
    converged: bool
    potentials: tuple[Array, Array]
    plan: sparse.csr_array
    grid: Grid
    lagrangian: Lagrangian
    seconds: float
    between: str = "nodes"
    _masses: tuple[Array, Array] = None  # type: ignore[assignment]  # μ and ν, each of total 1

    def __post_init__(self) -> None:
        if self._masses is None:  # as in older pickles
            mu, nu = (self.plan.sum(axis=axis).reshape(self.grid.shape) for axis in (1, 0))
            object.__setattr__(self, "_masses", (mu, nu))
        for array in (*self._masses, *self.potentials):
            read_only(array)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _table(self) -> Table:
        rows: list[tuple[str, ...]] = [("value", f"{self.value:.5g}")]
        if self.distance is not None:
            rows.append(("distance", f"{self.distance:.5g}"))
        rows += [
            ("bounds", f"[{self.lower:.9g}, {self.upper:.9g}]"),
            ("gap", f"{self.gap:.1e}"),
            ("converged", yes_no(self.converged)),
            ("plan", f"{self.plan.nnz} entries, {self.seconds:.2f} s"),
            ("grid", f"{' × '.join(map(str, self.grid.shape))} nodes"),
            ("lagrangian", repr(self.lagrangian)),
        ]
        notes = [
            "This is the cost between points at the nodes.",
            "For shifts under a cell it can be far above the cost between densities.",
        ]
        if self.between == "cells":
            notes = ["This is the continuous cost between densities, constant on each cell."]
        if self.lower == math.inf:
            notes.append("Every plan needs a move at which L is infinite.")
        return Table("Static", rows, notes=notes)
