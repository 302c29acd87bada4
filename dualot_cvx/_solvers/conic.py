"""Solve a CVXPY program with a conic solver, judge the answer, and rescale if it is poor."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._lagrangians import ranges
from .._model.model import Model
from .._programs.draft import Draft
from .._programs.statement import Estimate
from .._schemes.staggered import DiscreteStaggered
from .._support.cones import standard_form
from .backends import Point, Request, run_clarabel, run_scs, run_through_cvxpy
from .balance import balanced
from .base import Outcome, Task
from .monitor import Monitor
from .verdict import Record, raise_if_unsolvable

_MAX_CELLS = {1: 300_000, 2: 120_000, 3: 25_000}  # several minutes each
_BRIEF = 5.0  # seconds by which a solve may overrun its limit, rather than be refused
_RETRIES = (1.3, 0.8, 2.0)  # multiples of the speed seen in the best answer so far


@dataclass(frozen=True)
class Conic:
    name: str

    def refusal(self, model: Model, modelled: bool) -> str | None:
        return None

    def max_cells(self, model: Model) -> int:
        return _MAX_CELLS[model.scheme.grid.ndim] // len(model.flows)

    def run(self, task: Task) -> Outcome:
        if self.name == "clarabel":
            _check_time(task)
        draft = task.draft or Draft.of(task.model, maximise=False)
        return self.run_program(draft, task.monitor, task.options)[0]

    def run_program(
        self,
        draft: Draft,
        monitor: Monitor,
        options: Mapping[str, Any],
        *,
        certify: bool = True,
    ) -> tuple[Outcome, list[Estimate]]:
        """The best outcome of all attempts, and the raw answer that came closest by itself."""
        record = Record(certify)
        for retry, factor in enumerate((None,) if self.name == "scs" else (None, *_RETRIES)):
            draft = draft if factor is None else _rescaled(draft, record.best, factor)
            request, points = self._points(draft, monitor, options, retry)
            for point in points:
                raise_if_unsolvable(request, point)
                record.judge(request, point)
                monitor.show(record.error)
                if record.error <= monitor.tol:
                    break
            if record.error <= monitor.tol or monitor.exhausted():
                break
        return record.conclusion(self.name, request, point)

    def _points(
        self, draft: Draft, monitor: Monitor, options: Mapping[str, Any], retry: int
    ) -> tuple[Request, Iterator[Point]]:
        """One attempt: what the solver is asked, and its ever better answers."""
        direct = {"clarabel": run_clarabel, "scs": run_scs}  # these take squares as they are
        backend = direct.get(self.name) or partial(run_through_cvxpy, self.name)
        form = standard_form(draft.cvxpy, quadratic=self.name in direct)
        form = balanced(form, every_row=draft.modelled)
        request = Request(draft=draft, form=form, monitor=monitor, options=options, retry=retry)
        return request, backend(request)


def _check_time(task: Task) -> None:
    """Clarabel cannot stop within an iteration, and the staggered scheme's are very long."""
    scheme, limit = task.model.scheme, task.monitor.seconds_left
    if scheme.grid.ndim == 1 or not isinstance(scheme, DiscreteStaggered):
        return
    # In 2-D an iteration took 0.25 s at 4,096 cells, 7 s at 32,768 and about a minute at the limit.
    seconds = 60 * (scheme.cells / _MAX_CELLS[scheme.grid.ndim]) ** 1.6
    if seconds > max(limit, _BRIEF):
        raise ValueError(
            f"time_limit leaves {limit:.0f} s, but one iteration of the staggered scheme on "
            f"{scheme.cells:,} cells takes about {seconds:.0f} s, and cannot be interrupted. Use a "
            "coarser grid, fewer steps or scheme='upwind', or allow more time."
        )


def _rescaled(draft: Draft, best: Outcome | None, factor: float) -> Draft:
    """The same program, for a multiple of the speed at which the best answer's cost is typical."""
    speed, seen = draft.units.speed, 0.0
    if best is not None:
        cost = best.upper.value - best.upper.added
        if best.certified and best.lower.value > 0:
            cost = np.sqrt(cost * best.lower.value)
        momentum = np.asarray(best.upper.paths[0].momentum)
        travelled = ranges.norm(momentum.swapaxes(0, 1)).sum() / len(momentum)
        seen = np.fmax(draft.model.scheme.setting.lagrangian.distance(cost) or 0.0, travelled)
    return draft.at_speed(min(factor * (float(seen) if seen > 0 else speed), 30 * speed))
