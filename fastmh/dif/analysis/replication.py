"""Standard errors from replicate weights, which allow for a survey's sampling design."""

import numpy as np

from fastmh.dif.count.comparison import Comparison
from fastmh.dif.settings import Replication
from fastmh.kernels.arrays import Floats
from fastmh.stats.groups import upper_tail
from fastmh.stats.request import NamedColumns

_ROUNDING = 1e-12


def retest(
    pair: Comparison, found: NamedColumns, replication: Replication, weighting: str
) -> NamedColumns:
    """What replaces the standard errors and the test in `found`.

    Each replicate is estimated over the full sample's strata, and deviates from the full sample's
    estimate. The test is Wald's: of the log odds ratio, or a polytomous item's mean difference.
    """
    factors = np.array(replication.factors(len(pair.replicates)))[:, np.newaxis]

    def standard_error(replicates: Floats, estimate: Floats) -> Floats:
        se = np.sqrt((factors * (replicates - estimate) ** 2).sum(axis=0))
        return np.where(np.isfinite(se) & (se > _ROUNDING), se, np.nan)

    log_ratio, binary = np.log(found["odds_ratio"]), pair.cells.shape[1] == 2
    ratio_se = standard_error(_log_odds_ratios(pair), log_ratio)
    smd_se = standard_error(_differences(pair, weighting), found["smd"])
    z = -log_ratio / ratio_se if binary else found["smd"] / smd_se
    p, neg_log10_p = upper_tail(z**2, np.ones(len(pair)))
    return {
        "log_odds_ratio_se": ratio_se,
        "smd_se": smd_se,
        "mantel_z": z,
        "chi2": z**2,
        "p": p,
        "neg_log10_p": neg_log10_p,
        "p_simple": found["p"],
        **({"std_p_dif_se": smd_se} if binary else {}),
    }


def _log_odds_ratios(pair: Comparison) -> Floats:
    """Liu and Agresti's, which for two scores is that of Mantel and Haenszel."""
    cells = pair.replicates
    cuts = pair.margins.sum(axis=0)[:-1, pair.items] > 0
    low = np.cumsum(cells, axis=2)[:, :, :-1] * cuts
    high = np.cumsum(cells[:, :, ::-1], axis=2)[:, :, -2::-1]
    everyone = cells.sum(axis=(1, 2))
    r, s = (_over((low[:, 1 - g] * high[:, g]).sum(axis=1), everyone) for g in (0, 1))
    return np.log(pair.sum(r) / pair.sum(s))


def _differences(pair: Comparison, weighting: str) -> Floats:
    """A stratum in which a replicate leaves out a whole group has no part in it."""
    scores = np.arange(float(pair.cells.shape[1]))[:, np.newaxis]
    sizes = pair.replicates.sum(axis=2)
    means = _over((pair.replicates * scores).sum(axis=2), sizes)
    basis = {"reference": sizes[:, 0], "focal": sizes[:, 1], "total": sizes.sum(axis=1)}[weighting]
    basis = basis * (sizes > 0).all(axis=1)
    return pair.sum(basis * (means[:, 1] - means[:, 0])) / pair.sum(basis)


def _over(sums: Floats, sizes: Floats) -> Floats:
    return np.where(sizes > 0, sums / sizes, 0)
