"""The exact test without its estimate and limits, which take most of its time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastmh.kernels.conditional import WINDOW
from fastmh.kernels.exact import fill_exact_p
from fastmh.notices import Notices
from fastmh.stats.batch import Tables
from fastmh.stats.request import GroupRequest, NamedColumns

_COLUMNS = dict.fromkeys(["exact_p", "exact_neg_log10_p"], np.float64)


@dataclass(frozen=True)
class WithExactP(GroupRequest):
    """For tables of people. Without `stats`, it has no other columns."""

    @property
    def columns(self) -> Mapping[str, type]:
        return {**(super().columns if self.stats else {}), **_COLUMNS}

    def fill(self, tables: Tables, out: NamedColumns, notices: Notices) -> None:
        if self.stats:
            super().fill(tables, out, notices)
        if "exact" not in self.stats:
            new, old = ((np.empty((tables.most_strata, 4)), np.empty((3, WINDOW))) for _ in "12")
            fill_exact_p(tables.cells, tables.offsets, new, old, tuple(out[x] for x in _COLUMNS))
