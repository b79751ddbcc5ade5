"""Lambda and the top hits, said after a scan."""

import contextlib
import sys
from collections.abc import Iterator

from fastmh.cli.messages import say
from fastmh.cli.output import Delivery
from fastmh.engine.scan import Scan
from fastmh.engine.summary import Summary
from fastmh.io.write.terminal import format_number, format_p, in_panels
from fastmh.stats.adjust import log_column, main_p

_HIT_KEYS = ("phenotype", "chromosome", "position", "id", "effect_allele")
_HIT_EFFECTS = ("frequency", "odds_ratio", "z")


@contextlib.contextmanager
def summarizing(scan: Scan, delivery: Delivery) -> Iterator[None]:
    """A shard sees too little of the scan to sum it up."""
    if delivery.shard or "neg_log10_p" not in scan._source.schema:
        yield
        return
    scan._watchers.append(summary := Summary("phenotype" in scan._source.families))
    yield
    of_variants = scan._source.options["command"] != "tables"
    p = main_p(scan._source.schema)
    if not summary.rows:
        say("Notice: No variant passed the filters.")
    for name, (tests, inflation) in summary.inflation().items():
        start = f"{name}: " if name else ""
        counted = "variants could be tested" if of_variants else "tests have a p-value"
        of_test = f" of {p}" * (p != "p")
        say(f"{start}{tests:,} {counted}; lambda{of_test} is {inflation:.3f}.")
    if of_variants and summary.top.height and not delivery.on_screen:
        _say_hits(summary)


def _say_hits(summary: Summary) -> None:
    top, p = summary.top, main_p(summary.top.columns)
    keys = [[name, *(str(x)[:30] for x in top[name])] for name in _HIT_KEYS if name in top]
    effects = [[name, *map(format_number, top[name])] for name in _HIT_EFFECTS if name in top]
    tails = [p, *map(format_p, top[p], top[log_column(p)])]
    say("Top hits:")
    for line in in_panels([*keys, *effects, tails], len(keys), sys.maxsize).split("\n"):
        say(f"  {line}")
