"""What is kept of the shuffles of a permutation test."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from fastmh.engine.collectors import as_text, from_text
from fastmh.kernels.arrays import Floats

FAMILYWISE = "p_familywise"
STUDY_WIDE_LEVEL = 0.05

_TIE = 1e-7  # in -log10 p, so that equal p-values stay tied whatever their rounding


class Minima:
    """-log10 of the smallest p of each shuffle, by phenotype. A sole one's name is empty."""

    def __init__(self, shuffles: int) -> None:
        self.shuffles = shuffles
        self.logs: dict[str, Floats] = {}

    def of(self, family: str) -> Floats:
        """For a partition to raise."""
        return self.logs.setdefault(family, np.zeros(self.shuffles))

    def familywise(self, logs: pl.Series, families: pl.Series | None) -> pl.Series:
        values, p = logs.to_numpy(), np.full(len(logs), np.nan)
        rows = pl.DataFrame({"row": np.arange(len(p))}).with_columns(
            family=pl.lit("") if families is None else families
        )
        for family, own in rows.group_by("family").agg("row").iter_rows():
            weaker = np.sort(self.logs[family]).searchsorted(values[own] - _TIE)
            p[own] = (1 + self.shuffles - weaker) / (1 + self.shuffles)
        return pl.Series(FAMILYWISE, np.where(np.isnan(values), np.nan, p))

    def thresholds(self) -> dict[str, float]:
        """A smaller p is significant study-wide. Under 19 shuffles, none can be."""
        rank = int(STUDY_WIDE_LEVEL * (self.shuffles + 1) + 1e-9)
        return {name: float(10 ** -np.sort(x)[-rank]) for name, x in self.logs.items() if rank}

    def empty(self) -> Minima:
        return Minima(self.shuffles)

    def merge(self, later: Minima) -> None:
        for family, logs in later.logs.items():
            self.logs[family] = np.maximum(self.of(family), logs)

    def dump(self) -> dict[str, Any]:
        minima = {name: as_text(logs) for name, logs in self.logs.items()}
        return {"minima": minima, "thresholds": self.thresholds()}

    def load(self, stored: Mapping[str, Any]) -> Minima:
        loaded = self.empty()
        loaded.logs = {name: from_text(text) for name, text in stored["minima"].items()}
        return loaded
