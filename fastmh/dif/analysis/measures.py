"""Each item's statistics from its strata."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from fastmh.dif.analysis import effects, replication
from fastmh.dif.count.comparison import Comparison
from fastmh.dif.count.matching import ItemStrata
from fastmh.dif.settings import Measures
from fastmh.kernels.association import fill_test
from fastmh.notices import Notices
from fastmh.stats.general import GeneralRequest
from fastmh.stats.request import GroupRequest, NamedColumns

DELTA_PER_LOGIT = 2.35

_COMMON = "n_reference n_focal n_strata n_uninformative n_scores odds_ratio log_odds_ratio_se"
_TESTS = "delta delta_se chi2 p neg_log10_p p_asymptotic mantel_z delta_se_simple p_simple"
_SIZES = "smd smd_se smd_null_se item_sd std_p_dif_se std_odds_ratio"
NONUNIFORM = (
    *("breslow_day", "breslow_day_df", "breslow_day_p", "breslow_day_neg_log10_p"),
    *("trend_chi2", "trend_p", "trend_neg_log10_p"),
)
GENERAL = ("general_chi2", "general_df", "general_p", "general_neg_log10_p")
_PAIR_COLUMNS = (*f"{_COMMON} {_TESTS} {_SIZES}".split(), *NONUNIFORM)


def compare_focal(
    strata: ItemStrata, focal: int, measures: Measures, details: bool, notices: Notices
) -> NamedColumns:
    """One focal group against the reference. `details` adds standard errors of the differences."""

    def measure(pair: Comparison) -> NamedColumns:
        binary = pair.cells.shape[1] == 2
        columns = _binary(pair, measures, notices) if binary else _polytomous(pair, notices)
        columns |= effects.standardize(pair, measures.std_weights, details)
        columns["item_sd"] = effects.item_sd(pair, measures.sd == "pooled")
        if details:
            columns["smd_null_se"] = columns["smd_se"]
        if measures.replication:
            columns |= replication.retest(pair, columns, measures.replication, measures.std_weights)
        if binary:
            columns["delta_se"] = DELTA_PER_LOGIT * columns["log_odds_ratio_se"]
        else:
            columns |= {name: strata.step * columns[name] for name in ("smd", "smd_se", "item_sd")}
        return columns | {
            "n_reference": pair.people[0],
            "n_focal": pair.people[1],
            "n_uninformative": pair.people.sum(axis=0) - pair.informative,
            "n_scores": np.count_nonzero(pair.margins.sum(axis=0), axis=0),
        }

    return _by_highest_score(strata, [0, focal], measure, _PAIR_COLUMNS)


def compare_all(strata: ItemStrata, notices: Notices) -> NamedColumns:
    """The generalized test of any difference between the groups, in any of the scores."""

    def measure(everyone: Comparison) -> NamedColumns:
        groups, scores, _ = everyone.cells.shape
        request = GeneralRequest(groups, scores, tests=("general",))
        return request.compute(everyone.tables, notices)

    return _by_highest_score(strata, range(len(strata.people)), measure, GENERAL)


def _by_highest_score(
    strata: ItemStrata,
    groups: Sequence[int],
    measure: Callable[[Comparison], NamedColumns],
    names: Sequence[str],
) -> NamedColumns:
    """Items with one highest score have tables of one shape. What they lack is NaN."""
    columns = {name: np.full(len(strata.tops), np.nan) for name in names}
    for top in np.unique(strata.tops):
        chosen = strata.tops == top
        with np.errstate(divide="ignore", invalid="ignore"):
            found = measure(Comparison.of(strata, list(groups), chosen))
        for name in found.keys() & columns.keys():
            columns[name][chosen] = found[name]
    return columns


def _binary(pair: Comparison, measures: Measures, notices: Notices) -> NamedColumns:
    nonuniform = "nonuniform" in measures.stats
    groups = ["score", *["homogeneity"] * nonuniform, *["exact"] * measures.exact]
    columns = GroupRequest.parse(groups, 0.95).compute(pair.tables, notices)
    if measures.correction:
        corrected = columns["chi2"], columns["p"], columns["neg_log10_p"]
        fill_test((columns["deviation"], columns["variance"]), (0.5,), corrected)
    if measures.exact:
        tested = columns["n_strata"] > 0
        columns["p_asymptotic"] = columns["p"]
        for name in ("p", "neg_log10_p"):
            columns[name] = np.where(tested, columns[f"exact_{name}"], np.nan)
    if nonuniform:
        columns |= effects.odds_ratio_trend(pair, columns["odds_ratio"])
    return columns | {
        "delta": 0.0 - DELTA_PER_LOGIT * columns["log_odds_ratio"],
        "delta_se_simple": DELTA_PER_LOGIT * columns["log_odds_ratio_se"],
        "mantel_z": 0.0 - columns["z"],
    }


def _polytomous(pair: Comparison, notices: Notices) -> NamedColumns:
    request = GeneralRequest(2, pair.cells.shape[1], tests=("correlation",))
    mantel = request.compute(pair.tables, notices)
    odds_ratio, log_se = effects.liu_agresti(pair)
    return {
        **{name: mantel[f"correlation_{name}"] for name in ("chi2", "p", "neg_log10_p")},
        "p_asymptotic": mantel["correlation_p"],
        "mantel_z": 0.0 - mantel["correlation_z"],  # the columns run from the highest score down
        "n_strata": mantel["n_strata"],
        "odds_ratio": odds_ratio,
        "log_odds_ratio_se": log_se,
    }
