"""Where the sweep stands: its point, the H that it marches, and its best bounds."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._geometry import sphere
from ..._marches.model import ModelMarcher
from ..._model.flow import Prices
from ..._programs.units import Units
from ..._results.certificate import certifiable
from ..._support.checks import Array
from ..base import Outcome, Task
from . import tuning
from .bounds import Bounds
from .hamiltonian import Approximation, Losses
from .objective import ReducedDual


class State:
    """It outlives the stages of a solve."""

    def __init__(
        self, task: Task, units: Units, prices: Sequence[Prices], *, single: bool = False
    ) -> None:
        self.model, self.monitor, self.units = task.model, task.monitor, units
        scheme, self._rough = certifiable(task.model), task.rough
        assert scheme is not None
        self.hamiltonian = Approximation(scheme, units, task.monitor.tol)
        # Under a table for H, the last digits would need a finer table.
        polishes = self.model.inward and not (task.rough or self.hamiltonian.tabulated)
        self.aim = task.monitor.tol * (tuning.POLISHED if polishes else 1.0)
        self._until = tuning.POLISH_ITERATIONS if polishes else math.inf

        marcher = ModelMarcher(self.model, self.hamiltonian.marched, single=single)
        self.dual = ReducedDual(marcher)
        shares = not (task.rough or self.model.inward)  # an early end leaves ripples in a centre
        self.bounds = Bounds(self.dual, self.hamiltonian, self.aim, shares=shares)
        self.clamp_flux = np.zeros(self.dual.A_R.shape[0])  # where the last stage left it
        self.likely_value = -math.inf  # of J, once the clamp holds
        self.losses = Losses()  # as last measured
        self.spent = False  # whether no table can close the gap any further
        self.move_to(self.dual.point(prices))

    @property
    def allowed_gap(self) -> float:
        return self.aim * self.bounds.scale(self.here.value)

    def move_to(self, point: Array) -> None:
        self.here, self._measured = self.dual.evaluate(point), False

    def round_off(self, rounding: float) -> None:
        self.hamiltonian.round_off(rounding)
        self._march_new_h()

    def measure_losses(self) -> Losses:
        if not self._measured:
            self.losses, self._measured = self.hamiltonian.losses(self.here.marched), True
        return self.losses

    def certify(self, clamp_flux_guesses: Sequence[Array]) -> None:
        self.bounds.update(self.here, clamp_flux_guesses, self.measure_losses())

    def finished(self) -> bool:
        """Whether the gap is within `tol`, and the path within `aim` and the caps.

        Once the first holds, the others get about as many iterations again.
        """
        if self.bounds.error <= self.monitor.tol and not self._rough:
            self.bounds.confirm()
        error, iterations = self.bounds.error, self.monitor.iterations
        self.monitor.show(error)
        if error > self.monitor.tol:
            return False
        self._until = min(self._until, 2 * iterations + tuning.GRACE_ITERATIONS * self.model.capped)
        return (error <= self.aim and self.bounds.upper.obeys_caps) or iterations > self._until

    def refit_caps(self) -> None:
        """Adjust the term for the caps. It is added to J, so nothing needs marching again."""
        if caps := self.dual.caps:
            here = self.here
            value = here.value - caps.value(here.point)
            gradient = here.gradient - caps.gradient(here.point)
            caps.refit(here.point, self.aim * self.bounds.scale(value))
            value, gradient = value + caps.value(here.point), gradient + caps.gradient(here.point)
            self.here = replace(here, value=value, gradient=gradient)

    def refine_table(self) -> bool:
        """If little but a table holds the gap open, put a better H in its place and say so."""
        allowed, (total, table), residual = self.allowed_gap, self.losses, self.bounds.residual
        to_blame = table > 0.4 * allowed and self.bounds.error > self.aim
        if not (to_blame and residual + total - table < max(0.5 * allowed, 0.3 * table)):
            return False
        if self.hamiltonian.refine():
            self.losses, self.bounds.residual = Losses(), math.inf
            self._march_new_h()
            return True
        if residual < max(0.3 * allowed, 0.02 * table):
            self.spent = True
            searches = self.model.scheme.cells * len(self.model.flows)
            if searches <= tuning.UNTABULATED_CELLS * min(self.monitor.seconds_left / 60, 1):
                self.bounds.march_true_h()
        return False

    def lift(self) -> None:
        """Raise Φ[0] as far as the clamp allows where μ is 0.

        By monotonicity it cannot harm. Steps would take long to get there, as J is nearly flat.
        """
        model, clamp = self.model, self.dual.clamp
        if model.inward or not model.flow.shift_invariant:
            return
        start = self.here.prices[0][0]
        if not (empty := model.flow.mu < tuning.EMPTY / len(start)).any():
            return
        far = start.max() + clamp * sum(sphere.sides(model.scheme.grid))
        highest = model.scheme.differences.envelope(np.where(empty, far, start), clamp)
        raised = np.where(empty & (highest < far), np.maximum(start, highest), start)
        point = np.concatenate([raised, self.here.point[len(start) :]])
        if self.dual.value(point) > self.here.value:
            self.move_to(point)

    def outcome(self) -> Outcome:
        if not self._rough:
            self.bounds.confirm()
        for each in self.bounds.upper.marches:
            self.hamiltonian.check(each.march, each.snapshots)
        likely = self.likely_value + self.losses.total - self.hamiltonian.deficit
        likely -= self.dual.caps.value(self.here.point) if self.dual.caps else 0.0
        certified = self.bounds.confirmed
        return Outcome(self.bounds.lower, self.bounds.upper, certified, likely_value=likely)

    def _march_new_h(self) -> None:
        if self.hamiltonian.marched is not self.dual.marcher.like:
            self.dual.marcher.use(self.hamiltonian.marched)
            self.move_to(self.here.point)
