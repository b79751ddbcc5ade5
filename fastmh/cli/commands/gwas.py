"""`fastmh gwas`"""

from __future__ import annotations

from typing import Any

import click
from click.core import ParameterSource

from fastmh.cli import genotype_options as shared
from fastmh.cli import options, sections


@sections.command(
    {
        "Phenotypes and strata": shared.design,
        "Output": [
            shared.output,
            click.option(
                "--format", type=click.Choice(["gwas-ssf"]), help="Write the GWAS Catalog's format."
            ),
        ],
        "Statistics": [
            click.option(
                "--model",
                type=click.Choice(["allelic", "dominant", "recessive", "trend", "genotypic"]),
                default="allelic",
                help="Use this genetic model. The default is allelic, or trend for dosages.",
            ),
            options.stats,
            click.option(
                "--calibrated/--no-calibrated",
                default=True,
                help="Add p_calibrated, which stays right for rare alleles. This is the default.",
            ),
            shared.significance,
            options.confidence,
        ],
        **shared.filters,
        "Dosages": shared.dosages,
        **shared.seldom_needed,
    }
)
@click.argument("genotypes", nargs=-1, required=True)
def gwas(genotypes: tuple[str, ...], **given: Any) -> None:
    """Test every variant against case-control status, within strata.

    GENOTYPES are PLINK .bed or .pgen, VCF, BCF or BGEN files, patterns or folders. The effect
    allele is ALT, which is column 5 of a .bim and the second allele in BGEN.

    \b
    Examples:
      fastmh gwas cohort.bed --samples people.csv --phenotype status --strata site -o out.parquet
      fastmh gwas chr*.bed --within clusters.txt --maf 0.01 --out results.tsv.gz
    """
    from fastmh import scan_genotypes
    from fastmh.cli.output import Delivery

    delivery, counts = Delivery.take(given), shared.take_counts(given)
    if given["format"] and delivery.on_screen:
        raise click.UsageError("--format needs --out.")
    delivery.require_apart({"--counts": counts and counts[1]})
    if click.get_current_context().get_parameter_source("model") is ParameterSource.DEFAULT:
        del given["model"]
    scan = scan_genotypes(list(genotypes), **given)
    also = [(scan.counts(counts[0]), counts[1])] if counts else []
    delivery.deliver(scan, summarize=True, also=also)
