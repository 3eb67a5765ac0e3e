"""From a model's parameters to the merits that are shown, and to their zero."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Readout:
    """A linear map from `size` parameters to merits: each picks one parameter."""

    size: int
    picked: np.ndarray

    def __len__(self) -> int:
        return len(self.picked)

    def of(self, parameters: np.ndarray) -> np.ndarray:
        """The merits along the last axis, as a new array."""
        return parameters.take(self.picked, axis=-1)

    def contrast(self, weights: np.ndarray) -> np.ndarray:
        """The vector that gives this weighted sum of merits from the parameters."""
        return np.bincount(self.picked, weights, self.size)

    def gap(self, first: int, second: int) -> np.ndarray:
        """The vector that gives one merit minus another."""
        return self.contrast(np.bincount([first, second], [1.0, -1.0], len(self)))


def zero_at(subject: int | None, subjects: int) -> np.ndarray:
    """The weights of the mean that is put at 0: one subject's merit, or all alike."""
    return np.full(subjects, 1 / subjects) if subject is None else np.eye(1, subjects, subject)[0]


def centred(merits: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """In place: merits along the last axis, less their mean under the weights `zero`."""
    merits -= (merits @ zero)[..., None]
    return merits
