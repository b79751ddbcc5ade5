"""How each command's results are spoken of, on the terminal and in a report."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Traits:
    """Text may name columns of a result, or in `title` the recorded options, within braces."""

    kind: str = "Results"
    title: str = "{subject}"
    tested: tuple[str, str] = ("test has a p-value", "tests have a p-value")
    lists_hits: bool = False  # on the terminal
    sides: tuple[str, str] = ("Exposed", "Unexposed")  # the rows of a 2x2 table
    outcomes: tuple[str, str] = ("cases", "non-cases")  # and its columns
    inflation_cause: str = "confounding that the strata do not remove"
    tests_with_ratio: str = ""  # for a user who chose one without
    how_to_narrow: str = "only its input"  # a run, to the result whose strata a page lacks
    why_no_strata: str = ""  # where a narrower run would not help
    unlisted: tuple[str, ...] | None = ()  # options that a page leaves out; None for all


_VARIANTS = Traits(
    "Genome-wide scan",
    tested=("variant could be tested", "variants could be tested"),
    lists_hits=True,
    sides=("{effect_allele} alleles", "Other alleles"),
    outcomes=("cases", "controls"),
    how_to_narrow="--extract",
)
_BY_COMMAND = {
    "gwas": replace(
        _VARIANTS,
        title="{phenotype} in {subject}",
        tests_with_ratio="The allelic, dominant and recessive models have one.",
        unlisted=("design",),  # a fingerprint
    ),
    "genes": replace(
        _VARIANTS,
        kind="Scan of genes",
        title="{phenotype} in {subject}",
        sides=("Carriers", "Non-carriers"),
        how_to_narrow="--regions",
        unlisted=("design", "genes"),
    ),
    # Its flags have no value, and are all in the command line.
    "plink": replace(_VARIANTS, tests_with_ratio="--mh has one.", unlisted=None),
    "poolseq": Traits(
        "Pool-seq scan",
        tested=_VARIANTS.tested,
        lists_hits=True,
        sides=("Reads, first pool", "Reads, last pool"),
        outcomes=("{effect_allele}", "{other_allele}"),
        inflation_cause="drift or the sampling of the pools, beyond what the test allows for",
    ),
    "tables": Traits("Stratified tests"),
    "logrank": Traits(
        "Log-rank test",
        title="{event} by {group} in {subject}",
        sides=("{level}", "{reference}"),
        outcomes=("events", "people"),
        why_no_strata=(
            "Only a test of two groups has a forest plot, and only while the page has room."
        ),
    ),
}


def traits_of(command: str | None) -> Traits:
    return _BY_COMMAND.get(command or "", Traits())
