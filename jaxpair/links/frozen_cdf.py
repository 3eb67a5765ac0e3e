"""A user's CDF, frozen once for each precision, since it may compute differently in each."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair._runtime.freezing import Frozen, freeze
from jaxpair.exceptions import LinkError

Versions = tuple[Frozen, ...]
"""Functions of (x, parameters), the most precise first."""


def freeze_cdf(cdf: Callable[..., Any], parameters: dict[str, Any], dtype: Any) -> Frozen:
    def call(x: jax.Array, parameters: dict[str, Any]) -> Any:
        return cdf(x, **parameters)

    def frozen_for(*real_kinds: Any) -> Frozen:
        def kind(leaf: Any) -> jax.ShapeDtypeStruct:
            own = jax.typeof(leaf).dtype
            is_real = any(jnp.issubdtype(own, real) for real in real_kinds)
            return jax.ShapeDtypeStruct(np.shape(leaf), dtype if is_real else own)

        return freeze(call, jax.ShapeDtypeStruct((), dtype), jax.tree.map(kind, parameters))

    # `scale=2` may be tuned to 2.1 later. An integer stays one only if it must, as an index does.
    with suppress(Exception):
        return frozen_for(jnp.floating, jnp.integer)
    return frozen_for(jnp.floating)


def freeze_in_both_precisions(cdf: Callable[..., Any], parameters: dict[str, Any]) -> Versions:
    with jax.enable_x64():
        double = freeze_cdf(cdf, parameters, np.float64)
    # A function that insists on float64 is left to compute in it.
    with suppress(Exception), jax.enable_x64(False), warnings.catch_warnings(action="ignore"):
        return double, freeze_cdf(cdf, parameters, np.float32)
    return (double,)


def evaluate(versions: Versions, x: jax.Array, parameters: dict[str, Any]) -> jax.Array:
    frozen = versions[0 if x.dtype == np.float64 else -1]
    _require_same_kinds(frozen, x, parameters)
    if frozen.code.program.inputs[0][1] != np.float64 or x.dtype == np.float64:
        return frozen(x, parameters)
    with jax.enable_x64():
        return frozen(x, parameters).astype(x.dtype)


def _require_same_kinds(frozen: Frozen, *arguments: Any) -> None:
    leaves, structure = jax.tree.flatten(arguments)
    if structure != frozen.code.takes or not all(
        np.shape(leaf) == shape and np.can_cast(jax.typeof(leaf).dtype, dtype, "same_kind")
        for leaf, (shape, dtype) in zip(leaves, frozen.code.program.inputs, strict=True)
    ):
        raise LinkError(
            "This link was frozen with parameters of other names, shapes or types. Make a new "
            "jaxpair.Link from the function."
        )


@dataclass(frozen=True, eq=False)
class SealedCdf:
    """A frozen CDF as a plain function, whose constants are hidden from JAX."""

    versions: Versions

    def __call__(self, x: jax.Array, /, **parameters: Any) -> jax.Array:
        return evaluate(self.versions, x, parameters)

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        return tuple((frozen.code, frozen.digest) for frozen in self.versions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SealedCdf) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)
