"""Filters on variants. To add one that judges counts, write its class and list it in `LIMITS`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from fastmh.errors import InputError
from fastmh.gwas.counting.counts import Counts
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
    for rule in filters:
        before, kept = np.count_nonzero(kept), kept & rule.keep(variants)
        removed = int(before - np.count_nonzero(kept))
        notices.account.count(f"{what} left out", f"for want of {rule.describe()}", removed)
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
        return f"a share of missing calls of at most {self.value:g}"


LIMITS: tuple[type[Limit], ...] = (MinFrequency, MinCount, MaxMissing)


def limits_in(options: Mapping[str, Any]) -> tuple[Limit, ...]:
    """The filters that are set, among a user's options or the recorded ones."""
    given = ((kind, options.get(kind.name)) for kind in LIMITS)
    return tuple(kind.parse(value) for kind, value in given if value is not None)
