"""The budget of a solve, and its progress bar."""

import math
import sys
import time
from typing import Any

from .._support import clock, deadline
from .._support.display import watched
from .._support.threads import start_method_left_open

_QUIET_SECONDS = 1.5
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


class Monitor:
    def __init__(
        self,
        name: str,
        tol: float,
        max_iter: int | None = None,
        time_limit: float | None = None,
        progress: bool | None = False,
    ) -> None:
        self.tol, self.max_iter, self.iterations = tol, max_iter, 0
        self._started = time.perf_counter()
        self._deadline = clock.now() + min(time_limit or math.inf, deadline.remaining())
        self._bar = progress_bar(progress, desc=name, total=100, bar_format=_BAR)

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return self._deadline - clock.now()

    def iterations_left(self, default: int) -> int:
        return (self.max_iter or default) - self.iterations

    def exhausted(self, default_iterations: int = sys.maxsize) -> bool:
        return self.seconds_left <= 0 or self.iterations_left(default_iterations) <= 0

    def show(self, gap: float, goal: float | None = None) -> None:
        """Move the bar to the share of the wanted digits that `gap` has reached."""
        if self._bar is None or not gap >= 0:
            return
        digits = math.log(min(max(gap, 1e-300), 1.0)) / math.log(min(goal or self.tol, 0.5))
        self._bar.set_postfix_str(f"iteration {self.iterations}, gap {gap:.1e}", refresh=False)
        self._bar.update(max(0, int(100 * min(digits, 1.0)) - self._bar.n))


def progress_bar(progress: bool | None, **settings: Any) -> Any:
    """A tqdm bar or None. Left to itself, it appears only if someone waits and can see it.

    It is text in a notebook too. A widget would be saved as a link to a model that dies with it.
    """
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    stream = sys.stdout if in_notebook else sys.stderr  # there, stderr is red
    missing = stream is None or getattr(stream, "closed", False)
    if missing or not (watched() if progress is None else progress):
        return None
    from tqdm import tqdm

    delay = 0 if progress else _QUIET_SECONDS
    with start_method_left_open():
        return tqdm(file=stream, delay=delay, leave=bool(progress), miniters=0, **settings)
