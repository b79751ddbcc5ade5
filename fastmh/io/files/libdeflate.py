"""libdeflate's C functions, for a kernel to call.

Through the Python package each block would need the GIL, and threads would queue for it.
"""

import contextlib
import ctypes
import functools
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_size_t, c_uint32, c_void_p
from typing import Any

from deflate import _deflate

from fastmh.io.files.bgzf_kernels import inflate_blocks
from fastmh.kernels.arrays import Bytes, Longs
from fastmh.kernels.threads import wait_for

_Decompress = ctypes.CFUNCTYPE(c_uint32, c_void_p, c_void_p, c_size_t, c_void_p, c_size_t, c_void_p)
_Checksum = ctypes.CFUNCTYPE(c_uint32, c_uint32, c_void_p, c_size_t)

# `inflate_blocks`, with the addresses of a decompressor and its functions filled in.
Inflate = Callable[[Bytes, int, Bytes, Longs], int]


@contextlib.contextmanager
def inflater() -> Iterator[Inflate]:
    """It serves one thread at a time."""
    if (library := _library()) is None:
        yield _inflate_by_zlib
        return
    with _decompressor(library) as decompressor:
        decompress, crc32 = library.libdeflate_deflate_decompress, library.libdeflate_crc32
        addresses = decompressor, _address(decompress), _address(crc32)
        yield lambda packed, stop, *outputs: inflate_blocks(packed, stop, addresses, *outputs)


@contextlib.contextmanager
def zlib_decompressor() -> Iterator[tuple[int, int] | None]:
    """The addresses of a decompressor and of its function for zlib's format, if they are known."""
    if (library := _library()) is None:
        yield None
        return
    with _decompressor(library) as decompressor:
        yield decompressor, _address(library.libdeflate_zlib_decompress)


@contextlib.contextmanager
def _decompressor(library: ctypes.CDLL) -> Iterator[int]:
    if not (decompressor := library.libdeflate_alloc_decompressor()):
        raise MemoryError
    try:
        yield decompressor
    finally:
        library.libdeflate_free_decompressor(c_void_p(decompressor))


@functools.cache
def _library() -> ctypes.CDLL | None:
    """None for a build of the package that hides the functions. zlib then stands in."""
    library = ctypes.CDLL(_deflate.__file__)
    names = "alloc_decompressor free_decompressor deflate_decompress zlib_decompress crc32"
    if not all(hasattr(library, f"libdeflate_{name}") for name in names.split()):
        return None
    library.libdeflate_alloc_decompressor.restype = c_void_p
    return library


def _address(function: Any) -> int:
    return ctypes.cast(function, c_void_p).value or 0


def _inflate_by_zlib(packed: Bytes, stop: int, out: Bytes, written: Longs) -> int:
    """On another thread: on the main one, Ctrl-C would be raised in a callback, and lost there."""
    decompress, crc32 = _Decompress(_decompress_by_zlib), _Checksum(_crc32_by_zlib)
    addresses = 0, _address(decompress), _address(crc32)
    with ThreadPoolExecutor(1, "fastmh-zlib") as pool:
        return wait_for(pool.submit(inflate_blocks, packed, stop, addresses, out, written))


def _decompress_by_zlib(_: int, packed: int, size: int, out: int, room: int, __: int) -> int:
    """Like libdeflate, it gives 0 if the data are sound and fill their room exactly."""
    stream = zlib.decompressobj(-zlib.MAX_WBITS)
    with contextlib.suppress(zlib.error):
        content = stream.decompress(ctypes.string_at(packed, size), room + 1)
        if stream.eof and len(content) == room:
            ctypes.memmove(out, content, room)
            return 0
    return 1


def _crc32_by_zlib(start: int, data: int, size: int) -> int:
    return zlib.crc32(ctypes.string_at(data, size), start)
