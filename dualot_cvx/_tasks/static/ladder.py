"""Solve a static problem from coarse grids to fine, stopping as soon as the bounds allow."""

import numpy as np
from scipy import ndimage

from ..._solvers.monitor import Monitor
from ..._support.checks import Array
from . import plans
from .bracket import Bracket
from .costs import Costs
from .plans import Plan

_DENSE_ARCS = 4096  # the coarsest grid starts from all its arcs
_SAME = 1e-14  # masses this close in total differ only by the rounding of their sums
# The simplex takes about nodes² on a grid, and a plan is lifted in this times the finest's nodes.
_LIFTING_WORK = 1500


def climb(
    mu: Array, nu: Array, costs: Costs, guess: Array | None, tol: float, monitor: Monitor
) -> Bracket:
    """Bounds for finite costs. `guess`, at the potential f, can be poor or missing."""
    finest = Bracket(mu, nu, costs)
    if np.abs(mu - nu).sum() <= _SAME:
        finest.offer_plan(plans.at_rest(mu))
        if finest.gap <= tol:
            return finest
    if guess is not None:
        finest.offer_potential(guess)

    rungs = [finest]
    while len(rungs[0].sources) * len(rungs[0].targets) > _DENSE_ARCS:
        masses = [plans.merged(mass, range(mu.ndim)) for mass in (rungs[0].mu, rungs[0].nu)]
        rungs.insert(0, Bracket(masses[0], masses[1], rungs[0].costs.coarser()))

    rung, *finer = rungs
    rung.offer_plan(plans.product(rung.mu, rung.nu))
    f = rung.f
    while finer:
        _tighten(rung, f, min(max(tol / 10, 1e-4), 1e-2), monitor, finest)
        potential = rung.potentials()[0]
        out_of_time = monitor.seconds_left <= 0
        if out_of_time or finer[0].nodes ** 2 > _LIFTING_WORK * finest.nodes or len(finer) == 1:
            f = finest.offer_potential(_refined(potential, mu.shape, len(finer)))
            _carry(rung.plan, finer, tol, monitor)
            if finest.gap <= tol or monitor.seconds_left <= 0:
                return finest
        else:
            _carry(rung.plan, finer[:1], 0.0, monitor)
        finer[0].round_seconds = rung.round_seconds * finer[0].nodes / rung.nodes
        rung, *finer = finer
        if finer:
            f = _refined(potential, rung.mu.shape, 1).ravel()[rung.sources]
    _tighten(finest, f, tol, monitor, finest)
    return finest


def _tighten(rung: Bracket, f: Array, tol: float, monitor: Monitor, finest: Bracket) -> None:
    if rung.gap <= tol or monitor.seconds_left <= 0:
        return
    for _ in rung.rounds(f, monitor):
        monitor.show(finest.gap)
        if rung.gap <= tol or monitor.seconds_left <= 0:
            return


def _carry(plan: Plan, rungs: list[Bracket], tol: float, monitor: Monitor) -> None:
    """Lift a plan through these grids. On the last, it need be no better than `tol`."""
    for rung in rungs:
        rung.offer_plan(plans.lifted(plan, rung.mu, rung.nu, rung.costs))
        if monitor.seconds_left > 0 and (rung is not rungs[-1] or rung.gap > tol):
            rung.offer_plan(plans.relaxed(rung.plan, rung.mu, rung.nu, rung.costs))
        plan = rung.plan


def _refined(potential: Array, shape: tuple[int, ...], halvings: int) -> Array:
    """Interpolate a potential from a grid that was merged this many times."""
    side = 2**halvings
    # An odd reflection carries the slope on past the outermost nodes.
    padded = np.pad(potential, 1, mode="reflect", reflect_type="odd")
    offset = 1 - (side - 1) / (2 * side)
    scales = [1 / side] * len(shape)
    return ndimage.affine_transform(padded, scales, offset, shape, order=1)
