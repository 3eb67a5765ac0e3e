"""What happens to a link when it is handed over: it is frozen, and checked before data meets it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair._runtime.freezing import FrozenFunction
from jaxpair._runtime.jit import compiled
from jaxpair.exceptions import InputError, LinkError
from jaxpair.links.families import LinkLike, as_link, is_built_in
from jaxpair.links.link import Link, copied, with_frozen, with_metadata, with_parameters

# From 1e-6 to 1e9, off the round numbers where a piecewise CDF has its corners.
_DEPTHS = 2.0 ** (np.arange(-80, 121) / 4 + 0.01)
_SLACK = 1e-6


def checked_link(link: LinkLike) -> Link:
    """The link as it is now, once it is known to be a symmetric CDF; otherwise a LinkError."""
    link = as_link(link)
    if link.parameters:
        link = with_parameters(link, copied(link.parameters))
    if is_built_in(link):
        if not all(np.ndim(leaf) == 0 and np.isfinite(leaf) for leaf in link.parameters.values()):
            raise LinkError(f"The shape of the link {link!r} must be one finite number.")
        return link
    link = _frozen(with_metadata(link, slope="mended"))
    # The check goes looking for NaN, far beyond where data would.
    with jax.enable_x64(), jax.debug_nans(False), jax.debug_infs(False):
        lower, upper = _tails(link)
        _check_values(link, lower, upper)
        if _autodiff_is_right(link, lower):
            return link
        return with_metadata(link, slope="differenced")


def traced_link(link: Link, dtype: Any) -> Link:
    """The link, frozen for one dtype and not checked, as it must be under jit or grad.

    Traced values that the function closes over become leaves, so that derivatives reach them.
    """
    if is_built_in(link):
        return link
    frozen = _frozen(link, (dtype,))
    if frozen.frozen is not None and frozen.frozen.lost_a_rule:
        return with_metadata(frozen, slope="differenced")
    return frozen


def _frozen(link: Link, dtypes: tuple[Any, ...] | None = None) -> Link:
    cdf = link.metadata.cdf
    if cdf is None:
        return link
    try:
        frozen = FrozenFunction.of(cdf, ("real",), link.parameters, dtypes)
    except InputError as error:
        raise LinkError(f"The link {link!r} cannot be used. {error}") from None
    except Exception as error:
        cause = (str(error).splitlines() or [""])[0]
        raise LinkError(
            f"The link {link!r} is not traceable by JAX ({type(error).__name__}: {cause}). Write "
            "it as a function of one scalar with jax.numpy, jax.scipy and jnp.where, in place of "
            "SciPy, NumPy, math and `if`."
        ) from error
    if not frozen.returns_scalar:
        raise LinkError(f"The link {link!r} must return one number for one scalar.")
    return with_frozen(link, frozen)


def fingerprint(link: Link) -> list[float]:
    """The link's values at fixed points: how a stored file recognises it again."""
    with jax.enable_x64(), jax.debug_nans(False):
        return np.nan_to_num(np.asarray(_values(link, -_DEPTHS[40:140:2]))).tolist()


def same_fingerprint(one: list[float], other: list[float]) -> bool:
    return len(one) == len(other) and np.allclose(one, other, rtol=1e-9, atol=1e-12)


@compiled
def _values(link: Link, x: jax.Array) -> jax.Array:
    return link(x)


@compiled
def _slopes(link: Link, x: jax.Array) -> jax.Array:
    return jax.jvp(link, (x,), (jnp.ones_like(x),))[1]


def _tails(link: Link) -> np.ndarray:
    """F(−x) and F(x) at each depth."""
    try:
        return np.asarray(_values(link, np.stack([-_DEPTHS, _DEPTHS])))
    except Exception as error:
        # As when a callback fails, or has no vmap_method. Its own error is the last line.
        cause = (str(error).strip().splitlines() or [""])[-1]
        raise LinkError(
            f"The link {link!r} cannot be run on an array under jax.vmap ({type(error).__name__}: "
            f"{cause}). Mend that, or write it with jax.numpy and jax.scipy alone."
        ) from error


def _check_values(link: Link, lower: np.ndarray, upper: np.ndarray) -> None:
    # Overflow is forgiven beyond the point where the tail has died out.
    spent = np.maximum.accumulate((abs(lower) < 1e-15) & (abs(upper - 1) < 1e-15))
    lower = np.where(spent & ~np.isfinite(lower), 0, lower)
    upper = np.where(spent & ~np.isfinite(upper), 1, upper)
    x = np.r_[-_DEPTHS[::-1], _DEPTHS]
    values = np.r_[lower[::-1], upper]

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
