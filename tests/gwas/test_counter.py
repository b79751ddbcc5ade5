import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastmh.gwas.counting import counter
from fastmh.gwas.counting.counter import CountRequest, Grouping
from tests.gwas.support import naive_tables, pack
from tests.support import run_python

WEIGHTS = {
    "allelic": counter.ALLELES,
    "dominant": counter.CARRIERS,
    "recessive": counter.HOMOZYGOTES,
    "genotypes": counter.GENOTYPES,
}
# Around a byte, a word, a vector, a strip of 256 samples, and several strips.
SAMPLE_COUNTS = [*range(1, 70), *range(124, 133), *range(252, 261), *range(508, 517), 1023, 1025]


def check(copies, case, stratum, ploidy, rows=None):
    packed = pack(copies)
    packed[:, -1] |= np.uint8(0xFF << 2 * (copies.shape[1] % 4 or 4) & 0xAA)  # unclean padding
    calls = np.append(packed, np.full(64, 0xFF, np.uint8))
    rows = np.arange(len(copies)) if rows is None else rows
    grouping = Grouping(stratum.astype("i4"), (~case).astype("i1"), ploidy, stratum.max() + 1)
    requests = [CountRequest(grouping, weights) for weights in WEIGHTS.values()]
    counted = counter.count(lambda wanted: (calls, wanted), rows, requests)
    for model, counts in zip(WEIGHTS, counted, strict=True):
        expected = naive_tables(copies[rows], case, stratum, ploidy, model)
        assert_array_equal(counts.tables, expected)
        totals = expected.sum(axis=1).transpose(1, 2, 0)
        if model == "allelic":
            assert_array_equal(counts.alleles, totals)
        else:
            assert_array_equal(counts.called, totals.sum(axis=0))


def check_random(samples, variants, strata=3, rows=None):
    rng = np.random.default_rng(samples)
    stratum = np.append(0, rng.integers(-1, strata, samples - 1))
    copies, ploidy = rng.integers(-1, 3, (variants, samples)), rng.choice([0, 1, 2, 2], samples)
    check(copies, rng.random(samples) < 0.5, stratum, ploidy, rows)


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


@pytest.mark.parametrize("strata", [(1, 3, 2), (2, 12), (2, 400)])
def test_different_groupings_share_a_tile(strata):
    rng = np.random.default_rng(1)
    copies, ploidy = rng.integers(-1, 3, (260, 13_001)), rng.choice([0, 1, 2, 2], 13_001)
    calls = np.append(pack(copies), np.zeros(64, np.uint8))
    designs = [(rng.random(13_001) < 0.3, rng.integers(-1, k, 13_001, "i4")) for k in strata]
    designs[0][1][:5000] = -1  # a whole span with nobody in it
    requests = [
        CountRequest(Grouping(stratum, (~case).astype("i1"), ploidy, k), counter.ALLELES)
        for (case, stratum), k in zip(designs, strata, strict=True)
    ]
    counted = counter.count(lambda wanted: (calls, wanted), np.arange(260), requests)
    for design, counts in zip(designs, counted, strict=True):
        assert_array_equal(counts.tables, naive_tables(copies, *design, ploidy, "allelic"))


def test_chosen_rows():
    check_random(90, 700, rows=np.flatnonzero(np.random.default_rng(1).random(700) < 0.5))


@pytest.mark.parametrize("size", [3, 4, 7, 8, 15, 16, 247, 248, 249, 255, 256, 257, 497, 65_537])
def test_groups_that_would_overflow_a_counter(size):
    copies = np.repeat([[-1], [0], [1], [2]], size, axis=1)
    check(copies, np.ones(size, bool), np.zeros(size, int), np.full(size, 2))


def test_a_group_with_nobody_in_it():
    check(np.ones((3, 9), int), np.arange(9) < 4, np.zeros(9, int), np.zeros(9, int))


def test_tables_of_many_strata_are_counted_a_few_variants_at_a_time():
    pairs = np.arange(100_000, dtype="i4")
    grouping = Grouping(pairs // 2, (pairs % 2).astype("i1"), np.full(len(pairs), 2), 50_000)
    variants = counter.variants_per_count([CountRequest(grouping, counter.ALLELES)] * 20)
    assert 0 < variants * 50_000 * 16 <= 64 << 20


def check_edges():
    test_every_sample_count_around_the_edges()
    test_groups_that_would_overflow_a_counter(497)
    test_a_group_with_nobody_in_it()
    check_random(300, 301, 9)
    check_random(8193, 9)


@pytest.mark.slow
def test_on_a_generic_cpu():
    code = "from tests.gwas.test_counter import check_edges; check_edges()"
    run_python(code, NUMBA_CPU_NAME="generic")
