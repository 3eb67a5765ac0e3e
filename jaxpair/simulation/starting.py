"""A start so near a replicate's root that Newton's method needs one iteration and not four.

These are the steps of `core.approach` with momentum, which a study can afford: it knows how well
its graphs mix. Among d opponents drawn at random, a plain step leaves 2 / √d of the error, and one
with a momentum of 1 / d leaves 1 / √d.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.core.approach import AIM, FAR, STALLED
from jaxpair.core.edges import Edges, term_count
from jaxpair.core.matrix import reciprocal
from jaxpair.core.newton import default_tolerance
from jaxpair.models.model import Model
from jaxpair.models.pairs import Pairs

# Below these, the steps stall, or save less than their loop costs to compile.
_FEWEST_SUBJECTS, _FEWEST_EDGES_A_SUBJECT = 64, 6


class _State(NamedTuple):
    point: jax.Array
    step: jax.Array
    size: jax.Array
    going: jax.Array


def worth_approaching(edges: Edges) -> bool:
    return edges.size >= _FEWEST_SUBJECTS and len(edges.first) >= _FEWEST_EDGES_A_SUBJECT * edges.size


def near_the_root(model: Model, edges: Edges, subjects: jax.Array, wanted: Any) -> jax.Array:
    gauge, origin = model.gauge(), model.start()
    scale, aim = gauge.reach / gauge.unit, AIM * default_tolerance(model.dtype)
    opponents = 2 * jnp.minimum(edges.games, 1).sum() / subjects
    momentum = jnp.clip(1 / opponents - 1 / subjects, 0, 0.1).astype(model.dtype)

    def step_from(point: jax.Array, diagonal: jax.Array, last: Any) -> jax.Array:
        push = (1 + momentum) * model.linearised(point, 1, 0)[0] * reciprocal(diagonal)
        return jnp.clip((momentum * last - push) * scale, -FAR, FAR) / scale

    diagonal_at: Callable[[jax.Array], jax.Array]
    if isinstance(model, Pairs) and not model.reweighted and not term_count(edges):
        diagonal_at = partial(_against_the_field, model, gauge.exposure)
        opening = step_from(origin, gauge.exposure * model.curve.tail(origin)[1], 0)
    else:
        opening = step_from(origin, model.information(origin).diagonal, 0)
        summed_once = model.information(origin + opening).diagonal
        diagonal_at = lambda _: summed_once  # noqa: E731

    def take_step(state: _State) -> _State:
        point = state.point + state.step
        step = step_from(point, diagonal_at(point), state.step)
        size = abs(step * scale).max()
        quick, arrived = size < STALLED * state.size, size * size <= aim * state.size
        kept = jnp.where(size < state.size, point, state.point)
        return _State(kept, jnp.where(quick, step, 0), size, quick & ~arrived)

    first = _State(origin, opening, abs(opening * scale).max(), jnp.asarray(wanted))
    last = lax.while_loop(lambda state: state.going, take_step, first)
    return last.point + last.step


def _against_the_field(model: Pairs, games: jax.Array, merits: jax.Array) -> jax.Array:
    """About the diagonal of V, with no pass over the edges.

    Opponents are taken to stand one standard deviation to either side of 0, which is where these
    steps keep the mean over games.
    """
    spread = jnp.sqrt(jnp.sum(games * merits**2) / games.sum())
    return games * (model.curve.tail(merits - spread)[1] + model.curve.tail(merits + spread)[1]) / 2
