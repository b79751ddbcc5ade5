"""`fastmh gwas`"""

from __future__ import annotations

import os
from typing import Any

import click

from fastmh.cli import options


def _file(flag: str, help: str) -> options.Option:
    return click.option(flag, metavar="FILE", help=help)


def _level(flag: str, help: str) -> options.Option:
    return click.option(flag, metavar="LEVEL", multiple=True, help=help)


@click.command()
@click.argument("genotypes", nargs=-1, required=True)
@options.delivery
@_file("--samples", "A table with a row per sample. Without it, the .fam or .psam serves.")
@options.names("--phenotype", "Its case-control columns, or a pattern such as 'trait_*'.")
@options.names("--strata", "Its columns whose combinations form the strata.")
@_file("--within", "Instead of --strata, PLINK's cluster file: FID, IID, cluster.")
@_level("--case", "A level that is a case, or PHENOTYPE=LEVEL.")
@_level("--control", "A level that is a control, if there are more than two.")
@options.names("--sample-id", "The column of sample IDs, or those of FID and IID.", alias="--id")
@click.option("--sex", metavar="COLUMN", help="For X and Y. [default: from the .fam or .psam]")
@click.option(
    "--model",
    type=click.Choice(["allelic", "dominant", "recessive", "trend", "genotypic"]),
    default="allelic",
    show_default=True,
)
@options.stats
@click.option(
    "--calibrated/--no-calibrated",
    default=True,
    help="Whether to add p_calibrated, which stays right for rare alleles. [default: add it]",
)
@options.adjust
@click.option("--max-p", type=float, metavar="P", help="Write only the rows with at most this p.")
@click.option(
    "--permutations",
    type=int,
    metavar="N",
    help="Shuffle case status within the strata N times, and add p_familywise.",
)
@click.option("--seed", type=int, metavar="S", help="The seed of the shuffles. [default: 1959]")
@click.option("--min-cases", type=int, metavar="N", help="Skip phenotypes with fewer cases.")
@click.option("--min-maf", "--maf", type=float, help="The least minor allele frequency.")
@click.option("--min-mac", "--mac", type=int, help="The least minor allele count.")
@click.option("--max-missing", "--geno", type=float, help="The greatest share of missing calls.")
@click.option(
    "--max-missing-difference",
    type=float,
    help="The greatest difference between the call rates of cases and controls.",
)
@click.option(
    "--hwe", type=float, metavar="P", help="The least Hardy-Weinberg p in a stratum's controls."
)
@click.option("--mind", type=float, help="The greatest share of missing calls in a sample.")
@options.names("--chromosomes", "To scan, such as 1-22,X.", metavar="LIST", alias="--chr")
@click.option(
    "--regions", "--region", multiple=True, metavar="CHR:FROM-TO", help="A region to scan."
)
@_file("--extract", "Use only the variants with these IDs.")
@_file("--exclude", "Leave out the variants with these IDs.")
@_file("--keep", "Use only these samples: IID, or FID and IID, on each line.")
@_file("--remove", "Leave out these samples.")
@click.option("--autosomes", "--chr-set", default=22, show_default=True, help="How many autosomes.")
@options.names("--haploid", "Haploid chromosomes besides MT, or all.", metavar="LIST")
@click.option("--format", type=click.Choice(["gwas-ssf"]), help="Write the GWAS Catalog's format.")
@_file("--counts", "Also save the 2x2 tables, for pooling with `fastmh tables`.")
@click.option(
    "--cohort", metavar="NAME", help="Marks the strata in --counts. [default: that file's name]"
)
@options.confidence
@options.threads
@click.option("--encoding", metavar="NAME", help="Of --samples, such as cp1250.")
@click.option("--separator", metavar="MARK", help="Of --samples: a character, tab or space.")
@click.option("--sheet", metavar="NAME", help="Of --samples, if it is a workbook.")
def gwas(
    genotypes: tuple[str, ...],
    counts: str | None,
    cohort: str | None,
    **given: Any,
) -> None:
    """Test every variant for association with case-control status, within strata.

    GENOTYPES are PLINK .bed or .pgen, VCF or BCF files, patterns or folders. The effect allele is
    ALT, which is column 5 of a .bim.

    \b
    Examples:
      fastmh gwas cohort.bed --samples people.csv --phenotype status --strata site -o out.parquet
      fastmh gwas chr*.bed --within clusters.txt --maf 0.01 --out results.tsv.gz
    """
    from fastmh import scan_genotypes
    from fastmh.cli.output import Delivery

    delivery = Delivery.take(given)
    out = delivery.out
    if cohort is not None and counts is None:
        raise click.UsageError("--cohort needs --counts.")
    if given["format"] and delivery.on_screen:
        raise click.UsageError("--format needs --out.")
    if counts and (delivery.shard or delivery.resume):
        raise click.UsageError("--counts writes one file, so it cannot be sharded or resumed.")
    if out and counts and os.path.realpath(out) == os.path.realpath(counts):
        raise click.UsageError("--out and --counts name the same file.")
    scan = scan_genotypes(list(genotypes), **given)
    if counts is None:
        delivery.deliver(scan, summarize=True)
    else:
        name = os.path.basename(counts).partition(".")[0] if cohort is None else cohort
        delivery.deliver(scan, summarize=True, also=(scan.counts(name), counts))
