"""A convex function of a few variables, held as a small cone program.

From this one description follow the perspective, the Legendre transform and numeric values,
each batched over any number of points.
"""

from dataclasses import dataclass
from typing import NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from .._support.checks import Array
from .._support.cones import Cone, clarabel_cones, membership, row_ranges, standard_form
from .expressions import rebuilt

_POINTS_PER_SOLVE = 512  # they share one tolerance, so more would each keep fewer digits
_DIVERGED = ("PrimalInfeasible", "DualInfeasible", "AlmostPrimalInfeasible", "AlmostDualInfeasible")
_FINISHED = ("Solved", "AlmostSolved")


class Atom(NamedTuple):
    """A batched convex function for a CVXPY model.

    `value` has one entry for each point. Under `constraints` it is at least the function, and
    equals it wherever the model pushes it down.
    """

    value: cp.Expression
    constraints: list[cp.Constraint]


@dataclass(frozen=True)
class ConeForm:
    """f(x) = min over u of objective·z, subject to rows·z in `cones`, where z = (x, u, 1)."""

    dimension: int
    objective: Array
    rows: Array
    cones: list[Cone]

    @classmethod
    def of(cls, name: str, expression: cp.Expression, x: cp.Variable) -> "ConeForm":
        bound = cp.Variable()
        # The zero term keeps x among the columns even if the function ignores it.
        problem = cp.Problem(
            cp.Minimize(bound + 0 * cp.sum(x)), [_with_scalars(expression) <= bound]
        )
        try:
            form = standard_form(problem)
        except (ValueError, cp.SolverError, cp.DCPError) as error:
            raise ValueError(
                f"CVXPY cannot put {name} into cones: {error}\nTry writing it with other atoms."
            ) from error
        if any(cone.kind == "psd" for cone in form.cones):
            raise ValueError(
                f"{name} needs the semidefinite cone, which cannot be batched over a grid. Write "
                "it with atoms on linear, second-order, exponential or power cones."
            )
        own = form.columns[x.id] + np.arange(x.size)
        order = np.concatenate([own, np.setdiff1d(np.arange(len(form.c)), own)])
        rows = np.column_stack([-form.A.toarray()[:, order], form.b])
        return cls(x.size, np.append(form.c[order], 0.0), rows, form.cones)

    def conjugate(self) -> "ConeForm":
        """The Legendre transform, by conic duality: its auxiliary variables are the multipliers."""
        d, (count, width) = self.dimension, self.rows.shape
        rows = self._unit * self.rows  # so that the multipliers are of order 1
        stationarity = np.column_stack([np.eye(width - 1, d), rows[:, :-1].T, -self.objective[:-1]])
        onto_cones = block_diag(*(_dual_cone_map(cone) for cone in self.cones))
        in_cones = np.pad(onto_cones, ((0, 0), (d, 1)))
        objective = np.concatenate([np.zeros(d), rows[:, -1], -self.objective[-1:]])
        cones = [cone for cone in self.cones if cone.kind != "zero"]
        return _eliminated(d, objective, stationarity, in_cones.reshape(-1, d + count + 1), cones)

    def within_ball(self, radius: float) -> "ConeForm":
        """The same function, made infinite where |x| > radius."""
        ball = np.eye(self.dimension + 1, len(self.objective), k=-1) / radius
        ball[0, -1] = 1.0
        cones = [*self.cones, Cone("soc", self.dimension + 1)]
        return ConeForm(self.dimension, self.objective, np.vstack([self.rows, ball]), cones)

    def perspective(self, weight: cp.Expression, x: cp.Expression) -> Atom:
        """weight·f(x/weight) for each column of x: the constant of the form becomes `weight`."""
        auxiliary = len(self.objective) - self.dimension - 1
        parts = [x, cp.reshape(weight, (1, x.shape[1]), order="C")]
        if auxiliary:
            parts.insert(1, cp.Variable((auxiliary, x.shape[1])))
        z = cp.vstack(parts)
        constraints = [
            membership(cone, sp.csr_array(self.rows[rows]) @ z)
            for cone, rows in zip(self.cones, row_ranges(self.cones), strict=True)
        ]
        return Atom(self.objective @ z, constraints)

    def evaluate(self, points: Array, *, strict: bool = False) -> tuple[Array, Array, Array]:
        """Values, gradients and minimising z at the columns of `points`, by conic solves.

        A batch that holds a point where f is infinite comes back infinite throughout. With
        `strict`, so does one that the solver did not finish.
        """
        batches = [
            self._evaluate_batch(points[:, start : start + _POINTS_PER_SOLVE], strict)
            for start in range(0, points.shape[1], _POINTS_PER_SOLVE)
        ]
        values, gradients, minimisers = (np.hstack(part) for part in zip(*batches, strict=True))
        return values, gradients, minimisers

    @property
    def _unit(self) -> float:
        return float(np.abs(self.objective[self.dimension : -1]).max(initial=0.0)) or 1.0

    def _evaluate_batch(self, points: Array, strict: bool) -> tuple[Array, Array, Array]:
        d, count = points.shape
        unit = self._unit
        # The spare zero column keeps the program non-empty when there is no auxiliary variable.
        cost = np.tile(np.append(self.objective[d:-1] / unit, 0.0), count)
        block = np.pad(-self.rows[:, d:-1], ((0, 0), (0, 1)))
        matrix = sp.kron(sp.eye_array(count), sp.csc_array(block), format="csc")
        offsets = (self.rows[:, :d] @ points + self.rows[:, -1:]).T.ravel()
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1  # its threads do not survive a fork
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
        quadratic = sp.csc_array((len(cost), len(cost)))
        cones = clarabel_cones(self.cones) * count
        result = clarabel.DefaultSolver(quadratic, cost, matrix, offsets, cones, settings).solve()
        z = np.vstack([points, np.reshape(result.x, (count, -1)).T[:-1], np.ones(count)])
        status = str(result.status)
        if status in _DIVERGED or (strict and status not in _FINISHED):
            return np.full(count, np.inf), np.full(points.shape, np.inf), z
        multipliers = unit * np.reshape(result.z, (count, -1)).T
        return self.objective @ z, self.objective[:d, None] - self.rows[:, :d].T @ multipliers, z


def _with_scalars(node: cp.Expression) -> cp.Expression:
    """In cones CVXPY gives a sum of squares the shape (1,), which atoms such as log then refuse."""
    if not isinstance(node, cp.atoms.atom.Atom) or node.is_affine():
        return node
    node = rebuilt(node, args=[_with_scalars(argument) for argument in node.args])
    return cp.reshape(node, (), order="C") if node.shape == () else node


def _dual_cone_map(cone: Cone) -> Array:
    """The matrix M for which y lies in the dual cone exactly when M·y lies in the cone."""
    if cone.kind == "zero":
        return np.zeros((0, cone.size))
    if cone.kind == "exp":
        return np.array([[1.0, -1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
    if cone.kind == "pow":
        return np.diag([1 / cone.exponent, 1 / (1 - cone.exponent), 1.0])
    return np.eye(cone.size)


def _eliminated(
    d: int, objective: Array, equations: Array, rows: Array, cones: list[Cone]
) -> ConeForm:
    """Solve the equations for auxiliary variables, so that every grid point carries fewer."""
    table = np.vstack([equations, objective, rows])
    unsolved = []
    for row in range(len(equations)):
        weights = np.abs(table[row, d:-1])
        if not weights.any():
            unsolved += [row] if table[row].any() else []
            continue
        # Of the safely large pivots, the one in the emptiest column causes the least fill.
        fill = np.count_nonzero(table[:, d:-1], axis=0)
        pivot = d + int(np.argmin(np.where(weights >= 0.1 * weights.max(), fill, np.inf)))
        update = np.outer(table[:, pivot] / table[row, pivot], table[row])
        table = np.where(np.abs(table - update) > 1e-13 * np.abs(update), table - update, 0.0)
        table = np.delete(table, pivot, axis=1)
    equations_left = table[unsolved] / np.abs(table[unsolved]).max(axis=1, keepdims=True)
    rows = np.vstack([equations_left, table[len(equations) + 1 :]])
    cones = [Cone("zero", len(unsolved)), *cones] if unsolved else cones
    return ConeForm(d, table[len(equations)], rows, cones)
