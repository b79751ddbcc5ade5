"""What a reader of a stratified analysis should be told in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastmh.io.write.terminal import format_number, format_p
from fastmh.stats.batch import CELLS
from fastmh.stats.groups import upper_tail
from fastmh.study.measures import LEAST_MANTEL_FLEISS

_LEVEL = 0.05
_CHANGE = 0.10
# The homogeneity tests need large strata: a median of this many people among the informative.
_LEAST_MEDIAN_SIZE = 10


@dataclass(frozen=True)
class Finding:
    kind: str
    message: str


def discordant_pairs(strata: pl.DataFrame) -> tuple[int, int] | None:
    """If every stratum is a matched pair: those for an association, and those against."""
    a, b, c, d = (strata[cell].to_numpy() for cell in CELLS)
    whole = all(np.isin(cell, (0, 1)).all() for cell in (a, b, c, d))
    if len(a) < 2 or not (whole and (a + b + c + d == 2).all()):
        return None
    return (int(a @ d), int(b @ c)) if (a + c == 1).all() or (a + b == 1).all() else None


def homogeneity_is_testable(strata: pl.DataFrame) -> bool:
    sizes = strata["n"].filter(strata["z"].is_not_nan()).to_numpy()
    return len(sizes) > 1 and bool(np.median(sizes) >= _LEAST_MEDIAN_SIZE)


def find_all(strata: pl.DataFrame, pooled: dict[str, Any], names: list[str]) -> list[Finding]:
    """The weightiest first. `pooled` holds no risks if the design cannot estimate them."""
    if pooled["n_strata"] == 0:
        message = (
            "No stratum holds both exposed and unexposed people and both cases and non-cases, so "
            "there is no test. If a stratifying column is continuous, give cut points for it."
        )
        return [Finding("no_information", message), *_positivity(strata, names)]
    modification = list(_modification(strata, pooled, names))
    opposite = any(finding.kind == "opposite_effects" for finding in modification)
    return [
        *modification,
        *(() if opposite else _change(strata, pooled)),
        *_positivity(strata, names),
        *_sparseness(strata, pooled),
    ]


def _modification(
    strata: pl.DataFrame, pooled: dict[str, Any], names: list[str]
) -> Iterator[Finding]:
    if not homogeneity_is_testable(strata):
        return
    tests = {"odds_ratio": pooled["tarone_p"], "risk_ratio": pooled.get("risk_ratio_q_p", math.nan)}
    varying = [measure for measure, p in tests.items() if p < _LEVEL]
    if not varying:
        return
    z = strata["z"].drop_nans().to_numpy()
    both_signs = _gail_simon(z)
    # Among many strata, a few estimates cross 1 by chance.
    if both_signs < _LEVEL or 4 * min(np.sum(z > 1), np.sum(z < -1)) >= len(z):
        measure = "risk_ratio" if "risk_ratio" in pooled else "odds_ratio"
        up, down = _extremes(strata["z"], strata[measure], names)
        doubt = (
            " The strata clearly differ, but the effect in the weaker direction could be chance "
            f"(Gail-Simon p = {format_number(both_signs)})."
        )
        yield Finding(
            "opposite_effects",
            f"The strata point in opposite directions: the {_words(measure)} is {up}, but {down}. "
            "The pooled estimate averages them and is misleading, so report each stratum."
            + (doubt if both_signs >= _LEVEL else ""),
        )
        return
    measure = varying[0]
    high, low = _extremes(strata[measure], strata[measure], names)
    steady = [
        f" The {_words(m)} shows no clear difference." for m, p in tests.items() if p >= _LEVEL
    ]
    yield Finding(
        "effect_modification",
        f"The {_words(measure)} differs between strata (p = {format_number(tests[measure])}), "
        f"from {low} to {high}. The pooled estimate does not apply to every stratum, so report "
        f"each one.{''.join(steady)}",
    )


def _extremes(by: pl.Series, values: pl.Series, names: list[str]) -> list[str]:
    """The values where `by` is highest and lowest, each with its stratum."""
    rows = (int(np.nanargmax(by.to_numpy())), int(np.nanargmin(by.to_numpy())))
    return [f"{format_number(values[row])} in {names[row]}" for row in rows]


def _gail_simon(z: np.ndarray) -> float:
    """The p of Gail and Simon's (1985) test that true effects have both signs."""
    smaller = min(float(np.sum(z[z > 0] ** 2)), float(np.sum(z[z < 0] ** 2)))
    df = np.arange(1, len(z))
    log_choose = np.cumsum(np.log(df[::-1]) - np.log(df))
    tails = upper_tail(np.full(len(df), smaller), df)[0]
    return float(np.exp(log_choose - len(df) * math.log(2)) @ tails)


def _change(strata: pl.DataFrame, pooled: dict[str, Any]) -> Iterator[Finding]:
    def compare(measure: str) -> str:
        crude, adjusted = map(format_number, (pooled[f"crude_{measure}"], pooled[measure]))
        return f"crude {_words(measure)} is {crude} and the adjusted one {adjusted}"

    measures = [m for m in ("risk_ratio", "odds_ratio") if m in pooled]
    changed = [m for m in measures if _differs(pooled[f"crude_{m}"], pooled[m])]
    if not changed:
        return
    measure = changed[0]
    sides = [round(value - 1, 9) for value in (pooled[f"crude_{measure}"], pooled[measure])]
    if sides[0] * sides[1] < 0:
        yield Finding(
            "simpson_reversal",
            f"Simpson's reversal: the {compare(measure)}, on opposite sides of 1. Ignoring the "
            "strata reverses the association. If they are a confounder, use the adjusted estimate.",
        )
        return
    if "risk_ratio" not in pooled:
        kind = "crude_differs"
        meaning = (
            "That may be confounding by the strata, but if the outcome is common, the two can "
            "differ without any confounding."
        )
    elif measure == "odds_ratio" and not _differs(pooled["crude_odds_ratio"], _marginal(strata)):
        kind = "noncollapsibility"
        meaning = (
            "The risk ratio, however, hardly changes. Odds ratios differ in this way when the "
            "strata predict the outcome (non-collapsibility), and neither of them is biased."
        )
    else:
        kind = "confounding"
        meaning = (
            "That suggests confounding by the strata. Use the adjusted estimate, unless the "
            "exposure affects which stratum people are in."
        )
    yield Finding(kind, f"The {compare(measure)}, more than 10% apart. {meaning}")


def _differs(crude: float, adjusted: float) -> bool:
    return crude > (1 + _CHANGE) * adjusted or crude < (1 - _CHANGE) * adjusted


def _marginal(strata: pl.DataFrame) -> float:
    """What the crude odds ratio would be unconfounded: from risks standardised to everyone."""
    a, b, c, d = (pl.col(cell).cast(pl.Float64) for cell in CELLS)
    both = strata.select(CELLS).filter((a + b > 0) & (c + d > 0))
    n = a + b + c + d
    odds = [(n * x / (x + y)).sum() / (n * y / (x + y)).sum() for x, y in ((a, b), (c, d))]
    return float(both.select(odds[0] / odds[1]).item())


def _positivity(strata: pl.DataFrame, names: list[str]) -> Iterator[Finding]:
    lacking = ((strata["a"] + strata["b"] == 0) | (strata["c"] + strata["d"] == 0)) & (
        strata["n"] > 0
    )
    if not lacking.any():
        return
    people, everyone = float(strata["n"].filter(lacking).sum()), float(strata["n"].sum())
    cost = f"{format_number(people)} of {format_number(everyone)} people ({people / everyone:.0%})"
    count = int(lacking.sum())
    if _one_case_each(strata):
        message = (
            f"In {count:,} of {strata.height:,} matched sets everyone has the same exposure. They "
            f"hold {cost}, and add nothing to the estimate or the test."
        )
        yield Finding("concordant_sets", message)
        return
    shown = "; ".join(names[row] for row in lacking.arg_true()[:3]) + ("; ..." if count > 3 else "")
    yield Finding(
        "positivity",
        f"Exposed or unexposed people are lacking in {count:,} of {strata.height:,} strata "
        f"({shown}). The adjusted estimates leave out those {cost}.",
    )


def _one_case_each(strata: pl.DataFrame) -> bool:
    return strata.height >= 5 and bool((strata["a"] + strata["c"] == 1).all())


def _sparseness(strata: pl.DataFrame, pooled: dict[str, Any]) -> Iterator[Finding]:
    if "risk_ratio" in pooled and _one_case_each(strata):
        yield Finding(
            "matched_sets",
            "Every stratum has exactly one case, as in a matched case-control study. If this is "
            "one, its risk estimates are meaningless. Give --design case-control (design= in "
            "Python).",
        )
    if pooled["mantel_fleiss"] >= LEAST_MANTEL_FLEISS:
        return
    message = (
        "The counts are too sparse for the chi-square test (Mantel-Fleiss criterion "
        f"{format_number(pooled['mantel_fleiss'])}, below {LEAST_MANTEL_FLEISS}). "
    )
    if math.isnan(pooled["exact_p"]):
        yield Finding("sparse", message + "The exact test would need whole counts.")
        return
    ratio, low, high = (
        format_number(pooled[f"exact_odds_ratio{s}"]) for s in ("", "_low", "_high")
    )
    p = format_p(pooled["exact_p"], pooled["exact_neg_log10_p"])
    yield Finding(
        "sparse", message + f"Use the exact result: p = {p}, odds ratio {ratio} ({low} to {high})."
    )


def _words(measure: str) -> str:
    return measure.replace("_", " ")
