"""A block's dosages, which stand in the place of its calls; and making hard calls of them."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastmh.engine.file_source import Reader
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.calls import Calls, PackedCalls, room_for_rows, row_bytes
from fastmh.gwas.counting.scratch import scratch
from fastmh.gwas.dosages.kernels.whole import call_dosages, expand_calls
from fastmh.gwas.filters import VariantFilter, passing
from fastmh.gwas.formats.base import Block, GenotypeFile
from fastmh.gwas.kernels.counting import LINE
from fastmh.gwas.selection import VARIANT_COLUMNS, Selection
from fastmh.kernels.arrays import Bytes, Flags, Floats, Ints, Longs
from fastmh.notices import Notices

BATCH_BYTES = 8 << 20  # of dosages: enough to hide the cost of a call

_SITES = pl.Schema(
    {**VARIANT_COLUMNS, "filter": pl.String(), "info": pl.String(), "allele": pl.Int64()}
)
_CALLED_AS_DIPLOID = (
    "{count} variant(s) on chromosomes of which some samples have one copy have DS alone, which "
    "does not tell its scale. A dosage of 1 was called as a heterozygote, and so is missing in "
    "those samples. If it means one copy there, add GT to the file."
)


class DosageRows(NamedTuple):
    """As `kernels.whole` describes them. A haploid sample's also run to two units."""

    values: Ints
    units: Longs
    unstated: Flags  # the rows whose file does not tell who is haploid: they are as written

    @classmethod
    def room(cls, rows: int, samples: int, unit: int = 0) -> DosageRows:
        values = scratch("dosages", (rows, samples), np.int32)
        return cls(values, np.full(rows, unit, np.int64), np.zeros(rows, np.bool_))


class Dosages(Calls):
    @abstractmethod
    def read(self, rows: Longs) -> DosageRows:
        """They may be changed, and are valid until the next read."""

    def packed(self, rows: Longs) -> tuple[Bytes, Longs]:
        """The nearest calls, which tell who is missing."""
        calls, each = room_for_rows(len(rows), self.samples)
        self.call(rows, 0.5, each)
        return calls, np.arange(len(rows))

    def call(self, rows: Longs, threshold: float, out: Bytes) -> tuple[Longs, Floats, Flags]:
        """For each row: the calls that were too uncertain, its quality, and if it is `unstated`."""
        uncertain, info = np.empty(len(rows), np.int64), np.empty(len(rows))
        unstated, step = np.empty(len(rows), np.bool_), BATCH_BYTES // (4 * self.samples) + 1
        for some in (slice(first, first + step) for first in range(0, len(rows), step)):
            values, units, unstated[some] = self.read(rows[some])
            call_dosages(values, units, threshold, out[some], uncertain[some], info[some])
        return uncertain, info, unstated


@dataclass(frozen=True)
class WholeDosages(Dosages):
    samples: int
    calls: Calls
    unit = 1

    def read(self, rows: Longs) -> DosageRows:
        found = DosageRows.room(len(rows), self.samples, self.unit)
        expand_calls(*self.calls.packed(rows), self.unit, found.values)
        return found


def chosen_sites(
    sites: Sequence[tuple[Any, ...]], source: str, selection: Selection, notices: Notices
) -> pl.DataFrame:
    """A block's variants, from the `VARIANT_COLUMNS`, FILTER, INFO and ALT's number of each row."""
    listed = pl.DataFrame(sites, _SITES, orient="row").with_columns(row=np.arange(len(sites)))
    return selection.apply(listed, source, notices)


@dataclass(frozen=True)
class MinQuality(VariantFilter[Floats]):
    """A variant whose dosages are all 0 or all 2 has no quality, and does not pass."""

    name = "min_info"
    value: float

    def keep(self, variants: Floats) -> Flags:
        return variants >= self.value

    def describe(self) -> str:
        return f"an imputation quality of at least {self.value:g}"


class ConvertedFile(GenotypeFile):
    """Another file, with each of its blocks converted."""

    from_dosages = True

    def __init__(self, inner: GenotypeFile, convert: partial[Block]) -> None:
        self.name, self.files, self.header = inner.name, inner.files, inner.header
        self.sample_list, self.divisible = inner.sample_list, inner.divisible
        self._inner, self._convert = inner, convert

    def readers(
        self, selection: Selection, most_variants: int, notices: Notices
    ) -> Iterator[tuple[Reader[Block], float]]:
        for read, done in self._inner.readers(selection, most_variants, notices):
            yield read if selection.sites_only else partial(_converted, self._convert, read), done

    def roomy(self) -> ConvertedFile:
        other = copy.copy(self)
        other._inner = self._inner.roomy()
        return other


def _converted(convert: partial[Block], read: Reader[Block], notices: Notices) -> Iterator[Block]:
    return (convert(block, notices) for block in read(notices))


def as_dosages(kind: type[WholeDosages], block: Block, _: Notices) -> Block:
    return Block(block.variants, kind(block.calls.samples, block.calls))


def as_calls(
    threshold: float, filters: Sequence[MinQuality], block: Block, notices: Notices
) -> Block:
    variants, dosages = block
    assert isinstance(dosages, Dosages)
    size = row_bytes(dosages.samples)
    calls = np.zeros(variants.height * size + LINE, np.uint8)
    rows, each = variants["row"].to_numpy(), calls[:-LINE].reshape(-1, size)
    uncertain, info, unstated = dosages.call(rows, threshold, each)
    kept = passing(filters, info, np.ones(len(rows), np.bool_), notices)
    why = f"with a dosage over {threshold:g} from a whole number"
    notices.account.count("Calls made missing", why, int(uncertain[kept].sum()))
    unstated &= kept & (variants["inheritance"].to_numpy() != Inheritance.DIPLOID)
    notices.add(_CALLED_AS_DIPLOID, int(unstated.sum()))
    variants = variants.with_columns(row=np.arange(len(rows))).filter(kept)
    return Block(variants, PackedCalls(dosages.samples, calls))
