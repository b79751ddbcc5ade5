"""Genes as a source of partitions. Each reads the ranges of the files that hold its variants."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import polars as pl

from fastmh.engine.file_source import FileJob, FileSource, Reader
from fastmh.engine.source import ScanInfo
from fastmh.errors import InputError
from fastmh.gwas.formats.base import Block, GenotypeFile
from fastmh.gwas.genes.collapsing import Collapsing, GeneReader
from fastmh.gwas.genes.index import MOST_VARIANTS, GeneIndex
from fastmh.gwas.selection import Selection
from fastmh.gwas.source import UNSPLIT_ADVICE, GenotypeAnalysis, analyse_blocks
from fastmh.kernels.arrays import Longs
from fastmh.notices import Notices

# A partition ends with the gene at which it reaches one of these.
_MOST_MEMBERS, _MOST_READERS, _MOST_ROWS, _MOST_CARRIERS = 4096, 8, 1 << 16, 1 << 26


class GeneSource(FileSource):
    def __init__(
        self,
        genotypes: Sequence[GenotypeFile],
        selection: Selection,
        index: GeneIndex,
        steps: Sequence[tuple[Collapsing, GenotypeAnalysis]],
        info: ScanInfo,
    ) -> None:
        """Each file has its own `steps`, which those with the same samples share."""
        super().__init__(steps[0][1].schema, info)
        self.genotypes, self.selection, self.index, self.steps = genotypes, selection, index, steps
        self._sites = index.members["site"].to_numpy()
        self._genes = np.append(
            0, index.members["gene"].rle().struct.field("len").cum_sum()
        ).astype(int)
        self._runs = self._runs_of_files()

    @property
    def common(self) -> Sequence[object]:
        of_files = [shared for genotypes in self.genotypes for shared in genotypes.common]
        whole = [] if all(file.divisible for file in self.genotypes) else [self]
        return [self.selection, *itertools.chain(*self.steps), *of_files, *whole]

    def jobs(self, notices: Notices, in_parts: bool) -> list[FileJob[Block]]:
        return [
            FileJob(
                self.genotypes[files[0]].files[0],
                partial(self._readers, files, genes),
                partial(analyse_blocks, self.steps[files[0]][1]),
                None if all(self.genotypes[i].divisible for i in files) else UNSPLIT_ADVICE,
            )
            for files, genes in self._runs
        ]

    def _reader_of(self, sites: Longs) -> Longs:
        return self.index.reader_starts.searchsorted(sites, "right") - 1

    def _runs_of_files(self) -> list[tuple[range, range]]:
        """Files that genes tie together, with the numbers of those genes."""
        first, last = (
            self.index.file_starts.searchsorted(self._reader_of(self._sites[ends]), "right") - 1
            for ends in (self._genes[:-1], self._genes[1:] - 1)
        )
        for gene in np.flatnonzero(first != last).tolist():
            if any(
                x[0] is not self.steps[first[gene]][0]
                for x in self.steps[first[gene] : last[gene] + 1]
            ):
                raise InputError(
                    f"The gene {self.index.members['gene'][int(self._genes[gene])]!r} has variants "
                    f"in {self.genotypes[first[gene]].name} and {self.genotypes[last[gene]].name}. "
                    "Those files, and any between them, must list the same samples in one order."
                )
        reach = np.maximum.accumulate(last)
        cuts = [0, *(np.flatnonzero(first[1:] > reach[:-1]) + 1).tolist(), len(first)]
        return [
            (range(first[a], reach[b - 1] + 1), range(a, b)) for a, b in itertools.pairwise(cuts)
        ]

    def _cuts(self, genes: range, collapsing: Collapsing, rows: int) -> list[int]:
        """Among the members."""
        rarity, samples = collapsing.rarity, len(collapsing.variants.cohort.tested)
        carriers = samples * min(2 * max(rarity.frequencies, default=0) + 0.01, 1)
        most = min(_MOST_MEMBERS, _MOST_CARRIERS / carriers)
        most_genes = max(_MOST_ROWS // (rows * len(collapsing.masks) * len(rarity.labels)), 1)
        readers, cuts = self._reader_of(self._sites[self._genes[:-1]]), [genes.start]
        while (gene := cuts[-1]) < genes.stop:
            full = self._genes.searchsorted(self._genes[gene] + most)
            far = readers.searchsorted(readers[gene] + _MOST_READERS)
            cuts.append(int(min(full, far, gene + most_genes, genes.stop)))
        return list(self._genes[cuts])

    def _readers(
        self, files: range, genes: range, _: Notices
    ) -> Iterator[tuple[Reader[Block], float]]:
        collapsing, analysis = self.steps[files[0]]
        cuts = self._cuts(genes, collapsing, analysis.rows_per_variant)
        # The index has given the notices of these.
        coming = (
            x
            for i in files
            for x, _ in self.genotypes[i].readers(self.selection, MOST_VARIANTS, Notices())
        )
        numbered = enumerate(coming, int(self.index.file_starts[files[0]]))
        last_use = np.full(len(self.index.reader_starts), -1)
        np.maximum.at(
            last_use, self._reader_of(self._sites[cuts[0] : cuts[-1]]), np.arange(cuts[0], cuts[-1])
        )
        fresh = np.zeros(cuts[-1] - cuts[0], np.bool_)
        fresh[np.unique(self._sites[cuts[0] : cuts[-1]], return_index=True)[1]] = True
        held: dict[int, Reader[Block]] = {}
        used: set[int] = set()
        for start, stop in itertools.pairwise(cuts):
            sites, first, variant = np.unique(
                self._sites[start:stop], return_index=True, return_inverse=True
            )
            readers, own = self._reader_of(sites), []
            for number in np.unique(readers).tolist():
                while number not in held:
                    at, read = next(numbered)
                    held |= {at: read} if last_use[at] >= 0 else {}
                here = readers == number
                wanted = sites[here] - self.index.reader_starts[number]
                own.append(
                    GeneReader(
                        held[number],
                        wanted,
                        fresh[first[here] + start - cuts[0]],
                        number not in used,
                    )
                )
                used.add(number)
            held = {number: read for number, read in held.items() if last_use[number] >= stop}
            members = self.index.members[start:stop].with_columns(pl.Series("variant", variant))
            yield partial(collapsing.blocks, own, members), (stop - cuts[0]) / (cuts[-1] - cuts[0])
