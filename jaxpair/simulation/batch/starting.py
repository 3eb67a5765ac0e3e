"""A start so near a replicate's root that Newton's method needs one iteration and not four.

These are the steps of `core.approach` with momentum, which a study can afford: it knows how well
its graphs mix. Among d opponents drawn at random, a plain step leaves 2 / √d of the error, and one
with a momentum of 1 / d leaves 1 / √d.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.data.edges import Edges
from jaxpair.links.curve import Curve
from jaxpair.models.base import Model
from jaxpair.models.wins import Pairs
from jaxpair.solvers.newton import default_tolerance
from jaxpair.solvers.operators import reciprocal
from jaxpair.solvers.warm_start import AIM, FAR, STALLED

# Below these, the steps stall, or save less than their loop costs to compile.
_FEWEST_SUBJECTS, _FEWEST_EDGES_A_SUBJECT = 64, 6


class _State(NamedTuple):
    point: jax.Array
    step: jax.Array
    size: jax.Array
    going: jax.Array


def worth_approaching(edges: Edges) -> bool:
    return (
        edges.size >= _FEWEST_SUBJECTS and len(edges.first) >= _FEWEST_EDGES_A_SUBJECT * edges.size
    )


def near_the_root(model: Model, edges: Edges, subjects: jax.Array, wanted: Any) -> jax.Array:
    scales, origin = model.scales(), model.start()
    scale, aim = scales.sensitivity / scales.unit, AIM * default_tolerance(model.dtype)
    opponents = 2 * jnp.count_nonzero(edges.games) / subjects
    momentum = jnp.clip(1 / opponents - 1 / subjects, 0, 0.1).astype(model.dtype)

    merits, curve = model.layout["merits"], model.likelihood.curve  # type: ignore[attr-defined]
    H, V = model.linearised(origin, 1, 0)
    by_slope = isinstance(model, Pairs) and not model.reweighted
    # Newton's method sums the gauge in any case.
    at_origin = scales.magnitude * curve.tail(origin)[1] if by_slope else V.diagonal

    def step_from(H: jax.Array, diagonal: jax.Array, last: Any) -> jax.Array:
        step = momentum * last - (1 + momentum) * H * reciprocal(diagonal)
        return jnp.clip(step * scale, -FAR, FAR) / scale

    def diagonal_at(point: jax.Array) -> jax.Array:
        """A likelihood's information falls about half as fast as F′."""
        share = _share_of_slope(curve, at_origin[merits], point[merits])
        others = jnp.ones(point.size - share.size, point.dtype)
        return at_origin * jnp.concatenate([share if by_slope else jnp.sqrt(share), others])

    def take_step(state: _State) -> _State:
        point = state.point + state.step
        step = step_from(model.linearised(point, 1, 0)[0], diagonal_at(point), state.step)
        size = abs(step * scale).max()
        quick, arrived = size < STALLED * state.size, size * size <= aim * state.size
        kept = jnp.where(size < state.size, point, state.point)
        return _State(kept, jnp.where(quick, step, 0), size, quick & ~arrived)

    opening = step_from(H, at_origin, 0)
    first = _State(origin, opening, abs(opening * scale).max(), jnp.asarray(wanted))
    last = lax.while_loop(lambda state: state.going, take_step, first)
    return last.point + last.step


def _share_of_slope(curve: Curve, weights: jax.Array, merits: jax.Array) -> jax.Array:
    """About how much of F′(0) is left in each subject's games, with no pass over the edges.

    Opponents are taken to stand one standard deviation to either side of 0, which is where these
    steps keep the weighted mean.
    """
    spread = jnp.sqrt(jnp.sum(weights * merits**2) / weights.sum())
    gaps = merits - spread, merits + spread, jnp.zeros_like(spread)
    below, above, peak = (curve.tail(gap)[1] for gap in gaps)
    return (below + above) / (2 * peak)
