"""When to share the closing of a path among several steps, which costs about two iterations."""

from collections.abc import Callable

from ..._results.closing import Closing, Lead, Opening

_HARMLESS = 0.3  # of the allowed gap; a closing that wastes less is left as it is
_FIRST_HOPE = 1.3  # over the steps: the share of the waste that is left where mass is everywhere
_WORTH_TRYING = 1.1  # allowed gaps, if that is what should be left


class Spreading:
    """`prospect` is the share of the last closing's waste that spreading it would have left."""

    def __init__(self, span: int) -> None:
        self._span, self._hope, self.prospect = span, _FIRST_HOPE / max(span, 1), 1.0

    def applied(
        self,
        opening: Opening,
        first: Closing,
        free: float,
        allowed: float,
        lead: Callable[[], Lead],
    ) -> Closing:
        """A closing that costs `free` adds nothing to the gap, which must fall to `allowed`."""
        waste, self.prospect = first.cost - free, 1.0
        if not self._span or first.route is None or not waste > _HARMLESS * allowed:
            return first
        if self._hope * waste > _WORTH_TRYING * allowed:
            self.prospect = self._hope
            return first
        first = opening.spread(first, lead())
        self._hope = max(first.cost - free, 0.0) / waste
        return first
