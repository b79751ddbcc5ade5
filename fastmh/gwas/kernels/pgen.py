"""Decoding the hard calls in the records of a .pgen, to packed rows or to lists.

The format is that of PLINK 2's "File Format Specification". Its calls are 0, 1 or 2 ALT alleles and
3 for missing; here they become the calls of `counting`. Phase and dosages follow the hard calls in
a record, and are not read.
"""

import numpy as np

from fastmh.gwas.kernels.bits import load_word, low_bytes
from fastmh.gwas.kernels.counting import LINE, MISSING, NO_COPY, ONE_COPY, TWO_COPIES
from fastmh.gwas.kernels.listing import (
    ANY_CALL,
    FOUR_TIMES,
    TOO_LONG,
    Lists,
    fill_row,
    list_row,
    set_calls,
)
from fastmh.kernels.arrays import Bytes, Ints, Longs
from fastmh.kernels.jit.decorators import inline, kernel, subroutine
from fastmh.kernels.simd.lanes import trailing_zeros

# The columns of a table of records: the bytes and the type of each; the same for the record that it
# is stored as a change from; the ALT allele that is wanted, from 1; and the number of ALT alleles.
START, END, TYPE, BASE_START, BASE_END, BASE_TYPE, ALLELE, ALTS = range(8)
# The low bits of a type. From `OVER_REF` on, a record lists the samples outside one call.
PLAIN, ONE_BIT, LINKED, LINKED_INVERTED, OVER_REF, ALL_REF = range(6)
MULTIALLELIC, DOSAGES = 0x08, 0x60
SKIPPED = -1  # a type: the record was not read, since its list would be too long
SPARE_BYTES = 512  # after the records: a damaged list is found out only at the end of a group

# Two rows of packed calls with `LINE` spare bytes, and room for two lists of all the samples.
Room = tuple[Bytes, Bytes, Ints, Ints]

DAMAGED = -1
_GROUP = 64
_CALLS = NO_COPY | ONE_COPY << 2 | TWO_COPIES << 4 | MISSING << 6
_NO_PATCH = 15


@inline
def _call_of(code: int) -> int:
    return _CALLS >> 2 * (code & 3) & 3


@inline
def _byte(data: Bytes, at: int) -> int:
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]


@inline
def _number(data: Bytes, at: int, size: int) -> int:
    """One that is stored in the low seven bits of up to five bytes."""
    word = load_word(data, at) & (1 << (8 * size & 63)) - 1
    low = word & 0x7F | word >> 1 & 0x3F80
    if size > 2:
        return low | word >> 2 & 0x7F << 14 | word >> 3 & 0x7F << 21 | word >> 4 & 0x7F << 28
    return low


@inline
def _varint(data: Bytes, at: int) -> tuple[int, int]:
    """The number and its end."""
    size = trailing_zeros(low_bytes(data, at) | 16) + 1
    return _number(data, at, size), at + size


@inline
def _bits(data: Bytes, at: int, index: int, width: int) -> int:
    """An element of a packed array."""
    value, first = 0, index * width
    for i in range((width + 7) >> 3):
        value |= _byte(data, at + (first >> 3) + i) << 8 * i
    return value >> (first & 7) & (1 << width) - 1


@subroutine
def difflist(
    data: Bytes, at: int, end: int, samples: int, with_calls: bool, out: Ints
) -> tuple[int, int]:
    """The number of entries, and where the list ends. `out` has room for 16 more."""
    count, at = _varint(data, at)
    if count == 0 or count > samples:
        return DAMAGED if count or at > end else 0, at
    groups, id_bytes = (count + _GROUP - 1) // _GROUP, 1
    while samples >> 8 * id_bytes:  # as PLINK 2 has it: 256 samples take two bytes
        id_bytes += 1
    ids, sizes = at, at + groups * id_bytes
    calls = sizes + groups - 1
    at, sample = calls + ((count + 3) >> 2 if with_calls else 0), -1
    for group in range(groups):
        if at > end:
            return DAMAGED, at
        own, began = out[group * _GROUP : min(group * _GROUP + _GROUP, count)], at
        earlier, sample = sample, _bits(data, ids, group, 8 * id_bytes)
        own[0], faults, window, ends = 4 * sample, sample - earlier - 1, at, 0
        for i in range(1, len(own)):  # a mask of the numbers' ends lets them be read side by side
            if not ends:
                window, ends = at, low_bytes(data, at)
                if not ends or at > end:
                    return DAMAGED, at
            stop = window + trailing_zeros(ends) + 1
            step = _number(data, at, stop - at)
            at, ends, sample, faults = stop, ends & ends - 1, sample + step, faults | step - 1
            own[i] = 4 * sample
        wrong_size = group < groups - 1 and at - began != _GROUP - 1 + data[sizes + group]
        if faults < 0 or sample >= samples or wrong_size:
            return DAMAGED, at
    for first in range(0, count if with_calls else 0, 16):
        codes, some = load_word(data, calls + (first >> 2)) & 0xFFFFFFFF, out[first:]
        for i in range(16):
            some[i] |= _call_of(codes >> 2 * i)
    return DAMAGED if at > end else count, at


@subroutine
def _apply_list(data: Bytes, at: int, end: int, samples: int, row: Bytes, spare: Ints) -> int:
    count, at = difflist(data, at, end, samples, True, spare)
    if count == DAMAGED:
        return DAMAGED
    set_calls(row, spare[:count])
    return at


@inline
def _spread(nibble: int) -> int:
    """Each of four bits, twice."""
    return 3 * (nibble & 1 | (nibble & 2) << 1 | (nibble & 4) << 2 | (nibble & 8) << 3)


@subroutine
def _unpack_alone(
    data: Bytes, at: int, end: int, kind: int, samples: int, row: Bytes, spare: Ints
) -> int:
    """A record that is not a change from another. Returns where its hard calls end."""
    if kind == PLAIN:
        if at + len(row) > end:
            return DAMAGED
        stored = data[at:]
        for i in range(len(row)):
            low, high = stored[i] & FOUR_TIMES, stored[i] >> 1 & FOUR_TIMES
            row[i] = (high ^ FOUR_TIMES) << 1 | low ^ high ^ FOUR_TIMES
        return at + len(row)
    if kind == ONE_BIT:
        size = (samples + 7) >> 3
        lower, step = _byte(data, at) >> 2, _byte(data, at) & 3
        if at + 1 + size > end or not step or lower + step > 3:
            return DAMAGED
        clear = _call_of(lower) * FOUR_TIMES
        change, stored = clear ^ _call_of(lower + step) * FOUR_TIMES, data[at + 1 :]
        for i in range(len(row) >> 1):
            row[2 * i] = clear ^ change & _spread(stored[i] & 15)
            row[2 * i + 1] = clear ^ change & _spread(stored[i] >> 4)
        if len(row) & 1:
            row[len(row) - 1] = clear ^ change & _spread(stored[size - 1] & 15)
        return _apply_list(data, at + 1 + size, end, samples, row, spare)
    if kind < OVER_REF:
        return DAMAGED
    fill_row(row, NO_COPY if kind == ALL_REF else _call_of(kind))
    return at if kind == ALL_REF else _apply_list(data, at, end, samples, row, spare)


@subroutine
def unpack_calls(
    data: Bytes, record: Longs, samples: int, row: Bytes, room: Room, held: Longs
) -> int:
    """Every ALT allele counts. `held` has the bytes of the record that is unpacked in `room`."""
    base, spare, kind = room[1][: len(row)], room[3], record[TYPE] & 7
    if kind != LINKED and kind != LINKED_INVERTED:
        return _unpack_alone(data, record[START], record[END], kind, samples, row, spare)
    if held[0] != record[BASE_START] or held[1] != record[BASE_END]:
        at, end, base_kind = record[BASE_START], record[BASE_END], record[BASE_TYPE] & 7
        if _unpack_alone(data, at, end, base_kind, samples, base, spare) == DAMAGED:
            return DAMAGED
        held[0], held[1] = at, end
    for i in range(len(row)):
        row[i] = base[i]
    at = _apply_list(data, record[START], record[END], samples, row, spare)
    if kind == LINKED_INVERTED:
        for i in range(len(row)):
            row[i] ^= 3 * (~(row[i] ^ row[i] >> 1) & FOUR_TIMES)
    return at


@inline
def _width(alleles: int) -> int:
    """The bits that tell so many alleles apart."""
    for width in (0, 1, 2, 4, 8, 16):
        if alleles <= 1 << width:
            return width
    return 24


@subroutine
def _patch(
    data: Bytes,
    at: int,
    record: Longs,
    form: int,
    call: int,
    entries: Ints,
    samples: int,
    ids: Ints,
) -> int:
    """Count only the wanted allele in the entries of this `call`. Returns the patch's end."""
    alts, end, flags, patched = record[ALTS], record[END], at, 0
    if form == 0:
        having = 0
        for entry in entries:
            having += entry & 3 == call
        at += (having + 7) >> 3
        for i in range(having if at <= end else 0):
            patched += _bits(data, flags, i, 1)
    elif form == 1:
        patched, at = difflist(data, at, end, samples, False, ids)
    width = _width(alts - 1) if call == ONE_COPY else 1 if alts == 2 else 2 * _width(alts)
    values, at = at, at + ((patched * width + 7) >> 3)
    if patched == DAMAGED or at > end or 1 < form < _NO_PATCH:
        return DAMAGED
    seen = used = 0
    for i in range(len(entries)):
        if entries[i] & 3 != call:
            continue
        x, y = int(call == TWO_COPIES), 1
        if used < patched and (
            _bits(data, flags, seen, 1) if form == 0 else ids[used] >> 2 == entries[i] >> 2
        ):
            value = _bits(data, values, used, width)
            if call == ONE_COPY:
                y = value + 2
            elif alts == 2:
                x, y = 1 + value, 2
            else:
                x, y = (value & (1 << (width >> 1)) - 1) + 1, (value >> (width >> 1)) + 1
            used += 1
        if max(x, y) > alts:
            return DAMAGED
        seen += 1
        entries[i] = entries[i] & ~3 | _call_of((x == record[ALLELE]) + (y == record[ALLELE]))
    return at if used == patched else DAMAGED


@subroutine
def _list_allele(data: Bytes, record: Longs, samples: int, room: Room, held: Longs) -> int:
    """List one of several ALT alleles in `room`, over `NO_COPY`. Returns the number of entries."""
    row, _, entries, spare = room
    if record[TYPE] & 7 == OVER_REF:
        count, at = difflist(data, record[START], record[END], samples, True, entries)
    else:
        at = unpack_calls(data, record, samples, row[: (samples + 3) >> 2], room, held)
        count = list_row(row, samples, samples, NO_COPY, entries)[0]
    if count == DAMAGED or at == DAMAGED:
        return DAMAGED
    forms = _NO_PATCH * 17
    if record[TYPE] & MULTIALLELIC:
        forms, at = _byte(data, at), at + 1
    for call, form in ((ONE_COPY, forms & 15), (TWO_COPIES, forms >> 4)):
        if at != DAMAGED:
            at = _patch(data, at, record, form, call, entries[:count], samples, spare)
    return count if _ends_well(record, at, MULTIALLELIC) else DAMAGED


@inline
def _ends_well(record: Longs, at: int, read: int) -> bool:
    """Unless phase or dosages follow, what was `read` must fill the record."""
    return at != DAMAGED and (at == record[END] or record[TYPE] & ~(read | 7) != 0)


@inline
def _needs_patch(record: Longs) -> bool:
    return bool(record[TYPE] & MULTIALLELIC) or record[ALLELE] > 1


@kernel
def unpack_records(
    data: Bytes, records: Longs, samples: int, room: Room, held: Longs, rows: Bytes
) -> int:
    """Fill a row for each record. Returns their number, or -1 less the place of a damaged one."""
    for i in range(len(records)):
        record = records[i]
        if _needs_patch(record):
            count = _list_allele(data, record, samples, room, held)
            if count == DAMAGED:
                return -1 - i
            fill_row(rows[i], NO_COPY)
            set_calls(rows[i], room[2][:count])
        elif not _ends_well(record, unpack_calls(data, record, samples, rows[i], room, held), 0):
            return -1 - i
    return len(records)


@kernel
def list_records(
    data: Bytes,
    records: Longs,
    samples: int,
    room: Room,
    held: Longs,
    longest: int,
    common: int,
    out: Lists,
) -> int:
    """As `list_rows`, and for a damaged record as `unpack_records`."""
    starts, entries, commons = out
    for i in range(len(records)):
        record, own = records[i], entries[starts[i] :]
        kind, count, call = record[TYPE] & 7, 0, TOO_LONG
        if len(own) <= longest + 4 * LINE:
            return i
        if record[TYPE] == SKIPPED:
            pass
        elif _needs_patch(record):
            found = _list_allele(data, record, samples, room, held)
            if found == DAMAGED:
                return -1 - i
            if found <= longest:
                count, call = found, NO_COPY
                for j in range(count):
                    own[j] = room[2][j]
        elif kind == OVER_REF or (kind > ALL_REF and common == ANY_CALL):
            stored = _varint(data, record[START])[0]
            if stored <= longest or stored > samples:
                count, at = difflist(data, record[START], record[END], samples, True, own)
                if count == DAMAGED or not _ends_well(record, at, 0):
                    return -1 - i
                call = _call_of(kind)
        else:
            row = room[0]
            at = unpack_calls(data, record, samples, row[: (samples + 3) >> 2], room, held)
            if not _ends_well(record, at, 0):
                return -1 - i
            count, call = list_row(row, samples, longest, common, own)
        starts[i + 1], commons[i] = starts[i] + count, call
    return len(records)
