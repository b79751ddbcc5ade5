"""What the analyses of single variants share: counting a block, a few variants at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.counter import CountRequest, Counts, count, variants_per_count
from fastmh.gwas.formats.base import Block


class ByVariant(ABC):
    @property
    @abstractmethod
    def schema(self) -> pl.Schema: ...

    @abstractmethod
    def requests(self, inheritance: Inheritance) -> list[CountRequest]: ...

    @abstractmethod
    def tabulate(
        self, variants: pl.DataFrame, counts: Iterator[Counts], found: Collected
    ) -> pl.DataFrame:
        """The columns of `schema`, and each row's variant's `row`. They share an inheritance."""

    def analyse(self, block: Block, found: Collected) -> pl.DataFrame:
        kinds, frames = block.variants["inheritance"].to_numpy(), []
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            alike = (
                block.variants if (kinds == kind).all() else block.variants.filter(kinds == kind)
            )
            requests = self.requests(Inheritance(kind))
            for variants in alike.iter_slices(variants_per_count(requests)):
                counts = count(block.read, variants["row"].to_numpy(), requests)
                frames.append(self.tabulate(variants, counts, found))
        results = pl.concat(frames, rechunk=True)
        if not results["row"].is_sorted():
            results = results.sort("row", maintain_order=True)
        return results[self.schema.names()]
