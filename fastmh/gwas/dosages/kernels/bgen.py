"""The dosages in the blocks of a BGEN file of layout 2."""

from typing import Any

import numpy as np

from fastmh.gwas.dosages.kernels.whole import FINEST_UNIT, NO_DOSAGE
from fastmh.gwas.kernels.bits import load_word
from fastmh.kernels.arrays import Bytes, Ints, Longs
from fastmh.kernels.jit.decorators import inline, kernel, subroutine
from fastmh.kernels.simd.access import call_c

SOUND, WRONG_HEADER, WRONG_SIZE, POLYPLOID, OVER_ONE, NOT_INFLATED = range(6)
FAULTS = 8
SPARE_BYTES = 8  # after the blocks
HEADER_BYTES = 10
# The columns of a table of blocks: where each is, its two sizes, its alleles, and the one counted.
START, STORED, PLAIN, ALLELES, WANTED = range(5)


@inline
def _decode_bytes(flags: Bytes, stored: Bytes, phased: int, out: Ints) -> int:
    """Two alleles, diploid samples and 8 bits, as most files have. It runs in 16-bit vectors."""
    seen: Any = np.int16(0)  # low bits for a ploidy other than 2, and the ninth for a sum over 1
    weight = np.int16(1 if phased else 2)
    for i in range(len(out)):
        at, flag = np.uint64(i + i), np.int8(flags[i])
        x, y, lost = stored[at], stored[at + np.uint64(1)], np.int16(flag >> 7)
        out[i] = np.int16(np.int16(510 - weight * x - y) | lost)  # all ones is `NO_DOSAGE`
        seen = np.int16(seen | (flag & 63) ^ 2 | (x + y) & 256 & ~lost)
    return WRONG_HEADER if seen & 63 else OVER_ONE if seen and not phased else SOUND


@inline
def _probability(stored: Bytes, index: int, bits: int) -> int:
    return load_word(stored, index * bits >> 3) >> (index * bits & 7) & (1 << bits) - 1


@subroutine
def _decode_any(
    flags: Bytes, stored: Bytes, form: tuple[int, int, int], allele: int, size: int, out: Ints
) -> int:
    """Of each set of probabilities, the last is not stored."""
    (alleles, phased, bits), index = form, 0
    one = (1 << bits) - 1
    for i in range(len(out)):
        ploidy, dosage = flags[i] & 63, 0
        if ploidy > 2:
            return POLYPLOID
        by_haplotype = phased != 0 or ploidy < 2
        count = ploidy * (alleles - 1) if by_haplotype else alleles * (alleles + 1) // 2 - 1
        if (index + count) * bits > 8 * size:
            return WRONG_SIZE
        if flags[i] > 127 or not ploidy:
            out[i], index = NO_DOSAGE, index + count
            continue
        for _ in range(ploidy if by_haplotype else 1):
            rest = one
            for y in range(alleles):
                for x in range(y if by_haplotype else 0, y + 1):
                    p = rest
                    if x < alleles - 1:
                        p, index = _probability(stored, index, bits), index + 1
                    rest -= p
                    if rest < 0:
                        return OVER_ONE
                    dosage += p * (int(x == allele) + int(y == allele))
        dosage = dosage >> 1 if by_haplotype and ploidy == 2 else dosage
        out[i] = dosage if one <= FINEST_UNIT else (dosage * FINEST_UNIT + (one >> 1)) // one
    return SOUND if (index * bits + 7) >> 3 == size else WRONG_SIZE


@kernel
def decode_blocks(
    data: Bytes, table: Longs, zlib: tuple[int, int], room: Bytes, out: Ints, units: Longs
) -> int:
    """Returns 0, or `FAULTS` times the place of a faulty block, plus its fault.

    If the addresses in `zlib` are not 0, each block is first inflated into `room`, which thus stays
    in the CPU's cache.
    """
    samples, alleles, wanted = out.shape[1], table[:, ALLELES], table[:, WANTED]
    for i in range(len(out)):
        block, stored_size, plain = data[table[i, START] :], table[i, STORED], table[i, PLAIN]
        if zlib[0]:
            if call_c(
                zlib[1], (zlib[0], block.ctypes.data, stored_size, room.ctypes.data, plain, 0)
            ):
                return FAULTS * i + NOT_INFLATED
            block = room
        size = plain - HEADER_BYTES - samples
        if size < 0:
            return FAULTS * i + WRONG_SIZE
        head, flags, stored = load_word(block, 0), block[8:], block[HEADER_BYTES + samples :]
        phased, bits = int(np.int64(flags[samples])), int(np.int64(flags[samples + 1]))
        if head & (1 << 48) - 1 != samples | alleles[i] << 32 or phased > 1 or not 0 < bits <= 32:
            return FAULTS * i + WRONG_HEADER
        units[i] = min((1 << bits) - 1, FINEST_UNIT)
        if bits == 8 and alleles[i] == 2 and head >> 48 == 0x0202 and size == 2 * samples:
            fault = _decode_bytes(flags, stored[:size], phased, out[i])
        else:
            fault = _decode_any(flags, stored, (alleles[i], phased, bits), wanted[i], size, out[i])
        if fault:
            return FAULTS * i + fault
    return 0
