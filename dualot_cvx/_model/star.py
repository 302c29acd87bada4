"""The barycentre as one model: legs of transport between each measure and a shared centre."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .model import Model
from .terms.ends import Clamp, End, Start


@dataclass(frozen=True, eq=False, kw_only=True)
class Star:
    """Minimise, over the centre, the weighted cost of the legs that join each measure to it.

    A scheme blurs towards its first frame, which would make the centre too narrow or too wide.
    So each measure has two legs, of half its weight each: the scheme's time runs to the centre in
    the *inward* one, and from it in the *outward* one. The clamp fluxes at the centre must cancel
    on average, which makes the centre the weighted mean of where the outward legs land.
    """

    scheme: HamiltonJacobi  # of the inward legs, with a speed limit
    measures: Array  # shape (count, n), with equal totals in each region
    weights: Array  # positive, with a sum of 1

    @property
    def count(self) -> int:
        return len(self.weights)

    @cached_property
    def shares(self) -> Array:
        """The weight of each leg. The inward legs come first."""
        return np.tile(self.weights, 2) / 2

    @cached_property
    def models(self) -> list[Model]:
        """The legs to a first guess at the centre."""
        return self.legs(self.weights @ self.measures)

    def legs(self, centre: Array) -> list[Model]:
        inward = [_leg(self.scheme, measure, centre) for measure in self.measures]
        return inward + [_leg(self._reversed, centre, measure) for measure in self.measures]

    @cached_property
    def _reversed(self) -> HamiltonJacobi:
        return replace(self.scheme, setting=replace(self.scheme.setting, direction=-1))


def _leg(scheme: HamiltonJacobi, first: Array, last: Array) -> Model:
    return Model(
        scheme=scheme,
        terms=(Start(scheme, first), End(scheme, last), Clamp(scheme)),
        features=("a barycentre",),
        first_frame=first,
        total=1.0,
    )
