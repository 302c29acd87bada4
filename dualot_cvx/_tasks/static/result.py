"""The result of `static`."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike
from scipy import sparse

from ..._geometry.grid import Grid
from ..._lagrangians.base import Lagrangian
from ..._results.morphing.entropic import SmoothPlan
from ..._results.morphing.morph import Morph, frame_of
from ..._results.morphing.of_plan import ways_of_plan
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
    _frozen: Lagrangian | None = None  # L as it was solved; older pickles have none

    def __post_init__(self) -> None:
        if self._masses is None:  # as in older pickles
            mu, nu = (self.plan.sum(axis=axis).reshape(self.grid.shape) for axis in (1, 0))
            object.__setattr__(self, "_masses", (mu, nu))
        for array in (*self._masses, *self.potentials):
            read_only(array)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def morph(self, t: float, pictures: tuple[ArrayLike, ArrayLike] | None = None) -> Array:
        """The masses at time `t`, carried along straight lines, so that edges and texture survive.

        On a sphere the lines are great circles. It is μ at 0 and ν at 1. The first call smooths
        the plan over about a cell, since moves by whole cells would show as moiré. Later calls are
        quick.

        Args:
            t: A time in [0, 1].
            pictures: Two arrays of the grid's shape, with an optional last axis of channels. Their
                values are carried and blended instead: the first at 0, and the second at 1.
        """
        return frame_of(t, pictures, self.grid, self._end, lambda: self._morph)

    @property
    def map(self) -> Array:
        """Where the mass at each node ends, on average: shape (d, *shape), like `grid.nodes`.

        It is not wrapped on a periodic axis. A node with no mass moves as the nearest mass does.
        """
        return self._morph.map

    @cached_property
    def _morph(self) -> Morph:
        if self.value == math.inf:
            raise ValueError(
                "value is infinite: no plan was found that lagrangian allows, so the mass has no "
                "way to go. Use an L that allows longer moves, or raise any time_limit."
            )
        smooth = SmoothPlan(self.plan, self.potentials, self.grid, self._frozen or self.lagrangian)
        return Morph(ways_of_plan(smooth, self.grid), *self._masses)

    def _end(self, t: float) -> Array:
        return self._masses[int(t)].copy()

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


def morph_of(result: Static) -> Morph:
    return result._morph
