"""Solve a static problem from coarse grids to fine, stopping as soon as the bounds allow."""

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
# On photographs, a simplex on n nodes took as long as lifting a plan to n² / this many nodes.
_LIFTING_WORK = 1500
_MOST_SWEEPS = 4  # of trades between neighbours; each gains about a third of what the last did


def climb(
    mu: Array,
    nu: Array,
    costs: Costs,
    guess: Array | None,
    tol: float,
    monitor: Monitor,
    ceiling: float = math.inf,
) -> Bracket:
    """Bounds for finite costs, to a gap of `tol` or until the lower one passes `ceiling`.

    `guess`, at the potential f, can be poor or missing.
    """
    finest = Bracket(mu, nu, costs)
    if np.abs(mu - nu).sum() <= _SAME:
        finest.offer_plan(plans.at_rest(mu))
        if finest.gap <= tol:
            return finest
    if guess is not None:
        finest.offer_potential(guess)

    def is_quick(rung: Bracket) -> bool:
        return rung is not finest and rung.nodes <= _QUICK_NODES

    def tighten(rung: Bracket, goal: float) -> None:
        clock = Monitor("", goal) if is_quick(rung) else monitor
        rounds = rung.rounds(clock)
        while rung.gap > goal and rung.lower <= ceiling and clock.seconds_left > 0:
            if not next(rounds, False):
                break
            monitor.show(finest.gap)

    rung, *finer = _coarsest_first(finest)
    rung.offer_plan(plans.product(rung.mu, rung.nu))
    while finer:
        tighten(rung, min(max(tol / 10, 1e-4), 1e-2))  # lifting loses more than this
        # Before a dear simplex, see whether this grid already settles the finest.
        dear = finer[0].nodes ** 2 > _LIFTING_WORK * finest.nodes
        if len(finer) > 1 and (dear or monitor.seconds_left <= 0) and not is_quick(finer[0]):
            _carry(rung, finer, tol, monitor)
            if finest.gap <= tol or finest.lower > ceiling or monitor.seconds_left <= 0:
                return finest
        _carry(rung, finer[:1], tol if len(finer) == 1 else 0.0, monitor)
        rung, *finer = finer
    tighten(finest, tol)
    return finest


def _coarsest_first(finest: Bracket) -> list[Bracket]:
    rungs = [finest]
    while len(rungs[0].sources) * len(rungs[0].targets) > _DENSE_ARCS:
        mu, nu = (plans.merged(mass, range(mass.ndim)) for mass in (rungs[0].mu, rungs[0].nu))
        rungs.insert(0, Bracket(mu, nu, rungs[0].costs.coarser()))
    return rungs


def _carry(coarse: Bracket, rungs: list[Bracket], tol: float, monitor: Monitor) -> None:
    """Take a plan and a potential up through these grids, with no simplex.

    On the last grid, work stops as soon as the gap is within `tol`.
    """
    plan, last = coarse.plan, rungs[-1]
    for rung in rungs:
        plan = plans.lifted(plan, rung.mu, rung.nu, rung.costs)
        if rung is not last and monitor.seconds_left > 0:
            plan = plans.relaxed(plan, rung.mu, rung.nu, rung.costs)
    last.offer_plan(plan)
    last.round_seconds = coarse.round_seconds * last.nodes / coarse.nodes

    def unfinished() -> bool:
        return last.gap > tol and monitor.seconds_left > 0

    potential = guesses.refined(coarse.potentials()[0], last.mu.shape, len(rungs))
    if last.gap > tol:
        last.offer_potential(guesses.fitted(potential, plan, last.costs))
    if unfinished():  # where L has a kink, the plan tells little of the slopes
        last.offer_potential(potential)
    for _ in range(_MOST_SWEEPS):
        if not unfinished():
            break
        before = last.gap
        last.offer_plan(plans.relaxed(last.plan, last.mu, last.nu, last.costs))
        if last.gap - tol > (before - last.gap) / 2:
            break  # more sweeps would not get there
