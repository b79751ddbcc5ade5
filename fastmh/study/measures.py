"""The figures of one study: for each stratum, pooled and crude."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.kernels import risk
from fastmh.kernels.arrays import Floats
from fastmh.notices import Notices
from fastmh.stats.batch import Tables
from fastmh.stats.groups import upper_tail
from fastmh.stats.request import GroupRequest, NamedColumns

MEASURES = ("odds_ratio", "risk_ratio", "risk_difference")
LIMITS = ("", "_low", "_high")

# Below this, Mantel and Fleiss (1980) advise against the chi-square tail.
LEAST_MANTEL_FLEISS = 5


def measure_strata(
    cells: NDArray[Any], measures: tuple[str, ...], confidence: float
) -> pl.DataFrame:
    """Each stratum's own estimates, and its share of the pooled odds ratio's denominator."""
    found = _compute(cells[:, np.newaxis], [*measures, "score"], confidence)
    weight = weigh(cells, "odds_ratio")
    share = weight / weight.sum() if weight.any() else np.full(len(cells), np.nan)
    estimates = {name + part: found[name + part] for name in measures for part in LIMITS}
    return pl.DataFrame({"n": cells.sum(axis=1), **estimates, "z": found["z"], "weight": share})


def weigh(cells: NDArray[Any], measure: str) -> Floats:
    """Each table's term in the denominator of a pooled ratio. For rates, b and d are times."""
    a, b, c, d = cells.T.astype(np.float64)
    total = b + d if measure == "rate_ratio" else a + b + c + d
    counted = np.minimum(b, d) > 0 if measure == "rate_ratio" else total > 1
    exposed = a + b if measure == "risk_ratio" else b
    return np.divide(exposed * c, total, out=np.zeros(len(cells)), where=counted)  # type: ignore[no-any-return]


def measure_pooled(
    cells: NDArray[Any],
    measures: tuple[str, ...],
    confidence: float,
    more: Sequence[str] = (),
    notices: Notices | None = None,
) -> pl.DataFrame:
    """With the exact and the score limits where the usual ones cannot be trusted."""
    groups, notices = [*measures, "score", "corrected", "homogeneity"], notices or Notices()
    found = _compute(cells[np.newaxis], groups, confidence)
    more = [group for group in more if group not in (*groups, "test")]
    for measure in measures[1:]:
        low, high = (found[measure + part][0] for part in LIMITS[1:])
        is_difference = measure == "risk_difference"
        if low == high or (is_difference and (low < -1 or high > 1)):
            if is_difference:
                more.append("miettinen_nurminen")
            fault = "has zero width" if low == high else "reaches beyond -1 or 1"
            notices.say(
                f"The confidence interval of the pooled {measure.replace('_', ' ')} {fault}, so "
                "it is not valid."
                + (" Use the Miettinen-Nurminen interval instead." if is_difference else "")
            )
    if more:
        found |= _compute(cells[np.newaxis], more, confidence, notices)
    if found["mantel_fleiss"][0] < LEAST_MANTEL_FLEISS:
        found |= _compute(cells[np.newaxis], ["exact"], confidence)
    crude = _compute(cells.sum(axis=0).reshape(1, 1, 4), list(measures), confidence)
    found |= {f"crude_{name}{part}": crude[name + part] for name in measures for part in LIMITS}
    if "risk_ratio" in measures:
        found |= _risk_ratio_homogeneity(cells, found["log_risk_ratio"], found["n_strata"])
    return pl.DataFrame(found)


def _compute(
    tables: NDArray[Any], groups: list[str], confidence: float, notices: Notices | None = None
) -> NamedColumns:
    # As floats, so that counts and weights share one set of compiled kernels.
    batch = Tables.from_dense(tables.astype(np.float64))
    return GroupRequest.parse(groups, confidence).compute(batch, notices or Notices())


def _risk_ratio_homogeneity(
    cells: NDArray[Any], log_ratio: Floats, strata: NDArray[Any]
) -> NamedColumns:
    tables, df = Tables.from_dense(cells[np.newaxis].astype(np.float64)), np.maximum(strata - 1, 0)
    (q,) = tables.sum_strata(risk.sum_risk_ratio_dispersion, 1, log_ratio)
    q = np.where((df > 0) & np.isfinite(log_ratio), q, np.nan)
    p, neg_log10_p = upper_tail(q, df)
    return {"risk_ratio_q": q, "risk_ratio_q_p": p, "risk_ratio_q_neg_log10_p": neg_log10_p}
