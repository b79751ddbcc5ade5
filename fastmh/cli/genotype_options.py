"""The options that `gwas` and `genes` share."""

import os
from typing import Any

import click

from fastmh.cli import options
from fastmh.cli.options import file, switch
from fastmh.cli.sections import Options


def _files(*flags: str, help: str) -> Options:
    def or_none(_: click.Context, __: click.Parameter, names: tuple[str, ...]) -> Any:
        return list(names) or None

    return click.option(*flags, metavar="FILE", multiple=True, callback=or_none, help=help)


def _limit(*flags: str, help: str, metavar: str = "X") -> Options:
    return click.option(*flags, type=int if metavar == "N" else float, metavar=metavar, help=help)


design = (
    _files(
        "--samples",
        help="Read this table, which has a row for each sample. It can be repeated. Without it, "
        "the .fam or .psam is used.",
    ),
    options.names(
        "--phenotype", "Test these case-control columns. A pattern such as 'trait_*' also works."
    ),
    options.strata,
    file("--within", help="Take the strata from PLINK's cluster file: FID, IID and cluster."),
    options.levels("--case", "This level is a case. PHENOTYPE=LEVEL applies to one phenotype."),
    options.levels("--control", "This level is a control, and levels not named are left out."),
)

significance = (
    options.adjust,
    _limit(
        "--permutations",
        help="Shuffle case status within the strata N times, and add p_familywise.",
        metavar="N",
    ),
    click.option("--seed", type=int, metavar="S", help="Seed the shuffles with S, not with 1959."),
)

output = (
    options.scan_output,
    _limit("--max-p", help="Write only the rows whose p-value is at most P.", metavar="P"),
    file("--counts", help="Also save the 2x2 tables, which `fastmh tables` can pool."),
    click.option(
        "--cohort",
        metavar="NAME",
        help="Put this before each stratum's label in --counts. By default, it is the file's name.",
    ),
)

_variants = (
    options.names(
        "--chromosomes", "Scan only these, such as 1-22,X.", metavar="LIST", alias="--chr"
    ),
    click.option(
        "--regions", "--region", multiple=True, metavar="CHR:FROM-TO", help="Scan only this region."
    ),
    file("--extract", help="Keep only the variants with these IDs."),
    file("--exclude", help="Leave out the variants with these IDs."),
    _limit("--min-maf", "--maf", help="Require this minor allele frequency."),
    _limit("--min-mac", "--mac", help="Require this minor allele count.", metavar="N"),
    _limit("--max-missing", "--geno", help="Allow at most this fraction of missing calls."),
    _limit(
        "--max-missing-difference",
        help="Allow the call rates of cases and controls to differ by at most X.",
    ),
    _limit(
        "--hwe",
        help="Require this Hardy-Weinberg p-value in the controls of every stratum.",
        metavar="P",
    ),
    switch("--pass-only", "Keep only the variants whose FILTER is PASS or empty."),
    _limit("--min-info", help="Require this imputation quality."),
)

_samples = (
    file("--keep", help="Keep only these samples. Each line has an IID, or a FID and an IID."),
    file("--remove", help="Leave out these samples."),
    _limit("--mind", help="Leave out the samples with a greater fraction of missing calls."),
    _limit("--min-cases", help="Skip the phenotypes that have fewer cases.", metavar="N"),
    _limit("--min-depth", help="Make a call missing if its DP is lower.", metavar="N"),
    _limit("--min-genotype-quality", help="Make a call missing if its GQ is lower.", metavar="N"),
    _limit(
        "--min-allele-balance",
        help="Make a heterozygous call missing if one allele has a smaller fraction of the reads.",
    ),
)

filters = {"Filters on variants": _variants, "Filters on samples and calls": _samples}

hard_calls = _limit(
    "--hard-call-threshold",
    help="Make hard calls of the dosages that are at most X from a whole number, such as 0.1.",
)

dosages = (
    switch("--dosages", "Test the dosages of a file that also has hard calls."),
    hard_calls,
    click.option(
        "--haploid-dosage",
        type=int,
        metavar="1|2",
        help="Take this as the greatest DS of a male on X, in a VCF that has DS alone.",
    ),
)

_genome = (
    options.column("--sex", "This column has the sex, which X and Y need."),
    click.option("--male", metavar="LEVEL", help="This level is male, as when sex is 0 and 1."),
    click.option(
        "--build",
        metavar="37|38",
        help="Find the pseudo-autosomal regions of X by their positions in this human assembly.",
    ),
    click.option(
        "--autosomes",
        "--chr-set",
        default=22,
        show_default=True,
        metavar="N",
        help="The species has this many autosomes.",
    ),
    options.names(
        "--haploid", "These chromosomes are haploid, like MT. It can be all.", metavar="LIST"
    ),
    options.names(
        "--contig", "Take this contig as diploid, haploid, X, Y, Z or W.", metavar="NAME=KIND"
    ),
)

_reading = (
    options.names(
        "--sample-id", "This column has the sample IDs. Two stand for FID and IID.", alias="--id"
    ),
    click.option(
        "--missing",
        metavar="CODES",
        help="Take these codes in the sample table as missing, in place of -9 and NONE.",
    ),
    _files("--bim", "--pvar", help="Read this list of variants, not the one beside the genotypes."),
    _files("--fam", "--psam", help="Read this .fam, .psam or .sample, not the one beside them."),
    options.text_and_sheet,
)

seldom_needed = {
    "Sex and chromosomes": _genome,
    "Reading files": _reading,
    "Threads and clusters": options.running,
}


def take_counts(given: dict[str, Any]) -> tuple[str, str] | None:
    """Removes --counts and --cohort from a command's options. Gives the cohort and the file."""
    path, cohort = given.pop("counts"), given.pop("cohort")
    if path is None:
        if cohort is not None:
            raise click.UsageError("--cohort needs --counts.")
        return None
    return os.path.basename(path).partition(".")[0] if cohort is None else cohort, path
