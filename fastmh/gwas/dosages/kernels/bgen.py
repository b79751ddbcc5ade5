"""The dosages in the inflated blocks of a BGEN file of layout 2."""

import numpy as np

from fastmh.gwas.dosages.kernels.whole import FINEST_UNIT, NO_DOSAGE
from fastmh.gwas.kernels.bits import load_word
from fastmh.kernels.arrays import Bytes, Ints, Longs
from fastmh.kernels.jit.decorators import inline, kernel, subroutine

SOUND, WRONG_HEADER, WRONG_SIZE, POLYPLOID, OVER_ONE = range(5)
FAULTS = 8
SPARE_BYTES = 8  # after the blocks
HEADER_BYTES = 10


@inline
def _decode_bytes(flags: Bytes, stored: Bytes, phased: int, out: Ints) -> int:
    """Two alleles, diploid samples and 8 bits, as most files have: a loop that is vectorized."""
    odd = over = 0
    for i in range(len(out)):
        x, y, flag = np.int32(stored[2 * i]), np.int32(stored[2 * i + 1]), np.int32(flags[i])
        out[i] = NO_DOSAGE if flag > 127 else np.int32(510 - (x if phased else x + x) - y)
        odd = np.int32(odd | (flag & 63) ^ 2)  # type: ignore[assignment]
        over = np.int32(over | (0 if flag > 127 else x + y))  # type: ignore[assignment]
    return WRONG_HEADER if odd else OVER_ONE if over > 255 and not phased else SOUND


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
    data: Bytes, starts: Longs, alleles: Longs, wanted: Longs, out: Ints, units: Longs
) -> int:
    """Returns 0, or `FAULTS` times the place of a faulty block, plus its fault."""
    samples = out.shape[1]
    for i in range(len(out)):
        block, size = data[starts[i] :], starts[i + 1] - starts[i] - HEADER_BYTES - samples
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
