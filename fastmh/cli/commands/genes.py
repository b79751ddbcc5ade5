"""`fastmh genes`"""

from __future__ import annotations

from typing import Any

import click

from fastmh.cli import genotype_options as shared
from fastmh.cli import options


@click.command()
@click.argument("genotypes", nargs=-1, required=True)
@shared.samples
@shared.file(
    "--annotations",
    "--anno-file",
    help="Each variant's gene and category: regenie's or SAIGE's file, a table, or ranges. By "
    "default, they come from the INFO field CSQ, ANN or BCSQ, which can also be named here.",
)
@shared.file("--sets", "--set-list", help="regenie's list of each gene's variants.")
@shared.file("--masks", "--mask-def", help="Each line has a mask's name and its categories.")
@options.names(
    "--max-frequency", "Limits on the frequency of ALT, or all. [default: 0.01]", metavar="LIST"
)
@options.names("--max-count", "Limits on the count of ALT; 1 is for singletons.", metavar="LIST")
@options.names("--aaf-bins", "As in regenie: --max-frequency with --max-count 1.", metavar="LIST")
@shared.file("--frequencies", "--aaf-file", help="Use these frequencies in place of the sample's.")
@click.option(
    "--absent-as-unseen",
    is_flag=True,
    help="Give the frequency 0 to a variant that --frequencies lacks, and do not leave it out.",
)
@click.option(
    "--model",
    type=click.Choice(["dominant", "homozygous", "comphet"]),
    default="dominant",
    show_default=True,
    help="Who is exposed: any carrier, a homozygote, or someone with two copies in all.",
)
@options.stats
@options.confidence
@shared.significance
@shared.filters
@shared.hard_calls
@shared.genome
@shared.counts
@shared.file("--save-variants", help="Also save the variants behind every test.")
@options.delivery
@options.threads
@shared.reading
def genes(genotypes: tuple[str, ...], save_variants: str | None, **given: Any) -> None:
    """Test each gene's carriers of rare variants, within strata.

    GENOTYPES are PLINK .bed or .pgen, VCF or BCF files, patterns or folders. The tests are exact,
    and the results are ranked by exact_p.

    \b
    Examples:
      fastmh genes annotated.vcf.gz --samples people.csv --phenotype status --strata cluster
      fastmh genes cohort.pgen --samples people.csv --phenotype status --strata cluster \\
          --annotations genes.anno --masks genes.masks --permutations 1000 --out genes.parquet
    """
    from fastmh import scan_genes
    from fastmh.cli.output import Delivery

    delivery, counts = Delivery.take(given), shared.take_counts(given)
    delivery.require_apart({"--counts": counts and counts[1], "--save-variants": save_variants})
    scan = scan_genes(list(genotypes), **given)
    also = [(scan.counts(counts[0]), counts[1])] if counts else []
    also += [(scan.variants(), save_variants)] if save_variants else []
    delivery.deliver(scan, summarize=True, also=also)
