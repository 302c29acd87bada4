"""How the decomposition fails, and its proof that no path reaches what the constraints ask."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ..._marches.model import ModelMarcher
from ..._model.model import Model
from ..._support.checks import Array
from ..._support.errors import InfeasibleError, SolverError
from .paths import priced
from .terms import Terms


class OutOfReach(InfeasibleError):
    """Some frames obey the constraints, but no path within the speed limit has them."""


class Unscaled(SolverError):
    """The conic solver could not solve even the first master problem."""


def raise_if_out_of_reach(model: Model, terms: Terms, y: Array) -> None:
    """Farkas's lemma: y·(measure·ρ − b) ≤ 0 on any solution, if y is blind to the variables.

    One march at a vast multiple of that price shows whether it is positive on every path. The march
    may start anywhere, and no path's action exceeds what L charges at the speed limit.
    """
    scheme, price = model.scheme, y @ terms.measure
    if not price.any() or np.abs(y @ terms.A).sum() > 1e-7 * (np.abs(y) @ abs(terms.A)).sum():
        return
    assert scheme.speed is not None
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=scheme.grid.ndim))).T
    with np.errstate(all="ignore"):
        dearest = np.abs(scheme.setting.lagrangian.value(scheme.speed * corners)).max()
    dearest = (dearest + abs(scheme.least_running_cost)) * scheme.terrain(scheme.grid.size).max()
    if not 0 < dearest < math.inf:
        return
    factor = 1e4 * dearest / np.abs(price).max()
    bare = replace(model, flows=(replace(model.flow, terms=()),))
    marched = priced(bare, terms.frames, factor * price, 1.0)
    least = ModelMarcher(marched).forward(marched.first_prices())
    if least - factor * (terms.b @ y) > 2 * dearest:
        raise OutOfReach(
            f"The model has no solution: no path within the speed limit {scheme.speed:.3g} obeys "
            "its constraints. Loosen them, or give the scheme a higher speed."
        )


def no_solution(cause: str) -> InfeasibleError:
    return InfeasibleError(
        f"The model has no solution: {cause}. Check that mu and nu obey the added constraints. "
        "Then loosen the constraints, or bound the added costs."
    )
