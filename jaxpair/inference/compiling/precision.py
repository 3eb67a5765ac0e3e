"""Fits run in float64, without touching JAX's global settings."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair.graph.pooling import aligned_zeros
from jaxpair.links.link import Link


def in_float64(function: Callable[..., Any]) -> Callable[..., Any]:
    """Switches 64-bit types on for this call and thread alone, and hands back NumPy arrays."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with jax.enable_x64():
            if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
                # Nothing else would turn NumPy's arrays into JAX's.
                arguments = jax.tree.map(_as_jax, arguments)
            return jax.tree.map(_as_numpy, function(*arguments, **keywords))

    return call


def in_float32(tree: Any) -> Any:
    """A rough copy, on the device. A link is left as it is: it follows its argument."""
    copies: dict[Any, np.ndarray] = {}

    def rough(leaf: Any) -> Any:
        if getattr(leaf, "dtype", None) != np.float64:
            return leaf
        leaf = np.asarray(leaf)
        # Wins and games may be views of the same numbers.
        if (place := (leaf.ctypes.data, leaf.shape, leaf.strides)) not in copies:
            copies[place] = aligned_zeros(leaf.shape, np.float32)
            with np.errstate(over="ignore"):
                copies[place][...] = leaf
        return copies[place]

    return on_device(jax.tree.map(rough, tree, is_leaf=lambda node: isinstance(node, Link)))


def on_device(tree: Any) -> Any:
    """For arguments of many calls. A CPU reads NumPy's arrays where they are."""
    if jax.default_backend() == "cpu":
        return tree
    with jax.enable_x64():
        return jax.device_put(tree)


def _as_numpy(leaf: Any) -> Any:
    return np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf


def _as_jax(leaf: Any) -> Any:
    return jnp.asarray(leaf) if hasattr(leaf, "dtype") else leaf
