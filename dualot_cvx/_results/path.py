"""From a model's bounds to the arrays that users see: their units, shapes and direction of time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._model.problem import Problem, model_of
from .._support.checks import Array
from .certificate import LowerBound, UpperBound
from .frames import Frames


@dataclass(frozen=True)
class UsersPath:
    problem: Problem
    lower: LowerBound
    upper: UpperBound

    def arrays(self) -> dict[str, Any]:
        steps, grid, total = self.problem.steps, self.problem.grid, model_of(self.problem).total
        handy = tuple(sorted(self._turned(step, 1) for step in self.upper.glimpses))
        return {
            "potential": Frames(steps + 1, self._potential),
            "mass": Frames(steps + 1, self._mass),
            "momentum": Frames(steps, self._momentum, handy),
            "source": None if self.upper.made is None else Frames(steps, self._source),
            "clamp_flux": total * self.upper.clamp_flux.reshape(-1, *grid.shape),
        }

    def _potential(self, frame: int) -> Array:
        sign = model_of(self.problem).scheme.setting.direction
        return sign * self.lower.potential[self._turned(frame)].reshape(self.problem.grid.shape)

    def _mass(self, frame: int) -> Array:
        problem = self.problem
        if frame == 0 or (frame == problem.steps and problem.nu is not None):
            return problem.nu if frame else problem.mu
        return self._shown(self.upper.mass[self._turned(frame)] + self._faded(frame))

    def _momentum(self, step: int) -> Array:
        return self._shown(self.upper.momentum[self._turned(step, 1)])

    def _source(self, step: int) -> Array:
        model, frame, made = model_of(self.problem), self._turned(step, 1), self.upper.made
        assert made is not None
        if frame:
            fade = self._faded(step + 1) - self._faded(step)
            return self._shown(model.scheme.setting.direction * made[frame] + fade)
        if model.first_frame is None:
            return np.zeros(self.problem.grid.shape)
        return self._shown(self.upper.mass[0] - model.first_frame + self._faded(1))

    def _faded(self, frame: int) -> Any:
        """Mass that the model loses outright. It would cost the same to let it fade as (1 − t)²."""
        return (1 - frame / self.problem.steps) ** 2 * self._vanished

    @cached_property
    def _vanished(self) -> Any:
        fading = model_of(self.problem).fading if self.upper.fades else None
        return 0.0 if fading is None else fading(self.upper.mass[0])

    def _turned(self, index: int, span: int = 0) -> int:
        """The model's index for one of the user's frames, or with a span of 1, steps."""
        return self.problem.steps - span - index if self.problem.nu is None else index

    def _shown(self, values: Array) -> Array:
        shape = values.shape[:-1] + self.problem.grid.shape
        return model_of(self.problem).total * values.reshape(shape)
