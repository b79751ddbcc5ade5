"""The methods paragraph: only what the recorded options and the columns show was done."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection

from fastmh.gwas.filters import limits_in
from fastmh.gwas.plink.flags import PlinkFlags
from fastmh.gwas.quality import CallQuality, site_filters
from fastmh.plot.overview import FAMILY_ALPHA, LEAD_WINDOW, Overview
from fastmh.report.citations import Prose, series
from fastmh.report.run import Run
from fastmh.stats.adjust import main_p
from fastmh.words import counted

ColumnNames = Collection[str]

_MH = "Mantel and Haenszel 1959"
_COUNTED = {
    "allelic": "allele counts",
    "dominant": "carriers of the effect allele against others (a dominant model)",
    "recessive": "homozygotes for the effect allele against others (a recessive model)",
}
_EXPOSED = {
    "dominant": "any ALT allele",
    "homozygous": "two ALT alleles of one variant",
    "comphet": "two ALT alleles of any of the variants",
}
_PLINK_CHOICES = {
    "Variants": "extract|exclude|(not-)?chr|autosome(-xy)?|(from|to)-..|snps-only|biallelic-only",
    "Samples": "(keep|remove)(-fam)?|prune|filter-.*",
}
_PLINK_LIMITS = {
    "maf": "frequency of at least",
    "max-maf": "frequency of at most",
    "mac": "count of at least",
    "max-mac": "count of at most",
}
_GENERAL = {
    "correlation_p": "correlation",
    "row_means_p": "row mean scores",
    "col_means_p": "column mean scores",
    "general_p": "general association",
}
_ADJUSTMENTS = {
    "bonferroni": ("Bonferroni's method",),
    "holm": ("Holm's method", "Holm 1979"),
    "sidak": ("Šidák's method",),
    "holm_sidak": ("the Holm-Šidák method", "Holm 1979"),
    "bh": ("the false discovery rate", "Benjamini and Hochberg 1995"),
    "by": ("the false discovery rate under dependence", "Benjamini and Yekutieli 2001"),
    "gc": ("genomic control", "Devlin and Roeder 1999"),
}


def of_scan(
    run: Run, columns: ColumnNames, overview: Overview, with_lambda: bool, with_forests: bool
) -> Prose:
    prose = Prose()
    if run.command in _TESTS:
        _TESTS[run.command](prose, run, columns)
        _estimates(prose, run, columns)
        _further(prose, columns)
        _adjustments(prose, columns)
    else:
        prose.say(unrecorded(run))
    if overview.roles.p != "p" or main_p(columns) != "p":
        prose.say(f"Tests are ranked by {overview.roles.p}.")
    rule = f", which is {FAMILY_ALPHA} over the number of tests"
    if overview.rows > 1:
        rule *= overview.threshold_is_bonferroni
        rule += ", the study-wide 5% threshold of the shuffles" if overview.from_shuffles else ""
        prose.say(f"A hit has {overview.threshold_in_words('<')}{rule}.")
    if overview.roles.of_variants:
        prose.say(
            f"A lead hit has no stronger lead within {LEAD_WINDOW // 1000} kb; linkage "
            "disequilibrium was not used."
        )
    if with_lambda and overview.roles.of_genes:
        prose.say(
            "The inflation factor λ is the slope of the observed χ² on that expected from the "
            "shuffles, without hits and without p-values of 1."
        )
    elif with_lambda:
        prose.say(
            "The inflation factor λ is the median χ² at one degree of freedom over its null value "
            f"{prose.cite('Devlin and Roeder 1999')}."
        )
    if with_forests:
        _forests(prose, columns)
    sign_off(prose, run)
    return prose


def of_study(run: Run, columns: ColumnNames, matched_pairs: bool, homogeneity: bool) -> Prose:
    prose, options = Prose(), run.options
    cuts = [
        f"{name} at {series(f'{point:g}' for point in points)}"
        for name, points in (options.get("cuts") or {}).items()
    ]
    prose.say(
        f"The association of {options['exposure']} with {options['outcome']} was tested by "
        f"{_cmh(prose)}, {_within(run.listed('strata'))}"
        + (f", cutting {series(cuts)}" if cuts else "")
        + ("; for matched pairs this is McNemar's test." if matched_pairs else ".")
    )
    if options.get("count"):
        prose.say(f"Rows were counted as often as {options['count']} says.")
    _estimates(prose, run, columns)
    if options.get("design") == "case-control":
        prose.say("Risks were not estimated, since the design is case-control.")
    if "exact_p" in columns:
        prose.say(f"The counts are sparse, so the exact test is given {prose.cite('Birch 1964')}.")
    if homogeneity:
        _forests(prose, columns)
        if "risk_ratio" in columns:
            prose.say("Equal risk ratios were tested by Wald's χ².")
    sign_off(prose, run)
    return prose


def unrecorded(run: Run) -> str:
    return (
        f"{run.results_file} does not record how its results were made, so the tests are not "
        "described here. Results that fastmh writes as Parquet keep that record."
    )


def sign_off(prose: Prose, run: Run) -> None:
    if run.version:
        prose.say(f"The analysis used fastmh {run.version}.")


def _cmh(prose: Prose) -> str:
    cited = prose.cite("Cochran 1954", _MH)
    return f"the Cochran-Mantel-Haenszel test {cited} without a continuity correction"


def _within(strata: list[str]) -> str:
    if strata == ["stratum"]:
        return "within strata"
    return f"stratified by {series(strata)}" if strata else "without strata"


def _gwas(prose: Prose, run: Run, _: ColumnNames) -> None:
    model = run.options.get("model", "allelic")
    if run.options.get("dosages"):
        test = f"Mantel's trend test {prose.cite('Mantel 1963')} on the allele's dosage"
    elif model == "trend":
        test = f"Mantel's trend test {prose.cite('Mantel 1963')} on 0, 1 or 2 copies of the allele"
    elif model == "genotypic":
        test = f"the test of general association {prose.cite('Landis et al. 1978')} on genotypes"
    else:
        test = f"{_cmh(prose)}, on {_COUNTED[model]}"
    _of_genotypes(prose, run, "Each variant was", test)


def _genes(prose: Prose, run: Run, _: ColumnNames) -> None:
    options = run.options
    masks = (f"{name} ({', '.join(own)})" for name, own in options["masks"].items())
    source = options.get("frequencies", "the tested samples")
    limits = [f"a frequency of at most {x:g} in {source}" for x in options.get("max_frequency", ())]
    limits += [f"a count of at most {x:,}" for x in options.get("max_count", ())]
    prose.say(
        f"Each gene's variants were collapsed by the masks {series(masks, 10)}, with a separate "
        f"test for {series(limits, 10)}. A person was exposed by {_EXPOSED[options['model']]}, and "
        "was left out of a test only if all its variants were missing."
    )
    test = f"the exact form of the Cochran-Mantel-Haenszel test {prose.cite('Birch 1964')}"
    _of_genotypes(prose, run, "Exposure was", test)


def _of_genotypes(prose: Prose, run: Run, subject: str, test: str) -> None:
    options = run.options
    within = options.get("within") and f"within the clusters of {options['within']}"
    prose.say(
        f"{subject} tested for association with {series(run.listed('phenotype'))} by "
        f"{test}, {within or _within(run.listed('strata'))}."
    )
    if (threshold := options.get("hard_call_threshold")) is not None:
        prose.say(f"Dosages within {threshold:g} of a whole number became hard calls.")
    if options.get("min_info") and (options.get("dosages") or threshold is not None):
        prose.say(f"A variant's dosages needed a MaCH r² of at least {options['min_info']:g}.")
        options = {**options, "min_info": None}  # the quality in the file's INFO was not used
    if (mind := options.get("mind")) is not None:
        prose.say(f"Samples with a share of missing calls over {mind:g} were left out first.")
    if needs := [limit.describe() for limit in limits_in(options)]:
        prose.say(f"Among the tested samples, a variant needed {series(needs)}.")
    if needs := [rule.describe() for rule in site_filters(options)]:
        prose.say(f"A variant needed {series(needs)}.")
    if any(needs := CallQuality.parse(options).describe()):
        prose.say(f"A call was made missing if it had {series(filter(None, needs))}.")
    if shuffles := options.get("permutations"):
        prose.say(
            f"Case status was shuffled within strata {shuffles:,} times, with the seed "
            f"{options['seed']}; p_familywise compares each p with the smallest of each shuffle."
        )
    if least := options.get("min_cases"):
        prose.say(f"A phenotype needed at least {counted(least, 'case')}.")
    if max_p := options.get("max_p"):
        prose.say(f"Only results with p ≤ {max_p:g} were kept; all tests count toward the rest.")
    if options.get("chromosomes") or options.get("regions"):
        prose.say("Only the chromosomes and regions that the options list were scanned.")


def _plink(prose: Prose, run: Run, _: ColumnNames) -> None:
    options = run.options
    clusters = f"the clusters of {run.listed('within')[0]}" if "within" in options else "families"
    if "mh" in options or "bd" in options:
        prose.say(f"Each variant's alleles were tested by {_cmh(prose)}, within {clusters}.")
        prose.say("Odds ratios are for A1.")
    elif "mh2" in options:
        prose.say(
            f"Each variant's alleles were tested for a difference between {clusters}, within cases "
            f"and controls, by the test of general association {prose.cite('Landis et al. 1978')}."
        )
    else:
        prose.say(
            f"Each variant's alleles were tested within {clusters} by Woolf's test of the mean log "
            f"odds ratio {prose.cite('Woolf 1955')}, with 0.5 added to every cell: the row ASSOC."
        )
    _plink_filters(prose, run)


def _plink_filters(prose: Prose, run: Run) -> None:
    """In the order in which they act."""
    flags = PlinkFlags({name: run.listed(name) for name in run.options})

    def limit(name: str, default: float = 0) -> str:
        return f"{flags.number(name, default, 0, math.inf):.12g}"

    for subject, pattern in _PLINK_CHOICES.items():
        given = (name for name in flags.given if re.fullmatch(pattern, name))
        if typed := [" ".join([f"--{name}", *flags.given[name]]) for name in given]:
            prose.say(f"{subject} were selected by {series(typed, len(typed))}.")
    if "mind" in flags:
        prose.say(f"Samples with a missing call rate over {limit('mind', 0.1)} were left out.")
    if "geno" in flags:
        prose.say(f"Variants with a missing call rate over {limit('geno', 0.1)} were left out.")
    among = "all samples" if "nonfounders" in flags else "founders"
    if "hwe" in flags:
        p = "mid-p" if flags.has("hwe", "midp") else "p"
        controls = "" if flags.has("hwe", "include-nonctrl") else " (controls only, if any)"
        prose.say(
            f"Variants with a Hardy-Weinberg {p}-value below {limit('hwe')} among {among}"
            f"{controls} were left out."
        )
    if needs := [f"{words} {limit(x, 0.01)}" for x, words in _PLINK_LIMITS.items() if x in flags]:
        prose.say(f"Among {among}, a variant needed a minor allele {series(needs)}.")


def _tables(prose: Prose, run: Run, columns: ColumnNames) -> None:
    named = len(run.listed("cells")) != 1 or "rows" in run.options
    is_array = all(name.lower().endswith(".npy") for name in run.inputs) and bool(run.inputs)
    within = _within(run.listed("strata")) if named and not is_array else "within strata"
    if tests := [words for name, words in _GENERAL.items() if name in columns]:
        prose.say(
            f"Each stack of R × C tables was tested, {within}, by the generalized "
            f"Cochran-Mantel-Haenszel test{'s' * (len(tests) > 1)} of {series(tests)} "
            f"{prose.cite('Landis et al. 1978')}."
        )
        for axis, words in (("row", "Rows"), ("col", "Columns")):
            if {"correlation_p", f"{'col' if axis == 'row' else 'row'}_means_p"} & set(columns):
                scores = ", ".join(run.listed(f"{axis}_scores")) or "1, 2, 3, …"
                prose.say(
                    f"{words} were scored by {scores}" + ("." if not scores.endswith("…") else "")
                )
    elif "rate_ratio" in columns:
        prose.say(
            f"Events in person-time were compared, {within}, by the Mantel-Haenszel test for rates "
            "without a continuity correction."
        )
    else:
        prose.say(f"Each stack of 2 × 2 tables was tested by {_cmh(prose)}, {within}.")


def _logrank(prose: Prose, run: Run, _: ColumnNames) -> None:
    prose.say(
        f"Time to the event ({run.options.get('event')}) was compared between the groups of "
        f"{series(run.listed('group'))} by the log-rank test {prose.cite('Mantel 1966')}, "
        f"{_within(run.listed('strata'))}."
    )


def _poolseq(prose: Prose, run: Run, columns: ColumnNames) -> None:
    options = run.options
    prose.say(
        "At each site, the reads of the two commonest bases were compared between the first and "
        f"the last pool of each replicate ({series(run.listed('pairs'), 12)}) by {_cmh(prose)}, "
        "with the replicates as strata."
    )
    least = str(options.get("min_count")).replace("%", "% of the")
    prose.say(
        f"A site needed two bases that each had at least {least} reads, and "
        f"a coverage of at least {options.get('min_coverage')} in each pool."
    )
    if most := ", ".join(run.listed("max_coverage")):
        deep = f"among a pool's deepest {most}" if "%" in most else f"deeper than {most} reads"
        prose.say(f"Sites {deep} were left out.")
    if "p_adapted" not in columns:
        prose.say("The test allows neither for drift nor for the sampling of the pools.")
        return
    allowed = ["the sampling of the pools"] * bool(options.get("pool_size"))
    allowed += ["genetic drift"] * bool(options.get("ne"))
    prose.say(
        f"p_adapted also allows for {series(allowed)} {prose.cite('Spitzer et al. 2019')}; the "
        "limits and the forest plots do not."
    )


_TESTS: dict[str | None, Callable[[Prose, Run, ColumnNames], None]] = {
    "genes": _genes,
    "gwas": _gwas,
    "plink": _plink,
    "tables": _tables,
    "logrank": _logrank,
    "poolseq": _poolseq,
}


def _estimates(prose: Prose, run: Run, columns: ColumnNames) -> None:
    limits = f"{100 * run.confidence:.10g}% limits"
    if run.options.get("dosages"):
        prose.say(
            f"Odds ratios per allele are maximum likelihood estimates conditional on the strata, "
            f"with Wald's {limits}."
        )
    elif "odds_ratio" in columns:
        cited = prose.cite("Robins et al. 1986")
        prose.say(f"Odds ratios are Mantel and Haenszel's, with {limits} {cited}.")
    if "hazard_ratio" in columns:
        prose.say(
            "For two groups, the hazard ratio is the Mantel-Haenszel odds ratio of the risk sets "
            f"{prose.cite(_MH)}, not Cox's estimate, with {limits} "
            f"{prose.cite('Robins et al. 1986')}."
        )
    pooled = ("risk_ratio", "risk_difference", "rate_ratio", "rate_difference")
    if found := [f"{name.replace('_', ' ')}s" for name in pooled if name in columns]:
        works = [
            "Greenland and Robins 1985",
            *["Sato et al. 1989"] * ("risk_difference" in columns),
        ]
        prose.say(
            f"{series(found).capitalize()} were pooled with Mantel-Haenszel weights, with {limits} "
            f"{prose.cite(*works)}."
        )


def _further(prose: Prose, columns: ColumnNames) -> None:
    if "p_calibrated" in columns:
        prose.say(
            "Where sparse counts would make the χ² tail wrong, p_calibrated replaces it with a "
            "saddlepoint or exact tail of the conditional distribution."
        )
    if "exact_p" in columns:
        prose.say(f"Exact results condition on all the margins {prose.cite('Birch 1964')}.")
    if "breslow_day_p" in columns:
        tarone = ""
        if "tarone_p" in columns:
            tarone = f", also with Tarone's correction {prose.cite('Tarone 1985')}"
        prose.say(
            "Equal odds ratios were tested by Breslow and Day's χ² "
            f"{prose.cite('Breslow and Day 1980')}{tarone}."
        )
    if "mn_risk_difference" in columns:
        prose.say(
            "Score limits for the risk difference use Mantel-Haenszel weights "
            f"{prose.cite('Miettinen and Nurminen 1985')}."
        )
    if "random_odds_ratio" in columns:
        prose.say(
            f"Inverse-variance {prose.cite('Woolf 1955')} and random-effects odds ratios "
            f"{prose.cite('DerSimonian and Laird 1986')} add 0.5 to strata that hold a zero."
        )


def _adjustments(prose: Prose, columns: ColumnNames) -> None:
    used = [
        f"{words} {prose.cite(*works)}" if works else words
        for name, (words, *works) in _ADJUSTMENTS.items()
        if f"p_{name}" in columns
    ]
    if used:
        apart = ", separately for each phenotype," if "phenotype" in columns else ""
        prose.say(f"Adjusted p-values were computed{apart} by {series(used, len(_ADJUSTMENTS))}.")


def _forests(prose: Prose, columns: ColumnNames) -> None:
    if "odds_ratio" in columns:
        prose.say(
            "Forest plots give heterogeneity by the Breslow-Day-Tarone test "
            f"{prose.cite('Breslow and Day 1980', 'Tarone 1985')} and I² "
            f"{prose.cite('Higgins and Thompson 2002')}."
        )
    else:
        prose.say("Forest plots give heterogeneity by Wald's χ² of the strata's log ratios.")
