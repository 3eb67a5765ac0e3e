"""Checking a matrix of the chances that pairs meet."""

from typing import Any

import numpy as np
import pandas as pd

from jaxpair._text import quoted
from jaxpair.exceptions import InputError


def listed_chances(chances: Any) -> tuple[pd.Index, np.ndarray, np.ndarray, np.ndarray]:
    """The subjects, then first, second and chance for each pair that can meet, in one order."""
    from scipy import sparse

    names = None
    if isinstance(chances, pd.DataFrame):
        names = chances.index
        if not names.is_unique or sorted(names.get_indexer(chances.columns)) != [
            *range(len(names))
        ]:
            raise InputError("The rows and columns of chances must name the same subjects, once.")
        chances = chances[names]
    try:
        matrix = chances if sparse.issparse(chances) else np.asarray(chances, float)
    except (TypeError, ValueError) as error:
        raise InputError("chances must be a square matrix of numbers.") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] < 2:
        raise InputError(
            f"chances must be a square matrix for two or more subjects, not of shape "
            f"{matrix.shape}. For one chance for all pairs, use ErdosRenyi(p)."
        )
    names = pd.RangeIndex(matrix.shape[0]) if names is None else names
    matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    upper, lower = sparse.triu(matrix, 1, "coo"), sparse.triu(matrix.T, 1, "coo")

    def pair(entries: Any, faults: np.ndarray) -> str:
        at = faults.argmax()
        return f"{quoted(names[entries.row[at]])} and {quoted(names[entries.col[at]])}"

    for half in upper, lower:
        if (outside := ~((half.data >= 0) & (half.data <= 1))).any():
            raise InputError(
                f"The chance that {pair(half, outside)} meet is {half.data[outside][0]:g}. Chances "
                "lie in [0, 1]; for more than one game a pair, raise trials."
            )
    difference = (upper - lower).tocoo()
    if upper.nnz and lower.nnz and (uneven := abs(difference.data) > 1e-6).any():
        raise InputError(
            f"chances has two different values for {pair(difference, uneven)}. Give a symmetric "
            "matrix, or one triangle."
        )
    half = upper if upper.nnz else lower
    if not half.nnz:
        raise InputError("Every chance is 0, so nobody would meet. Give some pairs a chance.")
    order = np.lexsort((half.row, half.col - half.row))
    first, second = (side[order].astype(np.int32) for side in (half.row, half.col))
    return names, first, second, half.data[order]
