"""What is kept of the shuffles of a permutation test."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from fastmh.engine.collectors import as_text, from_text
from fastmh.kernels.arrays import Floats, Ints
from fastmh.stats.expected import SCALE, ShuffledTail

FAMILYWISE = "p_familywise"
STUDY_WIDE_LEVEL = 0.05

_FEWEST_KEPT, _MOST_KEPT, _MOST_HISTOGRAMS = 5, 1000, 4096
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


class MaskTails:
    """How the p-values of each phenotype and mask are spread, as observed and in some shuffles."""

    def __init__(self, masks: Sequence[str], shuffles: int) -> None:
        self.masks, self.shuffles = list(masks), shuffles
        self.families: list[str] = []
        self._counts = np.zeros((0, len(masks), 1 + shuffles, SCALE.bins), np.int32)

    @classmethod
    def of_scan(cls, options: Mapping[str, Any]) -> MaskTails:
        room = _MOST_HISTOGRAMS // (len(options["masks"]) * len(options["phenotype"]))
        kept = min(options.get("permutations", 0), max(room, _FEWEST_KEPT), _MOST_KEPT)
        return cls(options["masks"], kept)

    def add(
        self, families: Sequence[str], phenotypes: Any, masks: Ints, shuffles: Any, logs: Floats
    ) -> None:
        """`phenotypes` are places in `families`, and the shuffle of an observed test is -1."""
        rows = (self._places(families)[phenotypes] * len(self.masks) + masks) * (1 + self.shuffles)
        kept = np.where(shuffles < self.shuffles, logs, np.nan)
        SCALE.count(
            kept, (rows + 1 + shuffles).astype(np.int32), self._counts.reshape(-1, SCALE.bins)
        )

    def of(self, family: str | None = None, mask: str | None = None) -> ShuffledTail:
        """None stands for all of them together."""
        counts = (
            self._counts if family is None else self._counts[[x == family for x in self.families]]
        )
        counts = counts if mask is None else counts[:, [x == mask for x in self.masks]]
        return ShuffledTail(counts.sum(axis=(0, 1), dtype=np.int32))

    def _places(self, families: Sequence[str]) -> Ints:
        if list(families) == self.families:
            return np.arange(len(families), dtype=np.int32)
        places = {name: i for i, name in enumerate(dict.fromkeys([*self.families, *families]))}
        counts = np.zeros((len(places), *self._counts.shape[1:]), np.int32)
        counts[: len(self.families)], self.families = self._counts, list(places)
        self._counts = counts
        return np.array([places[name] for name in families], np.int32)

    def empty(self) -> MaskTails:
        return MaskTails(self.masks, self.shuffles)

    def merge(self, later: MaskTails) -> None:
        for place, counts in zip(self._places(later.families), later._counts, strict=True):
            self._counts[place] += counts

    def dump(self) -> dict[str, Any]:
        return {"tails": {"phenotypes": self.families, "counts": as_text(self._counts)}}

    def load(self, stored: Mapping[str, Any]) -> MaskTails:
        counts = from_text(stored["tails"]["counts"])
        loaded = MaskTails(self.masks, counts.shape[2] - 1)
        loaded.families, loaded._counts = stored["tails"]["phenotypes"], counts
        return loaded
