"""Figures of the potential, the velocity and the source."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.quiver import Quiver

from .._geometry.grid import Grid
from .._geometry.sphere import cosines
from .._model.problem import direction_of
from .._results.solution import Solution, flow_at, frames_of
from .._results.trajectories import nearest_clean_step
from .._support import checks
from .._support.checks import Array
from .canvas import (
    MASS_COLOURS,
    as_density,
    aspect,
    colour_bar,
    panels,
    picture,
    rows_among,
    screen_axes,
    space_time,
)
from .ground import draw_ground
from .scene import solved_scene

_VISIBLE = 1e-2  # of a dense cell's mass; where there is less, velocity means little
_ARROWS, _MOST_ALONG_A_SIDE = 200, 28
_STILL, _LONGEST = 0.4, 1.4  # as multiples of the typical speed: no arrow, and none longer


def potential(solution: Solution, t: float = 0.0, *, ax: Any = None) -> AxesImage:
    """Φ over space and time in 1-D, and otherwise at time `t`. In 3-D it is cut midway in x₃."""
    scene, frames = solved_scene(solution), frames_of(solution, "potential")
    grid, frame = scene.grid, round(checks.unit_time("t", t) * solution.problem.steps)
    (axes,) = panels(ax, grid=grid)

    def outside_walls(row: int) -> Array:
        return frames[row] if grid.walls is None else np.where(grid.walls, np.nan, frames[row])

    if grid.ndim == 1:
        values = np.array([outside_walls(row) for row in rows_among(len(frames))])
        image = space_time(axes, values, grid, (0, 1), cmap="viridis")
    else:
        image = picture(axes, _cut(outside_walls(frame)), grid, cmap="viridis")
        axes.set_title(f"$t$ = {solution.times[frame]:.3g}")
    draw_ground(axes, scene, tint=False, flatten=_cut)
    colour_bar(image, [axes], r"potential $\Phi$")
    return image


def velocity(solution: Solution, t: float = 0.5, *, ax: Any = None) -> Artist:
    """The velocity where there is mass: over space and time in 1-D, else arrows at time `t`.

    Mass that is nearly at rest has no arrow, and the fastest arrows are cut to one length.
    """
    scene, steps = solved_scene(solution), solution.problem.steps
    grid, time, (axes,) = scene.grid, checks.unit_time("t", t), panels(ax, grid=scene.grid)
    if grid.ndim == 1:
        flows = [flow_at(solution, step) for step in rows_among(steps)]
        masses = np.array([mass for mass, _ in flows])
        empty = np.array([mass <= _VISIBLE * _typical(mass, mass) for mass in masses])
        values = np.ma.masked_array([v[0] for _, v in flows], empty)
        top = _typical(np.abs(values.filled(0)), masses, 0.995) or np.abs(values).max() or 1.0
        colours, span = colormaps["berlin"].with_extremes(bad="0.85"), _middles(steps)
        image = space_time(axes, values, grid, span, cmap=colours, vmin=-top, vmax=top)
        draw_ground(axes, scene, tint=False)
        colour_bar(image, [axes], "velocity", values)
        return image

    forward = direction_of(solution.problem) > 0  # a step then moves the mass of its later frame
    step = nearest_clean_step(solution.problem, round(time * steps) - forward)
    carried, v = flow_at(solution, step)
    mass, momentum = as_density(carried, grid), as_density(carried * v, grid)[:2]
    top = _typical(mass, mass, 0.99) or 1.0
    image = picture(axes, mass, grid, cmap=MASS_COLOURS, vmin=0, vmax=top)
    draw_ground(axes, scene)
    colour_bar(image, [axes], "density", mass)
    arrows, label = _arrows(axes, grid, mass, momentum)
    axes.set_title(f"$t$ = {solution.times[step + forward]:.2f}, {label}")
    return arrows


def source(solution: Solution, t: float | None = None, *, ax: Any = None) -> AxesImage:
    """Where growth makes mass, in red, and loses it, in blue.

    In 1-D this is the rate over space and time. Otherwise it is the net density made over the
    whole path, or given `t`, the rate then.
    """
    scene, made = solved_scene(solution), frames_of(solution, "source")
    if made is None:
        raise ValueError("This solution makes and loses no mass. For that, solve with growth=δ.")
    grid, steps, label = scene.grid, len(made), "density made in unit time"
    step = None if t is None else min(int(checks.unit_time("t", t) * steps), steps - 1)
    (axes,) = panels(ax, grid=grid)
    if grid.ndim == 1:
        values = steps * as_density(np.array([made[row] for row in rows_among(steps)]), grid)
        scale = np.median(np.abs(values).max(axis=1))  # mass may appear outright in the first step
        top = min(np.abs(values).max(), 2.5 * scale or math.inf) or 1.0
        image = space_time(axes, values, grid, _middles(steps), cmap="RdBu_r", vmin=-top, vmax=top)
    else:
        net = sum(made[i] for i in range(steps)) if step is None else steps * made[step]
        values, label = (
            as_density(np.asarray(net), grid),
            "net density made" if t is None else label,
        )
        top = _typical(np.abs(values), np.abs(values), 0.95) or 1.0
        image = picture(axes, values, grid, cmap="RdBu_r", vmin=-top, vmax=top)
        axes.set_title("from $t$ = 0 to 1" if t is None else f"$t$ = {t:.3g}")
    draw_ground(axes, scene, tint=False)
    colour_bar(image, [axes], label, values)
    return image


def _arrows(ax: Axes, grid: Grid, mass: Array, momentum: Array) -> tuple[Quiver, str]:
    """Scaled to the speed at which most of the moving is done, so that outliers shrink none."""
    visible = mass > _VISIBLE * _typical(mass, mass)
    v = np.divide(momentum, mass, np.zeros(momentum.shape), where=visible)
    speed = np.hypot(*v)
    typical = _typical(speed, mass * speed)
    moving = visible & (speed >= _STILL * typical)
    stride = max(
        round(math.sqrt(moving.sum() / _ARROWS)), math.ceil(max(mass.shape) / _MOST_ALONG_A_SIDE)
    )
    shown = np.zeros(mass.shape, dtype=bool)
    shown[stride // 2 :: stride, stride // 2 :: stride] = True
    shown &= moving
    shown.flat[(mass * (speed if typical else 1)).argmax()] |= not shown.any()
    longest = min(speed[shown].max(), _LONGEST * typical)
    across, down = screen_axes(grid)
    places = [axis[cells] for axis, cells in zip(grid.axes, np.nonzero(shown), strict=False)]
    # A map widens the high latitudes. Arrows turn with the ways there, but keep their length.
    widths = 1.0 if grid.latitude is None else cosines(grid)
    heading = np.array([(v[across] / widths)[shown], v[down][shown]])
    on_screen = np.maximum(np.hypot(heading[0], aspect(grid) * heading[1]), 1e-300)
    gap = stride * min(grid.spacing[across], aspect(grid) * grid.spacing[down])
    arrows = ax.quiver(
        *(places[across], places[down]),
        *(heading / on_screen * np.minimum(speed[shown], longest)),
        angles="xy",
        pivot="middle",
        scale_units="xy",
        scale=(typical or 1.0) / (1.2 * gap),
        units="xy",
        width=0.11 * min(gap, max(grid.length) / 16),
        headlength=3,
        headaxislength=2.8,
        color="white",
        edgecolor="black",
        linewidth=0.3,
    )
    cut = "≥ " if speed[shown].max() > longest else ""
    rounded = float(f"{longest:.2g}")  # so that 140 is not shown as 1.4e+02
    return arrows, f"longest arrow: speed {cut}{rounded:g}"


def _typical(values: Array, weights: Array, share: float = 0.5) -> float:
    """The value below which `share` of the weight lies."""
    order = np.argsort(values, axis=None)
    below = np.cumsum(np.maximum(weights, 0).ravel()[order])
    return float(values.ravel()[order[np.searchsorted(below, share * below[-1])]])


def _middles(steps: int) -> tuple[float, float]:
    return 0.5 / steps, 1 - 0.5 / steps


def _cut(values: Array) -> Array:
    return values[..., values.shape[2] // 2] if values.ndim == 3 else values
