"""All that a page needs of a scan, gathered as the results pass."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import polars as pl

from fastmh.plot.columns import Roles
from fastmh.plot.overview import Overview, numbered
from fastmh.stats.adjust import METHODS
from fastmh.stats.streaming import LogHistogram

MOST_PHENOTYPES_DRAWN = 4
ADJUSTED_LEVEL = 0.05


class Digest:
    """A scan's watcher. `whole` has every test; `drawn` has each of the first few phenotypes."""

    def __init__(
        self,
        schema: Mapping[str, pl.DataType],
        source: str,
        p: str | None = None,
        threshold: float | None = None,
    ) -> None:
        self.columns = list(schema)
        self.roles, self._threshold = Roles.of(self.columns, source, p), threshold
        self._empty = pl.DataFrame(schema=schema)
        self.begin()

    def begin(self) -> None:
        self.whole = Overview(self.roles, self._threshold)
        self.drawn: dict[str, Overview] = {}
        self.phenotypes: dict[str, LogHistogram] = {}
        self.adjusted: Counter[str] = Counter()  # the tests below `ADJUSTED_LEVEL`
        self.largest: dict[str, float] = {}
        self.add(self._empty)

    def add(self, results: pl.DataFrame) -> None:
        frame = numbered(self.roles.with_logs(results), self.whole.rows)
        self.whole.add(frame)
        for method in METHODS:
            if f"p_{method}" in frame and f"p_{method}" != self.roles.p:
                self.adjusted[f"p_{method}"] += int((frame[f"p_{method}"] < ADJUSTED_LEVEL).sum())
        for name in ("n_cases", "n_controls", "n_strata"):
            if name in frame and frame[name].count():
                self.largest[name] = max(self.largest.get(name, 0), frame[name].max())  # type: ignore[type-var,assignment]
        if "phenotype" in frame and self.roles.placed:
            for (name,), family in frame.partition_by("phenotype", as_dict=True).items():
                self._add_phenotype(str(name), family)

    def _add_phenotype(self, name: str, family: pl.DataFrame) -> None:
        if name not in self.phenotypes:
            self.phenotypes[name] = LogHistogram()
            if len(self.drawn) < MOST_PHENOTYPES_DRAWN:
                self.drawn[name] = Overview(self.roles, self._threshold)
        self.phenotypes[name].add(family[self.roles.strength].to_numpy())
        if name in self.drawn:
            self.drawn[name].add(family)
