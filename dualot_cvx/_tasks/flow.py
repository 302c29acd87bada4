"""Gradient flows, by the implicit steps of Jordan, Kinderlehrer and Otto."""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._costs.base import Cost, as_costs, check_cost
from .._costs.rescaled import Rescaled
from .._geometry import sphere
from .._geometry.grid import Grid
from .._lagrangians.survey import survey
from .._lagrangians.tamed import tamed
from .._model.problem import checked_arguments, model_of
from .._results.blur import blur_share
from .._results.solution import Solution
from .._solvers.monitor import progress_bar
from .._support import checks
from .._support.checks import Array
from .._support.errors import AccuracyWarning, ConvergenceWarning, no_theorem_warnings, warn
from .transport import Fitted, Transport

_FLOOR = 1e-3  # of the greatest gain so far: near rest, a gain of next to nothing has no digits
_ROUNDING = 1e-12  # of the energy
_TIGHTENINGS = 4
_MAX_ENTRIES = 1_000_000_000  # of the result, which then takes 8 GB
_TOO_BLURRED = 0.2


def gradient_flow(
    mu: ArrayLike, energy: Cost | Iterable[Cost], *, tau: float, count: int, **options: Any
) -> Array:
    """The masses after each of `count` implicit steps down an energy: shape (count + 1, *shape).

    A step minimises the energy plus the cost of moving there in the time τ, which is
    τ·L(displacement/τ) for each unit of mass. For the default L, `Entropy(1)` gives the heat
    equation, and `Congestion(2)` the porous medium equation ∂ρ/∂t = Δρ².

    Args:
        mu: The first frame. It is divided by its total, unless there is `growth`.
        energy: Costs on the density, integrated over space. One that is a function of t is read
            at the end of each step, t = τ, 2τ, ...
        tau: The length of a step.
        count: The number of steps.
        options: Those of `transport`, for each step. `tol` is relative to what the step gains.
    """
    tau, count = checks.positive("tau", tau), checks.count("count", count, 0)
    for name in ("costs", "final"):
        if options.get(name) not in (None, (), []):
            raise ValueError(f"gradient_flow takes no {name}. Put those costs in energy.")
    for name, instead in (("drift", "a Potential"), ("diffusion", "Entropy(D)")):
        if np.any(options.get(name)):
            raise ValueError(f"gradient_flow takes no {name}. Add {instead} to energy.")
    steps = _Steps(mu, as_costs("energy", energy), tau, options)
    if count * steps.mass.size > _MAX_ENTRIES:
        raise ValueError(
            f"count={count:,} is too large: that many frames of {steps.mass.size:,} nodes take "
            f"{8e-9 * count * steps.mass.size:,.0f} GB. Take fewer and longer steps, or go on "
            "from the last frame in another call."
        )
    frames = np.empty((count + 1, *steps.mass.shape))
    frames[0], shortfalls, doubts = steps.mass, {}, {}
    bar = progress_bar(options.get("progress"), total=count, desc="gradient flow", unit="step")
    with bar if bar is not None else contextlib.nullcontext():
        for k in range(1, count + 1):
            with no_theorem_warnings() if k > 1 else contextlib.nullcontext():
                found = steps.take(k * tau)
            frames[k], shortfalls[k] = steps.mass, found.shortfall
            doubts[k] = found.doubt or _blur_note(found.solution)
            if bar is not None:
                bar.update()
    for notes, what, category in (
        (shortfalls, "did not converge", ConvergenceWarning),
        (doubts, "may be inaccurate", AccuracyWarning),
    ):
        if bad := [k for k, note in notes.items() if note]:
            warn(f"{len(bad)} of {count} steps {what}. In step {bad[0]}: {notes[bad[0]]}", category)
            break
    return frames


def _blur_note(solution: Solution) -> str | None:
    if blur_share(solution) <= _TOO_BLURRED:
        return None
    return (
        "The viscosity scheme diffuses in every step, however short, and here that is a large "
        "part of the motion. Take longer steps, or use scheme='upwind'."
    )


def _shrunk(grid: Grid, tau: float) -> Grid:
    """The same grid with its lengths divided by τ."""
    if grid.latitude is not None:
        return replace(grid, radius=math.degrees(sphere.degree(grid)) / tau)
    return replace(
        grid, length=tuple(side / tau for side in grid.length), origin=(0.0,) * grid.ndim
    )


class _Steps:
    """On a grid whose lengths are divided by τ, a step is transport with a free end in unit time.

    That leaves L as it is, whatever it is, and divides the step's objective by τ.
    """

    def __init__(
        self, mu: ArrayLike, energy: tuple[Cost, ...], tau: float, options: dict[str, Any]
    ) -> None:
        transport = Transport(options)
        given = checked_arguments(mu=mu, nu=None, boundary="box", **transport.modelling)
        grid, lagrangian, terrain = given["grid"], given["lagrangian"], given["terrain"]
        self.mass, self._energy, self._tau = given["mu"], energy, tau
        self._volume, self._tol = sphere.cell_volumes(grid), transport.settings.tol
        typical = np.full((1, *grid.shape), self.mass.mean() / self._volume.mean())
        for cost in energy:  # on the user's own grid, so that a message quotes their numbers
            check_cost("energy", cost.at(np.array([tau]), grid.shape), typical)
        survey(lagrangian, sphere.widths(grid), False)  # refuses what is no Lagrangian
        at_rest = float(lagrangian.value(np.zeros((grid.ndim, 1)))[0])
        self._at_rest = at_rest * (1.0 if terrain is None else terrain)
        lengths = tuple(side / tau for side in sphere.sides(grid))
        self._options = options | {
            "grid": _shrunk(grid, tau),
            "lagrangian": tamed(lagrangian, math.hypot(*lengths), grid.ndim),
            "growth": given["growth"] and given["growth"] / tau,
            "progress": False,
        }
        self._last: Fitted | None = None
        self._greatest_gain = 0.0

    def take(self, time: float) -> Fitted:
        """Move `mass` on, by a step that ends at `time`."""
        mass, tau = self.mass, self._tau
        costs = [cost.at(np.array([time]), mass.shape) for cost in self._energy]
        before = self._energies(costs, mass)
        size = float(np.abs(before).sum()) / tau
        floor = max(_FLOOR * self._greatest_gain, _ROUNDING * size / self._tol)
        # Staying put is made to be worth −floor, so that the gap is relative to what moving gains.
        level = tau * (floor + float(np.sum(self._at_rest * mass))) + before.sum()
        level /= self._volume.mean()
        rescaled = partial(Rescaled, price=1 / tau, density=tau**mass.ndim, time=time)
        final = [rescaled(base=cost, level=level / before.size) for cost in self._energy]
        found = self._solve(final)
        self._greatest_gain = max(self._greatest_gain, -found.solution.upper - floor)

        moved, room = found.solution.interpolate(1.0), (1 + self._tol) * self._volume
        may_stay = all(np.all(mass <= room * cost.ceiling()) for cost in costs)
        # A scheme that diffuses cannot stay put, so there the energy may truly rise.
        at_rest = found.solution.lower <= -floor * (1 - self._tol) or found.shortfall
        if not (may_stay and at_rest and self._energies(costs, moved).sum() > before.sum()):
            self.mass = moved
        return found

    def _solve(self, final: list[Rescaled]) -> Fitted:
        """A short step may gain less than a solve would call nothing, and needs a finer tol."""
        tol = self._tol
        for _ in range(_TIGHTENINGS + 1):
            transport = Transport(self._options | {"final": final, "tol": tol})
            found = self._last = transport.run(self.mass, None, self._last)
            lower, upper = found.solution.lower, found.solution.upper
            allowed = self._tol * max(abs(lower), abs(upper))
            if found.shortfall or upper - lower <= allowed or not found.solution.certified:
                break
            tol = 0.5 * allowed / model_of(found.solution.problem).negligible_cost
        return found

    def _energies(self, costs: list[Cost], mass: Array) -> Array:
        """Each cost at each node."""
        return self._volume * np.array([cost.value(mass[None] / self._volume) for cost in costs])
