"""Any convex Lagrangian, from one line of CVXPY."""

from dataclasses import dataclass

import cvxpy as cp

from .base import Lagrangian
from .formula import Function


@dataclass(frozen=True, repr=False)
class Convex(Lagrangian):
    """The Lagrangian given by `L`, by its Legendre transform `H`, or by both.

    Each is a function from a CVXPY vector of length d to a convex scalar expression, such as
    `lambda v: cp.sum(cp.exp(v) + cp.exp(-v))`. A missing one follows from the other, and two
    are checked against each other. Solves are certified for the function as it is written.
    It is read afresh at each use, so it may hold a `cp.Parameter` or any value that changes.
    """

    L: Function | None = None
    H: Function | None = None

    def __post_init__(self) -> None:
        if self.L is None and self.H is None:
            raise ValueError("Convex needs L or H, such as Convex(L=lambda v: cp.sum_squares(v)).")
        for name, function in (("L", self.L), ("H", self.H)):
            if function is not None and not callable(function):
                raise TypeError(
                    f"{name} must be a function of a CVXPY vector, such as "
                    f"lambda v: cp.sum_squares(v), not {function!r}."
                )

    def expression(self, v: cp.Expression) -> cp.Expression:
        return NotImplemented if self.L is None else self.L(v)

    def hamiltonian_expression(self, w: cp.Expression) -> cp.Expression:
        return NotImplemented if self.H is None else self.H(w)

    def __repr__(self) -> str:
        given = [(name, f) for name, f in (("L", self.L), ("H", self.H)) if f is not None]
        names = [f"{name}={getattr(f, '__name__', type(f).__name__)}" for name, f in given]
        return f"Convex({', '.join(names)})"
