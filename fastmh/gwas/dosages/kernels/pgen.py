"""The dosages that follow the hard calls and their phase in the records of a .pgen."""

from fastmh.gwas.dosages.kernels.whole import NO_DOSAGE
from fastmh.gwas.kernels import pgen
from fastmh.gwas.kernels.counting import ONE_COPY
from fastmh.gwas.kernels.pgen import DAMAGED, Room, difflist, unpack_calls
from fastmh.kernels.arrays import Bytes, Ints, Longs
from fastmh.kernels.jit.decorators import inline, kernel, subroutine

UNIT = 1 << 14

_PHASE, _PHASED_DOSAGES = 0x10, 0x80
_LISTED, _OF_ALL = 0x20, 0x40  # or else a bit marks each sample that has a dosage
_ABSENT = 0xFFFF


@inline
def _bit(data: Bytes, at: int, index: int) -> int:
    return int(data[at + (index >> 3)] >> (index & 7) & 1)


@subroutine
def _after_phase(data: Bytes, at: int, end: int, row: Bytes, samples: int) -> int:
    """A bit for each heterozygote follows one that tells if those only mark who is phased."""
    bits, phased = 1, 0
    for sample in range(samples):
        bits += row[sample >> 2] >> 2 * (sample & 3) & 3 == ONE_COPY
    if at + ((bits + 7) >> 3) > end:
        return DAMAGED
    for i in range(1, bits if _bit(data, at, 0) else 0):
        phased += _bit(data, at, i)
    return at + ((bits + 7) >> 3) + ((phased + 7) >> 3)


@subroutine
def _overlay(data: Bytes, record: Longs, room: Room, held: Longs, out: Ints) -> bool:
    samples, end, kind = len(out), record[pgen.END], record[pgen.TYPE]
    row, having, count = room[0][: (samples + 3) >> 2], room[2], 0
    at = unpack_calls(data, record, samples, row, room, held)
    if at != DAMAGED and kind & _PHASE:
        at = _after_phase(data, at, end, row, samples)
    if at == DAMAGED or at > end:
        return False
    if kind & pgen.DOSAGES == _LISTED:
        count, at = difflist(data, at, end, samples, False, having)
    else:
        marks = 0 if kind & pgen.DOSAGES == _OF_ALL else (samples + 7) >> 3
        if at + marks > end:
            return False
        for sample in range(samples):
            having[count] = 4 * sample
            count += _bit(data, at, sample) if marks else 1
        at += marks
    left = end - at - 2 * count
    if count == DAMAGED or left < 0 or (left > 0 and not kind & _PHASED_DOSAGES):
        return False
    for i in range(count):
        value = data[at + 2 * i] + 256 * data[at + 2 * i + 1]
        if 2 * UNIT < value < _ABSENT:
            return False
        out[having[i] >> 2] = NO_DOSAGE if value == _ABSENT else value
    return True


@kernel
def overlay_dosages(
    data: Bytes, records: Longs, samples: int, room: Room, held: Longs, out: Ints
) -> int:
    """`out` holds the hard calls, which stand where there is no dosage. As `unpack_records`."""
    for i in range(len(records)):
        record = records[i]
        if (
            record[pgen.TYPE] & pgen.DOSAGES
            and (
                record[pgen.TYPE] & pgen.MULTIALLELIC  # PLINK 2 defines no such record
                or record[pgen.ALTS] > 1
                or not _overlay(data, record, room, held, out[i, :samples])
            )
        ):
            return -1 - i
    return len(records)
