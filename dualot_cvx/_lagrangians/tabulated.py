"""A Lagrangian whose H is looked up, which is what lets one kernel march them all."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._support import deadline
from .._support.checks import Array
from .._support.errors import SolverError
from .base import Lagrangian
from .knots import is_full
from .limited import limit_of
from .pair import Pair
from .reading import Numbers, Reading
from .table import SplineTable, cost_table, hamiltonian_table

_FINEST = 2.0**-34  # any finer, and the rounding of the entries would show
_COARSEST = 2.0**-12  # so that all loose tolerances share one table
_LINE_GAIN = 16  # a line is so cheap that it may as well be this much finer
_TRIAL_REACH = 0.01  # of the typical slope
_STIFF = 12.0  # how many times more than a quadratic H must bend, to be worth rounding


class Scales(NamedTuple):
    """The speeds and slopes at which a solve will ask for H."""

    speeds: Array  # the most that the scheme can carry along each axis
    speed: float  # typical
    slope: float  # typical


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(Lagrangian):
    """The numbers of `law`, for marching. They are a little high, and it has no cones."""

    law: Lagrangian
    table: SplineTable
    accuracy: float
    scales: Scales
    _immutable = True

    @classmethod
    def of(cls, law: Lagrangian, scales: Scales, accuracy: float) -> "Tabulated":
        """`accuracy` is the share of the cost that the table may lose."""
        d = len(scales.speeds)
        law = law._frozen_copy(d)
        known = _pair_of(law, d).known
        _, top, each_axis = limit_of(law)
        if top == math.inf:  # then any limit will do that the scheme cannot reach
            each_axis = known.separable
            top = scales.speeds.max() if each_axis else math.hypot(*scales.speeds)
            top = 2 ** (math.ceil(4 * math.log2(1.05 * top)) / 4)  # so that like solves share it
        accuracy /= 5 * (_LINE_GAIN if each_axis or known.radial or d == 1 else 1)
        accuracy = min(max(2.0 ** math.floor(math.log2(accuracy)), _FINEST), _COARSEST)
        return cls(law, _table_of(law, scales, top, each_axis, accuracy), accuracy, scales)

    @property
    def can_be_finer(self) -> bool:
        spent = deadline.passed() or any(map(is_full, self.table.splines))
        return self.accuracy > _FINEST and not spent

    def finer(self, factor: float) -> "Tabulated":
        each_axis, accuracy = len(self.table.splines) > 1, self.accuracy / factor
        table = _table_of(self.law, self.scales, self.table.top, each_axis, accuracy)
        if table.cut_short:  # then it may be the coarser of the two
            table = max(self.table, table, key=lambda either: either.splines[0].coefficients.size)
        return replace(self, table=table, accuracy=accuracy)

    @property
    def pair(self) -> Pair:
        """Not a field, since it cannot be pickled."""
        return _pair_of(self.law, len(self.scales.speeds))

    def check(self, w: Array) -> None:
        """Refuse a table that falls below v·w − L(v) for the velocities that go with these slopes.

        The inequality holds for any v, so it takes nothing on trust but the user's own function.
        """
        hamiltonian, own = self.table(w)
        limit = limit_of(self.law).speed
        if not self.pair.known_cost:  # then the function to trust is H
            least = self.pair.hamiltonian(w, limit)[0]
            gain = np.einsum("kn,kn->n", own, w)
            self._require(hamiltonian, least, gain, w)
            self._require(self.value(own), gain - self.pair.known.oracle(w)[0], gain, w)
            return
        best = self.pair.known.conjugate(w, limit, 1e-9)[1]
        for v in map(self._restrict, (own, best)):
            gain = np.einsum("kn,kn->n", v, w)
            self._require(hamiltonian, gain - self.pair.cost(v)[0], gain, w)

    def _require(self, got: Array, least: Array, gain: Array, w: Array) -> None:
        typical = max(np.abs(gain).max(), self.scales.speed * self.scales.slope)
        noise = 1e-10 * typical + 1e-13 * np.abs(got) + 10 * self.pair.known.noise
        if (low := ~(got >= least - noise)).any():
            k = int(np.argmax(low))
            raise SolverError(
                f"The numbers of {self.law!r} break L(v) + H(w) ≥ v·w by {least[k] - got[k]:.3g} "
                f"at w = {w[:, k].tolist()}, so no bound can be trusted. If it has closed forms, "
                "check that they are convex and conjugate there."
            )

    def _reading(self, dimension: int) -> Reading:
        return self.law._reading(dimension)

    def _restrict(self, v: Array) -> Array:
        return self.law._restrict(v)

    def _rounded(self, error: float, dimension: int) -> Lagrangian:
        if not error or not self._is_stiff:
            return self
        _, speed, slope = self.scales
        return replace(self, table=self.table.blurred(error / speed, slope))

    @cached_property
    def _is_stiff(self) -> bool:
        """Whether blurring H raises it far more than it would a quadratic, at the slopes in use."""
        _, speed, slope = self.scales
        return (
            self.table.raised_by_blur(_TRIAL_REACH * slope, slope)
            > _STIFF * _TRIAL_REACH**2 * slope * speed
        )

    def _hamiltonian_numbers(self, w: Array) -> Numbers:
        return self.table(w)

    def _cost_numbers(self, v: Array) -> Numbers:
        if self.pair.known_cost:
            return self.pair.cost(v)
        top, accuracy = self.table.top, self.accuracy
        key = "L table", len(v), top, accuracy
        table = _kept(
            self.law._frozen_copy(len(v)), key, lambda: cost_table(self.pair, top, accuracy)
        )
        values, slopes = table(v)
        if (missing := ~np.isfinite(values)).any():
            values[missing], slopes[:, missing] = self.pair.cost(v[:, missing], 1e-9)
        return values, slopes


def _pair_of(law: Lagrangian, dimension: int) -> Pair:
    pair = law._reading(dimension).pair
    assert pair is not None  # only what is certifiable is tabulated
    return pair


def _table_of(
    law: Lagrangian, scales: Scales, top: float, each_axis: bool, accuracy: float
) -> SplineTable:
    d = len(scales.speeds)
    table = _kept(
        law,
        ("H table", d, top, accuracy),
        lambda: hamiltonian_table(_pair_of(law, d), top, accuracy, each_axis=each_axis),
    )
    return replace(table, caps=scales.speeds)


def _kept(law: Lagrangian, key: tuple[Any, ...], build: Callable[[], SplineTable]) -> SplineTable:
    """A table is built once, unless a deadline cut it short and there is now more time."""
    kept: dict[Any, tuple[SplineTable, float]] = law._remember(("tables",), dict)
    table, had = kept.get(key, (None, 0.0))
    seconds = deadline.remaining()
    if table is None or (table.cut_short and seconds > had):
        table = build()
        kept[key] = table, seconds
    return table
