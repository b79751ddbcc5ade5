"""Sorting samples into the groups in which they are counted."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.gwas.kernels.counting import LINE, WORD
from fastmh.kernels.arrays import Flags, Ints, Longs, SmallInts
from fastmh.kernels.jit.decorators import kernel

CASE, CONTROL, UNKNOWN = 0, 1, -1  # the first two are columns of a table


@kernel
def tally_statuses(classes: Ints, status: SmallInts, tally: Longs) -> None:
    """Count the samples of each class by the two low bits of their status."""
    for i in range(len(classes)):
        tally[np.uint32(classes[i]), status[i] & 3] += 1


@kernel
def sort_members(
    status: SmallInts, second: int, homes: Ints, groups: Ints, sizes: Longs, work: Ints, out: Ints
) -> int:
    """List one phenotype's cases, and those of the status `second`, by group. Returns how many.

    A sample's group is `groups[homes[sample]]`, or two more in the second column; a negative one
    leaves it out. `work` has room for all the samples.
    """
    found = 0
    for sample in range(len(status)):  # without a branch, which could not be predicted
        work[np.uint32(found)] = sample
        found += (status[sample] == CASE) | (status[sample] == second)
    for fill in range(2):
        for sample in work[:found]:
            group = groups[homes[sample]]
            if group >= 0:
                group += 2 * (status[sample] != CASE)
                if fill:
                    out[sizes[group]] = sample
                sizes[group] += 1
        total = 0
        for group in range(len(sizes)):  # sizes become starts, and ends become sizes again
            if fill:
                sizes[group], total = sizes[group] - total, sizes[group]
            else:
                sizes[group], total = total, total + sizes[group]
    return int(total)


@kernel
def place_lines(members: Ints, bounds: Longs, span: int, places: Longs, out: Ints) -> None:
    """Put each member's line in a tile at `places[group, its span]`, which moves on.

    With an empty `out`, that only counts them. A group's members ascend.
    """
    for group in range(len(places)):
        number = 0
        for sample in members[bounds[group] : bounds[group + 1]]:
            while sample >= (number + 1) * span:
                number += 1
            if len(out):
                out[places[group, number]] = (sample - number * span) * (LINE // WORD)
            places[group, number] += 1


@kernel
def place_marks(members: Ints, bounds: Longs, marks: Ints, places: Longs, out: Ints) -> None:
    """As `place_lines`, for each group's mark at the places of its members."""
    for group in range(len(marks)):
        for sample in members[bounds[group] : bounds[group + 1]]:
            if len(out):
                out[places[sample]] = marks[group]
            places[sample] += 1


@kernel
def mark_codes(codes: NDArray[Any], seen: Flags) -> None:
    for code in codes:
        seen[code] = True


@kernel
def look_up(codes: NDArray[Any], rows: Longs, statuses: SmallInts, out: SmallInts) -> None:
    """The status of the code in each of `rows`. A negative row has none."""
    for i in range(len(rows)):
        out[i] = UNKNOWN if rows[i] < 0 else statuses[codes[np.uint64(rows[i])]]
