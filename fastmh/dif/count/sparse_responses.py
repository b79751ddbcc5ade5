"""Responses listed item by item, for banks in which each person sees few of the items."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.dif.count.responses import Responses, Tally, TallyDesign, count_levels, require_room
from fastmh.dif.kernels import bank as kernels
from fastmh.dif.kernels.bank import Entries
from fastmh.kernels.arrays import Flags, Floats, Ints, Longs

ListedResponses = tuple[NDArray[Any], Ints, NDArray[Any]]  # items, persons and codes, as read

_ENTRIES_PER_CALL = 8_000_000  # between calls, Ctrl-C is heard


def sort_by_item(chunks: deque[ListedResponses], item_count: int) -> Entries:
    """Empties `chunks`, to free their memory."""
    sizes = np.zeros(item_count, np.int64)
    for items, _, _ in chunks:
        kernels.count_items(items, sizes)
    starts, kind = np.append(0, np.cumsum(sizes)), np.result_type(*{x[2].dtype for x in chunks})
    filling = starts.copy(), np.empty(starts[-1], np.int32), np.empty(starts[-1], kind)
    while chunks:
        kernels.file_by_item(*chunks.popleft(), filling)
    return starts, *filling[1:]


class SparseResponses(Responses):
    def __init__(self, entries: Entries, people: int, items: list[int], tops: Longs) -> None:
        self._entries, self._people = entries, people
        self._items, self.tops = np.array(items, np.int64), tops

    def find_repeat(self) -> tuple[int, int] | None:
        """A person and an item for which they have two entries."""
        starts, persons, _ = self._entries
        latest = np.full(self._people, -1, np.int32)
        for run in self._runs(self._items):
            at = kernels.find_repeat(self._entries, self._items[run], latest)
            if at >= 0:
                return int(persons[at]), int(np.searchsorted(starts, at, "right")) - 1
        return None

    def coverage(self, forms: Ints, form_count: int) -> tuple[Flags, Ints]:
        held = np.zeros((len(self._items), form_count), np.bool_)
        answered = np.zeros(self._people, np.int32)
        for run in self._runs(self._items):
            kernels.mark_answers(self._entries, self._items[run], forms, held[run], answered)
        return held, answered

    def totals(self, anchors: Flags) -> Ints:
        totals, items = np.zeros(self._people, np.int32), self._items[anchors]
        for run in self._runs(items):
            kernels.add_totals(self._entries, items[run], totals)
        return totals

    def tally_at(self, design: TallyDesign, levels: Ints) -> Tally:
        level_count, scores = count_levels(design, levels), int(self.tops.max()) + 1
        require_room(design.form_count, design.group_count, level_count, scores)
        slots, per_form = design.slots(levels, level_count), design.group_count * level_count
        places = np.stack(np.divmod(slots, np.int32(per_form)), axis=1)
        places[slots < 0] = -1
        weightings = [None, *map(np.ascontiguousarray, design.weightings)]

        def cells(items: Longs, forms: Longs) -> list[Floats]:
            distinct, which = np.unique(items, return_inverse=True)
            rows = np.zeros((len(distinct), design.form_count), np.int32)
            rows[which, forms] = np.arange(len(items))
            stored, found = self._items[distinct], []
            for weights in weightings:
                sums = np.zeros((len(items), per_form, scores))
                each = np.empty(0) if weights is None else weights
                for run in self._runs(stored):
                    kernels.tally_entries(self._entries, stored[run], places, rows[run], each, sums)
                found.append(
                    sums.reshape(len(items), -1, level_count, scores).transpose(1, 3, 0, 2)
                )
            return found

        return Tally([design.sizes(slots, level_count, weights) for weights in weightings], cells)

    def _runs(self, items: Longs) -> Iterator[slice]:
        starts = self._entries[0]
        return runs_within(starts[items + 1] - starts[items], _ENTRIES_PER_CALL)


def runs_within(costs: Longs, budget: int) -> Iterator[slice]:
    """Successive runs that each cost about `budget`, or are one long."""
    rounds = (np.cumsum(costs) - costs) // budget
    bounds = [*np.flatnonzero(np.diff(rounds, prepend=-1)).tolist(), len(costs)]
    return map(slice, bounds, bounds[1:])
