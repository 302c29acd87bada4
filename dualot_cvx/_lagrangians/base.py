"""What every Lagrangian offers, and how the rest follows from one CVXPY expression."""

import contextlib
import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from . import ranges
from .cone_form import Atom
from .expressions import fingerprint, with_present_values
from .formula import Formula, Written, call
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
    _immutable = False  # it can never change, so what follows from it may be kept
    _radial = False  # L depends on |v| alone, in every dimension
    _superlinear = True  # False if L grows only linearly; an expression is surveyed for that
    _own_cones = False  # its atoms are written by hand, and its expression is not read
    _closed_under: str | None = None  # for a power: the limit, "ball" or "box", that it can take

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in _outdated(cls):
            setattr(cls, name, vars(Lagrangian)[name])
        cls._immutable = vars(cls).get(
            "_immutable", False
        )  # any subclass may add something that changes

    def expression(self, v: cp.Expression) -> cp.Expression:
        """L at one CVXPY vector of length d."""
        return NotImplemented

    def hamiltonian_expression(self, w: cp.Expression) -> cp.Expression:
        """H at one CVXPY vector of length d."""
        return NotImplemented

    def value(self, v: Array) -> Array:
        """L(v)."""
        return _on_array(self._cost_numbers, v)[0]

    def gradient(self, v: Array) -> Array:
        """∇L(v)."""
        return _on_array(self._cost_numbers, v)[1]

    def hamiltonian(self, w: Array) -> Array:
        """H(w)."""
        return _on_array(self._hamiltonian_numbers, w)[0]

    def hamiltonian_gradient(self, w: Array) -> Array:
        """∇H(w), the velocity that goes with the slope w."""
        return _on_array(self._hamiltonian_numbers, w)[1]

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

    def _cost_numbers(self, v: Array) -> Numbers:
        return self._reading(len(v)).cost(v)

    def _hamiltonian_numbers(self, w: Array) -> Numbers:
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
    def _memory(self) -> dict[tuple[Any, ...], Any]:
        # Through __dict__, so that a subclass may be frozen and need not call __init__.
        return self.__dict__.setdefault("_memory", {})

    @property
    def _certifiable(self) -> bool:
        copies = [kept for kept in self._memory.values() if isinstance(kept, Lagrangian)]
        known = [kept for holder in (self, *copies) for kept in holder._memory.values()]
        pairs = [reading.pair for reading in known if isinstance(reading, Reading)]
        return self.exact or (bool(pairs) and all(pairs))

    def _remember(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        """Only what cannot change has a memory, so nothing is answered for an earlier L."""
        if not self._immutable:
            return compute()
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]

    def _frozen_copy(self, dimension: int) -> "Lagrangian":
        """L as it is now, in a copy that cannot change. It is the same copy until L changes."""
        if self._immutable:
            return self
        written = _written(self, dimension)
        mark = _fingerprint(self, written, dimension)
        frozen = self._memory.get(("frozen", dimension))
        if frozen is None or frozen._memory["fingerprint",] != mark:
            frozen = _copy(self)
            memory = {("fingerprint",): mark, ("written", dimension): _present(written)}
            vars(frozen).update(_immutable=True, _memory=memory)
            self._memory["frozen", dimension] = frozen
        return frozen

    def _reading(self, dimension: int) -> Reading:
        frozen = self._frozen_copy(dimension)
        return frozen._remember(("reading", dimension), lambda: _read(frozen, dimension))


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


def _written(lagrangian: Lagrangian, dimension: int) -> dict[str, Written]:
    functions = {"L": lagrangian.expression, "H": lagrangian.hamiltonian_expression}
    found = {side: call(side, function, dimension) for side, function in functions.items()}
    return {side: found[side] for side in found if found[side].expression is not NotImplemented}


def _present(written: dict[str, Written]) -> dict[str, Written]:
    return {side: Written(with_present_values(tree), x) for side, (tree, x) in written.items()}


def _fingerprint(lagrangian: Lagrangian, written: dict[str, Written], dimension: int) -> Hashable:
    if not written:  # a few values cannot show that a function is unchanged
        return object()
    parts: list[object] = [*written, *written.values()]
    if lagrangian.exact:  # to notice closed forms that have parted from the expression
        points = ranges.probes_of_all_sizes(dimension)
        with np.errstate(all="ignore"):
            parts += [np.asarray(getattr(lagrangian, name)(points)) for name in CLOSED_FORMS]
    return fingerprint(parts)


def _copy(lagrangian: Lagrangian) -> Lagrangian:
    """Closed forms go on reading the attributes, so those are copied too if they can be."""
    if any(defines(lagrangian, name) for name in CLOSED_FORMS):
        with contextlib.suppress(TypeError, RuntimeError):  # as for a lock or an open file
            return copy.deepcopy(lagrangian)
    return copy.copy(lagrangian)


def _read(frozen: Lagrangian, dimension: int) -> Reading:
    formulas, closed_forms = {}, {}
    if not frozen._own_cones:
        written = frozen._memory.get(("written", dimension))
        written = written or _present(_written(frozen, dimension))
        formulas = {side: Formula(side, *written[side]) for side in written}
        if not formulas:
            raise TypeError(f"{frozen!r} must define expression or hamiltonian_expression.")
    if frozen.exact:
        closed_forms = {
            "L": (frozen.value, frozen.gradient),
            "H": (frozen.hamiltonian, frozen.hamiltonian_gradient),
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
