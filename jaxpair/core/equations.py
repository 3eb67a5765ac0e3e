"""The estimating equations, edge by edge. Methods differ here and nowhere else."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxpair.core.edges import Edges
from jaxpair.links.curve import Curve
from jaxpair.links.families import LOGIT

METHODS = ("moment", "mle")


class EdgeTerms(NamedTuple):
    residual: jax.Array
    """Expected minus observed wins, times `emphasis`."""
    information: jax.Array
    """The expected slope of the residual: the edge's weight in V."""
    variance: jax.Array
    """The variance of the residual under the model: the edge's weight in U."""
    emphasis: jax.Array
    """1 for moments; F′ / (F (1 − F)) for maximum likelihood, on the link's own scale."""


def differs_from_moments(curve: Curve, method: str) -> bool:
    """For logit, the likelihood equations are the moment equations."""
    return method == "mle" and curve.link.spelling != LOGIT.spelling


def edge_terms(
    edges: Edges, curve: Curve, method: str, gap: jax.Array, *, guarded: bool = False
) -> EdgeTerms:
    tail, slope = curve.tail(gap, guarded=guarded)
    # Counted from the underdog's side, so that a record of 1e9 to 1 does not cancel.
    upsets = edges.games * tail
    surplus = jnp.where(gap > 0, (edges.games - edges.wins) - upsets, upsets - edges.wins)
    spread = tail * (1 - tail)
    emphasis = jnp.ones_like(gap)
    if differs_from_moments(curve, method):
        # The square of this must not underflow in a derivative.
        smallest = float(jnp.finfo(gap.dtype).tiny) ** 0.45
        emphasis = curve.unit * slope / jnp.maximum(spread, smallest)
        # An upset further out than that cannot be weighed, and must not pass for weightless.
        impossible = (spread < smallest) & (abs(surplus) > 2 * upsets)
        emphasis = jnp.where(impossible, jnp.nan, emphasis)
    return EdgeTerms(
        surplus * emphasis,
        edges.games * slope * emphasis,
        edges.games * spread * emphasis**2,
        emphasis,
    )


def residual_slopes(edges: Edges, curve: Curve, method: str, gap: jax.Array) -> jax.Array:
    """The edge weights of the exact Jacobian. Under "mle" some can be negative."""
    if not differs_from_moments(curve, method):
        return edge_terms(edges, curve, method, gap, guarded=True).information
    return jax.jvp(
        lambda gap: edge_terms(edges, curve, method, gap, guarded=True).residual,
        (gap,),
        (jnp.ones_like(gap),),
    )[1]
