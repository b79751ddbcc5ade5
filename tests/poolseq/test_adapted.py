"""The test that allows for pooling and drift."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastmh import InputError, adjust, scan_pools
from tests.poolseq.support import (
    PAIRS,
    POOLS,
    naive_adapted,
    results_of,
    scanned,
    two_alleles,
    written,
)
from tests.support import assert_identical

DRIFT = {"ne": 100, "generations": 10}


def test_each_replicate_has_its_own_sizes_and_time_points(tmp_path):
    reads = np.random.default_rng(1).integers(2, 60, (40, 9, 2)).tolist()
    chains, times = [(9, 2, 4, 1), (3, 8), (5, 7, 6)], [(0, 5, 12, 40), (3, 20), (0, 30, 31)]
    sizes, ne = [(100, 40), (500, 300), (20, 1000)], [50, 300, 10**9]
    path = written(tmp_path, two_alleles(*reads))
    found = results_of(path, chains, pool_size=sizes, ne=ne, generations=times)
    replicates = [
        [[(site[pool - 1][0], sum(site[pool - 1])) for pool in chain] for chain in chains]
        for site in reads
    ]
    expected = [naive_adapted(site, sizes, ne, times) for site in replicates]
    assert_allclose(found["chi2_adapted"], expected, rtol=1e-9)
    plain = results_of(path, [(chain[0], chain[-1]) for chain in chains])
    assert_identical(found[plain.columns], plain)
    text = {"pool_size": "100-7-7-40,500-300,20-1e3", "generations": "0-5-12-40,17,0-30-31"}
    assert_identical(results_of(path, "9-2-4-1,3-8,5-7-6", ne="50,300,1e+9", **text), found)


def test_a_time_series_keeps_its_level_under_drift(tmp_path):
    rng, sites = np.random.default_rng(2), 4000
    frequency, sampled = np.repeat(rng.uniform(0.3, 0.7, (sites, 1)), 3, axis=1), []
    for generation in range(31):
        if generation in (0, 10, 30):
            sampled.append(rng.binomial(80, rng.binomial(100, frequency) / 100))
        frequency = rng.binomial(400, frequency) / 400
    first = np.stack(sampled, axis=2).reshape(sites, 9)
    path = written(tmp_path, two_alleles(*np.dstack([first, 80 - first]).tolist()))
    found = results_of(path, "1-2-3,4-5-6,7-8-9", pool_size=100, ne=200, generations="0,10,30")
    assert 0.04 < (found["p_adapted"] < 0.05).mean() < 0.06  # three standard errors
    assert (found["p"] < 0.05).mean() > 0.3


@pytest.mark.parametrize("late", [(25, 15), (1, 399)])
def test_an_allele_that_no_starting_pool_has_is_lent_one_read(tmp_path, late):
    """It is the minor allele in one case, and the major in the other."""
    path = written(tmp_path, two_alleles([(30, 0), late, (50, 0), late]))
    end = late[0], sum(late)
    expected = naive_adapted([[(29, 30), end], [(50, 50), end]], None, [100] * 2, [(0, 10)] * 2)
    assert results_of(path, "1-2,3-4", **DRIFT)["chi2_adapted"][0] == pytest.approx(expected, 1e-9)


def test_pools_without_reads_are_passed_over(tmp_path):
    site = [(0, 0), (5, 5), (9, 30), (30, 10), (0, 0), (20, 25)]
    path = written(tmp_path, two_alleles(site))
    found = results_of(path, "1-2-3,4-5-6", min_coverage=0, ne=100, generations=[(0, 4, 10)])
    expected = naive_adapted([[(30, 40), (20, 45)]], None, [100], [(0, 10)])
    assert found["chi2_adapted"][0] == pytest.approx(expected, 1e-9)


def test_without_variance_there_is_no_statistic(tmp_path):
    opposed = [(50, 0), (0, 50), (0, 20), (20, 0), (9, 9)]
    only_unpaired = [(50, 0)] * 4 + [(9, 9)]
    found = results_of(
        written(tmp_path, two_alleles(opposed, only_unpaired)), "1-2,3-4", pool_size=50
    )
    assert [math.isnan(x) for x in found["p_adapted"]] == [True, True]


@pytest.mark.parametrize(
    ("short", "full"),
    [
        ({"pool_size": "80,90,70"}, {"pool_size": [(80, 80), (90, 90), (70, 70)]}),
        ({"pool_size": "80-60"}, {"pool_size": [(80, 60)] * 3}),
        ({"pool_size": [10, 20, 30, 40, 50, 60]}, {"pool_size": [(20, 10), (30, 60), (40, 50)]}),
        ({"generations": "0,10"}, {}),
        ({"generations": "5-15"}, {}),
        ({"generations": [10, 20, 5]}, {"generations": [(0, 10), (0, 20), (0, 5)]}),
        ({"ne": np.full(3, 100.0)}, {}),
    ],
)
def test_short_forms(short, full):
    assert_identical(*(results_of(POOLS, "2-1,3-6,4-5", **DRIFT | x) for x in (short, full)))


def test_notices():
    assert any("--pool-size, --ne and --generations" in text for text in scanned()[1])
    assert not any("--pool-size" in text for text in scanned(pool_size=200)[1])
    notices = scanned(POOLS, "1-2,3-4", ne=100, generations="10,30")[1]
    assert any("If they are time points, write 10-30" in text for text in notices)


def test_the_adapted_p_is_the_one_that_is_adjusted():
    found = results_of(adjust="bh", **DRIFT)
    assert_identical(found, adjust(results_of(**DRIFT), "bh", p="p_adapted"))


@pytest.mark.parametrize(
    ("pairs", "options", "message"),
    [
        (PAIRS, {"ne": 300}, "give both or neither"),
        (PAIRS, {"generations": 20, "pool_size": 9}, "give both or neither"),
        (PAIRS, {"pool_size": "200,100"}, "--pool-size has 2 values.* 3 replicates.* 6 pools"),
        (PAIRS, {"pool_size": "1-2-3"}, "--pool-size has 3 sizes for the 2 pools of 1-2"),
        (PAIRS, {"pool_size": "-200"}, "--pool-size takes numbers of at least 1, not '-200'"),
        (PAIRS, {"pool_size": math.nan}, "--pool-size takes numbers"),
        (PAIRS, {"pool_size": ""}, "--pool-size has 0 values"),
        (PAIRS, DRIFT | {"ne": 0}, "--ne takes numbers of at least 1"),
        (PAIRS, DRIFT | {"ne": "100-200"}, "--ne takes one size"),
        (PAIRS, DRIFT | {"ne": [100, 200]}, "--ne has 2 values"),
        (PAIRS, DRIFT | {"generations": 0}, "--generations must rise"),
        (PAIRS, DRIFT | {"generations": "0,10,20"}, "--generations must rise"),
        (PAIRS, DRIFT | {"generations": "20-10"}, "--generations must rise"),
        (PAIRS, DRIFT | {"generations": "0-10-20"}, "time point for each of the 2 pools"),
        ("1-2-3,4-5-6", DRIFT, "time point for each of the 3 pools of 1-3"),
    ],
)
def test_bad_options(pairs, options, message):
    with pytest.raises(InputError, match=message):
        scan_pools(POOLS, pairs, **options)
