"""`compiled`: jax.jit for the package's kernels, which may be handed a user's function.

JAX keeps compiled code for as long as the jitted function lives, and each program holds memory
maps, of which a process has a fixed number. So a kernel is jitted anew for each user's function,
and only those of the latest functions are kept.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from functools import update_wrapper, wraps
from typing import Any

import jax

FUNCTIONS_KEPT = 16


class Plugin:
    """A pytree node that may bring a user's code into a kernel."""

    @property
    def code_key(self) -> Hashable | None:
        """Equal wherever compiled code can be shared; None for code that is kept for good."""
        raise NotImplementedError


_recent: OrderedDict[tuple[Hashable, ...], dict[Kernel, Any]] = OrderedDict()
_lock = threading.RLock()


class Kernel:
    def __init__(self, function: Callable[..., Any], jit_options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function, self._jit_options = function, jit_options
        self._built_in = self._jit()

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._jitted_for(arguments, keywords)(*arguments, **keywords)

    def trace(self, *arguments: Any, **keywords: Any) -> Any:
        return self._jitted_for(arguments, keywords).trace(*arguments, **keywords)

    def lower(self, *arguments: Any, **keywords: Any) -> Any:
        return self.trace(*arguments, **keywords).lower()

    def _jit(self) -> Any:
        # JAX's caches hold this wrapper weakly, and let go of its code when it is dropped.
        @wraps(self._function)
        def own(*arguments: Any, **keywords: Any) -> Any:
            return self._function(*arguments, **keywords)

        return jax.jit(own, **self._jit_options)

    def _jitted_for(self, *arguments: Any) -> Any:
        nodes = jax.tree.leaves(arguments, is_leaf=lambda node: isinstance(node, Plugin))
        keys = [node.code_key for node in nodes if isinstance(node, Plugin)]
        key = tuple(dict.fromkeys(key for key in keys if key is not None))
        if not key:
            return self._built_in
        with _lock:
            kernels = _recent.setdefault(key, {})
            _recent.move_to_end(key)
            while len(_recent) > FUNCTIONS_KEPT:
                for jitted in _recent.popitem(last=False)[1].values():
                    jitted.clear_cache()
            if self not in kernels:
                kernels[self] = self._jit()
            return kernels[self]


def compiled(
    function: Callable[..., Any], static_argnames: str | Sequence[str] = (), **jit_options: Any
) -> Any:
    """Use as `@compiled` or `@partial(compiled, static_argnames="method")`, at a module's top.

    The result is called like a jitted function, and has its `trace` and `lower`.
    """
    return Kernel(function, {"static_argnames": static_argnames, **jit_options})
