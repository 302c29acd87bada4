"""Solve a static problem from coarse grids to fine, each only as well as the tolerance needs."""

import math

import numpy as np

from ..._solvers.monitor import Monitor
from ..._support.checks import Array
from . import guesses, plans
from .bracket import Bracket
from .costs import Costs

_DENSE_ARCS = 4096  # the coarsest grid starts from all its arcs
_QUICK_NODES = 2048  # coarse grids this small ignore the clock: without them the plan is useless
_SAME = 1e-14  # masses this close in total differ only by the rounding of their sums
_COARSE_SHARE = 0.5  # of the tolerance, for a coarse grid: what it leaves, the finer ones inherit
_COARSE_GAPS = 1e-4, 1e-2  # its goal lies between these: lifting loses more than the first


def climb(
    mu: Array,
    nu: Array,
    costs: Costs,
    guess: Array | None,
    tol: float,
    monitor: Monitor,
    ceiling: float = math.inf,
    widest: float = math.inf,
) -> Bracket:
    """Bounds for finite costs, to a gap of `tol` or until the lower one passes `ceiling`.

    `guess`, at the potential f, can be poor or missing. `widest` limits the side of a tile.
    """
    finest = Bracket(mu, nu, costs)
    if np.abs(mu - nu).sum() <= _SAME:
        finest.offer_plan(plans.at_rest(mu))
        if finest.gap <= tol:
            return finest
    if guess is not None:
        finest.offer_potential(guess)

    coarse = None
    for rung in _coarsest_first(finest):
        goal = tol if rung is finest else float(np.clip(_COARSE_SHARE * tol, *_COARSE_GAPS))
        clock = Monitor("", tol) if rung is not finest and rung.nodes <= _QUICK_NODES else monitor
        if coarse is None:
            rung.offer_plan(plans.product(rung.mu, rung.nu))
        else:
            _lift(coarse, rung, goal)
        rounds = rung.rounds(goal, clock, widest)
        while rung.gap > goal and rung.lower <= ceiling and clock.seconds_left > 0:
            if not next(rounds, False):
                break
            monitor.show(finest.gap)
        coarse = rung
    return finest


def _coarsest_first(finest: Bracket) -> list[Bracket]:
    rungs = [finest]
    while len(rungs[0].sources) * len(rungs[0].targets) > _DENSE_ARCS:
        mu, nu = (plans.merged(mass, range(mass.ndim)) for mass in (rungs[0].mu, rungs[0].nu))
        rungs.insert(0, Bracket(mu, nu, rungs[0].costs.coarser()))
    return rungs


def _lift(coarse: Bracket, rung: Bracket, goal: float) -> None:
    """Give `rung` a plan and a potential from those of the next coarser grid."""
    rung.offer_plan(plans.lifted(coarse.plan, rung.mu, rung.nu, rung.costs))
    potential = guesses.refined(coarse.potentials()[0], rung.mu.shape)
    if rung.gap > goal:
        rung.offer_potential(guesses.fitted(potential, rung.plan, rung.costs))
    if rung.gap > goal:  # where L has a kink, the plan tells little of the slopes
        rung.offer_potential(potential)
