"""The variables of a program, and the expressions in them that users add terms on.

They are quick to make at any size. Statements in any units share them.
"""

from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import scipy.sparse as sp

from .._model.model import Model
from .._schemes.staggered import DiscreteStaggered
from .units import Units


class FlowVariables(NamedTuple):
    """Densities, which are masses × nodes."""

    first: cp.Variable  # of the first frame, if that is free
    density: cp.Variable
    flux: cp.Expression


class PrimalVariables:
    names = ("mass", "momentum")

    def __init__(self, model: Model, units: Units) -> None:
        self._model, scheme = model, model.scheme
        self.flows = [
            FlowVariables(
                first=cp.Variable(scheme.grid.size, name="dualot_first"),
                density=cp.Variable(scheme.cells, name="dualot_density"),
                flux=units.speed * cp.Variable(scheme.flux_shape, name="dualot_flux"),
            )
            for _ in model.flows
        ]
        self.flux_unit = units.speed
        self.ids = {variable.id for part in self.flows[0] for variable in part.variables()}

    @cached_property
    def mass(self) -> cp.Expression:
        model, n, own = self._model, self._model.scheme.grid.size, self.flows[0]
        first = own.first / n if model.flow.mu is None else model.flow.mu
        frames = cp.hstack([first, own.density / n])
        return model.total * _in_users_time(model, frames, model.scheme.steps + 1)

    @cached_property
    def momentum(self) -> cp.Expression:
        model, scheme, flux = self._model, self._model.scheme, self.flows[0].flux
        n, steps, d = scheme.grid.size, scheme.steps, scheme.grid.ndim
        if isinstance(scheme, DiscreteStaggered):
            at_nodes = scheme.each_step(scheme.face_operators()[1], sp.eye_array(steps))
            flux = cp.reshape(at_nodes @ flux, (d, scheme.cells), order="C")
        net: Any = scheme.net(flux)
        components = cp.hstack([cp.reshape(part, (steps, n), order="C") for part in net]) / n
        return model.total * _in_users_time(model, components, steps, d)


class DualVariables:
    names = ("potential",)

    def __init__(self, model: Model, units: Units) -> None:
        scheme = model.scheme
        size = (scheme.steps + 1) * scheme.grid.size
        self.flows = [
            units.potential * cp.Variable(size, name="dualot_potential") for _ in model.flows
        ]
        self.ids = {variable.id for variable in self.flows[0].variables()}
        frames = _in_users_time(model, self.flows[0], scheme.steps + 1)
        self.potential = scheme.setting.direction * frames


def _in_users_time(model: Model, frames: cp.Expression, count: int, *axes: int) -> cp.Expression:
    if model.scheme.setting.direction < 0:
        frames = cp.reshape(frames, (count, -1), order="C")[::-1]
    return cp.reshape(frames, (count, *axes, *model.scheme.grid.shape), order="C")
