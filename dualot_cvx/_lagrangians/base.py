"""What every Lagrangian offers, and how the rest follows from one CVXPY expression."""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from . import ranges
from .cone_form import Atom
from .formula import Formula
from .reading import Numbers, Reading

EXPRESSIONS = ("expression", "hamiltonian_expression")
CLOSED_FORMS = ("value", "gradient", "hamiltonian", "hamiltonian_gradient")


class Lagrangian:
    """A convex cost of motion L(v), with its Legendre transform H(w) = sup_v v·w − L(v).

    A subclass defines `expression`, `hamiltonian_expression` or both. Everything else follows,
    numeric values included. If it also defines `value`, `gradient`, `hamiltonian` and
    `hamiltonian_gradient` in closed form, it is `exact`, and those are used. A subclass that
    replaces an expression does not inherit what its parent wrote for the old one.

    Numeric methods take arrays of shape (d, ...), with the components along the first axis.
    """

    # What a class may declare of itself, to be given a quicker path.
    _radial = False  # L depends on |v| alone, in every dimension
    _superlinear = True  # False if L grows only linearly; an expression is surveyed for that
    _own_cones = False  # its atoms are written by hand, and its expression is not read
    _closed_under: str | None = None  # for a power: the limit, "ball" or "box", that it can take

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in _outdated(cls):
            setattr(cls, name, vars(Lagrangian)[name])

    def expression(self, v: cp.Expression) -> cp.Expression:
        """L at one CVXPY vector of length d."""
        return NotImplemented

    def hamiltonian_expression(self, w: cp.Expression) -> cp.Expression:
        """H at one CVXPY vector of length d."""
        return NotImplemented

    def value(self, v: Array) -> Array:
        """L(v)."""
        return _on_array(self._costs, v)[0]

    def gradient(self, v: Array) -> Array:
        """∇L(v)."""
        return _on_array(self._costs, v)[1]

    def hamiltonian(self, w: Array) -> Array:
        """H(w)."""
        return _on_array(self._hamiltonians, w)[0]

    def hamiltonian_gradient(self, w: Array) -> Array:
        """∇H(w), the velocity that goes with the slope w."""
        return _on_array(self._hamiltonians, w)[1]

    @property
    def exact(self) -> bool:
        """Whether L, H and their gradients all have closed forms."""
        return all(defines(self, name) for name in CLOSED_FORMS)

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
        value, constraints = self._reading(m.shape[0]).cone_form("L", speed).perspective(rho, m)
        return Atom(value, [*constraints, rho >= 0])

    def _hamiltonian_atom(self, w: cp.Expression, speed: float) -> Atom:
        form = self._reading(w.shape[0]).cone_form("H", speed)
        return form.perspective(cp.Constant(np.ones(w.shape[1])), w)

    def _costs(self, v: Array) -> Numbers:
        return self._reading(len(v)).cost(v)

    def _hamiltonians(self, w: Array) -> Numbers:
        return self._reading(len(w)).hamiltonian(w)

    def _rounded(self, error: float, dimension: int) -> "Lagrangian":
        """A copy whose numeric H is smoother, slower and at most `error` lower, if that helps."""
        return self

    def _restrict(self, v: Array) -> Array:
        """Nearby velocities at which L is finite."""
        pair = self._reading(len(v)).pair
        return pair.restrict(v.reshape(len(v), -1)).reshape(v.shape) if pair else v

    def _well_inside(self, v: Array) -> Array:
        """The same, kept off the edge of the domain, where the slope may be infinite."""
        pair = self._reading(len(v)).pair
        return pair.well_inside(v) if pair else v

    def _is_symmetric(self, half_sides: Array) -> bool:
        """Whether L keeps its value when any one coordinate changes sign, within that box."""
        pair = self._reading(len(half_sides)).pair
        if pair and pair.known.symmetric:
            return True
        corners = ranges.faces(half_sides)
        is_finite = np.array_equal(self._well_inside(corners), corners)
        return is_finite and ranges.is_symmetric(self, half_sides)

    def _slope_unit(self, dimension: int, speed: float) -> float:
        steps = self._well_inside(speed * ranges.axis_steps(dimension))
        return float(np.abs(self.gradient(steps)).max())

    @property
    def _certifiable(self) -> bool:
        memory = self.__dict__.get("_memory", {})
        pairs = [reading.pair for reading in memory.values() if isinstance(reading, Reading)]
        return self.exact or (bool(pairs) and all(pairs))

    def _remember(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        # Through __dict__, so that a subclass may be frozen and need not call __init__.
        memory = self.__dict__.setdefault("_memory", {})
        if key not in memory:
            memory[key] = compute()
        return memory[key]

    def _reading(self, dimension: int) -> Reading:
        return self._remember(("reading", dimension), lambda: _read(self, dimension))


def defines(lagrangian: Lagrangian, method: str) -> bool:
    """Whether it has that method in place of the general one."""
    return getattr(type(lagrangian), method) is not getattr(Lagrangian, method)


def _outdated(cls: type) -> list[str]:
    """What `cls` inherits from a parent whose function it may have changed.

    Any new method voids the parent's private shortcuts. A new expression also voids the methods
    that were written beside the old one. Whatever is left is checked by `survey`.
    """
    shortcuts = [name for name in vars(Lagrangian) if name[0] == "_" and name[1] != "_"]
    written_beside = [*CLOSED_FORMS, "slope_bound", "speed_bounds", "distance"]
    outdated = []
    for name in shortcuts + written_beside:
        owner = next(parent for parent in cls.__mro__ if name in vars(parent))
        heirs = cls.__mro__[: cls.__mro__.index(owner)]
        if name in shortcuts:
            changed = _define(heirs, EXPRESSIONS + CLOSED_FORMS)
        else:
            changed = _define(heirs, EXPRESSIONS) and _define([owner], EXPRESSIONS)
        if changed and owner is not Lagrangian:
            outdated.append(name)
    return outdated


def _define(classes: Sequence[type], methods: Sequence[str]) -> bool:
    return any(method in vars(cls) for cls in classes for method in methods)


def _read(lagrangian: Lagrangian, dimension: int) -> Reading:
    formulas, closed_forms = {}, {}
    if not lagrangian._own_cones:
        functions = {"L": lagrangian.expression, "H": lagrangian.hamiltonian_expression}
        found = [Formula.of(side, function, dimension) for side, function in functions.items()]
        formulas = {formula.name: formula for formula in found if formula}
        if not formulas:
            raise TypeError(f"{lagrangian!r} must define expression or hamiltonian_expression.")
    if lagrangian.exact:
        closed_forms = {
            "L": (lagrangian.value, lagrangian.gradient),
            "H": (lagrangian.hamiltonian, lagrangian.hamiltonian_gradient),
        }
    return Reading(dimension, formulas, closed_forms)


def _on_array(on_columns: Callable[[Array], Numbers], argument: ArrayLike) -> Numbers:
    array = np.asarray(argument, dtype=float)
    values, gradients = on_columns(array.reshape(len(array), -1))
    gradients = np.where(values < np.inf, gradients, np.inf)
    return values.reshape(array.shape[1:]), gradients.reshape(array.shape)


def _columns(name: str, value: Any) -> cp.Expression:
    expression = cp.Expression.cast_to_const(value)
    if expression.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {expression.shape}; reshape it to (d, n) for n points.")
    return expression if expression.ndim == 2 else cp.reshape(expression, (1, -1), order="C")
