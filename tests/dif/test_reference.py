"""Real responses, against the results of difR and R."""

import numpy as np
import polars as pl
import pytest

from fastmh import InputError
from tests.dif.support import assert_close, screen, screen_noting

pytestmark = pytest.mark.external

VERBAL = ("verbal_binary", {"group": "gender", "reference": "female"})
POLYTOMOUS = ("verbal_poly", VERBAL[1])
SPISA = ("spisa", {"group": "gender", "reference": "male"})
READERS = ("spisa", {"group": "spon", "reference": "never"})
BOOKLETS = ("spisa_booklets", SPISA[1] | {"booklet": "booklet"})
EXAM = ("mathexam_missing", {"group": "group", "reference": 1})

_SAME_NAMES = ("n_focal", "delta", "chi2", "p")
_MH_NAMES = {
    "n_ref": "n_reference",
    "alpha_mh": "odds_ratio",
    "se_delta": "delta_se",
    **dict(zip(_SAME_NAMES, _SAME_NAMES, strict=True)),
}
_WITH_ADJUSTED_P = {"verbal_mh", "spisa_mh", "mathexam_mh_as_wrong"}
_WITHOUT_DIFR = {
    "spisa_mh_two_stage",
    "spisa_mh_each_focal",
    "spisa_booklets_mh",
    "mathexam_mh_exclude",
    "mathexam_mh_listwise",
}


@pytest.fixture
def run(reference_dir):
    def run(case, using=screen, **options):
        return using(reference_dir / f"dif/data/{case[0]}.csv", **case[1], **options)

    return run


@pytest.fixture
def expected(reference_dir):
    return lambda name: pl.read_csv(reference_dir / f"dif/expected/{name}.csv")


def check(results, expected, names):
    keys = ["item", "focal"] if "focal" in expected.columns else ["item"]
    results = expected[keys].join(results, on=keys, maintain_order="left")
    assert results.height == expected.height
    for theirs, ours in names.items():
        assert_close(results, {ours: expected[theirs].to_numpy()})
        if "p" in ours.split("_") and "std" not in ours:  # however small
            assert results[ours].to_list() == pytest.approx(expected[theirs].to_list(), 1e-9, 0)
    return results


@pytest.mark.parametrize(
    ("name", "case", "options"),
    [
        ("verbal_mh", VERBAL, {}),
        ("verbal_mh_nocorrect", VERBAL, {"correction": False}),
        ("verbal_mh_purified", VERBAL, {"purify": "iterative"}),
        ("verbal_mh_anchors", VERBAL, {"anchors": "S1WantCurse:S2DoCurse"}),
        ("verbal_mh_external", VERBAL, {"match": "anger"}),
        ("verbal_mh_restscore", VERBAL, {"rest_score": True}),
        ("spisa_mh", SPISA, {}),
        ("spisa_mh_purified", SPISA, {"purify": "iterative"}),
        ("spisa_mh_two_stage", SPISA, {"purify": "two-stage"}),
        ("spisa_mh_thick", SPISA, {"bin_edges": [22, 25, 28, 32]}),
        ("spisa_mh_thick", SPISA, {"bins": 5}),
        ("spisa_mh_each_focal", READERS, {}),
        ("spisa_booklets_mh", BOOKLETS, {}),
        ("spisa_booklets_mh", BOOKLETS, {"missing": "wrong"}),
        ("spisa_booklets_mh", BOOKLETS, {"missing": "listwise"}),
        ("mathexam_mh_exclude", EXAM, {}),
        ("mathexam_mh_as_wrong", EXAM, {"missing": "wrong"}),
        ("mathexam_mh_listwise", EXAM, {"missing": "listwise"}),
    ],
)
def test_mantel_haenszel(run, expected, name, case, options):
    wanted = expected(name)
    results = check(run(case, **options), wanted, _MH_NAMES)
    assert_close(results, {"log_odds_ratio_se": wanted["var_log_alpha"].sqrt().to_numpy()})
    assert results["ets_class"].to_list() == wanted["ets_class"].to_list()
    if name in _WITH_ADJUSTED_P:
        check(results, wanted, {"p_holm": "p_holm", "p_bh": "p_bh"})
    if name == "spisa_mh_two_stage":
        assert results["anchor"].to_list() == (wanted["in_anchor"] == 1).to_list()
    if name not in _WITHOUT_DIFR:
        by_size = check(run(case, classes="size", **options), wanted, {})
        assert by_size["ets_class"].to_list() == wanted["difr_class"].to_list()
        # difR subtracts a half even from a smaller deviation; `chi2` and `p` are R's own.
        alike = wanted.filter(pl.col("sum_a_minus_e").abs() >= 0.5)
        # Its p is 1 less the distribution function, and so has no relative precision.
        assert_close(check(results, alike, {"difr_chi2": "chi2"}), {"p": alike["difr_p"]})


@pytest.mark.parametrize(("name", "case", "reruns"), [("verbal", VERBAL, 6), ("spisa", SPISA, 2)])
def test_path_of_purification(run, expected, name, case, reruns):
    results, path = run(case, purify="iterative"), expected(f"{name}_mh_purified_path")
    steps = ["".join("ny"[flag] for flag in path[item]) for item in results["item"]]
    assert results["flag_path"].to_list() == steps
    assert results.select("reruns", "converged").unique().rows() == [(reruns, True)]


@pytest.mark.parametrize(
    ("name", "case", "options"),
    [
        ("verbal_mh", VERBAL, {}),
        ("spisa_mh", SPISA, {}),
        ("mathexam_mh_as_wrong", EXAM, {"missing": "wrong"}),
    ],
)
def test_exact(run, expected, name, case, options):
    results, wanted = run(case, exact=True, **options), expected(name)
    assert results["p"].to_list() == pytest.approx(wanted["exact_p"].to_list(), rel=1e-9, abs=0)
    check(results, wanted, {"p": "p_asymptotic"})


@pytest.mark.parametrize(("name", "case"), [("verbal_std", VERBAL), ("spisa_std", SPISA)])
def test_standardization(run, expected, name, case):
    names = {
        "std_p_dif": "std_p_dif",
        "se_dorans_holland": "std_p_dif_se",
        "se_null": "std_p_dif_null_se",
        "std_alpha": "std_odds_ratio",
    }
    check(run(case, stats="standardization"), expected(name), names)
    for theirs, ours in (("ref", "reference"), ("total", "total")):
        names = {f"std_p_dif_{theirs}_weights": "std_p_dif"}
        check(run(case, std_weights=ours), expected(name), names)


@pytest.mark.parametrize(("name", "case"), [("verbal_bd", VERBAL), ("spisa_bd", SPISA)])
def test_nonuniform(run, expected, name, case):
    names = {"bd_chi2": "breslow_day", "df": "breslow_day_df", "p": "breslow_day_p"}
    names |= {"trend_chi2": "trend_chi2", "trend_p": "trend_p"}
    check(run(case, stats="nonuniform"), expected(name), names)


@pytest.mark.parametrize(
    ("name", "purify"), [("spisa_gmh", None), ("spisa_gmh_purified", "iterative")]
)
def test_generalized(run, expected, name, purify):
    results = run(READERS, stats="generalized", purify=purify).unique("item")
    check(
        results, expected(name), {"gmh_chi2": "general_chi2", "df": "general_df", "p": "general_p"}
    )
    if purify:
        assert results.select("general_reruns", "general_converged").unique().rows() == [(6, True)]


def test_polytomous(run, expected):
    wanted = expected("verbal_poly_mantel")
    same = ("n_focal", "mantel_z", "p", "smd", "effect_size", "general_chi2", "general_df")
    names = {
        "mantel_chi2": "chi2",
        "se_smd": "smd_se",
        "sd_item": "item_sd",
        "n_ref": "n_reference",
    }
    names |= {"la_or": "odds_ratio", "se_log_la_sym": "log_odds_ratio_se"}
    results = check(run(POLYTOMOUS, stats="generalized"), wanted, names | {n: n for n in same})
    assert results["ets_class"].to_list() == wanted["poly_class"].to_list()


def test_empirical_bayes(run, expected):
    wanted = expected("spisa_eb").with_columns(pl.col("prior_var").sqrt())
    names = {f"p_{c}": f"chance_{c}" for c in ("c_minus", "b_minus", "a", "b_plus", "c_plus")}
    names |= {"prior_mean": "prior_delta", "prior_var": "prior_delta_sd"}
    names |= {"post_mean": "posterior_delta", "post_sd": "posterior_delta_sd"}
    check(run(SPISA, stats="bayes"), wanted, names)


def test_covariates_are_named_and_not_scored(run):
    results, notices = run(EXAM, screen_noting)
    assert results.height == 13
    assert "not scored: 'gender', 'tests'" in notices


def test_purification_refuses_an_external_variable(run):
    with pytest.raises(InputError, match=r"--purify.*--match"):
        run(VERBAL, match="anger", purify="iterative")


def test_exact_p_values_are_adjusted(run, expected):
    from statsmodels.stats.multitest import multipletests

    results = run(VERBAL, exact=True, adjust="bh")
    adjusted = multipletests(expected("verbal_mh")["exact_p"].to_numpy(), method="fdr_bh")[1]
    assert_close(results, {"p_bh": adjusted})
    flagged = (adjusted < 0.05) & (expected("verbal_mh")["delta"].abs() >= 1).to_numpy()
    assert (results["ets_class"] != "A").to_list() == flagged.tolist()


def test_thin_strata_suggest_bins(reference_dir):
    frame = pl.read_csv(reference_dir / "dif/data/verbal_binary.csv").drop("anger")
    match = frame.drop("gender").sum_horizontal().to_numpy() + np.arange(frame.height) / 10_000
    with pytest.raises(InputError, match=r"No stratum is informative.*--bins"):
        screen(frame, "gender", "female", match=match)
