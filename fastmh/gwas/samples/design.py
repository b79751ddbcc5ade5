"""Who is a case or a control, in which stratum; and who is left out, and why."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.grouping import CaseStatus, Grouping, Memo
from fastmh.gwas.kernels.grouping import CASE, CONTROL, UNKNOWN, tally_statuses
from fastmh.kernels.arrays import Bytes, Flags, Ints, Longs, SmallInts

OTHER = -2  # a status: a level that is neither the cases' nor the controls'

_ONE_SIDED = "in strata that lack cases or controls"


class Untestable(InputError):
    """A phenotype lacks cases or controls. One of a pattern is skipped."""


@dataclass(frozen=True)
class Strata:
    codes: Ints  # -1 for a sample that has none
    labels: list[str]

    @classmethod
    def single(cls, samples: int) -> Strata:
        return cls(np.zeros(samples, np.int32), ["all"])

    @classmethod
    def of(cls, columns: Sequence[pl.Series]) -> Strata:
        """One for each combination of labels, in an order that the samples' does not affect."""
        codes = np.zeros(len(columns[0]), np.int64)
        parts: list[list[str]] = [[]]
        for column in columns:
            names = column.drop_nulls().unique().to_list()
            names.sort(key=_plink_order)
            own = column.cast(pl.Enum(names)).to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
            if len(columns) == 1:
                return cls(own.astype(np.int32), names)
            known = (codes >= 0) & (own >= 0)
            pairs, inverse = np.unique((codes * len(names) + own)[known], return_inverse=True)
            codes[known], codes[~known] = inverse, -1
            parts = [[*parts[pair // len(names)], names[pair % len(names)]] for pair in pairs]
        # Escaped, so that ("a/b", "c") and ("a", "b/c") keep different labels.
        escaped = [[name.replace("/", "//") for name in combination] for combination in parts]
        return cls(codes.astype(np.int32), [" / ".join(combination) for combination in escaped])


@dataclass(frozen=True)
class Population:
    """What the phenotypes share: each sample's stratum and sex, and who is left out of all."""

    strata: Strata  # without those who are left out
    male: Flags
    reasons: tuple[str, ...]
    classes: Ints  # the first reason that applies to a sample; or after those, 1 + its stratum

    @classmethod
    def of(cls, strata: Strata, male: Flags, excluded: Mapping[str, Flags]) -> Population:
        classes = strata.codes + np.int32(len(excluded) + 1)
        for i, mask in reversed(list(enumerate(excluded.values()))):
            classes[mask] = i
        codes = np.maximum(classes - np.int32(len(excluded) + 1), -1)
        return cls(Strata(codes, strata.labels), male, tuple(excluded), classes)

    def grouping(self, inheritance: Inheritance, phenotypes: Sequence[CaseStatus]) -> Grouping:
        return Grouping(self.strata.codes, inheritance.ploidy(self.male), phenotypes)


@dataclass(frozen=True, eq=False)
class Design:
    """The samples that are tested for one phenotype. It takes two bits for each."""

    name: str
    population: Population
    bits: Bytes  # whether each sample is a case, and whether it is a control
    kept: Flags  # the population's strata in which it is tested
    sizes: Longs  # their cases and controls
    left_out: Mapping[str, int]
    _memo: Memo = field(default_factory=Memo, repr=False)

    @classmethod
    def of(
        cls,
        name: str,
        status: SmallInts,
        population: Population,
        one_sided: bool = False,
        other_reason: str = "",
    ) -> Design:
        """Each sample that is left out counts toward the first reason that applies to it.

        A stratum is kept if it has both cases and controls or, if `one_sided`, either.
        """
        reasons = population.reasons
        tally = np.zeros((len(reasons) + 1 + len(population.strata.labels), 4), np.int64)
        tally_statuses(population.classes, status, tally)
        excluded, others = np.split(tally, [len(reasons)])
        sizes = others[1:, :2]
        kept = (sizes.max(axis=1) if one_sided else sizes.min(axis=1)) > 0
        counts = dict(zip(reasons, excluded.sum(axis=1), strict=True)) | {
            other_reason: others[:, OTHER].sum(),
            "without a phenotype": others[:, UNKNOWN].sum(),
            "without a stratum": others[0, :2].sum(),
            _ONE_SIDED: sizes[~kept].sum(),
        }
        left_out = {reason: int(count) for reason, count in counts.items() if count}
        bits = np.packbits([status == CASE, status == CONTROL], axis=1)
        return cls(name, population, bits, kept, sizes[kept], left_out)

    def require_testable(self) -> Design:
        if not self.sizes.sum(axis=0).all():
            left_out = {key: count for key, count in self.left_out.items() if key != _ONE_SIDED}
            status = self.status[self.population.strata.codes >= 0]
            cases, controls = (int(np.count_nonzero(status == x)) for x in (CASE, CONTROL))
            raise Untestable(_why_untestable(self.name, cases, controls, left_out))
        return self

    @property
    def status(self) -> SmallInts:
        cases, controls = np.unpackbits(self.bits, axis=1, count=len(self.population.male))
        status: SmallInts = (cases + controls + controls).view(np.int8) - np.int8(1)
        return status

    @property
    def strata_of_samples(self) -> Ints:
        """As places in `labels`; -1 for a sample that is not tested."""
        codes = self.population.strata.codes
        if not self.kept.all():
            codes = np.append(np.where(self.kept, np.cumsum(self.kept) - 1, -1), -1)[codes]
        return np.asarray(codes | self.status >> 7, np.int32)

    @property
    def labels(self) -> list[str]:
        return list(itertools.compress(self.population.strata.labels, self.kept))

    def grouping(self, inheritance: Inheritance) -> Grouping:
        return self._memo.get(inheritance, lambda: self.population.grouping(inheritance, [self]))

    def describe(self) -> str:
        (cases, controls), count = self.sizes.sum(axis=0), len(self.sizes)
        strata = f"{count:,} {'stratum' if count == 1 else 'strata'}"
        return f"{cases:,} cases and {controls:,} controls in {strata}"

    def describe_left_out(self) -> str:
        total, samples = sum(self.left_out.values()), len(self.population.male)
        return f"{total:,} of {samples:,} samples were left out: {_tally(self.left_out)}."


def _plink_order(label: str) -> tuple[str, str]:
    """Numbers by value and letters whatever their case, but with signs before digits."""
    return re.sub("[1-9][0-9]*", lambda run: f"1{len(run[0]):06}{run[0]}", label.upper()), label


def _tally(left_out: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())


def _why_untestable(name: str, cases: int, controls: int, left_out: Mapping[str, int]) -> str:
    if cases and controls:
        cause = "no stratum holds both a case and a control. Choose coarser strata"
    else:
        cause = f"{cases:,} cases and {controls:,} controls remain, so nothing can be tested"
    return f"{name}: {cause}." + (f" Left out: {_tally(left_out)}." if left_out else "")
