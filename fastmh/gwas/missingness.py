"""`--mind`: a pass of its own over the genotypes, for each sample's share of missing calls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np

from fastmh.engine.file_source import Reader
from fastmh.errors import InputError
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.calls import Calls, row_bytes
from fastmh.gwas.formats.base import Block, GenotypeFile
from fastmh.gwas.kernels.counting import MISSING, TILE
from fastmh.gwas.kernels.listing import TOO_LONG
from fastmh.gwas.kernels.quality import tally_missing_lists, tally_missing_rows
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.selection import Selection
from fastmh.kernels.arrays import Flags, Longs
from fastmh.kernels.threads import map_in_order, thread_count
from fastmh.notices import Notices

_MOST_VARIANTS = 16_384
_MOST_BYTES = 8 << 20


def parse_mind(value: object) -> float | None:
    if value is None:
        return None
    if not (isinstance(value, Real) and 0 <= float(value) <= 1):
        raise InputError(f"mind must be from 0 to 1, not {value!r}.")
    return float(value)


@dataclass(frozen=True)
class SampleMissingness:
    most: float
    # For each file's samples: (missing calls or variants, off Y or on it, samples).
    tallies: Sequence[tuple[SampleList, Longs]]
    notices: Notices

    @classmethod
    def count(
        cls,
        most: float,
        genotypes: Sequence[GenotypeFile],
        selection: Selection,
        threads: int | None,
        notices: Notices,
    ) -> SampleMissingness:
        tallies: list[tuple[SampleList, Longs]] = []
        for file in genotypes:
            samples = len(file.sample_list)
            if not (tallies and tallies[-1][0].ids.equals(file.sample_list.ids)):
                tallies.append((file.sample_list, np.zeros((2, 2, samples), np.int64)))
            # The scan itself gives the notices of reading.
            readers = (x for x, _ in file.roomy().readers(selection, _MOST_VARIANTS, Notices()))
            for tally in map_in_order(partial(_tally, samples), readers, thread_count(threads)):
                tallies[-1][1][:] += tally
        return cls(most, tallies, notices)

    def excluded(
        self, sample_list: SampleList, male: Flags, earlier: Mapping[str, Flags]
    ) -> dict[str, Flags]:
        """A sample is judged by all the files that hold it. Only males need calls on Y."""
        total = np.zeros((2, 2, len(sample_list)), np.int64)
        for theirs, tally in self.tallies:
            rows = sample_list.find(theirs.ids)
            total[..., rows.is_not_null().to_numpy()] += tally[..., rows.drop_nulls().to_numpy()]
        missing, variants = total[:, 0] + total[:, 1] * male
        over = missing / np.maximum(variants, 1) > self.most
        reason = f"with a missing rate over {self.most:g}"
        judged = ~np.any([np.zeros_like(over), *earlier.values()], axis=0)
        removed = f"{np.count_nonzero(over & judged):,} of {np.count_nonzero(judged):,} samples"
        self.notices.account.state("Call rates", f"{removed} left out, {reason}")
        return {reason: over}


def _tally(samples: int, read: Reader[Block]) -> Longs:
    tally = np.zeros((2, 2, samples), np.int64)
    for variants, calls in read(Notices()):
        rows, on_y = variants["row"].to_numpy(), variants["inheritance"].to_numpy() == Inheritance.Y
        for kind, own in enumerate((rows[~on_y], rows[on_y])):
            if len(own):
                _add_missing(calls, own, tally[0, kind])
                tally[1, kind] += len(own)
    return tally


def _add_missing(calls: Calls, rows: Longs, out: Longs) -> None:
    if calls.listing_cost < 0:  # the file stores lists
        unlisted = []
        for lists in calls.listed(rows, calls.samples // 32):
            unlisted.append((lists.commons == TOO_LONG) | (lists.commons == MISSING))
            tally_missing_lists(lists, np.flatnonzero(~unlisted[-1]), out)
        rows = rows[np.concatenate(unlisted)]
    sums = np.zeros((4, row_bytes(calls.samples)), np.uint8)
    step = max(_MOST_BYTES // sums.shape[1], TILE // 4)
    for first in range(0, len(rows), step):
        tally_missing_rows(*calls.packed(rows[first : first + step]), sums, out)
