"""Sharing a study between the processes of `jax.distributed`. With one process, all is a no-op."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxpair.exceptions import InputError, JaxpairError

_PIECE = 1 << 18


def is_leader() -> bool:
    return jax.process_index() == 0


def from_all(value: np.ndarray) -> np.ndarray:
    """Every process's value, of one shape, stacked."""
    if jax.process_count() == 1:
        return value[None]
    from jax.experimental import multihost_utils

    try:
        with jax.enable_x64(), jax.debug_nans(False):
            return np.asarray(multihost_utils.process_allgather(value))
    except (ValueError, jax.errors.JaxRuntimeError) as error:
        raise JaxpairError(
            f"Lost contact with another process ({error}). Start all of them again: with a "
            "checkpoint, the study resumes where it stopped."
        ) from error


def require_agreement(settings: Any) -> None:
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).digest()
    digests = from_all(np.frombuffer(digest, np.uint8))
    if (digests != digests[0]).any():
        raise InputError("The processes were given different studies. Start each with the same.")


def from_leader(load: Callable[[], list[np.ndarray]], count: int) -> list[np.ndarray]:
    """`count` vectors that process 0 alone loads, so that no shared disk is needed.

    Its error stops all.
    """
    if jax.process_count() == 1:
        return load()
    vectors, failure = [np.empty(0)] * count, None
    if is_leader():
        try:
            vectors = load()
        except JaxpairError as error:
            failure = error
    lengths = from_all(np.array([-1 if failure else len(vector) for vector in vectors]))[0]
    if lengths[0] < 0:
        raise failure or InputError("Process 0 cannot use the checkpoint; its message says why.")
    whole = np.concatenate(vectors) if is_leader() else np.zeros(lengths.sum())
    # In pieces, because every process receives a copy from every other.
    for piece in np.split(whole, range(_PIECE, len(whole), _PIECE)):
        piece[:] = from_all(piece)[0]
    return np.split(whole, lengths.cumsum()[:-1])
