"""Risk sets for the log-rank test."""

from typing import Any

from numpy.typing import NDArray

from fastmh.kernels.arrays import Flags, Ints, Longs, SmallInts
from fastmh.kernels.jit.decorators import kernel

# What comes after a record, when they are sorted by stratum and then latest time first.
SAME_TIME, EARLIER_TIME, NEW_STRATUM = range(3)


@kernel
def fill_risk_sets(
    order: Longs,
    event: Flags,
    follows: SmallInts,
    group: Ints,
    people: NDArray[Any],
    state: NDArray[Any],
    tables: NDArray[Any],
) -> int:
    """A groups x (event, none) table at each time with an event; returns how many.

    `group` is in the records' own order, negative where missing; the others are sorted. `people`
    has each record's count, or is empty if each is one person.
    """
    at_risk, events = state[0], state[1]
    for g in range(len(at_risk)):
        at_risk[g] = events[g] = 0
    written, any_event = 0, False
    for i in range(len(order)):
        own = group[order[i]]
        if own >= 0:
            count = people[i] if len(people) else 1
            at_risk[own] += count
            events[own] += event[i] * count
            any_event |= event[i]
        if follows[i] != SAME_TIME and any_event:
            for g in range(len(at_risk)):
                tables[written, g, 0], tables[written, g, 1] = events[g], at_risk[g] - events[g]
                events[g] = 0
            written, any_event = written + 1, False
        if follows[i] == NEW_STRATUM:
            for g in range(len(at_risk)):
                at_risk[g] = 0
    return written
