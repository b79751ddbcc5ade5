"""From a block's calls to a table for each variant and stratum, by the form that costs less."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from fastmh.gwas.counting.calls import Calls
from fastmh.gwas.counting.counts import CountRequest, Counts
from fastmh.gwas.counting.lists import count_lists
from fastmh.gwas.counting.tiles import count_rows
from fastmh.gwas.kernels.counting import TILE
from fastmh.gwas.kernels.listing import TOO_LONG
from fastmh.kernels.arrays import Longs

_USUAL_TABLE_BYTES = 4 << 20
_MOST_TABLE_BYTES = 64 << 20
_VARIANTS_PROBED = 8


def count(
    calls: Calls, rows: Longs, requests: Sequence[CountRequest]
) -> Iterator[tuple[Longs, Iterator[Counts]]]:
    """Some of the places in `rows` at a time, not in order, with their counts for each request."""
    left = np.arange(len(rows))
    longest, tried = longest_list(calls, requests, len(left)), -1
    if _mostly_short(calls, rows, longest):
        at_once = max(_USUAL_TABLE_BYTES // max(4 * request.cells for request in requests), 1)
        while len(left) and longest > 2 * tried:  # the few that remain may not be worth a tile
            places, too_long = left, []
            for lists in calls.listed(rows[left], longest):
                own, places = np.split(places, [len(lists.commons)])
                too_long.append(own[lists.commons == TOO_LONG])
                short = np.flatnonzero(lists.commons != TOO_LONG)
                for chosen in _in_steps(short, at_once):
                    yield own[chosen], (count_lists(lists, chosen, x) for x in requests)
            left = np.concatenate(too_long)
            longest, tried = longest_list(calls, requests, len(left)), longest
    for places in _in_steps(left, rows_at_once(requests)):
        yield places, count_rows(calls, rows[places], requests)


def longest_list(calls: Calls, requests: Sequence[CountRequest], variants: int) -> int:
    """The entries that cost as much as a variant's share of a tile. The costs are nanoseconds."""
    samples = requests[0].grouping.samples
    members = sum(len(request.grouping.members) for request in requests)
    slots = sum(request.grouping.slots for request in requests)
    tile = 12 * samples + 4 * members + 800 * slots
    entry = max(calls.listing_cost + (1.5 if members <= samples else 3 * members / samples), 0.5)
    return int(tile / min(max(variants, 1), rows_at_once(requests), TILE) / entry)


def rows_at_once(requests: Sequence[CountRequest]) -> int:
    """As many as hide the cost of a call, while their tables stay in the CPU's cache."""
    sizes = [4 * request.cells for request in requests]
    tiles = _USUAL_TABLE_BYTES // (TILE * sum(sizes))
    return tiles * TILE or min(max(_MOST_TABLE_BYTES // max(sizes), 1), TILE)


def _mostly_short(calls: Calls, rows: Longs, longest: int) -> bool:
    """Otherwise listing would read most of the rows twice."""
    probed = rows[:: len(rows) // _VARIANTS_PROBED + 1]
    short = sum(int((lists.commons != TOO_LONG).sum()) for lists in calls.listed(probed, longest))
    return 2 * short >= len(probed)


def _in_steps(places: Longs, step: int) -> Iterator[Longs]:
    return (places[first : first + step] for first in range(0, len(places), step))
