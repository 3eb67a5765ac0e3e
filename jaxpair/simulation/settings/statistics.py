"""Statistics of a replicate: functions of the estimated and the true merits, in compiled code."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair._runtime.freezing import Frozen
from jaxpair._text import listed, quoted
from jaxpair.exceptions import InputError
from jaxpair.simulation.settings.functions import frozen_function
from jaxpair.solvers.equations import STATIC, pytree

BUILT_IN = ("best", "topK", "rank_correlation", "merit_rmse")
_OTHER_NAMES = {"spearman": "rank_correlation"}
# Up to here, comparing all with all is quicker than sorting.
_MOST_SUBJECTS_UNSORTED = 256


@pytree
class BuiltIn:
    name: str = field(metadata=STATIC)

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def identity(self) -> Any:
        return self.name

    def __call__(self, estimate: jax.Array, truth: jax.Array, real: jax.Array) -> jax.Array:
        """`real` marks the subjects that are not padding."""
        count = real.sum().astype(estimate.dtype)
        kind = _OTHER_NAMES.get(self.name, self.name)
        if kind == "merit_rmse":
            return jnp.sqrt(jnp.sum(real * (estimate - truth) ** 2) / count)[None]
        # Equal records give equal merits, which only the solver's rounding would put in order.
        above, level = _standings(estimate, real, float(jnp.finfo(estimate.dtype).eps) ** 0.5)
        truly_above, truly_level = _standings(truth, real, 0.0)
        if kind == "rank_correlation":
            one = real * (above + (level - count) / 2)
            other = real * (truly_above + (truly_level - count) / 2)
            scale = jnp.sqrt(jnp.sum(one**2)) * jnp.sqrt(jnp.sum(other**2))
            # An estimate that ties everybody says nothing; a truth that does has no order to find.
            return jnp.where(one.any() | ~other.any(), jnp.sum(one * other) / scale, 0)[None]
        places = _places(kind)
        share = jnp.clip((places - above) / jnp.maximum(level, 1), 0, 1)
        return (jnp.sum(share * (real & (truly_above < places))) / places)[None]


def _places(name: str) -> int:
    return 1 if name == "best" else int(name.removeprefix("top"))


def _standings(merits: jax.Array, real: jax.Array, blur: float) -> tuple[jax.Array, jax.Array]:
    """For each subject, how many are above it, and how many are level with it, itself included."""
    merits = jnp.where(real, merits, -jnp.inf)
    if merits.size <= _MOST_SUBJECTS_UNSORTED:
        above = (merits[:, None] > merits[None] + blur).astype(merits.dtype).sum(axis=0)
        reached = (merits[:, None] >= merits[None] - blur).astype(merits.dtype).sum(axis=0)
        return above, reached - above
    falling = jnp.sort(-merits)
    above = jnp.searchsorted(falling, -merits - blur, "left")
    level = jnp.searchsorted(falling, -merits + blur, "right") - above
    return above.astype(merits.dtype), level.astype(merits.dtype)


@pytree
class Custom:
    function: Frozen
    names: tuple[str, ...] = field(metadata=STATIC)

    @property
    def identity(self) -> Any:
        return [list(self.names), self.function.digest]

    def __call__(self, estimate: jax.Array, truth: jax.Array, real: jax.Array) -> jax.Array:
        (subjects,), dtype = self.function.code.program.inputs[0]
        with jax.enable_x64(dtype == np.float64):
            found = self.function(estimate[:subjects], truth[:subjects])
        return found.astype(estimate.dtype)


Statistic = BuiltIn | Custom


def as_statistics(given: Any, subjects: int, dtype: str) -> tuple[Statistic, ...]:
    """From a name, a function, or a list of those."""
    several = given if isinstance(given, list | tuple) else [] if given is None else [given]
    statistics = tuple(
        _custom(each, subjects, dtype) if callable(each) else _built_in(each, subjects)
        for each in several
    )
    names = names_of(statistics)
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(
            f"More than one statistic is called {listed(repeated)}. Return a dict, with another "
            "name for each."
        )
    return statistics


def names_of(statistics: tuple[Statistic, ...]) -> list[str]:
    return [name for statistic in statistics for name in statistic.names]


def _built_in(name: Any, subjects: int) -> BuiltIn:
    top = isinstance(name, str) and re.fullmatch(r"top[1-9]\d*", name, re.ASCII)
    if not top and (
        not isinstance(name, str) or name == "topK" or name not in (*BUILT_IN, *_OTHER_NAMES)
    ):
        raise InputError(
            f"There is no statistic {quoted(name)}. Choose from {', '.join(BUILT_IN)}, with a "
            "number for K, as in top5; or give a JAX function of (estimate, truth)."
        )
    if top and _places(name) > subjects:
        raise InputError(f"{name} needs more than {subjects:,} subjects. Ask for fewer places.")
    return BuiltIn(name)


def _custom(function: Callable[..., Any], subjects: int, dtype: str) -> Custom:
    own_name = getattr(function, "__name__", "<lambda>")
    names: list[str] = []

    def as_vector(estimate: jax.Array, truth: jax.Array) -> jax.Array:
        found = function(estimate, truth)
        if not isinstance(found, Mapping):
            found = {"statistic" if own_name == "<lambda>" else own_name: found}
        values = {str(name): _numbers(name, value) for name, value in found.items()}
        if not sum(value.size for value in values.values()):
            raise InputError("The statistic returns nothing. Return a number, or a dict of them.")
        names[:] = [
            f"{name}[{at}]" if value.ndim else name
            for name, value in values.items()
            for at in range(math.prod(value.shape))
        ]
        return jnp.concatenate([value.ravel().astype(dtype) for value in values.values()])

    merits = jax.ShapeDtypeStruct((subjects,), dtype)
    arguments = {"estimate": merits, "truth": merits}
    frozen = frozen_function(
        "The statistic", function, as_vector, arguments, wide=dtype == "float64"
    )
    return Custom(frozen, tuple(names))


def _numbers(name: Any, value: Any) -> jax.Array:
    numeric = not isinstance(value, Mapping | str | None)
    if not numeric or (value := jnp.asarray(value)).ndim > 1 or jnp.iscomplexobj(value):
        raise InputError(
            f"The statistic {quoted(name)} must be a real number or a vector. Return one of "
            "those, or a dict of them."
        )
    return value
