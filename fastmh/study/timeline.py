"""Survival records in the order in which the risk sets grow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.kernels.arrays import Flags, Floats, Ints, Longs, SmallInts
from fastmh.notices import Notices
from fastmh.study import kernels


@dataclass(frozen=True)
class Timeline:
    """The usable records by stratum, and within it latest first."""

    order: Longs
    event: Flags
    follows: SmallInts
    event_times: int
    times: Floats
    people: NDArray[Any]  # each record's count; empty if each is one person

    @classmethod
    def sort(
        cls,
        time: pl.Series,
        ended: pl.Series,
        events: list[str],
        censored: list[str],
        people: Longs | None,
        strata: list[pl.Series],
        notices: Notices,
    ) -> Timeline:
        usable = np.ones(len(time), np.bool_)
        reasons = [(f"no {column.name}", column.is_null()) for column in (time, ended, *strata)]
        reasons.append(
            (f"another level of {ended.name}", ~ended.is_in(events + censored).fill_null(True))
        )
        for reason, applies in reasons:
            if lost := np.count_nonzero(usable & applies.to_numpy()):
                notices.say(f"Rows with {reason} were left out ({lost:,}).")
            usable &= ~applies.to_numpy()
        if people is not None:
            usable &= people > 0
        keys = [column.rank("dense").fill_null(0).to_numpy() for column in strata]
        rows, times = np.flatnonzero(usable), time.to_numpy()
        order = rows[np.lexsort([-times[rows], *(key[rows] for key in keys)])]
        follows = np.full(len(order), kernels.NEW_STRATUM, np.int8)
        follows[:-1] = np.where(np.diff(times[order]) == 0, kernels.SAME_TIME, kernels.EARLIER_TIME)
        for key in keys:
            follows[:-1][np.diff(key[order]) != 0] = kernels.NEW_STRATUM
        event = ended.is_in(events).fill_null(False).to_numpy()[order]
        ends = np.count_nonzero(follows != kernels.SAME_TIME)
        counts = np.empty(0, np.int32) if people is None else people[order]
        return cls(order, event, follows, int(min(ends, event.sum())), times[order], counts)

    @property
    def strata(self) -> Longs:
        """The number of each record's stratum."""
        return _runs(self.follows == kernels.NEW_STRATUM)

    @property
    def moments(self) -> Longs:
        """The number of each record's time within its stratum, counted on through the strata."""
        return _runs(self.follows != kernels.SAME_TIME)

    def weigh(self, chosen: Flags) -> NDArray[Any]:
        """The people in each record that is chosen."""
        return chosen * self.people if len(self.people) else chosen

    def profiles(self, owner: Longs, owners: int) -> Floats:
        """Four sums for each owner of records, which add up if one repeats the others' people.

        They are the events and the censored, and the same weighted by the ranks of their times.
        """
        ranks = pl.Series(self.times).rank("dense").to_numpy().astype(np.float64)
        sides = [self.weigh(self.event), self.weigh(~self.event)]
        terms = [*sides, *(side * ranks for side in sides)]
        return np.column_stack([np.bincount(owner, term, owners) for term in terms])

    def risk_sets(self, group: Ints, groups: int) -> NDArray[Any]:
        state = np.empty((2, groups), self.people.dtype)
        tables = np.empty((self.event_times, groups, 2), self.people.dtype)
        records = self.order, self.event, self.follows, group, self.people
        return tables[: kernels.fill_risk_sets(*records, state, tables)]


def _runs(ends: Flags) -> Longs:
    """The number of each record's run, given which records end one."""
    return np.cumsum(ends) - ends
