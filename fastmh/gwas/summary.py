"""Lambda and the top hits of a scan, gathered in memory that does not grow with it."""

from collections import defaultdict

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.stats.adjust import inflation, log_column, main_p

TOP_HITS = 5

# The leading bits of a float32 -log10 p number its bin, each a part in 8,000 wide.
_DROPPED_BITS = 10
_RANGE = np.array([2.0**-12, 2.0**12], np.float32)
_FIRST_BIN, _LAST_BIN = (_RANGE.view(np.int32) >> _DROPPED_BITS).tolist()


class Summary:
    def __init__(self) -> None:
        self.begin()

    def begin(self) -> None:
        self.rows = 0
        self.top = pl.DataFrame()
        self._bins: dict[str, NDArray[np.int64]] = defaultdict(
            lambda: np.zeros(_LAST_BIN - _FIRST_BIN + 1, np.int64)
        )

    def add(self, results: pl.DataFrame) -> None:
        self.rows += results.height
        strength = log_column(main_p(results.columns))
        logs = results[strength].to_numpy()
        bar = self.top[strength][-1] if self.top.height == TOP_HITS else -1
        if len(above := np.flatnonzero(logs > bar)):
            best = results[above[np.argsort(-logs[above], kind="stable")[:TOP_HITS]]]
            best = pl.concat([self.top, best]) if self.top.height else best
            self.top = best.sort(strength, descending=True, maintain_order=True).head(TOP_HITS)
        families = {("",): results}
        if "phenotype" in results:
            families = results["phenotype", "neg_log10_p"].partition_by("phenotype", as_dict=True)
        for (name,), family in families.items():
            logs = family["neg_log10_p"].to_numpy()
            bits = np.clip(logs[~np.isnan(logs)], *_RANGE).astype(np.float32).view(np.int32)
            np.add.at(self._bins[name], (bits >> _DROPPED_BITS) - _FIRST_BIN, 1)

    def inflation(self) -> dict[str, tuple[int, float]]:
        """The number of tests and their lambda, by phenotype; the only one's name is empty."""
        found = {}
        for name, bins in self._bins.items():
            running = np.cumsum(bins)
            tests = int(running[-1])
            middle = np.searchsorted(running, [(tests - 1) // 2, tests // 2], "right") + _FIRST_BIN
            centres = (middle << _DROPPED_BITS) + (1 << _DROPPED_BITS - 1)
            logs = centres.astype(np.int32).view(np.float32).astype(np.float64)
            found[name] = tests, inflation(logs) if tests else np.nan
        return found
