"""`scan_genes`: checking its options, and putting the parts of a scan together."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastmh.engine.scan import Scan
from fastmh.engine.source import ScanInfo, when_set
from fastmh.errors import InputError
from fastmh.gwas.analyses.association import Association, Tabulation
from fastmh.gwas.analyses.models import Model
from fastmh.gwas.analyses.permutation import Permutation
from fastmh.gwas.chromosomes import HUMAN_AUTOSOMES
from fastmh.gwas.dataset import GenotypeDataset
from fastmh.gwas.filters import limits_in
from fastmh.gwas.formats.detect import Paths
from fastmh.gwas.genes import consequences
from fastmh.gwas.genes.annotations import Annotations
from fastmh.gwas.genes.collapsing import MODELS, Collapsing
from fastmh.gwas.genes.files import GeneFile, read_annotations
from fastmh.gwas.genes.index import GeneIndex
from fastmh.gwas.genes.masks import Frequencies, Rarity, read_masks
from fastmh.gwas.genes.rows import GeneAssociation, VariantsBehind
from fastmh.gwas.genes.source import GeneSource
from fastmh.gwas.kernels.grouping import CONTROL, UNKNOWN
from fastmh.gwas.options import open_dataset
from fastmh.gwas.results import without_tests
from fastmh.gwas.samples.cohort import Cohort
from fastmh.gwas.samples.design import Design
from fastmh.gwas.samples.lists import Listed
from fastmh.gwas.scan import Names
from fastmh.gwas.source import GenotypeAnalysis
from fastmh.io.files.input import InputFile, PathLike
from fastmh.kernels.threads import thread_count
from fastmh.stats.adjust import METHODS
from fastmh.stats.request import split_names

Limits = float | str | Iterable[float | str] | None


class GeneScan(Scan):
    source: GeneSource

    def counts(self, cohort: str = "") -> Scan:
        """The 2x2 tables, a row per test and stratum, as `scan_tables` reads them.

        `cohort` goes before each stratum's label, to keep it apart from other cohorts'.
        """
        prefix = f"{cohort}:" if cohort else ""
        return self._other(
            lambda _, x: Tabulation(x.cohort, x.model, (), prefix=prefix, keys=("test",)),
            counts=cohort,
        )

    def variants(self) -> Scan:
        """A row for each test and each variant that qualified for it, with its carriers."""
        return self._other(
            lambda first, x: VariantsBehind(first.variants.cohort, len(x.cohort.designs) == 1),
            variants=True,
        )

    def _other(self, make: Callable[[Collapsing, Any], GenotypeAnalysis], **more: Any) -> Scan:
        own = self.source
        made = {id(step): (step[0], make(*step)) for step in own.steps}
        info = ScanInfo(own.info.files, {**without_tests(own.info.options), **more})
        steps = [made[id(step)] for step in own.steps]
        return Scan(GeneSource(own.genotypes, own.selection, own.index, steps, info), self.threads)


def scan_genes(
    source: PathLike | Iterable[PathLike],
    samples: Any = None,
    phenotype: Names = None,
    strata: Names = None,
    within: PathLike | None = None,
    stats: str | Iterable[str] | None = None,
    *,
    annotations: Any = None,
    sets: PathLike | None = None,
    masks: PathLike | Mapping[str, Names] | None = None,
    max_frequency: Limits = None,
    max_count: Limits = None,
    aaf_bins: Limits = None,
    frequencies: Any = None,
    absent_as_unseen: bool = False,
    model: str = "dominant",
    case: Any = None,
    control: Any = None,
    sample_id: Names = None,
    sex: str | None = None,
    male: Any = None,
    missing: Names = None,
    bim: Paths | None = None,
    fam: Paths | None = None,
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
    hard_call_threshold: float | None = None,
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
    adjust: str | Iterable[str] | None = None,
    confidence: float = 0.95,
    threads: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
) -> GeneScan:
    r"""Test each gene's carriers of rare variants by the exact stratified test.

    The list of variants is read once before the function returns.

    Parameters
    ----------
    source, samples, phenotype, strata, within, stats
        As for `scan_genotypes`.
    annotations
        Which variants belong to which gene: regenie's annotation file, a SAIGE group file, a file
        of ranges, or a table or frame with a variant, a gene and a category. ``"CSQ"``, ``"ANN"``
        or ``"BCSQ"`` names an INFO field of the genotypes, and by default one of those is used.
    sets
        regenie's set list. Without it, the annotations define the genes.
    masks
        regenie's mask file, or a dict of names and categories. By default each category is a mask;
        for an INFO field, the masks are ``lof``, ``lof_missense`` and ``synonymous``.
    max_frequency, max_count
        Limits on the frequency and on the count of ALT. Each limit makes its own tests. With
        neither, the limit is a frequency of 0.01.
    aaf_bins
        As in regenie, these are limits on the frequency, to which a mask of singletons is added.
    frequencies
        A file or frame of frequencies to use in place of the cohort's.
    absent_as_unseen
        Give the frequency 0 to a variant that `frequencies` lacks, and do not leave it out.
    model
        Who is exposed: any carrier (``dominant``), a homozygote (``homozygous``), or anyone with
        two ALT alleles in the gene (``comphet``).
    case, control, sample_id, sex, male, missing, keep, remove, mind, min_cases
        The samples' roles and filters, as for `scan_genotypes`.
    extract, exclude, chromosomes, regions, pass_only, min_info, hard_call_threshold
        The choice of variants and calls, as for `scan_genotypes`.
    min_maf, min_mac, max_missing, max_missing_difference, hwe
        As for `scan_genotypes`. They apply to each variant before the variants are collapsed.
    min_depth, min_genotype_quality, min_allele_balance
        The filters on calls, as for `scan_genotypes`.
    max_p, permutations, seed, adjust, confidence, threads
        As for `scan_genotypes`. The ranking p-value is ``exact_p``.
    autosomes, haploid, contig, build, bim, fam, encoding, separator, sheet
        How the genome and the files are read, as for `scan_genotypes`.

    Returns
    -------
    Scan
        Its results have a row for each gene, mask, limit and phenotype. Its ``counts()`` gives the
        2x2 tables, and its ``variants()`` gives the variants behind each test.

    Examples
    --------
    >>> import pathlib
    >>> import polars as pl
    >>> from fastmh import scan_genes
    >>> vcf = pathlib.Path("tiny_exome.vcf")
    >>> lines = [
    ...     "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c d",
    ...     "1 100 v1 G A . . . GT 0/1 0/0 0/0 0/0",
    ...     "1 200 v2 C T . . . GT 0/0 0/1 0/0 0/0",
    ... ]
    >>> _ = vcf.write_text("\n".join(lines).replace(" ", "\t"))
    >>> people = pl.DataFrame({"IID": list("abcd"), "status": [1, 1, 0, 0], "site": ["north"] * 4})
    >>> genes = pl.DataFrame({"variant": ["v1", "v2"], "gene": "ABC", "category": "lof"})
    >>> scan = scan_genes(vcf, people, "status", "site", annotations=genes, max_count=1)
    >>> scan.collect().select("test", "carriers_cases", pl.col("exact_p").round(3)).row(0)
    ('ABC.lof.singleton', 2, 0.333)

    References
    ----------
    The test is that of ``mantel_haenszel(stats="exact")``. The rules for masks are regenie's:
    Mbatchou J et al. (2021). Nature Genetics 53, 1097-1103.
    """
    given = dict(locals())
    if model not in MODELS:
        raise InputError(f"Unknown model {model!r}. The models are {', '.join(MODELS)}.")
    chosen, rarity = Model.of_genes(model, stats, confidence), Rarity.parse(given)
    permutation, adjust = Permutation.parse(given), _without_genomic_control(adjust)
    dataset, recorded = open_dataset(given)
    if max_missing_difference is not None and len(dataset.cohorts[0].designs) > 1:
        raise InputError(
            "All the phenotypes share one set of masks, so --max-missing-difference, which "
            "compares cases with controls, needs a scan of one phenotype."
        )
    notices, genome = dataset.notices, dataset.selection.chromosome_set
    files: list[InputFile] = []
    annotated = _annotations(given, dataset, files)
    named, known = read_masks(masks, annotated, files, notices), None
    if frequencies is not None:
        known = Frequencies(GeneFile.read(frequencies, files, notices), genome, absent_as_unseen)
    for file in files:
        notices.account.state("Files read", file.name)
    genotypes = [file.roomy() for file in dataset.genotypes]
    rules = annotated, named, known
    index = GeneIndex.build(genotypes, dataset.selection, rules, thread_count(threads), notices)
    options = {
        "command": "genes",
        **recorded,
        "genes": _fingerprint(index),
        "masks": named,
        **when_set(max_frequency=rarity.frequencies, max_count=rarity.counts),
        **when_set(
            frequencies=known and os.path.basename(known.name), absent_as_unseen=absent_as_unseen
        ),
        "model": model,
        "stats": chosen.request.stats,  # type: ignore[attr-defined]
        "confidence": float(confidence),
        **(permutation.options if permutation else {}),
    }
    by_genotype = Model.parse("genotypic", None, False, confidence)
    steps = {
        cohort: (
            Collapsing(
                Association(_everyone(cohort), by_genotype, limits_in(given)),
                tuple(named),
                rarity,
                model,
            ),
            GeneAssociation(cohort, chosen, (), max_p, permutation),
        )
        for cohort in dataset.cohorts
    }
    source_of_genes = GeneSource(
        genotypes,
        dataset.selection,
        index,
        [steps[cohort] for cohort in dataset.cohorts],
        dataset.info(options, ("phenotype",) if dataset.cohorts[0].asked > 1 else (), files),
    )
    scan = GeneScan(source_of_genes, threads, adjust)
    notices.issue()
    return scan


def _annotations(
    given: Mapping[str, Any], dataset: GenotypeDataset[Cohort], files: list[InputFile]
) -> Annotations:
    source = given["annotations"]
    is_key = isinstance(source, str) and source in consequences.KEYS
    if is_key and given["sets"] is not None:
        raise InputError(f"The INFO field {source} names the genes itself, so it takes no --sets.")
    if is_key or (source is None and given["sets"] is None):
        return consequences.Consequences(dataset.genotypes, source)
    return read_annotations(given, dataset.selection.chromosome_set, files, dataset.notices)


def _everyone(cohort: Cohort) -> Cohort:
    """With several phenotypes, all who are tested for any of them, as controls."""
    if len(cohort.designs) > 1:
        status = np.where(cohort.tested, CONTROL, UNKNOWN).astype(np.int8)
        designs = (Design.of("everyone", status, cohort.population, one_sided=True),)
        return Cohort(designs, {}, 1, cohort.sexless, cohort.ids)
    return replace(cohort, asked=1)


def _without_genomic_control(adjust: str | Iterable[str] | None) -> list[str]:
    names = [name.lower() for name in split_names(adjust)]
    if "gc" in names:
        raise InputError(
            "Genomic control needs the median p-value, which means nothing for exact tests of rare "
            "variants. Use --permutations."
        )
    return [
        x
        for name in names
        for x in ([x for x in METHODS if x != "gc"] if name == "all" else [name])
    ]


def _fingerprint(index: GeneIndex) -> str:
    """It changes with the genes' variants, however those were given."""
    text = index.members["gene"].rle().struct.unnest().write_csv().encode()
    digest = hashlib.sha256(text)
    for column in index.members.drop("gene", "category"):
        digest.update(column.to_numpy().data)
    return digest.hexdigest()[:16]
