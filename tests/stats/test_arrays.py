import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from statsmodels.stats.contingency_tables import StratifiedTable

from fastmh import InputError, mantel_haenszel
from fastmh.stats import arrays as array_module
from tests.support import CASES, EXPECTED, assert_identical, assert_matches

# Random sparse tables earn this notice, which test_limits.py checks.
pytestmark = pytest.mark.filterwarnings("ignore:The confidence interval")

LARGE_SAMPLE = "score,corrected,risk_ratio,risk_difference,homogeneity,crude,meta"
DEFAULT = ["n_strata", "odds_ratio", "log_odds_ratio", "log_odds_ratio_se"]
DEFAULT += ["odds_ratio_low", "odds_ratio_high", "chi2", "p", "neg_log10_p"]

cells = st.one_of(st.integers(0, 3), st.integers(0, 500))
stacks = arrays(
    float,
    st.tuples(st.integers(1, 20), st.integers(1, 7), st.just(4)),
    elements=cells,
    fill=st.nothing(),
)


def assert_close(left, right, columns=None):
    for name in columns or left.columns:
        # Where a homogeneity statistic is 0 but for rounding, its p-value moves by the root.
        slack = 1e-7 if name.startswith(("tarone_", "breslow_day_", "cochran_q_")) else 1e-11
        assert_allclose(left[name], right[name], rtol=1e-9, atol=slack, err_msg=name)


def test_only_what_is_asked_for():
    assert mantel_haenszel(CASES["plain"]).columns == DEFAULT
    added = mantel_haenszel(CASES["plain"], ["corrected"]).columns
    assert added == [*DEFAULT, "chi2_corrected", "p_corrected", "neg_log10_p_corrected"]


def test_degenerate_tests_leave_their_neighbours_alone():
    tables = np.zeros((len(CASES), max(map(len, CASES.values())), 4))
    for padded, case in zip(tables, CASES.values(), strict=True):
        padded[: len(case)] = case
    for row, name in zip(
        mantel_haenszel(tables, LARGE_SAMPLE).rows(named=True), CASES, strict=True
    ):
        assert_matches(row, {k: v for k, v in EXPECTED[name].items() if "exact" not in k})


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        *[("plain", dtype) for dtype in [*"bBhHiIqQefdg", ">i4", ">f8", object]],
        ("int16_products", "i2"),
        ("int32_products", "i4"),
        ("counts_near_int32_max", "i4"),
        ("int64_products", "i8"),
        ("counts_1e12", "i8"),
        ("counts_1e12", "u8"),
    ],
)
def test_storage_types(name, dtype):
    result = mantel_haenszel(CASES[name].astype(dtype))
    assert_matches(result.row(0, named=True), {k: EXPECTED[name][k] for k in DEFAULT})


def test_layouts(tmp_path):
    tables = np.random.default_rng(1).integers(0, 50, (37, 5, 4), dtype=np.int32)
    np.save(tmp_path / "tables.npy", tables)
    unaligned = np.frombuffer(b"." + tables.tobytes(), np.int32, offset=1).reshape(tables.shape)
    for layout in (
        tables.reshape(37, 5, 2, 2),
        np.asfortranarray(tables),
        np.repeat(tables, 2, axis=1)[:, ::2],
        tables[::-1].copy()[::-1],
        np.load(tmp_path / "tables.npy", mmap_mode="r"),
        unaligned,
        tables.tolist(),
    ):
        assert_identical(mantel_haenszel(layout), mantel_haenszel(tables))


def test_no_tests_and_no_strata():
    assert mantel_haenszel(np.zeros((0, 3, 4)), "all").height == 0
    empty = mantel_haenszel(np.zeros((2, 0, 4)), "all").row(1, named=True)
    assert_matches(empty, EXPECTED["all_zero"])


def test_against_statsmodels():
    tables = np.random.default_rng(2).integers(1, 80, (60, 6, 2, 2))
    results = mantel_haenszel(tables, LARGE_SAMPLE, confidence=0.9)
    for row, stack in zip(results.rows(named=True), tables, strict=True):
        peer = StratifiedTable(stack.transpose(1, 2, 0).astype(float))
        low, high = peer.oddsratio_pooled_confint(alpha=0.1)
        expected = {
            "odds_ratio": peer.oddsratio_pooled,
            "log_odds_ratio_se": peer.logodds_pooled_se,
            "odds_ratio_low": low,
            "odds_ratio_high": high,
            "chi2": peer.test_null_odds().statistic,
            "risk_ratio": peer.riskratio_pooled,
            "breslow_day": peer.test_equal_odds().statistic,
            "tarone": peer.test_equal_odds(adjust=True).statistic,
        }
        assert_matches(row, expected)


@pytest.mark.parametrize("name", ["ucb_admissions", "bcg_trials", "rare_events"])
def test_risk_difference_limits(name):
    value, margin = EXPECTED[name]["risk_difference"], EXPECTED[name]["risk_difference_se"]
    margin *= 1.959963984540054
    expected = {"risk_difference_low": value - margin, "risk_difference_high": value + margin}
    assert_matches(mantel_haenszel(CASES[name], "risk_difference").row(0, named=True), expected)


@pytest.mark.parametrize("largest", [10**3, 10**9, 10**14])
def test_deviation_that_nearly_cancels(largest):
    rng = np.random.default_rng(3)
    first = rng.integers(1, largest, (30, 3, 4))
    tables = np.concatenate([first, first[..., [2, 3, 0, 1]] + rng.integers(0, 2, first.shape)], 1)
    exact = [
        float(sum(Fraction(a * d - b * c, a + b + c + d) for a, b, c, d in test))
        for test in tables.tolist()
    ]
    assert_allclose(mantel_haenszel(tables, "score")["deviation"], exact, rtol=1e-9)


def test_perfect_separation_has_no_sato_variance():
    tables = np.random.default_rng(4).integers(1, 99, (50, 7, 4)) * [1, 0, 0, 1]
    for separated in (tables, tables[..., [1, 0, 3, 2]]):
        assert (mantel_haenszel(separated, "risk_difference")["risk_difference_se"] == 0).all()


def test_a_million_matched_pairs_give_mcnemar():
    pairs = np.repeat([[1, 0, 0, 1], [0, 1, 1, 0], [1, 1, 0, 0]], [301_000, 299_000, 400_000], 0)
    expected = {"n_strata": 600_000, "odds_ratio": 301 / 299, "chi2": 2000**2 / 600_000}
    expected["log_odds_ratio_se"] = math.sqrt(1 / 301_000 + 1 / 299_000)
    assert_matches(mantel_haenszel(pairs).row(0, named=True), expected)


@given(stacks, st.randoms())
def test_order_of_strata(tables, random):
    order = random.sample(range(tables.shape[1]), tables.shape[1])
    assert_close(mantel_haenszel(tables[:, order], "all"), mantel_haenszel(tables, "all"))


@given(stacks, st.sampled_from([[2, 3, 0, 1], [1, 0, 3, 2]]))
def test_swapped_rows_or_columns_invert_the_effect(tables, swap):
    plain, swapped = (mantel_haenszel(t, "all") for t in (tables, tables[..., swap]))
    same = ["chi2", "p", "log_odds_ratio_se", "breslow_day", "cochran_q", "tau2", "exact_p"]
    assert_close(plain, swapped, [*same, "risk_difference_se", "mantel_fleiss"])
    for name in ("log_odds_ratio", "z", "risk_difference"):
        assert_allclose(plain[name], -swapped[name], rtol=1e-9, atol=1e-15)
    assert_allclose(plain["p_less"], swapped["p_greater"], rtol=1e-9)


@given(stacks, st.integers(0, 7), st.integers(1, 9))
def test_empty_strata_change_nothing(tables, place, count):
    padded = np.insert(tables, [min(place, tables.shape[1])] * count, 0, axis=1)
    assert_identical(mantel_haenszel(padded, "all"), mantel_haenszel(tables, "all"))


@given(st.integers(0, 99), st.sampled_from([1, 3, 130, 300]), st.integers(1, 4), st.integers(1, 9))
def test_threads_and_batch_size_change_no_bit(monkeypatch, seed, strata, threads, batch):
    tables = np.random.default_rng(seed).gamma(0.7, 20, (23, strata, 4))
    whole = mantel_haenszel(tables, LARGE_SAMPLE, threads=1)
    with monkeypatch.context() as patch:
        patch.setattr(array_module, "_STRATA_PER_TASK", batch * strata)
        assert_identical(mantel_haenszel(tables, LARGE_SAMPLE, threads=threads), whole)


@pytest.mark.parametrize(
    ("value", "dtype", "cause"),
    [
        (-1, "i1", "-1 is negative"),
        (-(2**40), "i8", "is negative"),
        (-0.5, "f4", "-0.5 is negative"),
        (np.nan, "f8", "nan, not a finite number"),
        (np.inf, "f8", "inf, not a finite number"),
        (1e200, "f8", "above the limit"),
    ],
)
@pytest.mark.parametrize(("tests", "strata"), [(100_003, 2), (3, 1001)])
def test_bad_count_is_named(value, dtype, cause, tests, strata):
    tables = np.ones((tests, strata, 4), dtype)
    tables[-1, -1, 2] = value
    with pytest.raises(
        InputError, match=f"test {tests - 1}, stratum {strata - 1}, cell 2 .*{cause}"
    ):
        mantel_haenszel(tables)


def test_negative_zero_is_zero():
    tables = np.where(CASES["odds_ratio_infinite"] == 0, -0.0, CASES["odds_ratio_infinite"])
    assert_matches(
        mantel_haenszel(tables, "all").row(0, named=True), EXPECTED["odds_ratio_infinite"]
    )


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        (np.ones((1, 2, 6)), {}, r"shape \(1, 2, 6\)"),
        (np.ones((3, 2, 2)), {}, r"reshape\(-1, 4\)"),
        ([[[1, 2, 3, 4]], [[1, 2, 3, 4], [1, 2, 3, 4]]], {}, "not rectangular"),
        ([[1, None, 3, 4]], {}, r"tables\[0, 1\] is None"),
        ([["1", "2", "3", "4"]], {}, "not integers or floats"),
        (np.ma.masked_equal([[1, 2, 9, 4]], 9), {}, r"tables\[0, 2\] is masked"),
        (np.ones((2, 4)), {"stats": "risk_raito"}, "Did you mean 'risk_ratio'"),
        (np.ones((2, 4)), {"stats": ["tarone"]}, "in the group 'homogeneity'"),
        (np.ones((2, 4)), {"confidence": 95}, "between 0 and 1"),
        (np.ones((2, 4)), {"threads": 0}, "at least 1"),
    ],
)
def test_bad_arguments(tables, options, message):
    with pytest.raises(InputError, match=message):
        mantel_haenszel(tables, **options)
