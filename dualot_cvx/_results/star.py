"""Bounds on a barycentre, from the certificates of its legs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._model.model import Model
from .._model.star import Star
from .._support.checks import Array
from .certificate import UpperBound


class StarPath(NamedTuple):
    """A feasible point of the primal."""

    value: float
    centre: Array
    legs: list[UpperBound]


@dataclass(frozen=True, kw_only=True)
class StarOutcome:
    star: Star
    lower: float
    path: StarPath
    prices: Array  # for each leg, what its clamp bounds: Φ[0], or an outward leg's offset
    likely_value: float = -np.inf

    @property
    def gap(self) -> float:
        return self.star.models[0].gap(self.lower, self.path.value)

    def improved(self, other: "StarOutcome") -> "StarOutcome":
        """The better bound on each side."""
        path = min(self.path, other.path, key=lambda path: np.nan_to_num(path.value, nan=np.inf))
        return replace(self if self.lower >= other.lower else other, path=path)


def closed_path(star: Star, centre: Array, close: Callable[[int, Model], UpperBound]) -> StarPath:
    """`close` bounds a leg's cost, given its number and its model.

    Outward legs are closed on a rough `centre`. It then moves against their mean clamp flux, to
    the mean of where they land, and the inward legs are closed from there.
    """
    count, scheme, models = star.count, star.scheme, star.legs(centre)
    outward = [close(k, models[k]) for k in range(count, 2 * count)]
    common = star.weights @ np.array([leg.clamp_flux for leg in outward])
    moved = centre + scheme.differences.forward_transposed @ common
    centre = np.maximum(moved, 0)  # negative only by rounding
    legs = [close(k, model) for k, model in enumerate(star.legs(centre)[:count])]
    for leg in outward:
        flux = leg.clamp_flux - common
        change = scheme.clamp * float(np.abs(flux).sum() - np.abs(leg.clamp_flux).sum())
        legs.append(replace(leg, value=leg.value + change, clamp_flux=flux))
    return StarPath(float(star.shares @ [leg.value for leg in legs]), centre, legs)
