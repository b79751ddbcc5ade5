"""Genotype files as a source of partitions, whatever is made of their counts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, Protocol, TypeVar

import numpy as np
import polars as pl

from fastmh.engine.hits import Hits
from fastmh.engine.plan import MOST_PARTITIONS, Plan, StreamedPart, in_parts, say_unsplit
from fastmh.engine.source import Partition, Progress, Source
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.counter import CountRequest, Counts, count, variants_per_count
from fastmh.gwas.formats.base import Block, GenotypeFile, Piece
from fastmh.gwas.kernels.counting import TILE
from fastmh.gwas.selection import Selection
from fastmh.io.files.input import fractions_of
from fastmh.notices import Notices

_MOST_VARIANTS = 16_384
_MOST_ROWS = 131_072
_MANY_SAMPLES = 50_000


class GenotypeAnalysis(Protocol):
    """What to count, and how to turn the counts into rows. It can be pickled."""

    @property
    def schema(self) -> pl.Schema: ...

    @property
    def rows_per_variant(self) -> int: ...

    def requests(self, inheritance: Inheritance) -> list[CountRequest]: ...

    def tabulate(
        self, variants: pl.DataFrame, counts: Iterator[Counts], notices: Notices, hits: Hits
    ) -> pl.DataFrame:
        """The columns of `schema`, and each row's variant's `row`. They share an inheritance."""


A = TypeVar("A", bound=GenotypeAnalysis)


class GenotypeSource(Source, Generic[A]):
    def __init__(self, jobs: Sequence[tuple[GenotypeFile, A]], selection: Selection) -> None:
        self.jobs, self.selection = jobs, selection
        self.schema = jobs[0][1].schema
        self._spans = fractions_of(genotypes.files[0].size for genotypes, _ in jobs)

    @property
    def common(self) -> Sequence[object]:  # type: ignore[override]
        of_files = [shared for genotypes, _ in self.jobs for shared in genotypes.common]
        return [self.selection, *(analysis for _, analysis in self.jobs), *of_files]

    def partitions(self, notices: Notices, progress: Progress) -> Iterator[Partition]:
        for i in range(len(self.jobs)):
            for partition, end in self._placed(i, notices):
                yield partition
                progress(end)

    def plan(self, notices: Notices) -> Plan:
        for i, (genotypes, analysis) in enumerate(self.jobs):
            start, end = self._spans[i]
            if genotypes.divisible:
                # With few samples a partition has many results, and a client holds several shares.
                most = MOST_PARTITIONS // (4 if len(genotypes.sample_list) < _MANY_SAMPLES else 1)
                yield from in_parts(self._placed(i, notices), start, most)
            else:
                say_unsplit(genotypes.name, "A .bed, .pgen or bgzipped VCF can be split.", notices)
                whole = StreamedPart(partial(_streamed, genotypes, self.selection, analysis))
                yield whole, end

    def _placed(self, i: int, notices: Notices) -> Iterator[tuple[Partition, float]]:
        (genotypes, analysis), (start, stop) = self.jobs[i], self._spans[i]
        for partition, done in _partitions(genotypes, self.selection, analysis, notices):
            yield partition, start + done * (stop - start)


def _streamed(
    genotypes: GenotypeFile, selection: Selection, analysis: GenotypeAnalysis, notices: Notices
) -> Iterator[Partition]:
    return (partition for partition, _ in _partitions(genotypes, selection, analysis, notices))


def _partitions(
    genotypes: GenotypeFile, selection: Selection, analysis: GenotypeAnalysis, notices: Notices
) -> Iterator[tuple[Partition, float]]:
    most = min(max(_MOST_ROWS // analysis.rows_per_variant, 1), _MOST_VARIANTS)
    for piece, done in genotypes.pieces(selection, max(most - most % TILE, TILE), notices):
        yield GenotypePartition(piece, analysis), float(done)


@dataclass(frozen=True)
class GenotypePartition:
    piece: Piece
    analysis: GenotypeAnalysis

    def run(self, notices: Notices, hits: Hits) -> pl.DataFrame:
        frames = [
            self._analyse(block, notices, hits)
            for block in self.piece.blocks(notices)
            if block.variants.height
        ]
        return pl.concat(frames) if frames else pl.DataFrame(schema=self.analysis.schema)

    def _analyse(self, block: Block, notices: Notices, hits: Hits) -> pl.DataFrame:
        kinds, frames = block.variants["inheritance"].to_numpy(), []
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            alike = (
                block.variants if (kinds == kind).all() else block.variants.filter(kinds == kind)
            )
            requests = self.analysis.requests(Inheritance(kind))
            for variants in alike.iter_slices(variants_per_count(requests)):
                counts = count(block.read, variants["row"].to_numpy(), requests)
                frames.append(self.analysis.tabulate(variants, counts, notices, hits))
        results = pl.concat(frames, rechunk=True)
        if not results["row"].is_sorted():
            results = results.sort("row", maintain_order=True)
        return results[self.analysis.schema.names()]
