"""The CVXPY models that users may change."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp

from .._geometry import sphere
from .._model.problem import Problem, check_problem, model_of, up_to_date
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._schemes.size import check_cells
from .._support import checks
from .draft import Draft

_MAX_CELLS = 2_000_000  # to state in full
_MAX_PRIMAL_CELLS = 40_000_000  # to add terms to, which states nothing yet
_SLOWEST_MODELLED = 0.05  # of the domain: added terms can force motion that the data do not show


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """The dual or the primal of a `Problem`, as made by `dual` and `primal`.

    `cost`, the dual's `potential` and the primal's `mass` and `momentum` are CVXPY expressions
    in the units and shapes of `Solution`. `cvxpy` is an ordinary `cvxpy.Problem`, whose
    objective is `cost` in units that suit the solver.
    """

    problem: Problem
    _draft: Draft

    @property
    def cost(self) -> cp.Expression:
        """The objective, with any added costs."""
        return self._draft.cost

    @property
    def cvxpy(self) -> cp.Problem:
        return self._draft.cvxpy

    @property
    def potential(self) -> cp.Expression:
        return self._expression("potential")

    @property
    def mass(self) -> cp.Expression:
        return self._expression("mass")

    @property
    def momentum(self) -> cp.Expression:
        return self._expression("momentum")

    def at(self, t: float) -> cp.Expression:
        """The masses at time `t` in [0, 1], linear between frames."""
        mass, position = self.mass, checks.unit_time("t", t) * self.problem.steps
        if abs(position - round(position)) < 1e-9:
            return mass[round(position)]
        before, share = int(position), position % 1
        return (1 - share) * mass[before] + share * mass[before + 1]

    def subject_to(self, *constraints: cp.Constraint) -> "Program":
        """A new program with these convex constraints added."""
        flat = [c for item in constraints for c in (item if isinstance(item, list) else [item])]
        for constraint in flat:
            if not isinstance(constraint, cp.Constraint):
                raise TypeError(
                    f"constraints must be CVXPY constraints, such as program.mass <= 0.03, not "
                    f"a {type(constraint).__name__}."
                )
            self._check_addition("constraints", constraint, constraint.is_dcp())
        return self._with(tuple(flat), ())

    def plus(self, cost: cp.Expression) -> "Program":
        """A new program with this scalar added to the cost: convex, or concave for the dual."""
        if not isinstance(cost, cp.Expression | int | float):
            raise TypeError(f"cost must be a CVXPY expression, not a {type(cost).__name__}.")
        cost = cp.Expression.cast_to_const(cost)
        if cost.size != 1:
            raise ValueError(f"cost has shape {cost.shape}, not a scalar's. Wrap it in cp.sum.")
        minimised = -cost if self._draft.maximise else cost
        self._check_addition("cost", cost, minimised.is_convex())
        return self._with((), (cp.sum(cost),))

    def __repr__(self) -> str:
        draft = self._draft
        added = f", {len(draft.constraints)} added constraints, {len(draft.costs)} added costs"
        size = f"{self.problem.steps} steps on {self.problem.grid.shape} nodes"
        return f"<Program: {self._side}, {size}{added if draft.modelled else ''}>"

    def __copy__(self) -> "Program":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a deep copy is built afresh, with variables of its own."""
        if self._draft.modelled:
            raise TypeError(
                "A Program with added terms cannot be pickled or deep-copied, since they refer to "
                "its variables. Pass on its problem, and add the terms again."
            )
        return _program, (self.problem, self._draft.maximise)

    @property
    def _side(self) -> str:
        return "dual" if self._draft.maximise else "primal"

    def _with(
        self, constraints: tuple[cp.Constraint, ...], costs: tuple[cp.Expression, ...]
    ) -> "Program":
        old = self._draft
        new = replace(old, constraints=old.constraints + constraints, costs=old.costs + costs)
        if new.modelled != old.modelled:
            slowest = _SLOWEST_MODELLED * max(sphere.sides(self.problem.grid))
            new = new.at_speed(max(old.units.speed, slowest))
        return Program(self.problem, new)

    def _expression(self, name: str) -> cp.Expression:
        if name not in self._draft.variables.names:
            other = "primal" if self._draft.maximise else "dual"
            raise AttributeError(
                f"The {self._side} program has no {name} to model with. Use {other}(problem), or "
                f"read {name} from the Solution."
            )
        return getattr(self._draft.variables, name)

    def _check_addition(self, name: str, item: Any, convex: bool) -> None:
        if not convex:
            raise ValueError(
                f"{name} would make the {self._side} program non-convex by CVXPY's rules. "
                "Rewrite it with atoms of the right curvature."
            )
        if _has_finite_set(item):
            raise ValueError(f"{name} has a FiniteSet, which is not convex. Relax it to a range.")
        own, inner = self._draft.variables.ids, self._draft.inner_ids()
        for variable in item.variables():
            if variable.id in inner:
                raise ValueError(
                    f"{name} uses the primal's cost, whose cones are rebuilt when terms are added. "
                    "Use mass and momentum, with lagrangian.perspective_atom for an action."
                )
            if variable.attributes["integer"] or variable.attributes["boolean"]:
                raise ValueError(f"{name} has an integer variable, which is not convex. Relax it.")
            if variable.name().startswith("dualot_") and variable.id not in own:
                raise ValueError(
                    f"{name} uses the variables of another program, and so would have no effect. "
                    "Keep program = primal(problem) in a variable, and use program.mass."
                )


def draft_of(program: Program) -> Draft:
    return program._draft


def restated(program: Program) -> Program:
    """The program itself, or the same on the same variables if its L has changed."""
    problem, old = up_to_date(program.problem, keep_steps=True), program._draft
    if problem is program.problem:
        return program
    return Program(problem, old.of_model(model_of(problem)))


def dual(problem: Problem, *, max_cells: int | None = None) -> Program:
    """max <Φ[steps], ν> − <Φ[0], μ>  subject to  A_t Φ + H(A_x Φ) ≤ 0  and  |A_R Φ| ≤ R.

    `max_cells` raises the limit on steps × nodes.
    """
    problem = _checked(problem, "dual", _MAX_CELLS, max_cells)
    if not isinstance(model_of(problem).scheme, HamiltonJacobi):
        raise ValueError(
            f"scheme {problem.scheme.name!r} has a primal program only. Use primal(problem), or "
            "scheme='viscosity' or 'upwind'."
        )
    return _program(problem, maximise=True)


def primal(problem: Problem, *, max_cells: int | None = None) -> Program:
    """min Σ ρ L(m/ρ) + R‖η‖₁  subject to  A_tᵀ ρ + A_xᵀ m + A_Rᵀ η = F.

    `max_cells` raises the limit on steps × nodes.
    """
    return _program(_checked(problem, "primal", _MAX_PRIMAL_CELLS, max_cells), maximise=False)


def _checked(problem: Problem, caller: str, default: int, max_cells: int | None) -> Problem:
    check_problem(problem)
    problem = up_to_date(problem)
    scheme, alternative = model_of(problem).scheme, "solve(problem, solver='sweep')"
    check_cells(scheme, f"{caller}()", default, max_cells, alternative)
    return problem


def _program(problem: Problem, maximise: bool) -> Program:
    return Program(problem, Draft.of(model_of(problem), maximise=maximise))


def _has_finite_set(item: Any) -> bool:
    """CVXPY calls one convex, and solvers for cones would ignore it."""
    return isinstance(item, cp.FiniteSet) or any(map(_has_finite_set, item.args))
