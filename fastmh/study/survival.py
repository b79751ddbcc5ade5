"""The stratified log-rank (Mantel-Cox) test."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.io.read import levels
from fastmh.io.read.table import ReadOptions, Table, as_names, quote_some
from fastmh.kernels.arrays import Flags, Ints, Longs, SmallInts
from fastmh.kernels.threads import map_in_order, thread_count
from fastmh.notices import Notices
from fastmh.stats.adjust import adjust as add_adjusted
from fastmh.stats.batch import Tables
from fastmh.stats.general import GeneralRequest
from fastmh.stats.request import GroupRequest
from fastmh.study import breakdown, kernels
from fastmh.study.breakdown import Breakdown
from fastmh.study.records import open_records

MOST_GROUPS = 100

_BASELINES = ("placebo", "control", "untreated", "unexposed")
_TEXT = ("group", "level", "reference")
_COUNTS = ("n", "n_events", "df", "observed")
_ORDER = (
    "group level reference n n_events chi2 df p neg_log10_p observed expected variance z "
    "hazard_ratio log_hazard_ratio log_hazard_ratio_se hazard_ratio_low hazard_ratio_high"
)
_SCHEMA = {
    name: pl.String if name in _TEXT else pl.Int64 if name in _COUNTS else pl.Float64
    for name in _ORDER.split()
}


def log_rank(
    records: Any,
    time: str = "time",
    event: str = "event",
    group: str | Sequence[str] = "group",
    strata: str | Sequence[str] | None = None,
    *,
    case: Any = None,
    control: Any = None,
    reference: Any = None,
    adjust: str | Iterable[str] | None = None,
    confidence: float = 0.95,
    threads: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pl.DataFrame:
    """The stratified log-rank test of two or more groups, with a row for each `group` column.

    Parameters
    ----------
    records
        A file or frame with a row per person.
    time, event
        The columns of follow-up time, and of whether it ended in the event.
    group
        One column of groups, or many (markers, say), which share one sort of the records.
    case, control
        The levels of `event` that mean the event and censoring, where they are in doubt.
    reference
        The level that the hazard ratio compares with; by default one that is named placebo or
        control, and otherwise the lowest.
    adjust
        Multiple-testing columns to add, as for `adjust`.

    Returns
    -------
    ``observed``, ``expected`` and ``variance`` describe ``level``, the highest. ``z`` and the
    hazard ratio, which is the risk sets' Mantel-Haenszel odds ratio, need exactly two groups.
    """
    reading = ReadOptions(encoding, separator, decimal, sheet)
    study = Survival(
        records, time, event, group, strata, case, control, reference, confidence, reading
    )
    return add_adjusted(study.test_all(threads), adjust or ())


class Survival:
    """Records that are read and sorted once, for any number of tests."""

    def __init__(
        self,
        records: Any,
        time: str,
        event: str,
        group: str | Sequence[str],
        strata: str | Sequence[str] | None,
        case: Any,
        control: Any,
        reference: Any,
        confidence: float,
        reading: ReadOptions,
    ) -> None:
        self._groups, stratifiers = as_names(group), as_names(strata)
        if not self._groups:
            raise InputError("group must name at least one column.")
        self._request, self._reference = GroupRequest.parse("score", confidence), reference
        self._notices = notices = Notices()
        tables = open_records(records, reading, [time, event, *self._groups, *stratifiers])
        self._frame = frame = _read(tables, [event, *self._groups, *stratifiers], time, notices)
        ended = levels.as_levels(frame[event], notices)
        where = f"{tables[0].name}: the column {event!r}"
        found = levels.in_order(ended.drop_nulls().unique())
        events, censored = levels.split_in_two(found, case, control, where, ("case", "control"))
        self._keys = [levels.as_levels(frame[name], notices) for name in stratifiers]
        self._sort = partial(_Timeline.sort, frame[time], ended, events, censored)
        self._timeline = self._sort(self._keys, notices)

    def test_all(self, threads: int | None) -> pl.DataFrame:
        def test(name: str) -> tuple[dict[str, Any], Notices]:
            own, column = Notices(), self._frame[name]
            return _test(self._timeline, column, self._reference, self._request, own), own

        rows, notices = [], Notices()
        notices.merge(self._notices)
        for row, own in map_in_order(test, self._groups, thread_count(threads)):
            rows.append(row)
            notices.merge(own)
        notices.issue()
        return pl.DataFrame(rows, _SCHEMA)

    def take_apart(self, group: str) -> Breakdown | None:
        """Each stratum's hazard ratio, events and people; None unless there are two groups."""
        timeline = self._timeline
        codes, found = _encode(self._frame[group], timeline.order, self._reference, Notices())
        if len(found) != 2:
            return None
        own, stratum = codes[timeline.order], _runs(timeline.follows == kernels.NEW_STRATUM)
        strata, event = int(stratum[-1]) + 1, timeline.event & (own >= 0)
        counts = [
            np.bincount(stratum[(own == code) & chosen], minlength=strata)
            for code in (1, 0)
            for chosen in (event, own >= 0)
        ]
        moment = _runs(timeline.follows != kernels.SAME_TIME)
        owners = stratum[event][np.unique(moment[event], return_index=True)[1]]
        sets, crude = (
            line.risk_sets(codes, 2)[:, ::-1].reshape(-1, 4).astype(np.float64)
            for line in (timeline, self._unstratified)
        )
        firsts = timeline.order[np.searchsorted(stratum, np.arange(strata))]
        labels = [", ".join(row) for row in zip(*(key[firsts] for key in self._keys), strict=True)]
        return breakdown.of_risk_sets(
            labels or ["everyone"],
            Tables.from_runs(sets, np.searchsorted(owners, np.arange(strata + 1))),
            crude,
            np.column_stack(counts),
            self._request.confidence,
        )

    @cached_property
    def _unstratified(self) -> _Timeline:
        """Of the same people."""
        return self._sort([key.is_null().replace(True, None) for key in self._keys], Notices())


def _runs(ends: Flags) -> Longs:
    """The number of each record's run, given which records end one."""
    return np.cumsum(ends) - ends


def _read(tables: list[Table], labels: list[str], time: str, notices: Notices) -> pl.DataFrame:
    frames = []
    for table in tables:
        duration = table.dtype(time) == pl.Duration
        for chunk in table.read(
            [*labels, time] if duration else labels, [] if duration else [time], notices
        ):
            times = chunk.frame[time].to_physical().cast(pl.Float64).fill_nan(None)
            if len(bad := ((times < 0) | times.is_infinite()).arg_true()):
                raise chunk.fault(
                    bad[0], time, f"{chunk.frame[time][bad[0]]} is not a length of time."
                )
            frames.append(chunk.frame.with_columns(times))
    if not frames:
        raise InputError(f"{tables[0].name} has columns, but no rows.")
    return pl.concat(frames, how="vertical_relaxed")


@dataclass(frozen=True)
class _Timeline:
    """The usable records by stratum, and within it latest first."""

    order: Longs
    event: Flags
    follows: SmallInts
    event_times: int

    @classmethod
    def sort(
        cls,
        time: pl.Series,
        ended: pl.Series,
        events: list[str],
        censored: list[str],
        strata: list[pl.Series],
        notices: Notices,
    ) -> _Timeline:
        usable = np.ones(len(time), np.bool_)
        reasons = [(f"no {column.name}", column.is_null()) for column in (time, ended, *strata)]
        reasons.append(
            (f"another level of {ended.name}", ~ended.is_in(events + censored).fill_null(True))
        )
        for reason, applies in reasons:
            if lost := np.count_nonzero(usable & applies.to_numpy()):
                notices.say(f"Rows with {reason} were left out ({lost:,}).")
            usable &= ~applies.to_numpy()
        keys = [column.rank("dense").fill_null(0).to_numpy() for column in strata]
        rows, times = np.flatnonzero(usable), time.to_numpy()
        order = rows[np.lexsort([-times[rows], *(key[rows] for key in keys)])]
        follows = np.full(len(order), kernels.NEW_STRATUM, np.int8)
        follows[:-1] = np.where(np.diff(times[order]) == 0, kernels.SAME_TIME, kernels.EARLIER_TIME)
        for key in keys:
            follows[:-1][np.diff(key[order]) != 0] = kernels.NEW_STRATUM
        event = ended.is_in(events).fill_null(False).to_numpy()[order]
        ends = np.count_nonzero(follows != kernels.SAME_TIME)
        return cls(order, event, follows, int(min(ends, np.count_nonzero(event))))

    def risk_sets(self, group: Ints, groups: int) -> Ints:
        state, tables = (
            np.empty((2, groups), np.int32),
            np.empty((self.event_times, groups, 2), np.int32),
        )
        return tables[
            : kernels.fill_risk_sets(self.order, self.event, self.follows, group, state, tables)
        ]


def _encode(
    column: pl.Series, used: Longs, reference: Any, notices: Notices
) -> tuple[Ints, list[str]]:
    """Each record's group as a place in the list of levels, or -1. The reference comes first."""
    stored = column.gather(used).unique()
    text = levels.as_levels(stored, notices)
    found = levels.in_order(text.drop_nulls().unique(), column.dtype)
    where = f"The column {column.name!r}"
    if len(found) > MOST_GROUPS:
        raise InputError(f"{where} has over {MOST_GROUPS} groups: {quote_some(found, 5)}.")
    if reference is not None:
        first = levels.require_level(found, reference, where)
        found.sort(key=lambda level: level != first)
    else:
        found.sort(key=lambda level: level.casefold() not in _BASELINES)
    codes = np.full(len(column), -1, np.int32)
    for i, level in enumerate(text):
        if level is not None:
            codes[column.eq_missing(stored.slice(i, 1)).to_numpy()] = found.index(level)
    return codes, found


def _test(
    timeline: _Timeline, column: pl.Series, reference: Any, request: GroupRequest, notices: Notices
) -> dict[str, Any]:
    codes, found = _encode(column, timeline.order, reference, notices)
    people = int(np.count_nonzero(codes[timeline.order] >= 0))
    notices.add(
        "Rows with no group were left out of that test ({count} in all), such as for {example}.",
        len(timeline.order) - people,
        repr(column.name),
    )
    sets = timeline.risk_sets(codes, max(len(found), 2))
    last = max(len(found) - 1, 0)
    against_rest = np.hstack([sets[:, last], sets.sum(axis=1, dtype=np.int32) - sets[:, last]])
    two = {
        n: v[0].item()
        for n, v in request.compute(Tables.from_dense(against_rest[None]), notices).items()
    }
    observed = int(sets[:, last, 0].sum())
    row = dict.fromkeys(_SCHEMA, float("nan")) | {
        "group": column.name,
        "level": found[-1] if found else None,
        "reference": found[0] if len(found) == 2 else None,
        "n": people,
        "n_events": int(sets[:, :, 0].sum()),
        "observed": observed,
        "expected": observed - two["deviation"],
        "variance": two["variance"],
    }
    if len(found) > 2:
        general = GeneralRequest(len(found), 2, tests=("general",)).compute(
            Tables.from_dense(sets[None]), notices
        )
        return row | {
            name: general[f"general_{name}"][0].item()
            for name in ("chi2", "df", "p", "neg_log10_p")
        }
    ratio = {name.replace("odds", "hazard"): value for name, value in two.items() if "odds" in name}
    test = {name: two[name] for name in ("chi2", "p", "neg_log10_p", "z")}
    return row | ratio | test | {"df": int(two["variance"] > 0)}
