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
    r"""Test every variant for association with case-control status, within strata.

    The effect allele is ALT, which is column 5 of a .bim and the second allele in BGEN. A warning
    says how many samples are left out, and why.

    Parameters
    ----------
    source
        A .bed, .pgen, VCF, BCF or BGEN file; a pattern or folder; or a list of these.
    samples
        A file or frame with a row for each sample, or a list of them, which are joined by ID. By
        default, the .fam or .psam is used.
    phenotype
        The case-control columns of `samples`, or a pattern such as ``"trait_*"``.
    strata
        Columns of `samples`. Each combination of their values is a stratum.
    within
        A PLINK cluster file, in place of `strata`.
    stats, confidence, threads
        As for `mantel_haenszel`.
    case, control
        The levels that are cases and controls, where the labels do not tell. A dict gives them for
        each phenotype.
    sample_id, sex
        The columns of the ID (IID, or FID and IID) and of sex, where their names do not tell.
    male
        The level of sex that is male, as when sex is coded 0 and 1.
    missing
        The codes that mean a missing value in `samples`, in place of -9 and NONE.
    bim, fam
        The .bim or .pvar, and the .fam, .psam or .sample, if they are not named like the genotypes.
    model
        ``allelic``, ``dominant``, ``recessive``, ``trend`` or ``genotypic``. Dosages have only
        ``trend``, which is then the default.
    calibrated
        Whether to add ``p_calibrated``, which stays right for rare alleles. The first three models
        and dosages have it.
    dosages
        Test the dosages of a file that also has hard calls.
    hard_call_threshold
        Instead, make hard calls of the dosages that are at most this far from a whole number.
    haploid_dosage
        The greatest DS of a haploid sample, 1 or 2, in a VCF that has DS alone.
    keep, remove, extract, exclude
        The samples, and then the variants, to use or to leave out: a file, or a list of IDs.
    chromosomes, regions
        Where to scan, such as ``"1-22,X"`` and ``"6:25000000-35000000"``. A variant is scanned if
        it is in either.
    min_maf, min_mac, max_missing
        Limits on a variant's minor allele frequency, minor allele count and missing rate, among
        the samples that are tested.
    max_missing_difference
        The most by which a variant's call rates in cases and in controls may differ.
    hwe
        The p-value that the exact Hardy-Weinberg test must reach in the controls of each stratum.
    mind
        Leave out the samples whose missing rate is higher. This reads the genotypes once before
        the function returns.
    pass_only, min_info
        Keep only the variants whose FILTER is PASS, and those with this imputation quality.
    min_depth, min_genotype_quality, min_allele_balance
        Make a call of a VCF or BCF missing if its DP or GQ is lower, or if it is heterozygous and
        one of its alleles has a smaller fraction of the reads.
    min_cases
        Skip the phenotypes that have fewer cases.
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
        The human assembly, 37 or 38, by which to find the pseudo-autosomal regions of X. A VCF's
        header may already tell it.
    format
        ``"gwas-ssf"`` gives the columns of the GWAS Catalog.
    adjust
        Multiple-testing columns to add, as for `adjust`. Each phenotype is adjusted on its own.
    encoding, separator, sheet
        How to read the file in `samples`, where its content does not tell.

    Returns
    -------
    Scan
        Its results have a row for each variant and phenotype, in the order of the files, with NaN
        for what cannot be tested. Its ``counts()`` gives the 2x2 tables.

    Examples
    --------
    >>> import pathlib
    >>> import polars as pl
    >>> from fastmh import scan_genotypes
    >>> vcf = pathlib.Path("tiny_cohort.vcf")
    >>> lines = [
    ...     "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c d",
    ...     "1 100 rs1 G A . . . GT 1/1 0/1 0/1 0/0",
    ... ]
    >>> _ = vcf.write_text("\n".join(lines).replace(" ", "\t"))
    >>> people = pl.DataFrame({"IID": list("abcd"), "status": [1, 1, 0, 0], "site": ["north"] * 4})
    >>> scan = scan_genotypes(vcf, people, phenotype="status", strata="site")
    >>> scan.collect().select("id", "effect_allele", "odds_ratio").row(0)
    ('rs1', 'A', 9.0)

    References
    ----------
    Mantel N and Haenszel W (1959). Journal of the National Cancer Institute 22, 719-748.

    Mantel N (1963), for the trend test. Journal of the American Statistical Association 58,
    690-700.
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
