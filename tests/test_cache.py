import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

import jaxpair as jp
from jaxpair._runtime import cache, executables, xla
from jaxpair._runtime.cache import Store, use_cache
from jaxpair._runtime.freezing import freeze
from jaxpair._runtime.jit import compiled, compiled_by_size, on_device

TRACES = []
X = np.linspace(0, 1, 5)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The cache's folder. JAX's own cache, if the tester has one, would keep it empty."""
    monkeypatch.setattr(cache, "_store", None)
    if executables._jax_has_its_own_cache():
        pytest.skip("JAX's own compilation cache is on")
    return tmp_path / "cache"


def apply(function, x, power=1):
    TRACES.append(power)
    return {"value": function(x) ** power}


apply.__module__ = "jaxpair._runtime.cache"


def as_a_new_process(function, x=X, *arguments, **keywords):
    """The result of a kernel that remembers nothing, and whether it had to be traced."""
    before = len(TRACES)
    result = compiled(apply, "power")(freeze(function, x), x, *arguments, **keywords)["value"]
    return result, len(TRACES) > before


def test_kept_code_is_not_even_traced_and_serves_only_its_own_call(folder):
    use_cache(folder)
    calls = [
        (jnp.sin, X, 1, np.sin(X)),
        (jnp.cos, X, 1, np.cos(X)),
        (jnp.sin, X, 2, np.sin(X) ** 2),
        (jnp.sin, X[:3], 1, np.sin(X[:3])),
    ]
    for is_first in (True, False):
        for double in (False, True):
            for *call, expected in calls:
                with jax.enable_x64(double):
                    result, traced = as_a_new_process(*call)
                assert traced == is_first and result.dtype == ("f8" if double else "f4")
                np.testing.assert_allclose(result, expected, rtol=1e-14 if double else 1e-6)


def test_captured_numbers_are_not_kept_with_the_code(folder):
    use_cache(folder)
    as_a_new_process(lambda x: x * 2.0, power=3)
    result, traced = as_a_new_process(lambda x: x * 4.0, power=3)
    assert not traced and result.tolist() == [0, 1, 8, 27, 64]


def test_jaxs_settings_are_part_of_the_key(folder):
    use_cache(folder)
    as_a_new_process(jnp.sin)
    with jax.default_matmul_precision("bfloat16"):
        assert as_a_new_process(jnp.sin)[1]


@pytest.mark.parametrize("change", ["source", "processor", "flags"])
def test_code_from_another_environment_is_not_used(folder, tmp_path, monkeypatch, change):
    monkeypatch.setattr(executables, "_environment", executables._environment.__wrapped__)
    monkeypatch.setattr(executables, "_PACKAGE", tmp_path)
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "model.py").write_text("LIMIT = 1")
    use_cache(folder)
    assert as_a_new_process(jnp.sin)[1] and not as_a_new_process(jnp.sin)[1]
    if change == "source":
        (tmp_path / "inner" / "model.py").write_text("LIMIT = 2")
    elif change == "processor":
        monkeypatch.setattr(executables, "_processor", lambda: ["flags: other"])
    else:
        monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    assert as_a_new_process(jnp.sin)[1]


def test_code_that_calls_back_or_is_not_the_packages_is_never_kept(folder):
    use_cache(folder)
    result, _ = as_a_new_process(lambda x: jax.pure_callback(np.sqrt, x, x))
    np.testing.assert_allclose(result, np.sqrt(X), rtol=1e-6)
    compiled(apply, "power")(jp.Link(own_cdf), X)
    compiled(own_cdf)(X)
    assert not folder.exists()


def own_cdf(x):
    return jax.nn.sigmoid(x)


def test_a_kernel_still_composes_with_jax(folder):
    use_cache(folder)
    kernel, sine = compiled(apply, "power"), freeze(jnp.sin, 0.0)
    assert jax.grad(lambda x: kernel(sine, x, 2)["value"])(0.5).item() == pytest.approx(np.sin(1))
    with jax.debug_nans(), pytest.raises(FloatingPointError):
        kernel(sine, np.inf)


def flip_a_bit(entry, other):
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    entry.write_bytes(content)


DAMAGE = {
    "emptied": lambda entry, other: entry.write_bytes(b""),
    "cut short": lambda entry, other: os.truncate(entry, 200),
    "one bit": flip_a_bit,
    "swapped": lambda entry, other: shutil.copy(other, entry),
    "writable by others": lambda entry, other: entry.chmod(0o666),
    "a folder": lambda entry, other: (entry.unlink(), entry.mkdir()),
    "a pipe": lambda entry, other: (entry.unlink(), os.mkfifo(entry)),
}


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_only_a_miss(folder, damage):
    use_cache(folder)
    as_a_new_process(jnp.cos)
    (other,) = folder.iterdir()
    expected, _ = as_a_new_process(jnp.sin)
    (entry,) = set(folder.iterdir()) - {other}
    DAMAGE[damage](entry, other)
    result, traced = as_a_new_process(jnp.sin)
    assert traced and result.tolist() == expected.tolist()
    assert as_a_new_process(jnp.sin)[1] == (damage == "a folder")


def test_code_that_loads_and_does_not_run_is_compiled_again(folder, monkeypatch):
    def broken(*_):
        raise jax.errors.JaxRuntimeError("NOT_FOUND: Function not found")

    use_cache(folder)
    expected, _ = as_a_new_process(jnp.sin)
    monkeypatch.setattr(executables, "_loaded", lambda *_: broken)
    assert as_a_new_process(jnp.sin)[0].tolist() == expected.tolist()


def test_another_users_entry_is_not_believed(folder, monkeypatch):
    store, user = Store(folder, 1000), os.geteuid()
    store.put(b"key", b"code")
    assert store.get(b"key") == b"code" and folder.stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(os, "geteuid", lambda: user + 1)
    assert store.get(b"key") is None


def test_a_folder_that_cannot_be_written_costs_nothing(folder):
    folder.write_text("in the way")
    use_cache(folder / "inside")
    np.testing.assert_allclose(as_a_new_process(jnp.sin)[0], np.sin(X), rtol=1e-6)


def test_a_full_disk_leaves_no_half_entry(folder):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        Store(folder, 10**6).put(b"key", bytes(50_000))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(folder.iterdir())


def test_the_size_is_bounded_by_deleting_the_longest_unused_of_our_own_files(folder):
    store = Store(folder, 3500)
    for age, key in enumerate((b"a", b"b", b"c")):
        store.put(key, bytes(1000))
        os.utime(store._path(key), (age, age))
    (folder / "thesis.jaxpair").write_bytes(bytes(9000))
    store.get(b"a")
    store.put(b"d", bytes(1000))
    store.put(b"huge", bytes(5000))
    kept = [key for key in (b"a", b"b", b"c", b"d", b"huge") if store.get(key)]
    assert kept == [b"a", b"c", b"d"] and (folder / "thesis.jaxpair").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have other cache folders")
def test_where_the_cache_is(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXPAIR_CACHE", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert use_cache() == tmp_path / ".cache" / "jaxpair"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "x"))
    assert use_cache() == tmp_path / "x" / "jaxpair"
    monkeypatch.setenv("JAXPAIR_CACHE", "~/mine")
    assert use_cache() == tmp_path / "mine" and use_cache(False) is None
    monkeypatch.setenv("JAXPAIR_CACHE", "OFF")
    assert use_cache() is None and use_cache(tmp_path) == tmp_path
    for wrong in ({"folder": 3}, {"megabytes": 0}):
        with pytest.raises(jp.InputError):
            use_cache(**wrong)


def process(folder, *arguments):
    settings = {**os.environ, "JAXPAIR_CACHE": str(folder), "JAX_LOG_COMPILES": "1"}
    done = subprocess.run([sys.executable, *arguments], env=settings, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout, b"XLA compilation" in done.stderr


@pytest.mark.slow
def test_the_command_compiles_nothing_the_second_time_and_prints_the_same(folder):
    command = "-m", "jaxpair", "fit", "--example", "nfl2018", "--home", "--format", "json"
    expected, _ = process(folder, *command, "--no-cache")
    assert not folder.exists()
    assert process(folder, *command) == (expected, True)
    assert process(folder, *command) == (expected, False)


@pytest.mark.slow
def test_kept_code_that_calls_lapack_runs_in_a_new_process(folder):
    script = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
        "from test_cache import *; use_cache()\n"
        "print(*as_a_new_process(lambda x: jnp.linalg.solve(jnp.diag(x + 1), x)))"
    )
    first, second = (process(folder, "-c", script)[0] for _ in range(2))
    assert first.endswith(b"True\n") and second == first.replace(b"True", b"False")


def with_primitive(cdf):
    """A link through a primitive of the user's own, whose name says nothing of its rules."""
    primitive = Primitive("my_cdf")
    primitive.def_impl(cdf)
    primitive.def_abstract_eval(lambda kind: kind)
    mlir.register_lowering(primitive, mlir.lower_fun(cdf, multiple_results=False))
    batching.defvectorized(primitive)
    ad.defjvp(primitive, lambda tangent, x: jax.jvp(cdf, (x,), (tangent,))[1])
    return primitive


def halved(x):
    return jax.nn.sigmoid(x / 2)


@pytest.mark.slow
def test_primitives_of_one_name_get_their_own_code(folder):
    use_cache(folder)
    pair = jp.Comparisons.from_counts(["a"], ["b"], [7], [3])
    for scale, cdf in ((1, jax.nn.sigmoid), (2, halved)):
        merits = jp.fit(pair, with_primitive(cdf).bind).merits
        assert merits["a"] - merits["b"] == pytest.approx(scale * np.log(7 / 3))


def test_primitives_of_one_name_differ_in_keys_digests_and_pickles(monkeypatch):
    def frozen(primitive):
        return freeze(lambda x: jax.lax.cond(x > 0, primitive.bind, jnp.sin, x), 0.0)

    primitive, edited = with_primitive(jax.nn.sigmoid), with_primitive(halved)
    one, other = frozen(primitive), frozen(edited)
    assert one.code != other.code and one.digest != other.digest
    assert one.digest == frozen(with_primitive(jax.nn.sigmoid)).digest
    assert executables._key(one.code) is None
    monkeypatch.setitem(globals(), "PRIMITIVE", primitive)
    stored = pickle.dumps(one)
    assert float(pickle.loads(stored)(2.0)) == pytest.approx(1 / (1 + np.exp(-2)))
    monkeypatch.setitem(globals(), "PRIMITIVE", edited)
    with pytest.raises(jp.InputError, match="my_cdf has changed"):
        pickle.loads(stored)


@pytest.mark.parametrize("cached", [False, True])
@pytest.mark.parametrize("options", [{"xla_cpu_retired": 1}, {"xla_cpu_prefer_vector_width": "x"}])
def test_a_kernel_runs_untuned_where_xla_rejects_an_option(folder, options, cached):
    use_cache(cached and folder)
    kernel = compiled(apply, "power", compiler_options=options)
    for power in (1, 2):
        found = kernel(freeze(jnp.sin, X), X, power)["value"]
        np.testing.assert_allclose(found, np.sin(X) ** power, rtol=1e-6)


def test_a_kernels_own_error_is_not_blamed_on_the_options():
    calls = []

    def failing(x):
        calls.append(x)
        raise ValueError("its own")

    with pytest.raises(ValueError, match="its own"):
        compiled(failing, compiler_options=xla.UNOPTIMISED)(X)
    assert len(calls) == 1


def test_beside_an_accelerator_small_work_stays_on_the_cpu(monkeypatch):
    places = []
    kernel = compiled_by_size(lambda x: places.append(jax.config.jax_default_device) or -x)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    small, large = np.zeros(1000), np.zeros(1_000_000)
    kernel(small)
    kernel(large)
    assert places == [jax.devices("cpu")[0], None]
    assert on_device(small) is small and isinstance(on_device(large), jax.Array)


@pytest.mark.parametrize(("backend", "expected"), [("cpu", xla.UNOPTIMISED), ("gpu", None)])
def test_the_cpus_options_go_to_a_cpu_alone(monkeypatch, backend, expected):
    asked = []

    def spy(function, compiler_options, **_):
        asked.append(compiler_options)
        return function

    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    monkeypatch.setattr(jax, "jit", spy)
    compiled_by_size(lambda x: -x)(X)
    assert asked == [expected]
