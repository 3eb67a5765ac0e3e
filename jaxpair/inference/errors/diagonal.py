"""The paper's approximation: merits as if independent, with variances u_ii / v_ii²."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxpair.core.covariance import diagonal_variances
from jaxpair.inference.compiling.sizing import sized
from jaxpair.inference.errors.dense import require_dense
from jaxpair.inference.errors.scatter import Scatter
from jaxpair.inference.solving.readout import Readout, centred
from jaxpair.inference.solving.solved import Solved

_diagonal_variances = sized(diagonal_variances)


class Diagonal:
    def __init__(self, solved: Solved) -> None:
        self.solved = solved

    @cached_property
    def _of_parameters(self) -> np.ndarray:
        return _diagonal_variances(self.solved.model, self.solved.parameters)

    @property
    def own(self) -> np.ndarray:
        """By subject. The variance of a gap is the sum of two."""
        return self.solved.readout.of(self._of_parameters)

    def contrast_covariance(self, contrasts: Any) -> np.ndarray:
        contrasts = np.asarray(contrasts)
        return contrasts * self._of_parameters @ contrasts.T

    def variances(self, readout: Readout, zero: np.ndarray) -> np.ndarray:
        own = readout.of(self._of_parameters)
        return np.maximum(own * (1 - 2 * zero) + own @ zero**2, 0)

    def covariance(self, readout: Readout, zero: np.ndarray) -> np.ndarray:
        require_dense(len(readout))
        return centred(centred(np.diag(readout.of(self._of_parameters)), zero).T, zero)

    def scatter(self) -> Scatter:
        return Scatter(self.own, np.zeros((len(self.own), 0)))
