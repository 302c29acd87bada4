"""The marches of all the flows of a model, joined at its centre if it has one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._model.flow import Flow, Prices
from .._model.model import Model
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .marches import March, Marched, Marcher
from .stepper import Stepper


class ModelMarcher:
    """`forward` gives the dual objective at some prices, and `backward` its gradient's masses.

    The price of a flow that starts from the centre is an offset u. It starts from u − ū + Φ̄, where
    ū is the mean offset and Φ̄ the mean last Φ of the inward flows. So the prices on the centre
    cancel, as the dual asks.
    """

    def __init__(
        self,
        model: Model,
        like: HamiltonJacobi | None = None,
        *,
        compiled: bool = True,
        single: bool = False,
        frugal: bool = False,
    ) -> None:
        self.model, self._compiled, self._single = model, compiled, single
        self.like: Any = like or model.scheme  # the scheme whose H is marched
        pairs = zip(model.flows, self._steppers(), strict=True)
        self.marchers = [Marcher(flow, stepper, frugal=frugal) for flow, stepper in pairs]
        self.marches: list[March] = []  # these three are from the last call of `forward`
        self.last_potentials: list[Array] = []
        self._last: tuple[object, float] = None, 0.0

    def use(self, like: HamiltonJacobi) -> None:
        """From now on, march the H of this scheme in place of the model's."""
        self.like, self._last = like, (None, 0.0)
        for marcher, stepper in zip(self.marchers, self._steppers(), strict=True):
            marcher.stepper = stepper

    def forward(self, prices: Sequence[Prices]) -> float:
        """March Φ, unless these very prices were the last. An overflow gives −inf."""
        if prices is self._last[0]:
            return self._last[1]
        model, value = self.model, 0.0
        self.marches, self.last_potentials, self._last = [], [], (None, 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            for k, (flow, own) in enumerate(zip(model.flows, prices, strict=True)):
                if k in model.outward:
                    own = [own[0] + self._common_price(prices)]
                march = self._march(flow, self.marchers[k].stepper.scheme, own)
                self.marches.append(march)
                self.last_potentials.append(self.marchers[k].forward(march).astype(float))
                arrival = float(self.last_potentials[k] @ flow.nu)
                value += flow.weight * (arrival - flow.conjugate(own))
        self._last = prices, value if np.isfinite(value) else -np.inf
        return self._last[1]

    def backward(self) -> list[Marched]:
        """March the mass of each flow back, under the last Φ."""
        model = self.model
        if not model.inward:
            return [self.backward_of(k, flow) for k, flow in enumerate(model.flows)]
        outward = [self.backward_of(k, model.flows[k]) for k in model.outward]
        flows = model.through(model.mean(model.outward, [each.landing for each in outward]))
        inward = [self.backward_of(k, flows[k]) for k in range(model.inward)]
        pairs = zip(outward, flows[model.inward :], strict=True)
        return inward + [
            each._replace(march=replace(each.march, flow=flow)) for each, flow in pairs
        ]

    def backward_of(self, k: int, flow: Flow) -> Marched:
        """The same for flow k alone, with the ends of `flow`."""
        march = self.marches[k]
        return self.marchers[k].backward(march if flow is march.flow else replace(march, flow=flow))

    def _common_price(self, prices: Sequence[Prices]) -> Array:
        model = self.model
        arriving = model.mean(range(model.inward), self.last_potentials[: model.inward])
        return arriving - model.mean(model.outward, [prices[k][0] for k in model.outward])

    def _march(self, flow: Flow, scheme: HamiltonJacobi, prices: Prices) -> March:
        return March(
            flow=flow, scheme=scheme, prices=prices, compiled=self._compiled, single=self._single
        )

    def _steppers(self) -> list[Stepper]:
        """Flows that share a scheme share a stepper."""
        steppers: dict[object, Stepper] = {}
        for flow in self.model.flows:
            if (scheme := flow.scheme) not in steppers:
                assert isinstance(scheme, HamiltonJacobi)
                steppers[scheme] = self._march(flow, scheme.with_h_of(self.like), ()).stepper()
        return [steppers[flow.scheme] for flow in self.model.flows]
