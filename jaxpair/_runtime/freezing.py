"""Freezing a user's function: what it computes now is all that is used from then on."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import jax
import jax.core
import jax.numpy as jnp
import numpy as np

from jaxpair._runtime.jit import Plugin
from jaxpair._runtime.parallel import thread_pool
from jaxpair._runtime.program import (
    Foreign,
    JaxPrimitive,
    Program,
    Scope,
    as_dtype,
    is_float,
    is_key,
)
from jaxpair.exceptions import InputError

Kind = Literal["real", "key"]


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
        shapes = [np.shape(leaf) for leaf in leaves]
        expected = [shape for shape, _ in program.inputs]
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
        foreign = [one.fingerprint for one in self.code.program.objects if isinstance(one, Foreign)]
        if not foreign:
            return digest.hexdigest()
        return f"{digest.hexdigest()}+{hashlib.sha256(''.join(foreign).encode()).hexdigest()}"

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
    # Slow to import, and built-in links do without.
    from jaxpair._runtime.recording import record

    with jax.disable_jit(False):
        # A new function each time, or JAX would answer from an earlier trace of this one.
        trace = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)
        traced, returned = trace(*examples)
        program, recorder = record(traced)
    takes = jax.tree.structure(examples)
    returns = jax.tree.structure(returned)
    shapes = tuple(leaf.shape for leaf in jax.tree.leaves(returned))
    return Frozen(Code(program, takes, returns, shapes, recorder.lost_a_rule), recorder.constants)


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class FrozenFunction(Plugin):
    """A function of scalars with keyword parameters, such as a CDF, frozen for each precision.

    Its leaves are the numbers and arrays that it captured, so that they can change without a
    compilation. It holds no parameters: each call gives them.

    >>> frozen = FrozenFunction.of(lambda x, scale: x / scale, ("real",), {"scale": 2})
    >>> float(frozen(1.0, scale=4.0))
    0.25
    """

    versions: tuple[Frozen, ...]
    """Functions of (*scalars, parameters), the most precise first."""

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        kinds: Sequence[Kind],
        parameters: Mapping[str, Any],
        dtypes: Sequence[Any] | None = None,
    ) -> FrozenFunction:
        """`function` as it is now. Whatever tracing it raises is raised here.

        Args:
            function: called as `function(*scalars, **parameters)`. One that is already frozen
                or sealed is taken as it is.
            kinds: of each scalar: a real number, or a key of `jax.random`.
            parameters: examples, of which only the names, shapes and types count.
            dtypes: by default float64 and float32. Under jit or grad give the one in use: traced
                values that the function closes over then become leaves.
        """
        if isinstance(function, SealedFunction):
            return function.frozen
        if isinstance(function, FrozenFunction):
            return function
        parameters = dict(parameters)
        if dtypes is not None:
            widest_first = sorted(dtypes, key=lambda dtype: -np.dtype(dtype).itemsize)
            return cls(tuple(_version(function, kinds, parameters, one) for one in widest_first))
        with jax.enable_x64():
            double = _version(function, kinds, parameters, np.float64)
        # A function that insists on float64 is left to compute in it.
        with (
            suppress(Exception),
            jax.enable_x64(False),
            _refusing_64_bits(),
            np.errstate(all="ignore"),
        ):
            return cls((double, _version(function, kinds, parameters, np.float32)))
        return cls((double,))

    def __call__(self, /, *scalars: Any, **parameters: Any) -> Any:
        """The function's value, in the precision of the real scalars."""
        reals = [one for one in scalars if not is_key(jax.typeof(one).dtype)]
        dtype = jnp.result_type(*reals, float)
        frozen = self.versions[0 if dtype == np.float64 else -1]
        _require_same_kinds(frozen, *scalars, parameters)
        is_double = any(kind == np.float64 for _, kind in frozen.code.program.inputs)
        if dtype == np.float64 or not is_double:
            return frozen(*scalars, parameters)
        with jax.enable_x64():
            result = frozen(*scalars, parameters)
            return jax.tree.map(lambda leaf: leaf.astype(dtype) if is_float(leaf) else leaf, result)

    @property
    def digest(self) -> str:
        """Of the computation and its constants; the same wherever JAX's version is the same."""
        return self.versions[0].digest

    @property
    def returns_scalar(self) -> bool:
        code = self.versions[0].code
        return code.returns == jax.tree.structure(0) and code.shapes == ((),)

    @property
    def lost_a_rule(self) -> bool:
        """Whether a custom derivative could not be kept, so that autodiff stands in for it."""
        return self.versions[0].code.lost_a_rule

    def sealed(self) -> SealedFunction:
        return SealedFunction(self)

    @property
    def code_key(self) -> tuple[Code, ...]:
        return tuple(version.code for version in self.versions)

    def tree_flatten(self) -> tuple[tuple[Frozen, ...], None]:
        return self.versions, None

    @classmethod
    def tree_unflatten(cls, _: None, versions: Sequence[Frozen]) -> FrozenFunction:
        return cls(tuple(versions))


@dataclass(frozen=True, eq=False)
class SealedFunction:
    """A frozen function as a plain, hashable one, whose constants are hidden from JAX."""

    frozen: FrozenFunction

    def __call__(self, /, *scalars: Any, **parameters: Any) -> Any:
        return self.frozen(*scalars, **parameters)

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        return tuple((version.code, version.digest) for version in self.frozen.versions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SealedFunction) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


def why_not_frozen(
    function: Callable[..., Any],
    error: Exception,
    arguments: Sequence[str],
    parameters: Iterable[str] = (),
) -> str:
    """Why tracing `function` raised `error`, and the remedy, to follow the function's name.

    `arguments` and `parameters` name what it was given, by position and by keyword.
    """
    if isinstance(error, InputError):
        return f"cannot be used. {error}"
    keywords = dict.fromkeys(parameters)
    try:
        signature = inspect.signature(function, follow_wrapped=_is_wrapper_of_jax(function))
        signature.bind(*arguments, **keywords)
    except TypeError as mismatch:
        call = ", ".join([*arguments, *(f"{name}=..." for name in keywords)])
        return (
            f"has the wrong arguments: it is called with ({call}), and Python says: {mismatch}. "
            "Make it take those, and give any other a default value."
        )
    except ValueError:  # Some built-in functions have no signature.
        pass
    cause = f"{type(error).__name__}: {(str(error).splitlines() or [''])[0]}"
    if not _comes_from_tracing(error):
        return f"raised an error when it was called ({cause}). Mend the function."
    return (
        f"is not traceable by JAX ({cause}). Write it with jax.numpy, jax.scipy, jax.random and "
        "jnp.where, in place of SciPy, NumPy, math and `if`, and keep its arrays' shapes fixed."
    )


def _is_wrapper_of_jax(function: Callable[..., Any]) -> bool:
    """As from `jax.jit`, which takes what it wraps. A user's decorator may supply arguments."""
    return type(function).__module__.startswith("jax")


def _comes_from_tracing(error: BaseException | None) -> bool:
    """Whether code needed a number where JAX had none. NumPy may wrap that in its own error."""
    if error is None:
        return False
    is_jaxs = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
    if is_jaxs or "tracer" in str(error).lower():
        return True
    return _comes_from_tracing(error.__cause__ or error.__context__)


def _version(
    function: Callable[..., Any], kinds: Sequence[Kind], parameters: dict[str, Any], dtype: Any
) -> Frozen:
    scalars = [
        jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))
        if kind == "key"
        else jax.ShapeDtypeStruct((), dtype)
        for kind in kinds
    ]

    def call(*arguments: Any) -> Any:
        return function(*arguments[:-1], **arguments[-1])

    def frozen_for(*real_kinds: Any) -> Frozen:
        def example(leaf: Any) -> jax.ShapeDtypeStruct:
            own = jax.typeof(leaf).dtype
            is_real = any(jnp.issubdtype(own, real) for real in real_kinds)
            return jax.ShapeDtypeStruct(np.shape(leaf), dtype if is_real else own)

        return freeze(call, *scalars, jax.tree.map(example, parameters))

    # `scale=2` may be tuned to 2.1 later. An integer stays one only if it must, as an index does.
    try:
        frozen = frozen_for(jnp.floating, jnp.integer)
    except Exception:
        frozen = frozen_for(jnp.floating)
    _require_usable_callbacks(frozen.code.program)
    return frozen


def _refusing_64_bits() -> AbstractContextManager[Any]:
    """Asking for float64 raises in this thread, where JAX would warn of a truncation.

    Filtering the warning out would filter the whole process. The switch has no public context.
    """
    try:
        from jax._src.config import explicit_x64_dtypes
    except ImportError:
        return nullcontext()
    return explicit_x64_dtypes("error")


def _require_usable_callbacks(program: Program) -> None:
    """A callback runs in a thread of XLA's, which sees only the global setting of 64-bit types."""
    names = {one.name for one in program.objects if isinstance(one, JaxPrimitive)}
    callbacks = names & {"pure_callback", "io_callback"}
    results = [one for one in program.objects if isinstance(one, jax.core.ShapedArray)]
    if not callbacks or all(result.dtype != np.float64 for result in results):
        return
    with thread_pool(1) as other:
        is_global = other.submit(lambda: jax.config.values["jax_enable_x64"]).result()
    if not is_global:
        raise InputError(
            f"It calls jax.{min(callbacks)}, which can return float64 only where JAX has it "
            "switched on for the whole process. Set JAX_ENABLE_X64=1, or call "
            "jax.config.update('jax_enable_x64', True), or write it with jax.numpy and jax.scipy."
        )


def _require_same_kinds(frozen: Frozen, *arguments: Any) -> None:
    def fits(leaf: Any, shape: tuple[int, ...], dtype: Any) -> bool:
        own = jax.typeof(leaf).dtype
        if is_key(own) or is_key(dtype):
            return np.shape(leaf) == shape and is_key(own) and is_key(dtype)
        return np.shape(leaf) == shape and np.can_cast(own, dtype, "same_kind")

    leaves, structure = jax.tree.flatten(arguments)
    inputs = frozen.code.program.inputs
    if structure != frozen.code.takes or not all(
        fits(leaf, *kind) for leaf, kind in zip(leaves, inputs, strict=True)
    ):
        raise InputError(
            "This function was frozen with parameters of other names, shapes or types. Make a new "
            "jaxpair.Link or jaxpair.Family from it."
        )
