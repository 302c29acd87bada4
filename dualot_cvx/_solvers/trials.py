"""What a solved model would gain if it were looser, from marches of the prices that it has.

A march of Φ weighs every way that the model allows, whether or not any mass takes it. So it sees a
well that the mass never reached, which no look at the path can.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._costs.base import Cost
from .._costs.spatial import Potential
from .._geometry import sphere
from .._lagrangians import ranges
from .._lagrangians.base import Lagrangian
from .._marches.marches import March
from .._marches.model import ModelMarcher
from .._marches.substeps import Substeps
from .._model.flow import Flow, Prices
from .._model.model import Model
from .._model.terms.base import PricedTerm
from .._programs.units import Units, first_speed
from .._results.certificate import certifiable, lower_bound
from .._schemes.base import discretize, with_limits
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .._support.errors import no_theorem_warnings
from .base import Outcome
from .sweep.hamiltonian import Approximation

_CROSSINGS = 8  # of the domain; a potential that stands for a wall would call for vast speeds
_MAX_CELLS = 4e9  # of one march, which then takes some seconds
_FEWEST_NODES = 1000  # a step on fewer is no quicker
_TABLE_TOL = 1e-2  # such a table is quick to make, and is off by 0.1 % at most
_HALVINGS = 12  # an entropy's prices span up to 700 times its strength
_READINGS, _READINGS_PER_STEP = 1024, 8  # the fewest, of a potential that changes with time
_UNFELT = 0.015  # of the cost; a potential that is smooth in time stays far below this


class Trial(NamedTuple):
    speed: float  # the limit that was tried
    saving: float  # by how much it lowers the lower bound
    complete: bool  # False if a higher speed might pay, but would take too long to try


def higher_speed(model: Model, outcome: Outcome, enough: float, allowed: float) -> Trial:
    """Any prices give a lower bound under a higher limit. If that stays close, the limit is idle.

    `enough` is a speed that no path can need more than. A saving up to `allowed` is not refined.
    """
    prices, limit = outcome.lower.prices, model.scheme.speed
    assert limit is not None
    if limit >= enough:
        return Trial(limit, 0.0, True)
    marches = [each.march for each in outcome.upper.marches]
    wanted = min(max(_fastest(march.flow, march.prices) for march in marches), enough)
    speed = min(wanted, _affordable(model.flows[0]))
    faster = _marcher(model, speed)
    unlimited = faster.forward(prices)
    # A viscosity grows with the limit, and its cost would hide what the speed saves.
    limited = math.inf if marches[0].scheme.diffusion.nnz else outcome.lower.value
    if limited - unlimited > allowed:  # shorter steps change the bound too, so allow for that
        limited = min(limited, _marcher(model, speed, held=True).forward(prices))
    if limited - unlimited > allowed:
        # Where no mass came, a price may be far too low. It then lures mass for no true gain.
        raised = [
            [_raised_where_cheap(*pair, allowed / 4) for pair in zip(flow.priced, own, strict=True)]
            for flow, own in zip(model.flows, prices, strict=True)
        ]
        unlimited = max(unlimited, lower_bound(faster, raised).value)
    return Trial(speed, limited - unlimited, speed == wanted)


def lower_floor(model: Model, outcome: Outcome, floor: float) -> float:
    """On a sphere, what the lower bound would lose under this floor for the cosine."""
    scheme, prices = model.scheme, outcome.lower.prices
    assert scheme.speed is not None
    held, lowered = (_marcher(model, scheme.speed, floor, held=held) for held in (True, False))
    return held.forward(prices) - lowered.forward(prices)


def pulse_doubt(model: Model, outcome: Outcome, costs: Sequence[Cost]) -> str | None:
    """What to tell the user, if what potentials do between two frames would change the cost.

    One march takes their true mean over each step, and one the mean of the step's two ends.
    """
    varying = [c.values for c in costs if isinstance(c, Potential) and callable(c.values)]
    if not (varying and outcome.certified and certifiable(model)):
        return None
    flow, (prices,), scheme = model.flow, outcome.lower.prices, model.scheme
    times = np.linspace(0, 1, scheme.steps + 1)[:: scheme.setting.direction, None]
    frames = _means(varying, times, scheme.grid.shape)
    ends = (frames[:-1] + frames[1:]) / 2

    def means_over(steps: Any, count: int) -> Array:
        within = times[steps] + (np.arange(count) + 0.5) / count * (times[1] - times[0])
        return _means(varying, within, scheme.grid.shape)

    means = means_over(slice(-1), max(math.ceil(_READINGS / scheme.steps), _READINGS_PER_STEP))
    # The edges of a pulse are read again, more closely.
    changes = np.abs(means - frames[:-1]).max(axis=1) + np.abs(means - frames[1:]).max(axis=1)
    abrupt = np.flatnonzero(changes > changes.sum() / _READINGS_PER_STEP)
    means[abrupt] = means_over(abrupt, _READINGS // _READINGS_PER_STEP)

    def prices_under(potential: Array) -> Prices:
        k = next(k for k, term in enumerate(flow.priced) if term.running and term.fixed)
        return [*prices[:k], prices[k] + potential - frames[1:], *prices[k + 1 :]]

    true, seen = prices_under(means), prices_under(ends)
    # A pulse that no frame shows has had no say in the speed limit.
    marcher = _marcher(model, min(_fastest(flow, true), _affordable(flow)))
    change = marcher.forward([true]) - marcher.forward([seen])
    paid = means @ flow.nu
    scale = outcome.upper.scale(model, outcome.lower.value)
    if not abs(change) > _UNFELT * max(scale, np.abs(paid - np.median(paid)).mean()):
        return None
    return (
        "A Potential changes between two steps, where it is not read, and that would move the cost "
        f"by about {model.total * change:+.2g}. Pass more steps, such as steps={8 * scheme.steps}, "
        "or make it change more slowly."
    )


def _means(potentials: list[Callable[[float], Any]], times: Array, shape: tuple[int, ...]) -> Array:
    """The mean of their sum over each row of `times`."""
    totals = np.zeros((len(times), *shape))
    for total, row in zip(totals, times, strict=True):
        for values, t in itertools.product(potentials, row):
            total += np.asarray(values(float(t)), float)
    return totals.reshape(len(times), math.prod(shape)) / times.shape[1]


def _fastest(flow: Flow, prices: Prices) -> float:
    """No mass moves at a speed that costs more than the whole range of the prices could repay."""
    scheme, grid, running = flow.scheme, flow.scheme.grid, flow.running_price(prices)
    terrain, at_rest = scheme.terrain(grid.size), scheme.lagrangian.value(np.zeros((grid.ndim, 1)))
    gain = np.ptp(flow.start(prices))
    gain += np.max(terrain * at_rest) - np.min(terrain * scheme.least_running_cost)
    gain += 0.0 if running is None else np.ptp(running, axis=1).max()
    crossings = max(_CROSSINGS * math.hypot(*sphere.sides(grid)), scheme.setting.speed or 0.0)
    # At a wall, mass must be able to hold still against the drift.
    speed = max(_speed_costing(flow, gain, crossings), 1.5 * scheme.setting.fastest_drift)
    for term, price in zip(flow.priced, prices, strict=True):
        if term.running and term.fixed and len(price) > 1:  # a brief well may be worth any sprint
            usual = np.minimum(np.median(price, axis=1), price @ flow.nu / flow.nu.sum())
            depth = (usual - price.min(axis=1)).max()
            speed = max(speed, _speed_costing(flow, depth, 2 * _affordable(flow)))
    return speed


def _speed_costing(flow: Flow, gain: float, ceiling: float) -> float:
    """At least twice the limit, as stragglers that the blur leaves behind outrun any true path."""
    scheme, grid = flow.scheme, flow.scheme.grid
    assert scheme.speed is not None
    speed, lightest = 2 * scheme.speed, scheme.terrain(grid.size).min()
    with np.errstate(over="ignore"):
        while speed < ceiling:
            cost = scheme.setting.lagrangian.value(speed * ranges.axis_steps(grid.ndim)).min()
            if lightest * (cost - scheme.least_running_cost) >= gain:
                break
            speed *= math.sqrt(2)
    return speed


def _affordable(flow: Flow) -> float:
    """The highest speed that a march may try. Mass crosses about half a cell in a step."""
    scheme, grid = flow.scheme, flow.scheme.grid
    assert scheme.speed is not None
    steps = _MAX_CELLS / max(grid.size, _FEWEST_NODES)
    return max(steps * scheme.differences.spacing.min() / 2, 2 * scheme.speed)


def _marcher(
    model: Model, speed: float, floor: float | None = None, *, held: bool = False
) -> ModelMarcher:
    """Cuts each step into as many as `speed` needs, and any other floor under the cosine.

    If `held`, the mass keeps to the old limit and floor all the same.
    """
    found = ModelMarcher(model, compiled=False, frugal=True)
    for flow, marcher in zip(model.flows, found.marchers, strict=True):
        own = marcher.stepper.scheme
        looser = _loosened(own, speed, floor)
        if held:  # a viscosity stays that of the higher limit, so that only the speed differs
            looser = replace(
                looser, lagrangian=own.lagrangian, speed=own.speed, setting=own.setting
            )
        quick = replace(looser, lagrangian=_quickest(model, looser))
        short = March(flow=replace(flow, terms=()), scheme=quick, prices=())
        marcher.stepper = Substeps(own, marcher.stepper.growth, short.stepper())
    return found


def _quickest(model: Model, scheme: HamiltonJacobi) -> Lagrangian:
    """The scheme's L, or a table for its H if the kernels have no formula."""
    if scheme.has_formula:
        return scheme.lagrangian
    return Approximation(scheme, Units.at(model, first_speed(model)), _TABLE_TOL).sharp.lagrangian


def _loosened(scheme: HamiltonJacobi, speed: float, floor: float | None) -> HamiltonJacobi:
    faster: Any = with_limits(scheme.scheme, scheme.clamp, speed)
    faster = faster if floor is None else replace(faster, cosine_floor=floor)
    with no_theorem_warnings():
        fewest = discretize(faster, replace(scheme.setting, steps=None)).steps
        steps = scheme.steps * math.ceil(fewest / scheme.steps)
        found = discretize(faster, replace(scheme.setting, steps=steps))
    assert isinstance(found, HamiltonJacobi)
    return found


def _raised_where_cheap(term: PricedTerm, price: Array, budget: float) -> Array:
    """The highest prices that take no more than `budget` from the lower bound, by bisection."""
    raised, rise = price, float(np.ptp(price))
    for _ in range(0 if term.fixed else _HALVINGS):
        trial = np.minimum(raised + rise, term.high)
        with np.errstate(over="ignore", invalid="ignore"):
            cheap = term.weight * term.demand(trial) * (trial - price) <= budget / price.size
        raised, rise = np.where(cheap, trial, raised), rise / 2
    return raised
