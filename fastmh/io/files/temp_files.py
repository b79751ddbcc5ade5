"""Temporary files that need a name. A later run removes those that a killed one left."""

import contextlib
import glob
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl


@contextlib.contextmanager
def temp_file(folder: Path, prefix: str, mode: int = 0o666) -> Iterator[tuple[Path, BinaryIO]]:
    """A new file, locked while it is in use and removed afterwards unless it was renamed."""
    for abandoned in folder.glob(glob.escape(prefix) + "?" * 12):
        with contextlib.suppress(OSError):
            with abandoned.open("r+b") as file:
                _lock(file)
            abandoned.unlink()
    path = folder / (prefix + os.urandom(6).hex())
    try:
        with open(path, "x+b", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            with contextlib.suppress(OSError):  # not every file system has locks
                _lock(file)
            yield path, file
    finally:
        with contextlib.suppress(OSError):
            path.unlink()


def prepare_to_rename(file: BinaryIO) -> None:
    """Windows cannot rename a file that is open. Elsewhere it stays open, to keep its lock."""
    file.flush()
    if sys.platform == "win32":
        file.close()


def _lock(file: BinaryIO) -> None:
    """Windows needs none: there, a file that is open cannot be removed."""
    if sys.platform != "win32":
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
