"""Rescale the rows of a standard form, whose added terms come in the user's own units."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._support.checks import Array
from .._support.cones import StandardForm, first_rows, rows_of
from .._support.errors import InfeasibleError

_FAR = 1e3  # a bound this many times its coefficients would swamp the solver's starting point


def balanced(form: StandardForm, *, every_row: bool) -> StandardForm:
    """The same program, in which no bound is infinite or far off, and entropy is of densities.

    With `every_row`, each linear row also gets a largest coefficient of 1.
    """
    bounds = rows_of(form.cones, "nonneg")
    absent = bounds & (form.b == np.inf)
    b = np.where(absent, 1.0, form.b)
    _check_finite(form, b, bool((b[bounds] == -np.inf).any()))
    size = np.ravel(abs(form.A).max(axis=1).toarray())
    linear = (bounds | rows_of(form.cones, "zero")) & (size > 0)
    unit = np.where(bounds & (b > _FAR * size), b, np.where(linear & every_row, size, 1.0))

    # An exponential cone holds (r, s, t) exactly when it holds ((r − s·log(T/S))/S, s/S, t/T).
    r = first_rows(form.cones, "exp")
    r = r[(size[r + 1] > 0) & (size[r + 2] == 0)]  # of the entropy of s, relative to a constant
    S = size[r + 1] + np.abs(b[r + 1])
    T = np.maximum(b[r + 2], S)
    unit[r], unit[r + 1], unit[r + 2] = S, S, T
    shear = sp.csr_array((np.log(T / S) / S, (r, r + 1)), shape=(len(b), len(b)))

    change = sp.diags_array(np.where(absent, 0.0, 1 / unit)) - shear
    return replace(
        form,
        A=sp.csc_array(change @ form.A).sorted_indices(),
        b=change @ b + absent,
        store=lambda x, y: form.store(x, change.T @ y),
    )


def _check_finite(form: StandardForm, b: Array, impossible: bool) -> None:
    coefficients = all(np.isfinite(part).all() for part in (form.A.data, form.P.data, form.c))
    if coefficients and impossible:
        raise InfeasibleError("The model has no solution: it bounds something by −inf from above.")
    if not (coefficients and np.isfinite(b).all() and np.isfinite(form.offset)):
        raise ValueError(
            "The added constraints or costs hold NaN, or inf other than as a bound. To keep mass "
            "out of some cells, use subject_to(program.mass[cells] == 0)."
        )
