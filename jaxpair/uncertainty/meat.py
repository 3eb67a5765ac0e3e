"""R, where U = RᵀR: from the model, from each game's residual, or from each cluster's."""

from typing import Any

import numpy as np
from scipy import sparse

from jaxpair.models.estimate import Solved
from jaxpair.models.pair_design import PairDesign
from jaxpair.models.units import games_of
from jaxpair.uncertainty.cluster import Clusters, released_scores
from jaxpair.uncertainty.dense import as_sparse
from jaxpair.uncertainty.factors import game_factors, prior_rows, scaled


def contributions(solved: Solved, kind: str, clusters: Clusters | None) -> Any:
    """Kind "cluster" with no `clusters` is uncorrected."""
    if kind == "sandwich":
        factors = game_factors(solved)
        parts = [scaled(factors.rows, factors.variance)]
    elif kind == "robust":
        units = games_of(solved.design)
        parts = [scaled(units.counts, units.times) @ solved.scores]
    else:
        parts = [clusters.jackknifed_scores() if clusters else released_scores(solved)]
    if kind != "sandwich" and (silent := _without_residuals(solved, clusters)).any():
        # V⁻¹ takes such a row to that merit alone, which gains the variance u_ii / v_ii².
        V, U = solved.information.entries, solved.variance.entries
        at = np.flatnonzero(silent)
        parts.append(scaled(as_sparse(V)[at], U.diagonal[at] / V.diagonal[at] ** 2))
    return sparse.vstack([*parts, prior_rows(solved)], format="csr")


def _without_residuals(solved: Solved, clusters: Clusters | None) -> np.ndarray:
    """The subjects whose residuals cannot show their error, for which the model's stands in.

    They were seen by one cluster alone, or they won or lost every game.
    """
    design, prior = solved.design, solved.options.prior
    silent = np.zeros(solved.layout.count("ranked"), bool)
    if not len(silent) or (prior and prior != "firth"):
        return silent
    if clusters is not None:
        silent |= (clusters.diagonals > 0).sum(axis=0)[: len(silent)] == 1
    if prior == "firth" and isinstance(design, PairDesign):
        wins, games = design.records
        silent |= (wins == 0) | (wins == games)
    return silent
