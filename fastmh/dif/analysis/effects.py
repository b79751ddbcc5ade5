"""The measures that only DIF uses: standardized differences, Liu-Agresti, the trend in odds."""

import numpy as np

from fastmh.dif.count.comparison import Comparison
from fastmh.kernels.arrays import Floats
from fastmh.kernels.homogeneity import sum_breslow_day
from fastmh.stats.batch import Tables
from fastmh.stats.groups import upper_tail
from fastmh.stats.request import NamedColumns


def standardize(pair: Comparison, weighting: str, details: bool) -> NamedColumns:
    """The focal less the reference mean, averaged over strata (Dorans and Kulick, 1986).

    `smd_se` assumes no DIF (Zwick and Thayer, 1996); `std_p_dif_se` does not (Dorans and Holland).
    """
    scores = np.arange(float(pair.cells.shape[1]))[:, np.newaxis]
    sizes = pair.cells.sum(axis=1)
    sums = (pair.cells * scores).sum(axis=1)
    means, everyone = sums / sizes, sizes[0] + sizes[1]
    basis = {"reference": sizes[0], "focal": sizes[1], "total": everyone}[weighting]
    base = pair.sum(basis)
    columns = {"smd": pair.sum(basis * (means[1] - means[0])) / base}
    if not details:
        return columns

    squares = (pair.cells.sum(axis=0) * (scores - sums.sum(axis=0) / everyone) ** 2).sum(axis=0)
    spread = squares / (everyone - 1) * (1 / sizes[0] + 1 / sizes[1])
    columns["smd_se"] = np.sqrt(pair.sum(basis**2 * spread)) / base
    if len(scores) == 2:
        right, wrong = (pair.sum(basis * pair.cells[:, y] / sizes) / base for y in (1, 0))
        variances = pair.sum(basis**2 * means * (1 - means) / sizes) / base**2
        if weighting != "total":  # the mean of the group that sets the weights is its plain mean
            own = int(weighting == "focal")
            variances[own] = right[own] * wrong[own] / base
        columns["std_p_dif_se"] = np.sqrt(variances.sum(axis=0))
        columns["std_odds_ratio"] = right[0] * wrong[1] / (wrong[0] * right[1])
    return columns


def item_sd(pair: Comparison, pooled: bool) -> Floats:
    """Of everyone with a response: about the common mean, or each group about its own."""
    counts = pair.margins if pooled else pair.margins.sum(axis=0, keepdims=True)
    scores = np.arange(float(counts.shape[1]))[:, np.newaxis]
    sizes = counts.sum(axis=1, keepdims=True)
    means = (counts * scores).sum(axis=1, keepdims=True) / sizes
    squares = (counts * (scores - means) ** 2).sum(axis=(0, 1))
    return np.sqrt(squares / (sizes.sum(axis=(0, 1)) - len(counts)))  # type: ignore[no-any-return]


def liu_agresti(pair: Comparison) -> tuple[Floats, Floats]:
    """The cumulative odds ratio (Liu and Agresti, 1996), and the standard error of its log.

    The variance depends a little on the direction of the scale, so it is the mean of both.
    """
    used = pair.margins.sum(axis=0)[:, pair.items] > 0
    ratio, upward = _cumulative_odds(pair, pair.cells, used)
    _, downward = _cumulative_odds(pair, pair.cells[:, ::-1], used[::-1])
    finite = (ratio > 0) & (ratio < np.inf)
    return ratio, np.where(finite, np.sqrt((upward + downward) / 2), np.nan)


def _cumulative_odds(pair: Comparison, cells: Floats, used: Floats) -> tuple[Floats, Floats]:
    # A score that nobody has makes no cut of its own.
    cuts = used[:-1]
    reference_low, focal_low = np.cumsum(cells, axis=1)[:, :-1] * cuts
    reference_high, focal_high = np.cumsum(cells[:, ::-1], axis=1)[:, -2::-1] * cuts
    reference, focal = cells.sum(axis=1)
    everyone = reference + focal
    r = pair.sum((focal_low * reference_high).sum(axis=0) / everyone)
    ratio = r / pair.sum((focal_high * reference_low).sum(axis=0) / everyone)

    # A term of cuts j ≤ s is a product of one factor from each, and counts twice unless j = s.
    psi = ratio[pair.items]
    reference_below = 2 * np.cumsum(reference_low, axis=0) - reference_low
    focal_below = 2 * np.cumsum(focal_low, axis=0) - focal_low
    terms = reference_below * psi * focal_high * (reference_high + psi * reference_low)
    terms += focal_below * reference_high * (psi * focal_high + focal_low)
    return ratio, pair.sum(terms.sum(axis=0) / everyone**2) / r**2


def odds_ratio_trend(pair: Comparison, odds_ratio: Floats) -> NamedColumns:
    """Breslow and Day's test that the log odds ratio is linear in the matching score."""
    cells = pair.tables.cells
    each = Tables.from_runs(cells, np.arange(len(cells) + 1))
    _, residual, variance = each.sum_strata(sum_breslow_day, 3, odds_ratio[pair.items])
    centre = pair.sum(pair.levels * variance) / pair.sum(variance)
    spread = pair.sum((pair.levels - centre[pair.items]) ** 2 * variance)
    # With one score in all informative strata, the spread is only rounding.
    defined = spread > 1e-20 * pair.sum(pair.levels**2 * variance)
    defined &= (odds_ratio > 0) & (odds_ratio < np.inf)
    chi2 = np.where(defined, pair.sum(pair.levels * residual) ** 2 / spread, np.nan)
    p, neg_log10_p = upper_tail(chi2, np.ones(len(pair)))
    return {"trend_chi2": chi2, "trend_p": p, "trend_neg_log10_p": neg_log10_p}
