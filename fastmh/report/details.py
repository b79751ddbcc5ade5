"""What the page's script needs to draw one test's strata."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from fastmh.plot.canvas import ratio_ticks, shortened
from fastmh.plot.strata import ratio_range, share_in_words
from fastmh.report.listing import Detail, format_count
from fastmh.study.breakdown import Breakdown, Ratio
from fastmh.words import counted

Headings = Sequence[tuple[str, str, str]]  # for each side: its name, and those of its two counts

MOST_STRATA_LISTED = 1_000
ONE_STRATUM, STRATA_DIFFER = "one stratum", "strata differ"

_STRATA_IN_VIEW = 16
# Stricter than usual, since a page judges hundreds of tests.
_HETEROGENEITY_LEVEL = 0.01
_AGREEING_BY_CHANCE = 0.1  # at most this share of null strata have limits on the pooled side of 1


def verdict(found: Breakdown) -> str:
    differ = found.homogeneity_p < _HETEROGENEITY_LEVEL
    pooled, rest = found.pooled, found.without_leading
    fades = rest.low <= 1 if pooled.estimate > 1 else rest.high >= 1
    agreeing = found.ratios[:, 1] > 1 if pooled.estimate > 1 else found.ratios[:, 2] < 1
    seconded = agreeing.sum() - 1 > _AGREEING_BY_CHANCE * (len(found) - 1)
    alone = math.isnan(rest.estimate) or (differ and fades and not seconded)
    if found.leading is not None and alone and not pooled.low <= 1 <= pooled.high:
        return ONE_STRATUM
    return STRATA_DIFFER if differ else ""


def forest(found: Breakdown, headings: Headings, judge: bool = True) -> Detail:
    """Places run from 0 to 1 along the axis. A ratio of 0 lies at -1, and infinity at 2."""
    low, high = ratio_range(found)

    def place(value: float) -> float | None:
        if value in (0, math.inf):
            return 2 if value else -1
        return None if math.isnan(value) else round(math.log(value / low, high / low), 4)

    def line(label: str, ratio: Ratio, counts: Sequence[float] = ()) -> list[object]:
        return [
            shortened(label, 48),
            list(map(place, ratio)),
            str(ratio),
            list(map(format_count, counts)),
        ]

    rows = np.arange(len(found))
    notes = [f"Heterogeneity: {found.heterogeneity}."]
    if len(found) > MOST_STRATA_LISTED:
        priority = np.where(rows == found.leading, 2, np.nan_to_num(found.weights))
        rows = np.sort(np.argsort(-priority, kind="stable")[:MOST_STRATA_LISTED])
        notes.append(f"These are the heaviest {len(rows):,} of {len(found):,} strata.")
    elif len(found) > _STRATA_IN_VIEW:
        notes.append(f"Scroll the table for all {len(found):,} strata.")
    extreme = np.isin(found.ratios[rows, 0], (0, np.inf))
    if extreme.any():
        exact = (
            ", dotted to its exact limit"
            if not np.isnan(found.ratios[rows, 1][extreme]).all()
            else ""
        )
        notes.append(
            f"A hollow arrow is a ratio of 0 or ∞{exact}. Nothing was added to empty cells."
        )
    heaviest = np.nan_to_num(found.weights).max(initial=1e-300)
    strata = [
        [
            *line(
                found.labels[row], Ratio(*found.ratios[row]), found.counts[row] if headings else ()
            ),
            share_in_words(found.weights[row]),
            round(float(np.nan_to_num(found.weights[row]) / heaviest), 4),
        ]
        for row in rows.tolist()
    ]
    totals = found.counts.sum(axis=0) if headings else ()
    return {
        "measure": found.measure_in_words.capitalize(),
        "level": f"{100 * found.confidence:.10g}%",
        "headings": [[shortened(text, 30) for text in side] for side in headings],
        "ticks": [[f"{tick:g}", place(tick)] for tick in ratio_ticks(low, high, 5)],
        "one": place(1),
        "strata": strata,
        "leading": next((i for i, row in enumerate(rows) if row == found.leading), None),
        "pooled": line("Mantel-Haenszel", found.pooled),
        "crude": line("Crude", found.crude, totals),
        "verdict": verdict(found) if judge else "",
        "summary": _summary(found) if judge else "",
        "notes": notes,
    }


def _summary(found: Breakdown) -> str:
    over = counted(len(found), "stratum", "strata")
    pooled = f"The {found.measure_in_words} over {over} is {found.pooled}."
    if found.leading is None:
        return pooled
    name, rest = shortened(found.labels[found.leading], 48), found.without_leading
    if math.isnan(rest.estimate):
        return f"{pooled} Only “{name}” holds any information."
    opening = {
        ONE_STRATUM: "The signal rests on one stratum. ",
        STRATA_DIFFER: "The strata differ, so one ratio describes them poorly. ",
    }.get(verdict(found), "")
    return f"{opening}{pooled} Without “{name}”, the strongest in that direction, it is {rest}."


def variants(listed: pl.Series, total: int) -> Detail:
    """Those of a gene's test, as its hit keeps them."""
    rows = [
        [
            shortened(x["id"], 30),
            shortened("{chromosome}:{position} {other_allele}>{effect_allele}".format_map(x), 40),
            shortened(x["category"], 30),
            f"{x['frequency']:.2g}",
            *(format_count(x[name]) for name in ("carriers_cases", "carriers_controls")),
        ]
        for x in listed
    ]
    header = ["Variant", "Site", "Category", "Frequency", "Cases who carry it", "Controls who do"]
    more = (
        f"The {len(rows):,} of {total:,} variants that most cases carry. --save-variants saves all."
    )
    return {"variants": {"rows": [header, *rows], "note": more if len(rows) < total else ""}}
