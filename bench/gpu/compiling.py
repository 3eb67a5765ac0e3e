"""Catching the kernels that jaxpair would send to a GPU, and compiling them for an A100.

XLA's GPU compiler needs the CUDA plugin and a description of the card, but no card.
"""

from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

import jaxpair as jp
from bench.gpu.hlo import Program
from jaxpair._runtime.jit import Kernel
from jaxpair.simulation.batch import replicate
from jaxpair.simulation.scheduling import engine

# An A100 with 80 GB, as XLA's GpuTargetConfigProto.
_A100 = """
platform_name: "CUDA"
device_description_str: "A100 80GB"
gpu_device_info {
  cuda_compute_capability { major: 8 }
  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936  l2_cache_size: 41943040
  device_memory_size: 85000000000  memory_bandwidth: 2039000000000
}
"""
# JAX takes three quarters of the card, and a study 80% of that.
BUDGET = 0.8 * 0.75 * 85e9


class Compiled(NamedTuple):
    name: str
    program: Program
    memory: int
    """Bytes, for all the calls in flight."""


class Batch(NamedTuple):
    """A study's call."""

    code: Compiled
    experiment: object
    width: int


class _Caught(Exception):
    pass


@cache
def _device():
    jax.devices()  # The plugin is loaded with the back ends.
    topology = topologies.get_topology_desc("a100", "cuda", target_config=_A100, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(topology.devices[0])


def for_a100(kernel, *arguments):
    def abstract(leaf):
        if not isinstance(leaf, np.ndarray | np.generic | jax.Array):
            return leaf
        return jax.ShapeDtypeStruct(leaf.shape, jax.typeof(leaf).dtype, sharding=_device())

    code = kernel.lower(*jax.tree.map(abstract, arguments)).compile()
    usage = code.memory_analysis()
    memory = usage.argument_size_in_bytes + usage.temp_size_in_bytes + usage.output_size_in_bytes
    return Compiled(kernel.__name__.strip("_"), Program(code.as_text()), memory)


@contextmanager
def as_on_a_gpu():
    """Whatever still runs is run by the CPU."""
    with mock.patch.object(jax, "default_backend", lambda: "gpu"), suppress(_Caught):
        yield


def kernels_of(action, last=None):
    """All that `action` would run on a GPU. It is stopped at the kernel named `last`."""
    call, found = Kernel.__call__, {}

    def catch(kernel, *arguments, **keywords):
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))
        name = kernel.__name__.strip("_")
        if not traced and jax.config.jax_default_device is None and name not in found:
            found[name] = for_a100(kernel, *arguments, *keywords.values())
            if name == last:
                raise _Caught
        return call(kernel, *arguments, **keywords)

    with as_on_a_gpu(), mock.patch.object(Kernel, "__call__", catch):
        action()
    if not found or (last and last not in found):
        raise AssertionError(f"{last or 'No kernel'} would not run on a GPU.")
    return list(found.values())


def batch_of(study):
    """The call that `simulate` settles on, for these arguments."""
    plan_for, kernel_for, tried, plans = engine.plan_for, replicate.kernel_for, [], []

    def plan(experiment, _, *others):
        plans.append(plan_for(experiment, "gpu", *others))
        return plans[-1]

    def working_memory(experiment, numbers, mesh):
        code = for_a100(kernel_for(experiment), experiment, numbers, mesh)
        in_flight = code._replace(memory=code.memory * plans[-1].workers)
        tried.append(Batch(in_flight, experiment, numbers.shape[1]))
        return code.memory

    def stop(_):
        raise _Caught

    with as_on_a_gpu(), ExitStack() as patches:
        patches.enter_context(mock.patch.object(engine, "plan_for", plan))
        patches.enter_context(mock.patch.object(replicate, "working_memory", working_memory))
        patches.enter_context(mock.patch.object(replicate, "kernel_for", stop))
        jp.simulate(**{"replicates": 1_000_000, "memory": BUDGET} | study)
    return tried[-1]
