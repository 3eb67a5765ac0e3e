"""Quasi variances: one number a subject, of which any two add up to about a gap's variance."""

import numpy as np

_MOST_STEPS, _TOLERANCE = 500, 1e-11


def quasi_variances(of_gaps: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """The q ≥ 0 that minimise Σ (log(q_i + q_j) − log Var(merit_i − merit_j))².

    `of_gaps` has a row for each subject, and a column for each of its `partners`.
    """
    used = of_gaps > 1e-12 * of_gaps.max()
    logs = np.log(of_gaps, out=np.zeros_like(of_gaps), where=used)
    least = np.where(used, of_gaps, np.inf).min(axis=1)
    q = least = np.where(np.isfinite(least), least / 2, 0)
    for _ in range(_MOST_STEPS):
        sums = np.maximum(q[:, None] + q[partners], 1e-3 * least[:, None]) + ~used
        weights = used / sums
        slope = (weights * (np.log(sums) - logs)).sum(axis=1)
        # Twice the diagonal bounds Gauss–Newton's matrix, so this step needs no linear solve.
        bound = 2 * np.einsum("ij,ij->i", weights, weights)
        step = np.divide(slope, bound, out=np.zeros_like(q), where=bound > 0)
        q, before = np.maximum(q - step, 0), q
        if (abs(q - before) <= _TOLERANCE * (q + least)).all():
            break
    return q
