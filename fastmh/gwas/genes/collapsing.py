"""From the calls of some genes' variants to a block with a row for each gene, mask and limit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from fastmh.engine.file_source import Reader
from fastmh.gwas.analyses.association import Association
from fastmh.gwas.analyses.by_variant import by_inheritance
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.calls import CallLists, Calls, room_for_rows
from fastmh.gwas.formats.base import Block
from fastmh.gwas.genes import kernels
from fastmh.gwas.genes.masks import Rarity
from fastmh.gwas.genes.names import in_runs
from fastmh.gwas.kernels.counting import NO_COPY
from fastmh.gwas.kernels.grouping import CASE, CONTROL
from fastmh.gwas.kernels.listing import ANY_CALL, TOO_LONG, pack_lists
from fastmh.gwas.selection import VARIANT_COLUMNS
from fastmh.kernels.arrays import Bytes, Flags, Ints, Longs, SmallInts
from fastmh.notices import Notices

# The copies of ALT that make a person exposed, and whether those of different variants add up.
MODELS = {"dominant": (1, False), "homozygous": (2, False), "comphet": (2, True)}

_ALT_IS_MAJOR = (
    "ALT is the major allele in {count} or more annotated variants, such as {example}, so they are "
    "in no rare mask. If REF and ALT have changed places, as PLINK can make them, export the "
    "genotypes again with the reference allele as REF, which is column 6 of a .bim."
)
_MANY_MAJOR = 5, 0.3  # the least number and share of a block's variants


class GeneReader(NamedTuple):
    read: Reader[Block]
    wanted: Longs  # the places of the genes' variants among all that it gives
    fresh: Flags  # those that no earlier partition has accounted for
    is_fresh: bool  # the same for the reader itself


@dataclass(frozen=True)
class MaskCalls(Calls):
    """A person who is exposed to a test's variants is a homozygote."""

    listing_cost = -1.0
    samples: int
    lists: CallLists
    members: pl.DataFrame  # a row for each gene and variant, which has the number `variant`
    tests: tuple[Longs, Longs]  # the bounds of each row's members in a list, and that list
    carriers: tuple[Longs, Longs, Ints]  # where each variant's start and end among the entries

    def packed(self, rows: Longs) -> tuple[Bytes, Longs]:
        calls, each = room_for_rows(len(rows), self.samples)
        pack_lists(self.lists, rows, each)
        return calls, np.arange(len(rows))

    def listed(self, rows: Longs, longest: int, common: int = ANY_CALL) -> Iterator[CallLists]:
        starts, entries, _ = self.lists
        first, sizes = starts[rows], starts[rows + 1] - starts[rows]
        commons = np.where(sizes > longest, TOO_LONG, NO_COPY).astype(np.uint8)
        sizes[commons == TOO_LONG] = 0
        own = entries[in_runs(first, first + sizes)[1]]
        yield CallLists(np.append(0, np.cumsum(sizes)), own, commons)

    def variants_of(self, rows: Longs, status: SmallInts) -> pl.DataFrame:
        """Those behind each of these rows, by its `place` among them, with their carriers."""
        places, listed = in_runs(self.tests[0][rows], self.tests[0][rows + 1])
        members, (starts, ends, entries) = self.members[self.tests[1][listed]], self.carriers
        distinct, again = np.unique(members["variant"].to_numpy(), return_inverse=True)
        variant, own = in_runs(starts[distinct], ends[distinct])
        statuses = status[entries[own] >> 2]
        cases, controls = (
            np.bincount(variant[statuses == x], minlength=len(distinct))[again].astype(np.int32)
            for x in (CASE, CONTROL)
        )
        return members.with_columns(place=places, carriers_cases=cases, carriers_controls=controls)


@dataclass(frozen=True, eq=False)
class Collapsing:
    variants: Association  # of genotypes, in everyone who is tested, with the filters
    masks: tuple[str, ...]
    rarity: Rarity
    model: str

    def blocks(
        self, readers: Sequence[GeneReader], members: pl.DataFrame, notices: Notices
    ) -> Iterator[Block]:
        """`members` are those of `GeneIndex`, with each site's `variant` among the wanted ones."""
        found = _Variants(sum(len(x.wanted) for x in readers), members, len(self.rarity.labels))
        done = 0
        for read, wanted, fresh, is_fresh in readers:
            reading, seen = Notices(), 0
            for variants, calls in read(reading):
                first, last = wanted.searchsorted([seen, seen + variants.height])
                own = variants[wanted[first:last] - seen].with_columns(
                    variant=np.arange(first, last) + done
                )
                found.frames.append(own["variant", *VARIANT_COLUMNS, "inheritance"])
                for some, said in ((fresh[first:last], notices), (~fresh[first:last], Notices())):
                    if some.any():
                        self._take(Block(own.filter(some), calls), found, said)
                seen += variants.height
            reading.account.topics.pop("Variants left out", None)  # the index has counted those
            notices.merge(reading if is_fresh else Notices())
            done += len(wanted)
        yield self._collapsed(found, members, notices)

    def _take(self, block: Block, found: _Variants, notices: Notices) -> None:
        numbers, major = (
            block.variants["variant"].to_numpy(),
            np.zeros(block.variants.height, np.bool_),
        )
        for tests in self.variants.passing_tests(block, notices):
            if not len(tests):
                continue
            own = numbers[tests.places]
            alt, ref = tests.totals[:, :2].sum(axis=2).T
            # As in regenie, a male on X counts twice in the frequency, and once in the count.
            genotypes = (
                np.add.reduceat(tests.tables.cells, tests.tables.offsets[:-1])
                .reshape(-1, 3, 2)
                .sum(axis=2)
            )
            in_sample = genotypes @ [2, 1, 0] / np.maximum(2 * genotypes.sum(axis=1), 1)
            found.counts[own], major[tests.places] = alt, in_sample > 0.5
            if not self.rarity.from_file:
                found.frequencies[own] = in_sample
            found.passes[:, own] = (
                self.rarity.passes(alt, found.frequencies[own]) & (alt > 0) & (ref > 0)
            )
            notices.account.count(
                "Variants left out", "monomorphic", np.count_nonzero((alt == 0) | (ref == 0))
            )
        if major.sum() >= max(_MANY_MAJOR[0], _MANY_MAJOR[1] * len(major)):
            notices.add(
                _ALT_IS_MAJOR, int(major.sum()), repr(block.variants["id"][int(major.argmax())])
            )
        qualifies = np.asarray(found.passes[:, numbers].any(axis=0))
        notices.account.count("Variants in masks", "within a limit", int(qualifies.sum()))
        for kind, places, rows in by_inheritance(block, qualifies):
            for lists in block.calls.listed(rows, block.calls.samples, NO_COPY):
                some, places = np.split(places, [len(lists.commons)])
                found.add_lists(numbers[some], lists, self._ploidy(kind))

    def _ploidy(self, kind: Inheritance) -> SmallInts:
        cohort = self.variants.cohort
        return np.asarray(kind.ploidy(cohort.population.male) * cohort.tested)

    def _collapsed(self, found: _Variants, members: pl.DataFrame, notices: Notices) -> Block:
        variant, bits = members["variant"].to_numpy(), members["masks"].to_numpy()
        members = members.drop("frequency", strict=False).hstack(
            pl.concat(found.frames).drop("variant")[variant]
        )
        members = members.with_columns(
            frequency=found.frequencies[variant], count=found.counts[variant]
        )
        in_mask = bits >> np.arange(len(self.masks))[:, None] & 1 > 0
        rule, member = np.nonzero(
            (in_mask[:, None] & found.passes[:, variant]).reshape(-1, len(bits))
        )
        gene = members["gene"].rle_id().to_numpy().astype(np.int64)
        order = np.argsort(number := gene[member] * len(self._rules) + rule, kind="stable")
        numbers, firsts = np.unique(number[order], return_index=True)
        tests = np.append(firsts, len(order)), member[order]
        lists, exposed = found.collapse(
            tests[0], variant[tests[1]], MODELS[self.model], len(self.variants.cohort.tested)
        )
        notices.account.count(
            "Masks left out", "that expose nobody", np.count_nonzero(exposed == 0)
        )

        genes, rules = np.divmod(numbers, len(self._rules))
        kinds = members["inheritance"].to_numpy()[tests[1]]
        # Only where all the variants lie on Y or W does one sex lack the gene.
        low, high = (
            x.reduceat(kinds, firsts) if len(firsts) else kinds for x in (np.minimum, np.maximum)
        )
        one_sex = (low == high) & np.isin(low, [Inheritance.Y, Inheritance.W])
        rows = members["gene", "chromosome", "position"][gene.searchsorted(genes)].hstack(
            self._rules[rules]
        )
        rows = rows.with_columns(
            test=pl.concat_str("gene", "mask", "limit", separator="."),
            n_variants=np.diff(tests[0]).astype(np.int32),
            inheritance=np.where(one_sex, low, Inheritance.DIPLOID).astype(np.int8),
            row=np.arange(len(numbers)),
        )
        carriers = found.bounds[0], found.bounds[1], found.entries
        calls = MaskCalls(len(self.variants.cohort.tested), lists, members, tests, carriers)
        return Block(rows.filter(exposed > 0), calls)

    @cached_property
    def _rules(self) -> pl.DataFrame:
        pairs = [(mask, limit) for mask in self.masks for limit in self.rarity.labels]
        return pl.DataFrame(pairs, ["mask", "limit"], orient="row").with_columns(
            mask_number=np.arange(len(pairs), dtype=np.int32) // len(self.rarity.labels)
        )


class _Variants:
    """What is gathered of a partition's variants, by their numbers."""

    def __init__(self, count: int, members: pl.DataFrame, limits: int) -> None:
        self.frames: list[pl.DataFrame] = []
        self.counts, self.frequencies = np.zeros(count, np.int64), np.full(count, np.nan)
        if "frequency" in members:
            self.frequencies[members["variant"].to_numpy()] = members["frequency"].to_numpy()
        self.passes = np.zeros((limits, count), np.bool_)
        self.bounds = np.zeros((3, count), np.int64)  # as `kernels.collapse` takes them
        self._entries: list[Ints] = [np.empty(0, np.int32)]

    def add_lists(self, numbers: Longs, lists: CallLists, ploidy: SmallInts) -> None:
        bounds, out = (
            np.empty(2 * len(numbers) + 1, np.int64),
            np.empty(lists.starts[-1] + 1, np.int32),
        )
        kernels.split_lists(lists, ploidy, bounds, out)
        self._entries.append(out[: bounds[-1]])
        bounds += sum(map(len, self._entries[:-1]))
        self.bounds[:, numbers] = bounds[:-1:2], bounds[1::2], bounds[2::2]

    @cached_property
    def entries(self) -> Ints:
        return np.concatenate(self._entries)

    def collapse(
        self, bounds: Longs, variants: Longs, rule: tuple[int, bool], samples: int
    ) -> tuple[CallLists, Longs]:
        """With the number of people who are exposed in each test."""
        starts, missing, ends = self.bounds
        most = np.diff(np.append(0, np.cumsum((missing - starts)[variants]))[bounds])
        room = np.minimum(most + (ends - missing)[variants[bounds[:-1]]], 2 * samples).sum() + 1
        tests = len(bounds) - 1
        lists = CallLists(
            np.zeros(tests + 1, np.int64), np.empty(room, np.int32), np.empty(tests, np.uint8)
        )
        exposed, copies = np.empty(tests, np.int64), np.zeros(samples, np.uint8)
        kernels.collapse(
            (starts, missing, ends, self.entries), (bounds, variants), rule, copies, lists, exposed
        )
        return lists, exposed
