"""Whether the clamp or the speed limit, which the marches need, has shaped the answer."""

import math

from ..._model.model import Model
from .. import trials
from ..base import Outcome

_FELT = 0.01  # of the cost: about the error of a fine grid


def doubt_about(model: Model, outcome: Outcome) -> str | None:
    """`model` is the user's, which may state no speed limit."""
    assert outcome.progress is not None
    priced, solved = outcome.progress.priced
    scheme, upper = priced.scheme, outcome.upper
    scale = upper.scale(model, upper.value)
    # Part of the clamp flux only mends what a sweep left over, and that is within its gap.
    felt = _FELT * scale + abs(upper.value - outcome.lower.value)
    skipped = scheme.clamp * float(abs(upper.paths[0].clamp_flux).sum())
    if model.flow.clamp < math.inf and skipped > felt:
        return (
            f"Mass skips part of its way at the start, for {skipped / scale:.0%} of the cost, and "
            "the added terms do not see that. Check that they leave a way open. Then use "
            "transport(subject_to=, plus=), which fits the clamp, or give the scheme a higher one."
        )
    if not model.scheme.speed and trials.higher_speed(priced, solved, math.inf, felt).saving > felt:
        return (
            f"The steps carry speeds up to {scheme.speed:.3g}, and the added terms call for more. "
            "Use transport(subject_to=, plus=), which fits the limit, or give the scheme a speed."
        )
    return None
