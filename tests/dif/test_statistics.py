"""The field's measures and rules, against other programs, the formulas and simulation."""

import itertools

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats
from statsmodels.stats.contingency_tables import StratifiedTable

from tests.dif.support import (
    BASE,
    assert_close,
    assert_same,
    from_tables,
    screen,
    screen_noting,
    simulate,
    slow_screen,
    slow_tables,
)


def informative(tables):
    return {key: t for key, t in tables.items() if t.sum(axis=0).all() and t.sum(axis=1).all()}


def test_binary_items_match_statsmodels():
    scores, group = simulate(800, [1] * 8, shifts=[1] + [0] * 7)
    results = screen(scores, group, "r", stats="nonuniform", correction=False)
    for row, (tables, _) in zip(results.rows(named=True), slow_tables(scores, group), strict=True):
        peer = StratifiedTable([table[:, ::-1] for table in informative(tables).values()])
        assert row["delta"] == pytest.approx(-2.35 * peer.logodds_pooled)
        assert row["delta_se"] == pytest.approx(2.35 * peer.logodds_pooled_se)
        assert row["chi2"] == pytest.approx(peer.test_null_odds().statistic)
        assert row["breslow_day"] == pytest.approx(peer.test_equal_odds().statistic)
        assert row["breslow_day_p"] == pytest.approx(peer.test_equal_odds().pvalue)


def test_trend_in_the_odds_ratio():
    tables = [(30, 10, 10, 30), (30, 10, 20, 20), (25, 5, 30, 8), (20, 9, 30, 4)]
    frame = from_tables(tables).with_columns(pl.col("level") ** 2)
    row = screen(frame, "group", "r", match="level", stats="nonuniform").row(0, named=True)

    def fit(a, b, c, d):
        def gap(x):
            return (a - x) * (d - x) - row["odds_ratio"] * (b + x) * (c + x)

        x = optimize.brentq(gap, -min(b, c), min(a, d), xtol=1e-14)
        return x, 1 / (1 / (a - x) + 1 / (b + x) + 1 / (c + x) + 1 / (d - x))

    (residual, u), s = np.transpose([fit(*table) for table in tables]), np.arange(4) ** 2
    chi2 = (s @ residual) ** 2 / (s**2 @ u - (s @ u) ** 2 / u.sum())
    assert (row["trend_chi2"], row["trend_p"]) == pytest.approx((chi2, stats.chi2.sf(chi2, 1)))
    assert row["trend_neg_log10_p"] == pytest.approx(-np.log10(stats.chi2.sf(chi2, 1)))
    one = from_tables(tables[:1]).with_columns(level=0.1)
    assert screen(one, "group", "r", match="level", stats="nonuniform")["trend_p"].is_nan().all()


def test_exact_p_of_one_stratum_is_fishers():
    results = screen(from_tables([(8, 2, 3, 9)]), "group", "r", match="level", exact=True)
    assert results["p"][0] == pytest.approx(stats.fisher_exact([[8, 2], [3, 9]]).pvalue)


def test_standardization_by_hand():
    def row(weights):
        options = {"match": "level", "stats": "standardization", "std_weights": weights}
        return screen(from_tables(BASE), "group", "r", **options).row(0, named=True)

    gaps = np.array([20 / 40 - 30 / 40, 30 / 40 - 40 / 45])
    for weights, sizes in {"focal": (40, 40), "reference": (40, 45), "total": (80, 85)}.items():
        assert row(weights)["std_p_dif"] == pytest.approx(np.average(gaps, weights=sizes))
    focal, reference = 50 / 80, (30 / 40 + 40 / 45) / 2
    variance = focal * (1 - focal) / 80 + (30 * 10 / 40**3 + 40 * 5 / 45**3) / 4
    assert row("focal")["std_p_dif_se"] == pytest.approx(variance**0.5)
    odds = reference / (1 - reference) / (focal / (1 - focal))
    assert row("focal")["std_odds_ratio"] == pytest.approx(odds)
    swapped = screen(from_tables(BASE), "group", "f", match="level", stats="standardization")
    assert row("reference")["std_p_dif_se"] == pytest.approx(swapped["std_p_dif_se"][0])


def liu_agresti_variance(tables):
    parts = [(t[0].cumsum()[:-1], t[1].cumsum()[:-1], *t.sum(axis=1), t.sum()) for t in tables]
    numerator = sum(x @ (n_r - r) / n for r, x, n_r, n_f, n in parts)
    psi, total = numerator / sum((n_f - x) @ r / n for r, x, n_r, n_f, n in parts), 0
    for r, x, n_r, n_f, n in parts:
        for j, s in itertools.combinations_with_replacement(range(len(r)), 2):
            term = psi * (n_f - x[s]) * r[j] * (n_r + (psi - 1) * r[s])
            term += x[j] * (n_r - r[s]) * (psi * n_f - (psi - 1) * x[s])
            total += (1 if j == s else 2) * term / n**2
    return total / numerator**2


def test_polytomous_measures():
    scores, group = simulate(900, [3, 2, 4, 1, 1], shifts=[0.5, 0, 0, 0, 0])
    results, pooled = (screen(scores, group, "r", sd=sd) for sd in ("total", "pooled"))
    variances = [
        np.mean([liu_agresti_variance([t[:, ::way] for t in tables.values()]) for way in (1, -1)])
        for tables, _ in slow_tables(scores, group)
    ]
    sd, smd = scores.std(axis=0, ddof=1), slow_screen(scores, group)["smd"]
    assert_close(results, {"log_odds_ratio_se": np.sqrt(variances), "effect_size": smd / sd})
    squares = sum(scores[group == g].var(axis=0) * (group == g).sum() for g in "rf")
    assert_close(pooled, {"item_sd": np.sqrt(squares / 898)})
    assert (results["mantel_z"].sign() == np.sign(smd)).all()
    assert results["delta"].is_nan().to_list() == results["polytomous"].to_list()


def test_a_score_that_nobody_has_makes_no_cut():
    scores, group = simulate(500, [2, 2])
    options = {"match": np.arange(500) % 4, "max_score": 3}
    columns = ["odds_ratio", "log_odds_ratio_se"]
    expected = screen(scores, group, "r", **options)[columns]
    assert_close(screen(scores + (scores == 2), group, "r", **options), expected.to_dict())


def test_generalized_test():
    scores, group = simulate(900, [1] * 6, groups="rfg", shifts=[0.8] + [0] * 5)
    scores[group == "g", 5] = np.nan
    results = screen(scores, group, "r", stats="generalized").filter(focal="f")
    totals, expected = np.nansum(scores, axis=1), []
    for column in scores.T:
        d, w = np.zeros(2), np.zeros((2, 2))
        for total in set(totals):
            here = (totals == total) & ~np.isnan(column)
            n, right = np.array(
                [[f(column[here & (group == g)]) for g in "fg"] for f in (len, sum)]
            )
            everyone, m = here.sum(), column[here].sum()
            d += right - n * m / everyone
            shape = everyone * np.diag(n) - np.outer(n, n)
            w += m * (everyone - m) * shape / (everyone**2 * (everyone - 1))
        expected.append(d @ np.linalg.pinv(w) @ d)
    df = [2] * 5 + [1]
    p = stats.chi2.sf(expected, df)
    assert_close(results, {"general_chi2": expected, "general_df": df, "general_p": p})
    assert_close(results, {"general_neg_log10_p": -np.log10(p)})
    assert_close(results, {"general_p_bh": stats.false_discovery_control(p)})


def test_empirical_bayes():
    scores, group = simulate(1500, [1] * 12, shifts=np.linspace(-1, 1, 12))
    scores[:, 0] = 1
    everything = screen(scores, group, "r", stats="bayes")
    assert everything["posterior_delta"].is_nan().to_list() == [True] + [False] * 11
    results = everything[1:]
    delta, noise = results["delta"].to_numpy(), results["delta_se"].to_numpy() ** 2
    prior = delta.var(ddof=1) - noise.mean()
    variance = 1 / (1 / prior + 1 / noise)
    mean = variance * (delta / noise + delta.mean() / prior)
    cuts = np.array([-np.inf, -1.5, -1, 1, 1.5, np.inf])[:, None]
    chances = np.diff(stats.norm.cdf(cuts, mean, variance**0.5), axis=0)
    names = [f"chance_{name}" for name in ("c_minus", "b_minus", "a", "b_plus", "c_plus")]
    assert_close(results, {"posterior_delta": mean, **dict(zip(names, chances, strict=True))})


def test_empirical_bayes_without_spread():
    frame = from_tables(BASE).with_columns(q2="q1")
    results = screen(frame, "group", "r", match="level", stats="bayes")
    assert_close(results, {"posterior_delta_sd": 0, "chance_c_minus": 1, "chance_a": 0})


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        ((6000, 4000, 5000, 5000), {}, "A"),  # delta -0.95
        ((6100, 3900, 5000, 5000), {}, "B-"),  # -1.05
        ((6500, 3500, 5000, 5000), {}, "B-"),  # -1.45, far above 1 for its SE
        ((5000, 5000, 6600, 3400), {}, "C+"),  # 1.56
        ((132, 68, 100, 100), {}, "B-"),  # -1.56, but only 1.15 SEs above 1
        ((6000, 4000, 5000, 5000), {"delta_cuts": (0.5, 0.9)}, "C-"),
        ((132, 68, 100, 100), {"alpha": 0.001}, "A"),  # p 0.0017
    ],
)
def test_classes_of_binary_items(table, options, expected):
    results = screen(from_tables([table]), "group", "r", match="level", **options)
    assert results["ets_class"][0] == expected


@pytest.mark.parametrize(
    ("moved", "copies", "options", "expected"),
    [
        (6, 50, {}, "AA"),  # the effect size is about 0.0245 for each person moved
        (8, 50, {}, "BB-"),
        (-11, 50, {}, "CC+"),
        (11, 1, {}, "AA"),  # p 0.057
        (6, 50, {"effect_cuts": (0.1, 0.2)}, "BB-"),
    ],
)
def test_classes_of_polytomous_items(moved, copies, options, expected):
    counts = copies * np.array([33, 34, 33, 33 + moved, 34, 33 - moved])
    scores, group = np.repeat([0, 1, 2] * 2, counts), np.repeat(list("rrrfff"), counts)
    results = screen(scores[:, None], group, "r", match=np.zeros(len(group)), **options)
    assert results["ets_class"][0] == expected


@pytest.mark.parametrize(
    ("sizes", "options", "small"),
    [
        ((300, 200), {}, False),
        ((199, 900), {}, True),
        ((250, 249), {}, True),
        ((300, 200), {"min_sizes": (300, 700)}, True),
    ],
)
def test_small_samples_are_marked(sizes, options, small):
    frame = from_tables([(sizes[0] - 50, 50, sizes[1] - 50, 50)])
    assert screen(frame, "group", "r", match="level", **options)["small_sample"][0] == small


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"weights": np.arange(200) + 1}])
def test_items_that_cannot_be_tested_say_why(options):
    scores, group = simulate(200, [1] * 8 + [2])
    level = np.arange(200) % 4
    scores[:, 0], scores[:, 1], scores[:, 2] = np.nan, 1, level > 1
    scores[group == "f", 3] = scores[group == "r", 4] = np.nan
    scores[group == "f", 8] = np.nan
    results = screen(scores, group, "r", match=level, stats="all", **options)
    assert results["reason"].to_list() == [
        "no responses",
        "everyone has the same score",
        "no stratum has both groups and different scores; try bins",
        "no responses in the focal group",
        "no responses in the reference group",
        *[None] * 3,
        "no responses in the focal group",
    ]
    untested = results["reason"].is_not_null()
    assert results["ets_class"].is_null().equals(untested)
    for name in ("chi2", "p", "p_holm", "odds_ratio", "general_p", "trend_p", "chance_a"):
        assert results[name].is_nan().equals(untested), name


PLANTED = np.array([1.0, 1.0, 1.0, -1.0, 1.2] + [0] * 35)


@pytest.mark.parametrize("purify", ["two-stage", "iterative"])
def test_planted_dif_is_found(purify):
    scores, group = simulate(8000, [1] * 4 + [2] + [1] * 30 + [3] * 5, gap=1, shifts=PLANTED)
    results = screen(scores, group, "r", purify=purify)
    assert results["ets_class"][:5].to_list() == ["C-", "C-", "C-", "C+", "CC-"]
    assert results["harder_for"].to_list() == list("fffrf") + [None] * 35
    errors = (results["delta"] + 2.35 * PLANTED) / results["delta_se"]
    assert errors.drop_nans().abs().max() < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("top", [1, 3])
def test_false_positives_are_near_nominal_when_groups_differ(top):
    def rate(seeds, **options):
        samples = (simulate(2000, [top] * 20, seed, gap=1) for seed in range(seeds))
        return np.mean([screen(*sample, "r", **options)["p"] < 0.05 for sample in samples])

    assert 0.035 < rate(100, correction=False) < 0.065  # three SEs of 2,000 tests
    assert rate(10, bins=2) > 0.2  # so it is the matching that holds the rate


def slow_purification(scores, group, flag, reruns):
    path = [flag(slow_screen(scores, group))]
    while len(path) <= reruns and (len(path) < 2 or (path[-1] != path[-2]).any()):
        last = slow_screen(scores, group, anchors=np.flatnonzero(~path[-1]))
        path.append(flag(last))
    return last, ["".join("ny"[int(step)] for step in steps) for steps in np.transpose(path)]


@pytest.mark.parametrize("most", [10, 1])
def test_iterative_purification(most):
    scores, group = simulate(700, [1] * 9 + [2], shifts=[1.5, 1.2, 1] + [0] * 7)
    results, notices = screen_noting(scores, group, "r", purify="iterative", max_reruns=most)
    last, path = slow_purification(scores, group, lambda found: found["p"] < 0.05, most)
    assert_close(results, last)
    assert results["flag_path"].to_list() == path
    assert any("yn" in steps for steps in path)  # an item came back
    assert results["anchor"].to_list() == [steps[-2] == "n" for steps in path]
    assert results.select("reruns", "converged").row(0) == (len(path[0]) - 1, most > 1)
    assert ("did not converge within --max-reruns (1)" in notices) == (most == 1)


def test_two_stage_removes_class_c_once():
    scores, group = simulate(3000, [1, 2] + [1] * 14, shifts=[1.3, 1.1, 0.85] + [0] * 13)
    first = screen(scores, group, "r")["ets_class"].to_list()
    assert first[:3] == ["C-", "CC-", "B-"]
    results = screen(scores, group, "r", purify="two-stage", stats="generalized")
    anchors = [i for i, name in enumerate(first) if "C" not in name]
    expected = screen(scores, group, "r", anchors=anchors, stats="generalized")
    assert_same(results[expected.columns], expected)
    assert results["reruns"][0] == 1


def test_purification_with_nothing_flagged_does_not_rerun():
    scores, group = simulate(1000, [1] * 5, seed=2)
    results = screen(scores, group, "r", purify="two-stage")
    assert results.select("reruns", "converged", "flag_path").unique().rows() == [(0, True, "n")]


def test_purification_adds_no_item_to_the_anchors():
    scores, group = simulate(3000, [1] * 12, shifts=[1.5] + [0] * 11)
    results = screen(scores, group, "r", anchors="0:7", purify="two-stage")
    assert results["anchor"].arg_true().to_list() == list(range(1, 8))
