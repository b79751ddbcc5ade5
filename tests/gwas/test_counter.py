"""Both forms of calls, rows and lists, against a count of each sample in NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastmh.gwas.counting import counter, counts
from fastmh.gwas.counting.calls import PackedCalls
from fastmh.gwas.counting.counts import CountRequest
from fastmh.gwas.counting.grouping import Grouping
from fastmh.gwas.counting.lists import count_lists
from fastmh.gwas.counting.tiles import count_rows
from tests.gwas.support import at_every_frequency, naive_tables, pack
from tests.support import run_python

WEIGHTS = {
    "allelic": counts.ALLELES,
    "dominant": counts.CARRIERS,
    "recessive": counts.HOMOZYGOTES,
    "genotypes": counts.GENOTYPES,
}
# Around a byte, a word, a vector, a strip of 256 samples, and several strips.
SAMPLE_COUNTS = [*range(1, 70), *range(124, 133), *range(252, 261), *range(508, 517), 1023, 1025]


def phenotype(status, stratum, kept=None):
    """A status is 0 for a case, 1 for a control and -1 for neither."""
    strata = range(stratum.max() + 1)
    kept = np.ones(len(strata), bool) if kept is None else kept
    sizes = np.array([[((stratum == k) & (status == x)).sum() for x in (0, 1)] for k in strata])
    return SimpleNamespace(status=status.astype("i1"), kept=kept, sizes=sizes[kept])


def as_calls(copies):
    packed = pack(copies)
    packed[:, -1] |= np.uint8(0xFF << 2 * (copies.shape[1] % 4 or 4) & 0xAA)  # unclean padding
    return PackedCalls(copies.shape[1], np.append(packed, np.full(64, 0xFF, np.uint8)))


def by_rows(calls, rows, requests):
    yield np.arange(len(rows)), count_rows(calls, rows, requests)


def by_lists(calls, rows, requests):
    done = 0
    for lists in calls.listed(rows, calls.samples):
        own = np.arange(len(lists.commons))
        yield done + own, (count_lists(lists, own, request) for request in requests)
        done += len(own)


def check(copies, statuses, stratum, ploidy, rows=None):
    rows = np.arange(len(copies)) if rows is None else rows
    phenotypes = [x if hasattr(x, "kept") else phenotype(x, stratum) for x in statuses]
    grouping = Grouping(stratum.astype("i4"), ploidy, phenotypes)
    requests = [CountRequest(grouping, weights) for weights in WEIGHTS.values()]
    expected = {
        model: [
            naive_tables(
                np.where(x.status < 0, -1, copies[rows]), x.status == 0, stratum, ploidy, model
            )[:, x.kept]
            for x in phenotypes
        ]
        for model in WEIGHTS
    }
    alleles, people = (
        np.stack([tables.sum(axis=1) for tables in expected[model]], axis=1)
        for model in ("allelic", "dominant")
    )
    for way in (by_rows, by_lists, counter.count):
        seen = []
        for places, counted in way(as_calls(copies), rows, requests):
            seen += places.tolist()
            for model, found in zip(WEIGHTS, counted, strict=True):
                assert_array_equal(found.tables, np.hstack(expected[model])[places])
                assert_array_equal(found.totals[:, :2], alleles[places].reshape(-1, 2, 2))
                assert_array_equal(found.called.T, people[places].sum(axis=2).reshape(-1, 2))
        assert sorted(seen) == list(range(len(rows)))
    return grouping


def check_random(samples, variants, strata=3, rows=None):
    rng = np.random.default_rng(samples)
    stratum = np.append(0, rng.integers(-1, strata, samples - 1))
    copies, ploidy = rng.integers(-1, 3, (variants, samples)), rng.choice([0, 1, 2, 2], samples)
    check(copies, [rng.integers(0, 2, samples)], stratum, ploidy, rows)


def test_every_sample_count_around_the_edges():
    for samples in SAMPLE_COUNTS:
        check_random(samples, 40)


@pytest.mark.parametrize("variants", [1, 7, 8, 9, 31, 32, 33, 255, 256, 257, 511, 512, 513])
def test_every_variant_count_around_the_edges(variants):
    check_random(77, variants)


@pytest.mark.parametrize("strata", [1, 3, 4, 5, 63, 64, 65, 300])
def test_any_number_of_strata(strata):
    check_random(400, 20, strata)


@pytest.mark.parametrize("samples", [2047, 2049, 8191, 8192, 8193, 12_288, 12_301])
def test_sample_counts_around_strips_and_spans(samples):
    check_random(samples, 9)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("phenotypes", [1, 2, 12])
def test_every_frequency_with_any_number_of_phenotypes(seed, phenotypes):
    rng = np.random.default_rng(seed)
    samples, strata = int(rng.integers(300, 3000)), int(rng.integers(1, 6))
    stratum = np.append(np.arange(strata), rng.integers(-1, strata, samples - strata))
    ploidy = rng.choice([[2], [1, 2], [0, 1]][seed % 3], samples)
    each = []
    for _ in range(phenotypes):
        status = (rng.random(samples) > rng.choice([0.01, 0.1, 0.9])).astype(int)
        status[rng.random(samples) < rng.choice([0, 0.05, 0.8])] = -1
        kept = np.append(True, rng.random(strata - 1) < 0.8)
        each.append(phenotype(status, stratum, kept))
    grouping = check(at_every_frequency(rng, 60, samples), each, stratum, ploidy)
    if phenotypes == 12:  # some list their controls, and others derive them
        assert 0 < (grouping.base_of >= 0).sum() < grouping.slots


def test_the_form_is_chosen_for_each_variant(monkeypatch):
    rng, stratum, as_rows = np.random.default_rng(1), np.zeros(20_000, "i4"), []
    copies = (rng.random((1200, 20_000)) < 0.0005).astype(int)
    copies[::4] = rng.integers(0, 3, (300, 20_000))
    grouping = Grouping(stratum, np.full(20_000, 2), [phenotype(copies[0] & 1, stratum)])
    monkeypatch.setattr(counter, "count_rows", lambda calls, rows, _: as_rows.extend(rows))
    list(counter.count(as_calls(copies), np.arange(1200), [CountRequest(grouping, counts.ALLELES)]))
    assert as_rows == list(range(0, 1200, 4))


@pytest.mark.parametrize("strata", [(1, 3, 2), (2, 12), (2, 400)])
def test_different_groupings_share_a_tile(strata):
    rng = np.random.default_rng(1)
    copies, ploidy = rng.integers(-1, 3, (260, 13_001)), rng.choice([0, 1, 2, 2], 13_001)
    designs = [(rng.random(13_001) < 0.3, rng.integers(-1, k, 13_001, "i4")) for k in strata]
    designs[0][1][:5000] = -1  # a whole span with nobody in it
    requests = [
        CountRequest(Grouping(stratum, ploidy, [phenotype(~case, stratum)]), counts.ALLELES)
        for case, stratum in designs
    ]
    counted = count_rows(as_calls(copies), np.arange(260), requests)
    for design, found in zip(designs, counted, strict=True):
        assert_array_equal(found.tables, naive_tables(copies, *design, ploidy, "allelic"))


def test_chosen_rows():
    check_random(90, 700, rows=np.flatnonzero(np.random.default_rng(1).random(700) < 0.5))


@pytest.mark.parametrize("size", [3, 4, 7, 8, 15, 16, 247, 248, 249, 255, 256, 257, 497, 65_537])
def test_groups_that_would_overflow_a_counter(size):
    copies = np.repeat([[-1], [0], [1], [2]], size, axis=1)
    check(copies, [np.zeros(size, int)], np.zeros(size, int), np.full(size, 2))


def test_a_group_with_nobody_in_it():
    check(np.ones((3, 9), int), [np.arange(9) // 5], np.zeros(9, int), np.zeros(9, int))


def test_tables_of_many_strata_are_counted_a_few_variants_at_a_time():
    stratum, status = np.divmod(np.arange(100_000, dtype="i4"), 2)
    pairs = SimpleNamespace(
        status=status.astype("i1"), kept=np.ones(50_000, bool), sizes=np.ones((50_000, 2), int)
    )
    grouping = Grouping(stratum, np.full(len(stratum), 2), [pairs])
    variants = counter.rows_at_once([CountRequest(grouping, counts.ALLELES)] * 20)
    assert 0 < variants * 50_000 * 16 <= 64 << 20


def check_edges():
    test_every_sample_count_around_the_edges()
    test_groups_that_would_overflow_a_counter(497)
    test_a_group_with_nobody_in_it()
    test_every_frequency_with_any_number_of_phenotypes(1, 12)
    check_random(300, 301, 9)
    check_random(8193, 9)


@pytest.mark.slow
def test_on_a_generic_cpu():
    code = "from tests.gwas.test_counter import check_edges; check_edges()"
    run_python(code, NUMBA_CPU_NAME="generic")
