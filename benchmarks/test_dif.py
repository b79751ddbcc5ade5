"""DIF

The matrix is 1M people x 200 int8 items, and the time is that of the whole screen. The peer is the
counting alone, by a NumPy `bincount` for each item. The limit is one read of the matrix: NumPy's
`max` of a share on each core. The bank is 100M long responses to 10,000 items, from Parquet.
"""

import sys
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from benchmarks.measure import peak_megabytes, side_by_side
from fastmh import FastMHWarning, screen_items
from fastmh.kernels.threads import thread_count

PLANTED = 10  # the first items are harder for the focal group


def respond(rng, ability, focal, items, difficulty):
    logits = ability - difficulty[items] - (focal & (items < PLANTED))
    return (rng.random(logits.shape, np.float32) * (1 + np.exp(-logits)) < 1).view(np.int8)


def population(rng, people, items):
    focal = rng.random(people) < 0.4
    ability = (rng.normal(size=people) - 0.5 * focal).astype(np.float32)
    return focal, ability, rng.uniform(-1.5, 1.5, items).astype(np.float32)


@pytest.fixture(scope="module")
def responses():
    rng, people, items = np.random.default_rng(1), 1_000_000, 200
    focal, ability, difficulty = population(rng, people, items)
    scores = np.empty((people, items), np.int8)
    for rows in np.split(np.arange(people), 500):
        scores[rows] = respond(
            rng, ability[rows, None], focal[rows, None], np.arange(items), difficulty
        )
    return scores, focal.view(np.int8)


def bincount_loop(scores, group, threads, total=None):
    """Counts shaped (item, total, group, score), and no statistics."""
    total = scores.sum(axis=1, dtype=np.int16) if total is None else total
    cell, size = 4 * total.astype(np.intp) + 2 * group, 4 * (scores.shape[1] + 1)
    with ThreadPoolExecutor(threads) as pool:
        counts = list(pool.map(lambda item: np.bincount(cell + item, minlength=size), scores.T))
    return np.reshape(counts, (scores.shape[1], -1, 2, 2))


def read_once(scores, threads):
    with ThreadPoolExecutor(threads) as pool:
        return max(pool.map(np.max, np.array_split(scores.reshape(-1), threads)))


def assert_matches_counts(results, counts):
    b, a, d, c = counts.reshape(len(counts), -1, 4).transpose(2, 0, 1).astype(float)
    n = np.maximum(a + b + c + d, 2)
    r, s = (a * d / n).sum(axis=1), (b * c / n).sum(axis=1)
    variance = ((a + b) * (c + d) * (a + c) * (b + d) / (n * n * (n - 1))).sum(axis=1)
    assert_allclose(results["odds_ratio"], r / s, rtol=1e-9)
    chi2 = np.maximum(abs(r - s) - 0.5, 0) ** 2 / variance
    assert_allclose(results["chi2"], chi2, rtol=1e-7, atol=1e-9)
    assert results["n_focal"].to_list() == (c + d).sum(axis=1).tolist()


def test_matrix(benchmark, figures, responses):
    scores, group = responses
    cores, labels = thread_count(None), np.array(["male", "female"])[group]
    by_item = np.asfortranarray(scores)

    results, time, threaded, ours_on_one, with_text, columns_peer, columns = side_by_side(
        benchmark,
        partial(screen_items, scores, group, 0),
        partial(bincount_loop, scores, group, cores),
        partial(screen_items, scores, group, 0, threads=1),
        partial(screen_items, scores, labels, "male"),
        partial(bincount_loop, by_item, group, cores),
        partial(screen_items, by_item, group, 0),
        rounds=3,
    )
    tracemalloc.start()
    screen_items(scores, group, 0)
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert_matches_counts(results, bincount_loop(by_item, group, cores))
    assert results["ets_class"].to_list() == ["C-"] * PLANTED + ["A"] * (200 - PLANTED)
    assert screen_items(by_item, group, 0).equals(results)
    figures.add("time", time * 1e3, "ms")
    figures.add("against bincount on the same cores", threaded / time, "x", at_least=10)
    figures.add("against ours on one thread", ours_on_one / time, "x")
    figures.add("with text labels, against bincount on the same cores", threaded / with_text, "x")
    figures.add("stored by column: time", columns * 1e3, "ms")
    by_column = "stored by column: against bincount on the same cores"
    figures.add(by_column, columns_peer / columns, "x", at_least=10)
    figures.add("allocated, beside a matrix of 200 MB", allocated / 1e6, "MB", at_most=50)


def test_matrix_beside_its_limit(benchmark, figures, responses):
    scores, group = responses
    cores = thread_count(None)

    results, time, reading = side_by_side(
        benchmark,
        partial(screen_items, scores, group, 0),
        partial(read_once, scores, cores),
        rounds=15,
    )

    assert_matches_counts(results, bincount_loop(scores, group, cores))
    figures.add("one read of the matrix", reading * 1e3, "ms")
    figures.add("the screen, in units of one read", time / reading, "x", goal={"at_most": 2})


def test_rerun(benchmark, figures, responses):
    scores, group = responses

    results, purified, plain = side_by_side(
        benchmark,
        partial(screen_items, scores, group, 0, purify="two-stage"),
        partial(screen_items, scores, group, 0),
        rounds=15,
    )

    assert (results["reruns"][0], results["anchor"].sum()) == (1, 200 - PLANTED)
    total = scores[:, PLANTED:].sum(axis=1, dtype=np.int16)
    assert_matches_counts(results[PLANTED:], bincount_loop(scores, group, 2, total)[PLANTED:])
    assert_matches_counts(results[:1], bincount_loop(scores, group, 2, total + scores[:, 0])[:1])
    figures.add("a screen of one pass", plain * 1e3, "ms")
    figures.add("what a rerun adds", (purified - plain) * 1e3, "ms")
    figures.add("in units of the first pass", (purified - plain) / plain, "x", at_most=1)


def write_bank(path, people, items, each, shuffled):
    """Everyone answers `each` items, spread evenly through the bank from a random start."""
    rng = np.random.default_rng(1)
    focal, ability, difficulty = population(rng, people, items)
    first, writer = rng.integers(0, items, people), None
    for part in range(each):
        if shuffled:  # a sweep over everyone for each response, so a person's rows lie far apart
            person, turn = rng.permutation(people), part
        else:
            person, turn = np.divmod(np.arange(part * people, (part + 1) * people), each)
        item = (first[person] + turn * (items // each)) % items
        rows = pl.DataFrame(
            {
                "person": person * 7 + 10**9,
                "group": pl.Series(["male", "female"]).gather(focal[person].view(np.int8)),
                "item": pl.Series([f"q{i}" for i in range(items)]).gather(item),
                "score": respond(rng, ability[person], focal[person], item, difficulty),
            }
        ).to_arrow(compat_level=pl.CompatLevel.oldest())
        writer = writer or pq.ParquetWriter(path, rows.schema)
        writer.write_table(rows)
    writer.close()


def counts_of_bank(path, names):
    rows = pl.scan_parquet(path)
    totals = rows.group_by("person").agg(total=pl.col("score").cast(pl.Int32).sum())
    cells = rows.filter(pl.col("item").is_in(names)).join(totals, on="person").collect()
    item = cells["item"].cast(pl.Enum(names)).cat.physical()
    counts = np.zeros((len(names), cells["total"].max() + 1, 2, 2), np.int64)
    focal = (cells["group"] == "female").cast(pl.Int8)
    np.add.at(counts, tuple(c.to_numpy() for c in (item, cells["total"], focal, cells["score"])), 1)
    return counts


@pytest.mark.parametrize("order", ["grouped", "shuffled"], ids="rows {}".format)
def test_sparse_bank(benchmark, figures, scratch, order):
    source, out = scratch / "bank.parquet", scratch / "items.parquet"
    write_bank(source, 2_000_000, 10_000, 50, order == "shuffled")
    with warnings.catch_warnings(action="ignore", category=FastMHWarning):
        screen_items(pl.scan_parquet(source).head(5000), "group", "male")  # compiles the kernels
    command = (sys.executable, "-m", "fastmh", "dif", source, "--reference", "male", "--out", out)

    peak = benchmark.pedantic(peak_megabytes, command)

    results = pl.read_parquet(out)
    assert (results.height, (results["n_reference"] + results["n_focal"]).sum()) == (10**4, 10**8)
    some = results[::101]
    assert_matches_counts(some, counts_of_bank(source, some["item"].to_list()))
    assert set(results.filter(ets_class="C-")["item"]) == {f"q{i}" for i in range(PLANTED)}
    figures.add("peak memory", peak, "MB", at_most=2000)
