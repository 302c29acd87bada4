"""The morph and the map of a static result belong to the L that was solved."""

import pickle

import cvxpy as cp
import numpy as np

import dualot_cvx as dc

MU, NU = np.random.default_rng(0).uniform(0.1, 1, (2, 24))


class Weighted(dc.Lagrangian):
    def __init__(self, weight):
        self.weight = weight

    def expression(self, v):
        return self.weight * cp.sum_squares(v)


def quadratic():
    return dc.static(MU, NU, lagrangian=Weighted(0.5))


def test_a_later_change_of_a_parameter_moves_neither_morph_nor_map():
    weight = cp.Parameter(nonneg=True, value=0.5)
    lagrangian = dc.Convex(lambda v: weight * cp.sum_squares(v))
    result = dc.static(MU, NU, lagrangian=lagrangian)
    weight.value = 0.01
    assert result.lagrangian is lagrangian
    np.testing.assert_allclose(result.map, quadratic().map, atol=1e-9)
    np.testing.assert_allclose(result.morph(0.5), quadratic().morph(0.5), atol=1e-9)


def test_a_pickle_keeps_the_attributes_that_were_solved():
    result = quadratic()
    result.lagrangian.weight = 0.01
    np.testing.assert_allclose(pickle.loads(pickle.dumps(result)).map, quadratic().map, atol=1e-9)
