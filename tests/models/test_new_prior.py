"""A prior added by the recipe of docs/architecture.md is right, or refuses by name."""

import numpy as np
import pytest

import jaxpair as jp
from jaxpair.models import priors, spec
from jaxpair.models.base import Wrapper
from jaxpair.solvers.equations import pytree
from jaxpair.solvers.operators import Matrix


@pytree
class Ridge(Wrapper):
    null_space = None

    def wrapped_residual(self, H, point):
        return H + 4 * point

    def wrapped_matrix(self, V):
        return Matrix(lambda x: V.product(x) + 4 * x, V.diagonal + 4, couplings=V.couplings)


@pytree
class RidgePrior(priors.Prior):
    linking = None
    penalises = True

    def applied(self, model, elapsed, span):
        return Ridge(model)


@pytest.mark.slow
def test_a_ridge_is_the_normal_prior_and_lacks_the_rest(nfl, monkeypatch):
    normal = jp.fit(nfl, prior=jp.Normal(0.5))
    monkeypatch.setattr(priors, "NAMED_PRIORS", ("ridge",))
    monkeypatch.setattr(spec, "prior_for", lambda *_: RidgePrior())
    ridge = jp.fit(nfl, prior="ridge")
    np.testing.assert_allclose([ridge.merits, ridge.se], [normal.merits, normal.se], atol=1e-8)
    others = [jp.fit(nfl, prior="ridge", se=se).table for se in ("sampled", "robust")]
    for lacking in *others, ridge.bootstrap:
        with pytest.raises(jp.InputError, match="'ridge' has no square root"):
            lacking()
