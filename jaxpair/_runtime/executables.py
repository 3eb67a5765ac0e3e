"""Executables in the cache on disk, found without tracing the kernel that they came from.

JAX's persistent cache is keyed on the lowered program, so it saves neither tracing nor lowering.
With it, `jaxpair fit` took 10 to 24% longer than with this one, and `jaxpair simulate` 23% (JAX
0.10, medians of nine pairs of runs). It is also a global setting, and never replaces a damaged
entry. Here the key is all that decides the program: the package's source, the call, JAX's settings
and the machine. A call that brings other code, such as a user's primitive, has no key.
"""

import hashlib
import io
import os
import pickle
import platform
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxpair._runtime.cache import Store
from jaxpair._runtime.parallel import core_count
from jaxpair._runtime.program import Foreign, JaxPrimitive, Program

_PACKAGE = Path(__file__).parents[1]
# Code whose version is in the key. A reference to any other could outlast a change to it.
_KNOWN_CODE = ("jaxpair", "jax", "jaxlib", "numpy", "builtins", "copyreg", "collections")
_PROCESSOR = re.compile(r"^(?:vendor_id|cpu family|model|flags|Features|CPU [aipv]|isa).*", re.M)


def executable(store: Store, call: Any, in_tree: Any, lower: Callable[[], Any]) -> Any:
    """The compiled `call`, from the store or else into it; None if it has no lasting name."""
    if (key := _key(call)) is None:
        return None
    if (content := store.get(key)) is not None:
        with suppress(Exception):
            return _OnTrial(_loaded(content, in_tree), partial(_compiled_into, store, key, lower))
    return _compiled_into(store, key, lower)


class _OnTrial:
    """Loaded code, which is compiled afresh if its first run fails."""

    def __init__(self, loaded: Any, compile_afresh: Callable[[], Any]) -> None:
        self._code = loaded
        self._compile_afresh: Callable[[], Any] | None = compile_afresh

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if compile_afresh := self._compile_afresh:
            try:
                return jax.block_until_ready(self._code(*arguments, **keywords))
            except jax.errors.JaxRuntimeError:
                self._code = compile_afresh()
            finally:
                self._compile_afresh = None
        return self._code(*arguments, **keywords)

    def memory_analysis(self) -> Any:
        return self._code.memory_analysis()


def _compiled_into(store: Store, key: bytes, lower: Callable[[], Any]) -> Any:
    lowered = lower()
    compiled = lowered.compile()
    with suppress(Exception):
        targets = " ".join(re.findall(r"custom_call @(\w+)", lowered.as_text()))
        # A callback is an address in this process.
        if "callback" not in targets and not _jax_has_its_own_cache():
            store.put(key, _stored(compiled, "lapack" in targets))
    return compiled


def _jax_has_its_own_cache() -> bool:
    """What JAX has loaded from there lacks its machine code when it is serialised again."""
    settings = jax.config.values
    return bool(settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"])


def _stored(compiled: Any, uses_lapack: bool) -> bytes:
    code, _, out_tree = serialize(compiled)
    devices = compiled.runtime_executable().local_devices()
    place = devices[0].platform, [device.id for device in devices]
    return zlib.compress(pickle.dumps((code, out_tree, place, uses_lapack)), 1)


def _loaded(content: bytes, in_tree: Any) -> Any:
    code, out_tree, (backend, ids), uses_lapack = pickle.loads(zlib.decompress(content))
    if uses_lapack:
        _connect_lapack()
    by_id = {device.id: device for device in jax.devices(backend)}
    return deserialize_and_load(code, in_tree, out_tree, backend, [by_id[one] for one in ids])


@cache
def _connect_lapack() -> None:
    """JAX finds LAPACK when it first lowers a call to it. Before that, such a call would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


class _Describer(pickle.Pickler):
    """A pickle tells apart what a repr may not. This one is only ever hashed."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Foreign):
            raise pickle.PicklingError("Its rules may change without notice.")
        if isinstance(value, Program):
            return tuple, ([value.digest, *value.objects],)
        if isinstance(value, jax.Device | JaxPrimitive):
            return str, (repr(value),)
        is_code = isinstance(value, type | FunctionType)
        if is_code and value.__module__.partition(".")[0] not in _KNOWN_CODE:
            raise pickle.PicklingError(f"{value!r} may change without notice.")
        return NotImplemented


def _key(call: Any) -> bytes | None:
    description = io.BytesIO()
    describer = _Describer(description)
    describer.fast = True  # Equal values get the same bytes, whether or not they are one object.
    try:
        describer.dump((_environment(), call))
    except Exception:
        return None
    return description.getvalue()


@cache
def _environment() -> tuple[Any, ...]:
    if jax.process_count() > 1:
        raise RuntimeError("The processes of a cluster must compile together.")
    devices = [(one.device_kind, one.client.platform_version) for one in jax.devices()]
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    # XLA shares a loop among as many threads as there are cores.
    cores = core_count()
    return _source_digest(), versions, devices, _processor(), cores, os.environ.get("XLA_FLAGS")


def _source_digest() -> str:
    # Without source files, as in a zipped package, this raises and nothing is kept.
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _processor() -> list[str]:
    """Code for another processor's instructions would crash."""
    with suppress(OSError), open("/proc/cpuinfo") as file:
        if lines := _PROCESSOR.findall(file.read(1 << 13).partition("\n\n")[0]):
            return lines
    # Where the instructions cannot be listed, no other machine's code is used.
    return [platform.machine(), platform.processor(), platform.node()]
