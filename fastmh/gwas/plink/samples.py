"""The samples by PLINK's rules and in its order: filters, founders, clusters and phenotypes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.formats.plink_text import read_lines
from fastmh.gwas.kernels.grouping import CASE, CONTROL
from fastmh.gwas.plink.flags import TESTS, PlinkFlags
from fastmh.gwas.plink.phenotypes import Phenotype, Quantitative, read_phenotypes
from fastmh.gwas.samples.design import Design, Population, Strata
from fastmh.gwas.samples.ids import Ids, SampleList
from fastmh.gwas.samples.lists import ListReader, SampleFilter
from fastmh.kernels.arrays import Flags

FOUNDERS, OTHERS = 0, 1  # the columns of `PlinkCohort.everyone`

_SEXES = {"1": "1", "M": "1", "m": "1", "2": "2", "F": "2", "f": "2", "0": "0"}


class PlinkCohort(NamedTuple):
    everyone: Design  # whom the filters leave, with or without a phenotype
    # Of each phenotype, by whether a cluster may lack cases or controls, as for --mh2.
    designs: dict[str, dict[bool, Design]]
    in_equilibrium: Design | None  # its controls are those whom --hwe tests
    listed: dict[str, pl.DataFrame]  # the samples in .nosex and .irem, by that suffix
    ids: Ids


@dataclass(frozen=True)
class PlinkRoles:
    flags: PlinkFlags
    lists: ListReader
    files = ()

    def join(self, sample_list: SampleList, chosen: SampleFilter) -> PlinkCohort:
        flags, sex = self.flags, self._sex(sample_list)
        male, female = (sex == "1").to_numpy(), (sex == "2").to_numpy()
        ignored = ~(male | female) & ("allow-no-sex" not in flags)  # as to their phenotypes
        phenotypes = read_phenotypes(flags, sample_list, self.lists)
        first = flags.has("make-founders", "first")
        founder = self._founders(sample_list, np.ones_like(male) if first else None)

        excluded = self._by_family(sample_list) | chosen.excluded(sample_list, self.lists.notices)
        if "prune" in flags:
            excluded["removed by --prune"] = ignored | ~phenotypes[0].is_known("1" in flags)
        kinds = {"males": male, "females": female, "founders": founder, "nonfounders": ~founder}
        excluded |= {
            f"removed by --filter-{k}": ~x for k, x in kinds.items() if f"filter-{k}" in flags
        }
        before = _remaining(excluded, len(male))
        excluded |= chosen.by_calls(sample_list, male, excluded)
        present = _remaining(excluded, len(male))
        if not present.any():
            raise InputError(f"No sample passed the filters: they were {' or '.join(excluded)}.")
        if "make-founders" in flags and not first:
            founder = self._founders(sample_list, present)
        founder = founder | ("nonfounders" in flags)

        pooled = Population.of(Strata.single(len(male)), male, excluded)
        everyone = _split(pooled, founder, FOUNDERS, OTHERS)
        tested = self._in_equilibrium(phenotypes[0], founder & present, ignored)
        if "allow-no-sex" not in flags:
            excluded["without a sex (--allow-no-sex keeps them)"] = ignored
        population = Population.of(self._clusters(sample_list), male, excluded)
        if not (designs := dict(self._designs(phenotypes, population))):
            raise InputError(f"Every phenotype in {flags.text('pheno')} is quantitative.")
        ids = pl.DataFrame(
            {"FID": sample_list.column("FID", "0"), "IID": sample_list.ids.individual}
        )
        sexless = ~sample_list.column("SEX", "0").is_in(["1", "2"])
        return PlinkCohort(
            everyone,
            designs,
            None if tested is None else _split(pooled, tested, CONTROL, CASE),
            {"nosex": ids.filter(sexless), "irem": ids.filter(before & ~present)},
            sample_list.ids,
        )

    def _sex(self, sample_list: SampleList) -> pl.Series:
        recorded = sample_list.column("SEX", "0")
        if (path := self.flags.text("update-sex")) is None:
            return recorded
        lines = read_lines(self.lists.open(path), self.lists.notices, 3)
        lines.require_width(3, float("inf"), "3: FID, IID and the sex")
        frame = lines.frame(["FID", "IID", "sex"])
        rows = sample_list.join(Ids(lines.name, frame["IID"], frame["FID"]))
        words = frame["sex"].gather(rows).str.replace("(?i)^(m)ale$|^(f)emale$", "$1$2")
        sex = words.replace_strict(_SEXES, default=None, return_dtype=pl.String)
        if len(odd := rows.filter(sex.is_null()).drop_nulls()):
            raise lines.fault(odd[0], "the sex must be 1 or M, 2 or F, or 0 if it is unknown.")
        return sex.fill_null(recorded)

    def _by_family(self, sample_list: SampleList) -> dict[str, Flags]:
        found = {}
        for flag, reason in (("keep-fam", "not in"), ("remove-fam", "in")):
            if (path := self.flags.text(flag)) is not None:
                names = read_lines(self.lists.open(path), self.lists.notices, 1).frame(["FID"])
                listed = sample_list.column("FID", "0").is_in(names["FID"].implode()).to_numpy()
                if not listed.any():
                    self.lists.notices.say(f"No family in {path} matches a sample's FID.")
                found[f"{reason} a family of {path}"] = listed == (flag == "remove-fam")
        return found

    def _founders(self, sample_list: SampleList, present: Flags | None) -> Flags:
        """Given who is `present`, --make-founders adds those whose parents are not."""
        parents = [sample_list.column(name, "0") for name in ("PAT", "MAT")]
        if present is None:
            return ((parents[0] == "0") & (parents[1] == "0")).to_numpy()
        family, known = sample_list.column("FID", "0") + " ", sample_list.ids.keys.filter(present)
        absent = sum((~(family + x).is_in(known.implode())).to_numpy().astype(int) for x in parents)
        return np.asarray(absent > self.flags.has("make-founders", "require-2-missing"))

    def _in_equilibrium(self, phenotype: Phenotype, founder: Flags, ignored: Flags) -> Flags | None:
        """The founders who are controls or, if there are none, all of them."""
        if "hwe" not in self.flags:
            return None
        if self.flags.has("hwe", "include-nonctrl"):
            return founder
        try:
            controls = founder & ~ignored & (phenotype.status("1" in self.flags) == CONTROL)
        except Quantitative:
            return founder
        return controls if controls.any() else founder

    def _designs(
        self, phenotypes: list[Phenotype], population: Population
    ) -> Iterator[tuple[str, dict[bool, Design]]]:
        flags, notices = self.flags, self.lists.notices
        for phenotype in phenotypes:
            name = phenotype.name
            try:
                status = phenotype.status("1" in flags)
            except Quantitative:
                if "all-pheno" not in flags:
                    raise
                notices.say(f"{phenotype.place} is quantitative, so it was skipped.")
                continue
            designs = {
                one_sided: _with_clusters(
                    Design.of(name, status, population, one_sided).require_testable()
                )
                for one_sided in sorted({test == "mh2" for test in TESTS if test in flags})
            }
            for design in designs.values():
                notices.account.state(name, design.describe())
                if design.left_out:
                    notices.say(f"{name}: {design.describe_left_out()}")
            yield name, designs

    def _clusters(self, sample_list: SampleList) -> Strata:
        if (within := self.flags.text("within")) is None:
            return Strata.of([sample_list.column("FID", "0")])
        column, keep_na = self.flags.whole("mwithin", 1), self.flags.has("within", "keep-NA")
        return self.lists.clusters(within, column, keep_na).strata(sample_list)


def _remaining(excluded: dict[str, Flags], samples: int) -> Flags:
    return np.asarray(~np.any([np.zeros(samples, np.bool_), *excluded.values()], axis=0))


def _split(population: Population, chosen: Flags, column: int, other: int) -> Design:
    return Design.of("", np.where(chosen, column, other).astype(np.int8), population, True)


def _with_clusters(design: Design) -> Design:
    if len(design.labels) < 2:
        raise InputError(
            f"{design.name}: only the cluster {design.labels[0]!r} can be tested, but "
            f"two are needed. {design.describe_left_out() if design.left_out else ''}".strip()
        )
    return design
