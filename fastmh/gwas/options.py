"""The options that fastmh's own analyses of genotypes share: opening them, and recording them."""

from __future__ import annotations

import hashlib
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import polars as pl
from numpy.typing import NDArray

from fastmh.engine.source import when_set
from fastmh.errors import InputError
from fastmh.gwas.chromosomes import ChromosomeSet, parse_kinds
from fastmh.gwas.dataset import GenotypeDataset
from fastmh.gwas.dosages.choice import DosageChoice
from fastmh.gwas.filters import limits_in
from fastmh.gwas.formats.base import GenotypeFile
from fastmh.gwas.formats.detect import open_genotypes
from fastmh.gwas.missingness import parse_mind
from fastmh.gwas.samples.cohort import Cohort
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.samples.joining import SampleColumns, SampleTables
from fastmh.gwas.samples.lists import ListReader, SampleFilter
from fastmh.gwas.samples.table import open_sample_tables, own_sample_table
from fastmh.gwas.selection import Exclude, Extract, Places
from fastmh.gwas.source import is_format_1
from fastmh.io.read.table import ReadOptions, as_names
from fastmh.notices import Notices
from fastmh.stats.request import split_names


def open_dataset(given: Mapping[str, Any]) -> tuple[GenotypeDataset[Cohort], dict[str, Any]]:
    """From the arguments of a scan function. With the dataset come the options to record."""
    genome = ChromosomeSet(
        given["autosomes"],
        tuple(split_names(given["haploid"])),
        kinds=parse_kinds(given["contig"]),
        build=given["build"] and str(given["build"]).upper().removeprefix("GRCH"),
        follows_files=True,
    )
    max_p, min_cases = given["max_p"], given["min_cases"]
    if max_p is not None and not (isinstance(max_p, Real) and 0 < float(max_p) <= 1):
        raise InputError(f"max_p must be a p-value above 0, such as 1e-3, not {max_p!r}.")
    if min_cases is not None and not (isinstance(min_cases, Integral) and int(min_cases) >= 1):
        raise InputError(f"min_cases must be a whole number of at least 1, not {min_cases!r}.")
    limits, recorded = limits_in(given), dict[str, Any]()
    choice = DosageChoice.parse(given)

    def read_roles(lists: ListReader) -> _TableRoles:
        roles = _TableRoles(given, lists)
        recorded["samples"] = roles.names if len(roles.names) > 1 else next(iter(roles.names), None)
        return roles

    def open_files(notices: Notices) -> Sequence[GenotypeFile]:
        lists = given["bim"], given["fam"], given["samples"]
        return choice.apply(open_genotypes(given["source"], notices, *lists), notices)

    dataset = GenotypeDataset.open(open_files, read_roles, genome, given)
    first = dataset.cohorts[0]
    for file, cohort in zip(dataset.genotypes, dataset.cohorts, strict=True):
        if cohort.asked != first.asked:
            names = f"{file.name} and {dataset.genotypes[0].name}"
            raise InputError(f"{names} have different phenotypes.")
    places = dataset.selection.filter(Places) or Places((), ())
    return dataset, recorded | {
        "phenotype": first.names,
        "levels": first.levels,
        "strata": as_names(given["strata"]),
        "within": given["within"] and os.fspath(given["within"]),
        "design": _fingerprint(dataset, is_format_1(given)),
        "chromosomes": places.chromosomes,
        "regions": places.regions,
        "autosomes": genome.autosomes,
        "haploid": genome.haploid,
        **dict.fromkeys(["min_maf", "min_mac", "max_missing"]),  # format 1 has these when unset
        **{limit.name: limit.value for limit in limits},
        **when_set(mind=parse_mind(given["mind"]), build=genome.build),
        **when_set(contig=tuple(f"{name}={kind.name}" for name, kind in genome.kinds.items())),
        **when_set(pass_only=bool(given["pass_only"]), min_info=given["min_info"]),
        **{name: limit for name, limit in vars(dataset.selection.quality).items() if limit},
        **choice.options(dataset.genotypes),
        **when_set(min_cases=min_cases and int(min_cases), max_p=max_p and float(max_p)),
    }


class _TableRoles:
    """From a table of samples or, without one, from each file's own .fam or .psam."""

    def __init__(self, given: Mapping[str, Any], lists: ListReader) -> None:
        names = [as_names(given[key]) for key in ("phenotype", "strata", "sample_id")]
        phenotypes, strata, ids = names
        if strata and given["within"] is not None:
            raise InputError(
                "Give the strata either as columns (--strata) or with --within, not both."
            )
        missing = tuple(split_names(given["missing"])) if given["missing"] is not None else None
        levels = {key: given[key] for key in ("sex", "case", "control", "min_cases", "male")}
        self._columns = SampleColumns(phenotypes, strata, ids, missing=missing, **levels)
        self._notices, tables = lists.notices, []
        if given["samples"] is not None:
            reading = ReadOptions(given["encoding"], given["separator"], sheet=given["sheet"])
            expected = [*phenotypes, *strata, *ids]
            tables = open_sample_tables(given["samples"], expected, reading, lists.notices)
        self.names, self.files = [x.name for x in tables], [x.file for x in tables if x.file]
        self._shared = tables and SampleTables(tables, self._columns, False, lists.notices)
        self._clusters = None if given["within"] is None else lists.clusters(given["within"])

    def join(self, sample_list: SampleList, chosen: SampleFilter) -> Cohort:
        tables = self._shared or SampleTables(
            [own_sample_table(sample_list)], self._columns, True, self._notices
        )
        return tables.join(sample_list, self._clusters, chosen, self._notices)


def _fingerprint(dataset: GenotypeDataset[Cohort], as_format_1: bool) -> str:
    """It changes with the samples' roles and the lists of variants, however those were given."""
    digest = hashlib.sha256()
    for cohort in {id(cohort): cohort for cohort in dataset.cohorts}.values():
        population = cohort.population
        if as_format_1:  # six bytes for each sample and phenotype
            each = ((x.strata_of_samples, x.status, population.male) for x in cohort.designs)
            arrays: Iterable[NDArray[Any]] = itertools.chain.from_iterable(each)
        else:
            arrays = [population.strata.codes, population.male, *(x.bits for x in cohort.designs)]
        for array in arrays:
            digest.update(array.data)
    for listed in map(dataset.selection.filter, (Extract, Exclude)):
        digest.update(b"\1" + listed.ids.str.join("\n").cast(pl.Binary)[0] if listed else b"\0")
    return digest.hexdigest()[:16]
