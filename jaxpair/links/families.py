"""The built-in links and families, and the names they go by."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxpair.exceptions import LinkError
from jaxpair.links.link import Link, with_metadata
from jaxpair.links.loading import CodeAddress

LinkLike = str | Link | Callable[..., Any]


def _mirrored(lower_tail: Callable[[jax.Array], jax.Array], x: jax.Array) -> jax.Array:
    """A CDF from its left half; `where` keeps the slope at 0, which `abs` and `sign` lose."""
    tail = lower_tail(jnp.where(x > 0, -x, x))
    return jnp.where(x > 0, 1 - tail, tail)


def _logit(x: jax.Array) -> jax.Array:
    # A function of this module, so that it is the same one again after pickling.
    return lax.logistic(x)


def _probit(x: jax.Array) -> jax.Array:
    # Four times as fast as ndtr, and as accurate in the left tail.
    return 0.5 * lax.erfc(x * -math.sqrt(0.5))


def _cauchit(x: jax.Array) -> jax.Array:
    # 1/2 + atan(x)/π would cancel in the left tail.
    return jnp.arctan2(1.0, -x) / math.pi


def _laplace(x: jax.Array) -> jax.Array:
    return _mirrored(lambda left: 0.5 * jnp.exp(left), x)


def _log_logit(x: jax.Array) -> jax.Array:
    return jax.nn.log_sigmoid(x)


def _log_probit(x: jax.Array) -> jax.Array:
    from jax.scipy.special import log_ndtr  # Slow to import.

    return log_ndtr(x, series_order=5)


def _log_laplace(x: jax.Array) -> jax.Array:
    return x - math.log(2)


def _trusted(
    cdf: Callable[..., jax.Array],
    name: str,
    log_tail: Callable[..., jax.Array] | None = None,
    **parameters: Any,
) -> Link:
    return with_metadata(Link(cdf, name=name, **parameters), slope="trusted", log_tail=log_tail)


@dataclass(frozen=True)
class _StudentT:
    df: float

    def __call__(self, x: jax.Array) -> jax.Array:
        cdf = jax.custom_jvp(lambda x: _mirrored(self._lower_tail, x))
        # Autodiff through betainc is NaN at 0.
        cdf.defjvps(lambda dx, _, x: dx * self._density(x))
        return cdf(x)

    def _lower_tail(self, x: jax.Array) -> jax.Array:
        # Each form of the incomplete beta function is exact where the other cancels.
        df = self.df
        near = x > -1
        square = x * x
        a = jnp.where(near, 0.5, df / 2).astype(x.dtype)
        b = jnp.where(near, df / 2, 0.5).astype(x.dtype)
        half = 0.5 * lax.betainc(a, b, jnp.where(near, square, df) / (df + square))
        return jnp.where(near, 0.5 - half, half)

    def _density(self, x: jax.Array) -> jax.Array:
        df = self.df
        peak = math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(df * math.pi)
        return peak * (1 + x * x / df) ** (-(df + 1) / 2)


def student_t(df: float = 4.0) -> Link:
    """Student's t with fixed degrees of freedom; also available by name, as "t4" or "t2.5".

    Args:
        df: the degrees of freedom. The fewer, the heavier the tails.

    Returns:
        The link, which has no parameters.

    Raises:
        LinkError: if `df` is not positive and finite.
    """
    if not 0 < df < math.inf:
        raise LinkError(f"Student's t needs positive, finite degrees of freedom, not {df}.")
    return _trusted(_StudentT(float(df)), f"t{df:.12g}")


def _sinh_arcsinh(x: jax.Array, shape: jax.Array) -> jax.Array:
    power = jnp.exp(shape)
    # F is 0 or 1 long before the clip, which keeps sinh and its derivatives finite.
    return jax.nn.sigmoid(jnp.sinh(jnp.clip(power * jnp.arcsinh(x), -30, 30)) / power)


def _log_sinh_arcsinh(x: jax.Array, shape: jax.Array) -> jax.Array:
    power = jnp.exp(shape)
    return jax.nn.log_sigmoid(jnp.sinh(power * jnp.arcsinh(x)) / power)


def sinh_arcsinh(shape: Any = 0.0) -> Link:
    """Logit at shape 0, heavier tails below 0 and lighter above. F′(0) is pinned to 1/4.

    Args:
        shape: the log of the tail weight in Jones and Pewsey's (2009) transformation.

    Returns:
        The link, with `shape` as its parameter.
    """
    return _trusted(_sinh_arcsinh, "sinh-arcsinh", _log_sinh_arcsinh, shape=shape)


def _upset_mixture(x: jax.Array, shape: jax.Array) -> jax.Array:
    share = jax.nn.sigmoid(shape)
    return share * _cauchit(x * (math.pi / 4)) + (1 - share) * _probit(x * math.sqrt(math.pi / 8))


def upset_mixture(shape: Any = -1.0) -> Link:
    """Probit mixed with cauchit, whose share has log odds `shape`. F′(0) is pinned to 1/4.

    Args:
        shape: the higher, the more often big upsets happen.

    Returns:
        The link, with `shape` as its parameter.
    """
    return _trusted(_upset_mixture, "upset-mixture", shape=shape)


LOGIT = _trusted(_logit, "logit", _log_logit)
PROBIT = _trusted(_probit, "probit", _log_probit)
_NAMED = {
    "logit": LOGIT,
    "bradley-terry": LOGIT,
    "probit": PROBIT,
    "thurstone": PROBIT,
    "cauchit": _trusted(_cauchit, "cauchit"),
    "laplace": _trusted(_laplace, "laplace", _log_laplace),
}
FAMILIES = {"sinh-arcsinh": sinh_arcsinh, "upset-mixture": upset_mixture}


def as_link(link: LinkLike) -> Link:
    """A Link from a name or a function. Nothing is checked here."""
    if isinstance(link, CodeAddress):
        found = link.function
        return found if isinstance(found, Link) else Link(found, name=link.rpartition(":")[2])
    if isinstance(link, Link):
        return link
    if not isinstance(link, str):
        return Link(link)
    name = re.sub(r"[_ –]", "-", link.strip().lower())
    if name in _NAMED:
        return _NAMED[name]
    if name in FAMILIES:
        return FAMILIES[name]()
    if student := re.fullmatch(r"(?:student-?)?t(?:[-:(]?(\d+\.?\d*(?:e[+-]\d+)?)\)?)?", name):
        return student_t(float(student[1] or 4))
    raise LinkError(
        f"There is no link called {link!r}. Choose from {', '.join([*_NAMED, *FAMILIES])}, or "
        "Student's t with its degrees of freedom, as in t4. For a JAX function of your own, give "
        "the function itself in Python, or FILE.py:NAME on the command line."
    )


def is_built_in(link: Link) -> bool:
    """Whether the link can be rebuilt from its name and parameters."""
    return link.metadata.slope == "trusted"
