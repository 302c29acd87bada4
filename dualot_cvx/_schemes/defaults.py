"""The clamp, speeds and steps that keep a Hamilton–Jacobi scheme inside the theorem."""

import math
from collections.abc import Callable

import numpy as np

from .._geometry.grid import Grid
from .._lagrangians import ranges
from .._lagrangians.base import Lagrangian
from .._lagrangians.survey import Survey
from .._support.checks import Array
from .._support.errors import TheoremWarning, warn

_ROUNDING = 1e-9
_SAMPLING = 1e-4  # bounds found by conic solves, or copied from a message, are no more precise
_WORTH_A_SPEED_LIMIT = 1.5  # how much it must slow the fastest velocity


def at_least(value: float, bound: float) -> bool:
    return value >= bound * (1 - _SAMPLING)


def whole_steps(steps: float, *, exact: bool) -> int:
    return math.ceil(steps * (1 - (_ROUNDING if exact else _SAMPLING)))


def default_steps(grid: Grid, fewest: int = 1) -> int:
    """A box takes the steps of the doubled torus that it is equivalent to."""
    return max(max(grid.shape) * (1 if grid.periodic else 2), fewest)


def choose_clamp(clamp: float | None, steepest: float) -> float:
    if clamp is None:
        return steepest
    if clamp == math.inf or not at_least(clamp, steepest):
        effect = (
            "Without a clamp nothing is certified, and the program may have no solution."
            if clamp == math.inf
            else "The clamp flux will carry mass too cheaply."
        )
        warn(
            f"clamp={clamp:g} is outside the convergence theorem: the valid range is "
            f"{steepest:.6g} ≤ clamp < inf. {effect}",
            TheoremWarning,
        )
    return clamp


def choose_speeds(
    grid: Grid,
    lagrangian: Lagrangian,
    facts: Survey,
    slope: float,
    *,
    may_limit: bool,
    already_fit: Callable[[Array], bool],
) -> tuple[Lagrangian, Array]:
    """The Lagrangian to discretize, and its top speed along each axis for slopes up to `slope`.

    Near p = 1 the corners of the clamp's cube hold speeds that no optimal path has. Making L
    infinite there leaves the continuous problem alone, and saves most of the blur and steps.
    Settings that `already_fit` those speeds get the Lagrangian as it is.
    """
    if facts.caveat:
        warn(f"lagrangian is outside the convergence theorem: {facts.caveat}", TheoremWarning)
    speeds = np.full(grid.ndim, np.inf)
    if facts.superlinear or lagrangian.exact:
        speeds = np.nan_to_num(lagrangian.speed_bounds(slope, grid.ndim), nan=np.inf, posinf=np.inf)
    finite = bool(speeds.max() < 1e100)
    if may_limit and not (finite and already_fit(speeds)):
        displacements = ranges.displacements(lagrangian, grid.length, grid.periodic)
        limited = lagrangian._limited(displacements)
        if limited is not None:
            limits = limited.speed_bounds(slope, grid.ndim)
            if speeds.max() > _WORTH_A_SPEED_LIMIT * limits.max():
                return limited, limits
    if not finite:
        raise ValueError(
            f"lagrangian has unbounded speeds at slopes up to {slope:.6g}, so no setting makes "
            "the scheme monotone. Use a smaller clamp, or a Lagrangian that grows faster."
        )
    return lagrangian, speeds


def steepest_slope(grid: Grid, lagrangian: Lagrangian) -> float:
    slope = float(lagrangian.slope_bound(grid.length, grid.periodic))
    if not 1e-150 < slope < 1e150:
        raise ValueError(
            f"lagrangian has the slope {slope:g} across a grid of length {max(grid.length):g}, "
            "which is too flat or too steep to compute with. Measure length in other units."
        )
    return slope


def warn_not_monotone(setting: str, valid: str) -> None:
    warn(
        f"{setting} is outside the convergence theorem: the scheme is monotone only for {valid}. "
        "Solves will not be certified.",
        TheoremWarning,
    )
