"""The cheapest path at a price on some frames, and mixtures of such paths."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._model.flow import Prices
from ..._model.model import Model
from ..._model.terms.base import PricedTerm
from ..._results.certificate import FlowPath
from ..._results.frames import Frames, Path
from ..._schemes.base import Discretization, discretize
from ..._support.checks import Array
from ..._support.errors import no_theorem_warnings
from ..base import Outcome, Task
from ..monitor import Monitor
from ..sweep.solver import Sweep
from .terms import Terms

_SWEEP_ITERATIONS = 200  # for one price; the next round goes on from there


class FixedPrice(PricedTerm):
    """Σ price·mass over a run of frames. It stands for the user's terms, and only in marches."""

    marched = shift_invariant = is_added_cost = fixed = True

    def __init__(self, scheme: Discretization, frames: range, price: Array) -> None:
        super().__init__(scheme)
        self.frames = frames
        self.low = self.high = price.reshape(self.shape) / self.weight

    def first_price(self) -> Array:
        return self.low

    def cost(self, mass: Array) -> float:
        return self.weight * float(np.vdot(self.low, mass))


@dataclass(frozen=True, eq=False, kw_only=True)
class PricedModel(Model):
    """Its gaps are relative to the cost of the whole program, since its own may be anything."""

    unit: float

    @cached_property
    def constants(self) -> Array:
        return np.zeros(2)

    def scale(self, *costs: float) -> float:
        return self.unit


class Column(NamedTuple):
    """A path that is feasible for the model, as the master problem sees it."""

    cost: float  # by the model alone
    frames: list[int]  # that the terms read
    rho: Array  # its mass on those
    measured: Array  # what the rows of the terms see of that
    model: Model  # with the price that brought it about
    outcome: Outcome


class Paths:
    """Each sweep starts where the last one ended."""

    def __init__(self, task: Task, model: Model, terms: Terms) -> None:
        self._model, self._terms, self._monitor = model, terms, task.monitor
        self._guess: Prices = (task.guess or model.first_prices())[0]

    def cheapest(self, y: Array, scale: float, tol: float) -> Column:
        """At the price for the multipliers y, to a gap of tol × scale."""
        price, own = self._terms.price(y), len(self._guess)
        model = priced(self._model, self._terms.frames, price, scale)
        guess = [[*self._guess, *model.flow.first_prices()[own:]]]
        monitor = Monitor("", tol, _SWEEP_ITERATIONS, max(self._monitor.seconds_left, 1e-9))
        outcome = Sweep().run(Task(model=model, monitor=monitor, guess=guess))
        if np.isfinite(outcome.lower.value):
            self._guess = outcome.lower.prices[0][:own]
        rho = self._terms.on_frames(outcome.upper.marches[0].path().mass)
        cost, frames = outcome.upper.value - float(price @ rho), self._terms.frames
        return Column(cost, frames, rho, self._terms.measure @ rho, model, outcome)

    def reused(self, columns: Sequence[Column]) -> list[Column]:
        """Paths of this model that were found for other terms, as these terms see them."""
        alike = (each for each in columns if each.frames == self._terms.frames)
        return [each._replace(measured=self._terms.measure @ each.rho) for each in alike]


def priced(model: Model, frames: list[int], price: Array, scale: float) -> PricedModel:
    """The model with a price on those frames, which holds a row for each."""
    rows, added = dict(zip(frames, price.reshape(-1, model.scheme.grid.size), strict=True)), []
    for _, group in itertools.groupby(enumerate(frames), lambda x: (x[1] - x[0], x[1] > 0)):
        run = [frame for _, frame in group]
        values = np.array([rows[frame] for frame in run])
        added.append(FixedPrice(model.scheme, range(run[0], run[-1] + 1), values))
    flow = replace(model.flow, terms=(*model.flow.terms, *added))
    return PricedModel(flows=(flow,), features=model.features, total=model.total, unit=scale)


def with_speed_limit(model: Model) -> Model:
    """A price can drive mass at any speed, so state the highest at which the steps are monotone."""
    old: Any = model.scheme
    if old.speed:
        return model
    setting = replace(old.setting, steps=old.steps)
    for factor in (np.sqrt(old.grid.ndim), 1.0):  # under a limit, the axes may share their steps
        with no_theorem_warnings():
            new: Any = discretize(replace(old.scheme, speed=factor * old.speeds.min()), setting)
        if new.monotone:
            break
    return replace(model, flows=(replace(model.flow, scheme=new),))


def mixture(weights: Array, columns: Sequence[Column]) -> FlowPath:
    """The equations of a path are linear and its cost is convex, so a mixture is a path too."""
    paths = [column.outcome.upper.paths[0] for column in columns]

    def mixed(name: str) -> Frames:
        parts = [getattr(path, name) for path in paths]
        return Frames(len(parts[0]), _Mixed(weights, parts), parts[0].handy)

    return FlowPath(
        mass=mixed("mass"),
        momentum=mixed("momentum"),
        made=None if paths[0].made is None else mixed("made"),
        clamp_flux=weights @ np.array([path.clamp_flux for path in paths]),
        fades=False,
    )


@dataclass(frozen=True)
class _Mixed:
    weights: Array
    parts: Sequence[Path]

    def __call__(self, frame: int) -> Array:
        return np.tensordot(self.weights, [part[frame] for part in self.parts], axes=1)
