"""A program as the solvers see it: the model's own part, and what the user added."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._model.model import Model
from .._support.threads import fork_safe_lock
from .dual import state_dual
from .primal import state_primal
from .statement import Statement
from .units import Units, first_speed
from .unknowns import DualVariables, PrimalVariables

READING = fork_safe_lock()  # programs share their variables, whichever threads solve them
SEARCHED = cp.ExpCone | cp.PowCone3D | cp.PowConeND  # CVXPY solves a program for their violation


@dataclass(frozen=True, eq=False, kw_only=True)
class Draft:
    """The model's own part is stated only when it is read, since at size that takes long."""

    model: Model
    maximise: bool
    units: Units
    variables: Any  # `DualVariables` or `PrimalVariables`
    constraints: tuple[cp.Constraint, ...] = ()
    costs: tuple[cp.Expression, ...] = ()
    _stated: list[Statement] = field(default_factory=list)  # shared by drafts in the same units

    @classmethod
    def of(cls, model: Model, *, maximise: bool) -> "Draft":
        units = Units.at(model, first_speed(model))
        variables = (DualVariables if maximise else PrimalVariables)(model, units)
        return cls(model=model, maximise=maximise, units=units, variables=variables)

    @property
    def modelled(self) -> bool:
        return bool(self.constraints or self.costs)

    @property
    def statement(self) -> Statement:
        if not self._stated:
            state: Callable[..., Statement] = state_dual if self.maximise else state_primal
            self._stated.append(state(self.model, self.units, self.variables.flows, self.modelled))
        return self._stated[0]

    @cached_property
    def cost(self) -> cp.Expression:
        return sum(self.costs, self.statement.cost)

    @cached_property
    def cvxpy(self) -> cp.Problem:
        stated = self.statement
        sense = cp.Maximize if self.maximise else cp.Minimize
        constraints = [*stated.constraints, *self.constraints]
        return cp.Problem(sense(self.cost / stated.objective_unit), constraints)

    def at_speed(self, speed: float) -> "Draft":
        """The same program, with its cones scaled for another typical speed."""
        units, variables = Units.at(self.model, speed), self.variables
        if not self.modelled:  # otherwise the added terms refer to them
            variables = type(variables)(self.model, units)
        return replace(self, units=units, variables=variables, _stated=[])

    def of_model(self, model: Model) -> "Draft":
        """The same terms and variables, for a model of the same size."""
        return replace(self, model=model, units=Units.at(model, self.units.speed), _stated=[])

    def inner_ids(self) -> set[int]:
        """The variables of the cones in the model's own cost, if anyone has read that."""
        return {v.id for each in self._stated for v in each.cost.variables()} - self.variables.ids

    def violation(self) -> float:
        """How far the variables break the added constraints as written, relative to their size."""
        worst = 0.0
        for constraint in (c for c in self.constraints if not isinstance(c, SEARCHED)):
            with np.errstate(all="ignore"):
                own = (getattr(self.variables, name) for name in self.variables.names)
                size = max(1.0, *(largest(side.value) for side in (*constraint.args, *own)))
                worst = max(worst, largest(constraint.violation()) / size)
        return worst


def copy_prices(source: cp.Constraint, target: cp.Constraint, unit: float) -> None:
    """Give `target` the multipliers of `source`, which are for an objective in that unit."""
    for known, wanted in zip(source.dual_variables, target.dual_variables, strict=True):
        wanted.save_value(None if known.value is None else unit * known.value)


def largest(values: Any) -> float:
    """Of the finite sizes: a bound may be infinite, and rounding can leave an atom's domain."""
    sizes = np.abs(values.data if sp.issparse(values) else values)
    return float(np.max(sizes, where=np.isfinite(sizes), initial=0.0))
