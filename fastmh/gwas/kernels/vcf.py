"""Parsing the records of a VCF into packed calls, a row for each ALT allele."""

import numpy as np

from fastmh.gwas.kernels.bits import (
    PLAIN_CALLS,
    VECTOR_BYTES,
    bytes_before_break,
    differing_bytes,
    pack_plain_calls,
)
from fastmh.gwas.kernels.call_quality import Limits, Places, places_of_keys, shortfall
from fastmh.gwas.kernels.counting import LINE, MISSING, NO_COPY, ONE_COPY, TWO_COPIES
from fastmh.kernels.arrays import Bytes, Longs
from fastmh.kernels.jit.decorators import inline, kernel, subroutine
from fastmh.kernels.simd.access import prefetch_element

# How `parse_records` ends.
DONE, FULL, BAD_SITE, NO_GT, WRONG_WIDTH, BAD_CALL, UNKNOWN_ALLELE, POLYPLOID = range(8)
# The entries of its state. After a fault, AT is the start of the line and SAMPLE the call's place.
# The caller sets UNCALLED for a line without GT to be taken as missing calls. From REMOVED and
# LACKING on, the three limits of quality count their calls, and the sites that lack their key.
AT, LINES, ROWS, WRITTEN, HALF_CALLS, SAMPLE, ROWS_NEEDED, BYTES_NEEDED, UNCALLED, SEEN = range(10)
REMOVED, LACKING, STATE_SIZE = 10, 13, 16
HAPLOID_SEEN, DIPLOID_SEEN = 1, 2  # among the calls of a row

# Whether to skip the calls, and whether to write FILTER and INFO.
Settings = tuple[bool, bool, Limits]
# Packed calls; what was seen in each row; a bit for each haploid call of a row that has any; sites.
Records = tuple[Bytes, Bytes, Bytes, Bytes]

FIXED_FIELDS = 9
_POS, _ID, _REF, _ALT, _QUAL, _FILTER, _FORMAT = 1, 2, 3, 4, 5, 6, 8
_TAB, _LF, _CR, _SPACE, _HASH, _COMMA, _DOT, _SLASH, _ZERO, _NINE = b"\t\n\r #,./09"
_COLON, _BAR, _PLUS, _G, _T = b":|+GT"
_ALL_MISSING = 0x55555555
_READ_AHEAD = 1024
_ABSENT, _INVALID = -1, -2  # in place of an allele's number


@inline
def _byte(text: Bytes, at: int) -> int:
    return int(text[np.uint64(at)])


@inline
def _field_end(text: Bytes, at: int) -> int:
    """The next tab or line feed."""
    while True:
        if at + VECTOR_BYTES <= len(text):
            run = bytes_before_break(text, at)
            at += run
            if run == VECTOR_BYTES:
                continue
        if _byte(text, at) == _TAB or _byte(text, at) == _LF:
            return at
        at += 1


@inline
def _allele(text: Bytes, at: int) -> tuple[int, int]:
    """The allele's number, and where it ends."""
    byte = _byte(text, at)
    if byte == _DOT:
        return _ABSENT, at + 1
    if not _ZERO <= byte <= _NINE:
        return _INVALID, at
    number = 0
    while _ZERO <= byte <= _NINE:
        number = min(10 * number + byte - _ZERO, 1 << 40)
        at += 1
        byte = _byte(text, at)
    return number, at


@inline
def _is_joint(byte: int) -> bool:
    return (byte == _SLASH) | (byte == _BAR)


@inline
def _record(calls: Bytes, row_bytes: int, alts: int, sample: int, x: int, y: int) -> None:
    """Change a sample's calls, a row for each ALT, from `NO_COPY` to those of the genotype x/y."""
    byte, shift = np.uint64(sample >> 2), 2 * (sample & 3)
    if x < 0 or y < 0:
        for alt in range(max(alts, 1)):
            calls[np.uint64(alt * row_bytes) + byte] ^= (NO_COPY ^ MISSING) << shift
    elif alts == 1:  # without a branch on the genotype, which cannot be predicted
        calls[byte] ^= ((x | y) | (x & y) << 1) << shift
    else:
        change = (NO_COPY ^ (TWO_COPIES if x == y else ONE_COPY)) << shift
        if x:
            calls[np.uint64((x - 1) * row_bytes) + byte] ^= change
        if y and y != x:
            calls[np.uint64((y - 1) * row_bytes) + byte] ^= change


@inline
def _line_end(text: Bytes, at: int) -> int:
    while at + LINE <= len(text) and differing_bytes(text, at, _LF) == -1:
        at += LINE
    while text[at] != _LF:
        at += 1
    return at


@subroutine
def _parse_calls(
    text: Bytes,
    at: int,
    size: tuple[int, int],
    gt_only: bool,
    quality: tuple[Places, Limits],
    out: tuple[Bytes, Bytes],
    state: Longs,
) -> int:
    """Returns the start of the next line, or a fault as a negative number."""
    (samples, alts), (places, limits), (calls, haploid) = size, quality, out
    row_bytes, sample, seen = (samples + 3) >> 2, 0, 0
    while True:
        while gt_only and sample + PLAIN_CALLS < samples and at + 4 * PLAIN_CALLS <= len(text):
            packed = pack_plain_calls(text, at)
            if packed < 0:
                break
            prefetch_element(text, at + _READ_AHEAD)
            for i in range(PLAIN_CALLS // 4):
                calls[np.uint64((sample >> 2) + i)] = (packed >> (8 * i)) & 0xFF
            seen |= DIPLOID_SEEN * (packed != _ALL_MISSING)
            at += 4 * PLAIN_CALLS
            sample += PLAIN_CALLS
        for _ in range(PLAIN_CALLS):
            state[SAMPLE] = sample
            x, at = _allele(text, at + _is_joint(_byte(text, at)))  # VCF 4.4 may begin with a phase
            y = x
            if _is_joint(_byte(text, at)):
                y, at = _allele(text, at + 1)
                seen |= DIPLOID_SEEN * (max(x, y) >= 0)
            elif x >= 0:
                for i in range(0 if seen & HAPLOID_SEEN else len(haploid)):
                    haploid[i] = 0
                haploid[sample >> 3] |= 1 << (sample & 7)
                seen |= HAPLOID_SEEN
            byte = _byte(text, at)
            if min(x, y) == _INVALID:
                return -BAD_CALL
            if max(x, y) > alts:
                return -UNKNOWN_ALLELE
            if byte != _TAB:
                if byte == _COLON:
                    if max(places) and min(x, y) >= 0:
                        failed, at = shortfall(text, at, x, y, places, limits)
                        if failed >= 0:
                            state[REMOVED + failed] += 1
                            x = y = _ABSENT
                    at = at if _byte(text, at) == _TAB else _field_end(text, at)
                elif byte == _CR and _byte(text, at + 1) == _LF:
                    at += 1
                elif byte != _LF:
                    return -POLYPLOID if _is_joint(byte) else -BAD_CALL
            state[HALF_CALLS] += (x < 0) != (y < 0)
            _record(calls, row_bytes, alts, sample, x, y)
            sample += 1
            if (_byte(text, at) == _LF) != (sample == samples):
                return -WRONG_WIDTH
            at += 1
            if sample == samples:
                state[SEEN] = seen
                return at


@inline
def _fill_rows(
    text: Bytes, starts: Longs, size: tuple[int, int], limits: Limits, out: Records, state: Longs
) -> int:
    """As `_parse_calls`, for the line whose fields have these starts."""
    (samples, alts), (calls, seen, haploid, _) = size, out
    row_bytes, first, keys, at = (samples + 3) >> 2, state[ROWS], starts[_FORMAT], starts[-1]
    own = calls[first * row_bytes : (first + max(alts, 1)) * row_bytes]
    for i in range(len(own)):
        own[i] = 0x55 * (MISSING if state[UNCALLED] else NO_COPY)
    if state[UNCALLED]:
        at, state[UNCALLED], state[SEEN] = _line_end(text, at) + 1, 0, 0
    elif text[keys] == _G and text[keys + 1] == _T and text[keys + 2] in (_TAB, _COLON):
        places = places_of_keys(text, keys, limits)
        for i in range(3):
            state[LACKING + i] += not places[i]
        gt_only = alts > 0 and at == keys + 3
        at = _parse_calls(text, at, size, gt_only, (places, limits), (own, haploid[first]), state)
    else:
        return -NO_GT
    for row in range(first, first + max(alts, 1)):
        seen[row] = state[SEEN]
        for i in range(haploid.shape[1] if row > first and state[SEEN] & HAPLOID_SEEN else 0):
            haploid[row, i] = haploid[first, i]
    return at


@inline
def _count_alts(text: Bytes, starts: Longs) -> int:
    """How many ALT alleles a site has; -1 if its first five fields are not sound."""
    sound = _byte(text, starts[0]) != _HASH and starts[_ID] - starts[_POS] < 20
    for at in range(starts[_POS], starts[_ID] - 1):
        sound &= _ZERO <= text[at] <= _NINE
    for field in range(_QUAL):
        sound &= starts[field + 1] - starts[field] > 1
    for at in range(starts[0], starts[_QUAL]):
        sound &= text[at] >= _SPACE or text[at] == _TAB
    alts = 1
    for at in range(starts[_ALT], starts[_QUAL]):
        if text[at] == _COMMA:
            alts += 1
            sound &= text[at - 1] != _TAB and text[at + 1] != _TAB and text[at + 1] != _COMMA
    if not sound:
        return -1
    return 0 if starts[_QUAL] - starts[_ALT] == 2 and text[starts[_ALT]] == _DOT else alts


@inline
def _copy(text: Bytes, start: int, stop: int, sites: Bytes, written: int) -> int:
    source, target = text[start:stop], sites[written:]
    for i in range(len(source)):
        target[i] = source[i]
    return written + stop - start


@inline
def _write_sites(text: Bytes, starts: Longs, with_fields: bool, sites: Bytes, written: int) -> int:
    """For each ALT, a line of CHROM, POS, ID, REF and that allele.

    `with_fields` adds FILTER, INFO and a plus sign for each ALT up to this one.
    """
    at, number = starts[_ALT], 0
    while at < starts[_QUAL]:
        end, number = at, number + 1
        while text[end] != _COMMA and text[end] != _TAB:
            end += 1
        written = _copy(text, starts[0], starts[_ALT], sites, written)
        written, at = _copy(text, at, end, sites, written), end + 1
        if with_fields:
            written = _copy(text, starts[_FILTER] - 1, starts[_FORMAT], sites, written)
            for _ in range(number):
                sites[written], written = _PLUS, written + 1
        sites[written], written = _LF, written + 1
    return written


@kernel
def parse_records(
    text: Bytes, samples: int, settings: Settings, out: Records, starts: Longs, state: Longs
) -> int:
    """Append the lines of `text`, which ends with a line feed, to `out`.

    It goes on from `state`, until it is DONE, the outputs are FULL or a line has a fault. `starts`
    is scratch space for `FIXED_FIELDS + 1` numbers.
    """
    (sites_only, with_fields, limits), (_, seen, _, sites) = settings, out
    while state[AT] < len(text):
        at = int(state[AT])
        if text[at + (text[at] == _CR)] == _LF:
            state[AT] += 1 + (text[at] == _CR)
            state[LINES] += 1
            continue
        for field in range(FIXED_FIELDS):
            starts[field] = at
            at = _field_end(text, at) + 1
            if text[at - 1] == _LF:
                return WRONG_WIDTH
        starts[FIXED_FIELDS], alts = at, _count_alts(text, starts)
        if alts < 0:
            return BAD_SITE
        rows = max(alts, 1)
        shared = starts[_ALT] - starts[0] + with_fields * (at - starts[_QUAL] + rows)
        state[ROWS_NEEDED], state[BYTES_NEEDED] = rows, rows * shared + starts[_QUAL] - starts[_ALT]
        if state[ROWS] + rows > len(seen) or state[WRITTEN] + state[BYTES_NEEDED] > len(sites):
            return FULL
        if sites_only:
            at = _line_end(text, at) + 1
        else:
            at = _fill_rows(text, starts, (samples, alts), limits, out, state)
        if at < 0:
            return -at
        state[WRITTEN] = _write_sites(text, starts, with_fields, sites, state[WRITTEN])
        state[AT] = at
        state[LINES] += 1
        state[ROWS] += rows
    return DONE
