"""Lambda and the top hits of a scan, gathered in memory that does not grow with it."""

from collections import defaultdict

import polars as pl

from fastmh.stats.adjust import log_column, main_p
from fastmh.stats.streaming import LogHistogram, Strongest

TOP_HITS = 5


class Summary:
    def __init__(self, by_phenotype: bool = False) -> None:
        self._by_phenotype = by_phenotype
        self.begin()

    def begin(self) -> None:
        self.rows = 0
        self._strongest = Strongest(TOP_HITS)
        self._histograms: dict[str, LogHistogram] = defaultdict(LogHistogram)

    def add(self, results: pl.DataFrame) -> None:
        self.rows += results.height
        logs = log_column(main_p(results.columns))
        self._strongest.add(results, logs)
        families = {("",): results}
        if self._by_phenotype:
            families = results["phenotype", logs].partition_by("phenotype", as_dict=True)
        for (name,), family in families.items():
            self._histograms[name].add(family[logs].to_numpy())

    @property
    def top(self) -> pl.DataFrame:
        return self._strongest.frame

    def inflation(self) -> dict[str, tuple[int, float]]:
        """The number of tests and their lambda, by phenotype; the only one's name is empty."""
        return {name: (found.tests, found.inflation()) for name, found in self._histograms.items()}
