"""Whether the grid is too coarse for the data: a quick screen, and then a solve on other cells."""

import numpy as np

from .._schemes.one_sided import OneSided
from .._solvers.attempt import Attempt
from .fit import watched

# The three numbers come from 69 pairs in 1-D and 2-D, set against their continuous costs.
_SUSPECT = 0.18  # every pair that was a fifth off came to over 0.2 in the screen
_EXTRAPOLATION = 1.6  # the error over its fall when cells are split: 1.5 to 1.9 if it is large
_TOO_COARSE = 0.14  # errors under 5 % were put at 5 % at most, and those over a fifth at over 0.2
# The cost of undoing the blur falls by 0.75 of itself when cells are split. If the whole cost does
# about that, the true one is 0, and no share of it can be given.
_ALL_BLUR = 0.7
UNMEASURED = (
    "The grid may be too coarse for these data, but the solve that would have measured its error "
    "stopped short. Raise any time_limit, or compare the cost with that on a finer grid."
)


def is_suspect(attempt: Attempt) -> bool:
    """Weighs |H(centred slopes) − G(upwind slopes)| by the mass along the path, and adds the clamp.

    That seldom falls far short of the error of the cost, but may be ten times too high.
    """
    (path,) = attempt.outcome.upper.marches
    scheme, (snapshots, _) = path.march.scheme, watched(attempt.model, path)
    assert isinstance(scheme, OneSided)
    errors = [mass @ scheme.blur_of(potential) for potential, mass in snapshots]
    skipped = scheme.clamp * np.abs(path.closing.clamp_flux).sum()
    return bool(np.mean(errors) + skipped > _SUSPECT * _size(attempt))


def coarseness_doubt(attempt: Attempt, other: Attempt, *, merged: bool) -> str | None:
    """`other` has solved the same data on cells of half the size, or if `merged`, of twice."""
    value, found = attempt.summary()["value"], other.summary()
    # A solve that stopped short still shows that its optimum lies within its bounds.
    nearest = np.clip(value, found["lower"], found["upper"])
    fall = value - (nearest if other.shortfall else max(found["lower"], _likely(other)))
    factor = -1.0 if merged else _EXTRAPOLATION  # an error of first order doubles with the cells
    error, size = factor * fall / attempt.model.total, _size(attempt)
    larger = found["value"] if merged else value
    if abs(fall) > _ALL_BLUR * larger and _is_nearly_free(attempt):
        return None
    true_size = abs(_beyond_constants(attempt) - error)
    if (
        not (share := abs(error) / max(true_size, 0.2 * size, attempt.model.negligible_cost))
        > _TOO_COARSE
    ):
        unknown = abs(factor) * (found["upper"] - found["lower"]) / attempt.model.total
        return UNMEASURED if other.shortfall and unknown > _TOO_COARSE * size else None
    return (
        f"The grid is too coarse for these data: the cost is probably about {share:.0%} too "
        f"{'high' if error > 0 else 'low'}, which the bounds do not show. Use a finer grid, or "
        "split each cell into several (--size). For plain flat transport, "
        "static(mu, nu, between='cells') bounds the continuous cost (static --between cells)."
    )


def _is_nearly_free(attempt: Attempt) -> bool:
    """Whether the cost is under a fiftieth or so of what the drift and the diffusion do for it."""
    model = attempt.model
    small = abs(_beyond_constants(attempt)) < 10 * model.negligible_cost
    return small and bool(model.scheme.setting.free_speed)


def _likely(attempt: Attempt) -> float:
    """The value of a rough solve, whose bounds are not certified."""
    outcome = attempt.outcome
    return attempt.model.total * min(outcome.likely_value, outcome.upper.value)


def _beyond_constants(attempt: Attempt) -> float:
    """The cost, less any large constant in L or a potential. A well or a hill is no constant."""
    return attempt.outcome.lower.value - float(np.clip(0.0, *sorted(attempt.model.constants)))


def _size(attempt: Attempt) -> float:
    """What an error is a share of. It stays clear of 0 where motion cancels what it gains."""
    outcome = attempt.outcome
    return max(
        abs(_beyond_constants(attempt)), outcome.upper.scale(attempt.model, outcome.lower.value)
    )
