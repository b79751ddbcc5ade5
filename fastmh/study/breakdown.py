"""One test taken apart into its strata, as a forest plot shows it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.io.write.terminal import format_number, format_p
from fastmh.kernels.arrays import Floats
from fastmh.notices import Notices
from fastmh.stats.batch import Tables
from fastmh.stats.groups import upper_tail
from fastmh.stats.rates import RateRequest
from fastmh.stats.request import GroupRequest, NamedColumns
from fastmh.study.findings import homogeneity_is_testable
from fastmh.study.measures import LIMITS, measure_pooled, weigh

_HOMOGENEITY_TESTS = {
    "odds_ratio": ("tarone", "Breslow-Day-Tarone"),
    "risk_ratio": ("risk_ratio_q", "Wald"),
}


class Ratio(NamedTuple):
    estimate: float
    low: float
    high: float

    def __str__(self) -> str:
        if math.isnan(self.estimate):
            return "no information"
        estimate, low, high = map(_short, self)
        return estimate if math.isnan(self.low) else f"{estimate} ({low} to {high})"


@dataclass(frozen=True)
class Breakdown:
    measure: str
    confidence: float
    labels: Sequence[str]
    counts: NDArray[Any]  # (K, 4), as they are shown
    ratios: Floats  # (K, 3): estimates and limits, which are exact for an odds ratio of 0 or inf
    weights: Floats  # shares of the pooled ratio's denominator
    pooled: Ratio
    crude: Ratio
    homogeneity_p: float
    heterogeneity: str  # in words
    leading: int | None  # the stratum with the strongest evidence in the pooled direction
    without_leading: Ratio

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def measure_in_words(self) -> str:
        return self.measure.replace("_", " ")


def of_counts(
    labels: Sequence[str], cells: NDArray[Any], measure: str, confidence: float
) -> Breakdown:
    """From a, b, c, d; or, for the rate ratio, from a, t1, c, t0."""
    cells = np.asarray(cells, np.float64).reshape(-1, 4)
    strata = Tables.from_dense(cells[:, np.newaxis])
    found, each = _take_apart(labels, strata, cells.sum(axis=0, keepdims=True), measure, confidence)
    found = replace(found, counts=cells)
    if measure == "rate_ratio":
        return found
    if measure == "odds_ratio":
        found = replace(found, ratios=_with_exact_limits(found.ratios, cells, confidence))
    if not homogeneity_is_testable(pl.DataFrame({"n": each["n"], "z": each["z"]})):
        few = np.count_nonzero(each["n_strata"]) < 2
        reason = "fewer than two strata are informative" if few else "the strata are too small"
        return replace(found, homogeneity_p=math.nan, heterogeneity=f"not tested; {reason}")
    pooled = measure_pooled(cells, (measure,), confidence).row(0, named=True)
    test, name = _HOMOGENEITY_TESTS[measure]
    tail = pooled[f"{test}_p"], pooled[f"{test}_neg_log10_p"]
    words = _in_words(name, pooled[test], pooled["breslow_day_df"], *tail)
    if measure == "odds_ratio" and not math.isnan(tail[0]):
        meta = GroupRequest.parse("meta", confidence).compute(_as_one(cells), Notices())
        words += f"; I² = {meta['i2'][0]:.0%}"
    return replace(found, homogeneity_p=tail[0], heterogeneity=words)


def of_risk_sets(
    labels: Sequence[str],
    sets: Tables,
    unstratified: NDArray[Any],
    counts: NDArray[Any],
    confidence: float,
) -> Breakdown:
    """From a log-rank test's tables, of which each stratum has a run."""
    found, _ = _take_apart(labels, sets, unstratified, "odds_ratio", confidence)
    return replace(found, measure="hazard_ratio", counts=counts)


def _take_apart(
    labels: Sequence[str], strata: Tables, crude: NDArray[Any], measure: str, confidence: float
) -> tuple[Breakdown, NamedColumns]:
    groups = GroupRequest.parse(
        "score,risk_ratio" if measure == "risk_ratio" else "score", confidence
    )
    request = RateRequest(confidence) if measure == "rate_ratio" else groups

    def pool(cells: NDArray[Any]) -> Ratio:
        found = request.compute(_as_one(cells), Notices())
        return Ratio(*(float(found[measure + part][0]) for part in LIMITS))

    each, pooled = request.compute(strata, Notices()), pool(strata.cells)
    owner = np.repeat(np.arange(len(strata)), np.diff(strata.offsets))
    weights = np.bincount(owner, weigh(strata.cells, measure), len(strata))
    leading = _leading(each["z"], pooled.estimate)
    p, words = _wald_homogeneity(each[f"log_{measure}"], each[f"log_{measure}_se"], pooled.estimate)
    found = Breakdown(
        measure,
        confidence,
        labels,
        strata.cells,
        np.column_stack([each[measure + part] for part in LIMITS]),
        weights / weights.sum() if weights.any() else np.full(len(weights), np.nan),
        pooled,
        pool(crude),
        p,
        words,
        leading,
        pooled if leading is None else pool(strata.cells[owner != leading]),
    )
    return found, each


def _leading(z: Floats, pooled: float) -> int | None:
    if len(z) < 2 or np.isnan(z).all() or math.isnan(pooled):
        return None
    return int(np.nanargmax(z if pooled >= 1 else -z))


def _as_one(cells: NDArray[Any]) -> Tables:
    return Tables.from_dense(cells[np.newaxis].astype(np.float64))


def _with_exact_limits(ratios: Floats, cells: Floats, confidence: float) -> Floats:
    """Without a limit, one case against none would look like the strongest of effects."""
    extreme = (ratios[:, 0] == 0) | np.isinf(ratios[:, 0])
    if not extreme.any():
        return ratios
    distinct, which = np.unique(cells[extreme], axis=0, return_inverse=True)
    request = GroupRequest.parse("exact", confidence)
    exact = request.compute(Tables.from_dense(distinct[:, np.newaxis]), Notices())
    ratios = ratios.copy()
    for column, part in enumerate(LIMITS[1:], 1):
        ratios[extreme, column] = exact[f"exact_odds_ratio{part}"][which.ravel()]
    return ratios


def _wald_homogeneity(logs: Floats, se: Floats, pooled: float) -> tuple[float, str]:
    finite = np.isfinite(logs)
    if finite.sum() < 2:
        return math.nan, "not tested; fewer than two strata have a ratio between 0 and ∞"
    chi2 = float(np.sum(((logs[finite] - math.log(pooled)) / se[finite]) ** 2))
    df = int(finite.sum()) - 1
    p, log = (float(x[0]) for x in upper_tail(np.array([chi2]), np.array([df])))
    partial = "; ratios of 0 and ∞ are left out" if np.isinf(logs).any() else ""
    return p, _in_words("Wald", chi2, df, p, log) + partial


def _in_words(test: str, chi2: float, df: int, p: float, neg_log10_p: float) -> str:
    if math.isnan(p):
        return "not tested; the pooled ratio is 0 or ∞"
    return f"{test} χ² = {chi2:.2f} on {df:,} df, p = {format_p(p, neg_log10_p)}"


def _short(value: float) -> str:
    if math.isinf(value):
        return "∞"
    if value >= 1000 or value == 0:
        return format_number(value)
    return f"{value:.0f}" if value >= 99.95 else f"{value:#.3g}"
