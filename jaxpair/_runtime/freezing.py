"""Freezing a user's function: what it computes now is all that is used from then on."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxpair._runtime.jit import Plugin
from jaxpair._runtime.program import Program, Scope, as_dtype, is_key


class Code(NamedTuple):
    """What a frozen function computes, whatever its constants. This keys the compiled code."""

    program: Program
    takes: Any
    returns: Any
    """With `takes`, the pytree structures of the result and of the arguments."""
    shapes: tuple[tuple[int, ...], ...]
    """Of the result's leaves."""
    lost_a_rule: bool
    """Whether a custom derivative could not be kept, so that autodiff stands in for it."""


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class Frozen(Plugin):
    """A function as a pytree, whose leaves are the numbers and arrays that it captured."""

    code: Code
    constants: tuple[Any, ...]

    def __call__(self, *arguments: Any) -> Any:
        program = self.code.program
        leaves = self.code.takes.flatten_up_to(arguments)
        shapes, expected = list(map(np.shape, leaves)), [shape for shape, _ in program.inputs]
        if shapes != expected:
            raise TypeError(f"The function was frozen for shapes {expected}, not {shapes}.")
        typed = [as_dtype(leaf, kind[1]) for leaf, kind in zip(leaves, program.inputs, strict=True)]
        return self.code.returns.unflatten(program.run(Scope(self.constants), *typed))

    @property
    def digest(self) -> str:
        """Of the computation and its constants; the same wherever JAX's version is the same."""
        digest = hashlib.sha256(repr(self.code).encode())
        for constant in self.constants:
            data = jax.random.key_data(constant) if is_key(constant.dtype) else constant
            digest.update(repr(data.shape).encode() + np.asarray(data).tobytes())
        return digest.hexdigest()

    @property
    def code_key(self) -> Code:
        return self.code

    def tree_flatten(self) -> tuple[tuple[Any, ...], Code]:
        return self.constants, self.code

    @classmethod
    def tree_unflatten(cls, code: Code, constants: Any) -> Frozen:
        return cls(code, tuple(constants))


def freeze(function: Callable[..., Any], *examples: Any) -> Frozen:
    """`function` as it is now, for arguments of the shapes and dtypes of `examples`.

    Call the result under the setting of `jax.enable_x64` that it was frozen under. Whatever
    tracing the function raises is raised here.

    >>> scale = 2.0
    >>> frozen = freeze(lambda x: x / scale, 0.0)
    >>> scale = 5.0
    >>> float(frozen(1.0)), frozen.code == freeze(lambda y: y / scale, 0.0).code
    (0.5, True)
    """
    from jaxpair._runtime.recording import (
        Recorder,  # Slow to import, and built-in links do without.
    )

    recorder = Recorder()
    with jax.disable_jit(False):
        # A new function each time, or JAX would answer from an earlier trace of this one.
        trace = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)
        traced, returned = trace(*examples)
        program = recorder.program(traced)
    takes, returns = jax.tree.structure(examples), jax.tree.structure(returned)
    shapes = tuple(leaf.shape for leaf in jax.tree.leaves(returned))
    return Frozen(Code(program, takes, returns, shapes, recorder.lost_a_rule), recorder.constants)
