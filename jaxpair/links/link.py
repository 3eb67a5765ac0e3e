"""The Link pytree: a CDF and its parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair.errors import LinkError


class Spelling(NamedTuple):
    """What is static about a link, and so keys the compiled code."""

    cdf: Callable[..., Any]
    name: str
    slope: Literal["trusted", "mended", "differenced"] = "mended"
    """How far autodiff is believed: everywhere, except at 0 and in the far tail, or not at all."""
    traced: str = ""
    """A digest of the traced function, so that a changed global is not served stale code."""


@jax.tree_util.register_pytree_node_class
class Link:
    """A symmetric CDF of one scalar. Its keyword parameters are the leaves of the pytree.

    >>> link = Link(lambda x, scale: jax.nn.sigmoid(x / scale), scale=2.0, name="wide")
    >>> link, float(link(0.0)), jax.tree.leaves(link)
    (wide(scale=2), 0.5, [2.0])
    """

    spelling: Spelling
    parameters: dict[str, Any]

    def __init__(
        self, cdf: Callable[..., Any], /, *, name: str | None = None, **parameters: Any
    ) -> None:
        if not callable(cdf):
            raise LinkError(f"A Link takes a function of one scalar, not {type(cdf).__name__}.")
        own_name = getattr(cdf, "__name__", "<lambda>")
        self.spelling = Spelling(cdf, name or ("custom" if own_name == "<lambda>" else own_name))
        self.parameters = parameters

    @property
    def name(self) -> str:
        return self.spelling.name

    def __call__(self, x: Any) -> jax.Array:
        """F(x), element by element."""
        x = jnp.asarray(x)
        x = x.astype(jnp.result_type(x, float))
        values = jax.vmap(lambda one: self.spelling.cdf(one, **self.parameters))(x.ravel())
        return values.reshape(x.shape).astype(x.dtype)

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={_brief(value)}" for key, value in self.parameters.items())
        return f"{self.name}({shown})" if shown else self.name

    def tree_flatten(self) -> tuple[tuple[dict[str, Any]], Spelling]:
        return (self.parameters,), self.spelling

    @classmethod
    def tree_unflatten(cls, spelling: Spelling, children: tuple[dict[str, Any]]) -> Link:
        link = object.__new__(cls)
        link.spelling, (link.parameters,) = spelling, children
        return link


def respelled(link: Link, **changes: Any) -> Link:
    return Link.tree_unflatten(link.spelling._replace(**changes), (link.parameters,))


def _brief(value: Any) -> str:
    try:
        return f"{np.asarray(value).item():.4g}"
    except (TypeError, ValueError):
        return "..."
