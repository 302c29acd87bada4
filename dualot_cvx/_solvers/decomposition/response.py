"""Roughly how the rows of the terms answer to a change of their multipliers.

A price g at time t pushes mass down its slope, and moves it by about t(1 − t)·∇²H·∇g. So the lower
bound bends by Σ t(1 − t)·∇²H·ρ·|∇g|². Steps in that metric are about 1 long, in any units.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._geometry import sphere
from ..._model.model import Model
from ..._programs.units import Units
from ..._support.checks import Array
from .terms import Terms

FLOOR = 0.1  # of the mean mass, which is added everywhere, or a price on empty cells would soar
_LEVEL = 0.1  # a level price moves nothing, and is held as a slope of this² over the domain is
_BLUR = 0.04  # of a cell; more saves few rounds on a smooth frame, and costs some on a rough one
_DENSE_ROWS = 400  # up to here, a dense factor is the smaller


class Response:
    """Near a path that has the mass `rho` on the frames that the terms read."""

    def __init__(self, model: Model, terms: Terms, units: Units, rho: Array) -> None:
        scheme, n, count = model.scheme, model.scheme.grid.size, len(terms.frames)
        t = np.array(terms.frames) / scheme.steps
        reach = (1 - t) * (1.0 if model.flow.mu is None else t) * units.speed / units.slope
        mass = reach[:, None] * (rho.reshape(count, n) + FLOOR / n)
        nodes = scheme.differences
        on_faces = (mass[:, nodes.here] + mass[:, nodes.ahead]).ravel() / 2
        slopes = sp.diags_array(np.sqrt(on_faces)) @ sp.kron(sp.eye_array(count), nodes.forward)
        self._fluxes = sp.csr_array(terms.measure @ slopes.T)
        level = _LEVEL / max(sphere.sides(scheme.grid)) ** 2
        if model.flow.growth:  # there a level price makes or destroys mass
            level += 2 * model.flow.growth.c * scheme.steps * units.slope / units.speed
        squares = terms.measure.multiply(terms.measure)
        self._diagonal = level * (squares @ mass.ravel())
        # A scheme's blur wipes out fine detail, so no row answers by more than this.
        blur = _BLUR * min(sphere.widths(scheme.grid)) * units.slope
        self.most = squares @ (rho + FLOOR / n) / blur

    def factor(self, rows: Any) -> sp.csr_array:
        """B, for which B·Bᵀ is the response among those rows, all of which read the mass."""
        fluxes, diagonal = self._fluxes[rows], self._diagonal[rows]
        if len(rows) > _DENSE_ROWS:
            own = sp.diags_array(np.sqrt(diagonal))
            return sp.hstack([fluxes[:, np.unique(fluxes.indices)], own], format="csr")
        whole = (fluxes @ fluxes.T).toarray() + np.diag(diagonal)
        whole += 1e-10 * np.diag(whole.diagonal())  # against rounding
        return sp.csr_array(np.linalg.cholesky(whole))
