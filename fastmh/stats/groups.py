"""The registry of statistic groups: each names its columns and fills them for a batch."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.kernels import (
    association,
    calibrated,
    conditional,
    exact,
    homogeneity,
    meta,
    risk,
    score_limits,
)
from fastmh.kernels.arrays import Flags, Floats
from fastmh.kernels.chi_square import fill_upper_tail
from fastmh.kernels.simd.access import Columns
from fastmh.notices import Notices
from fastmh.stats.association import AssociationSums, sum_association
from fastmh.stats.batch import Tables


def normal_quantile(confidence: float) -> float:
    """How many standard errors two-sided limits lie from the estimate."""
    return -NormalDist().inv_cdf((1 - confidence) / 2)


def upper_tail(chi2: Floats, df: NDArray[Any]) -> tuple[Floats, Floats]:
    """p and -log10 p."""
    p, neg_log10_p = np.empty((2, len(chi2)))
    fill_upper_tail(chi2, df.astype(np.int32), p, neg_log10_p)
    return p, neg_log10_p


def warn_of_no_width(measure: str, se: Floats, notices: Notices, advice: str = "") -> None:
    notices.add(
        f"The confidence interval of the {measure} has zero width in {{count}} of the tests, as "
        "when nobody or everybody has the event. That does not mean that the estimate is certain."
        + advice,
        int(np.count_nonzero(se == 0)),
    )


class Batch:
    """Tables, with the sums that several groups share worked out once."""

    def __init__(self, tables: Tables, confidence: float, notices: Notices) -> None:
        self.notices = notices
        self.tables = tables
        self.confidence = confidence
        self.quantile = normal_quantile(confidence)
        self.sums: AssociationSums = sum_association(tables)

    @cached_property
    def totals(self) -> Floats:
        return self.tables.sum_strata(association.sum_cells, 4)

    @cached_property
    def risk_sums(self) -> Floats:
        return self.tables.sum_strata(risk.sum_risk_difference, 8)

    @cached_property
    def fractional(self) -> Flags:
        """The tests that have no conditional distribution."""
        if self.tables.cells.dtype == np.int32:
            return np.zeros(len(self.tables), np.bool_)
        found: Flags = self.tables.sum_strata(conditional.sum_fractional, 1)[0] > 0
        self.notices.add(
            "Exact and calibrated results need whole counts below 2^52. They are NaN for the "
            "tests that have others ({count}).",
            int(found.sum()),
        )
        return found

    def conditional_scratch(self) -> tuple[Floats, Floats]:
        return np.empty((self.tables.most_strata, 4)), np.empty((3, conditional.WINDOW))

    def note_too_large(self, column: str, tests: int) -> None:
        self.notices.add(
            f"{column} is NaN for the tests that have over {conditional.LARGEST_SUPPORT:,} "
            "possible outcomes ({count}). Use p for counts of that size.",
            tests,
        )

    def scratch(self) -> Floats:
        return np.empty(len(self.tables))

    def fill_df(self, out: NDArray[Any]) -> NDArray[Any]:
        """Degrees of freedom between the strata."""
        out[:] = np.maximum(self.sums.strata - 1, 0)
        return out


Fill = Callable[[Batch, Columns], None]


@dataclass(frozen=True)
class Group:
    columns: Mapping[str, type]
    fill: Fill


GROUPS: dict[str, Group] = {}
DEFAULT_GROUPS = ("odds_ratio", "test")


def _group(name: str, columns: str) -> Callable[[Fill], Fill]:
    def register(fill: Fill) -> Fill:
        types = {c: np.int32 if c.endswith("_df") else np.float64 for c in columns.split()}
        GROUPS[name] = Group(types, fill)
        return fill

    return register


def ratio_columns(name: str) -> str:
    return f"{name} log_{name} log_{name}_se {name}_low {name}_high"


@_group("odds_ratio", ratio_columns("odds_ratio"))
def _odds_ratio(batch: Batch, out: Columns) -> None:
    sums = batch.sums
    inputs = (sums.r, sums.s, sums.deviation, sums.ur, sums.us_vr, sums.vs)
    association.fill_odds_ratio(inputs, (batch.quantile,), out)


@_group("test", "chi2 p neg_log10_p")
def _test(batch: Batch, out: Columns) -> None:
    association.fill_test((batch.sums.deviation, batch.sums.variance), (0.0,), out)


@_group("score", "n deviation variance z p_less p_greater mantel_fleiss")
def _score(batch: Batch, out: Columns) -> None:
    n, deviation, variance, z, p_less, p_greater, mantel_fleiss = out
    a, b, c, d = batch.totals
    np.add(a + b, c + d, out=n)
    deviation[:], variance[:] = batch.sums.deviation, batch.sums.variance
    association.fill_one_sided((deviation, variance), (), (z, p_less, p_greater))
    below, above = batch.tables.sum_strata(association.sum_room, 2)
    np.minimum(below, above, out=mantel_fleiss)


@_group("corrected", "chi2_corrected p_corrected neg_log10_p_corrected")
def _corrected(batch: Batch, out: Columns) -> None:
    association.fill_test((batch.sums.deviation, batch.sums.variance), (0.5,), out)


@_group("risk_ratio", ratio_columns("risk_ratio"))
def _risk_ratio(batch: Batch, out: Columns) -> None:
    r, s, spread = batch.tables.sum_strata(risk.sum_risk_ratio, 3)
    risk.fill_ratio((r, s, batch.sums.deviation, spread), (batch.quantile,), out)
    warn_of_no_width("risk ratio", out[2], batch.notices)


@_group(
    "risk_difference",
    "risk_difference risk_difference_se risk_difference_se_gr "
    "risk_difference_low risk_difference_high",
)
def _risk_difference(batch: Batch, out: Columns) -> None:
    risk.fill_risk_difference((batch.sums.deviation, *batch.risk_sums), (batch.quantile,), out)
    _, se, _, low, high = out
    advice = " For a valid interval, add the statistics miettinen_nurminen."
    warn_of_no_width("risk difference", se, batch.notices, advice)
    batch.notices.add(
        "The confidence interval of the risk difference reaches beyond -1 or 1 in {count} of the "
        f"tests, because the counts are too small.{advice}",
        int(np.count_nonzero((se > 0) & ((low < -1) | (high > 1)))),
    )


@_group("miettinen_nurminen", "mn_risk_difference mn_risk_difference_low mn_risk_difference_high")
def _miettinen_nurminen(batch: Batch, out: Columns) -> None:
    tables, weight, (estimate, low, high) = batch.tables, batch.risk_sums[0], out
    with np.errstate(divide="ignore", invalid="ignore"):
        np.clip(batch.sums.deviation / weight, -1, 1, out=estimate)
    score_limits.fill_limits(
        tables.cells, tables.offsets, weight, batch.quantile, (estimate, low, high)
    )


@_group(
    "homogeneity",
    "breslow_day breslow_day_df breslow_day_p breslow_day_neg_log10_p "
    "tarone tarone_p tarone_neg_log10_p",
)
def _homogeneity(batch: Batch, out: Columns) -> None:
    breslow_day, df, p, neg_log10_p, tarone, tarone_p, tarone_neg_log10_p = out
    with np.errstate(divide="ignore", invalid="ignore"):
        psi = batch.sums.r / batch.sums.s
    sums = batch.tables.sum_strata(homogeneity.sum_breslow_day, 3, psi)
    homogeneity.fill_breslow_day((batch.sums.strata, psi, *sums), (), (breslow_day, tarone))
    fill_upper_tail(breslow_day, batch.fill_df(df), p, neg_log10_p)
    fill_upper_tail(tarone, df, tarone_p, tarone_neg_log10_p)


@_group("crude", "crude_odds_ratio crude_risk_ratio crude_risk_difference")
def _crude(batch: Batch, out: Columns) -> None:
    association.fill_crude(tuple(batch.totals), (), out)


@_group(
    "meta",
    "peto_odds_ratio log_peto_odds_ratio_se woolf_odds_ratio log_woolf_odds_ratio_se "
    "cochran_q cochran_q_p cochran_q_neg_log10_p i2 tau2 "
    "random_odds_ratio log_random_odds_ratio_se random_odds_ratio_low random_odds_ratio_high",
)
def _meta(batch: Batch, out: Columns) -> None:
    peto, woolf, (q, q_p, q_neg_log10_p, i2, tau2), random = out[:2], out[2:4], out[4:9], out[9:]
    tables, sums = batch.tables, batch.sums
    meta.fill_weighted_mean((sums.variance, sums.deviation), (), peto)
    weight, moment = tables.sum_strata(meta.sum_weighted_logs, 2, np.zeros(len(tables)))
    meta.fill_weighted_mean((weight, moment), (), woolf)
    dispersion = tables.sum_strata(meta.sum_dispersion, 4, weight, moment)
    meta.fill_dispersion((sums.strata, weight, *dispersion), (), (q, i2, tau2))
    fill_upper_tail(q, batch.fill_df(np.empty(len(q), np.int32)), q_p, q_neg_log10_p)
    widened = tuple(tables.sum_strata(meta.sum_weighted_logs, 2, tau2))
    meta.fill_weighted_mean(widened, (), random[:2])
    meta.fill_limits(widened, (batch.quantile,), random[2:])


@_group(
    "exact",
    "exact_p exact_neg_log10_p exact_p_less exact_p_greater exact_mid_p "
    "exact_odds_ratio exact_odds_ratio_low exact_odds_ratio_high",
)
def _exact(batch: Batch, out: Columns) -> None:
    tables, scratch = batch.tables, batch.conditional_scratch()
    with np.errstate(divide="ignore", invalid="ignore"):
        start = np.log(batch.sums.r / batch.sums.s)
    too_large = exact.fill_exact(
        tables.cells, tables.offsets, batch.fractional, start, batch.confidence, scratch, out
    )
    batch.note_too_large("exact_p", too_large)


@_group("calibrated", "p_calibrated neg_log10_p_calibrated")
def _calibrated(batch: Batch, out: Columns) -> None:
    tables, sums, scratch = batch.tables, batch.sums, batch.conditional_scratch()
    p, neg_log10_p = out
    _test(batch, (batch.scratch(), p, neg_log10_p))
    if batch.fractional.any():
        p[batch.fractional] = neg_log10_p[batch.fractional] = np.nan
    too_large = calibrated.calibrate(
        tables.cells, tables.offsets, sums.deviation, sums.variance, scratch, p, neg_log10_p
    )
    batch.note_too_large("p_calibrated", too_large)
