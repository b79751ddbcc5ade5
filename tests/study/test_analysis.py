import math

import numpy as np
import polars as pl
import pytest

from fastmh import FastMHWarning, InputError, analyze, scan_tables, tabulate
from fastmh.io.read import columnar
from tests.support import CASES, EXPECTED, assert_matches, run_fastmh

NAMES = {"exposure": "smoker", "outcome": "ill", "strata": "site"}


def cells(name):
    levels = [(1, 1), (1, 0), (0, 1), (0, 0)]
    rows = [
        (k, *level, n)
        for k, row in enumerate(CASES[name])
        for level, n in zip(levels, row, strict=True)
    ]
    return pl.DataFrame(rows, ["site", "smoker", "ill", "count"], orient="row")


def people(name):
    rows = cells(name)
    picks = np.repeat(np.arange(rows.height), rows["count"].cast(int))
    return rows.drop("count")[np.random.default_rng(1).permutation(picks)]


def kinds(name, **options):
    return [
        finding.kind for finding in analyze(cells(name), **NAMES, count="count", **options).findings
    ]


def assert_pooled(analysis, name):
    row = analysis.pooled.row(0, named=True)
    assert_matches(row, {key: value for key, value in EXPECTED[name].items() if key in row})


@pytest.mark.parametrize("name", ["three_age_strata", "ucb_admissions", "rabbits_penicillin"])
def test_people_and_cells_give_the_reference_values(monkeypatch, name):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 100)
    for analysis in (analyze(people(name), **NAMES), analyze(cells(name), **NAMES, count="count")):
        assert_pooled(analysis, name)
        assert (
            analysis.strata.select("a", "b", "c", "d").to_numpy().tolist() == CASES[name].tolist()
        )


def test_strata_crude_limits_and_risk_ratio_homogeneity_by_hand():
    analysis = analyze(people("opposite_risk_ratios"), **NAMES)
    spread = math.exp(1.959963984540054 * math.sqrt(1 / 10 + 1 / 490 + 1 / 5 + 1 / 495))
    first = {"odds_ratio_high": 99 / 49 * spread, "risk_ratio": 2, "weight": 2.45 / (2.45 + 27)}
    assert_matches(analysis.strata.row(0, named=True), first)
    centre = EXPECTED["opposite_risk_ratios"]["log_risk_ratio"]
    q = (math.log(2) - centre) ** 2 / (1 / 10 + 1 / 5 - 2 / 500)
    q += (math.log(1 / 3) - centre) ** 2 / (1 / 20 + 1 / 60 - 2 / 200)
    crude = 30 / 65 * math.exp(-1.959963984540054 * math.sqrt(1 / 30 + 1 / 65 - 2 / 700))
    expected = {
        "risk_ratio_q": q,
        "risk_ratio_q_p": math.erfc(math.sqrt(q / 2)),
        "crude_risk_ratio_low": crude,
    }
    assert_matches(analysis.pooled.row(0, named=True), expected)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("three_age_strata", []),
        ("simpson_reversal", ["simpson_reversal"]),
        ("two_hospitals", ["confounding"]),
        ("confounded_null", ["confounding"]),
        ("noncollapsible", []),
        ("opposite_risk_ratios", ["opposite_effects"]),
        ("opposite_odds_ratios", ["opposite_effects"]),
        ("strong_and_weak_effect", ["effect_modification"]),
        ("bcg_trials", ["effect_modification"]),
        ("single_stratum_zero_cell", ["sparse"]),
        ("no_exposed", ["no_information", "positivity"]),
    ],
)
def test_findings(name, expected):
    assert kinds(name) == expected


def test_a_randomised_trial_is_not_called_confounded(monkeypatch):
    monkeypatch.setitem(CASES, "trial", np.array([[90, 10, 50, 50], [50, 50, 10, 90.0]]))
    # The odds ratio is 9 in each stratum and 5.4 crude; the risk ratios are 1.8 and 5.
    assert kinds("trial") == ["effect_modification", "noncollapsibility"]


def test_positivity_counts_the_people_lost():
    extra = pl.DataFrame(
        {"site": [9] * 50, "smoker": 1, "ill": [0, 1] * 25}, people("plain").schema
    )
    findings = analyze([people("three_age_strata"), extra], **NAMES).findings
    assert "(site 9). The adjusted estimates leave out those 50 of 650" in findings[-1].message


def test_matched_pairs_give_mcnemar_and_no_risks():
    exposures = [(1, 0)] * 7 + [(0, 1)] * 1 + [(1, 1)] * 4
    rows = [(k, x, 1 - i) for k, pair in enumerate(exposures) for i, x in enumerate(pair)]
    records = pl.DataFrame(rows, ["site", "smoker", "ill"], orient="row")
    analysis = analyze(records, **NAMES, design="case-control")
    assert_matches(
        analysis.pooled.row(0, named=True), {"odds_ratio": 7, "chi2": 4.5, "exact_p": 18 / 256}
    )
    assert not [
        name for name in analysis.pooled.columns + analysis.strata.columns if "risk" in name
    ]
    for words in (
        "McNemar",
        "7 for an association, and 1 against",
        "p = 0.07031",
        "Risks are not shown",
    ):
        assert words in " ".join(str(analysis).split())
    with pytest.warns(FastMHWarning, match="risk difference reaches beyond -1 or 1"):
        assert "matched_sets" in [finding.kind for finding in analyze(records, **NAMES).findings]


def test_levels_are_told_asked_for_and_counted():
    records = people("two_hospitals").with_columns(
        pl.col("smoker").replace_strict({1: "current", 0: "never"}), pl.col("ill") + 1
    )
    strays = pl.DataFrame(
        {"site": [0, None, 1, 1], "smoker": ["former", "never", "NA", None], "ill": 1},
        records.schema,
    )
    with pytest.raises(
        InputError, match=r"'current', 'former', 'never'.*--exposed and --unexposed"
    ):
        analyze([records, strays], **NAMES)
    with pytest.raises(InputError, match=r"'ill' has the levels '1', '2'.*--case"):
        analyze(records, **NAMES, exposed="current")
    with pytest.raises(InputError, match="no level 'ex'"):
        analyze(records, **NAMES, exposed="ex")
    analysis = analyze([records, strays], **NAMES, exposed="Current", unexposed=["never"], case=2.0)
    assert_pooled(analysis, "two_hospitals")
    assert (analysis.exposed, analysis.case) == (["current"], ["2"])
    assert analysis.left_out == {"no smoker": 2, "no site": 1, "another level of smoker": 1}


def test_spellings_are_merged_and_totals_left_out():
    rows = cells("two_hospitals").with_columns(
        site=pl.Series(["North", "north "] * 2 + ["South"] * 4)
    )
    totals = (
        rows.group_by("smoker", "ill")
        .agg(pl.sum("count"))
        .with_columns(site=pl.lit("Total"))
        .select(rows.columns)
    )
    with pytest.warns(FastMHWarning) as caught:
        assert_pooled(analyze([rows, totals], **NAMES, count="count"), "two_hospitals")
    assert [
        "'North' and 'north '" in str(caught[0].message),
        "totals" in str(caught[1].message),
    ] == [True] * 2


def test_cells_are_not_taken_for_people():
    with pytest.raises(InputError, match="--count count"):
        analyze(cells("plain"), **NAMES)


def test_command_with_cut_points(tmp_path):
    records = people("three_age_strata").with_columns(
        age=pl.col("site").replace_strict({0: 39.9, 1: 40, 2: 60}),
        sex=pl.lit("f"),
        ill=pl.col("ill").replace_strict({1: "Yes", 0: "No"}),
    )
    records.write_csv(tmp_path / "study.csv")
    options = [
        "--exposure",
        "smoker",
        "--outcome",
        "ill",
        "--strata",
        "sex,age",
        "--cut",
        "age=40,60",
        "--out",
    ]
    text = run_fastmh("analyze", tmp_path / "study.csv", *options, tmp_path / "strata.csv").stdout
    assert "Case: ill = 'Yes', against 'No'." in text
    assert "2.75 (1.86 to 4.05)" in text
    strata = pl.read_csv(tmp_path / "strata.csv")
    assert strata.select("age", "a").rows() == [("<40", 20), ("40 to <60", 20), (">=60", 48)]


def test_labels_stay_text_in_a_notebook_and_a_terminal():
    records = people("plain").with_columns(site=pl.format("<b>\x1b[31m{}", "site"))
    analysis = analyze(records, **NAMES)
    assert "<b>" not in analysis._repr_html_()
    assert "\x1b" not in str(analysis)


def test_tabulate_feeds_a_scan(monkeypatch):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 500)
    records = (
        people("ucb_admissions")
        .with_columns(
            not_smoker=pl.col("smoker") == 0,
            unknown=pl.lit(None, pl.Int8),
            x=pl.col("site").replace_strict({0: "p, q", 1: "p"}, default=pl.col("site").cast(str)),
            y=pl.col("site").replace_strict({0: "r", 1: "q, r"}, default=""),
        )
        .with_columns(pl.col("y").replace("", "s"))
    )
    counts = tabulate(records.lazy(), ["smoker", "not_smoker", "unknown"], "ill", ["x", "y"])
    assert isinstance(counts, pl.LazyFrame)
    with pytest.warns(FastMHWarning, match="4,526 with no unknown"):
        results = scan_tables(counts).collect()
    ratio = EXPECTED["ucb_admissions"]["odds_ratio"]
    np.testing.assert_allclose(results["odds_ratio"], [ratio, 1 / ratio, np.nan], rtol=1e-9)
