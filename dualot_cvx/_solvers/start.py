"""From an earlier `Solution` to a guess for another model."""

from typing import Any

import numpy as np

from .._lagrangians import interface
from .._model import coarse
from .._model.flow import Prices
from .._model.model import Model
from .._model.problem import model_of
from .._programs.units import first_speed
from .._results.solution import Solution, frames_of, state_of
from .._support.errors import UnsavedCode


def check_start(start: Any, shape: tuple[int, ...]) -> None:
    if not isinstance(start, Solution | None):
        raise TypeError(f"start must be an earlier Solution, not a {type(start).__name__}.")
    if start is not None and start.problem.grid.shape != shape:
        raise ValueError(
            f"start was solved on {start.problem.grid.shape} nodes, and this problem has {shape}. "
            "Pass a solution on the same grid, or leave start out."
        )


def guess_from(start: Solution | None, model: Model) -> list[Prices] | None:
    """Any prices are a valid guess. Of a solution that was saved or pickled, only Φ[0] is known."""
    if start is None:
        return None
    flow, (prices,), state = model.flow, model.first_prices(), state_of(start)
    if state and state.prices and _kinds(model_of(start.problem)) == _kinds(model):
        prices = list(coarse.carried(state.prices, model_of(start.problem), model)[0])
    elif flow.mu is not None and start.problem.nu is not None:
        direction = flow.scheme.setting.direction
        prices[0] = direction * np.ravel(frames_of(start, "potential")[min(direction, 0)])
    else:
        return None
    if flow.mu is not None and flow.shift_invariant:
        first = prices[0] * steepening(start, model, start.distance or first_speed(model))
        prices[0] = flow.scheme.differences.envelope(first - first @ flow.mu, flow.clamp)
    return [prices] if all(np.isfinite(price).all() for price in prices) else None


def steepening(start: Solution, model: Model, speed: float) -> float:
    """How much steeper a slope the model's L needs for that speed than the start's did."""
    pair, d = (start.problem.lagrangian, model.scheme.setting.lagrangian), model.scheme.grid.ndim
    try:
        with np.errstate(all="ignore"):
            slopes = [interface.slope_unit(each, d, speed) for each in pair]
    except UnsavedCode:
        return 1.0
    return float(slopes[1] / slopes[0]) if all(0 < slope < np.inf for slope in slopes) else 1.0


def _kinds(model: Model) -> list[tuple[type, bool, bool, int]]:
    direction = model.scheme.setting.direction
    return [(type(term), term.running, term.fixed, direction) for term in model.flow.priced]
