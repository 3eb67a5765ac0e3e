"""What happens to a link when it is handed over: it is frozen, and checked before data meets it."""

import math
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpair._runtime.freezing import FrozenFunction, why_not_frozen
from jaxpair._runtime.jit import compiled
from jaxpair.exceptions import LinkError
from jaxpair.links.families import LinkLike, as_link, is_built_in
from jaxpair.links.link import Link, copied, with_frozen, with_metadata, with_parameters

# From 1e-6 to 1e9, off the round numbers where a piecewise CDF has its corners.
_DEPTHS = 2.0 ** (np.arange(-80, 121) / 4 + 0.01)
_SLACK = 1e-6
"""A fall or an asymmetry so small needs no mending."""
_NEGLIGIBLE = 1e-5
"""Once a tail is below this, a formula that breaks down further out is cut off there."""


def checked_link(link: LinkLike) -> Link:
    """The link as it is now, once it is known to be a symmetric CDF; otherwise a LinkError."""
    link = as_link(link)
    if link.parameters:
        link = with_parameters(link, copied(link.parameters))
    if is_built_in(link):
        if not all(np.ndim(leaf) == 0 and np.isfinite(leaf) for leaf in link.parameters.values()):
            raise LinkError(f"The shape of the link {link!r} must be one finite number.")
        return link
    link = _frozen_with_leaves(with_metadata(link, slope="mended"))
    # The check goes looking for NaN, far beyond where data would.
    with jax.enable_x64(), jax.debug_nans(False), jax.debug_infs(False):
        lower, upper = _tails(link)
        if _fault(lower, upper, overshoot=1e-12, slack=_SLACK):
            link = _mended(link, lower, upper)
            lower, upper = _tails(link)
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
    except Exception as error:
        reason = why_not_frozen(cdf, error, ["x"], link.parameters)
        raise LinkError(f"The link {link!r} {reason}") from error
    if not frozen.returns_scalar:
        raise LinkError(f"The link {link!r} must return one number for one scalar.")
    return with_frozen(link, frozen)


def _frozen_with_leaves(link: Link) -> Link:
    """Frozen. A callable pytree, such as an equinox module, has its real leaves as parameters."""
    pairs, structure = jax.tree.flatten_with_path(link.metadata.cdf)
    leaves = [leaf for _, leaf in pairs]
    places = {_leaf_name(path, at): at for at, (path, leaf) in enumerate(pairs) if _is_real(leaf)}
    if link.parameters or not places:
        return _frozen(link)

    def cdf(x: jax.Array, /, **parameters: Any) -> jax.Array:
        given = {places[name]: value for name, value in parameters.items()}
        filled = [given.get(at, leaf) for at, leaf in enumerate(leaves)]
        return jax.tree.unflatten(structure, filled)(x)

    # Ordered, so that the link's leaves come in the order of the pytree's.
    parameters = copied(OrderedDict((name, leaves[at]) for name, at in places.items()))
    with suppress(LinkError):  # It may use a leaf as a plain number, as in `if scale > 0`.
        return _frozen(with_parameters(with_metadata(link, cdf=cdf), parameters))
    return _frozen(link)


def _is_real(leaf: Any) -> bool:
    is_array = isinstance(leaf, np.ndarray | np.generic | jax.Array)
    return jnp.issubdtype(leaf.dtype, jnp.floating) if is_array else isinstance(leaf, float)


def _leaf_name(path: tuple[Any, ...], position: int) -> str:
    """As in layers.0.weight, or by position where the pytree has no names."""
    name = jax.tree_util.keystr(path, simple=True, separator=".")
    return name if name[:1].isalpha() else f"leaf_{position}"


def labelled_links(
    given: Iterable[LinkLike] | Mapping[str, LinkLike] | LinkLike,
) -> list[tuple[str, Link]]:
    """One link or several, each checked, and labelled by its key or else by its repr."""
    if isinstance(given, Mapping):
        return [(label, checked_link(link)) for label, link in given.items()]
    single = isinstance(given, str) or callable(given) or not isinstance(given, Iterable)
    several: Any = [given] if single else given
    return [(repr(link), link) for link in map(checked_link, several)]


def fingerprint(link: Link) -> list[float]:
    """The link's values at fixed points: how a stored file recognises it again."""
    with jax.enable_x64(), jax.debug_nans(False):
        return np.nan_to_num(np.asarray(_values(link, -_DEPTHS[40:140:2]))).tolist()


def why_no_root(link: Link) -> str | None:
    """What in the shape of a checked link may leave a fit without a solution, if anything."""
    if is_built_in(link):
        return None
    with jax.enable_x64(), jax.debug_nans(False), jax.debug_infs(False):
        lower = np.nan_to_num(_tails(link)[0], posinf=0)
    if (least := lower.min()) > _NEGLIGIBLE:
        return (
            f"The link levels off short of 0 and 1, at {least:.3g}, so it cannot match a more "
            "one-sided record than that. Try another link, or a prior."
        )
    end = int(np.argmax(lower <= 0))
    # A tail that merely rounds to 0 was far smaller just before.
    if least <= 0 and lower[end - 1] > 1e-9:
        return (
            f"The link reaches 0 and 1, by x = ±{_DEPTHS[end]:.3g}, so an upset beyond that is "
            "impossible and the likelihood has corners. Use a link with tails, or, for wins and "
            "losses, method='moment' (--method moment)."
        )
    return None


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


def _fault(lower: np.ndarray, upper: np.ndarray, *, overshoot: float, slack: float) -> str | None:
    """What keeps F(−x) and F(x), at the first depths, from being a symmetric CDF, if anything."""
    # Overflow is forgiven beyond the point where the tail has died out.
    spent = np.maximum.accumulate((abs(lower) < 1e-15) & (abs(upper - 1) < 1e-15))
    lower = np.where(spent & ~np.isfinite(lower), 0, lower)
    upper = np.where(spent & ~np.isfinite(upper), 1, upper)
    depths = _DEPTHS[: len(lower)]
    x = np.r_[-depths[::-1], depths]
    values = np.r_[lower[::-1], upper]

    def worst(faults: np.ndarray) -> int:
        """Of the faulty points, the one nearest to |x| = 1."""
        return int(np.argmin(np.where(faults, abs(np.log(abs(x[: len(faults)]))), np.inf)))

    if (undefined := np.isnan(values)).any():
        return (
            f"is not a number at x = {x[worst(undefined)]:.3g}. Look for 0/0, an overflow, or the "
            "log or the root of a negative number."
        )
    if (outside := abs(values - 0.5) > 0.5 + overshoot).any():
        at = worst(outside)
        return (
            f"is outside [0, 1]: F({x[at]:.3g}) = {_told_apart(values[at], 1)}. Give a CDF, whose "
            "values are probabilities: make any weights add to 1, or clip it with jnp.clip."
        )
    if (falling := np.diff(values) < -slack).any():
        at = worst(falling)
        before, after = values[at : at + 2]
        return (
            f"is decreasing: F({x[at]:.3g}) = {_told_apart(before, after)} and "
            f"F({x[at + 1]:.3g}) = {_told_apart(after, before)}. Give an increasing function: the "
            "CDF, not its survival function or density."
        )
    totals = values + values[::-1]
    if (lopsided := abs(totals - 1) > slack).any():
        at = worst(lopsided)
        return (
            f"is asymmetric: F(x) + F(-x) = {_told_apart(totals[at], 1)} at x = {abs(x[at]):.3g}, "
            "so two opponents' chances do not add to 1. Make any weights add to 1, or give a "
            "symmetric CDF, such as (F(x) + 1 - F(-x)) / 2."
        )
    if lower[0] < 0.45 or lower[0] - lower[-1] < slack:
        return "is constant or jumps at 0. Give a continuous, increasing CDF."
    return None


def _told_apart(value: float, other: float) -> str:
    """`value`, with enough digits to show how it differs from `other`."""
    difference = abs(value - other) / abs(value) if value and np.isfinite(value) else 1
    digits = max(4, 2 - math.floor(math.log10(difference))) if difference else 4
    return f"{value:.{min(digits, 17)}g}"


def _mended(link: Link, lower: np.ndarray, upper: np.ndarray) -> Link:
    """A link that is a CDF to within the rounding of its own numbers, as far as its tail lasts."""
    assert link.frozen is not None
    dtypes = [leaf.dtype for leaf in map(np.asarray, filter(_is_real, jax.tree.leaves(link)))]
    rounding = max([2 * _SLACK, *(2 * float(jnp.finfo(dtype).eps) for dtype in dtypes)])

    def fault_within(count: int) -> str | None:
        return _fault(lower[:count], upper[:count], overshoot=rounding, slack=rounding)

    reach = int(_last_sound_depth(lower)) + 1
    if fault := fault_within(reach):
        sound = next((count for count in range(reach, 1, -1) if not fault_within(count)), 0)
        if sound and lower[sound - 1] < 0.05:
            bound = f"{_DEPTHS[sound - 2]:.3g}"
            fault += (
                f" It holds up to x = ±{bound}. If it is an approximation, make it finer, or "
                f"apply it to jnp.clip(x, -{bound}, {bound})."
            )
        raise LinkError(f"The link {link!r} {fault}")
    return _frozen(with_metadata(link, cdf=partial(_exact_cdf, link.frozen)))


def _exact_cdf(cdf: FrozenFunction, x: jax.Array, /, **parameters: Any) -> jax.Array:
    """The left half of `cdf`, scaled to 1/2 at 0, cut off where it breaks down, and mirrored.

    The cut is found anew at each call, since it moves with the parameters.
    """
    depths = jnp.asarray(_DEPTHS, x.dtype)
    fixed = partial(cdf, **lax.stop_gradient(parameters))
    probed = lax.stop_gradient(jax.vmap(fixed)(-jnp.append(depths, 0)))
    last = _last_sound_depth(probed[:-1])
    cut = jnp.where(last < len(depths) - 1, depths[last], jnp.inf)
    scale = jnp.where(abs(probed[-1] - 0.5) < 0.05, 0.5 / probed[-1], 1)
    left = jnp.where(x > 0, -x, x)
    tail = scale * cdf(jnp.where(left < -cut, -cut, left), **parameters)
    tail = jnp.where((left < -cut) | (tail < 0), 0, tail)
    return jnp.where(x > 0, 1 - tail, tail)


def _last_sound_depth(lower: Any) -> Any:
    """The index at which a negligible tail stops falling, or else the last. In NumPy or JAX."""
    goes_on = (lower[1:] > 0) & (lower[1:] < lower[:-1])
    stops = (lower[0] > 0.25) & (lower[:-1] < _NEGLIGIBLE) & ~goes_on
    return (stops.cumsum() == 0).sum()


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
