"""Sending jobs to other processes: packing them here, and unpacking and running them there."""

import io
import os
import pickle
import socket
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fastmh._version import __version__
from fastmh.errors import FastMHError, InputError
from fastmh.forks import require_unforked
from fastmh.io.files.input import InputFile

_MOST_SCANS_KEPT = 2

_unpacked: dict[str, Sequence[object]] = {}  # on a worker, the common objects of recent scans
_unpacking = threading.Lock()


class Common(NamedTuple):
    """A scan's common objects, packed. A job refers to them by their place."""

    token: str
    packed: bytes

    @classmethod
    def of(cls, objects: Sequence[object]) -> "Common":
        return cls(os.urandom(8).hex(), pack(list(objects), ()))


def pack(item: object, common: Sequence[object]) -> bytes:
    """`item` without the `common` objects in it, and with a list of the files that it reads."""
    places = {id(shared): place for place, shared in enumerate(common)}
    files: list[InputFile] = []

    class Packer(pickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            if isinstance(part, InputFile):
                files.append(part)
            return places.get(id(part))

    Packer(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(item)
    return pickle.dumps((set(files), buffer.getvalue()), pickle.HIGHEST_PROTOCOL)


def run_packed(version: str, token: str, common: bytes, job: bytes) -> Any:
    """A foreseen failure is returned, not raised: a worker would log it with a traceback."""
    try:
        if version != __version__:
            raise InputError(
                f"The worker on {socket.gethostname()} has fastmh {__version__}, but this "
                f"machine has {version}. Install the same version everywhere."
            )
        require_unforked()
        with _unpacking:
            if token not in _unpacked:
                _unpacked[token] = _unpack(common, ())
                if len(_unpacked) > _MOST_SCANS_KEPT:
                    del _unpacked[next(iter(_unpacked))]
            objects = _unpacked[token]
        run: Callable[[], Any] = _unpack(job, objects)
        return run()
    except (FastMHError, OSError) as failure:
        return failure


def unseen(path: object, cause: str) -> InputError:
    return InputError(
        f"The worker on {socket.gethostname()} {cause} {path}. Workers need the same files at the "
        "same paths as this machine, on shared storage."
    )


def _unpack(packed: bytes, common: Sequence[object]) -> Any:
    files, content = pickle.loads(packed)
    for file in files:
        if not os.access(file.path, os.R_OK):
            raise unseen(file.path, "cannot read")
        if not file.is_unchanged():
            raise unseen(file.path, "finds another size or date for")

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return common[place]

    return Unpacker(io.BytesIO(content)).load()
