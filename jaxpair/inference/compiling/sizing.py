"""Kernels that are compiled with as much care as the size of their arguments repays."""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any

import jax
import numpy as np

from jaxpair.core.cg import Effort
from jaxpair.inference.compiling.precision import in_float64
from jaxpair.inference.compiling.tuning import HASTY, SHORT
from jaxpair.links.compiled import compiled

# By the most numbers in all arguments together. An edge has four.
_OPTIONS = {12_000: HASTY, 4_500_000: SHORT, np.inf: None}


class sized:
    """A decorator: `in_float64` and `compiled` in one, for a kernel that no other calls."""

    def __init__(self, function: Callable[..., Any], **jit_options: Any) -> None:
        update_wrapper(self, function)
        self._kernels = {
            most: compiled(function, compiler_options=options, **jit_options)
            for most, options in _OPTIONS.items()
        }

    def __call__(self, *arguments: Any) -> Any:
        return in_float64(self._kernel_for(arguments))(*arguments)

    def trace(self, *arguments: Any) -> Any:
        return self._kernel_for(arguments).trace(*arguments)

    def lower(self, *arguments: Any) -> Any:
        return self.trace(*arguments).lower()

    def _kernel_for(self, arguments: Any) -> Any:
        numbers = sum(getattr(leaf, "size", 1) for leaf in jax.tree.leaves(arguments))
        # A preconditioner is a sign of long loops.
        if any(isinstance(each, Effort) and each.preconditioner is not None for each in arguments):
            numbers = max(numbers, min(_OPTIONS) + 1)
        return self._kernels[min(most for most in self._kernels if numbers <= most)]
