"""The options that `gwas` and `genes` share."""

import os
from typing import Any

import click

from fastmh.cli import options


def file(*flags: str, help: str) -> options.Option:
    return click.option(*flags, metavar="FILE", help=help)


def _files(*flags: str, help: str) -> options.Option:
    def or_none(_: click.Context, __: click.Parameter, names: tuple[str, ...]) -> Any:
        return list(names) or None

    return click.option(*flags, metavar="FILE", multiple=True, callback=or_none, help=help)


def _level(flag: str, help: str) -> options.Option:
    return click.option(flag, metavar="LEVEL", multiple=True, help=help)


def _limit(*flags: str, help: str, metavar: str = "X") -> options.Option:
    return click.option(*flags, type=int if metavar == "N" else float, metavar=metavar, help=help)


samples = options.together(
    _files(
        "--samples",
        help="A table with a row for each sample; repeat it for several tables. Without it, the "
        ".fam or .psam is used.",
    ),
    options.names("--phenotype", "The case-control columns, or a pattern such as 'trait_*'."),
    options.names("--strata", "The columns whose combinations of values are the strata."),
    file("--within", help="Instead of --strata, read PLINK's cluster file: FID, IID and cluster."),
    _level("--case", "A level that is a case. PHENOTYPE=LEVEL applies to one phenotype."),
    _level("--control", "A level that is a control, if there are more than two levels."),
    options.names(
        "--sample-id", "The column of sample IDs, or those of FID and IID.", alias="--id"
    ),
    click.option("--sex", metavar="COLUMN", help="The column of sex, which X and Y need."),
    click.option(
        "--male", metavar="LEVEL", help="The level that is male, if sex is coded 0 and 1."
    ),
    click.option(
        "--missing",
        metavar="CODES",
        help="The codes that mean a missing value in these columns, in place of -9 and NONE.",
    ),
    file("--keep", help="Use only these samples. Each line has an IID, or a FID and an IID."),
    file("--remove", help="Leave out these samples."),
    _limit("--mind", help="Leave out the samples with a greater share of missing calls."),
    _limit("--min-cases", help="Skip the phenotypes that have fewer cases.", metavar="N"),
)

significance = options.together(
    options.adjust,
    _limit("--max-p", help="Write only the rows whose p-value is at most P.", metavar="P"),
    _limit(
        "--permutations",
        help="Shuffle case status within the strata N times, and add p_familywise.",
        metavar="N",
    ),
    click.option("--seed", type=int, metavar="S", help="The seed of the shuffles. [default: 1959]"),
)

filters = options.together(
    options.names(
        "--chromosomes", "Scan only these, such as 1-22,X.", metavar="LIST", alias="--chr"
    ),
    click.option(
        "--regions", "--region", multiple=True, metavar="CHR:FROM-TO", help="Scan only this region."
    ),
    file("--extract", help="Use only the variants with these IDs."),
    file("--exclude", help="Leave out the variants with these IDs."),
    _limit("--min-maf", "--maf", help="A variant needs this minor allele frequency."),
    _limit("--min-mac", "--mac", help="A variant needs this minor allele count.", metavar="N"),
    _limit(
        "--max-missing", "--geno", help="At most this share of a variant's calls may be missing."
    ),
    _limit(
        "--max-missing-difference",
        help="A variant's call rates in cases and controls may differ by at most this.",
    ),
    _limit(
        "--hwe",
        help="A variant needs this Hardy-Weinberg p-value in each stratum's controls.",
        metavar="P",
    ),
    click.option("--pass-only", is_flag=True, help="Use only the variants whose FILTER is PASS."),
    _limit("--min-info", help="A variant needs this imputation quality."),
    _limit("--min-depth", help="Make a call missing if its DP is lower.", metavar="N"),
    _limit("--min-genotype-quality", help="Make a call missing if its GQ is lower.", metavar="N"),
    _limit(
        "--min-allele-balance",
        help="Make a heterozygous call missing if one allele has a smaller share of the reads.",
    ),
)

hard_calls = _limit(
    "--hard-call-threshold",
    help="Make hard calls of the dosages that are at most X from a whole number, such as 0.1.",
)

dosages = options.together(
    click.option(
        "--dosages", is_flag=True, help="Test the dosages of a file that also has hard calls."
    ),
    hard_calls,
    click.option(
        "--haploid-dosage",
        type=int,
        metavar="1|2",
        help="The greatest DS of a male on X, in a VCF that has DS alone.",
    ),
)

genome = options.together(
    click.option(
        "--build", metavar="37|38", help="The human assembly, to find the pseudo-autosomal regions."
    ),
    click.option(
        "--autosomes", "--chr-set", default=22, show_default=True, help="The number of autosomes."
    ),
    options.names("--haploid", "The haploid chromosomes besides MT, or all.", metavar="LIST"),
    options.names(
        "--contig", "A contig's kind: diploid, haploid, X, Y, Z or W.", metavar="NAME=KIND"
    ),
)

counts = options.together(
    file("--counts", help="Also save the 2x2 tables, which `fastmh tables` can pool."),
    click.option(
        "--cohort",
        metavar="NAME",
        help="Put this before each stratum's label in --counts. [default: that file's name]",
    ),
)

reading = options.together(
    _files("--bim", "--pvar", help="The list of variants, if it has another name."),
    _files("--fam", "--psam", help="The .fam, .psam or .sample, if it has another name."),
    click.option("--encoding", metavar="NAME", help="The encoding of --samples, such as cp1250."),
    click.option(
        "--separator", metavar="MARK", help="The separator of --samples: a character, tab or space."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of --samples, if it is a workbook."),
)


def take_counts(given: dict[str, Any]) -> tuple[str, str] | None:
    """Removes --counts and --cohort from a command's options. Gives the cohort and the file."""
    path, cohort = given.pop("counts"), given.pop("cohort")
    if path is None:
        if cohort is not None:
            raise click.UsageError("--cohort needs --counts.")
        return None
    return os.path.basename(path).partition(".")[0] if cohort is None else cohort, path
