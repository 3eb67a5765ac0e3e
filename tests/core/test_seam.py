"""A model that the package has never heard of gets its solution, gradient and errors."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from references import random_results
from scipy import optimize, special

from jaxpair.data.edges import Edges
from jaxpair.models.predictors import gaps, laplacian, layout_of, net
from jaxpair.solvers.cg import exhaustive_solver
from jaxpair.solvers.equations import Equations, pytree
from jaxpair.solvers.implicit import contrast_variances, differentiable_root
from jaxpair.solvers.newton import newton
from jaxpair.solvers.operators import Matrix


@pytree
class Ridged(Equations):
    edges: Edges
    ridge: Any

    @property
    def layout(self):
        return layout_of(self.edges)

    def residual(self, point):
        chance = jax.nn.sigmoid(gaps(self.edges, point))
        return net(self.edges, self.edges.games * chance - self.edges.wins) + self.ridge * point

    def variance(self, point):
        chance = jax.nn.sigmoid(gaps(self.edges, point))
        return laplacian(self.edges, self.edges.games * chance * (1 - chance))

    def jacobian(self, point):
        U = self.variance(point)
        return Matrix(lambda x: U.product(x) + self.ridge * x, U.diagonal + self.ridge)


@pytest.mark.slow
def test_pairs_with_a_ridge(float64):
    frame, solver = random_results(8, 40, seed=0), exhaustive_solver(8)
    first, second, wins = (jnp.asarray(frame[name]) for name in ("first", "second", "outcome"))
    model = Ridged(Edges(first, second, wins, jnp.ones(40), 8), 0.7)
    X = np.eye(8)[frame["first"]] - np.eye(8)[frame["second"]]

    def reference(ridge):
        def equations(merits):
            return X.T @ (special.expit(X @ merits) - frame["outcome"]) + ridge * merits

        return optimize.root(equations, np.zeros(8), tol=1e-13).x

    root = newton(model, solver)
    assert root.status == 0
    np.testing.assert_allclose(root.parameters, reference(0.7), atol=1e-9)

    def merits(ridge):
        return differentiable_root(replace(model, ridge=ridge), root.parameters, True, solver)

    differenced = (reference(0.7 + 1e-5) - reference(0.7 - 1e-5)) / 2e-5
    np.testing.assert_allclose(jax.jacrev(merits)(0.7), differenced, atol=1e-7)

    chance = special.expit(X @ reference(0.7))
    U = X.T * (chance * (1 - chance)) @ X
    inverse = np.linalg.inv(U + 0.7 * np.eye(8))
    variances = contrast_variances(model, root.parameters, jnp.eye(8), 1e-10, solver)
    np.testing.assert_allclose(variances, (inverse @ U @ inverse).diagonal(), rtol=1e-8)
