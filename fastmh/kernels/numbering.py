"""Numbering integers in the order in which they first appear."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.kernels.arrays import Ints, Longs
from fastmh.kernels.jit.decorators import inline, kernel
from fastmh.kernels.simd.access import prefetch_element

_CACHED_PLACES = 1 << 16
_ROWS_AHEAD = 16


class Numbering:
    """Gives numbers to the first `most` distinct keys, a power of two, and -1 to all others."""

    def __init__(self, most: int = 1 << 31) -> None:
        self._most, self._count = most, np.zeros(1, np.int64)
        self._make_room(min(most, 256))

    @property
    def keys(self) -> Longs:
        """Each number's key."""
        return self._known[: self._count[0]]

    def of(self, keys: NDArray[Any]) -> Ints:
        keys, numbers, done = np.require(keys, None, ["C", "A"]), np.empty(len(keys), np.int32), 0
        while True:
            state, may_grow = (self._table, self._known, self._count), len(self._known) < self._most
            done += assign_numbers(keys[done:], state, may_grow, numbers[done:])
            if done == len(keys):
                return numbers
            earlier, self._count[0] = self._known, 0
            self._make_room(2 * len(earlier))
            self.of(earlier)

    def _make_room(self, keys: int) -> None:
        self._known = np.empty(keys, np.int64)
        self._table = np.full(max(2 * keys, 1024), -1, np.int32)


@inline
def _home(key: Any, table: Ints) -> np.uint64:
    bits = np.uint64(np.int64(key))
    mixed = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed >> np.uint64(32)) & np.uint64(len(table) - 1)


@kernel
def assign_numbers(
    keys: NDArray[Any],
    state: tuple[Ints, Longs, Longs],
    stop_if_full: bool,
    numbers: Ints,
) -> int:
    """Return how many of `keys` were done.

    The state is a hash table of numbers, with -1 for none, whose length is a power of two; room
    for each number's key; and the count of numbers so far.
    """
    table, known, count = state
    for row in range(len(keys)):
        if len(table) > _CACHED_PLACES and row + 2 * _ROWS_AHEAD < len(keys):
            prefetch_element(table, int(_home(keys[row + 2 * _ROWS_AHEAD], table)))
            prefetch_element(known, int(np.int64(table[_home(keys[row + _ROWS_AHEAD], table)])))
        key, at = np.int64(keys[row]), _home(keys[row], table)
        while table[at] >= 0 and known[np.uint32(table[at])] != key:
            at = (at + np.uint64(1)) & np.uint64(len(table) - 1)
        if table[at] < 0:
            if count[0] < len(known):
                table[at], known[count[0]] = count[0], key
                count[0] += 1
            elif stop_if_full:
                return row
        numbers[row] = table[at]
    return len(keys)


@kernel
def fill_order(
    numbers: NDArray[Any], places: NDArray[np.uint32], order: NDArray[np.uint32]
) -> None:
    """A stable argsort by counting. `places` has the first place of each number, and is used up."""
    for row in range(len(numbers)):
        number = np.uint64(numbers[row])
        order[places[number]] = row
        places[number] += 1


def order_of(numbers: NDArray[Any]) -> tuple[NDArray[np.uint32], Longs]:
    """The rows in the order of their numbers, which start near 0, and how often each occurs."""
    counts, order = np.bincount(numbers), np.empty(len(numbers), np.uint32)
    fill_order(numbers, (counts.cumsum() - counts).astype(np.uint32), order)
    return order, counts
