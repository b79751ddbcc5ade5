import itertools

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable, Table2x2
from statsmodels.stats.meta_analysis import combine_effects

import fastmh
from fastmh import FastMHWarning, InputError, plot
from fastmh.io.read.levels import Coding
from fastmh.io.read.table import ReadOptions
from fastmh.report import details
from fastmh.study import breakdown
from fastmh.study.records import RowOptions
from fastmh.study.survival import Survival
from tests.report.support import HOSTILE, axes, numbers_in, points, texts, ticks
from tests.support import ROOT

CELLS = np.array([[30, 70, 20, 80], [12, 40, 15, 33], [90, 110, 50, 160], [8, 9, 3, 14]])


def take_apart(cells, measure="odds_ratio", confidence=0.95):
    return breakdown.of_counts(list(map(str, range(len(cells)))), cells, measure, confidence)


def pooled(cells, alpha=0.05):
    table = StratifiedTable(list(np.reshape(cells, (-1, 2, 2))))
    return [table.oddsratio_pooled, *table.oddsratio_pooled_confint(alpha)]


def test_every_figure_matches_statsmodels():
    found, tables = take_apart(CELLS, confidence=0.9), list(map(Table2x2, CELLS.reshape(-1, 2, 2)))
    assert_allclose(found.ratios, [[t.oddsratio, *t.oddsratio_confint(0.1)] for t in tables])
    assert_allclose(found.pooled, pooled(CELLS, 0.1))
    assert_allclose(found.crude, pooled(CELLS.sum(axis=0), 0.1))
    assert found.weights @ found.ratios[:, 0] == pytest.approx(pooled(CELLS)[0])
    assert found.leading == 2
    assert_allclose(found.without_leading, pooled(CELLS[[0, 1, 3]], 0.1))
    tarone = StratifiedTable(list(CELLS.reshape(-1, 2, 2))).test_equal_odds(adjust=True)
    logs, variances = np.array([[t.log_oddsratio, t.log_oddsratio_se**2] for t in tables]).T
    assert found.heterogeneity == (
        f"Breslow-Day-Tarone χ² = {tarone.statistic:.2f} on 3 df, p = {tarone.pvalue:.4g}; "
        f"I² = {combine_effects(logs, variances).i2:.0%}"
    )


def test_risk_and_rate_ratios_are_weighted_means_of_their_strata():
    a, b, c, d = CELLS.T
    risks, rates = take_apart(CELLS, "risk_ratio"), take_apart(CELLS, "rate_ratio")
    assert_allclose(risks.ratios[:, 0], a / (a + b) / (c / (c + d)))
    expected = StratifiedTable(list(CELLS.reshape(-1, 2, 2))).riskratio_pooled
    assert_allclose([risks.weights @ risks.ratios[:, 0], risks.pooled.estimate], expected)
    assert_allclose(rates.ratios[:, 0], a / b / (c / d))
    expected = np.sum(a * d / (b + d)) / np.sum(c * b / (b + d))
    assert_allclose([rates.weights @ rates.ratios[:, 0], rates.pooled.estimate], expected)
    wald = np.sum(np.log(a / b / (c / d) / expected) ** 2 / (1 / a + 1 / c))
    assert rates.homogeneity_p == pytest.approx(stats.chi2.sf(wald, 3))


def test_zero_and_infinite_ratios_are_arrows_with_exact_limits():
    cells = np.array([*CELLS, [0, 20, 6, 14], [3, 9, 0, 12], [0, 9, 0, 9]])
    ax = plot.forest(cells, axes())
    left, right = ax.get_xlim()
    assert (points(ax, "<").tolist(), points(ax, ">").tolist()) == ([[left, 4]], [[right, 5]])
    squares = ax.collections[-1].get_offsets()
    assert_allclose(squares, [[a * d / b / c, i] for i, (a, b, c, d) in enumerate(CELLS)])
    written = texts(ax)[2:-1:2]
    for row in (4, 5):
        exact = stats.contingency.odds_ratio(cells[row].reshape(2, 2))
        expected = [exact.statistic, *exact.confidence_interval()]
        assert_allclose(numbers_in(written[row]), expected, rtol=5e-3)
    assert written[6] == "no information"
    assert ticks(ax.yaxis)[-2:] == ["Mantel-Haenszel", "Crude"]
    for diamond, expected in zip(ax.patches, (cells, cells.sum(axis=0)), strict=True):
        assert_allclose(diamond.get_xy()[[1, 0, 2], 0], pooled(expected))


def test_hundreds_of_strata_stay_readable(tmp_path):
    cells = np.random.default_rng(1).poisson([20, 60, 15, 60], (400, 4))
    ax = plot.forest(cells, path=tmp_path / "many.svg")
    assert ax.figure.get_figheight() < 9
    drawn = ax.collections[-1].get_offsets()[:, 0]
    assert_allclose(drawn, np.sort(cells[:, 0] * cells[:, 3] / cells[:, 1] / cells[:, 2])[::-1])
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) > 8
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_a_long_table_follows_the_rules_of_a_scan(tmp_path):
    labels = [HOSTILE[1], "b", "a", "b", "Total"]
    table = pl.DataFrame([*CELLS, CELLS.sum(axis=0)], list("abcd"), orient="row")
    with pytest.warns(FastMHWarning):
        ax = plot.forest(
            table.with_columns(site=pl.Series(labels)), strata="site", path=tmp_path / "f.svg"
        )
    assert ticks(ax.yaxis) == [*labels[:3], "Mantel-Haenszel", "Crude"]
    merged = [CELLS[0], CELLS[1] + CELLS[3], CELLS[2]]
    assert_allclose(ax.patches[0].get_xy()[[1, 0, 2], 0], pooled(merged))


def test_an_analysis_and_a_file_are_drawn():
    study = fastmh.analyze(
        ROOT / "docs/examples/admissions.csv",
        *("gender", "decision", "department"),
        count="count",
        exposed="male",
        case="admitted",
        design="case-control",
    )
    assert "0.905 (0.772 to 1.06)" in texts(plot.forest(study, axes()))  # as R's mantelhaen.test
    with pytest.raises(InputError, match="case-control study cannot estimate the risk_ratio"):
        plot.forest(study, measure="risk_ratio")
    trials = ROOT / "docs/examples/trials.csv"
    assert "0.623 (0.575 to 0.675)" in texts(plot.forest(trials, axes(), test="bcg"))  # as metafor
    with pytest.raises(InputError, match="several tests, such as 'bcg'"):
        plot.forest(trials)
    with pytest.raises(InputError, match="no test 'x'"):
        plot.forest(trials, test="x")
    with pytest.raises(InputError, match="needs the counts in each stratum"):
        plot.forest(fastmh.scan_tables(trials))


@pytest.mark.parametrize(
    ("cells", "verdict"),
    [
        ([[100, 100, 100, 100]] * 3 + [[190, 10, 100, 100]], "one stratum"),
        ([[95, 105, 125, 75]] * 3 + [[990, 10, 500, 500]], "one stratum"),
        ([[0, 100, 0, 100]] * 3 + [[20, 80, 0, 100]], "one stratum"),
        ([[140, 60, 100, 100]] * 3 + [[195, 5, 100, 100]], "strata differ"),
        ([[53, 23, 56, 25], [55, 7, 52, 19], [81, 6, 55, 28]], "strata differ"),
        ([[112, 88, 100, 100]] * 3, ""),
        ([[190, 10, 100, 100]], ""),
    ],
)
def test_verdicts(cells, verdict):
    assert details.verdict(take_apart(np.array(cells))) == verdict


def test_survival_by_stratum_matches_risk_sets_that_are_counted_one_by_one():
    rng = np.random.default_rng(1)
    days, died = rng.integers(1, 25, 300), rng.integers(0, 2, 300)
    arm, site = rng.choice(["drug", "placebo", ""], 300), rng.choice(["x", "y", "z", ""], 300)
    records = pl.DataFrame({"days": days, "died": died, "arm": arm, "site": site})
    plain = Coding(), RowOptions.parse(None, False, None, None, None)
    study = Survival(records, "days", "died", "arm", "site", *plain, None, 0.95, ReadOptions())

    def risk_sets(people):
        return [
            [
                np.sum(people & (arm == name) & (days >= day) & (ends == side))
                for name in ("drug", "placebo")
                for side in (1, 0)
            ]
            for day in np.unique(days[people & (died == 1) & (arm != "")])
            for ends in [(days == day) & (died == 1)]
        ]

    found = study.take_apart("arm")
    assert list(found.labels) == ["x", "y", "z"]
    assert_allclose(found.ratios, [pooled(risk_sets(site == name)) for name in "xyz"])
    assert_allclose(found.pooled, pooled([x for name in "xyz" for x in risk_sets(site == name)]))
    assert_allclose(found.crude, pooled(risk_sets(site != "")))
    here = [(site == "y") & (arm == name) for name in ("drug", "placebo")]
    assert found.counts[1].tolist() == [x for who in here for x in (died[who].sum(), who.sum())]


def test_strata_of_several_columns_keep_their_order():
    rows = [("north", "m"), ("east", "m"), ("north", "f"), ("east", "f")]
    counts = pl.DataFrame(rows, ["site", "sex"], orient="row").with_columns(a=9, b=4, c=5, d=7)
    ax = plot.forest(counts, axes(), strata=["site", "sex"])
    assert ticks(ax.yaxis)[:4] == [f"{site} / {sex}" for site, sex in rows]
