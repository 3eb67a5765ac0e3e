"""Fits run in float64, without touching JAX's global settings."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp


def in_float64(function: Callable[..., Any]) -> Callable[..., Any]:
    """Switches 64-bit types on for this call and thread alone, and hands back NumPy arrays."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with jax.enable_x64():
            if jax.config.values["jax_disable_jit"]:
                # Nothing else would turn NumPy's arrays into JAX's.
                arguments = jax.tree.map(_as_jax, arguments)
            return jax.device_get(function(*arguments, **keywords))

    return call


def _as_jax(leaf: Any) -> Any:
    return jnp.asarray(leaf) if hasattr(leaf, "dtype") else leaf
