"""Copy and compare CVXPY expressions by all that they hold.

CVXPY's own `copy` rebuilds an atom from some of its settings, and so drops `keepdims` from a norm.
"""

import copy
from collections.abc import Hashable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.elementwise.power import Power
from cvxpy.utilities.canonical import Canonical

_IDS = ("id", "constr_id")  # which CVXPY counts up, so that no two nodes share one


def rebuilt(node: Canonical, **changes: Any) -> Any:
    """A copy of one node, with these attributes changed."""
    twin = object.__new__(type(node))
    vars(twin).update(_attributes(node) | changes)
    return twin


def with_present_values(part: Any) -> Any:
    """A copy of an expression, with constants of its own in place of parameters and arrays."""
    if isinstance(part, cp.Parameter | cp.Constant):
        return cp.Constant(copy.copy(part.value))
    if isinstance(part, Power) and isinstance(part.p, cp.Parameter):  # its cones depend on p
        return type(part)(with_present_values(part.args[0]), float(part.p.value), part.max_denom)
    if isinstance(part, Canonical) and not isinstance(part, cp.Variable):
        held = _attributes(part)
        return rebuilt(part, **{name: with_present_values(held[name]) for name in held})
    if type(part) in (list, tuple):
        return type(part)(map(with_present_values, part))
    return part.copy() if isinstance(part, np.ndarray) else part


def fingerprint(expression: object) -> Hashable:
    """Equal for two expressions only if they are now the same function of their variables."""
    variables: dict[int, int] = {}

    def describe(part: Any) -> Hashable:
        if isinstance(part, cp.Variable):
            return variables.setdefault(part.id, len(variables)), part.shape, repr(part.attributes)
        if isinstance(part, cp.Parameter) and part.value is None:
            raise ValueError(
                f"lagrangian holds the parameter {part.name()}, which has no value. "
                "Set its .value first."
            )
        if isinstance(part, cp.Parameter | cp.Constant):
            value = part.value
            return describe(np.asarray(value.toarray() if sp.issparse(value) else value))
        if isinstance(part, Canonical):
            held = _attributes(part)
            return type(part), *(describe(held[name]) for name in held if name not in _IDS)
        if isinstance(part, list | tuple):
            return tuple(map(describe, part))
        if isinstance(part, np.ndarray):
            return part.shape, part.dtype, part.tobytes()
        return repr(part)

    return describe(expression)


def _attributes(node: Canonical) -> dict[str, Any]:
    """Without what CVXPY has cached, such as a curvature that rests on a parameter's sign."""
    return {
        name: value
        for name, value in vars(node).items()
        if not (name.endswith("__cache__") or name.startswith("_lazy"))
    }
