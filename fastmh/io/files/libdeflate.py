"""libdeflate's C functions, for a kernel to call.

Through the Python package each block would need the GIL, and threads would queue for it.
"""

import contextlib
import ctypes
import functools
import zlib
from collections.abc import Iterator
from ctypes import c_size_t, c_uint32, c_void_p
from typing import Any, NamedTuple

from deflate import _deflate

_Decompress = ctypes.CFUNCTYPE(c_uint32, c_void_p, c_void_p, c_size_t, c_void_p, c_size_t, c_void_p)
_Checksum = ctypes.CFUNCTYPE(c_uint32, c_uint32, c_void_p, c_size_t)


class Inflater(NamedTuple):
    """Addresses. It serves one thread at a time."""

    decompressor: int
    decompress: int  # gives 0 if the data are sound, and fill the room for them exactly
    crc32: int


@contextlib.contextmanager
def inflater() -> Iterator[Inflater]:
    if (library := _library()) is None:
        stand_ins = _Decompress(_decompress_by_zlib), _Checksum(_crc32_by_zlib)
        yield Inflater(0, *map(_address, stand_ins))
        return
    if not (decompressor := library.libdeflate_alloc_decompressor()):
        raise MemoryError
    functions = library.libdeflate_deflate_decompress, library.libdeflate_crc32
    try:
        yield Inflater(decompressor, *map(_address, functions))
    finally:
        library.libdeflate_free_decompressor(c_void_p(decompressor))


@functools.cache
def _library() -> ctypes.CDLL | None:
    """None for a build of the package that hides the functions. zlib then stands in."""
    library = ctypes.CDLL(_deflate.__file__)
    names = ("alloc_decompressor", "free_decompressor", "deflate_decompress", "crc32")
    if not all(hasattr(library, f"libdeflate_{name}") for name in names):
        return None
    library.libdeflate_alloc_decompressor.restype = c_void_p
    return library


def _address(function: Any) -> int:
    return ctypes.cast(function, c_void_p).value or 0


def _decompress_by_zlib(_: int, packed: int, size: int, out: int, room: int, __: int) -> int:
    stream = zlib.decompressobj(-zlib.MAX_WBITS)
    with contextlib.suppress(zlib.error):
        content = stream.decompress(ctypes.string_at(packed, size), room + 1)
        if stream.eof and len(content) == room:
            ctypes.memmove(out, content, room)
            return 0
    return 1


def _crc32_by_zlib(start: int, data: int, size: int) -> int:
    return zlib.crc32(ctypes.string_at(data, size), start)
