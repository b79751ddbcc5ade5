"""Genotype files as a source of partitions, whatever is made of their blocks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.file_source import FileJob, FileSource
from fastmh.engine.plan import MOST_PARTITIONS
from fastmh.engine.source import ScanInfo
from fastmh.gwas.formats.base import Block, GenotypeFile
from fastmh.gwas.kernels.counting import TILE
from fastmh.gwas.selection import Selection
from fastmh.notices import Notices

UNSPLIT_ADVICE = "A .bed, .pgen or bgzipped VCF can be split."

_MOST_VARIANTS = 16_384
_MOST_ROWS = 131_072
_MANY_SAMPLES = 50_000


class GenotypeAnalysis(Protocol):
    """It can be pickled."""

    @property
    def schema(self) -> pl.Schema: ...

    @property
    def rows_per_variant(self) -> int: ...

    def analyse(self, block: Block, found: Collected) -> pl.DataFrame: ...


A = TypeVar("A", bound=GenotypeAnalysis)


def is_format_1(options: Mapping[str, Any]) -> bool:
    """Whether release 0.1.0 could have begun this scan, whose cuts and digest must then stay."""
    return "masks" not in options and all(
        options.get(name) is None for name in ("max_p", "permutations")
    )


class GenotypeSource(FileSource, Generic[A]):
    def __init__(
        self,
        genotypes: Sequence[GenotypeFile],
        analyses: Sequence[A],
        selection: Selection,
        info: ScanInfo,
    ) -> None:
        """Each file has its own analysis, since its samples may be in another order."""
        super().__init__(analyses[0].schema, info)
        self.genotypes, self.analyses, self.selection = genotypes, analyses, selection

    @property
    def common(self) -> Sequence[object]:
        of_files = [shared for genotypes in self.genotypes for shared in genotypes.common]
        return [self.selection, *self.analyses, *of_files]

    def jobs(self, notices: Notices, in_parts: bool) -> list[FileJob[Block]]:
        pinned = in_parts and is_format_1(self.info.options)
        files = self.genotypes if pinned else [file.roomy() for file in self.genotypes]
        return list(map(self._job, files, self.analyses))

    def _job(self, genotypes: GenotypeFile, analysis: A) -> FileJob[Block]:
        most = min(_MOST_ROWS // analysis.rows_per_variant, _MOST_VARIANTS)
        return FileJob(
            genotypes.files[0],
            partial(genotypes.readers, self.selection, max(most - most % TILE, TILE)),
            partial(analyse_blocks, analysis),
            None if genotypes.divisible else UNSPLIT_ADVICE,
            # With few samples a partition has many results, and a client holds several parts.
            MOST_PARTITIONS // (4 if len(genotypes.sample_list) < _MANY_SAMPLES else 1),
        )


def analyse_blocks(
    analysis: GenotypeAnalysis, blocks: Iterator[Block], found: Collected
) -> pl.DataFrame:
    frames = [analysis.analyse(block, found) for block in blocks if block.variants.height]
    return pl.concat(frames) if frames else pl.DataFrame(schema=analysis.schema)
