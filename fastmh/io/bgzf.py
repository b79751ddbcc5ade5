"""BGZF: gzip in blocks that state their size, so that any range of a file can be read alone."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import deflate

from fastmh.errors import InputError
from fastmh.io.files import InputFile

_MAGIC, _SIZE_FIELD = b"\x1f\x8b\x08\x04", b"\x06\x00BC\x02\x00"
_HEADER = struct.Struct("<4s6x6sH")
_FOOTER = struct.Struct("<II")
_LARGEST_BLOCK = 1 << 16
_READ_BYTES = 1 << 18
_END_MARK = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def is_bgzf(start: bytes) -> bool:
    return start[:4] == _MAGIC and start[10:16] == _SIZE_FIELD


def require_end_mark(file: InputFile) -> None:
    with file.open() as raw:
        raw.seek(max(file.size - len(_END_MARK), 0))
        if raw.read() != _END_MARK:
            raise InputError(f"{file.name} is cut off: it lacks the mark that ends a BGZF file.")


def inflate_from(file: InputFile, start: int) -> Iterator[tuple[int, bytes | bytearray]]:
    """The offset and content of each block that begins at `start` or later."""
    with file.open() as raw:
        offset = _first_block(raw, start)
        raw.seek(offset)
        held = memoryview(b"")
        while offset < file.size:
            if len(held) < _LARGEST_BLOCK:
                held = memoryview(b"".join([held, raw.read(_READ_BYTES)]))
            try:
                size, content = _inflate(held)
            except (ValueError, struct.error, zlib.error, deflate.DeflateError):
                file.require_unchanged()
                raise InputError(
                    f"{file.name} is cut off or damaged: the block at byte {offset:,} does not "
                    "decompress."
                ) from None
            yield offset, content
            offset, held = offset + size, held[size:]


def _first_block(raw: BinaryIO, start: int) -> int:
    """Compressed data imitates a header once in 2^80 places, and would then fail its checksum."""
    raw.seek(start)
    window = raw.read(_LARGEST_BLOCK + _HEADER.size)
    at = window.find(_MAGIC)
    while at >= 0 and not is_bgzf(window[at : at + _HEADER.size]):
        at = window.find(_MAGIC, at + 1)
    return start + (at if at >= 0 else len(window))


def _inflate(held: memoryview) -> tuple[int, bytes | bytearray]:
    magic, size_field, last_byte = _HEADER.unpack_from(held)
    end = last_byte + 1 - _FOOTER.size
    if (magic, size_field) != (_MAGIC, _SIZE_FIELD) or end < _HEADER.size:
        raise ValueError
    checksum, length = _FOOTER.unpack_from(held, end)
    if length > _LARGEST_BLOCK:
        raise ValueError
    packed = held[_HEADER.size : end]
    # Told that a block is empty, `deflate` does not look at it.
    content = (
        deflate.deflate_decompress(packed, length)
        if length
        else zlib.decompressobj(-zlib.MAX_WBITS).decompress(packed, 1)
    )
    if len(content) != length or deflate.crc32(content) != checksum:
        raise ValueError
    return last_byte + 1, content
