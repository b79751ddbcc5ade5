"""The stratified log-rank (Mantel-Cox) test."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.io.checks.totals import total_rows
from fastmh.io.read import levels
from fastmh.io.read.labels import may_name_a_total
from fastmh.io.read.levels import Coding, LabelRules
from fastmh.io.read.table import Chunk, ReadOptions, Table, as_names, quote, quote_some
from fastmh.kernels.arrays import Ints, Longs
from fastmh.kernels.threads import map_in_order, thread_count
from fastmh.notices import Notices
from fastmh.stats.adjust import adjust as add_adjusted
from fastmh.stats.batch import Tables
from fastmh.stats.general import GeneralRequest
from fastmh.stats.request import GroupRequest
from fastmh.study import breakdown
from fastmh.study.breakdown import Breakdown
from fastmh.study.records import RowOptions, describe_stratum, open_records, stacked
from fastmh.study.timeline import Timeline

MOST_GROUPS = 100

_MOST_PEOPLE_IN_A_ROW = 1e11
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
    count: str | None = None,
    per_person: bool = False,
    totals: Any = None,
    case: Any = None,
    control: Any = None,
    reference: Any = None,
    missing: Any = None,
    letter_case: str | None = None,
    adjust: str | Iterable[str] | None = None,
    confidence: float = 0.95,
    threads: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pl.DataFrame:
    """Compare the survival of two or more groups with the stratified log-rank test.

    Parameters
    ----------
    records
        A file or data frame with a row per person, or with a `count` of people in each row.
    time, event
        The column of follow-up times, and the column that says whether follow-up ended in the
        event.
    group
        The column of groups. Give several columns, such as markers, to test each of them.
    strata
        One or more columns. Each combination of their values is a stratum.
    count
        A column of whole frequencies, as in a life table.
    per_person, totals, missing, letter_case
        How the rows and their labels are read, as for `analyze`.
    case, control
        The levels of `event` that mean the event and censoring. Codings such as 0/1 and yes/no
        are understood without them.
    reference
        The baseline group of the hazard ratio. By default it is a level such as placebo or
        control, or else the lowest level.
    adjust
        Methods of `fastmh.adjust` to apply over the columns in `group`.
    confidence
        The level of the two-sided confidence intervals.
    threads
        The number of threads; by default, one for each available core. It never changes a result.
    encoding, separator, decimal, sheet
        A text file's encoding, separator and decimal mark, and a workbook's sheet. By default they
        are detected.

    Returns
    -------
    polars.DataFrame
        A row for each column in `group`. ``observed``, ``expected`` and ``variance`` refer to the
        events in ``level``, the highest level other than the baseline. ``z`` and the hazard ratio
        are NaN unless there are exactly two groups. The hazard ratio is the Mantel-Haenszel odds
        ratio of the risk sets, not the estimate of a Cox model.

    References
    ----------
    Mantel N (1966). Evaluation of survival data and two new rank order statistics arising in its
    consideration. Cancer Chemotherapy Reports 50, 163-170.

    Examples
    --------
    >>> import polars as pl
    >>> trial = pl.DataFrame(
    ...     {
    ...         "days": [6, 13, 21, 30, 3, 5, 8, 15],
    ...         "died": [1, 1, 0, 0, 1, 1, 1, 1],
    ...         "arm": ["drug"] * 4 + ["placebo"] * 4,
    ...     }
    ... )
    >>> result = log_rank(trial, time="days", event="died", group="arm")
    >>> result.select("level", "observed", pl.col("expected", "p").round(3)).row(0)
    ('drug', 2, 3.755, 0.133)
    """
    reading = ReadOptions(encoding, separator, decimal, sheet)
    options = RowOptions.parse(count, per_person, totals, missing, letter_case)
    coding = Coding(case=case, control=control)
    study = Survival(
        records, time, event, group, strata, coding, options, reference, confidence, reading
    )
    return add_adjusted(study.test_all(threads), () if adjust is None else adjust)


class Survival:
    """Records that are read and sorted once, for any number of tests."""

    def __init__(
        self,
        records: Any,
        time: str,
        event: str,
        group: str | Sequence[str],
        strata: str | Sequence[str] | None,
        coding: Coding,
        options: RowOptions,
        reference: Any,
        confidence: float,
        reading: ReadOptions,
    ) -> None:
        self._groups, stratifiers = as_names(group), as_names(strata)
        if not self._groups:
            raise InputError("group must name at least one column.")
        self._request = GroupRequest.parse("score", confidence)
        self._encode = partial(_encode, reference=reference, rules=options.rules)
        self._notices = notices = Notices()
        names = [*self._groups, *stratifiers]
        tables = open_records(records, reading, [time, event, *names, *as_names(options.count)])
        options.check_for_counts(tables[0], [names[0], event], [time, *names[1:]], notices)
        self._frame = frame = _read(tables, event, names, time, options, notices)
        ended = levels.as_levels(frame[event], notices, options.rules, coding.outcomes)
        found = levels.in_order(ended.drop_nulls().unique())
        events, censored = coding.split_outcome(event, found, tables[0].name, notices, True)
        levels.state_sides("Event", event, events, censored, notices)
        self._keys = [
            levels.as_levels(frame[name], notices, options.rules, (), True) for name in stratifiers
        ]
        people = frame[options.count].to_numpy() if options.count else None
        self._sort = partial(Timeline.sort, frame[time], ended, events, censored, people)
        self._timeline = self._sort(self._keys, notices)
        if len(totals := self._rows_of_totals(options)):
            self._keys[0] = self._keys[0].clone().scatter(totals, None)
            self._timeline = self._sort(self._keys, Notices())

    def _rows_of_totals(self, options: RowOptions) -> Longs:
        timeline = self._timeline
        if not (self._keys and len(timeline.order)):
            return timeline.order[:0]
        stratum = timeline.strata
        firsts = timeline.order[np.searchsorted(stratum, np.arange(stratum[-1] + 1))]
        labels = pl.DataFrame([key[firsts] for key in self._keys])
        tables = Tables.from_dense(timeline.profiles(stratum, len(firsts))[np.newaxis])
        describe, of_people = partial(describe_stratum, labels), not options.count
        found = total_rows(tables, labels, options.totals, describe, self._notices, True, of_people)
        return timeline.order[found[stratum]]

    def test_all(self, threads: int | None) -> pl.DataFrame:
        def test(name: str) -> tuple[dict[str, Any], Notices]:
            own = Notices()
            codes, found = self._encode(self._frame[name], self._timeline, own)
            return _test(self._timeline, name, codes, found, self._request, own), own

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
        codes, found = self._encode(self._frame[group], timeline, Notices())
        if len(found) != 2:
            return None
        own, stratum = codes[timeline.order], timeline.strata
        strata, event = int(stratum[-1]) + 1, timeline.event & (own >= 0)
        counts = [
            np.bincount(stratum, timeline.weigh((own == code) & chosen), strata).astype(np.int64)
            for code in (1, 0)
            for chosen in (event, own >= 0)
        ]
        moment = timeline.moments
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
    def _unstratified(self) -> Timeline:
        """Of the same people."""
        return self._sort([key.is_null().replace(True, None) for key in self._keys], Notices())


def _read(
    tables: list[Table],
    event: str,
    names: list[str],
    time: str,
    options: RowOptions,
    notices: Notices,
) -> pl.DataFrame:
    frames, durations = [], [table.dtype(time) == pl.Duration for table in tables]
    if len(set(durations)) > 1:
        first, second = (tables[durations.index(x)].name for x in (True, False))
        raise InputError(
            f"The column {time!r} holds durations in {first}, but numbers without a unit in "
            f"{second}. Save both with one type."
        )
    labels, numbers = [event, *names], list(as_names(options.count))
    (labels if durations[0] else numbers).append(time)
    for table in tables:
        table.require_flat(numbers)
        for chunk in levels.read_declared(table, labels, numbers, names, notices):
            stored = chunk.frame[time]
            times = stored.to_physical().cast(pl.Float64).fill_nan(None)
            if len(bad := ((times < 0) | times.is_infinite()).arg_true()):
                raise chunk.fault(bad[0], time, f"{stored[bad[0]]} is not a length of time.")
            if isinstance(stored.dtype, pl.Duration):
                times = _in_microseconds(stored.to_physical(), stored.dtype.time_unit)
            frames.append(chunk.frame.with_columns(times, *_whole_counts(chunk, options)))
    if not frames:
        raise InputError(f"{tables[0].name} has columns, but no rows.")
    return stacked(frames)


def _in_microseconds(ticks: pl.Series, unit: str) -> pl.Series:
    """Whole ones are split off as integers, so that equal times stay equal whatever their unit."""
    if unit == "ns":
        return (ticks // 1000).cast(pl.Float64) + (ticks % 1000) / 1000
    return ticks.cast(pl.Float64) * (1000 if unit == "ms" else 1)


def _whole_counts(chunk: Chunk, options: RowOptions) -> list[pl.Series]:
    if (people := options.people(chunk)) is None or options.count is None:
        return []
    if (odd := (people % 1 > 0) | (people > _MOST_PEOPLE_IN_A_ROW)).any():
        raise chunk.fault(
            row := int(odd.argmax()),
            options.count,
            f"{people[row]:g} is not a whole number of people. The log-rank test takes "
            "frequencies, not weights.",
        )
    return [pl.Series(options.count, people.astype(np.int64))]


def _encode(
    column: pl.Series, timeline: Timeline, notices: Notices, reference: Any, rules: LabelRules
) -> tuple[Ints, list[str]]:
    """Each record's group as a place in the list of levels, or -1. The reference comes first."""
    levels.as_text(column.clear())  # refuses a type without levels
    stored = column.gather(timeline.order).unique()
    text = levels.as_levels(stored, notices, rules, levels.as_list(reference), True)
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
    if len(found) > 2:
        _refuse_a_group_of_totals(column.name, codes[timeline.order], found, timeline, notices)
    return codes, found


def _refuse_a_group_of_totals(
    name: str, codes: Ints, found: list[str], timeline: Timeline, notices: Notices
) -> None:
    """Tables of trials often list everyone once more, under an arm such as "Total"."""
    sizes = np.bincount(codes + 1, timeline.people if len(timeline.people) else None)[1:]
    if 2 * sizes.max() != sizes.sum():
        return
    moments = timeline.moments
    place = np.where(codes == sizes.argmax(), 1, -1) * timeline.weigh(codes >= 0)
    if np.bincount(2 * moments + timeline.event, place).any():
        return
    level = found[int(sizes.argmax())]
    fault = (
        f"{quote(level)} in the column {name!r} has the same times and events as all other groups "
        "together."
    )
    if may_name_a_total(pl.Series([level]))[0]:
        raise InputError(
            f"{fault} Leave it out with --missing {quote(level)} (missing= in Python)."
        )
    notices.say(f"{fault} If it is their total, remove its rows.")


def _test(
    timeline: Timeline,
    name: str,
    codes: Ints,
    found: list[str],
    request: GroupRequest,
    notices: Notices,
) -> dict[str, Any]:
    grouped = codes[timeline.order] >= 0
    notices.add(
        "Rows with no group were left out of that test ({count} in all), such as for {example}.",
        len(grouped) - int(np.count_nonzero(grouped)),
        repr(name),
    )
    sets = timeline.risk_sets(codes, max(len(found), 2))
    last = max(len(found) - 1, 0)
    against_rest = np.hstack([sets[:, last], sets.sum(axis=1, dtype=sets.dtype) - sets[:, last]])
    two = {
        n: v[0].item()
        for n, v in request.compute(Tables.from_dense(against_rest[None]), notices).items()
    }
    observed = int(sets[:, last, 0].sum())
    row = dict.fromkeys(_SCHEMA, float("nan")) | {
        "group": name,
        "level": found[-1] if found else None,
        "reference": found[0] if len(found) == 2 else None,
        "n": int(timeline.weigh(grouped).sum()),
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
