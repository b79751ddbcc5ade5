"""The groups in which samples are counted, for any number of phenotypes at once.

A slot is one stratum of one phenotype, and holds one table. Group `4 * slot + 2 * column +
is_haploid` has its cases or its controls. With many phenotypes, listing each one's controls would
cost people x phenotypes. So the samples are also counted once by stratum alone, in the base groups
that follow the slots'. A derived phenotype then lists its cases and those who lack it, and its
controls are the rest of the base.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from fastmh.gwas.kernels.grouping import CONTROL, UNKNOWN, sort_members
from fastmh.kernels.arrays import Flags, Ints, Longs, SmallInts

T = TypeVar("T")

_MOST_BASE_STRATA = 4096  # a tile keeps 6 kB for each


class CaseStatus(Protocol):
    """A phenotype, or one shuffle of it."""

    @property
    def status(self) -> SmallInts: ...

    @property
    def kept(self) -> Flags:
        """The strata in which it is tested."""

    @property
    def sizes(self) -> Longs:
        """The cases and the controls in each of those."""


class Memo:
    """What is costly to make and is shared by threads. It is not pickled with its owner."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memo, ()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._made:
            with self._lock:
                if key not in self._made:
                    self._made[key] = make()
        made: T = self._made[key]
        return made


class Grouping:
    def __init__(self, stratum: Ints, ploidy: SmallInts, phenotypes: Sequence[CaseStatus]) -> None:
        """A sample is left out if its `stratum` is negative or its `ploidy` is 0."""
        self.samples, self.memo = len(stratum), Memo()
        kept = np.array([phenotype.kept for phenotype in phenotypes])
        in_use = np.append(kept.any(axis=0), False)
        kept, strata = kept[:, in_use[:-1]], int(in_use.sum())
        # Each sample's base group, or -1.
        homes = 2 * (np.cumsum(in_use, dtype=np.int32) - 1)[stratum] + (ploidy == 1)
        self.homes = np.where(in_use[stratum] & (ploidy > 0), homes, -1).astype(np.int32)
        people = np.bincount(stratum[in_use[stratum]], minlength=len(in_use))[in_use]
        cases, controls = np.array([phenotype.sizes.sum(axis=0) for phenotype in phenotypes]).T
        unknown = kept @ people - cases - controls
        saving = np.maximum(controls - unknown, 0)
        derived = (saving > 0) & (saving.sum() > 1.5 * people.sum()) & (strata <= _MOST_BASE_STRATA)

        self.firsts = np.append(0, np.cumsum(kept.sum(axis=1, dtype=np.int64)))
        self.phenotype_of, base = (x.astype(np.int32) for x in np.nonzero(kept))
        self.base_of = np.where(derived[self.phenotype_of], base, np.int32(-1))
        self.base_groups = 2 * strata if derived.any() else 0
        self.sizes = np.zeros(4 * len(base) + self.base_groups, np.int64)
        most = (cases + np.where(derived, unknown, controls)).sum() + self.samples * derived.any()
        members, listed, work = np.empty(most, np.int32), 0, np.empty(self.samples + 1, np.int32)
        for i, phenotype in enumerate(phenotypes):
            groups = np.where(kept[i], 4 * np.cumsum(kept[i]) - 4, -2)[:, None] + [0, 1]
            listed += sort_members(
                phenotype.status,
                UNKNOWN if derived[i] else CONTROL,
                self.homes,
                np.append(groups, -1).astype(np.int32),
                self.sizes[4 * self.firsts[i] : 4 * self.firsts[i + 1]],
                work,
                members[listed:],
            )
        if self.base_groups:
            everyone = np.zeros(self.samples, np.int8)
            groups, sizes = np.append(np.arange(2 * strata), -1), self.sizes[4 * len(base) :]
            own = self.homes, groups.astype(np.int32), sizes, work, members[listed:]
            listed += sort_members(everyone, CONTROL, *own)
        self.members = members[:listed]  # by group, and ascending in each
        self.bounds = np.append(0, np.cumsum(self.sizes))
        self.people = self._people()
        self.has_haploids = bool(self.people[:, :, 1].any())
        self.tested = np.add.reduceat(self.people.sum(axis=(1, 2)), self.firsts[:-1])

    @property
    def slots(self) -> int:
        return len(self.base_of)

    @property
    def phenotypes(self) -> int:
        return len(self.firsts) - 1

    def _people(self) -> Longs:
        """How many are in each slot, column and ploidy."""
        people = self.sizes[: 4 * self.slots].reshape(-1, 2, 2).copy()
        derived = self.base_of >= 0
        bases = self.sizes[4 * self.slots :].reshape(-1, 2)[self.base_of[derived]]
        people[derived, CONTROL] = bases - people[derived].sum(axis=1)
        return people
