"""Who is a case or a control, in which stratum; and who is left out, and why."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.counter import Grouping
from fastmh.kernels.arrays import Flags, Ints, SmallInts

CASE, CONTROL, UNKNOWN = 0, 1, -1  # the first two are columns of a table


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
class Design:
    """The samples that are tested for one phenotype."""

    name: str
    strata: Strata
    status: SmallInts
    male: Flags
    left_out: Mapping[str, int] = field(default_factory=dict)
    _groupings: dict[Inheritance, Grouping] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls,
        name: str,
        status: SmallInts,
        strata: Strata,
        male: Flags,
        excluded: Mapping[str, Flags],
        one_sided: bool = False,
    ) -> Design:
        """Each sample that is left out counts toward the first reason that applies to it.

        A stratum needs both cases and controls, unless `one_sided`.
        """
        used, left_out = np.ones(len(status), np.bool_), {}

        def leave_out(reason: str, mask: Flags) -> None:
            if count := int(np.count_nonzero(used & mask)):
                left_out[reason] = count
                used[mask] = False

        for reason, mask in excluded.items():
            leave_out(reason, mask)
        leave_out("without a phenotype", status == UNKNOWN)
        leave_out("without a stratum", strata.codes < 0)
        sizes = np.bincount(2 * strata.codes[used] + status[used], minlength=2 * len(strata.labels))
        sizes = sizes.reshape(-1, 2)
        cases, controls = sizes.sum(axis=0)
        kept = (sizes.max(axis=1) if one_sided else sizes.min(axis=1)) > 0
        if not sizes.all(axis=1).any() and not (one_sided and cases and controls):
            raise InputError(_why_untestable(name, cases, controls, left_out))
        leave_out("in strata that lack cases or controls", ~kept[strata.codes])
        codes = np.where(used, (np.cumsum(kept, dtype=np.int32) - 1)[strata.codes], np.int32(-1))
        labels = [label for label, keep in zip(strata.labels, kept, strict=True) if keep]
        return cls(name, Strata(codes, labels), status, male, left_out)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_groupings": {}}

    def grouping(self, inheritance: Inheritance) -> Grouping:
        if inheritance not in self._groupings:
            ploidy, strata = inheritance.ploidy(self.male), self.strata
            grouping = Grouping(strata.codes, self.status, ploidy, len(strata.labels))
            self._groupings[inheritance] = grouping
        return self._groupings[inheritance]

    def describe(self) -> str:
        cases, controls = np.bincount(self.status[self.strata.codes >= 0], minlength=2)
        count = len(self.strata.labels)
        strata = f"{count:,} {'stratum' if count == 1 else 'strata'}"
        return f"{cases:,} cases and {controls:,} controls in {strata}"

    def describe_left_out(self) -> str:
        total = sum(self.left_out.values())
        return f"{total:,} of {len(self.status):,} samples were left out: {_tally(self.left_out)}."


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
