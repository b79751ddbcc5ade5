"""PLINK's filters on counts, each over the samples that PLINK uses for it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.counts import DIPLOID_GENOTYPES, CountRequest, Counts
from fastmh.gwas.filters import HardyWeinberg, Limit, MaxMissing, MinCount, MinFrequency
from fastmh.gwas.plink.flags import PlinkFlags
from fastmh.gwas.plink.samples import FOUNDERS, PlinkCohort
from fastmh.gwas.samples.design import Design
from fastmh.kernels.arrays import Flags, Floats, Ints


def founder_alleles(counts: Counts) -> tuple[Ints, Ints]:
    """Without any call, the frequency is a half."""
    effect, other = counts.alleles[:, FOUNDERS]
    uncalled = effect + other == 0
    return effect + uncalled, other + uncalled


def _minor_frequency(counts: Counts) -> Floats:
    effect, other = founder_alleles(counts)
    return np.asarray(np.minimum(effect, other) / (effect + other))


class AbsentCalls(MaxMissing):
    """To PLINK's --geno, a heterozygous haploid call is not missing, and Y without males is."""

    def keep(self, variants: Counts) -> Flags:
        missing = variants.expected - variants.called.sum(axis=0) - variants.heterozygous_haploid
        missing += variants.expected == 0
        return np.asarray(missing / np.maximum(variants.expected, 1) <= self.value)


@dataclass(frozen=True)
class PooledEquilibrium(HardyWeinberg):
    among: Design = field(kw_only=True)  # whose controls are tested, whatever their cluster

    def request(self, shared: CountRequest, inheritance: Inheritance) -> CountRequest:
        return CountRequest(self.among.grouping(inheritance), DIPLOID_GENOTYPES)

    def describe(self) -> str:
        return f"a Hardy-Weinberg {'mid-p' if self.mid_p else 'p'}-value of at least {self.value:g}"


class FounderFrequency(MinFrequency):
    def keep(self, variants: Counts) -> Flags:
        return _minor_frequency(variants) >= self.value


class MaxFounderFrequency(MinFrequency):
    def keep(self, variants: Counts) -> Flags:
        return _minor_frequency(variants) <= self.value

    def describe(self) -> str:
        return f"a minor allele frequency of at most {self.value:g}"


class FounderCount(MinCount):
    def keep(self, variants: Counts) -> Flags:
        return np.asarray(variants.alleles[:, FOUNDERS].min(axis=0) >= self.value)


class MaxFounderCount(MinCount):
    def keep(self, variants: Counts) -> Flags:
        return np.asarray(variants.alleles[:, FOUNDERS].min(axis=0) <= self.value)

    def describe(self) -> str:
        return f"a minor allele count of at most {self.value:,.0f}"


def limits_of(flags: PlinkFlags, cohort: PlinkCohort) -> tuple[Limit, ...]:
    """In the order in which PLINK applies them."""
    found: list[Limit] = []
    if "geno" in flags:
        found.append(AbsentCalls(flags.number("geno", 0.1, 0, 1)))
    if cohort.in_equilibrium is not None:
        least, mid_p = flags.number("hwe", 0, 0, 1), flags.has("hwe", "midp")
        found.append(PooledEquilibrium(least, mid_p, among=cohort.in_equilibrium))
    for flag, kind in (
        ("maf", FounderFrequency),
        ("max-maf", MaxFounderFrequency),
        ("mac", FounderCount),
        ("max-mac", MaxFounderCount),
    ):
        if flag in flags:
            found.append(kind(flags.number(flag, 0.01, 0, kind.most)))
    return tuple(found)
