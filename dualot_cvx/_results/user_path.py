"""From a flow's path to the arrays that users see: their units, shapes and direction of time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._model.problem import Problem, direction_of, model_of
from .._model.terms.growth import GrowingStart
from .._support.checks import Array
from .certificate import FlowPath
from .frames import Frames, Path


@dataclass(frozen=True)
class UserPath:
    problem: Problem
    potential: Path
    path: FlowPath

    def arrays(self) -> dict[str, Any]:
        steps, grid, total = self.problem.steps, self.problem.grid, model_of(self.problem).total
        momentum = self.path.momentum
        handy = momentum.handy if isinstance(momentum, Frames) else ()
        clamp_flux = self.path.clamp_flux.reshape(-1, *grid.shape)
        return {
            "potential": Frames(steps + 1, self._potential),
            "mass": Frames(steps + 1, self._mass),
            "momentum": Frames(
                steps, self._momentum, tuple(sorted(self._turned(step, 1) for step in handy))
            ),
            "source": None if self.path.made is None else Frames(steps, self._source),
            "clamp_flux": direction_of(self.problem) * total * clamp_flux,
        }

    def _potential(self, frame: int) -> Array:
        sign = model_of(self.problem).scheme.setting.direction
        return sign * self.potential[self._turned(frame)].reshape(self.problem.grid.shape)

    def _mass(self, frame: int) -> Array:
        problem = self.problem
        if frame == 0 or (frame == problem.steps and problem.nu is not None):
            return problem.nu if frame else problem.mu
        return self._shown(self.path.mass[self._turned(frame)] + self._faded(frame))

    def _momentum(self, step: int) -> Array:
        return self._shown(self.path.momentum[self._turned(step, 1)])

    def _source(self, step: int) -> Array:
        flow, frame, made = model_of(self.problem).flow, self._turned(step, 1), self.path.made
        assert made is not None
        direction = flow.scheme.setting.direction
        if frame:
            fade = self._faded(step + 1) - self._faded(step)
            return self._shown(direction * made[frame] + fade)
        if flow.mu is None:
            return np.zeros(self.problem.grid.shape)
        return self._shown(direction * (self.path.mass[0] - flow.mu) + self._faded(1))

    def _faded(self, frame: int) -> Any:
        """Mass that the model loses outright. It would cost the same to let it fade as (1 − t)²."""
        return (1 - frame / self.problem.steps) ** 2 * self._vanished

    @cached_property
    def _vanished(self) -> Any:
        flow = model_of(self.problem).flow
        start = flow.terms[0] if flow.terms else None
        # Mass that lingered would have to pay the running costs.
        if isinstance(start, GrowingStart) and self.path.fades and not flow.running:
            return start.vanished(self.path.mass[0])
        return 0.0

    def _turned(self, index: int, span: int = 0) -> int:
        """The model's index for one of the user's frames, or with a span of 1, steps."""
        return self.problem.steps - span - index if direction_of(self.problem) < 0 else index

    def _shown(self, values: Array) -> Array:
        shape = values.shape[:-1] + self.problem.grid.shape
        return model_of(self.problem).total * values.reshape(shape)
