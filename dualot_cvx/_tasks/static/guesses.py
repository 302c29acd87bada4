"""Guesses at the potential f. None need be right, since c-transforms make any of them feasible."""

import math

import numpy as np
from scipy import fft, ndimage

from ..._support.checks import Array
from .costs import Costs
from .plans import Plan

_FAINT = 1e-4  # of the mean mass; fainter nodes cost little however badly the plan serves them


def refined(potential: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate a potential from the grid with half as many nodes along each axis."""
    # An odd reflection carries the slope on past the outermost nodes.
    padded = np.pad(potential, 1, mode="reflect", reflect_type="odd")
    return ndimage.affine_transform(padded, [0.5] * len(shape), 0.75, shape, order=1)


def fitted(potential: Array, plan: Plan, costs: Costs) -> Array:
    """Correct a potential towards the slopes that would make `plan` optimal, by least squares.

    Those are the slopes of the cost in x along the plan. Fitting them removes the plan's curl,
    so the result is often closer to optimal than the plan is.
    """
    shape, paid = costs.shape, costs.between(plan.sources, plan.targets)
    sent = np.bincount(plan.sources, plan.masses, costs.size).reshape(shape)
    solid = sent > _FAINT / costs.size
    shares = plan.masses / sent.ravel()[plan.sources]

    def mean_rise(step: int) -> Array:
        rises = costs.between((plan.sources + step).clip(0, costs.size - 1), plan.targets) - paid
        return np.bincount(plan.sources, shares * rises, costs.size).reshape(shape)

    divergence = np.zeros(shape)
    for axis in range(len(shape)):
        stride = math.prod(shape[axis + 1 :])
        slopes = np.delete(mean_rise(stride), -1, axis) - np.delete(mean_rise(-stride), 0, axis)
        known = np.delete(solid, -1, axis) & np.delete(solid, 0, axis)
        misfit = np.where(known, slopes / 2 - np.diff(potential, axis=axis), 0.0)
        divergence += np.diff(misfit, axis=axis, prepend=0, append=0)
    waves = [2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape]
    eigenvalues = np.sum(np.meshgrid(*waves, indexing="ij"), axis=0)
    eigenvalues.flat[0] = np.inf
    return potential - fft.idctn(fft.dctn(divergence) / eigenvalues)
