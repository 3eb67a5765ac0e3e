"""From a jaxpr to a `Program`, and the constants that are taken out of it."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.core
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

from jaxpair._runtime.program import (
    Captured,
    CustomDerivative,
    Fixed,
    Foreign,
    JaxPrimitive,
    Operand,
    Primitive,
    Program,
    Recursion,
    Scan,
    Scope,
    Subprogram,
    Switch,
    Unrecorded,
    While,
    address_in_jax,
    is_float,
    is_key,
    objects_in,
    split,
    tuple_like,
)

# Calls that only wrap a jaxpr, and the parameter that holds it.
_WRAPPERS = {"jit": "jaxpr", "remat2": "jaxpr", "checkpoint": "jaxpr", "closed_call": "call_jaxpr"}
# A rule that keeps calling new custom functions is followed for this many derivatives.
_DEEPEST_RULE = 5
_JAX_FOLDER = str(Path(jax.__file__).parent / "_")[:-1]

Steps = list[tuple[Any, tuple[Operand, ...]]]


class _Block:
    """The steps of one program, as they are recorded."""

    def __init__(self, inputs: int) -> None:
        self.steps: Steps = []
        self._values = inputs

    def add(self, operation: Any, operands: Sequence[Operand], results: int) -> list[Operand]:
        self.steps.append((operation, tuple(operands)))
        self._values += results
        return list(range(self._values - results, self._values))


class Recorder:
    """Records a jaxpr and all that is nested in it, with one list of constants for the whole.

    Without `captures`, numbers stay in the program. Without `keeps_rules`, a custom function is
    recorded as its body alone.
    """

    def __init__(self, *, captures: bool = True, keeps_rules: bool = True) -> None:
        self._captures = captures
        self._keeps_rules = keeps_rules
        self._constants: list[Any] = []
        self._vectors: dict[Any, int] = {}
        self._open_rules: list[Any] = []
        self.lost_a_rule = False

    @property
    def constants(self) -> tuple[Any, ...]:
        return tuple(
            snapshot(np.stack(value)) if isinstance(value, list) else value
            for value in self._constants
        )

    def program(self, traced: Any, *, in_jax: bool = False) -> Program:
        kinds = tuple((value.shape, value.dtype) for value in traced.in_avals)
        block = _Block(len(kinds))
        outputs = self._inline(block, traced, range(len(kinds)), in_jax)
        return Program(kinds, tuple(block.steps), tuple(outputs))

    def unrecorded(self, traced: Any) -> Program:
        """One step that runs the whole jaxpr. Only its outermost arrays are copied."""
        jaxpr = traced.jaxpr
        constants = [
            self._constant(value, variable.aval.dtype, in_jax=False)
            for variable, value in zip(jaxpr.constvars, traced.consts, strict=True)
        ]
        operation = Foreign.of(Unrecorded(jaxpr), _kinds([*jaxpr.constvars, *jaxpr.invars]))
        block = _Block(len(jaxpr.invars))
        outputs = block.add(operation, [*constants, *range(len(jaxpr.invars))], len(jaxpr.outvars))
        return Program(tuple(_kinds(jaxpr.invars)), tuple(block.steps), tuple(outputs))

    def _inline(
        self, block: _Block, traced: Any, operands: Sequence[Operand], in_jax: bool
    ) -> list[Operand]:
        """`in_jax` marks JAX's own functions, whose numbers are left for the compiler to fold."""
        jaxpr = getattr(traced, "jaxpr", traced)
        constants = getattr(traced, "consts", ())
        known: dict[Any, Operand] = dict(zip(jaxpr.invars, operands, strict=True))
        for variable, value in zip(jaxpr.constvars, constants, strict=True):
            known[variable] = self._constant(value, variable.aval.dtype, in_jax=False)

        def read(atom: Any) -> Operand:
            if isinstance(atom, Literal):
                return self._constant(atom.val, atom.aval.dtype, in_jax=in_jax)  # type: ignore[attr-defined]
            return known[atom]

        for equation in jaxpr.eqns:
            results = self._record(block, equation, list(map(read, equation.invars)), in_jax)
            known.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _constant(self, value: Any, dtype: Any, *, in_jax: bool) -> Operand:
        if not isinstance(value, jax.core.Tracer) and not is_key(dtype):
            value = snapshot(value, dtype)
            if in_jax or not self._captures:
                return Fixed(value.tobytes(), value.shape, dtype)
            if value.ndim == 0:
                at = self._vectors.setdefault(dtype, len(self._constants))
                if at == len(self._constants):
                    self._constants.append([])
                self._constants[at].append(value)
                return Captured(at, len(self._constants[at]) - 1, dtype)
        self._constants.append(value)
        return Captured(len(self._constants) - 1, None, dtype)

    def _record(
        self, block: _Block, equation: JaxprEqn, operands: list[Operand], in_jax: bool
    ) -> list[Operand]:
        name = equation.primitive.name
        parameters = equation.params
        if name in _WRAPPERS:
            body = parameters[_WRAPPERS[name]]
            return self._inline(block, body, operands, name == "jit" and _is_part_of_jax(body))
        if name not in ("custom_jvp_call", "custom_vjp_call"):
            return block.add(self._operation(equation, in_jax), operands, len(equation.outvars))
        if self._keeps_rules:
            if (custom := self._custom(equation, in_jax)) is not None:
                return block.add(custom, operands, len(equation.outvars))
            self.lost_a_rule = True
        return self._inline(block, parameters["call_jaxpr"], operands, in_jax)

    def _operation(self, equation: JaxprEqn, in_jax: bool) -> Any:
        name = equation.primitive.name
        given = equation.params
        if name == "cond" and not given.get("branches_platforms"):
            return Switch(tuple(map(self.program, given["branches"])))
        # Under vmap a loop has a condition for each lane, which only the primitive accepts.
        if name == "while" and given["cond_jaxpr"].out_avals[0].shape == ():
            condition, body = (
                self.program(given[part], in_jax=in_jax) for part in ("cond_jaxpr", "body_jaxpr")
            )
            return While(condition, body, given["cond_nconsts"], given["body_nconsts"])
        if name == "scan":
            body = self.program(given["jaxpr"], in_jax=in_jax)
            settings = given["length"], given["reverse"], given["unroll"]
            return Scan(body, *_constants_and_carried(given), *settings)
        parameters = tuple((key, _with_subprograms(given[key])) for key in sorted(given))
        operation = Primitive(equation.primitive, parameters)
        inputs = _kinds(equation.invars)
        if any(isinstance(value, Subprogram) for value in _flattened(parameters)):
            # An unknown primitive may be stricter about its jaxprs than their records are.
            examples = [jax.ShapeDtypeStruct(*kind) for kind in inputs]
            jax.eval_shape(partial(operation.apply, Scope(())), *examples)
        if any(map(_is_foreign, objects_in(operation))):
            return Foreign.of(operation, inputs)
        return operation

    def _custom(self, equation: JaxprEqn, in_jax: bool) -> CustomDerivative | Recursion | None:
        if len(self._open_rules) == _DEEPEST_RULE or (rule := _traced_rule(equation)) is None:
            return None
        # A traced value that the function as a whole does not close over died with its trace.
        traced = {id(value) for value in rule.consts if isinstance(value, jax.core.Tracer)}
        if not traced <= set(map(id, self._constants)):
            return None
        function = equation.params["call_jaxpr"]
        identity = _outline(function), _outline(rule)
        if identity in self._open_rules:
            return Recursion(self._open_rules.index(identity))
        self._keeps_rules = False
        body = self.program(function, in_jax=in_jax)
        self._keeps_rules = True
        self._open_rules.append(identity)
        derivative = self.program(rule, in_jax=in_jax)
        self._open_rules.pop()
        return CustomDerivative(body, derivative, equation.params["num_consts"])


def record(traced: Any) -> tuple[Program, Recorder]:
    """The program of a closed jaxpr, and the recorder, which holds its constants."""
    recorder = Recorder()
    try:
        return recorder.program(traced), recorder
    except Exception:
        # The names and parameters of primitives are JAX's own business, and change.
        recorder = Recorder()
        return recorder.unrecorded(traced), recorder


def _is_foreign(value: Any) -> bool:
    """Whether it is a primitive, or the class of a high-level one, that is not JAX's."""
    if isinstance(value, JaxPrimitive):
        return address_in_jax(value) is None
    if isinstance(value, type):
        return value.__module__.partition(".")[0] not in ("jax", "jaxlib", "numpy", "builtins")
    return False


def _flattened(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple) and not isinstance(value, Subprogram):
        for item in value:
            yield from _flattened(item)
    else:
        yield value


def snapshot(value: Any, dtype: Any = None) -> np.ndarray:
    """A copy that nobody else holds, and that nobody can change."""
    copy = np.array(value, dtype)
    copy.flags.writeable = False
    return copy


def _traced_rule(equation: JaxprEqn) -> Any:
    """The jaxpr of a custom function's forward derivative, or None if JAX cannot give it."""
    if equation.primitive.name != "custom_jvp_call":
        return None
    kinds = [jax.ShapeDtypeStruct(*kind) for kind in _kinds(equation.invars)]
    enclosed = equation.params["num_consts"]
    moving = [at for at, kind in enumerate(kinds) if at >= enclosed and is_float(kind)]

    def rule(*values: Any) -> list[Any]:
        operands, tangents = split(values, len(kinds))

        def call(*moved: Any) -> Any:
            replaced = dict(zip(moving, moved, strict=True))
            return equation.primitive.bind(
                *(replaced.get(at, operand) for at, operand in enumerate(operands)),
                **equation.primitive.get_bind_params(equation.params),
            )

        results, changes = jax.jvp(call, [operands[at] for at in moving], tangents)
        return [*results, *filter(is_float, changes)]

    try:
        return jax.make_jaxpr(rule)(*kinds, *(kinds[at] for at in moving))
    except Exception:
        # The function itself may still serve, and its rule may never be needed.
        return None


def _kinds(atoms: Sequence[Any]) -> list[tuple[tuple[int, ...], Any]]:
    return [(atom.aval.shape, atom.aval.dtype) for atom in atoms]


def _outline(traced: Any) -> tuple[Program, list[int]]:
    """Enough to know a custom function again when its own rule calls it."""
    recorder = Recorder(captures=False, keeps_rules=False)
    return recorder.program(traced), list(map(id, recorder.constants))


def _with_subprograms(parameter: Any) -> Any:
    if isinstance(parameter, Jaxpr | ClosedJaxpr):
        program = Recorder(captures=False).program(parameter)
        return Subprogram(program, isinstance(parameter, ClosedJaxpr))
    if isinstance(parameter, tuple):
        return tuple_like(parameter, map(_with_subprograms, parameter))
    return parameter


def _constants_and_carried(scan: dict[str, Any]) -> tuple[int, int]:
    if "num_carry" in scan:  # JAX 0.10
        return scan["num_consts"], scan["num_carry"]
    constants, carried, _ = scan["ft_in"].unpack()
    return len(constants), len(carried)


def _is_part_of_jax(traced: Any) -> bool:
    return (traced.jaxpr.debug_info.func_filename or "").startswith(_JAX_FOLDER)
