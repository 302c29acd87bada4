"""Keep the floor under the cosine away from mass that a drift or a diffusion carries.

A floor widens cells, which also slows those two. The cost need not show that: a free end would
simply stop short, for nothing.
"""

import numpy as np

from .._geometry import sphere
from .._solvers.attempt import Attempt
from .fit import watched

_SLOWED = 3e-3  # the share of the motion that a floor may take, as a limit may of the cost


def floor_for_free_motion(attempt: Attempt, floor: float | None) -> float | None:
    """`floor`, or a lower one if it holds back the mass on this path."""
    model, grid = attempt.model, attempt.model.scheme.grid
    if floor is None or not model.scheme.setting.free_speed:
        return floor
    frames = [mass for path in attempt.outcome.upper.marches for _, mass in watched(model, path)[0]]
    shares = np.sum(frames, axis=0) / np.sum(frames)
    cosines = np.broadcast_to(sphere.cosines(grid), grid.shape).ravel()

    def slowed(floor: float) -> float:
        return float(shares @ np.maximum(1 - cosines / floor, 0))

    if slowed(floor) > _SLOWED:
        while slowed(floor) > _SLOWED / 2:  # with a margin, since the path will change
            floor *= 0.8
    return floor
