"""`scan_genotypes`: checking its options, and putting the parts of a scan together."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.analyses.association import Association, Thresholds
from fastmh.gwas.analyses.models import Model
from fastmh.gwas.analyses.ssf import SsfScan
from fastmh.gwas.chromosomes import HUMAN_AUTOSOMES, ChromosomeSet
from fastmh.gwas.formats.base import GenotypeFile
from fastmh.gwas.formats.detect import open_genotypes
from fastmh.gwas.results import GenotypeScan
from fastmh.gwas.samples.cohort import Cohort, SampleColumns, SampleTable
from fastmh.gwas.samples.lists import Clusters, Listed, ListReader, SampleFilter
from fastmh.gwas.samples.table import open_sample_table, own_sample_table
from fastmh.gwas.selection import Region, Selection
from fastmh.gwas.source import GenotypeSource
from fastmh.io.files.input import PathLike
from fastmh.io.read.table import ReadOptions, as_names
from fastmh.notices import Notices
from fastmh.stats.request import GroupRequest, split_names

Names = str | Sequence[str] | None


def scan_genotypes(
    source: PathLike | Iterable[PathLike],
    samples: Any = None,
    phenotype: Names = None,
    strata: Names = None,
    within: PathLike | None = None,
    stats: str | Iterable[str] | None = None,
    *,
    case: Any = None,
    control: Any = None,
    sample_id: Names = None,
    sex: str | None = None,
    model: str = "allelic",
    calibrated: bool = True,
    keep: Listed = None,
    remove: Listed = None,
    extract: Listed = None,
    exclude: Listed = None,
    chromosomes: str | int | Iterable[Any] | None = None,
    regions: Names = None,
    min_maf: float | None = None,
    min_mac: float | None = None,
    max_missing: float | None = None,
    autosomes: int = HUMAN_AUTOSOMES,
    haploid: Names = None,
    format: str | None = None,
    adjust: str | Iterable[str] | None = None,
    confidence: float = 0.95,
    threads: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
) -> GenotypeScan:
    """A stratified case-control test of every variant in genotype files.

    The results have a row per variant and phenotype, in the order of the files. The effect allele
    is ALT (column 5 of a .bim). What cannot be tested is NaN. A warning counts the samples that
    are left out, by reason.

    Parameters
    ----------
    source
        A .bed, .pgen, VCF or BCF file of hard calls; a pattern or folder; or a list of these.
    samples
        A file or frame with a row per sample, joined by ID. By default, the .fam or .psam.
    phenotype, strata
        Its columns. Each phenotype has its own tests; the strata are the combinations of labels.
    within
        Instead of `strata`, a PLINK cluster file.
    stats, confidence, threads
        As for `mantel_haenszel`.
    case, control
        The phenotype's levels, where they are in doubt: one for all, or a dict by phenotype.
    sample_id, sex
        The columns of the ID (IID, or FID and IID) and of sex, where their names do not tell.
    model
        ``allelic``, ``dominant``, ``recessive``, ``trend`` or ``genotypic``.
    calibrated
        Whether the first three models add ``p_calibrated``.
    keep, remove, extract, exclude
        Samples and variants to use or leave out: a file, or a list of IDs.
    chromosomes, regions
        Where to scan, such as ``"1-22,X"`` and ``"6:25000000-35000000"``. They add up.
    min_maf, min_mac, max_missing
        Limits on the minor allele's frequency and count and on the share of missing calls, among
        the samples that are tested.
    autosomes, haploid
        For other species: the number of autosomes, and the haploid chromosomes or ``"all"``.
    format
        ``"gwas-ssf"`` for the columns of the GWAS Catalog.
    adjust
        Multiple-testing columns to add, as for `adjust`. Each phenotype is adjusted alone.
    encoding, separator, sheet
        For a file of samples that leaves them in doubt.
    """
    notices = Notices()
    chosen = Model.parse(model, stats, calibrated, confidence)
    thresholds = Thresholds(min_maf, min_mac, max_missing)
    roles = SampleColumns(
        as_names(phenotype), as_names(strata), as_names(sample_id), sex, case, control
    )
    if roles.strata and within is not None:
        raise InputError("Give the strata either as columns (--strata) or with --within, not both.")
    lists = ListReader(notices)
    genome = ChromosomeSet(autosomes, tuple(split_names(haploid)))
    listed = split_names(str(chromosomes) if isinstance(chromosomes, int) else chromosomes)
    selection = Selection(
        genome,
        tuple(name for item in listed for name in genome.expand(item)),
        tuple(Region.parse(region, genome) for region in as_names(regions)),
        lists.variants(extract),
        lists.variants(exclude),
    )
    reading, from_files = ReadOptions(encoding, separator, sheet=sheet), Notices()
    with ThreadPoolExecutor(1) as pool:  # both sides list every sample, so read them side by side
        opening = pool.submit(open_genotypes, source, from_files)
        try:
            expected = [*roles.phenotypes, *roles.strata, *roles.sample_id]
            table = None if samples is None else open_sample_table(samples, expected, reading)
            shared = None if table is None else SampleTable(table, roles, False, notices)
            clusters = None if within is None else lists.clusters(within)
        finally:
            files = opening.result()
    notices.merge(from_files)
    cohorts = _join(files, shared, roles, clusters, lists.sample_filter(keep, remove), notices)

    analyses = [Association(cohort, chosen, thresholds) for cohort in cohorts]
    scanned = GenotypeSource(list(zip(files, analyses, strict=True)), selection)
    scanned.files = [file for genotypes in files for file in genotypes.files] + lists.files
    scanned.files += [table.file] if table and table.file else []
    scanned.families = ("phenotype",) if "phenotype" in scanned.schema else ()
    scanned.options = {
        "command": "gwas",
        "inputs": [genotypes.name for genotypes in files],
        "samples": table and table.name,
        "phenotype": [design.name for design in cohorts[0].designs],
        "levels": cohorts[0].levels,
        "strata": roles.strata,
        "within": within and os.fspath(within),
        "design": _fingerprint(cohorts, selection),
        "model": chosen.name,
        "stats": chosen.request.stats if isinstance(chosen.request, GroupRequest) else (),
        "confidence": float(confidence),
        "chromosomes": selection.chromosomes,
        "regions": selection.regions,
        "autosomes": genome.autosomes,
        "haploid": genome.haploid,
        **{name: x if x is None else float(x) for name, x in asdict(thresholds).items()},
        "format": format,
    }
    scan = _scan_type(scanned, chosen, bool(split_names(adjust)))(scanned, threads, adjust)
    scanned.findings = notices.messages()
    notices.issue()
    return scan


def _join(
    files: list[GenotypeFile],
    shared: SampleTable | None,
    roles: SampleColumns,
    clusters: Clusters | None,
    chosen: SampleFilter,
    notices: Notices,
) -> list[Cohort]:
    """A cohort for each file. Those with the same samples share one."""
    cohorts: list[Cohort] = []
    for i, genotypes in enumerate(files):
        sample_list, first = genotypes.sample_list, files[0].sample_list
        if i and sample_list.details.equals(files[i - 1].sample_list.details):
            genotypes.sample_list = files[i - 1].sample_list
            cohorts.append(cohorts[-1])
            continue
        samples = shared or SampleTable(own_sample_table(sample_list), roles, True, notices)
        cohorts.append(samples.join(sample_list, clusters, chosen, notices))
        if len(cohorts[-1].designs) != len(cohorts[0].designs):
            raise InputError(f"{genotypes.name} and {files[0].name} have different phenotypes.")
        if i and not sample_list.ids.individual.sort().equals(first.ids.individual.sort()):
            notices.say(
                f"{genotypes.name} and {files[0].name} hold different samples. Each file's "
                "variants were tested in its own; files are never pooled."
            )
    return cohorts


def _scan_type(
    source: GenotypeSource[Association], model: Model, adjusted: bool
) -> type[GenotypeScan]:
    options = source.options
    if options["format"] is None:
        return GenotypeScan
    if options["format"] != "gwas-ssf":
        raise InputError(f"Unknown format {options['format']!r}. There is only 'gwas-ssf'.")
    model.require_two_by_two("The effect size of GWAS-SSF")
    if source.families or adjusted or options["autosomes"] != HUMAN_AUTOSOMES:
        raise InputError("A GWAS-SSF file holds one human phenotype, without adjusted p-values.")
    return SsfScan


def _fingerprint(cohorts: list[Cohort], selection: Selection) -> str:
    """It changes with the samples' roles and the lists of variants, however those were given."""
    digest = hashlib.sha256()
    for cohort in {id(cohort): cohort for cohort in cohorts}.values():
        for design in cohort.designs:
            for array in (design.strata.codes, design.status, design.male):
                digest.update(array.data)
    for ids in (selection.extract, selection.exclude):
        digest.update(b"\0" if ids is None else b"\1" + ids.str.join("\n").cast(pl.Binary)[0])
    return digest.hexdigest()[:16]
