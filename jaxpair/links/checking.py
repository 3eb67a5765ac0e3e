"""The check that a custom link gets once, before any data meets it."""

import hashlib
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np

from jaxpair.errors import LinkError
from jaxpair.links.families import LinkLike, as_link, is_built_in
from jaxpair.links.link import Link, respelled

# From 1e-6 to 1e9, off the round numbers where a piecewise CDF has its corners.
_DEPTHS = 2.0 ** (np.arange(-80, 121) / 4 + 0.01)
_SLACK = 1e-6


def checked_link(link: LinkLike) -> Link:
    """The link, once it is known to be a symmetric CDF; otherwise a LinkError."""
    link = as_link(link)
    if is_built_in(link):
        if not all(np.ndim(leaf) == 0 and np.isfinite(leaf) for leaf in link.parameters.values()):
            raise LinkError(f"The shape of the link {link!r} must be one finite number.")
        return link
    with jax.enable_x64():
        link = traced_link(respelled(link, slope="mended"), np.float64)
        lower, upper = np.asarray(_values(link, np.stack([-_DEPTHS, _DEPTHS])))
        _check_values(link, lower, upper)
        if _autodiff_is_right(link, lower):
            return link
        return respelled(link, slope="differenced")


def traced_link(link: Link, dtype: Any) -> Link:
    """The link, fit to be an argument of compiled code; or a LinkError if JAX cannot trace it."""
    if is_built_in(link):
        return link
    try:
        traced = jax.make_jaxpr(lambda x, parameters: link.spelling.cdf(x, **parameters))(
            jnp.zeros((), dtype), link.parameters
        )
    except Exception as error:
        cause = (str(error).splitlines() or [""])[0]
        raise LinkError(
            f"The link {link!r} is not traceable by JAX ({type(error).__name__}: {cause}). Write "
            "it as a function of one scalar with jax.numpy, jax.scipy and jnp.where, in place of "
            "SciPy, NumPy, math and `if`."
        ) from error
    if [value.shape for value in traced.out_avals] != [()]:
        raise LinkError(f"The link {link!r} must return one number for one scalar.")
    if any(isinstance(constant, jax.core.Tracer) for constant in traced.consts):
        return _with_closure_as_leaves(link, traced)
    digest = hashlib.sha256(str(traced).encode())
    for constant in traced.consts:
        digest.update(np.asarray(constant).tobytes())
    return respelled(link, traced=digest.hexdigest())


def _with_closure_as_leaves(link: Link, traced: Any) -> Link:
    """Lets derivatives reach values that the function closes over, as they reach parameters."""

    def cdf(x: jax.Array, closure: list[Any], leaves: list[Any]) -> jax.Array:
        values = [x, *leaves]
        typed = [
            jnp.asarray(v, kind.dtype) for v, kind in zip(values, traced.in_avals, strict=True)
        ]
        return jax.core.eval_jaxpr(traced.jaxpr, closure, *typed)[0]

    return Link(cdf, name=link.name, closure=traced.consts, leaves=jax.tree.leaves(link))


def fingerprint(link: Link) -> list[float]:
    """The link's values at fixed points: how a stored file recognises it again."""
    with jax.enable_x64():
        return np.nan_to_num(np.asarray(_values(link, -_DEPTHS[40:140:2]))).tolist()


def same_fingerprint(one: list[float], other: list[float]) -> bool:
    return len(one) == len(other) and np.allclose(one, other, rtol=1e-9, atol=1e-12)


@jax.jit
def _values(link: Link, x: jax.Array) -> jax.Array:
    return link(x)


@jax.jit
def _slopes(link: Link, x: jax.Array) -> jax.Array:
    return jax.jvp(link, (x,), (jnp.ones_like(x),))[1]


def _check_values(link: Link, lower: np.ndarray, upper: np.ndarray) -> None:
    # Overflow is forgiven beyond the point where the tail has died out.
    spent = np.maximum.accumulate((abs(lower) < 1e-15) & (abs(upper - 1) < 1e-15))
    lower = np.where(spent & ~np.isfinite(lower), 0, lower)
    upper = np.where(spent & ~np.isfinite(upper), 1, upper)
    x, values = np.r_[-_DEPTHS[::-1], _DEPTHS], np.r_[lower[::-1], upper]

    def worst(faults: np.ndarray) -> int:
        """Of the faulty points, the one nearest to |x| = 1."""
        return int(np.argmin(np.where(faults, abs(np.log(abs(x[: len(faults)]))), np.inf)))

    if (outside := ~(abs(values - 0.5) <= 0.5 + 1e-12)).any():
        at = worst(outside)
        raise LinkError(
            f"The link {link!r} is outside [0, 1]: F({x[at]:.3g}) = {values[at]:.4g}. "
            "Give a CDF, whose values are probabilities."
        )
    if (falling := np.diff(values) < -_SLACK).any():
        raise LinkError(
            f"The link {link!r} is decreasing near x = {x[worst(falling)]:.3g}. Give an increasing "
            "function: the CDF, not its survival function or density."
        )
    totals = values + values[::-1]
    if (lopsided := abs(totals - 1) > _SLACK).any():
        at = worst(lopsided)
        raise LinkError(
            f"The link {link!r} is asymmetric: F(x) + F(-x) = {totals[at]:.6g} at x = "
            f"{abs(x[at]):.3g}, so two opponents' chances do not add to 1. Give a symmetric CDF, "
            "such as (F(x) + 1 - F(-x)) / 2."
        )
    if lower[0] < 0.45 or lower[0] - lower[-1] < _SLACK:
        raise LinkError(
            f"The link {link!r} is constant or jumps at 0. Give a continuous, increasing CDF."
        )


def _autodiff_is_right(link: Link, lower: np.ndarray) -> bool:
    x = -_DEPTHS[(lower > 1e-10) & (lower < 0.49)]
    # Resized, so that the compiled shapes do not depend on the link's parameters.
    x = np.resize(x, _DEPTHS.size)
    before, after = np.asarray(_values(link, np.stack([x * 1.0001, x * 0.9999])))
    rise = after - before
    try:
        predicted = np.asarray(_slopes(link, x)) * -2e-4 * x
    except (TypeError, ValueError, NotImplementedError):
        return False
    return bool(np.all(abs(predicted - rise) <= 0.01 * abs(rise) + 1e-15))
