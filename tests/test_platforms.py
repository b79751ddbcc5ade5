"""What Windows does differently, simulated on any system."""

import contextlib
import errno
import io
import os
import signal
import types
from pathlib import Path

import pytest

from fastmh import scan_tables
from fastmh.cli import messages
from fastmh.io.files import libdeflate, temp_files
from fastmh.io.files.bgzf import inflate_from
from fastmh.io.files.input import InputFile
from tests.engine.inputs import ROWS, merged
from tests.gwas.support import bgzf
from tests.support import assert_identical


@pytest.fixture
def windows_files(monkeypatch):
    """A drive without hard links, on which a file that is open cannot be renamed."""
    opened, replace = {}, Path.replace

    def open_and_note(path, *args, **more):
        opened[path] = open(path, *args, **more)  # noqa: SIM115
        return opened[path]

    def replace_if_closed(path, target):
        if path in opened and not opened[path].closed:
            raise PermissionError(errno.EACCES, "the file is being used by another process")
        return replace(path, target)

    def link(*_):
        raise OSError(errno.EINVAL, "incorrect function")

    monkeypatch.setattr(temp_files, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(temp_files, "open", open_and_note, raising=False)
    monkeypatch.setattr(Path, "replace", replace_if_closed)
    monkeypatch.setattr(os, "link", link)
    return opened


def test_drafts_are_closed_before_they_are_renamed(tmp_path, windows_files):
    scan_tables(ROWS).write(f"{tmp_path}/parts/")
    assert {path.name[:5] for path in windows_files} == {".mani", ".part"}
    assert_identical(merged(tmp_path / "parts"), scan_tables(ROWS).collect())


@pytest.mark.parametrize(
    ("platform", "code", "is_quiet"),
    [("win32", errno.EINVAL, True), ("win32", errno.ENOSPC, False), ("linux", errno.EINVAL, False)],
)
def test_a_closed_pipe_is_an_invalid_argument(tmp_path, monkeypatch, platform, code, is_quiet):
    class Failing(io.FileIO):
        def write(self, _):
            raise OSError(code, os.strerror(code))

    with Failing(tmp_path / "stdout", "w") as stdout:
        system = types.SimpleNamespace(platform=platform, stdout=stdout)
        monkeypatch.setattr(messages, "sys", system)
        outcome = contextlib.nullcontext() if is_quiet else pytest.raises(OSError, match="Errno")
        with outcome, messages.ending_quietly_on_a_closed_pipe():
            stdout.write(b"results")


def test_ctrl_c_is_heard_while_zlib_stands_in_for_libdeflate(tmp_path, monkeypatch):
    crc32, unsent = libdeflate._crc32_by_zlib, [signal.SIGINT]

    def interrupted(*args):
        if unsent:
            signal.raise_signal(unsent.pop())
        return crc32(*args)

    monkeypatch.setattr(libdeflate, "_library", lambda: None)
    monkeypatch.setattr(libdeflate, "_crc32_by_zlib", interrupted)
    (tmp_path / "x.gz").write_bytes(bgzf(b"some text\n" * 100, 100))
    # A shell starts its background jobs with SIGINT ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(inflate_from(InputFile(tmp_path / "x.gz"), 0))
    finally:
        signal.signal(signal.SIGINT, earlier)
