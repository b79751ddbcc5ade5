"""The two forms of a block's calls: packed rows, and lists of the samples that are not common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from fastmh.gwas.counting.scratch import scratch
from fastmh.gwas.kernels import listing
from fastmh.gwas.kernels.counting import LINE
from fastmh.kernels.arrays import Bytes, Flags, Ints, Longs

_ENTRIES = 2 << 20
_CACHED_BYTES = 1 << 20


def row_bytes(samples: int) -> int:
    return -(-samples // 4)


class CallLists(NamedTuple):
    """As `kernels.listing` describes them."""

    starts: Longs
    entries: Ints
    commons: Bytes

    def after(self, variants: int) -> CallLists:
        return CallLists(self.starts[variants:], self.entries, self.commons[variants:])


class Calls(ABC):
    """A block's calls, by the numbers of its rows. What is read is valid until the next read."""

    samples: int
    listing_cost: ClassVar[float] = 4  # nanoseconds for each entry, over those of packing it

    @abstractmethod
    def packed(self, rows: Longs) -> tuple[Bytes, Longs]:
        """Calls that hold these variants, with `LINE` spare bytes, and their rows in them."""

    def listed(
        self, rows: Longs, longest: int, common: int = listing.ANY_CALL
    ) -> Iterator[CallLists]:
        """The rows in order, as many at a time as fit. One over `longest` may be `TOO_LONG`."""
        longest = min(longest, self.samples)
        entries = scratch("entries", (_ENTRIES + longest + 8 * LINE,), np.int32)
        while len(rows):
            starts, commons = np.zeros(len(rows) + 1, np.int64), np.empty(len(rows), np.uint8)
            lists, done = CallLists(starts, entries, commons), 0
            while done < len(rows) and starts[done] < _ENTRIES:
                done += self.list_some(rows[done:], longest, common, lists.after(done))
            yield CallLists(starts[: done + 1], entries, commons[:done])
            rows = rows[done:]

    def haploid_calls(self, rows: Longs) -> Bytes | None:
        """For each row, a bit for each sample to which the file gives one allele; or None."""
        return None

    def list_some(self, rows: Longs, longest: int, common: int, out: CallLists) -> int:
        """Append the first few rows, and give their number."""
        calls, own = self.packed(rows[: _CACHED_BYTES // row_bytes(self.samples) + 1])
        return listing.list_rows(calls, own, self.samples, longest, common, out)


@dataclass(frozen=True)
class PackedCalls(Calls):
    """Calls that are in memory, a row per variant."""

    samples: int
    calls: Bytes
    haploid: tuple[Flags, Bytes] | None = None  # the rows that have haploid calls, and their bits

    def packed(self, rows: Longs) -> tuple[Bytes, Longs]:
        return self.calls, np.ascontiguousarray(rows, np.int64)

    def haploid_calls(self, rows: Longs) -> Bytes | None:
        if self.haploid is None or not (having := self.haploid[0][rows]).any():
            return None
        return np.asarray(self.haploid[1][rows] * having[:, None])


def room_for_rows(rows: int, samples: int) -> tuple[Bytes, Bytes]:
    """As `Calls.packed` gives them, and the same memory with a row for each variant."""
    calls = scratch("rows", (rows * row_bytes(samples) + LINE,))
    return calls, calls[:-LINE].reshape(rows, -1)
