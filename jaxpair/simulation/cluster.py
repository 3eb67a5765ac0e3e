"""Sharing a study between the processes of `jax.distributed`. With one process, all is a no-op."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxpair.errors import InputError, JaxpairError


def is_leader() -> bool:
    return jax.process_index() == 0


def from_all(value: np.ndarray) -> np.ndarray:
    """Every process's value, of one shape, stacked."""
    if jax.process_count() == 1:
        return value[None]
    try:
        with jax.enable_x64():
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


def from_leader(load: Callable[[], np.ndarray], columns: int) -> np.ndarray:
    """Rows that process 0 alone loads, so that no shared disk is needed. Its error stops all."""
    rows, failure = np.empty((0, columns)), None
    if is_leader():
        try:
            rows = load()
        except JaxpairError as error:
            failure = error
    count = int(from_all(np.array([-1 if failure else len(rows)]))[0, 0])
    if count < 0:
        raise failure or InputError("Process 0 cannot use the checkpoint; its message says why.")
    if jax.process_count() == 1 or not count:
        return rows
    return from_all(rows if is_leader() else np.zeros((count, columns)))[0]
