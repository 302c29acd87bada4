"""From what the user gave to a `Model`: check the parts, discretize, and list the terms."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._costs.base import Cost, check_cost
from .._costs.spatial import Cap, Stack
from .._geometry.differences import Differences
from .._geometry.grid import Grid, has_walls
from .._lagrangians.base import Lagrangian
from .._lagrangians.survey import survey
from .._schemes import defaults
from .._schemes.base import Discretization, Scheme, Setting, discretize
from .._support import checks
from .._support.checks import Array
from .model import Model
from .terms.base import Term
from .terms.costs import FreeStart, Running
from .terms.ends import Clamp, End, Start
from .terms.growth import GrowingStart, Growth, grown

_FASTEST = 8.0  # the most that terrain and costs may multiply the default speed by
_ROUNDING = 1e-7  # of masses that went through single precision


class Given(NamedTuple):
    """The checked arguments of a `Problem`, bar those of the discretization."""

    mu: Array
    nu: Array | None
    lagrangian: Lagrangian
    grid: Grid
    terrain: Array | None
    costs: tuple[Cost, ...]
    final: tuple[Cost, ...]
    growth: float | None


def assemble(given: Given, scheme: Scheme | str, steps: int | None) -> Model:
    grid, free = given.grid, given.nu is None
    present = {
        "walls": has_walls(grid),
        "terrain": given.terrain is not None,
        "costs": bool(given.costs),
        "a free end": free,
        "growth": given.growth is not None,
    }
    features, differences = tuple(name for name in present if present[name]), Differences(grid)
    ends = [end.ravel() for end in (given.mu, given.nu) if end is not None]
    total = 1.0 if given.growth is None else sum(float(end.sum()) for end in ends) / len(ends)
    _check_ends(given)
    speed, slope = _reach(given, differences) if features else (None, None)
    setting = Setting(
        differences=differences,
        lagrangian=given.lagrangian,
        steps=steps,
        slope=slope,
        speed=speed,
        terrain=None if given.terrain is None else given.terrain.ravel(),
        direction=-1 if free else 1,
    )
    discrete = discretize(scheme, setting)
    if given.growth is not None and discrete.steps < 2:
        raise ValueError("steps must be at least 2 under growth, which acts between the steps.")

    first, last = None if free else ends[0] / total, ends[-1] / total
    volume, fading = math.prod(grid.spacing) / total, None
    terms: list[Term] = []
    c = 0.0 if given.growth is None else 1 / (2 * given.growth**2 * (discrete.steps - free))
    if first is None:
        # The running costs leave this frame out, but a cap holds at all times.
        final = _sampled("final", given.final, given, np.ones(1))
        caps = [cost.at(np.ones(1), grid.shape).ceiling() for cost in given.costs]
        final += [Cap(Stack(np.asarray(cap))) for cap in caps if np.any(cap < math.inf)]
        terms.append(FreeStart(discrete, final, volume))
    elif c:
        terms.append(start := GrowingStart(discrete, first, c))
        fading = None if given.costs else start.vanished  # it would have to pay them
    else:
        terms.append(Start(discrete, first))
        last = balanced(first, last, differences)
    terms.append(End(discrete, last))
    terms += [Clamp(discrete)] if discrete.clamp < math.inf and not free else []
    terms += [Growth(discrete, c)] if c else []
    terms += [Running(discrete, cost, volume) for cost in _running(given, discrete)]
    model = Model(
        scheme=discrete,
        terms=tuple(terms),
        features=features,
        first_frame=first,
        total=total,
        fading=fading,
    )
    if model.growth and not any(c.added and np.any(c.low < c.high) for c in model.charges):
        _check_bounded(model)
    return model


def _check_bounded(model: Model) -> None:
    """Under potentials alone, mass that stays in a deep enough well gains by growing for ever."""
    prices, steps, c = model.first_prices(), model.scheme.steps, model.growth
    start, running = (model.summed(prices, running=side) for side in (False, True))
    frame = start if model.first_frame is None else np.full(len(start), 1 / c)
    for step in range(steps - 1 if model.running or model.first_frame is None else 0):
        frame = frame + (running[step % len(running)] / steps if model.running else 0.0)
        runaway = (frame < -0.5 / c).reshape(model.scheme.grid.shape)
        walls = model.scheme.grid.walls
        remedy = (
            "Mass would grow there without bound. Add Congestion or a Cap, raise growth, or add a "
            "constant to the potential."
        )
        checks.refuse(
            "the potential",
            runaway if walls is None else runaway & ~walls,
            "too low for growth",
            remedy,
        )
        frame = grown(frame, c)


def _running(given: Given, scheme: Discretization) -> list[Cost]:
    times = np.linspace(0, 1, scheme.steps + 1)[:: scheme.setting.direction]
    return _sampled("costs", given.costs, given, times[1:])


def _sampled(name: str, costs: Sequence[Cost], given: Given, times: Array) -> list[Cost]:
    shape, volume = given.grid.shape, math.prod(given.grid.spacing)
    typical = np.full((len(times[:2]), *shape), given.mu.mean() / volume)
    for cost in costs:
        check_cost(name, cost.at(times[:2], shape), typical)
    return [cost.at(times, shape) for cost in costs]


def _check_ends(given: Given) -> None:
    grid, volume = given.grid, math.prod(given.grid.spacing)
    for name, mass, t in (("mu", given.mu, 0.0), ("nu", given.nu, 1.0)):
        if mass is not None and grid.walls is not None:
            remedy = f"A wall holds no mass: use {name} * ~walls."
            checks.refuse(name, grid.walls & (mass > 0), "positive on a wall", remedy)
        for cost in given.costs if mass is not None else ():
            limit = np.broadcast_to(cost.at(np.array([t]), grid.shape).ceiling(), (1, *grid.shape))[
                0
            ]
            density = np.asarray(mass) / volume
            if (over := density > limit * (1 + _ROUNDING)).any():
                remedy = (
                    f"Its density there is {density[over][0]:.6g}, and the limit is "
                    f"{limit[over][0]:.6g}. Density is mass over the volume of a cell, "
                    f"{volume:.6g}. Raise the cap, or spread {name} out."
                )
                checks.refuse(name, over, "above the cap", remedy)
    for cost in (*given.costs, *given.final) if given.growth is None else ():
        limit = np.broadcast_to(cost.at(np.ones(1), grid.shape).ceiling(), (1, *grid.shape))[0]
        room = volume * (limit if grid.walls is None else limit[~grid.walls]).sum()
        if room < 1 - _ROUNDING:
            raise ValueError(
                f"{cost!r} has room for {room:.3g} of the mass at the end, which totals 1. "
                "Density is mass over the volume of a cell. Raise the cap."
            )


def balanced(mu: Array, nu: Array, differences: Differences) -> Array:
    """ν, with exactly the total of μ in each region that walls cut off."""
    if not differences.walled:
        return nu
    leaving, arriving = differences.totals(mu), differences.totals(nu)
    worst = int(np.argmax(np.abs(leaving - arriving)))
    if abs(leaving[worst] - arriving[worst]) > _ROUNDING:
        node = np.unravel_index(differences.heaviest(mu + nu)[worst], differences.grid.shape)
        raise ValueError(
            f"walls cut off the region round index {[int(i) for i in node]}, which holds "
            f"{leaving[worst]:.6g} of mu but {arriving[worst]:.6g} of nu. Open a way through the "
            "walls, balance the masses in each region, or allow growth."
        )
    ratio = np.divide(leaving, arriving, out=np.ones(len(leaving)), where=arriving > 0)
    return np.where(abs(ratio - 1) < 1e-13, 1.0, ratio)[differences.regions] * nu


def _reach(given: Given, differences: Differences) -> tuple[float, float]:
    """A generous top speed for a model, and the slope of Φ that goes with it."""
    grid, d = given.grid, given.grid.ndim
    survey(given.lagrangian, grid.length, grid.periodic)
    steepest = defaults.steepest_slope(grid, given.lagrangian)
    far = float(np.linalg.norm(np.divide(grid.length, np.add(grid.wraps, 1))))
    if differences.walled:
        source = differences.heaviest(given.mu.ravel())
        for _ in range(2):  # from the farthest node, the farthest again is about the diameter
            head_start = np.full(grid.size, np.inf)
            head_start[source] = 0.0
            way = np.nan_to_num(differences.distances(head_start), posinf=0.0)
            source = differences.heaviest(way)
        far = max(far, float(way.max()))
    lightest = heaviest = 1.0
    if given.terrain is not None:
        ground = given.terrain if grid.walls is None else given.terrain[~grid.walls]
        lightest, heaviest = float(ground.min()), float(ground.max())
    speed, energy = far * math.sqrt(heaviest / lightest), _energy(given) / lightest

    def slope(speed: float) -> float:
        found = defaults.slope_at(given.lagrangian, d, speed)
        return found if found < 1e150 else steepest

    gained = far / 8  # by falling through the range of the prices
    while gained < _FASTEST * far and gained * slope(gained) / 2 < energy:
        gained *= 2**0.25
    speed = min(math.hypot(speed, gained if energy else 0.0), _FASTEST * far)
    # Mass that grows from almost nothing needs steep slopes where it is scarce.
    scarce = 1.0 if given.growth is None else _FASTEST
    return speed, scarce * heaviest * max(steepest, slope(min(speed, 2 * far)))


def _energy(given: Given) -> float:
    """About the widest range of prices that the costs can put on a unit of mass."""
    grid, energy = given.grid, 0.0
    peak = max(float(end.max()) for end in (given.mu, given.nu) if end is not None)
    dense = np.full((3, *grid.shape), peak / math.prod(grid.spacing))
    for cost in (*given.costs, *given.final):
        sampled = cost.at(np.linspace(0, 1, 3), grid.shape)
        with np.errstate(all="ignore"):
            prices = [sampled.value(rho) / rho for rho in (dense, dense / 100)]
        energy += 2 * float(np.nan_to_num(np.ptp(prices), nan=np.inf))
        if np.any(sampled.ceiling() < math.inf):  # a queue is made up for by running
            energy += max(grid.length) * defaults.steepest_slope(grid, given.lagrangian)
    return energy
