"""All that a page needs of a scan, gathered as the results pass."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.summary import Summary
from fastmh.plot.columns import Roles
from fastmh.plot.overview import Overview, numbered
from fastmh.stats.adjust import METHODS

MOST_PHENOTYPES_DRAWN = 4
ADJUSTED_LEVEL = 0.05


class Digest:
    """A scan's watcher. `whole` has every test; `drawn` has each phenotype, if they are few."""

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
        self.summary = Summary(True, self.roles.p)
        self.adjusted: Counter[str] = Counter()  # the tests below `ADJUSTED_LEVEL`
        self.largest: dict[str, float] = {}
        self.add(self._empty)

    def add(self, results: pl.DataFrame) -> None:
        if results.width < len(self.columns):  # a folder that an earlier version began
            self.columns, self._empty = results.columns, results.clear()
            self.begin()
        frame = numbered(self.roles.with_logs(results), self.whole.rows)
        self.whole.add(frame)
        for method in ("familywise", *METHODS):
            if f"p_{method}" in frame and f"p_{method}" != self.roles.p:
                self.adjusted[f"p_{method}"] += int((frame[f"p_{method}"] < ADJUSTED_LEVEL).sum())
        for name in ("n_cases", "n_controls", "n_strata"):
            if name in frame and frame[name].count():
                self.largest[name] = max(self.largest.get(name, 0), frame[name].max())  # type: ignore[type-var,assignment]
        if "phenotype" in frame and self.roles.placed:
            self.summary.add(frame)
            if len(self.phenotypes) <= MOST_PHENOTYPES_DRAWN:
                for (name,), family in frame.partition_by("phenotype", as_dict=True).items():
                    self._overview_of(str(name)).add(family)

    def finish(self, found: Collected, phenotype: str | None = None) -> None:
        """If only one `phenotype` was shown to it, it takes in only that one's other tests."""
        self.whole.include(found, phenotype)
        if "phenotype" in self.columns and phenotype is None:
            self.summary.finish(found)
        if len(self.phenotypes) > MOST_PHENOTYPES_DRAWN:
            self.drawn = {}
            return
        for name in self.phenotypes:
            self._overview_of(name).include(found, name)

    @property
    def phenotypes(self) -> Collection[str]:
        return self.summary.histograms.rows

    def _overview_of(self, name: str) -> Overview:
        if name not in self.drawn:
            self.drawn[name] = Overview(self.roles, self._threshold)
        return self.drawn[name]
