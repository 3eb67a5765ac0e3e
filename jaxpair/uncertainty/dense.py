"""A model's matrices written out, and their dense inverse."""

import ctypes
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxpair._runtime.memory import require_memory
from jaxpair.solvers.operators import Entries, held_at_zero

# Up to here NumPy alone takes less time than importing SciPy would.
SMALL = 400
# Condition numbers. Above the first, an inverse has lost its digits; above the second, its
# product with a written-out matrix would.
_MOST_USABLE, _MOST_COMFORTABLE = 1e9, 1e6
_TILE = 256


@dataclass(frozen=True, eq=False)
class DenseInverse:
    """`compact` has a row and a column for each of the parameters `kept`: all but the padding."""

    compact: np.ndarray
    kept: np.ndarray
    size: int
    well_conditioned: bool

    @cached_property
    def matrix(self) -> np.ndarray:
        return self.padded(self.padded(self.compact).T)

    def padded(self, rows: np.ndarray) -> np.ndarray:
        whole = np.zeros((*rows.shape[:-1], self.size))
        whole[..., self.kept] = rows
        return whole

    def solve(self, rows: np.ndarray) -> np.ndarray:
        return self.padded(rows[:, self.kept] @ self.compact)

    @property
    def diagonal(self) -> np.ndarray:
        return self.padded(self.compact.diagonal())


class DenseMeat:
    """U written out, among the parameters that `inverse` kept. It is quick, but it can cancel."""

    def __init__(self, inverse: DenseInverse, lower: np.ndarray) -> None:
        """Overwrites `lower`, U's lower triangle, so that U is `_half` plus its transpose."""
        np.fill_diagonal(lower, lower.diagonal() / 2)
        self._inverse = inverse
        self._half = lower

    def times(self, vectors: np.ndarray) -> np.ndarray:
        vectors = vectors[:, self._inverse.kept]
        return self._inverse.padded(vectors @ self._half + vectors @ self._half.T)

    def sandwiched(self) -> np.ndarray:
        """The diagonal of V⁻¹ U V⁻¹."""
        compact = self._inverse.compact
        if len(compact) <= SMALL:
            pushed = compact @ self._half
        else:
            from scipy.linalg.blas import dtrmm

            pushed = dtrmm(1.0, self._half.T, compact.T).T
        return self._inverse.padded(2 * np.einsum("ij,ij->i", pushed, compact))


def require_dense(rows: int, columns: int | None = None) -> None:
    require_memory(
        4 * 8 * rows * (columns or rows),
        f"A dense covariance of {rows:,} merits",
        "For the table use se='sampled' (--se sampled), or the rougher se='diagonal'; `compare` "
        "is exact at any size.",
    )


def lower_triangle(entries: Entries, kept: np.ndarray) -> np.ndarray:
    """Among `kept`. Above the diagonal it is 0."""
    couplings, diagonal, border = entries
    size = len(kept)
    coupled = len(kept) - len(border)
    # Only couplings with no weight reach into the padding.
    first, second = (np.minimum(side, coupled - 1) for side in (couplings.first, couplings.second))
    places = np.maximum(first, second).astype(np.intp) * size + np.minimum(first, second)
    lower = np.bincount(places, -couplings.weights, size * size).astype(float, copy=False)
    lower = lower.reshape(size, size)
    lower[coupled:] = np.tril(border[:, kept], coupled)
    np.fill_diagonal(lower, diagonal[kept])
    return lower


def dense_inverse(entries: Entries, null_space: slice | None) -> DenseInverse | None:
    """With one parameter of `null_space` held at 0. None if Cholesky would lose its digits."""
    diagonal = entries.diagonal
    coupled = entries.couplings.size
    kept = np.r_[: np.flatnonzero(diagonal[:coupled]).max(initial=-1) + 1, coupled : len(diagonal)]
    held = np.flatnonzero(held_at_zero(diagonal, null_space)[kept])
    lower = lower_triangle(entries, kept)
    lower[held], lower[:, held] = 0, 0
    lower[held, held] = 1
    if (inverse := _inverted(lower)) is None:
        return None
    inverse[held, held] = 0
    # The trace of the inverse, scaled to a unit diagonal, bounds its largest eigenvalue.
    condition = inverse.diagonal() @ diagonal[kept]
    if not condition < _MOST_USABLE:
        return None
    return DenseInverse(inverse, kept, len(diagonal), condition < _MOST_COMFORTABLE)


def _inverted(lower: np.ndarray) -> np.ndarray | None:
    """Overwrites `lower`. None unless the matrix is positive definite."""
    if len(lower) <= SMALL:
        scale = lower.diagonal() ** -0.5
        try:
            half = np.linalg.inv(np.linalg.cholesky(lower * scale * scale[:, None])) * scale
        except np.linalg.LinAlgError:
            return None
        return half.T @ half
    inverse = np.ascontiguousarray(lower, float)
    if _lapack_in_place("dpotrf", inverse) or _lapack_in_place("dpotri", inverse):
        return None
    for start in range(0, len(inverse), _TILE):
        tile, rest = slice(start, start + _TILE), slice(start + _TILE, None)
        inverse[tile, tile] += np.tril(inverse[tile, tile], -1).T
        inverse[tile, rest] = inverse[rest, tile].T
    return inverse


def _lapack_in_place(routine: str, matrix: np.ndarray) -> int:
    """LAPACK's dpotrf or dpotri on the lower triangle of a C-ordered matrix; its status.

    Through SciPy's Cython table, since its Python wrappers hold the interpreter lock, and with it
    Ctrl-C. LAPACK reads by columns, and so sees the upper triangle.
    """
    from scipy.linalg import cython_lapack

    capsule = cython_lapack.__pyx_capi__[routine]
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )(capsule)
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )(capsule, name)
    call = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(address)
    size = ctypes.c_int(len(matrix))
    status = ctypes.c_int()
    call(b"U", ctypes.byref(size), matrix.ctypes.data, ctypes.byref(size), ctypes.byref(status))
    return status.value
