"""The CVXPY models that users may change."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import cvxpy as cp

from .._model.problem import Problem, check_problem, model_of
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._schemes.size import check_cells
from .statement import Statement, state_dual, state_primal
from .units import Units, first_speed

_MAX_CELLS = 2_000_000
_SLOWEST_MODELLED = 0.05  # of the domain: added terms can force motion that the data do not show


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """The dual or the primal of a `Problem`, as made by `dual` and `primal`.

    `cost`, the dual's `potential` and the primal's `mass` and `momentum` are CVXPY expressions
    in the units and shapes of `Solution`. `cvxpy` is an ordinary `cvxpy.Problem`, whose
    objective is `cost` in units that suit the solver.
    """

    problem: Problem
    _build: Callable[..., Statement]
    _statement: Statement
    _constraints: tuple[cp.Constraint, ...] = ()
    _costs: tuple[cp.Expression, ...] = ()

    @cached_property
    def cost(self) -> cp.Expression:
        """The objective, with any added costs."""
        return sum(self._costs, self._statement.cost)

    @cached_property
    def cvxpy(self) -> cp.Problem:
        model = self._statement
        sense = cp.Maximize if model.maximise else cp.Minimize
        return cp.Problem(
            sense(self.cost / model.objective_unit), [*model.constraints, *self._constraints]
        )

    @property
    def potential(self) -> cp.Expression:
        return self._expression("potential")

    @property
    def mass(self) -> cp.Expression:
        return self._expression("mass")

    @property
    def momentum(self) -> cp.Expression:
        return self._expression("momentum")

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
        self._check_addition(
            "cost", cost, (-cost if self._statement.maximise else cost).is_convex()
        )
        return self._with((), (cp.sum(cost),))

    def __repr__(self) -> str:
        added = f", {len(self._constraints)} added constraints, {len(self._costs)} added costs"
        size = f"{self.problem.steps} steps on {self.problem.grid.shape} nodes"
        return f"<Program: {self._side}, {size}{added if self._modelled else ''}>"

    @property
    def _modelled(self) -> bool:
        return bool(self._constraints or self._costs)

    @property
    def _side(self) -> str:
        return "dual" if self._statement.maximise else "primal"

    def _at_speed(self, speed: float, *, share_variables: bool) -> "Program":
        """The same program, with its cones scaled for another typical speed."""
        unknowns = self._statement.unknowns if share_variables else None
        return replace(
            self,
            _statement=self._build(
                Units.at(model_of(self.problem), speed), unknowns, self._modelled
            ),
        )

    def _with(
        self, constraints: tuple[cp.Constraint, ...], costs: tuple[cp.Expression, ...]
    ) -> "Program":
        new = replace(
            self, _constraints=self._constraints + constraints, _costs=self._costs + costs
        )
        if new._modelled == self._modelled:
            return new
        speed = max(self._statement.units.speed, _SLOWEST_MODELLED * max(self.problem.grid.length))
        return new._at_speed(speed, share_variables=True)

    def _expression(self, name: str) -> cp.Expression:
        if name not in self._statement.expressions:
            other = "primal" if self._statement.maximise else "dual"
            raise AttributeError(
                f"The {self._side} program has no {name} to model with. Use {other}(problem), or "
                f"read {name} from the Solution."
            )
        return self._statement.expressions[name]

    def _check_addition(self, name: str, item: Any, convex: bool) -> None:
        if not convex:
            raise ValueError(
                f"{name} would make the {self._side} program non-convex by CVXPY's rules. "
                "Rewrite it with atoms of the right curvature."
            )
        own = {v.id for e in self._statement.expressions.values() for v in e.variables()}
        inner = {v.id for v in self._statement.cost.variables()} - own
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


def dual(problem: Problem, *, max_cells: int | None = None) -> Program:
    """max <Φ[steps], ν> − <Φ[0], μ>  subject to  A_t Φ + H(A_x Φ) ≤ 0  and  |A_R Φ| ≤ R.

    `max_cells` raises the limit on steps × nodes.
    """
    scheme = model_of(_checked(problem, "dual", max_cells)).scheme
    if not isinstance(scheme, HamiltonJacobi):
        raise ValueError(
            f"scheme {problem.scheme.name!r} has a primal program only. Use primal(problem), or "
            "scheme='viscosity' or 'upwind'."
        )
    return _program(problem, partial(state_dual, model_of(problem)))


def primal(problem: Problem, *, max_cells: int | None = None) -> Program:
    """min Σ ρ L(m/ρ) + R‖η‖₁  subject to  A_tᵀ ρ + A_xᵀ m + A_Rᵀ η = F.

    `max_cells` raises the limit on steps × nodes.
    """
    return _program(
        problem, partial(state_primal, model_of(_checked(problem, "primal", max_cells)))
    )


def _checked(problem: Problem, caller: str, max_cells: int | None) -> Problem:
    check_problem(problem)
    check_cells(
        model_of(problem).scheme,
        f"{caller}()",
        _MAX_CELLS,
        max_cells,
        "solve(problem, solver='sweep')",
    )
    return problem


def _program(problem: Problem, build: Callable[..., Statement]) -> Program:
    model = model_of(problem)
    return Program(problem, build, build(Units.at(model, first_speed(model))))
