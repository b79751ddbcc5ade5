"""`fastmh genes`"""

from __future__ import annotations

from typing import Any

import click

from fastmh.cli import genotype_options as shared
from fastmh.cli import options, sections

_masks = (
    options.file(
        "--annotations",
        "--anno-file",
        help="Read each variant's gene and category from regenie's or SAIGE's file, a table, or a "
        "list of ranges. By default, they come from the INFO field CSQ, ANN or BCSQ, which can "
        "also be named here.",
    ),
    options.file("--masks", "--mask-def", help="Each line has a mask's name and its categories."),
    options.file("--sets", "--set-list", help="Take each gene's variants from regenie's set list."),
    options.names(
        "--max-frequency",
        "Test under each of these limits on the frequency of ALT, where all means no limit. With "
        "no other limit, the default is 0.01.",
        metavar="LIST",
    ),
    options.names(
        "--max-count",
        "Test under each of these limits on the count of ALT. The limit 1 keeps singletons.",
        metavar="LIST",
    ),
    options.names(
        "--aaf-bins", "As in regenie, this is --max-frequency with --max-count 1.", metavar="LIST"
    ),
    options.file(
        "--frequencies", "--aaf-file", help="Use these frequencies in place of the cohort's."
    ),
    options.switch(
        "--absent-as-unseen",
        "Give the frequency 0 to a variant that --frequencies lacks, and do not leave it out.",
    ),
)

_model = click.option(
    "--model",
    type=click.Choice(["dominant", "homozygous", "comphet"]),
    default="dominant",
    show_default=True,
    help="Count as exposed any carrier, only homozygotes, or anyone with two ALT alleles in all.",
)


@sections.command(
    {
        "Phenotypes and strata": shared.design,
        "Genes and masks": _masks,
        "Output": [
            shared.output,
            options.file("--save-variants", help="Also save the variants behind every test."),
        ],
        "Statistics": [_model, options.stats, shared.significance, options.confidence],
        **shared.filters,
        "Dosages": shared.hard_calls,
        **shared.seldom_needed,
    }
)
@click.argument("genotypes", nargs=-1, required=True)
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
