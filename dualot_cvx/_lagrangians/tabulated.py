"""A Lagrangian whose H is looked up, which is what lets one kernel march them all."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from .._support.errors import SolverError
from .base import Lagrangian, Numbers
from .knots import is_full
from .pair import Pair
from .table import Table, cost_table, hamiltonian_table

_FINEST, _COARSEST = 2.0**-34, 2.0**-12
_LINE_GAIN = 16  # a line is so cheap that it may as well be this much finer
_TRIAL_REACH = 0.01  # of the typical slope
_STIFF = 12.0  # how many times more than a quadratic H must bend, to be worth rounding


class Traffic(NamedTuple):
    """What a solve will ask of H."""

    speeds: Array  # the most that the scheme can carry along each axis
    speed: float  # typical
    slope: float  # typical


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(Lagrangian):
    """The numbers of `law`, for marching. They are a little high, and it has no cones."""

    law: Lagrangian
    table: Table
    accuracy: float
    traffic: Traffic

    @classmethod
    def of(cls, law: Lagrangian, traffic: Traffic, accuracy: float) -> "Tabulated":
        """`accuracy` is the share of the cost that the table may lose."""
        d = len(traffic.speeds)
        pair, top = law._pair(d), law._top_speed
        assert pair is not None
        each_axis = top == math.inf and pair.known.separable
        if top == math.inf:  # then any limit will do that the scheme cannot reach
            top = traffic.speeds.max() if each_axis else math.hypot(*traffic.speeds)
            top = 2 ** (math.ceil(4 * math.log2(1.05 * top)) / 4)
        accuracy /= 5 * (_LINE_GAIN if each_axis or pair.known.radial or d == 1 else 1)
        accuracy = min(max(2.0 ** math.floor(math.log2(accuracy)), _FINEST), _COARSEST)
        return cls._made(law, traffic, (top, each_axis), accuracy)

    @classmethod
    def _made(
        cls, law: Lagrangian, traffic: Traffic, limit: tuple[float, bool], accuracy: float
    ) -> "Tabulated":
        d, (top, each_axis) = len(traffic.speeds), limit
        pair = law._pair(d)
        assert pair is not None
        table = law._remember(
            ("H table", d, top, accuracy),
            lambda: hamiltonian_table(pair, top, accuracy, each_axis=each_axis),
        )
        return cls(law, replace(table, caps=traffic.speeds), accuracy, traffic)

    @property
    def can_be_finer(self) -> bool:
        return self.accuracy > _FINEST and not any(map(is_full, self.table.splines))

    def finer(self, factor: float) -> "Tabulated":
        limit = self.table.top, len(self.table.splines) > 1
        return self._made(self.law, self.traffic, limit, self.accuracy / factor)

    @property
    def pair(self) -> Pair:
        """Not a field, since it cannot be pickled."""
        pair = self.law._pair(len(self.traffic.speeds))
        assert pair is not None
        return pair

    def check(self, w: Array) -> None:
        """Refuse a table that falls below v·w − L(v) for the velocities that go with these slopes.

        The inequality holds for any v, so it takes nothing on trust but the user's own function.
        """
        hamiltonian, own = self.table(w)
        if not self.pair.known_cost:  # then the function to trust is H
            least, best = self.pair.hamiltonian(w, self.law._top_speed)
            gain = np.einsum("kn,kn->n", own, w)
            self._require(hamiltonian, least, gain, w)
            self._require(self.value(own), gain - self.pair.known.oracle(w)[0], gain, w)
            return
        best = self.pair.known.conjugate(w, self.law._top_speed, 1e-9)[1]
        for v in map(self._restrict, (own, best)):
            gain = np.einsum("kn,kn->n", v, w)
            self._require(hamiltonian, gain - self.pair.cost(v)[0], gain, w)

    def _require(self, got: Array, least: Array, gain: Array, w: Array) -> None:
        typical = max(np.abs(gain).max(), self.traffic.speed * self.traffic.slope)
        noise = 1e-10 * typical + 1e-13 * np.abs(got) + 10 * self.pair.known.noise
        if (low := ~(got >= least - noise)).any():
            k = int(np.argmax(low))
            raise SolverError(
                f"The numbers of {self.law!r} break L(v) + H(w) ≥ v·w by {least[k] - got[k]:.3g} "
                f"at w = {w[:, k].tolist()}, so no bound can be trusted. If it has closed forms, "
                "check that they are convex and conjugate there."
            )

    def _pair(self, dimension: int) -> Pair:
        return self.pair

    def _restrict(self, v: Array) -> Array:
        return self.law._restrict(v)

    def _rounded(self, excess: float, dimension: int) -> Lagrangian:
        if not excess or not self._is_stiff:
            return self
        _, speed, slope = self.traffic
        return replace(self, table=self.table.blurred(excess / speed, slope))

    @cached_property
    def _is_stiff(self) -> bool:
        """Whether blurring H raises it far more than it would a quadratic, at the slopes in use."""
        _, speed, slope = self.traffic
        return (
            self.table.raised_by_blur(_TRIAL_REACH * slope, slope)
            > _STIFF * _TRIAL_REACH**2 * slope * speed
        )

    def _evaluate(self, side: str, argument: ArrayLike, limit: float = math.inf) -> Numbers:
        array = np.asarray(argument, dtype=float)
        points = array.reshape(len(array), -1)
        values, slopes = self.table(points) if side == "H" else self._cost(points)
        return values.reshape(array.shape[1:]), slopes.reshape(array.shape)

    def _cost(self, v: Array) -> Numbers:
        if self.pair.known_cost:
            return self.pair.cost(v)
        top, accuracy = self.table.top, self.accuracy
        table = self.law._remember(
            ("L table", len(v), top, accuracy), lambda: cost_table(self.pair, top, accuracy)
        )
        values, slopes = table(v)
        if (missing := ~np.isfinite(values)).any():
            values[missing], slopes[:, missing] = self.pair.cost(v[:, missing], 1e-9)
        return values, slopes
