"""Lambda and the top hits of a scan, gathered in memory that does not grow with it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from fastmh.engine.collectors import Collected, Collector
from fastmh.engine.omitted import Omitted
from fastmh.engine.shuffled import MaskTails, Minima
from fastmh.stats.adjust import is_of_genes, log_column, main_p
from fastmh.stats.histograms import FamilyHistograms
from fastmh.stats.streaming import Strongest

TOP_HITS = 5
MOST_PHENOTYPES_LISTED = 10  # on a terminal


def collectors_of(options: Mapping[str, Any]) -> tuple[Collector, ...]:
    """Those that a scan with these recorded options fills, and stores with its results."""
    found: list[Collector] = [Omitted()] if options.get("max_p") else []
    if shuffles := options.get("permutations"):
        found.append(Minima(shuffles))
    if options.get("command") == "genes" and not {"counts", "variants"} & set(options):
        found.append(MaskTails.of_scan(options))
    return tuple(found)


class Summary:
    """A watcher. Its dicts go by phenotype; the only one's name is empty."""

    def __init__(self, by_phenotype: bool = False, p: str | None = None) -> None:
        self._by_phenotype, self._p = by_phenotype, p
        self.begin()

    def begin(self) -> None:
        self.written = self.omitted = 0
        self.histograms = FamilyHistograms()
        self.cases: dict[str, int] = {}
        self.best: dict[str, dict[str, Any]] = {}  # the row with the smallest p
        self.thresholds: dict[str, float] = {}  # study-wide, from shuffles
        self.tails: MaskTails | None = None
        self._of_genes = False
        self._strongest = Strongest(TOP_HITS)
        self._highest = np.empty(0)

    def add(self, results: pl.DataFrame) -> None:
        self.written += results.height
        self._of_genes = is_of_genes(results.columns)
        column = log_column(self._p or main_p(results.columns))
        self._strongest.add(results, column)
        logs = results[column].to_numpy()
        if not self._by_phenotype:
            self.histograms.add(self.histograms.rows_of([""])[:0], logs)
            return
        phenotype = results["phenotype"].cast(pl.String).fill_null("None").replace("", "None")
        names = phenotype.unique(maintain_order=True).to_list()
        codes = phenotype.cast(pl.Enum(names)).to_physical().to_numpy()
        rows = self.histograms.rows_of(names)[codes]
        self.histograms.add(rows, logs)
        if "n_cases" in results:
            most = np.zeros(len(names))
            np.fmax.at(most, codes, results["n_cases"].cast(pl.Float64).to_numpy())
            self._note_cases(dict(zip(names, most.astype(int).tolist(), strict=True)))
        self._highest.resize(len(self.histograms.rows), refcheck=False)
        better = np.flatnonzero(logs + 1 > self._highest[rows])  # so that p = 1 beats no row at all
        better = better[np.argsort(-logs[better], kind="stable")]
        better = better[np.unique(rows[better], return_index=True)[1]]
        self._highest[rows[better]] = logs[better] + 1
        self.best |= dict(zip(phenotype[better], results[better].rows(named=True), strict=True))

    def finish(self, found: Collected) -> None:
        """Take in the tests that were not written, and the shuffles."""
        if omitted := found.get(Omitted):
            self.omitted = omitted.rows
            self.histograms.merge(omitted.histograms)
            self._note_cases(omitted.cases)
        if minima := found.get(Minima):
            self.thresholds = minima.thresholds()
        self.tails = found.get(MaskTails)

    @property
    def top(self) -> pl.DataFrame:
        return self._strongest.frame

    def inflation(self) -> dict[str, tuple[int, float]]:
        """The number of tests and their lambda. That of genes needs shuffles, or is NaN."""
        each = {name: self.histograms.of(name) for name in self.histograms.rows}
        if self.tails:
            return {name: (x.tests, self.tails.of(name).inflation()) for name, x in each.items()}
        return {
            name: (x.tests, np.nan if self._of_genes else x.inflation()) for name, x in each.items()
        }

    def _note_cases(self, cases: Mapping[str, int]) -> None:
        self.cases |= {name: max(x, self.cases.get(name, 0)) for name, x in cases.items()}
