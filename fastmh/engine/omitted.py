"""What is kept of the tests that --max-p leaves out, so that summaries still cover all."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fastmh.engine.collectors import as_text, from_text
from fastmh.kernels.arrays import Floats, Ints
from fastmh.stats.histograms import FamilyHistograms


class Omitted:
    def __init__(self) -> None:
        self.rows = 0  # with those that have no p-value
        self.cases: dict[str, int] = {}  # of each phenotype
        self.histograms = FamilyHistograms()  # of the ranking p-value

    def add(self, cases: dict[str, int], phenotypes: Ints, logs: Floats, rows: int) -> None:
        """`phenotypes` are places in `cases`, which is the same throughout a part."""
        if not self.cases:
            self.cases = dict(cases)
            self.histograms.rows_of(cases)
        self.histograms.add(phenotypes, logs)
        self.rows += rows

    def tests(self) -> dict[str, int]:
        return {name: self.histograms.of(name).tests for name in self.histograms.rows}

    def empty(self) -> Omitted:
        return Omitted()

    def merge(self, later: Omitted) -> None:
        self.rows += later.rows
        self.cases |= {name: max(x, self.cases.get(name, 0)) for name, x in later.cases.items()}
        self.histograms.merge(later.histograms)

    def dump(self) -> dict[str, Any]:
        counts = as_text(self.histograms.counts)
        return {"omitted": {"rows": self.rows, "cases": self.cases, "counts": counts}}

    def load(self, stored: Mapping[str, Any]) -> Omitted:
        loaded, own = Omitted(), stored["omitted"]
        loaded.rows, loaded.cases = own["rows"], own["cases"]
        loaded.histograms.rows_of(loaded.cases)
        loaded.histograms.counts = from_text(own["counts"])
        return loaded
