"""What every Lagrangian offers, and how the rest follows from one CVXPY expression."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from . import ranges
from .cone_form import Atom, ConeForm
from .formula import Formula, star

_CLOSED_FORMS = ("value", "gradient", "hamiltonian", "hamiltonian_gradient")


class Lagrangian:
    """A convex cost of motion L(v), with its Legendre transform H(w) = sup_v v·w − L(v).

    A subclass defines `expression`, `hamiltonian_expression` or both. Everything else follows by
    conic duality, numeric values included. If it also defines `value`, `gradient`, `hamiltonian`
    and `hamiltonian_gradient` in closed form, it is `exact`: its solves are certified, and the
    sweep solver takes it.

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
        return ranges.largest(
            self, self.gradient, ranges.displacements(self, sides, periodic)
        ).max()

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
        return _LimitedInCones(self, speed)

    def _limited(self, displacements: Array) -> "Lagrangian | None":
        """This L on `displacements`, made infinite at higher speeds; None if it cannot be."""
        # Closed forms do not carry over to the limited L, and a certificate is worth more.
        return None if self.exact else _LimitedInCones(self, ranges.radius(displacements))

    def _rounded(self, excess: float, dimension: int) -> "Lagrangian":
        """A copy whose numeric H is smoother, slower and at most `excess` lower, if that helps."""
        return self

    def _restrict(self, v: Array) -> Array:
        """The nearest velocities at which L is finite."""
        return v

    def _slope_unit(self, dimension: int, speed: float) -> float:
        return float(np.abs(self.gradient(speed * star(dimension))).max())

    def _remember(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        # Through __dict__, so that a subclass may be frozen and need not call __init__.
        memory = self.__dict__.setdefault("_memory", {})
        if key not in memory:
            memory[key] = compute()
        return memory[key]

    def _formulas(self, dimension: int) -> dict[str, Formula]:
        def read() -> dict[str, Formula]:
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

    def _evaluate(self, side: str, argument: ArrayLike) -> tuple[Array, Array]:
        array = np.asarray(argument, dtype=float)
        points = array.reshape(len(array), -1)
        scale = np.abs(points).max() or 1.0
        speed = scale if side == "L" else self._speed_of_slope(len(array), scale)
        values, gradients, _ = self._cone_form(side, len(array), speed).evaluate(points)
        return values.reshape(array.shape[1:]), gradients.reshape(array.shape)


class _LimitedInCones(Lagrangian):
    def __init__(self, base: Lagrangian, limit: float) -> None:
        self._base, self._limit = base, limit

    def speed_bounds(self, slope: float, dimension: int) -> Array:
        return np.full(dimension, self._limit)

    def _restrict(self, v: Array) -> Array:
        return ranges.into_ball(v, self._limit)

    def _cone_form(self, side: str, dimension: int, speed: float) -> ConeForm:
        form = self._base._cone_form("L", dimension, speed).within_ball(self._limit)
        return form if side == "L" else form.conjugate()

    def _speed_of_slope(self, dimension: int, slope: float) -> float:
        speed = self._base._speed_of_slope(dimension, slope)
        return min(max(speed, self._limit / 100), self._limit)


def _columns(name: str, value: Any) -> cp.Expression:
    expression = cp.Expression.cast_to_const(value)
    if expression.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {expression.shape}; reshape it to (d, n) for n points.")
    return expression if expression.ndim == 2 else cp.reshape(expression, (1, -1), order="C")
