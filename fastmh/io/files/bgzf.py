"""BGZF: gzip in blocks that state their size, so that any range of a file can be read alone."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from fastmh.errors import InputError
from fastmh.io.files.bgzf_kernels import FIXED_BYTES, LARGEST_BLOCK, MAGIC, SIZE_FIELD
from fastmh.io.files.input import InputFile
from fastmh.io.files.libdeflate import inflater

LONGEST_HEADER = 4096

_READ_BYTES = 1 << 19
_END_MARK = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def is_bgzf(start: bytes) -> bool:
    """Whether these bytes, `LONGEST_HEADER` of them, begin a block."""
    at, extra = 0, start[FIXED_BYTES:][: int.from_bytes(start[10:FIXED_BYTES], "little")]
    while at < len(extra) and not extra.startswith(SIZE_FIELD, at):
        at += 4 + int.from_bytes(extra[at + 2 : at + 4], "little")
    return start.startswith(MAGIC) and at < len(extra)


def require_end_mark(file: InputFile) -> None:
    with file.open() as raw:
        raw.seek(max(file.size - len(_END_MARK), 0))
        if raw.read() != _END_MARK:
            raise InputError(f"{file.name} is cut off: it lacks the mark that ends a BGZF file.")


def inflate_from(
    file: InputFile, start: int, stop: int = 0, size: int = 0
) -> Iterator[tuple[int, bytearray]]:
    """The offset and content of each block that begins at `start` or later.

    Those that begin before `stop` come joined, up to about `size` bytes at a time.
    """
    with file.open() as raw, inflater() as inflate:
        offset = _first_block(raw, start)
        raw.seek(offset)
        held, written = np.empty(0, np.uint8), np.empty(1, np.int64)
        while offset < file.size:
            if len(held) < 4 * LARGEST_BLOCK:
                held = np.concatenate([held, np.frombuffer(raw.read(_READ_BYTES), np.uint8)])
            content = bytearray(max(size * (offset < stop), LARGEST_BLOCK))
            out = np.frombuffer(content, np.uint8)
            used = inflate(held, max(stop - offset, 1), out, written)
            if not used:
                file.require_unchanged()
                raise InputError(
                    f"{file.name} is cut off or damaged: the block at byte {offset:,} does not "
                    "decompress."
                )
            del out  # a bytearray cannot shrink under a view
            del content[written[0] :]
            yield offset, content
            offset, held = offset + used, held[used:]


def _first_block(raw: BinaryIO, start: int) -> int:
    """Compressed data imitates a header once in 2^64 places, and would then fail its checksum."""
    raw.seek(start)
    window = raw.read(2 * LARGEST_BLOCK)
    at = window.find(MAGIC)
    while at >= 0 and not is_bgzf(window[at : at + LONGEST_HEADER]):
        at = window.find(MAGIC, at + 1)
    return start + (at if at >= 0 else len(window))
