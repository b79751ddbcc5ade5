"""PoPoolation2's rules for which sites are tested, and on which alleles."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastmh.errors import InputError
from fastmh.io.read.table import quote
from fastmh.kernels.arrays import Ints, Longs
from fastmh.notices import Notices
from fastmh.poolseq.design import PoolDesign, listed
from fastmh.poolseq.kernels import rules
from fastmh.poolseq.parser import SiteBlock

MaxCoverage = int | str | Sequence[int] | None

_NO_LIMIT = 1 << 62
_LEFT_OUT = {
    rules.SHALLOW: "a pool is masked or has fewer reads than --min-coverage",
    rules.DEEP: "a pool has more reads than --max-coverage",
    rules.DELETED: "the deletions reach --min-count",
    rules.INVARIANT: "fewer than two bases reach --min-count",
}


class Passed(NamedTuple):
    """The sites of a block that are tested. `sites` is valid until the next block."""

    sites: Longs
    alleles: rules.Indices  # (2, sites): the numbers of the major and of the minor one
    reads: Ints  # (sites, pools as `PoolDesign.used` orders them, 2)


@dataclass(frozen=True)
class SiteRules:
    min_count: float
    min_count_in_percent: bool
    min_coverage: int
    max_coverage: tuple[int, ...] | None  # for each pool of the file
    top_percent: float | None  # from which `max_coverage` is yet to be worked out
    ignore_unpaired: bool

    @classmethod
    def parse(
        cls,
        min_count: int | str,
        min_coverage: int,
        max_coverage: MaxCoverage,
        ignore_unpaired: bool,
        pools: int,
    ) -> SiteRules:
        share, top = _percent(min_count, "--min-count"), _percent(max_coverage, "--max-coverage")
        least = _whole(min_coverage, "--min-coverage", 0)
        most = None
        if max_coverage is not None and top is None:
            most = tuple(_whole(x, "--max-coverage", max(least, 1)) for x in listed(max_coverage))
            if len(most) not in (1, pools):
                raise InputError(
                    f"--max-coverage has {len(most)} values. Give one, or one for each of the "
                    f"file's {pools:,} pools, or a percentage such as 2%."
                )
            most *= pools // len(most)
        count = share or float(_whole(min_count, "--min-count", 1))
        return cls(count, share is not None, least, most, top, bool(ignore_unpaired))

    @property
    def options(self) -> dict[str, Any]:
        count, top = self.min_count, self.top_percent
        return {
            "min_count": f"{count}%" if self.min_count_in_percent else int(count),
            "min_coverage": self.min_coverage,
            "max_coverage": self.max_coverage if top is None else f"{top}%",
            "ignore_unpaired": self.ignore_unpaired,
        }

    def sift(
        self, blocks: Iterable[SiteBlock], design: PoolDesign, notices: Notices
    ) -> Iterable[tuple[SiteBlock, Passed]]:
        used = np.array(design.used, np.int64)
        judged = used if self.ignore_unpaired else np.arange(design.pools, dtype=np.int64)
        most = np.array(self.max_coverage or [_NO_LIMIT] * design.pools, np.int64)
        limits = (self.min_coverage, most), (self.min_count, self.min_count_in_percent)
        left_out = np.zeros(rules.REASONS, np.int64)
        for block in blocks:
            reads = np.empty((len(block.sites), len(used), 2), np.int32)
            alleles = np.empty((2, len(block.sites)), np.uint32)
            out = reads, alleles, left_out
            kept = rules.sift_sites(block.counts, block.sites, judged, *limits, used, out)
            yield block, Passed(block.sites[:kept], alleles[:, :kept], reads[:kept])
        for reason, words in _LEFT_OUT.items():
            notices.add(f"{{count}} site(s) were left out because {words}.", int(left_out[reason]))


def as_number(given: Any) -> float:
    """NaN for what is not one."""
    try:
        return math.nan if isinstance(given, bool) else float(given)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _whole(given: Any, flag: str, least: int) -> int:
    number = as_number(given)
    if not (number.is_integer() and number >= least):
        raise InputError(f"{flag} must be a whole number of at least {least}, not {quote(given)}.")
    return min(int(number), _NO_LIMIT)


def _percent(given: Any, flag: str) -> float | None:
    if not (isinstance(given, str) and given.strip().endswith("%")):
        return None
    if not 0 < (percent := as_number(given.strip()[:-1])) < 100:
        raise InputError(f"{flag} takes one percentage between 0 and 100, not {quote(given)}.")
    return percent
