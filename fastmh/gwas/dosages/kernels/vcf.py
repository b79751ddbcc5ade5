"""The dosages of one ALT allele, from the text of a VCF's line or the numbers of a BCF's record."""

import math

from fastmh.gwas.dosages.kernels.whole import FINEST_UNIT, NO_DOSAGE
from fastmh.kernels.arrays import Bytes, Floats, Ints, Longs
from fastmh.kernels.jit.decorators import inline, kernel, subroutine

KEYS = ("DS", "HDS", "GP", "GT")  # a sample's dosage comes from the first of which it has values
DS, HDS, GP, GT = range(4)
# A kernel returns one of the first two, or less `FAULTS` times a sample's place and its fault.
PLOIDY_STATED, PLOIDY_UNSTATED = 0, 1
NOT_A_NUMBER, WRONG_COUNT, OUT_OF_RANGE, NOT_PROBABILITIES, WRONG_WIDTH = range(1, 6)
FAULTS = 8

_TAB, _LF, _CR, _COLON, _COMMA, _DOT, _SLASH, _BAR, _ZERO, _NINE = b"\t\n\r:,./|09"
_PLUS, _MINUS, _E = b"+-e"
_ROUNDING = 0.02  # by which written values may miss their bounds
_LOOSE = 1 << 30  # marks a dosage whose sample has no stated ploidy
_HAPLOID_SEEN = 1  # among the ploidies of a row, joined as bits
_ABSENT = -0.5  # beside the faults, which are whole


@inline
def _digits(text: Bytes, at: int, number: float) -> tuple[float, float, int]:
    """The number with these digits appended, ten to the power of their count, and their end."""
    scale = 1.0
    while _ZERO <= text[at] <= _NINE:
        number, scale, at = 10.0 * number + (text[at] - _ZERO), 10.0 * scale, at + 1
    return number, scale, at


@inline
def _number(text: Bytes, at: int) -> tuple[float, int]:
    """NaN for a dot, and infinite for what is no number."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    number, whole, at = _digits(text, at + int(sign < 0), 0.0)
    if text[at] == _DOT:
        number, scale, at = _digits(text, at + 1, number)
        if whole * scale == 1.0:
            return math.nan, at
        number /= scale
    elif whole == 1.0:
        return math.inf, at
    if text[at] | 32 == _E:
        down = text[at + 1] == _MINUS
        power, scale, at = _digits(text, at + 1 + int(down or text[at + 1] == _PLUS), 0.0)
        number = number * math.pow(10.0, -power if down else power) if scale > 1 else math.inf
    return sign * number, at


@inline
def _from_probabilities(p: Floats, count: int, alts: int, allele: int) -> float:
    total = dosage = 0.0
    i = 0
    for y in range(alts + 1):
        for x in range(0 if count > alts + 1 else y, y + 1):
            if p[i] < 0:
                return -NOT_PROBABILITIES
            total += p[i]
            dosage += p[i] * (int(x == allele) + int(y == allele))
            i += 1
    if total == 0:  # as Oxford's programs write a missing sample
        return _ABSENT
    if not abs(total - 1) <= _ROUNDING:
        return -NOT_PROBABILITIES
    return dosage if count > alts + 1 else dosage / 2


@inline
def _copies(fields: Floats, counts: Longs, alts: int, allele: int) -> float:
    """From a sample's values of each key, on the scale of its ploidy."""
    if counts[DS] and not math.isnan(fields[DS, min(allele, counts[DS]) - 1]):
        if counts[DS] != alts:
            return -WRONG_COUNT
        value = float(fields[DS, allele - 1])
        return max(value, 0.0) if value > -_ROUNDING else -OUT_OF_RANGE
    if counts[HDS] and not math.isnan(fields[HDS, 0]):
        if counts[HDS] > 2 or alts > 1:
            return -WRONG_COUNT
        x, y = fields[HDS, 0], fields[HDS, 1] if counts[HDS] == 2 else 0.0
        if math.isnan(y):
            return _ABSENT
        return float(x + y) if min(x, y) >= 0 and max(x, y) <= 1 + _ROUNDING else -OUT_OF_RANGE
    if counts[GP] and not math.isnan(fields[GP, 0]):
        if counts[GP] != alts + 1 and 2 * counts[GP] != (alts + 1) * (alts + 2):
            return -WRONG_COUNT
        return _from_probabilities(fields[GP], counts[GP], alts, allele)
    copies = 0.0 if counts[GT] else _ABSENT
    for i in range(counts[GT]):
        if math.isnan(fields[GT, i]):
            return _ABSENT
        if not 0 <= fields[GT, i] <= alts:
            return -OUT_OF_RANGE
        copies += fields[GT, i] == allele
    return copies


@inline
def _ploidy(fields: Floats, counts: Longs, alts: int) -> int:
    """0 if nothing tells."""
    if counts[HDS] and not math.isnan(fields[HDS, 0]):
        if counts[GT] == 1 and counts[HDS] == 2 and counts[DS]:
            # PLINK 2 gives a haploid with phase two HDS, whose sum is twice its DS.
            return 1 if fields[HDS, 0] + fields[HDS, 1] > 1.5 * fields[DS, 0] else 2
        return int(counts[HDS])
    if counts[GP] and not math.isnan(fields[GP, 0]):
        return 1 if counts[GP] == alts + 1 else 2
    return 0 if counts[GT] == 1 and math.isnan(fields[GT, 0]) else int(counts[GT])


@inline
def _store(fields: Floats, counts: Longs, alts: int, allele: int, out: Ints, sample: int) -> int:
    """Returns the sample's ploidy, or a fault as a negative number."""
    copies, ploidy = _copies(fields, counts, alts, allele), _ploidy(fields, counts, alts)
    if copies == _ABSENT:
        out[sample] = NO_DOSAGE
        return 0
    copies *= 2 if ploidy == 1 and copies > 0 else 1
    if copies < 0:
        return int(copies)
    if ploidy > 2 or not copies <= 2 + 2 * _ROUNDING:
        return -WRONG_COUNT if ploidy > 2 else -OUT_OF_RANGE
    out[sample] = int(min(copies, 2.0) * FINEST_UNIT + 0.5) | (0 if ploidy else _LOOSE)
    return ploidy


@subroutine
def _settle(out: Ints, seen: int) -> int:
    """Beside haploid calls, a lone dot is one too. Without any, the samples' sex must tell."""
    loose = False
    for sample in range(len(out)):
        if out[sample] >= _LOOSE:
            value, loose = out[sample] - _LOOSE, True
            out[sample] = 2 * value if seen & _HAPLOID_SEEN and value <= FINEST_UNIT else value
    return PLOIDY_UNSTATED if loose and not seen & _HAPLOID_SEEN else PLOIDY_STATED


@kernel
def parse_dosages(
    text: Bytes, keys: Longs, alts: int, allele: int, room: tuple[Floats, Longs], out: Ints
) -> int:
    """`text` is a line from its first sample. `keys` has each field's place in `KEYS`, or -1."""
    (fields, counts), at, seen = room, 0, 0
    for sample in range(len(out)):
        counts[DS] = counts[HDS] = counts[GP] = counts[GT] = place = 0
        while True:
            key = keys[place] if place < len(keys) else -1
            if key < 0:
                while text[at] != _COLON and text[at] != _TAB and text[at] != _LF:
                    at += 1
            else:
                at += int(key == GT and (text[at] == _SLASH or text[at] == _BAR))
                while True:
                    if counts[key] == fields.shape[1]:
                        return -FAULTS * sample - WRONG_COUNT
                    value, at = _number(text, at)
                    if math.isinf(value):
                        return -FAULTS * sample - NOT_A_NUMBER
                    fields[key, counts[key]] = value
                    counts[key] += 1
                    mark = text[at]
                    if not (mark in (_SLASH, _BAR) if key == GT else mark == _COMMA):
                        break
                    at += 1
            if text[at] != _COLON:
                break
            at, place = at + 1, place + 1
        at += int(text[at] == _CR and text[at + 1] == _LF)
        if text[at] != _TAB and text[at] != _LF:
            return -FAULTS * sample - NOT_A_NUMBER
        if (text[at] == _LF) != (sample == len(out) - 1):
            return -FAULTS * sample - WRONG_WIDTH
        ploidy = _store(fields, counts, alts, allele, out, sample)
        if ploidy < 0:
            return -FAULTS * sample + ploidy
        at, seen = at + 1, seen | ploidy
    return _settle(out, seen)


@kernel
def convert_dosages(fields: Floats, counts: Longs, alts: int, allele: int, out: Ints) -> int:
    """`fields` is (samples, `KEYS`, values), and `counts` tells how many values there are."""
    seen = 0
    for sample in range(len(out)):
        ploidy = _store(fields[sample], counts[sample], alts, allele, out, sample)
        if ploidy < 0:
            return -FAULTS * sample + ploidy
        seen |= ploidy
    return _settle(out, seen)
