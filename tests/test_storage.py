import errno
import os
import stat
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jaxpair as jp
from jaxpair.storage import file_identity, read_archive, replacing, require_writable, write_archive

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's special files")
NOBODY = 65534


def write(path, content=b"new"):
    with replacing(path) as file:
        file.write(content)


@pytest.fixture
def old():
    """A file with content, in a folder that any user can reach."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        path = Path(folder, "old")
        path.write_bytes(b"old content")
        yield path


@contextmanager
def unprivileged():
    """Modes do not bind root."""
    user = os.geteuid()
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)


@pytest.mark.parametrize("mode", ["ab", "r+b"])
@pytest.mark.parametrize("name", ["/dev/fd/{}", "/proc/self/fd/{}", "/proc/thread-self/fd/{}"])
def test_a_descriptor_is_written_where_it_stands(old, name, mode):
    with old.open(mode, buffering=0) as log:
        log.seek(0, os.SEEK_END)
        (alias := old.with_name("alias")).symlink_to(name.format(log.fileno()))
        require_writable(alias)
        write(name.format(log.fileno()), b" one")
        write(alias, b" two")
        log.write(b" three")
    assert old.read_bytes() == b"old content one two three"


def test_standard_output_keeps_the_log_and_the_order(old):
    script = (
        "from jaxpair.storage import replacing\nprint(' one', end='')\n"
        "with replacing('/dev/stdout') as file: file.write(b' two')\nprint(' three', end='')"
    )
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    with old.open("ab") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, env=buffered, check=True)
    assert old.read_bytes() == b"old content one two three"


def test_an_archive_survives_a_descriptor_that_only_appends(tmp_path):
    with (tmp_path / "a").open("ab") as file:
        write_archive(f"/dev/fd/{file.fileno()}", "x", 1, {}, {"a": np.arange(3)}, compress=True)
    assert read_archive(tmp_path / "a", "x", 1, "")[1]["a"].tolist() == [0, 1, 2]


def test_a_pipe_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    require_writable(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(pipe)
        assert reader.read() == b"new"
    assert pipe.is_fifo() and file_identity(pipe) is None


def test_a_regular_file_is_replaced_in_one_step_and_keeps_its_mode_and_owner(old):
    old.chmod(0o640)
    os.chown(old, os.geteuid() or NOBODY, -1)
    os.utime(old, (0, 0))
    before = old.stat()
    with old.open("rb") as reader, replacing(old) as file:
        file.write(b"new")
        assert {stat.S_IMODE(path.stat().st_mode) for path in old.parent.iterdir()} == {0o640}
        file.flush()
        assert reader.read() == b"old content"
    after = old.stat()
    assert (after.st_mode, after.st_uid) == (before.st_mode, before.st_uid)
    assert after.st_ino != before.st_ino and after.st_mtime > 0
    assert old.read_bytes() == b"new" and os.listdir(old.parent) == ["old"]


def test_a_new_file_follows_the_umask_and_may_have_the_longest_name(tmp_path):
    previous = os.umask(0o027)
    try:
        write(path := tmp_path / ("x" * 255))
    finally:
        os.umask(previous)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


@pytest.mark.parametrize("content", [b"new", b"new, and longer than the old"])
@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_every_name_of_a_file_sees_the_new_content(old, link, content):
    link(other := old.with_name("other"), old)
    assert file_identity(other) == file_identity(old)
    write(other, content)
    assert old.read_bytes() == content and other.samefile(old)
    assert sorted(os.listdir(old.parent)) == ["old", "other"]


def test_a_dangling_link_gets_its_file(tmp_path):
    (tmp_path / "link").symlink_to("file")
    assert file_identity(tmp_path / "link") == file_identity(tmp_path / "file")
    write(tmp_path / "link")
    assert (tmp_path / "file").read_bytes() == b"new"


@pytest.mark.parametrize("linked", [False, True])
def test_a_failure_on_the_way_changes_nothing(old, linked):
    if linked:
        old.with_name("other").hardlink_to(old)
    with pytest.raises(jp.InputError, match="Make room"), replacing(old) as file:
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert old.read_bytes() == b"old content" and len(os.listdir(old.parent)) == 1 + linked


@pytest.mark.parametrize("action", [write, require_writable])
def test_what_cannot_be_written_is_refused(old, action):
    old.chmod(0o444)
    os.chown(old, os.geteuid() or NOBODY, -1)  # Its owner could rename another over it.
    (loop := old.with_name("loop")).symlink_to("loop")
    for path in (old, loop, old.parent, old.parent / "absent" / "file", old / "file"):
        with unprivileged(), pytest.raises(jp.InputError, match="Cannot write"):
            action(path)
    assert old.read_bytes() == b"old content" and len(os.listdir(old.parent)) == 2


@pytest.mark.parametrize("folder_mode", [0o555, 0o777])
def test_a_file_that_can_be_written_is_written_whoever_owns_it_or_its_folder(old, folder_mode):
    old.chmod(0o666)
    old.parent.chmod(folder_mode)
    with unprivileged():
        require_writable(old)
        write(old)
    assert old.read_bytes() == b"new" and old.stat().st_uid == os.geteuid()


def test_a_mounted_file_is_written_in_place(old, monkeypatch):
    def busy(*_):
        raise OSError(errno.EBUSY, "Device or resource busy")

    monkeypatch.setattr(Path, "replace", busy)
    write(old)
    assert old.read_bytes() == b"new" and os.listdir(old.parent) == ["old"]


@pytest.mark.filterwarnings("ignore")  # NumPy remarks on some damaged headers.
@pytest.mark.parametrize("compress", [False, True])
def test_no_damaged_bit_changes_what_is_read(tmp_path, compress):
    """The first array is longer than zipfile reads ahead. Its middle is left out, for speed."""
    arrays = {"long": np.arange(1100.0) % 2, "short": np.arange(3)}
    path = tmp_path / "file"
    write_archive(path, "x", 1, {"seed": 7}, arrays, compress=compress)
    whole = path.read_bytes()
    refused = 0
    for at in {*range(len(whole))[:520], *range(len(whole))[-400:]}:
        for bit in (1, 32):
            path.write_bytes(whole[:at] + bytes([whole[at] ^ bit]) + whole[at + 1 :])
            try:
                header, found = read_archive(path, "x", 1, "")
            except jp.InputError:
                refused += 1
            else:
                assert header["seed"] == 7
                np.testing.assert_equal(found, arrays)
    assert refused > 500


def test_a_folder_that_denies_access_is_tried_once_as_on_windows(tmp_path, monkeypatch):
    """There os.access says yes to any folder, and tempfile takes a denial for a name in use."""
    tries = []

    def denied(name, *_):
        tries.append(name)
        assert len(tries) < 100
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", denied)
        patch.setattr(tempfile, "_os", SimpleNamespace(**{**vars(os), "name": "nt"}))
        for action in (require_writable, write):
            with pytest.raises(jp.InputError, match="Permission denied"):
                action(tmp_path / "out.csv")
    assert len(tries) == 2
