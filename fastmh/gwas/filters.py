"""Filters on variants. To add one that judges counts, write its class and list it in `LIMITS`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from fastmh.errors import InputError
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.counts import DIPLOID_GENOTYPES, CountRequest, Counts
from fastmh.gwas.kernels.grouping import CONTROL
from fastmh.gwas.kernels.quality import judge_equilibrium
from fastmh.kernels.arrays import Flags
from fastmh.notices import Notices

Evidence = TypeVar("Evidence")


class VariantFilter(ABC, Generic[Evidence]):
    """It judges variants by their names and places before they are read, or by their counts."""

    name: ClassVar[str]  # of its option

    @abstractmethod
    def keep(self, variants: Evidence) -> Flags: ...

    @abstractmethod
    def describe(self) -> str:
        """What a variant needs, such as "a call in every sample"."""


def passing(
    filters: Iterable[VariantFilter[Evidence]],
    variants: Evidence,
    kept: Flags,
    notices: Notices,
    what: str = "Variants",
) -> Flags:
    """Those of `kept` that pass. One that fails counts toward the first filter that it fails."""
    return _tallied(((rule, rule.keep(variants)) for rule in filters), kept, notices, what)


def _tallied(
    verdicts: Iterable[tuple[VariantFilter[Any], Flags]], kept: Flags, notices: Notices, what: str
) -> Flags:
    for rule, verdict in verdicts:
        before, kept = np.count_nonzero(kept), kept & verdict
        removed = int(before - np.count_nonzero(kept))
        notices.account.count(f"{what} left out", f"without {rule.describe()}", removed)
    return kept


@dataclass(frozen=True)
class Limit(VariantFilter[Counts]):
    """A bound on a figure of the samples that are tested for a phenotype."""

    value: float
    most: ClassVar[float]

    @classmethod
    def parse(cls, value: object) -> Limit:
        if not (isinstance(value, Real) and 0 <= float(value) <= cls.most):
            allowed = "at least 0" if cls.most == np.inf else f"from 0 to {cls.most}"
            raise InputError(f"{cls.name} must be {allowed}, not {value!r}.")
        return cls(float(value))


class CountingLimit(Limit):
    """One that judges counts of its own, in the same pass as those that the others share."""

    @abstractmethod
    def request(self, shared: CountRequest, inheritance: Inheritance) -> CountRequest: ...


def requests_for(
    limits: Sequence[Limit], shared: CountRequest, inheritance: Inheritance
) -> list[CountRequest]:
    """What `judged` takes. `shared` comes last, since counts are valid only until the next."""
    own = [x.request(shared, inheritance) for x in limits if isinstance(x, CountingLimit)]
    return [*own, shared]


def judged(
    limits: Sequence[Limit], counted: Iterator[Counts], notices: Notices, what: str = "Variants"
) -> tuple[Counts, Flags]:
    """The shared counts, and which of their tests pass, as in `passing`."""
    own = [x.keep(next(counted)) if isinstance(x, CountingLimit) else None for x in limits]
    shared = next(counted)
    verdicts = ((x, x.keep(shared) if y is None else y) for x, y in zip(limits, own, strict=True))
    return shared, _tallied(verdicts, np.ones(len(shared), np.bool_), notices, what)


class MinFrequency(Limit):
    name, most = "min_maf", 0.5

    def keep(self, variants: Counts) -> Flags:
        alleles = variants.alleles.sum(axis=1)
        return np.asarray(alleles.min(axis=0) / np.maximum(alleles.sum(axis=0), 1) >= self.value)

    def describe(self) -> str:
        return f"a minor allele frequency of at least {self.value:g}"


class MinCount(Limit):
    name, most = "min_mac", np.inf

    def keep(self, variants: Counts) -> Flags:
        return np.asarray(variants.alleles.sum(axis=1).min(axis=0) >= self.value)

    def describe(self) -> str:
        return f"a minor allele count of at least {self.value:,.0f}"


class MaxMissing(Limit):
    name, most = "max_missing", 1

    def keep(self, variants: Counts) -> Flags:
        missing = variants.expected - variants.called.sum(axis=0)
        return np.asarray(missing / np.maximum(variants.expected, 1) <= self.value)

    def describe(self) -> str:
        return f"a missing rate of at most {self.value:g}"


class MaxMissingDifference(Limit):
    name, most = "max_missing_difference", 1

    def keep(self, variants: Counts) -> Flags:
        grouping = variants.grouping
        people = np.add.reduceat(grouping.people.sum(axis=2), grouping.firsts[:-1])
        cases, controls = np.tile(people.T, len(variants.tables))
        # One division, so that a difference which equals the limit is not rounded past it.
        gap = np.abs(variants.called[0] * controls - variants.called[1] * cases)
        return np.asarray(gap / np.maximum(cases * controls, 1) <= self.value)

    def describe(self) -> str:
        return f"call rates in cases and controls that differ by at most {self.value:g}"


@dataclass(frozen=True)
class HardyWeinberg(CountingLimit):
    """The exact test, in the diploid controls of each stratum."""

    name, most = "hwe", 1
    mid_p: bool = False

    def request(self, shared: CountRequest, inheritance: Inheritance) -> CountRequest:
        return CountRequest(shared.grouping, DIPLOID_GENOTYPES)

    def keep(self, variants: Counts) -> Flags:
        firsts = variants.grouping.firsts
        kept = np.empty((len(variants.tables), len(firsts) - 1), np.bool_)
        judge_equilibrium(variants.tables, CONTROL, firsts, self.value, self.mid_p, kept)
        return kept.ravel()

    def describe(self) -> str:
        return f"a Hardy-Weinberg p-value of at least {self.value:g} in each stratum's controls"


LIMITS: tuple[type[Limit], ...] = (
    MinFrequency,
    MinCount,
    MaxMissing,
    MaxMissingDifference,
    HardyWeinberg,
)


def limits_in(options: Mapping[str, Any]) -> tuple[Limit, ...]:
    """The filters that are set, among a user's options or the recorded ones."""
    given = ((kind, options.get(kind.name)) for kind in LIMITS)
    return tuple(kind.parse(value) for kind, value in given if value is not None)
