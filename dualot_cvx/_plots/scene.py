"""What a figure of masses shows, whether it comes from a solution or a plain array of frames."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from .._geometry.grid import Grid, grid_for
from .._results.solution import Solution, check_solution
from .._support import checks
from .._support.checks import Array
from .canvas import as_density


@dataclass(frozen=True, kw_only=True)
class Scene:
    grid: Grid
    mass: Callable[[float], Array]  # at a time in [0, 1]
    moment: Callable[[float, str], str]  # a title for that time, given a format for it
    ends: tuple[str, str]  # names for the first and last masses
    terrain: Array | None = None

    def density(self, t: float) -> Array:
        return as_density(self.mass(t), self.grid)


def solved_scene(solution: Solution) -> Scene:
    check_solution(solution)
    problem = solution.problem
    return Scene(
        grid=problem.grid,
        mass=solution.interpolate,
        moment=lambda t, style: f"$t$ = {t:{style}}",
        ends=(r"$\mu$", r"$\rho_1$" if problem.nu is None else r"$\nu$"),
        terrain=problem.terrain,
    )


def scene_of(solution: Solution | ArrayLike, grid: Grid | None) -> Scene:
    if not isinstance(solution, Solution):
        return _array_scene(solution, grid)
    if grid not in (None, solution.problem.grid):
        raise ValueError("grid is for an array of frames. A solution has its own: leave it out.")
    return solved_scene(solution)


def _array_scene(given: Any, grid: Grid | None) -> Scene:
    try:
        frames = checks.finite_array("frames", given)
    except TypeError:
        raise TypeError(
            f"solution must come from solve or be an array of frames, not a {type(given).__name__}."
        ) from None
    if not 2 <= frames.ndim <= 4 or not len(frames):
        raise ValueError(
            f"The frames have shape {frames.shape}. Stack at least one array of masses along the "
            "first axis, as gradient_flow does."
        )
    last = len(frames) - 1

    def mass(t: float) -> Array:
        before, share = divmod(checks.unit_time("t", t) * last, 1)
        return (1 - share) * frames[int(before)] + share * frames[min(int(before) + 1, last)]

    return Scene(
        grid=grid_for("each frame", frames.shape[1:], grid, "box"),
        mass=mass,
        moment=lambda t, _: f"frame {round(t * last, 1):g}",
        ends=("first", "last"),
    )
