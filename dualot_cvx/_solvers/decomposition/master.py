"""The master problem: the best mixture of the paths so far, with the user's variables."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from ..._support.checks import Array
from ..._support.cones import Cone, clarabel_cones, clarabel_rows, rows_of
from ..._support.threads import serial_blas
from .paths import Column
from .response import FLOOR, Response
from .terms import Terms

_ROUGH, _FINE = 1e-8, 1e-10  # Clarabel's accuracy, for multipliers and for a path to certify
_ASLEEP = 1e-7  # of the largest multiplier; an interior-point solver leaves none at 0
_SCALING_PASSES = 3  # from the mass to a norm's variable, to its bound, and to that one's own


class Answer(NamedTuple):
    weights: Array
    u: Array
    y: Array  # the multipliers of the terms' rows
    miss: Array  # by how much each row was relaxed
    value: float
    status: str

    @property
    def solved(self) -> bool:
        return self.status in ("Solved", "AlmostSolved")


class Pull(NamedTuple):
    """The rows may miss by d = B·f, for y·d + step·(|f|² + Σ d²/most)/2.

    B·Bᵀ is their response, and `most` its ceiling. That keeps the multipliers near this y.
    """

    y: Array
    response: Response
    step: float


class Master:
    """It is scaled for paths like `rho`, whatever the units of the user's terms."""

    def __init__(self, terms: Terms, rho: Array, nodes: int) -> None:
        self._terms, typical = terms, rho + FLOOR / nodes
        self.reads = np.diff(terms.measure.indptr) > 0
        self._linear = rows_of(terms.cones, "zero") | rows_of(terms.cones, "nonneg")
        self._bounds = rows_of(terms.cones, "nonneg")
        self._alone = self._linear & (abs(terms.A).sum(axis=1) == 0)  # with no variable in them
        self._idle = self._alone & ~self.reads
        self._rows, self._columns = self._sizes(abs(terms.measure) @ typical)
        # What an inequality is tightened by, for a margin of 1.
        self.slack = np.where(self._bounds & ~self._idle, self._rows, 0.0)

    def broken_by_the_ends(self) -> bool:
        """Whether a row fails that reads only the given frames, by more than single precision."""
        b, rounding = self._terms.b, 1e-7 * self._terms.given_size
        return bool((np.where(self._bounds, -b, np.abs(b)) > rounding)[self._idle].any())

    def solve(
        self, columns: Sequence[Column], scale: float, margin: float, pull: Pull | None = None
    ) -> Answer:
        """With no `pull`, the terms hold as they are."""
        terms, count = self._terms, len(columns)
        costs = np.array([each.cost + terms.linear @ each.rho for each in columns])
        measured = np.array([each.measured for each in columns]).T
        over = measured - (terms.b - margin * self.slack)[:, None]  # the weights sum to 1

        # A bound that no mixture can bring into play is left out, and has the multiplier 0.
        centre = np.zeros(len(terms.b)) if pull is None else pull.y
        felt = np.abs(centre) * self._rows
        unpriced = felt <= _ASLEEP * felt.max()
        asleep = self._alone & self._bounds & unpriced & (over.max(axis=1) < 0)
        kept = np.flatnonzero(~(asleep | self._idle))
        rows, soft, unit, links = (
            self._rows[kept],
            np.zeros(0, int),
            np.zeros(0),
            sp.csr_array((0, 0)),
        )
        if pull is not None:
            soft = np.flatnonzero(self.reads[kept])
            most, factor = pull.response.most[kept[soft]], pull.response.factor(kept[soft])
            unit = np.sqrt(scale / pull.step * most)  # of a miss
            links = sp.hstack([sp.eye_array(len(soft)), -sp.diags_array(most**-0.5) @ factor])

        # The unknowns are the weights, u, the misses and f.
        to_u, own, more = sp.diags_array(self._columns), count + len(terms.c), links.shape[1]
        misses = sp.csr_array((-unit, (soft, np.arange(len(soft)))), (len(kept), more))
        body = sp.hstack([sp.csr_array(over[kept]), terms.A[kept] @ to_u, misses])
        simplex = sp.vstack([np.ones((1, count)), -sp.eye_array(count)])
        simplex.resize(count + 1, own + more)
        linked = sp.hstack([sp.csr_array((len(soft), own)), links])
        squares = [sp.csr_array((count, count)), to_u @ terms.P @ to_u / scale, sp.eye_array(more)]
        gains = [costs - costs.min(), self._columns * terms.c, -centre[kept] @ misses]
        x, y, value, status = solve_cones(
            P=sp.block_diag(squares),
            c=np.concatenate(gains) / scale,
            A=sp.vstack([linked, simplex, sp.diags_array(1 / rows) @ body]),
            b=np.eye(1, len(soft) + count + 1 + len(kept), len(soft))[0],
            cones=[Cone("zero", len(soft) + 1), Cone("nonneg", count), *self._cones_of(kept)],
            accuracy=_FINE if pull is None else _ROUGH,
        )
        weights, u, missed = np.split(x, [count, own])
        multipliers, miss = np.zeros((2, len(terms.b)))
        multipliers[kept] = scale * y[len(soft) + count + 1 :] / rows
        miss[kept] = -misses @ missed
        value = scale * value + costs.min() + terms.offset
        return Answer(weights, self._columns * u, multipliers, miss, value, status)

    def proves_no_masses_fit(self, total: float | None, nodes: int) -> bool:
        """Whether the constraints rule out all frames of that total, however mass may move."""
        terms, kept = self._terms, np.flatnonzero(~self._idle)
        size, frames = terms.measure.shape[1], len(terms.frames) if total else 0
        body = sp.hstack([terms.measure / nodes, terms.A @ sp.diags_array(self._columns)], "csr")
        sums = sp.kron(sp.eye_array(frames, len(terms.frames)), np.full((1, nodes), 1 / nodes))
        masses = sp.vstack([sums, -sp.eye_array(size)], "csr")
        masses.resize(frames + size, body.shape[1])
        A = sp.vstack([masses, sp.diags_array(1 / self._rows[kept]) @ body[kept]])
        b = np.concatenate([np.full(frames, total), np.zeros(size), (terms.b / self._rows)[kept]])
        cones = [Cone("zero", frames), Cone("nonneg", size), *self._cones_of(kept)]
        flat = sp.csr_array((A.shape[1], A.shape[1]))
        _, ray, _, status = solve_cones(flat, np.zeros(A.shape[1]), A, b.astype(float), cones)
        return "PrimalInfeasible" in status and np.abs(ray @ A).sum() < -1e-2 * (ray @ b)

    def _cones_of(self, kept: Any) -> list[Cone]:
        bounds, linear = int(self._bounds[kept].sum()), int(self._linear[kept].sum())
        curved = [cone for cone in self._terms.cones if cone.kind not in ("zero", "nonneg")]
        return [Cone("zero", linear - bounds), Cone("nonneg", bounds), *curved]

    def _sizes(self, seen: Array) -> tuple[Array, Array]:
        """Of each row and each variable, passed on from what the rows see of the mass."""
        terms, A = self._terms, abs(self._terms.A)
        starts = np.cumsum([0, *(cone.size for cone in terms.cones)])[:-1]
        lengths = np.diff(starts, append=len(seen))

        def shared(sizes: Array) -> Array:  # the rows of a curved cone must keep one scale
            sizes = np.where(sizes > 0, np.maximum(sizes, np.abs(terms.b)), 0.0)
            whole = np.repeat(np.maximum.reduceat(sizes, starts), lengths)
            return np.where(self._linear, sizes, whole)

        rows, columns = shared(seen), np.zeros(A.shape[1])
        for _ in range(_SCALING_PASSES):
            reach = (sp.diags_array(_inverse(rows)) @ A).max(axis=0).toarray().ravel()
            columns = np.where(columns > 0, columns, _inverse(reach))
            reach = (A @ sp.diags_array(columns)).max(axis=1).toarray().ravel()
            rows = np.where(rows > 0, rows, shared(reach))
        return np.where(rows > 0, rows, 1.0), np.where(columns > 0, columns, 1.0)


def _inverse(values: Array) -> Array:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 0)


def solve_cones(
    P: sp.sparray, c: Array, A: sp.sparray, b: Array, cones: list[Cone], accuracy: float = _ROUGH
) -> tuple[Array, Array, float, str]:
    """x, the multipliers, the value and the status, by Clarabel."""
    settings, order = clarabel.DefaultSettings(), clarabel_rows(cones)
    settings.verbose, settings.direct_solve_method, settings.max_iter = False, "qdldl", 100
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = accuracy
    if any(cone.kind in ("exp", "pow") for cone in cones):  # these jam an iterate near their edge
        settings.max_step_fraction = 0.9
    rows = sp.csc_array(sp.csr_array(A)[order]).sorted_indices()
    data = sp.triu(P, format="csc"), c, rows, b[order]
    with serial_blas():
        found = clarabel.DefaultSolver(*data, clarabel_cones(cones), settings).solve()
    return np.array(found.x), np.array(found.z)[np.argsort(order)], found.obj_val, str(found.status)
