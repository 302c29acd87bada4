"""A Lagrangian in one dimension of space: its formulas, and the cones and numbers that follow."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._support.checks import Array
from .cone_form import ConeForm
from .formula import Formula
from .function import ConvexFunction
from .pair import Pair
from .ranges import axis_steps

Numbers = tuple[Array, Array]  # values and gradients
ClosedForm = tuple[Callable[[Array], Array], Callable[[Array], Array]]  # the same, as functions


class Reading:
    """`formulas` holds "L", "H" or both, and `closed_forms` holds both or neither.

    `pair` gives numbers that are never too low. It is None if only a conic solver has them.
    """

    def __init__(
        self, dimension: int, formulas: dict[str, Formula], closed_forms: dict[str, ClosedForm]
    ) -> None:
        self.dimension, self.formulas = dimension, formulas
        trees = {side: formula.tree for side, formula in formulas.items() if formula.tree}
        noise = {side: tree.noise(np.zeros(dimension)) for side, tree in trees.items()}
        self.pair: Pair | None = None
        if closed_forms:
            oracles = [partial(_closed_form, *closed_forms[side]) for side in "LH"]
            most = max(noise.values(), default=0.0)
            self.pair = Pair(*(ConvexFunction(oracle, dimension, most) for oracle in oracles))
        elif "L" in trees:  # given both, only L is used, so the bounds hold if H is a little off
            self.pair = Pair(ConvexFunction(trees["L"], dimension, noise["L"]), None)
        elif "H" in trees:
            self.pair = Pair(None, ConvexFunction(trees["H"], dimension, noise["H"]))

    def cone_form(self, side: str, speed: float) -> ConeForm:
        """The cone form of "L" or "H", balanced for velocities of about `speed`."""
        formula = self.formulas.get(side) or next(iter(self.formulas.values()))
        form = formula.cone_form(speed if formula.name == "L" else formula.scale_of_slope(speed))
        return form if formula.name == side else form.conjugate()

    def cost(self, v: Array) -> Numbers:
        """L and its gradient at the columns of `v`."""
        if self.pair:
            return self.pair.cost(v)
        return self.cone_form("L", np.abs(v).max() or 1.0).evaluate(v)[:2]

    def hamiltonian(self, w: Array, limit: float = math.inf) -> Numbers:
        """H and its gradient, for the L that is infinite where |v| > `limit`."""
        if self.pair:
            return self.pair.hamiltonian(w, limit)
        speed = self._speed_of_slope(np.abs(w).max() or 1.0)
        if limit == math.inf:
            return self.cone_form("H", speed).evaluate(w)[:2]
        cost = self.cone_form("L", min(max(speed, limit / 100), limit))
        return cost.within_ball(limit).conjugate().evaluate(w)[:2]

    def _speed_of_slope(self, slope: float) -> float:
        if "L" in self.formulas:
            return self.formulas["L"].scale_of_slope(slope)
        steps = slope * axis_steps(self.dimension)
        speed = 2 * np.ptp(self.formulas["H"].values(np.hstack([steps, steps / 2]))) / slope
        return float(speed) if np.isfinite(speed) and speed > 0 else 1.0


def _closed_form(
    value: Callable[[Array], Array], gradient: Callable[[Array], Array], points: Array
) -> Numbers:
    with np.errstate(all="ignore"):
        values, slopes = np.array(value(points), float), np.array(gradient(points), float)
    finite = np.isfinite(values)
    return np.where(finite, values, np.inf), np.where(finite, slopes, points)
