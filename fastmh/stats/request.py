"""A checked choice of statistics, which turns batches of tables into named columns."""

from __future__ import annotations

import difflib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.errors import InputError
from fastmh.notices import Notices
from fastmh.stats.batch import Tables
from fastmh.stats.counts import InvalidCount
from fastmh.stats.groups import DEFAULT_GROUPS, GROUPS, Batch

NamedColumns = dict[str, NDArray[Any]]

# Few enough that the sums stay in the CPU's cache, and enough to hide the cost of a call.
TESTS_PER_CALL = 65_536

_HUGE_PAGE = 2 << 20


@dataclass(frozen=True)
class Request(ABC):
    """What to compute from each test's tables."""

    @property
    def tests_per_task(self) -> int:
        """Fewer where a test is costly, so that threads share the work and Ctrl-C is heard."""
        return TESTS_PER_CALL

    @property
    @abstractmethod
    def columns(self) -> Mapping[str, type]: ...

    @abstractmethod
    def fill(self, tables: Tables, out: NamedColumns, notices: Notices) -> None:
        """Raises `InvalidCount`."""

    def allocate(self, tests: int) -> NamedColumns:
        return {name: _empty(tests, dtype) for name, dtype in self.columns.items()}

    def fill_rows(self, tables: Tables, out: NamedColumns, rows: slice, notices: Notices) -> None:
        try:
            self.fill(tables, {name: column[rows] for name, column in out.items()}, notices)
        except InvalidCount as invalid:
            raise invalid.moved(rows.start) from None

    def compute(self, tables: Tables, notices: Notices) -> NamedColumns:
        out = self.allocate(len(tables))
        for rows, part in tables.split(self.tests_per_task):
            self.fill_rows(part, out, rows, notices)
        return out


@dataclass(frozen=True)
class GroupRequest(Request):
    """Groups of statistics on 2x2 tables."""

    stats: tuple[str, ...]
    confidence: float

    @classmethod
    def parse(cls, stats: str | Iterable[str] | None, confidence: float) -> GroupRequest:
        return cls(_parse_groups(stats), check_confidence(confidence))

    @property
    def tests_per_task(self) -> int:
        return 512 if {"exact", "miettinen_nurminen"} & set(self.stats) else TESTS_PER_CALL

    @property
    def columns(self) -> Mapping[str, type]:
        columns: dict[str, type] = {"n_strata": np.int32}
        for name in self.stats:
            columns.update(GROUPS[name].columns)
        return columns

    def fill(self, tables: Tables, out: NamedColumns, notices: Notices) -> None:
        batch = Batch(tables, self.confidence, notices)
        out["n_strata"][:] = batch.sums.strata
        for name in self.stats:
            GROUPS[name].fill(batch, tuple([out[column] for column in GROUPS[name].columns]))


def _empty(size: int, dtype: type) -> NDArray[Any]:
    """A large column starts and ends on a huge page: its small pages would take longer to map."""
    wanted = size * np.dtype(dtype).itemsize
    if wanted < 2 * _HUGE_PAGE:
        return np.empty(size, dtype)
    room = np.empty(wanted + 2 * _HUGE_PAGE, np.uint8)
    return room[-room.ctypes.data % _HUGE_PAGE :][:wanted].view(dtype)


def check_confidence(confidence: object) -> float:
    if not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
        raise InputError(f"confidence must be between 0 and 1, such as 0.95, not {confidence!r}.")
    return float(confidence)


def split_names(given: str | Iterable[str] | None) -> list[str]:
    """Names from a list, or from text with commas."""
    texts = given if isinstance(given, Iterable) and not isinstance(given, str) else [given or ""]
    return [name.strip() for text in texts for name in str(text).split(",") if name.strip()]


def _parse_groups(stats: str | Iterable[str] | None) -> tuple[str, ...]:
    names = split_names(stats)
    for name in names:
        if name not in GROUPS and name != "all":
            raise InputError(
                f"Unknown statistic {name!r}.{_suggest(name)} "
                f"The groups are {', '.join(GROUPS)}, or all."
            )
    return tuple(name for name in GROUPS if name in (*DEFAULT_GROUPS, *names) or "all" in names)


def _suggest(name: str) -> str:
    for group_name, group in GROUPS.items():
        if name in group.columns:
            return f" That column is in the group {group_name!r}."
    close = difflib.get_close_matches(name.lower(), GROUPS, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
