"""A model's matrices in SciPy, and their dense inverse."""

from typing import Any, NamedTuple

import numpy as np

from jaxpair.core.matrix import Entries
from jaxpair.memory import require_memory

# Reciprocal condition numbers. Below the first, Cholesky's inverse has lost its digits; below the
# second, a product with a written-out matrix would.
_LEAST_USABLE, _LEAST_COMFORTABLE = 1e-10, 1e-6


class Inverse(NamedTuple):
    matrix: np.ndarray
    well_conditioned: bool


def require_dense(count: int) -> None:
    require_memory(
        4 * 8 * count**2,
        f"A dense covariance of {count:,} subjects",
        "Use se='diagonal' (--se diagonal) for the table; `compare` is exact at any size.",
    )


def as_sparse(entries: Entries) -> Any:
    from scipy import sparse

    couplings, diagonal, border = entries
    size, coupled = len(diagonal), couplings.size
    below = sparse.coo_array(np.tril(border, coupled - 1))
    rows, columns = np.r_[couplings.first, below.row + coupled], np.r_[couplings.second, below.col]
    half = sparse.csr_array((np.r_[-couplings.weights, below.data], (rows, columns)), (size, size))
    return half + half.T + sparse.diags_array(diagonal)


def dense_inverse(entries: Entries, level: slice | None) -> Inverse | None:
    """With one parameter of `level` held at 0. None if Cholesky would lose its digits."""
    from scipy import linalg, sparse

    diagonal = entries.diagonal
    free = diagonal > 0
    if level is not None:
        free[level.start + diagonal[level].argmax()] = False
    scale = np.divide(1, np.sqrt(diagonal, where=free, out=np.ones(len(free)))) * free
    scaled = sparse.diags_array(scale) @ as_sparse(entries) @ sparse.diags_array(scale)
    used = np.flatnonzero(free)
    scaled = scaled.tocsr()[used][:, used]
    factor, failed = linalg.lapack.dpotrf(scaled.toarray(order="F"), overwrite_a=True)
    if failed:
        return None
    condition = linalg.lapack.dpocon(factor, abs(scaled).sum(axis=0).max())[0]
    if condition < _LEAST_USABLE:
        return None
    inverse, _ = linalg.lapack.dpotri(factor, overwrite_c=True)
    inverse += np.triu(inverse, 1).T
    inverse *= scale[used]
    inverse *= scale[used, None]
    whole = np.zeros((len(free), len(free)))
    whole[np.ix_(used, used)] = inverse
    return Inverse(whole, condition > _LEAST_COMFORTABLE)
