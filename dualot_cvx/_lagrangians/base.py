"""What every Lagrangian offers, and how the rest follows from one CVXPY expression."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from . import ranges
from .cone_form import Atom, ConeForm
from .formula import Formula
from .function import ConvexFunction
from .pair import Pair
from .ranges import star

Numbers = tuple[Array, Array]  # values and gradients

_CLOSED_FORMS = ("value", "gradient", "hamiltonian", "hamiltonian_gradient")


class Lagrangian:
    """A convex cost of motion L(v), with its Legendre transform H(w) = sup_v v·w − L(v).

    A subclass defines `expression`, `hamiltonian_expression` or both. Everything else follows,
    numeric values included. If it also defines `value`, `gradient`, `hamiltonian` and
    `hamiltonian_gradient` in closed form, it is `exact`, and those are used.

    Numeric methods take arrays of shape (d, ...), with the components along the first axis.
    """

    _radial = False  # whether L depends on |v| alone, in every dimension

    def expression(self, v: cp.Expression) -> cp.Expression:
        """L at one CVXPY vector of length d."""
        return NotImplemented

    def hamiltonian_expression(self, w: cp.Expression) -> cp.Expression:
        """H at one CVXPY vector of length d."""
        return NotImplemented

    def value(self, v: Array) -> Array:
        """L(v)."""
        return self._evaluate("L", v)[0]

    def gradient(self, v: Array) -> Array:
        """∇L(v)."""
        return self._evaluate("L", v)[1]

    def hamiltonian(self, w: Array) -> Array:
        """H(w)."""
        return self._evaluate("H", w)[0]

    def hamiltonian_gradient(self, w: Array) -> Array:
        """∇H(w), the velocity that goes with the slope w."""
        return self._evaluate("H", w)[1]

    @property
    def exact(self) -> bool:
        """Whether L, H and their gradients all have closed forms."""
        return all(getattr(type(self), name) != getattr(Lagrangian, name) for name in _CLOSED_FORMS)

    def perspective_atom(self, rho: Any, m: Any, *, speed: float = 1.0) -> Atom:
        """ρ·L(m/ρ) at n points, for `rho` of shape (n,) and `m` of shape (d, n) or (n,).

        The constraints keep ρ ≥ 0, and m = 0 where ρ = 0. `speed`, a typical |m|/ρ, scales the
        cones for the solver and leaves the function as it is.
        """
        rho, m = cp.Expression.cast_to_const(rho), _columns("m", m)
        if rho.shape != m.shape[1:]:
            raise ValueError(
                f"rho has shape {rho.shape}, but m of shape (d, n) = {m.shape} needs "
                f"{m.shape[1:]}. Put the components of m along its first axis."
            )
        return self._perspective_atom(rho, m, checks.positive("speed", speed))

    def hamiltonian_atom(self, w: Any, *, speed: float = 1.0) -> Atom:
        """H(w) at n points, for `w` of shape (d, n) or (n,). `speed` is a typical |∇H(w)|."""
        return self._hamiltonian_atom(_columns("w", w), checks.positive("speed", speed))

    def distance(self, cost: float) -> float | None:
        """The distance that goes with a transport cost, if this Lagrangian defines one."""
        return None

    def slope_bound(self, sides: tuple[float, ...], periodic: bool) -> float:
        """The largest |∂L/∂v_k| over the displacements that an optimal path can make."""
        displacements = ranges.displacements(self, sides, periodic)
        return ranges.largest(self, self.gradient, self._well_inside(displacements)).max()

    def speed_bounds(self, slope: float, dimension: int) -> Array:
        """The largest |∂H/∂w_k| for each k, over the cube |w_k| ≤ `slope`."""
        faces = ranges.faces(np.full(dimension, slope))
        return ranges.largest(self, self.hamiltonian_gradient, faces)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_memory"}

    def _perspective_atom(self, rho: cp.Expression, m: cp.Expression, speed: float) -> Atom:
        value, constraints = self._cone_form("L", m.shape[0], speed).perspective(rho, m)
        return Atom(value, [*constraints, rho >= 0])

    def _hamiltonian_atom(self, w: cp.Expression, speed: float) -> Atom:
        form = self._cone_form("H", w.shape[0], speed)
        return form.perspective(cp.Constant(np.ones(w.shape[1])), w)

    def _within(self, speed: float, dimension: int) -> "Lagrangian":
        return Limited(self, speed)

    def _limited(self, displacements: Array) -> "Lagrangian | None":
        """This L on `displacements`, made infinite at higher speeds; None if it cannot be."""
        # Closed forms do not carry over to the limited L, and they give more digits.
        return None if self.exact else Limited(self, ranges.radius(displacements))

    def _rounded(self, excess: float, dimension: int) -> "Lagrangian":
        """A copy whose numeric H is smoother, slower and at most `excess` lower, if that helps."""
        return self

    def _restrict(self, v: Array) -> Array:
        """Nearby velocities at which L is finite."""
        pair = self._pair(len(v))
        return pair.restrict(v.reshape(len(v), -1)).reshape(v.shape) if pair else v

    def _well_inside(self, v: Array) -> Array:
        """The same, kept off the edge of the domain, where the slope may be infinite."""
        pair = self._pair(len(v))
        return pair.well_inside(v) if pair else v

    def _is_symmetric(self, half_sides: Array) -> bool:
        """Whether L keeps its value when any one coordinate changes sign, within that box."""
        pair = self._pair(len(half_sides))
        if pair and pair.known.symmetric:
            return True
        inside = self._well_inside(corners := ranges.faces(half_sides))
        share = (ranges.norm(inside) / ranges.norm(corners)).min()
        return share == 1 and ranges.is_symmetric(self, half_sides)

    def _slope_unit(self, dimension: int, speed: float) -> float:
        return float(np.abs(self.gradient(self._well_inside(speed * star(dimension)))).max())

    def _remember(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        # Through __dict__, so that a subclass may be frozen and need not call __init__.
        memory = self.__dict__.setdefault("_memory", {})
        if key not in memory:
            memory[key] = compute()
        return memory[key]

    def _formulas(self, dimension: int) -> dict[str, Formula]:
        def read() -> dict[str, Formula]:
            if type(self)._perspective_atom is not Lagrangian._perspective_atom:
                return {}  # the package's own cones
            functions = {"L": self.expression, "H": self.hamiltonian_expression}
            found = [Formula.of(name, f, dimension) for name, f in functions.items()]
            if not any(found):
                raise TypeError(f"{self!r} must define expression or hamiltonian_expression.")
            return {formula.name: formula for formula in found if formula}

        return self._remember(("formulas", dimension), read)

    def _cone_form(self, side: str, dimension: int, speed: float) -> ConeForm:
        """The cone form of "L" or "H", balanced for velocities of about `speed`."""
        formulas = self._formulas(dimension)
        formula = formulas.get(side) or next(iter(formulas.values()))
        form = formula.cone_form(speed if formula.name == "L" else formula.scale_of_slope(speed))
        return form if formula.name == side else form.conjugate()

    def _speed_of_slope(self, dimension: int, slope: float) -> float:
        formulas = self._formulas(dimension)
        if "L" in formulas:
            return formulas["L"].scale_of_slope(slope)
        values = formulas["H"].values(slope * np.hstack([star(dimension), star(dimension) / 2]))
        speed = 2 * np.ptp(values) / slope
        return float(speed) if np.isfinite(speed) and speed > 0 else 1.0

    @property
    def _superlinear(self) -> bool:
        """False if L is known to grow only linearly. An expression is surveyed for that."""
        return True

    @property
    def _top_speed(self) -> float:
        """The limit that the package has put on |v|."""
        return math.inf

    @property
    def _certifiable(self) -> bool:
        pairs = [pair for key, pair in self.__dict__.get("_memory", {}).items() if key[0] == "pair"]
        return self.exact or (bool(pairs) and all(pairs))

    def _pair(self, dimension: int) -> Pair | None:
        """L and H as numbers that are never too low; None if only a conic solver has them."""

        def read() -> Pair | None:
            trees = {name: f.tree for name, f in self._formulas(dimension).items() if f.tree}
            noise = {name: tree.noise(np.zeros(dimension)) for name, tree in trees.items()}
            if self.exact:
                cost = partial(_closed_form, self.value, self.gradient)
                hamiltonian = partial(_closed_form, self.hamiltonian, self.hamiltonian_gradient)
                most = max(noise.values(), default=0.0)
                return Pair(*(ConvexFunction(f, dimension, most) for f in (cost, hamiltonian)))
            # Given both, only L is used: the bounds then hold even if H is a little off.
            if "L" in trees:
                return Pair(ConvexFunction(trees["L"], dimension, noise["L"]), None)
            return Pair(None, ConvexFunction(trees["H"], dimension, noise["H"])) if trees else None

        return self._remember(("pair", dimension), read)

    def _evaluate(self, side: str, argument: ArrayLike, limit: float = math.inf) -> Numbers:
        array = np.asarray(argument, dtype=float)
        points = array.reshape(len(array), -1)
        if pair := self._pair(len(array)):
            values, gradients = (
                pair.cost(points) if side == "L" else pair.hamiltonian(points, limit)
            )
            gradients = np.where(values < np.inf, gradients, np.inf)
        else:
            scale = np.abs(points).max() or 1.0
            speed = scale if side == "L" else self._speed_of_slope(len(array), scale)
            values, gradients, _ = self._cone_form(side, len(array), speed).evaluate(points)
        return values.reshape(array.shape[1:]), gradients.reshape(array.shape)


class Limited(Lagrangian):
    """`base` where |v| ≤ `limit`. Its H is the inf-convolution of that of `base` with limit·|w|.

    `value` ignores the limit, so that rounding at the limit does no harm: see `restrict`.
    """

    def __init__(self, base: Lagrangian, limit: float) -> None:
        self._base, self._limit = base, limit

    @property
    def _radial(self) -> bool:  # type: ignore[override]
        return self._base._radial

    @property
    def _top_speed(self) -> float:
        return self._limit

    @property
    def _certifiable(self) -> bool:
        return self._base._certifiable

    def value(self, v: Array) -> Array:
        return self._base.value(v)

    def gradient(self, v: Array) -> Array:
        return self._base.gradient(v)

    def distance(self, cost: float) -> float | None:
        return self._base.distance(cost)

    def speed_bounds(self, slope: float, dimension: int) -> Array:
        return np.full(dimension, self._limit)

    def __repr__(self) -> str:
        return f"{self._base!r} up to the speed {self._limit:g}"

    def _pair(self, dimension: int) -> Pair | None:
        return self._base._pair(dimension)

    def _remember(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        return self._base._remember(("limited", self._limit, *key), compute)

    def _within(self, speed: float, dimension: int) -> Lagrangian:
        return self._base._within(min(speed, self._limit), dimension)

    def _evaluate(self, side: str, argument: ArrayLike, limit: float = math.inf) -> Numbers:
        return super()._evaluate(side, argument, self._limit)

    def _cone_form(self, side: str, dimension: int, speed: float) -> ConeForm:
        form = self._base._cone_form("L", dimension, speed).within_ball(self._limit)
        return form if side == "L" else form.conjugate()

    def _speed_of_slope(self, dimension: int, slope: float) -> float:
        speed = self._base._speed_of_slope(dimension, slope)
        return min(max(speed, self._limit / 100), self._limit)

    def _restrict(self, v: Array) -> Array:
        return self._base._restrict(ranges.into_ball(v, self._limit))

    def _slope_unit(self, dimension: int, speed: float) -> float:
        return self._base._slope_unit(dimension, speed)

    def _perspective_atom(self, rho: cp.Expression, m: cp.Expression, speed: float) -> Atom:
        value, constraints = self._base.perspective_atom(rho, m, speed=speed)
        return Atom(value, [*constraints, cp.SOC(rho, m / self._limit, axis=0)])

    def _hamiltonian_atom(self, w: cp.Expression, speed: float) -> Atom:
        unit = self._base._slope_unit(w.shape[0], speed) or 1.0
        within, beyond = cp.Variable(w.shape), cp.Variable(w.shape[1])
        value, constraints = self._base.hamiltonian_atom(unit * within, speed=speed)
        cone = cp.SOC(beyond, w / unit - within, axis=0)
        return Atom(value + self._limit * unit * beyond, [*constraints, cone])


_LimitedInCones = Limited  # the name in older pickles


def _closed_form(
    value: Callable[[Array], Array], gradient: Callable[[Array], Array], points: Array
) -> Numbers:
    with np.errstate(all="ignore"):
        values, slopes = np.array(value(points), float), np.array(gradient(points), float)
    finite = np.isfinite(values)
    return np.where(finite, values, np.inf), np.where(finite, slopes, points)


def _columns(name: str, value: Any) -> cp.Expression:
    expression = cp.Expression.cast_to_const(value)
    if expression.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {expression.shape}; reshape it to (d, n) for n points.")
    return expression if expression.ndim == 2 else cp.reshape(expression, (1, -1), order="C")
