"""Notices on calls that do not fit the number of alleles that a sample was counted with."""

from __future__ import annotations

import numpy as np
import polars as pl

from fastmh.gwas.analyses.by_variant import by_inheritance
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.calls import row_bytes
from fastmh.gwas.counting.counts import Counts
from fastmh.gwas.formats.base import Block
from fastmh.gwas.samples.cohort import Cohort
from fastmh.kernels.arrays import Flags, Longs
from fastmh.notices import Notices

HETEROZYGOUS_HAPLOID = (
    "{count} variant(s), such as {example}, have heterozygous calls where a sample has one copy of "
    "the chromosome. Those calls were counted as missing. If there are many, check the samples' "
    "sex and the number of autosomes, and give --build to find the pseudo-autosomal regions."
)
_WITHOUT_SEX = (
    " sample(s) have no known sex, so at the {count} variant(s) on X and Y they were counted as "
    "females are: twice on X, and not on Y. Give their sex with --sex (sex= in Python), and with "
    "--male if it is coded 0 and 1."
)
_COUNTED_TWICE = (
    "{count} variant(s), such as {example}, have haploid calls in samples that are taken to be "
    "diploid there. Each such call was counted as a homozygote, which overstates the evidence of "
    "an allelic test. Check the samples' sex, or give the contig's kind, as in --contig NAME=X."
)
_NO_HETEROZYGOTES = (
    "Common variants, such as {example}, have no heterozygotes. If the samples are haploid or "
    "inbred, give --haploid all: counting each allele twice doubles the allelic chi-square."
)
_COMMON = 20  # copies of each allele, which should include some heterozygotes
_FEWEST_COMMON, _MOST_COMMON = 5, 12


class PloidyWatch:
    """Of one block."""

    def __init__(self, block: Block, cohort: Cohort, counts_alleles: bool) -> None:
        self._block, self._cohort, self._counts_alleles = block, cohort, counts_alleles
        self._heterozygous = np.zeros(block.variants.height, np.bool_)
        self._common: list[int] = []

    def add(self, places: Longs, counts: Counts) -> None:
        if counts.grouping.has_haploids:
            self._heterozygous[places] = counts.heterozygous_haploid.reshape(len(places), -1).any(1)
        elif self._counts_alleles and len(self._common) < _MOST_COMMON:
            alleles = counts.totals[:: counts.grouping.phenotypes][:1024, :2].sum(axis=2)
            self._common += places[:1024][alleles.min(axis=1) >= _COMMON][:_MOST_COMMON].tolist()

    def report(self, notices: Notices) -> None:
        variants = self._block.variants
        note_unknown_sex(self._block, self._cohort, notices)
        _note(HETEROZYGOUS_HAPLOID, variants, self._heterozygous, notices)
        _note(_COUNTED_TWICE, variants, self._counted_twice(), notices)
        if len(self._common) >= _FEWEST_COMMON and not any(map(self._has_both, self._common)):
            _note(_NO_HETEROZYGOTES, variants[self._common], np.ones(1, np.bool_), notices)

    def _counted_twice(self) -> Flags:
        found, cohort = np.zeros(self._block.variants.height, np.bool_), self._cohort
        for kind, places, rows in by_inheritance(self._block):
            if (bits := self._block.calls.haploid_calls(rows)) is not None:
                diploid = cohort.tested & (kind.ploidy(cohort.population.male) == 2)
                found[places] = (bits & np.packbits(diploid, bitorder="little")).any(axis=1)
        return found

    def _has_both(self, place: int) -> bool:
        """Whether some sample is a heterozygote."""
        calls, size = self._block.calls, row_bytes(self._block.calls.samples)
        packed, (at,) = calls.packed(np.array([self._block.variants["row"][place]]))
        row = packed[at * size :][:size]
        return bool((row >> 1 & ~row & 0x55).any())


def note_unknown_sex(block: Block, cohort: Cohort, notices: Notices) -> None:
    kinds = block.variants["inheritance"].to_numpy()
    by_sex = int(np.count_nonzero((kinds != Inheritance.DIPLOID) & (kinds != Inheritance.HAPLOID)))
    if by_sex and cohort.without_sex:
        notices.add(f"{cohort.without_sex:,}{_WITHOUT_SEX}", by_sex)


def _note(message: str, variants: pl.DataFrame, marked: Flags, notices: Notices) -> None:
    if marked.any():
        example = "{}:{}".format(*variants["chromosome", "position"].row(int(marked.argmax())))
        notices.add(message, int(marked.sum()), example)
