"""The samples by PLINK's rules: founders, clusters, and a design for each phenotype."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastmh.errors import InputError
from fastmh.gwas.plink.analysis import FOUNDERS, OTHERS
from fastmh.gwas.plink.flags import TESTS, PlinkFlags
from fastmh.gwas.plink.phenotypes import Quantitative, read_phenotypes
from fastmh.gwas.samples.design import Design, Population, Strata
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.samples.lists import ListReader, SampleFilter
from fastmh.kernels.arrays import Flags


class PlinkCohort(NamedTuple):
    everyone: Design  # whom --keep and --remove leave, with or without a phenotype
    # Of each phenotype, by whether a cluster may lack cases or controls, as for --mh2.
    designs: dict[str, dict[bool, Design]]


@dataclass(frozen=True)
class PlinkRoles:
    flags: PlinkFlags
    lists: ListReader
    files = ()

    def join(self, sample_list: SampleList, chosen: SampleFilter) -> PlinkCohort:
        excluded = chosen.excluded(sample_list, self.lists.notices)
        everyone = self._everyone(sample_list, excluded)
        if not (designs := dict(self._designs(sample_list, everyone.population.male, excluded))):
            raise InputError(f"Every phenotype in {self.flags.text('pheno')} is quantitative.")
        return PlinkCohort(everyone, designs)

    def _everyone(self, sample_list: SampleList, excluded: dict[str, Flags]) -> Design:
        founder = (
            (sample_list.column("PAT", "0") == "0") & (sample_list.column("MAT", "0") == "0")
        ).to_numpy()
        column = np.where(founder | ("nonfounders" in self.flags), FOUNDERS, OTHERS)
        male = (sample_list.column("SEX", "0") == "1").to_numpy()
        population = Population.of(Strata.single(len(sample_list)), male, excluded)
        return Design.of("everyone", column.astype(np.int8), population, one_sided=True)

    def _designs(
        self, sample_list: SampleList, male: Flags, excluded: dict[str, Flags]
    ) -> Iterator[tuple[str, dict[bool, Design]]]:
        flags, several = self.flags, "all-pheno" in self.flags
        if "allow-no-sex" not in flags:
            sexless = ~sample_list.column("SEX", "0").is_in(["1", "2"]).to_numpy()
            excluded = excluded | {"without a sex (--allow-no-sex keeps them)": sexless}
        population = Population.of(self._clusters(sample_list), male, excluded)
        for phenotype in read_phenotypes(flags, sample_list, self.lists):
            name = phenotype.name
            try:
                status = phenotype.status("1" in flags)
            except Quantitative:
                if not several:
                    raise
                self.lists.notices.say(f"{phenotype.place} is quantitative, so it was skipped.")
                continue
            designs = {
                one_sided: _with_clusters(
                    Design.of(name, status, population, one_sided).require_testable()
                )
                for one_sided in sorted({test == "mh2" for test in TESTS if test in flags})
            }
            for design in designs.values():
                logging.getLogger("fastmh").info("%s: %s", name, design.describe())
                if design.left_out:
                    self.lists.notices.say(f"{name}: {design.describe_left_out()}")
            yield name, designs

    def _clusters(self, sample_list: SampleList) -> Strata:
        within = self.flags.given.get("within")
        if within is None:
            return Strata.of([sample_list.column("FID", "0")])
        column = self.flags.whole("mwithin", 1)
        return self.lists.clusters(within[0], column, keep_na=len(within) > 1).strata(sample_list)


def _with_clusters(design: Design) -> Design:
    if len(design.labels) < 2:
        raise InputError(
            f"{design.name}: only the cluster {design.labels[0]!r} can be tested, but "
            f"two are needed. {design.describe_left_out() if design.left_out else ''}".strip()
        )
    return design
