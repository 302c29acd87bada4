"""The units that keep the numbers of a program or a solver near 1."""

import math
from dataclasses import dataclass

import numpy as np

from .._geometry import sphere
from .._lagrangians import interface, ranges
from .._model.flow import Flow
from .._model.model import Model

_SLOWEST = 1e-4  # of the domain, in unit time
_SLOWEST_DRIVEN = 0.1  # likewise, where a model can force motion that the ends do not show


@dataclass(frozen=True)
class Units:
    """Typical sizes. The programs hold densities, which are masses × nodes, for the same reason."""

    speed: float
    slope: float
    cost: float
    potential: float
    exponent: float  # the p of a power law that grows as L does near this speed

    @classmethod
    def at(cls, model: Model, speed: float) -> "Units":
        grid, setting = model.scheme.grid, model.scheme.setting
        side = max(sphere.sides(grid))
        speed = min(speed if speed > _SLOWEST * side else _SLOWEST * side, 1e6 * side)
        slope = interface.slope_unit(setting.lagrangian, grid.ndim, speed)
        while speed * slope < model.negligible_cost and speed <= side:
            speed *= 1.5
            slope = interface.slope_unit(setting.lagrangian, grid.ndim, speed)
        slower = interface.slope_unit(setting.lagrangian, grid.ndim, speed / 2)
        exponent = 1 + math.log2(max(slope / max(slower, 1e-6 * slope), 1.0))
        if setting.terrain is not None:
            slope *= float(np.average(setting.terrain, weights=model.flows[0].nu))
        return cls(speed, slope, speed * slope, side * slope, exponent)

    def primal_objective(self, cells: int) -> float:
        """Between the mean over cells and their sum, which solves sooner unless L is steep."""
        return float(self.cost / cells ** min(0.8, 2 / self.exponent))


def first_speed(model: Model) -> float:
    """A typical speed, guessed from the data before any solve."""
    return max(map(_first_speed, model.flows))


def _first_speed(flow: Flow) -> float:
    grid, nodes, nu = flow.scheme.grid, flow.scheme.differences, flow.nu
    mu, side = nu if flow.mu is None else flow.mu, max(sphere.sides(grid))
    mu, nu = mu / mu.sum(), nu / nu.sum()
    travel = np.abs(nodes.flux_for(nu - mu)).sum()
    # Every scheme blurs by about a cell, and it takes speed to undo that.
    blur = side * max(sphere.widths(grid)) * np.abs(nodes.forward @ (mu + nu)).sum() / 4
    driven = _SLOWEST_DRIVEN * side if flow.running or not flow.shift_invariant else 0.0
    driven = max(driven, flow.scheme.setting.free_speed / 2)
    farthest = flow.scheme.speed or np.linalg.norm(ranges.reach(sphere.sides(grid), grid.periodic))
    return float(min(max(1.5 * travel + min(blur, 0.2 * side), driven), farthest))
