"""One side, L or H, of a Lagrangian as the user wrote it in CVXPY."""

import math
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.power import Power

from .._support.checks import Array
from . import soundness
from .balance import balanced
from .cone_form import ConeForm
from .ranges import FAR, axis_steps, probes_of_all_sizes
from .tree import Tree, UnknownAtomError

Function = Callable[[cp.Expression], cp.Expression]

_LEVELS_PER_OCTAVE = 8  # a tenth power doubles in less than a seventh of an octave
_ROOT_HINT = " For √(1 + |v|²), write cp.norm(cp.hstack([1, v]))."


class Written(NamedTuple):
    """What the user's function returned for the variable `x`."""

    expression: object
    x: cp.Variable


def call(name: str, function: Function, dimension: int) -> Written:
    x = cp.Variable(dimension, name="v" if name == "L" else "w")
    try:
        return Written(function(x), x)
    except Exception as error:
        raise ValueError(
            f"{name} failed on a CVXPY vector of length {dimension}, the dimension of the "
            f"grid: {error}\nWrite it for that dimension, with CVXPY atoms and not NumPy's."
        ) from error


class Formula:
    """A checked convex scalar expression of a vector."""

    def __init__(self, name: str, expression: object, x: cp.Variable) -> None:
        example = "such as lambda v: cp.sum_squares(v) / 2"
        if not isinstance(expression, cp.Expression):
            raise TypeError(
                f"{name} returned a {type(expression).__name__}, not a CVXPY expression. "
                f"Build it from CVXPY atoms, {example}."
            )
        if expression.size != 1:
            raise ValueError(
                f"{name} is not scalar: it returned shape {expression.shape} for a vector of "
                f"length {x.size}. Wrap it in cp.sum(...)."
            )
        if not expression.is_real() or not expression.is_convex():
            raise ValueError(
                f"{name} is not convex by CVXPY's rules: the curvature of {expression} is "
                f"{expression.curvature.lower()}. Rewrite it with convex atoms, {example}."
                + (_ROOT_HINT if _has_root_of_convex(expression) else "")
            )
        if [variable.id for variable in expression.variables()] != [x.id]:
            raise ValueError(f"{name} must depend on its argument, and on no other variable.")
        self.name, self._expression, self._x = name, expression, x
        self._form = ConeForm.of(name, expression, x)
        self._balanced: dict[int, ConeForm] = {}
        self._scales: dict[float, float] = {}
        self.tree = self._checked_tree()  # None if only a conic solver can evaluate it

    def values(self, points: Array) -> Array:
        """The expression at a few columns: NaN outside its domain."""
        values = []
        domain = _domain(self._expression)
        with np.errstate(all="ignore"):
            for point in points.T:
                self._x.value = point
                outside = any(np.max(limit.violation()) > 1e-12 for limit in domain)
                values.append(math.nan if outside else np.asarray(self._expression.value).item())
        return np.array(values, dtype=float)

    def _checked_tree(self) -> Tree | None:
        """The rules are written for the usual forms of each atom, so CVXPY has the last word."""
        points = probes_of_all_sizes(self._x.size)
        try:
            tree = Tree(self._expression, self._x)
            values = tree(points)[0]
        except (UnknownAtomError, ValueError):
            return None
        expected = self.values(points)
        known, noise = np.isfinite(expected), tree.noise(np.zeros(self._x.size))
        return tree if np.allclose(values[known], expected[known], 1e-9, 100 * noise) else None

    def growth(self) -> str:
        """Far from 0 the function is "infinite" somewhere, else "linear", else "superlinear"."""
        directions = np.hstack([axis_steps(self._x.size), np.outer(np.ones(self._x.size), [1, -1])])
        near, far = self.values(1e8 * directions) / 1e8, self.values(FAR * directions) / FAR
        if np.isnan(far).any():
            return "infinite"
        linear = np.isfinite(far) & (far <= near + 1e-3 * np.abs(near))
        return "linear" if linear.any() else "superlinear"

    def scale_of_slope(self, slope: float) -> float:
        """Roughly the size of argument at which the gradient has size `slope`."""
        if slope not in self._scales:
            self._scales[slope] = self._search_scale(slope)
        return self._scales[slope]

    def _search_scale(self, slope: float) -> float:
        directions = axis_steps(self._x.size)
        low, high = -128.0, 128.0
        while high - low > 1 / _LEVELS_PER_OCTAVE:
            middle = (low + high) / 2
            scale = 2.0**middle
            with np.errstate(invalid="ignore"):
                rise = self.values(1.05 * scale * directions) - self.values(scale * directions)
                gentle = rise.mean() < 0.05 * scale * slope
            low, high = (middle, high) if gentle else (low, middle)
        return 2.0**low

    def cone_form(self, scale: float) -> ConeForm:
        """The cone form, balanced for arguments of about this size, and checked there."""
        level = round(_LEVELS_PER_OCTAVE * math.log2(scale))
        if level not in self._balanced:
            points = np.pad(
                2 ** (level / _LEVELS_PER_OCTAVE) * axis_steps(self._x.size), ((0, 0), (0, 1))
            )
            variation = np.ptp(self.values(points))
            usable = np.isfinite(variation) and variation > 0
            form = balanced(self._form, points, variation) if usable else self._form
            self._check(form, scale)
            self._balanced[level] = form
        return self._balanced[level]

    def numbers(self, points: Array) -> Array:
        """The expression at any number of columns, as a solve sees it."""
        return self.tree(points)[0] if self.tree else self.values(points)

    def _check(self, form: ConeForm, scale: float) -> None:
        points = soundness.probes_about(scale, self._x.size)
        if self.tree:
            soundness.check_convex(self.name, self.tree, points)
        values = self.numbers(points)
        if (inside := np.isfinite(values)).any():
            rounding = soundness.rounding_of_exponents(self._expression)
            forms = form, self._form
            soundness.check_cones(self.name, forms, points[:, inside], values[inside], rounding)


def _has_root_of_convex(node: cp.Expression) -> bool:
    root = isinstance(node, Power) and node.p.value < 1 and not node.args[0].is_concave()
    return root or any(map(_has_root_of_convex, node.args))


def _domain(node: cp.Expression) -> list[cp.Constraint]:
    if isinstance(node, cp.transforms.indicator):
        return node.args
    try:
        return node.domain
    except TypeError:  # CVXPY fails to find the domain of anything that holds an indicator
        return [limit for argument in node.args for limit in _domain(argument)]
