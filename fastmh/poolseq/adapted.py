"""The test that allows for the sampling of pools and for drift, as ACER has it."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmh.errors import InputError
from fastmh.io.read.table import quote
from fastmh.kernels.arrays import Ints
from fastmh.kernels.association import fill_test
from fastmh.notices import Notices
from fastmh.poolseq.design import PoolDesign, listed
from fastmh.poolseq.kernels.adapted import sum_adapted
from fastmh.poolseq.rules import as_number
from fastmh.stats.request import NamedColumns

COLUMNS = ("chi2_adapted", "p_adapted", "neg_log10_p_adapted")

PerReplicate = float | str | Sequence[float | Sequence[float]] | None
Numbers = tuple[float, ...]


@dataclass(frozen=True)
class AdaptedTest:
    """Each field has an entry for each replicate."""

    pool_size: tuple[Numbers, ...] | None  # chromosomes in the first and in the last pool
    ne: Numbers | None
    generations: tuple[Numbers, ...] | None  # at which each of its pools was taken

    @property
    def options(self) -> dict[str, object]:
        return {"pool_size": self.pool_size, "ne": self.ne, "generations": self.generations}

    @classmethod
    def parse(
        cls,
        pool_size: PerReplicate,
        ne: PerReplicate,
        generations: PerReplicate,
        design: PoolDesign,
        notices: Notices,
    ) -> AdaptedTest | None:
        """None if no option asks for it."""
        if (ne is None) != (generations is None):
            raise InputError(
                "--ne and --generations describe drift together: give both or neither."
            )
        if ne is None and design.has_time_series:
            raise InputError(
                "--pairs has time points between the first and the last, which only serve to "
                "estimate drift. Add --ne and --generations, or separate the pairs with commas."
            )
        if pool_size is None and ne is None:
            return None
        return cls(
            None if pool_size is None else _pool_sizes(pool_size, design),
            None if ne is None else _effective_sizes(ne, design),
            None if generations is None else _time_points(generations, design, notices),
        )

    def compute(self, reads: Ints, design: PoolDesign) -> NamedColumns:
        per_chromosome = 1 / np.array(self.pool_size or [(math.inf,) * 2] * len(design.replicates))
        deviation, variance = np.empty((2, len(reads)))
        sum_adapted(reads, per_chromosome, self._intervals(design), deviation, variance)
        out = {name: np.empty(len(reads)) for name in COLUMNS}
        fill_test((deviation, variance), (0.0,), tuple(out.values()))
        return out

    def _intervals(self, design: PoolDesign) -> tuple[Any, Any, Any]:
        offsets, stops, losses = [0], [], []
        drifting = zip(design.replicates, self.ne or (), self.generations or (), strict=False)
        for chain, ne, times in drifting:
            stops += [design.used.index(pool) for pool in chain[1:]]
            losses += [-math.expm1(t * math.log1p(-0.5 / ne)) for t in np.diff(times)]
            offsets.append(len(stops))
        return np.array(offsets, np.int64), np.array(stops, np.int64), np.array(losses, np.float64)


def _pool_sizes(given: PerReplicate, design: PoolDesign) -> tuple[Numbers, ...]:
    items = _items(given, "--pool-size", 1)
    if len(items) == design.pools and all(len(item) == 1 for item in items):
        return tuple(items[chain[0]] + items[chain[-1]] for chain in design.replicates)
    also = f", or one for each of the file's {design.pools:,} pools"
    items = _for_each(items, "--pool-size", design, also)
    for sizes, chain, label in zip(items, design.replicates, design.labels, strict=True):
        if len(sizes) not in (1, 2, len(chain)):
            raise InputError(
                f"--pool-size has {len(sizes)} sizes for the {len(chain)} pools of {label}."
            )
    return tuple((sizes[0], sizes[-1]) for sizes in items)


def _effective_sizes(given: PerReplicate, design: PoolDesign) -> Numbers:
    items = _for_each(_items(given, "--ne", 1), "--ne", design)
    if any(len(item) != 1 for item in items):
        raise InputError("--ne takes one size for all replicates, or one for each, with commas.")
    return tuple(item[0] for item in items)


def _time_points(given: PerReplicate, design: PoolDesign, notices: Notices) -> tuple[Numbers, ...]:
    items = _items(given, "--generations", 0)
    if len(items) > 1 and all(len(item) == 1 for item in items):
        # A plain list is of time points wherever it cannot be of durations.
        if design.has_time_series or (len(items) == 2 and items[0] == (0,)):
            items = [tuple(item[0] for item in items)]
        elif len(items) == len(design.replicates) == 2 and items[0] < items[1]:
            first, second = (f"{item[0]:g}" for item in items)
            notices.say(
                f"--generations was read as {first} for one replicate and {second} for the other. "
                f"If they are time points, write {first}-{second}."
            )
    items = _for_each(items, "--generations", design, ", or time points such as 10-30")
    points = tuple(item if len(item) > 1 else (0.0, *item) for item in items)
    for times, chain, label in zip(points, design.replicates, design.labels, strict=True):
        if len(times) != len(chain):
            raise InputError(
                f"--generations must have a time point for each of the {len(chain)} pools of "
                f"{label}, as 0-10-20 has for three."
            )
        if any(later <= earlier for earlier, later in itertools.pairwise(times)):
            raise InputError(
                f"--generations must rise from each pool of {label} to the next. If there was no "
                "drift, give --pool-size alone."
            )
    return points


def _items(given: PerReplicate, flag: str, least: int) -> list[Numbers]:
    """Commas separate the replicates, and hyphens separate the pools of a replicate."""
    items = []
    for item in listed(given):
        if isinstance(item, str):
            parts = re.split("(?<=[0-9 ])-", item)
        else:
            parts = list(item) if isinstance(item, Iterable) else [item]
        items.append(tuple(map(as_number, parts)))
        if not (parts and all(least <= number < math.inf for number in items[-1])):
            raise InputError(f"{flag} takes numbers of at least {least}, not {quote(item)}.")
    return items


def _for_each(items: list[Numbers], flag: str, design: PoolDesign, also: str = "") -> list[Numbers]:
    replicates = len(design.replicates)
    if len(items) not in (1, replicates):
        raise InputError(
            f"{flag} has {len(items)} values. Give one, or one for each of the {replicates:,} "
            f"replicates{also}."
        )
    return items * (replicates // len(items))
