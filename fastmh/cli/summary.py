"""Lambda and the top hits, said after a scan."""

import sys

import numpy as np

from fastmh.cli.messages import say
from fastmh.engine.scan import Scan
from fastmh.engine.shuffled import FAMILYWISE, MaskTails
from fastmh.engine.summary import MOST_PHENOTYPES_LISTED, Summary
from fastmh.io.write.terminal import format_number, format_p, in_panels
from fastmh.stats.adjust import is_of_genes, log_column, main_p
from fastmh.traits import traits_of
from fastmh.words import counted

_HIT_KEYS = ("phenotype", "chromosome", "position", "id", "effect_allele")
_OF_GENES = ("phenotype", "test", "n_variants", "carriers_cases", "carriers_controls")
_HIT_EFFECTS = ("frequency", "odds_ratio", "z")


def say_summary(summary: Summary, scan: Scan, with_hits: bool) -> None:
    traits, p = traits_of(scan.options["command"]), main_p(scan.source.schema)
    if not summary.written + summary.omitted:
        say("Notice: No variant passed the filters.")
        return
    of_test, found = "" if p == "p" else f" of {p}", summary.inflation()
    if summary.tails:
        _say_genes(summary.tails, sum(tests for tests, _ in found.values()))
    elif len(found) > MOST_PHENOTYPES_LISTED:
        total, lambdas = (
            sum(x for x, _ in found.values()),
            [x for tests, x in found.values() if tests],
        )
        low, middle, high = np.quantile(lambdas or [np.nan], [0, 0.5, 1])
        say(
            f"{total:,} tests of {len(found):,} phenotypes have a p-value; lambda{of_test} runs "
            f"from {low:.3f} to {high:.3f}, with the median {middle:.3f}."
        )
    else:
        for name, (tests, inflation) in sorted(found.items()):
            start = f"{name}: " if name else ""
            tested = counted(tests, *traits.tested)
            say(f"{start}{tested}; lambda{of_test} is {inflation:.3f}.")
    if shuffles := scan.options.get("permutations"):
        _say_thresholds(summary.thresholds, shuffles, p)
    if max_p := scan.options.get("max_p"):
        written = counted(summary.written, "test")
        say(f"The results hold the {written} whose {p} is at most {max_p:g}.")
    if with_hits and traits.lists_hits and summary.top.height:
        _say_hits(summary)


def _say_genes(tails: MaskTails, tests: int) -> None:
    if not tails.shuffles:
        say(f"The scan made {counted(tests, 'test')}. Lambda needs --permutations.")
        return
    say(f"The scan made {counted(tests, 'test')}.")
    for family in tails.families if len(tails.families) <= MOST_PHENOTYPES_LISTED else [None]:
        each = {mask: tails.of(family, mask).inflation() for mask in tails.masks}
        known = ", ".join(f"{x:.3f} for {mask}" for mask, x in each.items() if not np.isnan(x))
        start = f"{family}: " if family else "Over all the phenotypes: " if family is None else ""
        say(f"{start}Against the shuffles, lambda is {known or 'unknown (too few tests)'}.")


def _say_thresholds(thresholds: dict[str, float], shuffles: int, p: str) -> None:
    start = f"From {shuffles:,} shuffles, the study-wide 5% threshold of {p}"
    if not thresholds:
        say("Notice: A study-wide 5% threshold needs at least 19 shuffles.")
    elif len(thresholds) > MOST_PHENOTYPES_LISTED:
        low, high = min(thresholds.values()), max(thresholds.values())
        say(f"{start} runs from {low:.3g} to {high:.3g} over the phenotypes.")
    else:
        each = (f"{x:.3g}" + (f" for {name}" if name else "") for name, x in thresholds.items())
        say(f"{start} is {', '.join(each)}.")


def _say_hits(summary: Summary) -> None:
    top, p = summary.top, main_p(summary.top.columns)
    names = _OF_GENES if is_of_genes(top.columns) else _HIT_KEYS
    keys = [[name, *(str(x)[:30] for x in top[name])] for name in names if name in top]
    effects = [[name, *map(format_number, top[name])] for name in _HIT_EFFECTS if name in top]
    tails = [p, *map(format_p, top[p], top[log_column(p)])]
    adjusted = [[name, *map(format_number, top[name])] for name in [FAMILYWISE] if name in top]
    say("Top hits:")
    for line in in_panels([*keys, *effects, tails, *adjusted], len(keys), sys.maxsize).split("\n"):
        say(f"  {line}")
