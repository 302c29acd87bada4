"""A model's program as a solver gets it, and the answer as it is read back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from .._model.flow import Flow
from .._model.terms.base import Addition, PricedTerm
from .._support.checks import Array


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A solver's raw answer for one flow, in the model's units and time, with frames flattened."""

    potential: Array  # shape (steps + 1, n)
    mass: Array  # shape (steps + 1, n)
    flux: Array  # shape (c, steps, n)
    clamp_flux: Array  # shape (d·n,)
    prices: list[Array]
    added_cost: float  # what the flow's terms add to the objective
    added_rows: Any  # and to the main constraint


@dataclass(frozen=True, kw_only=True)
class Statement:
    """One program in one set of units. Its costs and expressions are in those of `Solution`."""

    objective_unit: float  # the solver sees cost / objective_unit
    cost: cp.Expression
    constraints: list[cp.Constraint]
    estimates: Callable[[], list[Estimate]]  # reads the values and multipliers after a solve
    cone_error: Callable[[], float]  # what numeric L or H would add to the model's cost


def read_prices(
    flow: Flow, additions: Sequence[Addition], unit: float, start: Array
) -> list[Array]:
    """After a solve, from what each of the flow's terms added."""
    pairs = zip(flow.terms, additions, strict=True)
    return [added.read_price(unit, start) for term, added in pairs if isinstance(term, PricedTerm)]


def value_of(expression: Any) -> Any:
    with np.errstate(all="ignore"):
        return cp.Expression.cast_to_const(expression).value
