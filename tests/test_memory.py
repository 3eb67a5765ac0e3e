import ctypes
import os
import struct
from types import SimpleNamespace

import pytest

import jaxpair as jp
from jaxpair._runtime import memory

GIB = 1 << 30
UNLIMITED = 9223372036854771712


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine of 64 GiB, with the given /proc/self/cgroup, mounts and files under them."""
    sizes = {"SC_PHYS_PAGES": 64 * GIB // 4096, "SC_PAGE_SIZE": 4096}
    monkeypatch.setattr(os, "sysconf", sizes.__getitem__)
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)

    def build(groups, mounts, files):
        lines = [
            f"35 24 0:30 {root} {tmp_path}/{where} rw,nosuid shared:9 - {kind} cgroup {options}\n"
            for root, where, kind, options in mounts
        ]
        (tmp_path / "mountinfo").write_text("".join(["1 0 8:1 / / rw - ext4 /dev/a rw\n", *lines]))
        (tmp_path / "cgroup").write_text(groups + "\n")
        for name, value in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{value}\n")

    return build


V2 = [("/", "fs", "cgroup2", "rw")]
V1 = [("/", "cpu", "cgroup", "rw,cpu"), ("/", "mem", "cgroup", "rw,memory")]
CASES = {
    "no limit": ("0::/user", V2, {"fs/user/memory.max": "max"}, 64),
    "more than the machine": ("0::/", V2, {"fs/memory.max": 100 * GIB}, 64),
    "container": ("0::/", V2, {"fs/memory.max": 2 * GIB}, 2),
    "a job's limit above its task": (
        "0::/slurm/job_7/step_0/task_0",
        V2,
        {
            "fs/slurm/job_7/step_0/task_0/memory.max": "max",
            "fs/slurm/job_7/step_0/memory.max": 5 * GIB,
            "fs/slurm/job_7/memory.max": 4 * GIB,
            "fs/slurm/job_8/memory.max": GIB,
        },
        4,
    ),
    "version 1 beside version 2": (
        "5:cpu:/other\n4:memory:/job_7/step_0\n0::/",
        [*V1, *V2],
        {
            "mem/job_7/step_0/memory.limit_in_bytes": UNLIMITED,
            "mem/job_7/memory.limit_in_bytes": 3 * GIB,
            "mem/other/memory.limit_in_bytes": GIB,
        },
        3,
    ),
    "a container that sees part of the tree": (
        "4:memory:/docker/abc/inner",
        [("/docker/abc", "mem", "cgroup", "rw,memory")],
        {"mem/inner/memory.limit_in_bytes": 6 * GIB},
        6,
    ),
    "a limit on a hidden parent": (
        "4:memory:/",
        V1,
        {"mem/memory.stat": f"cache 0\nhierarchical_memory_limit {7 * GIB}"},
        7,
    ),
    "spaces and colons": (
        "0::/a:b c",
        [("/", r"my\040fs", "cgroup2", "rw")],
        {"my fs/a:b c/memory.max": 8 * GIB},
        8,
    ),
    "nothing readable": ("nonsense", V2, {}, 64),
}


@pytest.mark.parametrize("case", CASES)
def test_the_tightest_control_group_counts(machine, case):
    *layout, expected = CASES[case]
    machine(*layout)
    assert memory.installed_memory() == expected * GIB


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"MEM_PER_NODE": "2048"}, 2),
        ({"MEM_PER_CPU": "1024", "CPUS_ON_NODE": "3"}, 3),
        ({"MEM_PER_NODE": "0"}, 64),
        ({"MEM_PER_NODE": "lots"}, 64),
    ],
)
def test_what_a_slurm_job_asked_for_counts(machine, monkeypatch, settings, expected):
    for name, value in settings.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory.installed_memory() == expected * GIB


def test_a_refusal_names_the_limit_that_holds(machine):
    machine("0::/", V2, {"fs/memory.max": 400_000_000})
    memory.require_memory(2.9e8, "This", "Ask for less.")
    with pytest.raises(jp.InputError, match=r"0\.31 GB, and this job or container has 0\.4 GB"):
        memory.require_memory(3.1e8, "This", "Ask for less.")


@pytest.mark.parametrize("size", [4 * GIB, 512 * GIB])
def test_windows_is_asked(machine, monkeypatch, size):
    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
    def global_memory_status(address):
        """As Microsoft documents it: two DWORDs, of which the first is the size, and seven more."""
        if ctypes.c_uint32.from_address(address).value != 64:
            return 0
        ctypes.memmove(address, struct.pack("=2I7Q", 64, 50, size, *range(6)), 64)
        return 1

    kernel = SimpleNamespace(GlobalMemoryStatusEx=global_memory_status)
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    assert memory.installed_memory() == size


def test_macos_has_sysconf_and_no_proc(machine):
    assert memory.installed_memory() == 64 * GIB
