"""The Link pytree: a CDF and its parameters."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from types import FunctionType
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair._runtime.freezing import FrozenFunction
from jaxpair._runtime.jit import Plugin
from jaxpair.exceptions import InputError, LinkError


@dataclass(frozen=True, eq=False)
class LinkMetadata:
    """What is static about a link, and so keys the compiled code."""

    cdf: Callable[..., Any] | None
    """None where the link's `frozen` stands in for it."""
    name: str
    slope: Literal["trusted", "mended", "differenced"] = "mended"
    """How far autodiff is believed: everywhere, except at 0 and in the far tail, or not at all."""

    def _key(self) -> tuple[Any, ...]:
        # A frozen function is known by what it computes, whatever it is called.
        return self.slope, self.cdf, None if self.cdf is None else self.name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LinkMetadata) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


@jax.tree_util.register_pytree_node_class
class Link(Plugin):
    """A symmetric CDF of one scalar. Its keyword parameters are the leaves of the pytree.

    >>> link = Link(lambda x, scale: jax.nn.sigmoid(x / scale), scale=2.0, name="wide")
    >>> link, float(link(0.0)), jax.tree.leaves(link)
    (wide(scale=2), 0.5, [2.0])
    """

    metadata: LinkMetadata
    parameters: dict[str, Any]
    frozen: FrozenFunction | None = None
    """Inside the package, a custom CDF. Its constants are further leaves, so that they can change
    without a compilation. A link that goes back to the user is `sealed` first."""

    def __init__(
        self, cdf: Callable[..., Any], /, *, name: str | None = None, **parameters: Any
    ) -> None:
        if not callable(cdf):
            raise LinkError(f"A Link takes a function of one scalar, not {type(cdf).__name__}.")
        own_name = getattr(cdf, "__name__", "<lambda>")
        self.metadata = LinkMetadata(
            cdf, name or ("custom" if own_name == "<lambda>" else own_name)
        )
        self.parameters = parameters

    @property
    def name(self) -> str:
        return self.metadata.name

    @property
    def is_logit(self) -> bool:
        """Whether this is the built-in logit, whose moment equations are the likelihood's."""
        return self.metadata.slope == "trusted" and self.name == "logit"

    @property
    def log_concave(self) -> bool:
        """Whether log F is known to be concave, so that the likelihood has one maximum."""
        return self.metadata.slope == "trusted" and self.name in ("logit", "probit", "laplace")

    def __call__(self, x: Any) -> jax.Array:
        """F(x), element by element."""
        x = jnp.asarray(x)
        x = x.astype(jnp.result_type(x, float))
        return jax.vmap(self._at)(x.ravel()).reshape(x.shape).astype(x.dtype)

    def _at(self, x: jax.Array) -> jax.Array:
        cdf = self.frozen or self.metadata.cdf
        assert cdf is not None
        try:
            return cdf(x, **self.parameters)
        except InputError as error:
            raise LinkError(str(error)) from None

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={_brief(value)}" for key, value in self.parameters.items())
        return f"{self.name}({shown})" if shown else self.name

    def __reduce__(self) -> tuple[Any, ...]:
        """A user's function is pickled frozen, so that no other process has to find it."""
        link = self
        cdf = self.metadata.cdf
        if self.metadata.slope != "trusted" and cdf is not None:
            with suppress(Exception):  # What cannot be traced is pickled as Python would.
                frozen = FrozenFunction.of(cdf, ("real",), self.parameters)
                link = with_metadata(self, cdf=frozen.sealed())
        return Link.tree_unflatten, (link.metadata, (link.parameters, link.frozen))

    @property
    def code_key(self) -> Hashable | None:
        cdf = self.metadata.cdf
        if self.frozen is not None:
            return self.frozen.code_key
        if self.metadata.slope == "trusted" and isinstance(cdf, FunctionType):
            return None
        return cdf if isinstance(cdf, Hashable) else id(cdf)

    def tree_flatten(self) -> tuple[tuple[dict[str, Any], FrozenFunction | None], LinkMetadata]:
        return (self.parameters, self.frozen), self.metadata

    @classmethod
    def tree_unflatten(
        cls, metadata: LinkMetadata, children: tuple[dict[str, Any], FrozenFunction | None]
    ) -> Link:
        link = object.__new__(cls)
        link.metadata = metadata
        link.parameters, link.frozen = children
        return link


def with_metadata(link: Link, **changes: Any) -> Link:
    return Link.tree_unflatten(replace(link.metadata, **changes), (link.parameters, link.frozen))


def with_parameters(link: Link, parameters: dict[str, Any]) -> Link:
    return Link.tree_unflatten(link.metadata, (parameters, link.frozen))


def with_frozen(link: Link, frozen: FrozenFunction) -> Link:
    return Link.tree_unflatten(replace(link.metadata, cdf=None), (link.parameters, frozen))


def sealed(link: Link) -> Link:
    """A checked link as users get it back: a copy, with its parameters as its only leaves."""
    metadata = replace(link.metadata, cdf=link.frozen.sealed()) if link.frozen else link.metadata
    return Link.tree_unflatten(metadata, (copied(link.parameters), None))


def copied(parameters: dict[str, Any]) -> dict[str, Any]:
    """In containers and arrays of their own. Numbers and JAX's arrays cannot change anyway."""
    return jax.tree.map(
        lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, parameters
    )


def _brief(value: Any) -> str:
    try:
        return f"{np.asarray(value).item():.4g}"
    except (TypeError, ValueError):
        return "..."
