"""The clamp, speeds and steps that keep a Hamilton–Jacobi scheme inside the theorem."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry import sphere
from .._geometry.grid import Grid
from .._lagrangians import interface, ranges
from .._lagrangians.base import Lagrangian
from .._lagrangians.survey import Survey, survey
from .._support import checks
from .._support.checks import Array
from .._support.errors import TheoremWarning, warn
from .base import Setting

_ROUNDING = 1e-9
_SAMPLING = 1e-4  # bounds found by conic solves, or copied from a message, are no more precise
_WORTH_A_SPEED_LIMIT = 1.5  # how much it must slow the fastest velocity


def at_least(value: float, bound: float) -> bool:
    return value >= bound * (1 - _SAMPLING)


def whole_steps(steps: float, *, exact: bool) -> int:
    return math.ceil(steps * (1 - (_ROUNDING if exact else _SAMPLING)))


def steps_to_carry(setting: Setting, leaving: Array) -> int:
    """The fewest in which no cell sends out more than it holds, if it sends at these rates."""
    if setting.diffusion:
        leaving = leaving + setting.diffusion * setting.differences.diffusion_rates.sum(axis=0)
    return whole_steps(float(leaving.max()), exact=True)


class Motion(NamedTuple):
    """How fast a scheme must let mass move."""

    lagrangian: Lagrangian  # the one to discretize
    speeds: Array  # its top speed along each axis
    speed: float | None  # the limit on |v|, if the scheme's settings state one
    clamp: float
    steepest: float

    def default_steps(self, grid: Grid, fewest: int) -> int:
        """With no limit stated, a box takes the steps of the doubled torus that it equals."""
        return max(fewest, 2 if self.speed else max(grid.shape) * (1 if grid.periodic else 2))


def check_limits(clamp: float | None, speed: float | None) -> None:
    if clamp is not None:
        checks.positive("clamp", clamp, allow_inf=True)
    if speed is not None:
        checks.positive("speed", speed)


def surveyed(setting: Setting) -> Survey:
    return survey(setting.lagrangian, sphere.sides(setting.grid), setting.grid.periodic)


def warn_of_caveat(setting: Setting) -> None:
    if caveat := surveyed(setting).caveat:
        warn(f"lagrangian is outside the convergence theorem: {caveat}", TheoremWarning)


def choose_motion(
    setting: Setting,
    *,
    clamp: float | None,
    speed: float | None,
    corner: float,
    already_fit: Callable[[Array], bool],
) -> Motion:
    """`corner` is how far past the clamp the slopes reach that the scheme passes to H."""
    grid, lagrangian, speed = setting.grid, setting.lagrangian, speed or setting.speed
    if speed is None:  # under a limit every L ends, and it need not grow
        warn_of_caveat(setting)
    steepest = setting.slope or steepest_slope(grid, lagrangian)
    if speed is None:
        clamp = _choose_clamp(clamp, steepest, steepest)
        slope = corner * (clamp if clamp < math.inf else steepest)
        return Motion(*_choose_speeds(setting, slope, already_fit), None, clamp, steepest)
    least = min(steepest, slope_at(lagrangian, grid.ndim, speed))
    lagrangian = interface.limited(lagrangian, speed, grid.ndim)
    speeds = np.full(grid.ndim, float(speed))
    return Motion(lagrangian, speeds, float(speed), _choose_clamp(clamp, least, steepest), steepest)


def slope_at(lagrangian: Lagrangian, dimension: int, speed: float) -> float:
    """The slope that drives mass at `speed`; inf if L ends before that."""
    with np.errstate(all="ignore"):
        slope = interface.slope_unit(lagrangian, dimension, speed)
    return slope if slope >= 0 else math.inf


def _choose_clamp(clamp: float | None, least: float, default: float) -> float:
    if clamp is None:
        return float(default)
    if clamp == math.inf or not at_least(clamp, least):
        effect = (
            "Without a clamp nothing is certified, and the program may have no solution."
            if clamp == math.inf
            else "The clamp flux will carry mass too cheaply."
        )
        warn(
            f"clamp={clamp:g} is outside the convergence theorem: the valid range is "
            f"{least:.6g} ≤ clamp < inf. {effect}",
            TheoremWarning,
        )
    return float(clamp)


def _choose_speeds(
    setting: Setting, slope: float, already_fit: Callable[[Array], bool]
) -> tuple[Lagrangian, Array]:
    """The Lagrangian to discretize, and its top speed along each axis for slopes up to `slope`.

    Near p = 1 the corners of the clamp's cube hold speeds that no optimal path has. Making L
    infinite there leaves the continuous problem alone, and saves most of the blur and steps.
    Settings that `already_fit` those speeds get the Lagrangian as it is.
    """
    grid, lagrangian = setting.grid, setting.lagrangian
    speeds = np.full(grid.ndim, np.inf)
    if surveyed(setting).superlinear or lagrangian.exact:
        speeds = np.nan_to_num(lagrangian.speed_bounds(slope, grid.ndim), nan=np.inf, posinf=np.inf)
    finite = bool(speeds.max() < 1e100)
    if setting.slope is None and not (finite and already_fit(speeds)):
        displacements = ranges.displacements(lagrangian, sphere.sides(grid), grid.periodic)
        limited = interface.limited_to(lagrangian, displacements)
        if limited is not None:
            limits = limited.speed_bounds(slope, grid.ndim)
            if speeds.max() > _WORTH_A_SPEED_LIMIT * limits.max():
                return limited, limits
    if not finite:
        raise ValueError(
            f"lagrangian has unbounded speeds at slopes up to {slope:.6g}, so no setting makes "
            "the scheme monotone. Give the scheme a speed, or use a Lagrangian that grows faster."
        )
    return lagrangian, speeds


def steepest_slope(grid: Grid, lagrangian: Lagrangian) -> float:
    slope = float(lagrangian.slope_bound(sphere.sides(grid), grid.periodic))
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
