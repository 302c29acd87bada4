"""Evaluate a CVXPY expression of one vector, and a subgradient, on whole arrays of points.

The expression is flattened into a list of nonlinear atoms, each fed by affine maps of the vector
and of earlier atoms. Results are held in one array with a row for each entry.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from numpy.typing import NDArray

from .._support.checks import Array
from .ranges import in_blocks
from .rules import Rule, rule_for

_LARGE = 2.0**200  # a probe of this size drowns the constant of an affine atom
_EPSILON = float(np.finfo(float).eps)


class UnknownAtomError(Exception):
    """The expression holds something that only a conic solver can evaluate."""


class _Affine(NamedTuple):
    """matrix·(the first rows of the results) + offset, with entries in C order."""

    matrix: Array
    offset: Array  # a column
    shape: tuple[int, ...]

    def at(self, results: Array) -> Array:
        if not self.matrix.size:
            return self.offset.reshape(*self.shape, 1)
        image = self.matrix @ results[: self.matrix.shape[1]] + self.offset
        return image.reshape(*self.shape, -1)

    def pull_back(self, weights: Array, adjoints: Array) -> None:
        """Add to `adjoints` the derivative of the sum of `weights` × this map."""
        shape = (1,) * (weights.ndim - 1 - len(self.shape)) + self.shape
        spread = tuple(k for k, size in enumerate(shape) if size < weights.shape[k])
        weights = weights.sum(axis=spread) if spread else weights
        adjoints[: self.matrix.shape[1]] += self.matrix.T @ weights.reshape(len(self.matrix), -1)


@dataclass(frozen=True)
class _Step:
    atom: Any
    rule: Rule
    arguments: list[_Affine]
    floors: dict[int, float]
    rows: slice


class Tree:
    """A convex function: called on the columns of an array, it gives values and subgradients.

    Outside the domain the value is infinite, and the slope points away from the domain.
    """

    def __init__(self, expression: cp.Expression, x: cp.Variable) -> None:
        self._steps: list[_Step] = []
        self._rows = x.size
        self._seen = {id(x): _Affine(np.eye(x.size), np.zeros((x.size, 1)), x.shape)}
        self._result = self._read(expression)
        self._seen.clear()

    def __call__(self, points: Array) -> tuple[Array, Array]:
        def at(block: Array) -> tuple[Array, Array]:
            values, _, adjoints = self._run(block)
            return values, adjoints[: len(block)]

        return in_blocks(at, points)

    def noise(self, point: Array) -> float:
        """About how much rounding the value at one point holds, where terms cancel."""
        value, results, adjoints = self._run(point[:, None])
        if value == np.inf:
            return 0.0
        sizes = [np.abs(self._result.offset).sum(), *np.abs(results * adjoints).ravel()]
        return 8 * _EPSILON * float(np.nan_to_num(sizes, posinf=0.0).sum())

    @np.errstate(all="ignore")
    def _run(self, points: Array) -> tuple[Array, Array, Array]:
        count = points.shape[1]
        results, adjoints = np.empty((self._rows, count)), np.zeros((self._rows, count))
        results[: len(points)] = points
        inside, tape = np.ones(count, dtype=bool), []
        for step in self._steps:
            arguments = [argument.at(results) for argument in step.arguments]
            for k, floor in step.floors.items():
                arguments[k] = _confined(step.arguments[k], arguments[k], floor, inside, adjoints)
            value, partials = step.rule.apply(step.atom, *arguments)
            results[step.rows] = value.reshape(-1, count)
            tape.append((step, value.shape, partials))
        self._result.pull_back(inside.astype(float), adjoints)
        for step, shape, partials in reversed(tape):
            weights = adjoints[step.rows].reshape(shape)
            for argument, partial in zip(step.arguments, partials, strict=False):
                if argument.matrix.size:
                    argument.pull_back(weights * partial, adjoints)
        values = self._result.at(results).reshape(count)
        return np.where(inside & np.isfinite(values), values, np.inf), results, adjoints

    def _read(self, node: Any) -> _Affine:
        if id(node) not in self._seen:
            self._seen[id(node)] = self._translate(node)
        return self._seen[id(node)]

    def _translate(self, node: Any) -> _Affine:
        if not node.variables():
            return _Affine(np.zeros((node.size, 0)), _dense(node.value).reshape(-1, 1), node.shape)
        if isinstance(node, cp.transforms.indicator):
            return self._indicator(node)
        if isinstance(node, AffAtom):
            return self._compose(node, [self._read(argument) for argument in node.args])
        if (rule := rule_for(node)) is None:
            raise UnknownAtomError(type(node).__name__)
        return self._append(node, rule, [self._read(argument) for argument in node.args])

    def _append(self, atom: Any, rule: Rule, arguments: list[_Affine]) -> _Affine:
        first, self._rows = self._rows, self._rows + atom.size
        floors = {k: floor for k, floor in rule.floors(atom).items() if arguments[k].matrix.size}
        self._steps.append(_Step(atom, rule, arguments, floors, slice(first, self._rows)))
        return _Affine(np.eye(atom.size, self._rows, first), np.zeros((atom.size, 1)), atom.shape)

    def _compose(self, atom: Any, arguments: list[_Affine]) -> _Affine:
        """Whatever an affine atom does, CVXPY's own evaluation shows it, one column at a time."""

        def image(column: int | None) -> Array:
            values = []
            for argument in arguments:
                entries = argument.offset[:, 0]
                if column is not None and column < argument.matrix.shape[1]:
                    entries = entries + _LARGE * argument.matrix[:, column]
                values.append(entries.reshape(argument.shape))
            return _dense(atom.numeric(values)).reshape(-1, 1)

        offset, width = image(None), max(argument.matrix.shape[1] for argument in arguments)
        matrix = np.hstack([(image(column) - offset) / _LARGE for column in range(width)])
        return _Affine(matrix, offset, atom.shape)

    def _indicator(self, node: Any) -> _Affine:
        if not all(isinstance(limit, cp.constraints.Inequality) for limit in node.args):
            raise UnknownAtomError("indicator")
        rooms = [self._read(limit.expr) for limit in node.args]
        rooms = [_Affine(-room.matrix, -room.offset, room.shape) for room in rooms]
        rule = Rule(
            lambda _, *rooms: (np.zeros(max(room.shape[-1] for room in rooms)), []),
            lambda _: dict.fromkeys(range(len(rooms)), 0.0),
        )
        return self._append(node, rule, rooms)


def _confined(
    source: _Affine, x: Array, floor: float, inside: NDArray[np.bool_], adjoints: Array
) -> Array:
    """`x` with no entry below `floor`. Points that first leave the domain here get their slope."""
    below = x < floor - 4 * _EPSILON * np.abs(source.offset).reshape(*source.shape, 1)
    if below.any():
        source.pull_back(-(below & inside).astype(float), adjoints)
        inside &= ~below.reshape(-1, len(inside)).any(axis=0)
    return np.where(inside, np.maximum(x, floor), floor + 1)


def _dense(value: Any) -> Array:
    array = np.asarray(value.toarray() if sp.issparse(value) else value)
    if np.iscomplexobj(array):
        raise UnknownAtomError("a complex number")
    return array.astype(float)
