"""The strongest results with the tables behind them, gathered as a scan runs."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastmh.kernels.arrays import Floats, Longs
from fastmh.stats.adjust import log_column, main_p
from fastmh.stats.batch import CELLS, Tables
from fastmh.stats.streaming import strongest

MOST_HITS = 300  # that a report shows the strata of, and so that a part keeps
MOST_STRATA = 20_000  # over all hits; the weaker ones give way


class _Offer(NamedTuple):
    results: pl.DataFrame
    sizes: Longs
    labels: pl.Series
    cells: Floats


class Hits:
    """The `most` strongest results. Offers are only sliced until they pile up or are read."""

    def __init__(self, most: int = MOST_HITS) -> None:
        self.most = most
        self._frame = pl.DataFrame()
        self._offers: list[_Offer] = []
        self._cell_names: Sequence[str] = ()
        self._strongest = np.empty(0)

    @property
    def frame(self) -> pl.DataFrame:
        """The results, strongest first, each with a list of its `strata` and their cells."""
        self._take_in_offers()
        return self._frame

    def contenders(self, strength: Floats) -> Longs:
        """Which of these values of -log10 p could be among the strongest, in their order."""
        bar = self._strongest[-1] if len(self._strongest) == self.most else -1
        return strongest(strength, self.most, bar)

    def offer(
        self,
        results: pl.DataFrame,
        tables: Tables,
        labels_of: Callable[[Longs], pl.Series],
        cells: Sequence[str] = CELLS,
    ) -> None:
        """`tables` has a test for each result, and `labels_of` names rows of its cells."""
        if "strata" in results:
            return
        strength = results[strength_column(results.columns)].to_numpy()
        tests = self.contenders(strength)
        sizes = tables.offsets[tests + 1] - tables.offsets[tests]
        if not len(tests := tests[sizes.cumsum() <= MOST_STRATA]):
            return
        sizes, rows = sizes[: len(tests)], tables.rows_of(tests)[0]
        counts = tables.cells[rows].astype(np.float64)
        self._offers.append(_Offer(results[tests], sizes, labels_of(rows).cast(pl.String), counts))
        self._cell_names = cells
        self._strongest = -np.sort(-np.append(self._strongest, strength[tests]))[: self.most]
        if sum(len(offer.cells) for offer in self._offers) > 4 * MOST_STRATA:
            self._take_in_offers()

    def empty(self) -> Hits:
        return Hits(self.most)

    def merge(self, later: Hits) -> None:
        self._add(later.frame)

    def dump(self) -> dict[str, Any]:
        packed = self.frame.write_ipc(None, compression="zstd").getbuffer()
        return {"hits": base64.b64encode(packed).decode()}

    def load(self, stored: Mapping[str, Any]) -> Hits:
        loaded = self.empty()
        loaded._add(pl.read_ipc(base64.b64decode(stored["hits"])))
        return loaded

    def __getstate__(self) -> dict[str, Any]:
        self._take_in_offers()
        return vars(self)

    def _add(self, later: pl.DataFrame) -> None:
        if later.height:
            both = later
            if (earlier := self.frame).height:  # a part of another version may have other columns
                shared = {name: kind for name, kind in earlier.schema.items() if name in later}
                both = pl.concat(
                    [earlier[list(shared)], later[list(shared)].cast(pl.Schema(shared))]
                )
            best = both[strongest(both[strength_column(both.columns)].to_numpy(), self.most)]
            self._frame = best.filter(best["strata"].list.len().cum_sum() <= MOST_STRATA)

    def _take_in_offers(self) -> None:
        if not self._offers:
            return
        (results, sizes, labels, cells), self._offers = zip(*self._offers, strict=True), []
        strata = pl.DataFrame(np.concatenate(cells), list(self._cell_names), orient="row")
        strata.insert_column(0, pl.concat(labels).alias("stratum"))
        hit = np.repeat(np.arange(sum(map(len, sizes))), np.concatenate(sizes))
        listed = pl.DataFrame({"hit": hit, "strata": strata.to_struct()})
        lists = listed.group_by("hit", maintain_order=True).agg("strata")["strata"]
        self._add(pl.concat(results).with_columns(lists))


def repeating(labels: Sequence[object]) -> Callable[[Longs], pl.Series]:
    """For `Hits.offer`, where every test has the same strata."""
    return lambda rows: pl.Series(labels).gather(rows % len(labels))


def strength_column(columns: Iterable[str]) -> str:
    return log_column(main_p(columns))
