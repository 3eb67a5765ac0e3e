"""`compiled`: jax.jit for the package's kernels, which may be handed a user's function."""

from collections.abc import Callable, Sequence
from typing import Any

import jax


def compiled(
    function: Callable[..., Any], static_argnames: str | Sequence[str] = (), **jit_options: Any
) -> Any:
    """Use as `@compiled` or `@partial(compiled, static_argnames="method")`, at a module's top.

    The result is called like a jitted function, and has its `trace` and `lower`.
    """
    return jax.jit(function, static_argnames=static_argnames, **jit_options)
