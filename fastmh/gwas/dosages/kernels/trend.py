"""Mantel's trend test on dosages, from their sums in the groups of a `Grouping`."""

import math

import numpy as np

from fastmh.gwas.dosages.kernels import conditional as c
from fastmh.kernels.arrays import Floats, Ints, Longs
from fastmh.kernels.jit.decorators import inline, kernel, subroutine

# The columns of a test's results. LOG_P is NaN where the normal tail stands.
DEVIATION, VARIANCE, STRATA, INFO, IMBALANCE, ESTIMATE, ERROR, LOG_P = range(8)
RESULTS = 8
RECENT = 1 << 12

Groups = tuple[Ints, Longs, Longs, Ints]  # `members`, `bounds`, `firsts` and `base_of`
# A tally, its dosages as they are stored, room for a stratum's, and `RECENT` places of entries.
Room = tuple[c.Tally, Longs, Ints, Longs]

_PEOPLE, _SUM, _SQUARES = range(3)
_UNREMARKABLE_CHI2 = 3.84
_ESTIMATE_TOLERANCE, _TAIL_TOLERANCE = 0.01, 0.02


@inline
def _add_group(values: Ints, members: Ints, out: Longs) -> None:
    total = squares = absent = 0
    for i in range(len(members)):
        value = int(np.int64(values[np.uint32(members[i])]))
        total, squares, absent = total + value, squares + value * value, absent + (value >> 63)
    # Each missing sample has added -1, and 1 to the squares.
    out[_PEOPLE] += len(members) + absent
    out[_SUM] += total - absent
    out[_SQUARES] += squares + absent


@inline
def _of_slot(sums: Longs, slot: int) -> tuple[int, int, int, int, float]:
    """The people, the cases, the sum of dosages in each, and the sum of squares about the mean."""
    own = sums[4 * slot : 4 * slot + 4]
    cases, of_cases = own[0, _PEOPLE] + own[1, _PEOPLE], own[0, _SUM] + own[1, _SUM]
    n, total = cases + own[2, _PEOPLE] + own[3, _PEOPLE], of_cases + own[2, _SUM] + own[3, _SUM]
    squares = own[0, _SQUARES] + own[1, _SQUARES] + own[2, _SQUARES] + own[3, _SQUARES]
    near = total // max(n, 1)  # whole, so that equal dosages leave exactly nothing
    rest = total - n * near
    return n, cases, total, of_cases, squares - near * (total + rest) - rest * rest / max(n, 1)


@subroutine
def _score(sums: Longs, first: int, last: int, unit: int, totals: Floats, out: Floats) -> None:
    deviation = variance = imbalance = 0.0
    strata = people = haploid = total = squares = 0
    for column in range(2):
        halves = called = single = 0
        for slot in range(first, last):
            two, one = sums[4 * slot + 2 * column], sums[4 * slot + 2 * column + 1]
            halves += 2 * two[_SUM] + one[_SUM]
            called, single = called + two[_PEOPLE] + one[_PEOPLE], single + one[_PEOPLE]
            total, squares = total + two[_SUM] + one[_SUM], squares + two[_SQUARES] + one[_SQUARES]
        totals[0, column] = halves / (2 * unit)
        totals[1, column] = ((2 * called - single) * 2 * unit - halves) / (2 * unit)
        totals[2, column], totals[3, column] = called, 0.0
        people, haploid = people + called, haploid + single
    for slot in range(first, last):
        n, cases, of_all, of_cases, spread = _of_slot(sums, slot)
        if 0 < cases < n and spread > 0:
            own = cases * (n - cases) / (n * (n - 1)) * spread
            deviation += (of_cases * n - of_all * cases) / n
            variance += own
            imbalance += own * abs(n - 2 * cases) / max(n - 2, 1)
            strata += 1
    near = total // max(people, 1)
    rest = total - people * near
    spread = (squares - near * (total + rest) - rest * rest / max(people, 1)) / unit / unit
    effect, other = totals[0, 0] + totals[0, 1], totals[1, 0] + totals[1, 1]
    out[INFO] = spread * (effect + other) ** 2 / (2 * (people + haploid) * effect * other)
    out[DEVIATION], out[VARIANCE] = deviation / unit, variance / unit / unit
    out[STRATA], out[IMBALANCE], out[LOG_P] = strata, imbalance / variance, math.nan
    out[ESTIMATE] = out[DEVIATION] / out[VARIANCE]
    out[ERROR] = 1 / math.sqrt(out[VARIANCE]) if strata else math.nan


@kernel
def score_dosages(
    values: Ints,
    units: Longs,
    groups: Groups,
    cuts: Longs,
    sums: Longs,
    totals: Floats,
    results: Floats,
) -> None:
    """Fill the `sums` of each variant and group, and each test's `totals` and `results`.

    `cuts` divide each group's members into stretches of samples, which fit the CPU's first cache.
    """
    members, _, firsts, base_of = groups
    for row in range(len(values)):
        own = sums[row]
        for group in range(len(own)):
            own[group, _PEOPLE] = own[group, _SUM] = own[group, _SQUARES] = 0
        for stretch in range(len(cuts) - 1):
            for group in range(len(own)):
                first, last = cuts[stretch, group], cuts[stretch + 1, group]
                if first < last:
                    _add_group(values[row], members[first:last], own[group])
        for slot in range(len(base_of)):
            for ploidy in range(2 if base_of[slot] >= 0 else 0):
                base, cases = 4 * len(base_of) + 2 * base_of[slot] + ploidy, 4 * slot + ploidy
                for i in range(3):
                    own[cases + 2, i] = own[base, i] - own[cases, i] - own[cases + 2, i]
        for i in range(len(firsts) - 1):
            test = row * (len(firsts) - 1) + i
            _score(own, firsts[i], firsts[i + 1], units[row], totals[test], results[test])


@inline
def _list_positive(values: Ints, members: Ints, skipped: Ints, out: Ints) -> int:
    """Both lists of samples ascend."""
    count = start = 0
    for turn in range(len(skipped) + 1):
        stop = skipped[turn] if turn < len(skipped) else -1
        while start < len(members) and members[np.uint64(start)] != stop:
            value = values[np.uint32(members[np.uint64(start)])]
            out[np.uint64(count)] = value
            count, start = count + int(value > 0), start + 1
        start += 1
    return count


@subroutine
def _list_slot(values: Ints, groups: Groups, slot: int, out: Ints) -> int:
    members, bounds, _, base_of = groups
    if base_of[slot] < 0:
        own = members[bounds[4 * slot] : bounds[4 * slot + 4]]
        return _list_positive(values, own, members[:0], out)
    count = 0
    for ploidy in range(2):
        base, unknown = 4 * len(base_of) + 2 * base_of[slot] + ploidy, 4 * slot + 2 + ploidy
        own, skipped = members[bounds[base] : bounds[base + 1]], members[bounds[unknown] :]
        skipped = skipped[: bounds[unknown + 1] - bounds[unknown]]
        count += _list_positive(values, own, skipped, out[count:])
    return count


@subroutine
def _tally(
    values: Ints, unit: int, groups: Groups, sums: Longs, phenotype: int, room: Room
) -> tuple[int, int]:
    """Count the people of each dosage in the informative strata. Returns their number, and T."""
    (entries, strata, _), stored, listed, recent = room
    used = kept = observed = 0
    for i in range(len(recent)):
        recent[i] = -1
    for slot in range(groups[2][phenotype], groups[2][phenotype + 1]):
        n, cases, total, of_cases, spread = _of_slot(sums, slot)
        if not (0 < cases < n and spread > 0):
            continue
        first, positive = used, _list_slot(values, groups, slot, listed)
        if positive < n:
            stored[used], entries[c.DOSAGE, used], entries[c.PEOPLE, used] = 0, 0.0, n - positive
            used += 1
        for i in range(positive):  # a dosage that has lost its place is merely entered twice
            value = listed[i]
            place = value * 0x9E3779B1 >> 20 & RECENT - 1
            entry = recent[place]
            if entry >= first and stored[entry] == value:
                entries[c.PEOPLE, entry] += 1
            else:
                stored[used], entries[c.DOSAGE, used] = value, value / unit
                recent[place], entries[c.PEOPLE, used], used = used, 1, used + 1
        own = strata[kept]
        own[c.FIRST], own[c.LAST], own[c.SIZE], own[c.CASES] = first, used, n, cases
        own[c.MEAN] = own[c.CENTRE] = total / n / unit
        own[c.INTERCEPT], own[c.AT_THETA] = math.log(cases / (n - cases)), 0.0
        kept, observed = kept + 1, observed + of_cases
    return kept, observed


@subroutine
def _refine(
    tally: c.Tally, stored: Longs, observed: int, unit: int, calibrate: bool, out: Floats
) -> None:
    deviation, variance = out[DEVIATION], out[VARIANCE]
    end, near = c.extreme(tally, stored, deviation > 0)
    if end == observed:
        out[ESTIMATE], out[ERROR] = math.copysign(math.inf, deviation), math.nan
    else:
        theta, curvature = c.solve(tally, deviation, variance)
        out[ESTIMATE], out[ERROR] = theta, 1 / math.sqrt(curvature)
        if calibrate:
            near = max(near, c.log_tail(tally, deviation, theta, curvature))
    if calibrate:  # the other tail begins as far from the mean
        end, far = c.extreme(tally, stored, deviation < 0)
        beyond = abs(end - observed) - 2 * abs(deviation) * unit
        if beyond < -1e-3:
            far = -math.inf
        elif beyond > 1e-3:
            theta, curvature = c.solve(tally, -deviation, variance)
            far = max(far, c.log_tail(tally, -deviation, theta, curvature))
        out[LOG_P] = min(max(near, far) + math.log1p(math.exp(-abs(near - far))), 0.0)


@kernel
def refine_tests(
    values: Ints,
    units: Longs,
    groups: Groups,
    sums: Longs,
    tests: Longs,
    wanted: tuple[bool, float],
    room: Room,
    results: Floats,
) -> None:
    """Replace the one-step estimate and the normal tail of these `tests`, where they could be off.

    `wanted` tells whether to calibrate, and the chi-square below which a row is not written.
    Dosages span at most 2, which bounds T's third cumulant by 2V x imbalance, and its fourth by 4V.
    """
    phenotypes, (entries, strata, work) = len(groups[2]) - 1, room[0]
    for test in tests:
        out, row = results[test], test // phenotypes
        theta, chi2 = abs(out[ESTIMATE]), out[DEVIATION] * out[ESTIMATE]
        skew, tails = theta * out[IMBALANCE], theta * theta
        calibrate = wanted[0] and chi2 > _UNREMARKABLE_CHI2
        calibrate = calibrate and chi2 * (skew / 3 + tails / 6) > _TAIL_TOLERANCE
        if calibrate or (chi2 >= wanted[1] and skew + tails > _ESTIMATE_TOLERANCE):
            own = values[row], units[row], groups, sums[row], test % phenotypes, room
            kept, observed = _tally(*own)
            _refine((entries, strata[:kept], work), room[1], observed, units[row], calibrate, out)
