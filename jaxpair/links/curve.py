"""A link as the solver uses it: the smaller tail and the slope, right wherever they are asked."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxpair.links.link import Link, with_parameters

_RUNGS = 2.0 ** np.arange(-30, 31)


class Curve:
    """A link in one dtype. Build it outside loops: a custom link is probed once, here.

    Only the left half of the CDF is evaluated, where small chances keep their precision.
    """

    def __init__(self, link: Link, dtype: Any) -> None:
        parameters = jax.tree.map(lambda leaf: _floats_as(leaf, dtype), link.parameters)
        self.link = with_parameters(link, parameters)
        self.dtype = dtype
        self.trusted = link.metadata.slope == "trusted"
        self.unit = jnp.ones((), dtype)
        """About the upper quartile of F: the scale of steps and tolerances."""
        if self.trusted:
            return
        fixed = lax.stop_gradient(self.link)
        rungs = jnp.asarray(_RUNGS, dtype)
        tails = jnp.nan_to_num(fixed(-rungs))
        self.unit = rungs[jnp.argmax(tails <= 0.25 + jnp.maximum(tails.min(), 0) / 2)]

        # Where autodiff fails at 0, the slope is continued inwards from two points beside it.
        width = self.unit * float(jnp.finfo(dtype).eps) ** 0.25
        _, (near, far) = self._differentiate(self.link, -width * jnp.array([1, 2], dtype))
        self._peak = 2 * near - far
        self._curvature = (near - far) / width
        half, at_zero = self._differentiate(fixed, jnp.zeros((), dtype))
        sound = jnp.isfinite(half) & (abs(at_zero - self._peak) <= width / self.unit * self._peak)
        self._mended_width = jnp.where(sound, 0, width)
        # Weights that add to 1 − 3e-8 would leave a jump at 0, and a level pair without a root.
        self._scale = jnp.where(abs(half - 0.5) < 1e-5, 0.5 / half, 1)

    def tail(self, gap: jax.Array, *, guarded: bool = False) -> tuple[jax.Array, jax.Array]:
        """F(−|gap|) and F′(gap). `guarded` keeps NaN out of derivatives, at twice the cost."""
        x = jnp.where(gap > 0, -gap, gap)
        if self.trusted:
            return self._differentiate(self.link, x)
        central = x > -self._mended_width
        outer = jnp.where(central, -self.unit, x)
        if guarded:
            first_tail, slope = self._differentiate(*lax.stop_gradient((self.link, outer)))
            usable = jnp.isfinite(slope)
            tail, slope = self._differentiate(self.link, jnp.where(usable, outer, -self.unit))
            tail, slope = jnp.where(usable, tail, first_tail), jnp.where(usable, slope, 0)
        else:
            tail, slope = self._differentiate(self.link, outer)
        # Overflow far out in the tail, where both are 0 to working precision.
        tail = jnp.where(jnp.isfinite(tail), self._scale * tail, 0)
        slope = jnp.where(jnp.isfinite(slope), self._scale * slope, 0)
        return (
            jnp.where(central, 0.5 + x * (self._peak + self._curvature * x / 2), tail),
            jnp.where(central, self._peak + self._curvature * x, slope),
        )

    def chance(self, gap: jax.Array) -> jax.Array:
        """F(gap)."""
        tail, _ = self.tail(gap)
        return jnp.where(gap > 0, 1 - tail, tail)

    def is_symmetric_cdf(self) -> jax.Array:
        """A spot check that can run under jit, where the full one cannot."""
        if self.trusted:
            return jnp.array(True)
        x = self.unit * jnp.array([0.125, 0.5, 1, 2, 4], self.dtype)
        lower, upper = self.link(-x), self.link(x)
        falling = jnp.all(jnp.diff(lower) <= 1e-6) & (lower[-1] < 0.5)
        return falling & jnp.all((abs(lower + upper - 1) < 1e-5) & (lower > -1e-6))

    def _differentiate(self, link: Link, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        if link.metadata.slope == "differenced":
            return _differenced(link, x, self.unit), _central_difference(link, x, self.unit)
        return jax.jvp(link, (x,), (jnp.ones_like(x),))


@jax.custom_jvp
def _differenced(link: Link, x: jax.Array, unit: jax.Array) -> jax.Array:
    """F(x), whose derivatives in x are finite differences, where autodiff is wrong or absent."""
    return link(x)


def _central_difference(link: Link, x: jax.Array, unit: jax.Array) -> jax.Array:
    step = lax.stop_gradient(unit + abs(x)) * float(jnp.finfo(x.dtype).eps) ** (1 / 3)
    return (_differenced(link, x + step, unit) - _differenced(link, x - step, unit)) / (2 * step)


@partial(_differenced.defjvp, symbolic_zeros=True)
def _differenced_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    link, x, unit = primals
    link_tangent, x_tangent, _ = tangents
    change = jnp.zeros_like(x)
    if not isinstance(x_tangent, SymbolicZero):
        change += x_tangent * _central_difference(link, x, unit)
    # The parameters, and what the function closed over, are left to autodiff.
    leaves, structure = jax.tree.flatten(link)
    moving = {
        at: tangent
        for at, tangent in enumerate(jax.tree.leaves(link_tangent))
        if not isinstance(tangent, SymbolicZero)
    }

    def value(moved: dict[int, Any]) -> jax.Array:
        filled = [moved.get(at, leaf) for at, leaf in enumerate(leaves)]
        return jax.tree.unflatten(structure, filled)(x)

    if moving:
        change += jax.jvp(value, ({at: leaves[at] for at in moving},), (moving,))[1]
    return _differenced(link, x, unit), change


def _floats_as(leaf: Any, dtype: Any) -> jax.Array:
    leaf = jnp.asarray(leaf)
    return leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf
