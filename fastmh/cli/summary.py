"""Lambda and the top hits, said after a scan."""

import sys

from fastmh.cli.messages import say
from fastmh.engine.scan import Scan
from fastmh.engine.summary import Summary
from fastmh.io.write.terminal import format_number, format_p, in_panels
from fastmh.stats.adjust import log_column, main_p
from fastmh.traits import traits_of

_HIT_KEYS = ("phenotype", "chromosome", "position", "id", "effect_allele")
_HIT_EFFECTS = ("frequency", "odds_ratio", "z")


def say_summary(summary: Summary, scan: Scan, with_hits: bool) -> None:
    traits, p = traits_of(scan.options["command"]), main_p(scan.source.schema)
    if not summary.rows:
        say("Notice: No variant passed the filters.")
    for name, (tests, inflation) in summary.inflation().items():
        start = f"{name}: " if name else ""
        of_test = f" of {p}" * (p != "p")
        say(f"{start}{tests:,} {traits.tested}; lambda{of_test} is {inflation:.3f}.")
    if with_hits and traits.lists_hits and summary.top.height:
        _say_hits(summary)


def _say_hits(summary: Summary) -> None:
    top, p = summary.top, main_p(summary.top.columns)
    keys = [[name, *(str(x)[:30] for x in top[name])] for name in _HIT_KEYS if name in top]
    effects = [[name, *map(format_number, top[name])] for name in _HIT_EFFECTS if name in top]
    tails = [p, *map(format_p, top[p], top[log_column(p)])]
    say("Top hits:")
    for line in in_panels([*keys, *effects, tails], len(keys), sys.maxsize).split("\n"):
        say(f"  {line}")
