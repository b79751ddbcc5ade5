"""Inflating and checking a run of BGZF blocks."""

import numpy as np

from fastmh.kernels.arrays import Bytes, Longs
from fastmh.kernels.jit.decorators import inline, kernel
from fastmh.kernels.simd.access import call_c

MAGIC, SIZE_FIELD = b"\x1f\x8b\x08\x04", b"BC\x02\x00"
FIXED_BYTES, LARGEST_BLOCK = 12, 1 << 16  # the extra subfields follow the first bytes of a header

_FOOTER_BYTES = 8
_MAGIC, _SIZE_FIELD = int.from_bytes(MAGIC, "little"), int.from_bytes(SIZE_FIELD, "little")


@inline
def _number(data: Bytes, at: int, size: int) -> int:
    value = 0
    for i in range(size):
        value |= int(np.int64(data[at + i])) << (8 * i)
    return value


@kernel
def inflate_blocks(
    packed: Bytes, stop: int, inflater: tuple[int, int, int], out: Bytes, written: Longs
) -> int:
    """Inflate the blocks that begin before `stop`, while they are whole and sound and fit `out`.

    Return their size in `packed`; `written[0]` gets that in `out`.
    """
    decompressor, decompress, crc32 = inflater
    at = written[0] = 0
    while at < stop and at + FIXED_BYTES <= len(packed):
        field, start = at + FIXED_BYTES, at + FIXED_BYTES + _number(packed, at + 10, 2)
        if _number(packed, at, 4) != _MAGIC or start > len(packed):
            break
        while field + 6 <= start and _number(packed, field, 4) != _SIZE_FIELD:
            field += 4 + _number(packed, field + 2, 2)
        if field + 6 > start:
            break
        end = at + _number(packed, field + 4, 2) + 1 - _FOOTER_BYTES
        if end < start or end + _FOOTER_BYTES > len(packed):
            break
        checksum, length = _number(packed, end, 4), _number(packed, end + 4, 4)
        if length > min(LARGEST_BLOCK, len(out) - written[0]):
            break
        source, target = packed[start:].ctypes.data, out[written[0] :].ctypes.data
        if call_c(decompress, (decompressor, source, end - start, target, length, 0)):
            break
        if call_c(crc32, (0, target, length)) != checksum:
            break
        at = end + _FOOTER_BYTES
        written[0] += length
    return at
