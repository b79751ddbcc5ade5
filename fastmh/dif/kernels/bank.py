"""Counting responses that are listed item by item.

Item i has the entries from `starts[i]` to `starts[i + 1]` of `persons` and `scores`.
"""

from typing import Any

from numpy.typing import NDArray

from fastmh.kernels.arrays import Flags, Floats, Ints, Longs
from fastmh.kernels.jit.decorators import kernel

Entries = tuple[Longs, Ints, NDArray[Any]]  # starts, persons, and codes or scores


@kernel
def count_items(items: NDArray[Any], sizes: Longs) -> None:
    for row in range(len(items)):
        sizes[items[row]] += 1


@kernel
def file_by_item(
    items: NDArray[Any], new_persons: Ints, new_scores: NDArray[Any], entries: Entries
) -> None:
    """Append to each item's entries. Here the first of `entries` is where each item has got to."""
    ends, persons, scores = entries
    for row in range(len(items)):
        at = ends[items[row]]
        persons[at], scores[at] = new_persons[row], new_scores[row]
        ends[items[row]] = at + 1


@kernel
def find_repeat(entries: Entries, items: Longs, latest: Ints) -> int:
    """The first entry that repeats a person within an item, or -1. `latest` starts as -1."""
    starts, persons, _ = entries
    for item in items:
        for at in range(starts[item], starts[item + 1]):
            if latest[persons[at]] == item:
                return at
            latest[persons[at]] = item
    return -1


@kernel
def mark_answers(entries: Entries, items: Longs, forms: Ints, held: Flags, answered: Ints) -> None:
    """Which booklets have a response to each item, and how many responses each person has."""
    starts, persons, scores = entries
    for place, item in enumerate(items):
        for at in range(starts[item], starts[item + 1]):
            person = persons[at]
            if scores[at] >= 0 and forms[person] >= 0:
                held[place, forms[person]] = True
                answered[person] += 1


@kernel
def add_totals(entries: Entries, items: Longs, totals: Ints) -> None:
    starts, persons, scores = entries
    for item in items:
        for at in range(starts[item], starts[item + 1]):
            totals[persons[at]] += max(scores[at], 0)


@kernel
def tally_entries(
    entries: Entries,
    items: Longs,
    places: Ints,
    rows: Ints,
    weights: Floats,
    sums: Floats,
) -> None:
    """Add each response's weight, or 1 if there are none, to `sums`: (row, slot, score).

    `places` has each person's booklet and slot, or -1; `rows` has each item's row for a booklet.
    """
    starts, persons, scores = entries
    for place, item in enumerate(items):
        for at in range(starts[item], starts[item + 1]):
            person = persons[at]
            form, slot = places[person, 0], places[person, 1]
            if scores[at] >= 0 and slot >= 0:
                weight = weights[person] if len(weights) else 1.0
                sums[rows[place, form], slot, scores[at]] += weight
