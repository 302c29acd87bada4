"""The barycentre as one CVXPY program: the primal of every leg, on a shared centre."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from .._model.model import Model
from .._model.star import Star
from .._model.terms.base import Flow, Share
from .._model.terms.ends import Clamp
from .._support.checks import Array
from .statement import Estimate, Statement, state_primal
from .units import Units, first_speed


class StarEstimate(NamedTuple):
    centre: Array
    prices: Array  # for each leg, what its clamp bounds
    legs: list[Estimate]


class _Pooled(Clamp):
    """A clamp that keeps the mass which its flux moves."""

    def primal(self, flow: Flow) -> Share:
        share = super().primal(flow)
        self.moved = share.rows[: self.n]
        return share


def star_units(star: Star) -> Units:
    return Units.at(star.models[0], max(map(first_speed, star.models)))


def state_star(star: Star) -> tuple[Statement, Callable[[], StarEstimate]]:
    """min Σ share·(a leg's primal)  subject to  Σ weight·A_Rᵀη = 0 over the outward legs."""
    nodes, n, count = star.scheme.differences, star.scheme.grid.size, star.count
    density, units = cp.Variable(n, name="dualot_centre"), star_units(star)
    clamps = [_Pooled(model.scheme) for model in star.models]
    legs = [
        state_primal(_joined(*parts), units)
        for parts in zip(star.models, star.legs(density / n), clamps, strict=True)
    ]
    # Each leg leaves out one equation in each region, which follows from these totals.
    totals = [
        cp.sum(density[nodes.regions == region]) == n * total
        for region, total in enumerate(nodes.totals(star.measures[0]))
    ]
    kept = np.delete(np.arange(n), star.models[-1].pins)
    pooled = star.weights @ cp.vstack([clamp.moved[kept] for clamp in clamps[count:]]) == 0
    shares = count * star.shares  # about 1 each, as the solver's scaling expects
    whole = replace(
        legs[0],
        cost=sum(share * leg.cost for share, leg in zip(star.shares, legs, strict=True)),
        objective_unit=legs[0].objective_unit / count,
        constraints=[pooled, *totals, *(c for leg in legs for c in leg.constraints)],
    )

    def estimate() -> StarEstimate:
        found = [leg.estimate() for leg in legs]
        prices = np.array([leg.prices[0] for leg in found]) / shares[:, None]
        prices[count:, kept] += 2 * n * whole.objective_unit * pooled.dual_value
        return StarEstimate(density.value / n, prices, found)

    return whole, estimate


def _joined(numeric: Model, symbolic: Model, clamp: Clamp) -> Model:
    ends = [term for term in symbolic.terms if not isinstance(term, Clamp)]
    return replace(numeric, terms=(*ends, clamp))
