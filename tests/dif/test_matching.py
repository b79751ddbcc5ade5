"""Every way of counting, against a slow screen that takes one person at a time."""

import tracemalloc

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastmh import InputError
from fastmh.dif.count import blocks, matching, matrix, sparse_responses
from fastmh.io.read import columnar
from tests.dif.support import (
    as_long,
    as_wide,
    assert_close,
    assert_matches_slow,
    assert_same,
    screen,
    screen_noting,
    simulate,
    slow_screen,
)

MIXED = [1, 1, 3, 1, 2, 1, 1, 1]


@pytest.mark.slow
@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    tops=st.lists(st.sampled_from([1, 1, 1, 2, 4]), min_size=3, max_size=6),
    missing=st.sampled_from(["exclude", "wrong", "listwise"]),
    matched_on=st.sampled_from(["total", "anchors", "rest", "rest of anchors", "variable"]),
    extras=st.sets(st.sampled_from(["booklet", "weights", "bin_edges", "gaps"])),
)
def test_options_in_any_combination(seed, tops, missing, matched_on, extras):
    rng, people = np.random.default_rng(seed), 150
    scores, group = simulate(people, tops, seed, "rrfg", missing=0.1 * ("gaps" in extras))
    about, options = {}, {"missing": missing, "rest_score": "rest" in matched_on}
    if "booklet" in extras:
        about["booklet"] = rng.integers(0, 3, people)
        scores[np.arange(people), about["booklet"]] = np.nan
    if "weights" in extras:
        about["weights"] = rng.uniform(10, 90, people)
    if matched_on == "variable":
        about["match"] = rng.integers(-2, 40, people) / 2
    if "bin_edges" in extras:
        options["bin_edges"] = [1, 2.5, 4]
    anchors = [0, 2] if "anchors" in matched_on else None
    wide = as_wide(scores, group=group, **about)
    named = options | {role: role for role in about} | {"anchors": anchors and ["q1", "q3"]}

    results = screen(wide, "group", "r", max_score=4, **named)

    for focal in "fg":
        expected = slow_screen(scores, group, focal, anchors=anchors, **about, **options)
        assert_matches_slow(results.filter(focal=focal), expected)
    of_array = screen(scores, group, "r", anchors=anchors, max_score=4, **about, **options)
    assert_same(of_array.drop("item"), results.drop("item"))
    assert_same(screen(as_long(wide), "group", "r", max_score=4, **named), results)


@pytest.mark.parametrize("width", [2, 31, 32, 33, 65])
def test_rows_of_any_width(width):
    scores, group = simulate(150, [1] * width, missing=0.05)
    assert_matches_slow(screen(scores, group, "r"), slow_screen(scores, group))


def test_totals_too_large_for_the_vector_lanes():
    scores = np.full((40, 24_000), 100, np.int8)
    scores[:, :2] = np.random.default_rng(1).integers(0, 2, (40, 2))
    rows = blocks.Blocks(scores, None, 1)
    counter = matrix.Matrix(rows, list(range(24_000)), scores.max(axis=0), range(101))
    assert counter.totals(np.ones(24_000, bool)).tolist() == scores.sum(axis=1).tolist()


def test_more_people_in_a_stratum_than_a_byte_holds():
    scores, group = simulate(6000, [1, 1, 1], gap=0)
    assert_matches_slow(screen(scores, group, "r"), slow_screen(scores, group))


@pytest.mark.parametrize("weighted", [False, True])
def test_results_do_not_depend_on_threads_or_batches(monkeypatch, weighted):
    scores, group = simulate(1500, MIXED, groups="rfg", missing=0.05, shifts=[2] + [0] * 7)
    wide = as_wide(scores, group=group, booklet=np.arange(1500) % 2, w=np.arange(1500) % 7 + 0.3)
    options = {"booklet": "booklet", "stats": "all", "purify": "two-stage", "items": "q*"}
    options["weights"] = "w" if weighted else None
    expected = screen(wide, "group", "r", threads=1, **options)
    monkeypatch.setattr(blocks, "_BLOCK_CELLS", 1)
    monkeypatch.setattr(matching, "_CELLS_PER_BATCH", 1)
    monkeypatch.setattr(sparse_responses, "_ENTRIES_PER_CALL", 1)
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 211)
    for responses in (wide, as_long(wide), as_long(wide).drop_nulls("score")):
        assert_same(screen(responses, "group", "r", threads=3, **options), expected)
    monkeypatch.setattr(matrix, "_FEW_TALLIES", 1)
    assert_same(screen(wide, "group", "r", threads=3, **options), expected)


def test_the_order_of_rows_does_not_matter():
    scores, group = simulate(600, MIXED, groups="rfg", missing=0.1)
    wide = as_wide(scores, group=group, booklet=np.arange(600) % 3)
    shuffled = as_long(wide).sample(fraction=1, shuffle=True, seed=1)
    options = {"booklet": "booklet", "items": "q1:q8", "stats": "all"}
    assert_same(screen(shuffled, "group", "r", **options), screen(wide, "group", "r", **options))


def test_each_focal_group_is_as_if_alone():
    scores, group = simulate(3000, MIXED, groups="rfg", shifts=[1.2] + [0] * 7)
    scores[group == "g", 0] = scores[group == "g", 1]
    options = {"purify": "iterative", "weights": np.arange(3000) % 5 + 1, "stats": "bayes"}
    together = screen(scores, group, "r", **options)
    assert together.select("item", "focal").rows()[:3] == [("0", "f"), ("0", "g"), ("1", "f")]
    for focal in "fg":
        assert_same(together.filter(focal=focal), screen(scores, group, "r", focal, **options))


@pytest.mark.parametrize("external", [False, True])
def test_quantile_bins_keep_ties_together(external):
    scores, group = simulate(400, [1] * 12)
    match = np.random.default_rng(2).normal(size=400).round(1) if external else None
    values = match if external else scores.sum(axis=1)
    edges = np.quantile(values, [0.25, 0.5, 0.75], method="inverted_cdf")
    expected = slow_screen(scores, group, match=match, bin_edges=edges)
    assert_matches_slow(screen(scores, group, "r", match=match, bins=4), expected)


def test_bins_of_one_width_start_at_its_multiples():
    scores, group = simulate(400, [1] * 12)
    expected = slow_screen(scores, group, bin_edges=[2, 5, 8, 11])
    assert_matches_slow(screen(scores, group, "r", bin_width=3), expected)
    tenths = np.random.default_rng(2).integers(-8, 8, 400)
    expected = slow_screen(scores, group, match=tenths)
    assert_matches_slow(screen(scores, group, "r", match=tenths / 10, bin_width=0.1), expected)


def test_a_matching_variable_may_be_text():
    scores, group = simulate(300, [1] * 4)
    level = np.arange(300) % 3
    words = np.array(["low", "mid", "high"])[level]
    results = screen(scores, group, "r", match=words, stats="nonuniform")
    assert_matches_slow(results, slow_screen(scores, group, match=level))
    assert results["trend_p"].is_nan().all()
    with pytest.raises(InputError, match="text, which cannot be put in bins"):
        screen(scores, group, "r", match=words, bins=2)


def test_equal_weights_change_nothing():
    scores, group = simulate(200, MIXED, missing=0.1)
    plain = screen(scores, group, "r", stats="all")
    weighted = screen(scores, group, "r", stats="all", weights=np.full(200, 0.1))
    assert_close(weighted, plain.select(pl.selectors.numeric()).to_dict(), rtol=1e-8)


def test_people_who_are_left_out_are_counted():
    scores, group = simulate(300, [1] * 5)
    labels, booklet, weights = group.astype(object), np.ones(300), np.ones(300)
    labels[:3], labels[3:5], labels[5:12], booklet[10:16], weights[20:22] = (
        None,
        "NA",
        "x",
        np.nan,
        0,
    )
    results, notices = screen_noting(scores, labels, "r", "f", booklet=booklet, weights=weights)
    kept = np.r_[16:20, 22:300]
    assert_matches_slow(results, slow_screen(scores[kept], group[kept]))
    assert notices.splitlines() == [
        "People with no group were left out (5), counting 'NA' as none.",
        "People in groups that are not compared were left out (7): 'x'.",
        "People with no booklet were left out (4).",
        "People with no weight, or a weight of 0, were left out (2).",
    ]


def test_different_items_without_booklets_get_advice():
    scores, group = simulate(300, [1] * 10, missing=0.5)
    assert "--booklet" in screen_noting(scores, group, "r")[1]
    with pytest.raises(InputError, match=r"Nobody is left .* with a missing response"):
        screen(scores, group, "r", missing="listwise")


@pytest.mark.parametrize("form", ["plain", "columns first", "missing code", "some items"])
def test_a_matrix_of_bytes_is_not_copied(form):
    rng = np.random.default_rng(1)
    scores, group = rng.integers(0, 2, (200_000, 200), np.int8), rng.integers(0, 2, 200_000)
    options = {"items": range(150)} if form == "some items" else {"missing_codes": 9}
    scores[5, 5] = 9 if form == "missing code" else 0
    scores = np.asfortranarray(scores) if form == "columns first" else scores
    screen(scores[:100], group[:100], 0, **options)  # so that nothing is left to compile
    tracemalloc.start()
    screen(scores, group, 0, threads=2, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < scores.nbytes / 3


@pytest.mark.slow
def test_a_bank_needs_no_dense_matrix():
    rng, people, items = np.random.default_rng(1), 100_000, 70_000
    first = rng.integers(0, items, people)
    bank = pl.DataFrame(
        {
            "person": np.repeat(np.arange(people), 4),
            "group": np.repeat(np.arange(people) % 2, 4),
            "item": (np.add.outer(first, np.arange(4)) % items).ravel(),
            "score": rng.integers(0, 2, 4 * people),
        }
    )
    results = screen(bank, "group", 0)
    counts = bank.group_by("item", maintain_order=True).agg(pl.len(), pl.col("group").sum())
    assert results["n_focal"].to_list() == counts["group"].to_list()
    assert (results["n_focal"] + results["n_reference"]).to_list() == counts["len"].to_list()
    with pytest.raises(InputError, match="the limit is 400,000,000"):
        screen(bank[:60_000].with_columns(form="person"), "group", 0, booklet="form")
