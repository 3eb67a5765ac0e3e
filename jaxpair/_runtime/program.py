"""A traced computation as plain data, which compares, pickles and runs with no Python behind it.

A jaxpr with copied constants, or `jax.closure_convert`, would be shorter, and would give wrong
results. A `custom_jvp` rule stays live Python and an array under a nested `jit` stays shared, so a
variable that changes after a fit changes its standard errors. A jaxpr also does not pickle,
compares by identity, and holds its scalars inline, so that each new value would compile afresh.

Checkpoints store digests of the repr of these classes. Their names and fields must not change.
"""

from __future__ import annotations

import hashlib
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, lru_cache, partial
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxpair.exceptions import InputError

JaxPrimitive = type(lax.add_p)
"""`jax.extend.core.Primitive`, without the time that it takes to import."""


class Scope(NamedTuple):
    constants: tuple[Any, ...]
    """What `Captured` points into."""
    rules: tuple[CustomDerivative, ...] = ()
    """Those whose rules are running, outermost first: what `Recursion` points into."""


class Captured(NamedTuple):
    """An operand that is given when the program runs. Scalars share one vector for each dtype."""

    constant: int
    position: int | None
    dtype: Any


class Fixed(NamedTuple):
    """An operand that is part of the program."""

    data: bytes
    shape: tuple[int, ...]
    dtype: Any


Operand = int | Captured | Fixed
"""An integer counts through the program's inputs, then through the results of its steps."""


@dataclass(frozen=True, eq=False)
class Program:
    inputs: tuple[tuple[tuple[int, ...], Any], ...]
    """The shape and dtype of each."""
    steps: tuple[tuple[Any, tuple[Operand, ...]], ...]
    """An operation from this module, and its operands."""
    outputs: tuple[Operand, ...]

    def run(self, scope: Scope, *arguments: Any) -> list[Any]:
        values = list(arguments)

        def read(operand: Operand) -> Any:
            if isinstance(operand, int):
                return values[operand]
            if isinstance(operand, Fixed):
                return np.frombuffer(operand.data, operand.dtype).reshape(operand.shape)
            value = as_dtype(scope.constants[operand.constant], operand.dtype)
            if operand.position is None:
                return value
            return lax.index_in_dim(value, operand.position, keepdims=False)

        for operation, operands in self.steps:
            values += operation.apply(scope, *map(read, operands))
        return [jnp.asarray(read(operand)) for operand in self.outputs]

    @cached_property
    def digest(self) -> str:
        """The same in every process with the same version of JAX."""
        text = repr((self.inputs, self.steps, self.outputs))
        return hashlib.sha256(re.sub(" at 0x[0-9a-fA-F]+", "", text).encode()).hexdigest()

    @cached_property
    def objects(self) -> tuple[Any, ...]:
        """What the digest knows only by its text, such as primitives and callbacks."""
        return tuple(objects_in(self.steps))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Program):
            return NotImplemented
        return self.digest == other.digest and self.objects == other.objects

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Program({self.digest})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (self.inputs, self.steps, self.outputs)

    def __deepcopy__(self, memo: Any) -> Program:
        return self


class Primitive(NamedTuple):
    """A primitive of JAX's, with its parameters."""

    primitive: Any
    parameters: tuple[tuple[str, Any], ...]

    def apply(self, scope: Scope, *operands: Any) -> Sequence[Any]:
        parameters = {name: _with_jaxprs(value) for name, value in self.parameters}
        result = self.primitive.bind(*operands, **self.primitive.get_bind_params(parameters))
        return result if self.primitive.multiple_results else [result]

    def __reduce__(self) -> tuple[Any, ...]:
        # JAX knows a primitive by its identity, so it is pickled as a function is: by its address.
        if address := address_in_jax(self.primitive) or _address(self.primitive, list(sys.modules)):
            return _imported_primitive, (*address, self.parameters)
        raise TypeError(f"Cannot pickle the primitive {self.primitive}, which no module holds.")


def _imported_primitive(module: str, name: str, parameters: Any) -> Primitive:
    return Primitive(getattr(import_module(module), name), parameters)


@lru_cache(maxsize=1024)
def address_in_jax(primitive: Any) -> tuple[str, str] | None:
    """The module and name of one of JAX's own primitives; None for anyone else's."""
    modules = sorted(name for name in list(sys.modules) if name.startswith("jax."))
    # Most are in the first, and the search is slow beside a trace.
    return _address(primitive, ["jax.lax", *modules])


def _address(primitive: Any, modules: Sequence[str]) -> tuple[str, str] | None:
    for module in modules:
        for name, value in list(getattr(sys.modules.get(module), "__dict__", {}).items()):
            if value is primitive:
                return module, name
    return None


class Unrecorded(NamedTuple):
    """A jaxpr that could not be recorded, as a later JAX may write one. JAX runs it as it is."""

    jaxpr: Any

    def apply(self, scope: Scope, *operands: Any) -> Sequence[Any]:
        constants, arguments = split(operands, len(self.jaxpr.constvars))
        return jax.core.eval_jaxpr(self.jaxpr, constants, *arguments)


@dataclass(frozen=True, repr=False)
class Foreign:
    """An operation that its text does not define: two users' primitives may have one name."""

    operation: Primitive | Unrecorded
    inputs: tuple[tuple[tuple[int, ...], Any], ...]
    fingerprint: str
    """A digest of the StableHLO that it and its derivative are lowered to."""

    @classmethod
    def of(cls, operation: Primitive | Unrecorded, inputs: Sequence[Any]) -> Foreign:
        def value(*operands: Any) -> list[Any]:
            return list(operation.apply(Scope(()), *operands))

        def derivative(*operands: Any) -> Any:
            tangents = [
                one if is_float(one) else np.zeros(one.shape, jax.dtypes.float0) for one in operands
            ]
            return jax.jvp(value, operands, tuple(tangents))

        kinds = [jax.ShapeDtypeStruct(*kind) for kind in inputs]
        digest = hashlib.sha256()
        with jax.enable_x64():
            for function in (value, derivative):
                with suppress(Exception):  # A primitive need not have every rule.
                    digest.update(jax.jit(function).lower(*kinds).as_text().encode())
        return cls(operation, tuple(inputs), digest.hexdigest())

    def apply(self, scope: Scope, *operands: Any) -> Sequence[Any]:
        return self.operation.apply(scope, *operands)

    def __repr__(self) -> str:
        return repr(self.operation)

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.operation, Unrecorded):
            raise TypeError("Cannot pickle this function with this JAX. Upgrade jaxpair.")
        return _unpickled_foreign, (self.operation, self.inputs, self.fingerprint)


def _unpickled_foreign(operation: Primitive, inputs: Sequence[Any], fingerprint: str) -> Foreign:
    found = Foreign.of(operation, inputs)
    if found.fingerprint != fingerprint:
        raise InputError(
            f"The primitive {operation.primitive} has changed since this pickle was made. Define "
            "it as it was then, or fit again."
        )
    return found


class Subprogram(NamedTuple):
    """A jaxpr among a primitive's parameters, such as the update of a scatter."""

    program: Program
    closed: bool


class Switch(NamedTuple):
    branches: tuple[Program, ...]

    def apply(self, scope: Scope, index: Any, *operands: Any) -> Sequence[Any]:
        return lax.switch(index, [partial(one.run, scope) for one in self.branches], *operands)


class While(NamedTuple):
    condition: Program
    body: Program
    condition_constants: int
    body_constants: int

    def apply(self, scope: Scope, *operands: Any) -> Sequence[Any]:
        for_condition, for_body, start = split(
            operands, self.condition_constants, self.body_constants
        )
        return lax.while_loop(
            lambda state: self.condition.run(scope, *for_condition, *state)[0],
            lambda state: self.body.run(scope, *for_body, *state),
            start,
        )


class Scan(NamedTuple):
    body: Program
    constants: int
    carried: int
    length: int
    reverse: bool
    unroll: int

    def apply(self, scope: Scope, *operands: Any) -> Sequence[Any]:
        constants, start, rows = split(operands, self.constants, self.carried)

        def step(state: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
            results = self.body.run(scope, *constants, *state, *row)
            return results[: self.carried], results[self.carried :]

        state, stacked = lax.scan(step, start, rows, self.length, self.reverse, self.unroll)
        return [*state, *stacked]


class CustomDerivative(NamedTuple):
    """A `jax.custom_jvp` function. Its first `enclosed` operands are values that it closed over."""

    function: Program
    rule: Program
    """From the operands and the other floats' tangents, to the results and the floats' tangents."""
    enclosed: int

    def apply(self, scope: Scope, *operands: Any) -> Sequence[Any]:
        rules = (*scope.rules, self)

        @jax.custom_jvp
        def call(constants: tuple[Any, ...], operands: tuple[Any, ...]) -> list[Any]:
            return self.function.run(Scope(constants), *operands)

        def differentiate(primals: Any, tangents: Any) -> tuple[list[Any], list[Any]]:
            return self._differentiate(Scope(primals[0], rules), primals[1], tangents[1])

        call.defjvp(differentiate, symbolic_zeros=True)
        return call(scope.constants, operands)

    def _differentiate(self, scope: Scope, operands: Any, tangents: Any) -> tuple[Any, Any]:
        given = [
            jnp.zeros_like(operand) if isinstance(tangent, SymbolicZero) else tangent
            for operand, tangent in list(zip(operands, tangents, strict=True))[self.enclosed :]
            if is_float(operand)
        ]
        results, changes = split(
            self.rule.run(scope, *operands, *given), len(self.function.outputs)
        )
        # The rule is silent on what the function closed over, which is left to autodiff.
        moving = {
            at: tangent
            for at, tangent in enumerate(tangents[: self.enclosed])
            if is_float(operands[at]) and not isinstance(tangent, SymbolicZero)
        }
        if moving:

            def floats(moved: dict[int, Any]) -> list[Any]:
                varied = [moved.get(at, operand) for at, operand in enumerate(operands)]
                return list(filter(is_float, self.function.run(scope, *varied)))

            _, more = jax.jvp(floats, ({at: operands[at] for at in moving},), (moving,))
            changes = jax.tree.map(jnp.add, changes, more)
        return results, [
            changes.pop(0) if is_float(result) else np.zeros(result.shape, jax.dtypes.float0)
            for result in results
        ]


class Recursion(NamedTuple):
    """A rule's call of the function that it differentiates, or of one further out."""

    depth: int

    def apply(self, scope: Scope, *operands: Any) -> Sequence[Any]:
        outer = Scope(scope.constants, scope.rules[: self.depth])
        return scope.rules[self.depth].apply(outer, *operands)


def is_float(value: Any) -> bool:
    return jnp.issubdtype(value.dtype, jnp.inexact)


def is_key(dtype: Any) -> bool:
    return jnp.issubdtype(dtype, jax.dtypes.prng_key)


def as_dtype(value: Any, dtype: Any) -> jax.Array:
    return value if is_key(dtype) else jnp.asarray(value, dtype)


def split(values: Sequence[Any], *counts: int) -> list[list[Any]]:
    """Runs of the given lengths, and the rest."""
    parts = []
    rest = list(values)
    for count in counts:
        parts.append(rest[:count])
        rest = rest[count:]
    return [*parts, rest]


def tuple_like(original: tuple[Any, ...], items: Any) -> tuple[Any, ...]:
    return getattr(original, "_make", tuple)(items)


def _with_jaxprs(parameter: Any) -> Any:
    if isinstance(parameter, Subprogram):
        kinds = [jax.ShapeDtypeStruct(*kind) for kind in parameter.program.inputs]
        traced = jax.make_jaxpr(partial(parameter.program.run, Scope(())))(*kinds)
        return traced if parameter.closed else traced.jaxpr
    if isinstance(parameter, tuple):
        return tuple_like(parameter, map(_with_jaxprs, parameter))
    return parameter


def objects_in(value: Any) -> Iterator[Any]:
    if isinstance(value, Program):
        yield from value.objects
    elif isinstance(value, tuple):
        for item in value:
            yield from objects_in(item)
    elif isinstance(getattr(value, "params", None), dict):  # JAX's high-level primitives
        yield from objects_in((type(value), *value.params.values()))
    elif not isinstance(value, int | float | str | bytes | np.generic | np.dtype | Enum | None):
        yield value
