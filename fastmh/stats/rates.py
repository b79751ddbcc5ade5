"""Events in person-time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastmh.kernels import association, rates, risk
from fastmh.notices import Notices
from fastmh.stats.arrays import compute_array, read_2x2_tables
from fastmh.stats.batch import RATE_CELLS, Tables
from fastmh.stats.groups import normal_quantile, ratio_columns, warn_of_no_width
from fastmh.stats.request import NamedColumns, Request, check_confidence

_RATIO = ratio_columns("rate_ratio").split()
_DIFFERENCE = [f"rate_difference{part}" for part in ("", "_se", "_low", "_high")]
_TEST = ["chi2", "p", "neg_log10_p"]
_ONE_SIDED = ["z", "p_less", "p_greater"]
_CORRECTED = ["chi2_corrected", "p_corrected", "neg_log10_p_corrected"]


def rate_ratio(
    tables: ArrayLike,
    *,
    confidence: float = 0.95,
    threads: int | None = None,
    strata_last: bool | None = None,
) -> pl.DataFrame:
    """Compare the event rates of two groups across strata, from events and person-time.

    Parameters
    ----------
    tables
        An array shaped (M, K, 4) for M tests of K strata, or (K, 4) for one test. The four cells
        are the events and person-time of the exposed, then those of the unexposed. A stratum is
        used only if both times are positive.
    confidence
        The level of the two-sided confidence intervals.
    threads
        The number of threads; by default, one for each available core. It never changes a result.
    strata_last
        Whether the strata are the last axis, as for `mantel_haenszel`.

    Returns
    -------
    polars.DataFrame
        A row for each test, with the Mantel-Haenszel rate ratio and rate difference, their
        confidence intervals, the test of equal rates, and the crude rate ratio.

    References
    ----------
    Greenland S, Robins JM (1985). Estimation of a common effect parameter from sparse follow-up
    data. Biometrics 41, 55-68.

    Examples
    --------
    >>> results = rate_ratio([[10, 100.0, 5, 100.0], [8, 50.0, 8, 100.0]])
    >>> round(results["rate_ratio"][0], 2)
    2.0
    """
    request = RateRequest(check_confidence(confidence))
    return compute_array(request, read_2x2_tables(tables, RATE_CELLS, strata_last), threads)


@dataclass(frozen=True)
class RateRequest(Request):
    confidence: float

    @property
    def columns(self) -> Mapping[str, type]:
        names = [*_RATIO, *_DIFFERENCE, *_TEST, *_ONE_SIDED, *_CORRECTED, "crude_rate_ratio"]
        return {"n_strata": np.int32, **dict.fromkeys(names, np.float64)}

    def fill(self, tables: Tables, out: NamedColumns, notices: Notices) -> None:
        ratio, difference, test, one_sided, corrected = (
            tuple(out[name] for name in names)
            for names in (_RATIO, _DIFFERENCE, _TEST, _ONE_SIDED, _CORRECTED)
        )
        quantile = (normal_quantile(self.confidence),)
        strata, r, s, deviation, variance, weight, spread = tables.sum_strata(rates.sum_rates, 7)
        out["n_strata"][:] = strata
        risk.fill_ratio((r, s, deviation, variance), quantile, ratio)
        rates.fill_rate_difference((deviation, weight, spread), quantile, difference)
        warn_of_no_width("rate difference", difference[1], notices)
        association.fill_test((deviation, variance), (0.0,), test)
        association.fill_one_sided((deviation, variance), (), one_sided)
        association.fill_test((deviation, variance), (0.5,), corrected)
        a, t1, c, t0 = tables.sum_strata(association.sum_cells, 4)
        with np.errstate(divide="ignore", invalid="ignore"):
            np.divide(a * t0, c * t1, out=out["crude_rate_ratio"])
