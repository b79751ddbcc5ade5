"""Standard errors from replicate weights, against R's survey package (tests/data/dif/survey.R)."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from fastmh import InputError
from tests.dif.support import as_long, assert_close, assert_same, screen, screen_noting
from tests.support import DATA, read_tsv, run_fastmh

SURVEY = pl.read_csv(DATA / "dif/survey.csv")
FACTORS = pl.read_csv(DATA / "dif/survey_factors.csv")
EXPECTED = pl.read_csv(DATA / "dif/survey_expected.csv")
WEIGHTED = {"weights": "w", "replicate_weights": "w*"}
FAY = WEIGHTED | {"replicate_method": "fay"}


def with_replicates(design):
    rows = FACTORS.filter(design=design)["factors"]
    by_person = np.array([row.split() for row in rows], float)[:, SURVEY["school"] - 1]
    weights = {f"w{i}": factor * SURVEY["w"].to_numpy() for i, factor in enumerate(by_person, 1)}
    return SURVEY.drop("zone", "school").with_columns(**weights)


@pytest.mark.parametrize("layout", [lambda wide: wide, as_long], ids=["wide", "long"])
@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("jk1", {"replicate_method": "jk1"}),
        ("jk2", {"replicate_method": "jk2"}),
        ("jk2", {"replicate_scale": 1}),
        ("jkn", {"replicate_scale": [1 / 2] * 2 + [4 / 5] * 5 + [16 / 17] * 17}),
        ("brr", {"replicate_method": "brr"}),
        ("fay5", {"replicate_method": "fay"}),
        ("fay3", {"replicate_method": "fay", "fay": 0.3}),
    ],
)
def test_standard_errors_are_those_of_r(layout, design, options):
    results = screen(layout(with_replicates(design)), "group", "r", **WEIGHTED, **options)
    r = {column.name: column.to_numpy() for column in EXPECTED.filter(design=design)}
    z = np.append(-(r["log_odds_ratio"] / r["log_odds_ratio_se"])[:5], (r["smd"] / r["smd_se"])[5])
    expected = {name: r[name] for name in ("log_odds_ratio_se", "smd", "smd_se")}
    expected |= {"odds_ratio": np.exp(r["log_odds_ratio"]), "mantel_z": z}
    assert_close(results, expected | {"chi2": z**2, "p": 2 * stats.norm.sf(abs(z))})
    assert_close(results[:5], {"delta_se": 2.35 * r["log_odds_ratio_se"][:5]})


def test_the_estimates_stay_and_the_classes_follow_the_design():
    frame = with_replicates("fay5")
    simple = screen(frame, "group", "r", items="q*", weights="w", alpha=0.002)
    results = screen(frame, "group", "r", alpha=0.002, **FAY)
    assert_same(results["delta", "smd", "n_focal"], simple["delta", "smd", "n_focal"])
    assert_close(results, {"p_simple": simple["p"], "delta_se_simple": simple["delta_se"]})
    flagged = results["harder_for"].is_not_null()
    large = (results["delta"].abs() >= 1).set(results["polytomous"], True)
    assert flagged.equals((results["p"] < 0.002) & large)


def test_replicates_as_a_matrix_in_another_file_and_on_the_command_line(tmp_path):
    frame = with_replicates("fay5")
    expected = screen(frame, "group", "r", **FAY)
    scores, replicates = (frame.select(f"^{x}\\d+$").to_numpy() for x in "qw")
    options = FAY | {"weights": frame["w"], "replicate_weights": replicates}
    assert_same(screen(scores, frame["group"], "r", **options).drop("item"), expected.drop("item"))

    frame = frame.with_row_index("id")
    frame.select("id", "group", "^q.*$").write_csv(tmp_path / "responses.csv")
    frame.select("id", "^w.*$").reverse().write_parquet(tmp_path / "weights.parquet")
    typed = "--people weights.parquet --weights w --replicate-weights w1:w16 --fay 0.5"
    done = run_fastmh("dif", "responses.csv", "--reference", "r", *typed.split(), cwd=tmp_path)
    assert_close(read_tsv(done.stdout), {"delta_se": expected["delta_se"]})
    assert "Weights: 16 replicates" in done.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"missing": "wrong"},
        {"rest_score": True, "bins": 3},
        {"std_weights": "total", "anchors": "q2:q5"},
    ],
)
def test_each_replicate_is_the_screen_with_its_weights(options):
    frame = with_replicates("fay5")
    results = screen(frame, "group", "r", **FAY, **options)
    each = [
        screen(frame, "group", "r", items="q*", weights=f"w{i}", **options) for i in range(1, 17)
    ]
    for name, se in (("smd", "smd_se"), ("delta", "delta_se")):
        deviations = np.array([one[name] - results[name] for one in each])
        assert_close(results, {se: np.sqrt((deviations**2).sum(axis=0) / 4)})


def test_replicates_that_do_not_vary_give_no_class():
    frame = SURVEY.drop("zone", "school").with_columns(w1="w", w2="w")
    results, notices = screen_noting(frame, "group", "r", stats="nonuniform", **FAY)
    assert set(results["reason"]) == {"the replicate weights give no standard error"}
    assert "With only 2 replicates" in notices
    assert "do not use the replicate weights" in notices


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, WEIGHTED, "need either --replicate-method"),
        ({}, FAY | {"replicate_scale": 1}, "need either --replicate-method"),
        ({}, FAY | {"weights": None}, "give --weights"),
        ({}, FAY | {"replicate_weights": None}, "with --replicate-weights"),
        ({}, FAY | {"replicate_weights": "w1"}, "two replicate weights or more"),
        ({}, FAY | {"fay": 1}, "fay must be a number above 0 and below 1"),
        ({}, WEIGHTED | {"replicate_method": "jk1", "fay": 0.5}, "not for jk1"),
        ({}, WEIGHTED | {"replicate_scale": "1,2"}, "one for each of the 16"),
        ({"w3": -pl.col("w3")}, FAY, "row 1, column 'w3': .* cannot be a weight"),
        ({"w3": pl.col("w3").shift(2)}, FAY, r"lack a replicate weight \(2\)"),
        ({"w": pl.col("w") * 40}, FAY, "multiply replicate factors by the weight"),
    ],
)
def test_bad_replicates(change, options, message):
    with pytest.raises(InputError, match=message):
        screen(with_replicates("fay5").with_columns(**change), "group", "r", **options)
