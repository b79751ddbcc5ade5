"""Genotype files, their samples' roles and the choice of variants: where any analysis starts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import polars as pl

from fastmh.engine.source import ScanInfo
from fastmh.engine.summary import collectors_of
from fastmh.gwas.checks import note_copies, require_fields
from fastmh.gwas.chromosomes import ChromosomeSet
from fastmh.gwas.filters import VariantFilter
from fastmh.gwas.formats.base import GenotypeFile
from fastmh.gwas.formats.header import as_declared
from fastmh.gwas.missingness import SampleMissingness, parse_mind
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.samples.lists import ListReader, SampleFilter
from fastmh.gwas.selection import Selection, listed_variants
from fastmh.gwas.source import A, GenotypeSource
from fastmh.io.files.input import InputFile
from fastmh.notices import Notices

People = TypeVar("People", covariant=True)


class SampleRoles(Protocol[People]):
    """What a user says about the samples, read but not yet matched to a genotype file's."""

    @property
    def files(self) -> Sequence[InputFile]:
        """Those that were read besides the lists."""

    def join(self, sample_list: SampleList, chosen: SampleFilter) -> People: ...


@dataclass(frozen=True)
class GenotypeDataset(Generic[People]):
    genotypes: Sequence[GenotypeFile]
    cohorts: Sequence[People]  # one for each file; those with the same samples share one
    selection: Selection
    files: Sequence[InputFile]  # all that were read
    notices: Notices

    @classmethod
    def open(
        cls,
        open_files: Callable[[Notices], Sequence[GenotypeFile]],
        read_roles: Callable[[ListReader], SampleRoles[People]],
        genome: ChromosomeSet,
        given: Mapping[str, Any],
        filters: Sequence[VariantFilter[pl.DataFrame]] = (),
    ) -> GenotypeDataset[People]:
        """`given` has the options that choose samples and variants, by their Python names."""
        notices, from_files = Notices(), Notices()
        lists = ListReader(notices)
        listed = listed_variants(given, lists)
        with ThreadPoolExecutor(1) as pool:  # both list every sample, so read them side by side
            opening = pool.submit(open_files, from_files)
            try:
                roles = read_roles(lists)
            finally:
                genotypes = opening.result()
        notices.merge(from_files)
        if genome.follows_files:
            genome = as_declared(genome, {x.name: x.header for x in genotypes}, notices.account)
        if genotypes[0].from_dosages:  # their quality is computed, not read from INFO
            given = {**given, "min_info": None}
        selection = Selection.parse(genome, given, listed)
        selection = replace(selection, filters=(*filters, *selection.filters))
        for file in genotypes:
            require_fields(file, selection)
        note_copies(genotypes, selection, notices)
        chosen = lists.sample_filter(given.get("keep"), given.get("remove"))
        if (mind := parse_mind(given.get("mind"))) is not None:
            rule = SampleMissingness.count(mind, genotypes, selection, given["threads"], notices)
            chosen = replace(chosen, by_calls=rule.excluded)
        cohorts: list[People] = []
        for i, file in enumerate(genotypes):
            own, first = file.sample_list, genotypes[0].sample_list
            if i and own.details.equals(genotypes[i - 1].sample_list.details):
                file.sample_list = genotypes[i - 1].sample_list  # to free the copy
                cohorts.append(cohorts[-1])
                continue
            cohorts.append(roles.join(own, chosen))
            if i and not own.ids.individual.sort().equals(first.ids.individual.sort()):
                notices.say(
                    f"{file.name} and {genotypes[0].name} hold different samples. Each file's "
                    "variants were tested in its own; files are never pooled."
                )
        files = [*(x for file in genotypes for x in file.files), *lists.files, *roles.files]
        for read in files:
            notices.account.state("Files read", read.name)
        return cls(genotypes, cohorts, selection, files, notices)

    def source(
        self,
        analysis_of: Callable[[People], A],
        options: Mapping[str, Any],
        families: tuple[str, ...] = (),
    ) -> GenotypeSource[A]:
        analyses = list(map(analysis_of, self.cohorts))
        return GenotypeSource(
            self.genotypes, analyses, self.selection, self.info(options, families)
        )

    def info(
        self, options: Mapping[str, Any], families: tuple[str, ...], more: Sequence[InputFile] = ()
    ) -> ScanInfo:
        """`more` are the files that the analysis itself has read."""
        recorded = {"command": None, "inputs": [file.name for file in self.genotypes], **options}
        files, collectors = [*self.files, *more], collectors_of(recorded)
        return ScanInfo(files, recorded, self.notices, families, False, collectors)
