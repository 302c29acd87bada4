"""A dozen costs of motion to try, each in one line of CVXPY, for a domain of about unit size."""

from typing import NamedTuple

import cvxpy as cp

from .convex import Convex


class Exhibit(NamedTuple):
    name: str
    line: str  # the argument of `Convex`
    models: str

    def lagrangian(self) -> Convex:
        """A new object, so keep it if its set-up is to be reused."""
        return eval(f"Convex({self.line})", {"Convex": Convex, "cp": cp})


GALLERY = (
    Exhibit(
        "Huber",
        "L=lambda v: cp.huber(cp.norm(v), 0.1) / 2",
        "Robust transport: quadratic for short moves, linear for outliers.",
    ),
    Exhibit(
        "Elastic net",
        "L=lambda v: cp.norm1(v) / 10 + cp.sum_squares(v) / 2",
        "Friction along each axis: small moves are dropped, so many run along one axis.",
    ),
    Exhibit(
        "Arc length",
        "L=lambda v: cp.norm(cp.hstack([1, v])) - 1",
        "The length of a path in space and time, as for a minimal surface.",
    ),
    Exhibit(
        "Quartic plus quadratic",
        "L=lambda v: 10 * cp.sum_squares(v) ** 2 + cp.sum_squares(v) / 2",
        "Drag that stiffens with speed, so that the work is shared evenly.",
    ),
    Exhibit(
        "Squared 4-norm",
        "L=lambda v: cp.norm(v, 4) ** 2 / 2",
        "A medium in which diagonals are cheaper than the axes.",
    ),
    Exhibit(
        "Squared 1-norm",
        "L=lambda v: cp.norm1(v) ** 2 / 2",
        "Travel along a grid of streets.",
    ),
    Exhibit(
        "Squared maximum",
        "L=lambda v: cp.norm_inf(v) ** 2 / 2",
        "A gantry with a motor for each axis, where only the longer move counts.",
    ),
    Exhibit(
        "Speed barrier",
        "L=lambda v: -cp.log(1 - cp.sum_squares(v)) / 2",
        "A top speed, which it costs ever more to approach.",
    ),
    Exhibit(
        "Relativistic",
        "H=lambda w: cp.norm(cp.hstack([1, w])) - 1",
        "A particle of unit mass, given by its energy. L is 1 − √(1 − |v|²).",
    ),
    Exhibit(
        "Soft maximum",
        "L=lambda v: cp.log_sum_exp(cp.hstack([5 * v, -5 * v])) / 5",
        "The longest component of the move, with its corners rounded.",
    ),
    Exhibit(
        "Random walk",
        "H=lambda w: cp.sum(cp.exp(w) + cp.exp(-w) - 2) / 10",
        "How unlikely a walker on a lattice is to drift at v: its large deviations.",
    ),
    Exhibit(
        "Across the grain",
        "L=lambda v: cp.sum_squares(v) / 2 + 4 * cp.square(v[0])",
        "A fibrous medium: moving along the first axis costs nine times as much.",
    ),
)
