"""Improve a plan, or a potential, by solving tiles of the sources apart and side by side."""

import itertools

import numpy as np
from scipy import ndimage

from ..._solvers.monitor import Monitor
from ..._support.checks import Array
from .cores import on_all_cores
from .costs import Costs, Indices
from .plans import Plan
from .simplex import Simplex

_SHIFT = 0.382  # of a side, for each turn; by the golden ratio, borders never come back close


def tiling(shape: tuple[int, ...], side: int, turn: int) -> list[Indices]:
    """The flat nodes of each tile. An axis of up to two sides is left whole."""
    shift = round(turn * _SHIFT * side) % side
    cuts = [sorted({0, *range(shift, n, side), n}) if n > 2 * side else [0, n] for n in shape]
    spans = [list(itertools.starmap(slice, itertools.pairwise(along))) for along in cuts]
    nodes = np.arange(np.prod(shape)).reshape(shape)
    return [nodes[tile].ravel() for tile in itertools.product(*spans)]


def better_plan(
    plan: Plan, f: Array, costs: Costs, tiles: list[Indices], monitor: Monitor
) -> tuple[Plan, Array]:
    """The sources of each tile share out their own targets anew, at the least cost.

    Each tile gives a potential too, but at a level of its own.
    """
    simplex = Simplex(plan, f, costs, monitor)
    parts = on_all_cores(simplex.solve, tiles, simplex.abandoned)
    return Plan(*(np.concatenate(column) for column in zip(*parts, strict=True))), simplex.f


def better_potential(
    plan: Plan, f: Array, g: Array, costs: Costs, tiles: list[Indices], monitor: Monitor
) -> Array:
    """The best f on each tile, if g is held at the targets that several tiles can reach."""
    labels = np.empty(costs.size)
    for label, tile in enumerate(tiles):
        labels[tile] = label
    held = _highest_to_reach(labels, plan, costs) > -_highest_to_reach(-labels, plan, costs)
    simplex = Simplex(plan, f, costs, monitor, held, g)
    on_all_cores(simplex.solve, tiles, simplex.abandoned)
    return simplex.f


def _highest_to_reach(labels: Array, plan: Plan, costs: Costs) -> Array:
    """For each target, the highest label of a source with an arc to it, in or beside `plan`."""

    def or_beside(values: Array) -> Array:
        return ndimage.maximum_filter(values.reshape(costs.shape), 3, mode="wrap").ravel()

    highest = np.full(costs.size, -np.inf)
    np.maximum.at(highest, plan.targets, labels[plan.sources])
    highest = or_beside(highest)
    np.maximum.at(highest, plan.targets, or_beside(labels)[plan.sources])
    return highest
