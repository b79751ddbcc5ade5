"""Writing a file so that it appears whole or not at all."""

import contextlib
import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from fastmh.errors import InputError
from fastmh.io.files.input import PathLike
from fastmh.io.files.temp_files import prepare_to_rename, temp_file


@contextlib.contextmanager
def atomic_file(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[BinaryIO]:
    """A hidden draft beside `path`, which takes its place if the block ends without an error.

    It never takes the place of one of the `inputs`.
    """
    name, target = os.fspath(path), Path(os.path.realpath(Path(path).expanduser()))
    for other in inputs:
        with contextlib.suppress(OSError):
            if target.samefile(Path(other).expanduser()):
                raise InputError(f"{name} is an input. Write to another file.")
    try:
        with contextlib.ExitStack() as stack:
            draft, file = _begin(stack, name, target)
            yield file
            prepare_to_rename(file)
            with contextlib.suppress(OSError):
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        if isinstance(error, BrokenPipeError):
            raise
        raise OSError(f"{name} was not written: {error.strerror or error}") from error


def _begin(stack: contextlib.ExitStack, name: str, target: Path) -> tuple[Path, BinaryIO]:
    try:
        if target.exists() and not target.is_file():
            raise OSError(errno.EINVAL, "it is not an ordinary file")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "it is read-only")
        return stack.enter_context(temp_file(target.parent, f".{target.name[:50]}.fastmh-"))
    except OSError as error:
        reason = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror
        raise InputError(f"Cannot write {name}: {reason}.") from None
