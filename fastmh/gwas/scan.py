"""`scan_genotypes`: checking its options, and putting the parts of a scan together."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from fastmh.engine.source import when_set
from fastmh.errors import InputError
from fastmh.gwas.analyses.association import Association
from fastmh.gwas.analyses.models import DEFAULT_MODEL, Model
from fastmh.gwas.analyses.permutation import Permutation
from fastmh.gwas.analyses.ssf import SsfFormat, note_samples
from fastmh.gwas.chromosomes import HUMAN_AUTOSOMES
from fastmh.gwas.dosages.analysis import DosageAssociation, TrendRequest, dosage_model
from fastmh.gwas.dosages.choice import DosageChoice
from fastmh.gwas.filters import limits_in
from fastmh.gwas.formats.detect import Paths
from fastmh.gwas.options import open_dataset
from fastmh.gwas.results import GenotypeScan
from fastmh.gwas.samples.lists import Listed
from fastmh.io.files.input import PathLike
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
    male: Any = None,
    missing: Names = None,
    bim: Paths | None = None,
    fam: Paths | None = None,
    model: str = DEFAULT_MODEL,
    calibrated: bool = True,
    dosages: bool = False,
    hard_call_threshold: float | None = None,
    haploid_dosage: int | None = None,
    keep: Listed = None,
    remove: Listed = None,
    extract: Listed = None,
    exclude: Listed = None,
    chromosomes: str | int | Iterable[Any] | None = None,
    regions: Names = None,
    min_maf: float | None = None,
    min_mac: float | None = None,
    max_missing: float | None = None,
    max_missing_difference: float | None = None,
    hwe: float | None = None,
    mind: float | None = None,
    pass_only: bool = False,
    min_info: float | None = None,
    min_depth: float | None = None,
    min_genotype_quality: float | None = None,
    min_allele_balance: float | None = None,
    min_cases: int | None = None,
    max_p: float | None = None,
    permutations: int | None = None,
    seed: int | None = None,
    autosomes: int = HUMAN_AUTOSOMES,
    haploid: Names = None,
    contig: Mapping[str, str] | Names = None,
    build: int | str | None = None,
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
        A .bed, .pgen, VCF, BCF or BGEN file; a pattern or folder; or a list of these.
    samples
        A file or frame with a row per sample, or a list of them, joined by ID. By default, the
        .fam or .psam.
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
    male
        The level of sex that is male, where the coding is in doubt.
    missing
        The codes that mean a missing value in the samples' columns, in place of -9 and NONE.
    bim, fam
        The .bim or .pvar, and the .fam or .psam, if their names are not those of the genotypes.
    model
        ``allelic``, ``dominant``, ``recessive``, ``trend`` or ``genotypic``.
        Dosages have only ``trend``, which is then the default.
    calibrated
        Whether the first three models, and dosages, add ``p_calibrated``.
    dosages
        Test the dosages of a file that also has hard calls.
    hard_call_threshold
        Instead, make hard calls of the dosages that are at most this far from a whole number.
    haploid_dosage
        1 or 2: the greatest DS of a sample with one copy of a chromosome, in a VCF with DS alone.
    keep, remove, extract, exclude
        Samples and variants to use or leave out: a file, or a list of IDs.
    chromosomes, regions
        Where to scan, such as ``"1-22,X"`` and ``"6:25000000-35000000"``. They add up.
    min_maf, min_mac, max_missing
        Limits on the minor allele's frequency and count and on the share of missing calls, among
        the samples that are tested.
    max_missing_difference, hwe
        The most by which a variant's call rates in cases and controls may differ, and the least
        p-value of Hardy-Weinberg's exact test in the controls of each stratum.
    mind
        Leave out the samples with a greater share of missing calls. This reads the genotypes once
        before the function returns.
    pass_only, min_info
        Keep only the variants whose FILTER is PASS, and those with this imputation quality.
    min_depth, min_genotype_quality, min_allele_balance
        Make a call of a VCF or BCF missing if its DP or GQ is lower, or if it is heterozygous and
        one of its alleles has a smaller share of the reads.
    min_cases
        Skip the phenotypes that have fewer cases. One of a pattern is skipped if it has none.
    max_p
        Give only the rows whose ranking p-value is at most this. Lambda, the QQ plot and the
        adjustments still refer to all the tests.
    permutations, seed
        Shuffle case status within the strata this many times, and add ``p_familywise``.
    autosomes, haploid
        For other species: the number of autosomes, and the haploid chromosomes or ``"all"``.
    contig
        The kind of any other contig, as in ``{"scaffold_9": "X"}``: diploid, haploid, X, Y, Z or W.
    build
        37 or 38, to find the pseudo-autosomal regions of X. A VCF's header may already tell.
    format
        ``"gwas-ssf"`` for the columns of the GWAS Catalog.
    adjust
        Multiple-testing columns to add, as for `adjust`. Each phenotype is adjusted alone.
    encoding, separator, sheet
        For a file of samples that leaves them in doubt.
    """
    given = dict(locals())
    # Whether the trend model has these statistics depends on what the files hold.
    chosen, limits = Model.parse(model, None, calibrated, confidence), limits_in(given)
    GroupRequest.parse(stats, confidence)
    permutation = Permutation.parse(given)
    dataset, recorded = open_dataset(given)
    kind: Callable[..., Association] = Association
    if of_dosages := recorded.get("dosages"):
        chosen, quality = dosage_model(given), DosageChoice.parse(given).filters
        kind = partial(DosageAssociation, quality=quality, haploid_dosage=haploid_dosage)
    else:
        chosen = Model.parse(model, stats, calibrated, confidence)
    if haploid_dosage is not None and not (of_dosages and haploid_dosage in (1, 2)):
        raise InputError("haploid_dosage is 1 or 2, and is only for a test of dosages.")
    options = {
        "command": "gwas",
        **recorded,
        "model": chosen.name,
        "stats": chosen.request.stats
        if isinstance(chosen.request, GroupRequest | TrendRequest)
        else (),
        "confidence": float(confidence),
        "format": format,
        **when_set(haploid_dosage=haploid_dosage),
        **(permutation.options if permutation else {}),
    }
    families = ("phenotype",) if dataset.cohorts[0].asked > 1 else ()
    if format is not None:
        if format != "gwas-ssf":
            raise InputError(f"Unknown format {format!r}. There is only 'gwas-ssf'.")
        if not of_dosages:
            chosen.require_two_by_two("The effect size of GWAS-SSF")
        if families or split_names(adjust) or permutation or autosomes != HUMAN_AUTOSOMES:
            raise InputError(
                "A GWAS-SSF file holds one human phenotype, without adjusted p-values."
            )
        note_samples(dataset.cohorts, dataset.notices.account)
    analysis = partial(kind, model=chosen, limits=limits, max_p=max_p, permutation=permutation)
    scanned = dataset.source(analysis, options, families)
    scan = GenotypeScan(scanned, threads, adjust, SsfFormat() if format else None)
    dataset.notices.issue()
    return scan
