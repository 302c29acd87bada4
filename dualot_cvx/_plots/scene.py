"""What a figure of masses shows, whether it comes from a result or a plain array of frames."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from .._geometry.grid import Grid, grid_for
from .._results.solution import Solution, check_solution, is_plain_transport
from .._support import checks
from .._support.checks import Array
from .._tasks.static.result import Static
from .canvas import as_density

Result = Solution | Static


def _time_title(t: float, style: str) -> str:
    return f"$t$ = {t:{style}}"


@dataclass(frozen=True, kw_only=True)
class Scene:
    grid: Grid
    mass: Callable[[float], Array]  # at a time in [0, 1]
    moment: Callable[[float, str], str] = _time_title  # given a time and a format for it
    ends: tuple[str, str] = (r"$\mu$", r"$\nu$")  # names for the first and last masses
    terrain: Array | None = None

    def density(self, t: float) -> Array:
        return as_density(self.mass(t), self.grid)


def result_scene(result: Result, morph: bool | None = None) -> Scene:
    """With `morph=None`, a `Static` and a result of plain `transport` show their morph."""
    if not isinstance(morph, bool | None):
        raise TypeError(f"morph must be True, False or None, not {morph!r}.")
    if isinstance(result, Static):
        if morph is False:
            raise ValueError("morph=False shows a scheme's frames, but a Static has no scheme.")
        return Scene(grid=result.grid, mass=result.morph)
    check_solution(result, "This figure also takes a Static.")
    problem = result.problem
    if morph is None:
        morph = is_plain_transport(result)
    return Scene(
        grid=problem.grid,
        mass=result.morph if morph else result.interpolate,
        ends=(r"$\mu$", r"$\rho_1$" if problem.nu is None else r"$\nu$"),
        terrain=problem.terrain,
    )


def solved_scene(solution: Solution) -> Scene:
    """For figures of what only a dynamic solve has."""
    check_solution(solution, "This figure needs a path in time: draw transport(mu, nu).")
    return result_scene(solution, morph=False)


def scene_of(given: Result | ArrayLike, grid: Grid | None, morph: bool | None) -> Scene:
    if not isinstance(given, Result):
        if morph:
            raise ValueError("morph is for a result. An array of frames has no ways: leave it out.")
        return _array_scene(given, grid)
    scene = result_scene(given, morph)
    if grid not in (None, scene.grid):
        raise ValueError("grid is for an array of frames. A result has its own: leave it out.")
    return scene


def _array_scene(given: Any, grid: Grid | None) -> Scene:
    try:
        frames = checks.finite_array("frames", given)
    except TypeError:
        raise TypeError(
            "solution must come from solve, transport or static, or be an array of frames, not a "
            f"{type(given).__name__}."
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
