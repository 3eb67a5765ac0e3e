"""A cheap guess M at V⁻¹: each parameter answers on its own, and each tight group as one."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from jaxpair.core.matrix import Couplings
from jaxpair.graph.grouping import group_labels
from jaxpair.inference.errors.dense import held_at_zero

_MOST_GROUPS = 2500


class Groups(NamedTuple):
    label: np.ndarray
    summing: Any
    """A sparse row for each group, with a 1 for each of its parameters."""
    inverse: np.ndarray
    """Of V between the groups."""

    @classmethod
    def of(cls, V: Any, couplings: Couplings, can_shift: bool) -> "Groups":
        """Each parameter after the merits is a group of its own."""
        size, coupled = V.shape[0], couplings.size
        ends = couplings.first, couplings.second
        label = group_labels(*ends, couplings.weights, coupled, _MOST_GROUPS)
        merits = label.max(initial=-1) + 1
        label = np.r_[label, merits + np.arange(size - coupled)]
        summing = sparse.csr_array((np.ones(size), (label, np.arange(size))))
        weight = summing @ V.diagonal()
        held = held_at_zero(weight, slice(0, merits) if can_shift else None)
        between = (summing @ V @ summing.T).toarray() * np.outer(~held, ~held)
        inverse = linalg.inv(between + np.diag(1e-13 * weight + held))
        return cls(label, summing, inverse * np.outer(~held, ~held))

    def reordered(self, order: np.ndarray) -> "Groups":
        return Groups(self.label[order], self.summing[:, order], self.inverse)

    def shifts(self, targets: np.ndarray) -> np.ndarray:
        """The groups' answer to each column."""
        return (self.inverse @ (self.summing @ targets))[self.label]


class Guess(NamedTuple):
    flexibility: np.ndarray
    """1 / v_ii."""
    groups: Groups | None = None

    def times(self, rows: np.ndarray) -> np.ndarray:
        own = rows * self.flexibility
        return own if self.groups is None else own + self.groups.shifts(rows.T).T

    @property
    def diagonal(self) -> np.ndarray:
        if self.groups is None:
            return self.flexibility
        return self.flexibility + self.groups.inverse.diagonal()[self.groups.label]

    def sandwiched(self, R: Any) -> np.ndarray:
        """The diagonal of M RᵀR M."""
        own = np.bincount(R.indices, R.data**2, R.shape[1]) * self.flexibility**2
        if self.groups is None:
            return own
        label, summing, inverse = self.groups
        mixed = (R.T @ (R @ summing.T)).tocoo()
        cross = np.bincount(mixed.row, mixed.data * inverse[mixed.col, label[mixed.row]], len(own))
        between = np.einsum("ij,ij->j", inverse, (summing @ mixed) @ inverse)
        return own + 2 * cross * self.flexibility + between[label]
