"""Solve a static problem from coarse grids to fine, each only as well as the tolerance needs."""

import math
from collections.abc import Iterator

import numpy as np

from ..._solvers.monitor import Monitor
from ..._support.checks import Array
from . import guesses, plans
from .bracket import Bracket
from .costs import Costs

_DENSE_ARCS = 4096  # the coarsest grid starts from all its arcs
_QUICK_NODES = 2048  # coarse grids this small are always solved, or the plan would be useless
_SAME = 1e-14  # masses this close in total differ only by the rounding of their sums
_COARSE_SHARE = 0.75  # of the tolerance, for a coarse grid: what it leaves, the finer ones inherit
_LEAST_GOAL = 1e-4  # for a coarse grid: lifting loses more than this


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

    `guess`, at the potential f, can be poor or missing. `widest` limits the nodes of a tile.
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
        goal, clock = tol if rung is finest else max(_COARSE_SHARE * tol, _LEAST_GOAL), monitor
        if rung is not finest and rung.nodes <= _QUICK_NODES:
            goal, clock = _LEAST_GOAL, Monitor("", tol)
        for _ in _steps(coarse, rung, goal, clock, widest):
            monitor.show(finest.gap)
            if rung.gap <= goal or rung.lower > ceiling or clock.seconds_left <= 0:
                break
        coarse = rung
    return finest


def _coarsest_first(finest: Bracket) -> list[Bracket]:
    rungs = [finest]
    while len(rungs[0].sources) * len(rungs[0].targets) > _DENSE_ARCS:
        mu, nu = (plans.merged(mass, range(mass.ndim)) for mass in (rungs[0].mu, rungs[0].nu))
        rungs.insert(0, Bracket(mu, nu, rungs[0].costs.coarser()))
    return rungs


def _steps(
    coarse: Bracket | None, rung: Bracket, goal: float, clock: Monitor, widest: float
) -> Iterator[None]:
    """Start `rung` from the next coarser grid and narrow its gap, pausing where it could stop."""
    rounds = rung.rounds(goal, clock, widest)
    if coarse is None:
        rung.offer_plan(plans.product(rung.mu, rung.nu))
        yield
    else:
        rung.offer_plan(plans.lifted(coarse.plan, rung.mu, rung.nu, rung.costs))
        potential = guesses.refined(coarse.potentials()[0], rung.mu.shape)
        rung.offer_potential(guesses.fitted(potential, rung.plan, rung.costs))
        if clock.seconds_left > 0:
            yield
            yield next(rounds)
        rung.offer_potential(potential)  # where L has a kink, the plan tells little of the slopes
        yield
    yield from rounds
