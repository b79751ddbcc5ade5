"""The choice of sites, alleles and pools."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastmh import InputError, adjust, mantel_haenszel, scan_pools
from fastmh.poolseq import sync
from tests.poolseq.support import (
    HEADER,
    POOLS,
    naive_chi2,
    naive_choice,
    random_counts,
    results_of,
    scanned,
    sync_text,
    two_alleles,
    written,
)
from tests.support import assert_identical

COUNTS = random_counts(np.random.default_rng(1), 400, 7, depth=12)
PAIRS = [(6, 1), (2, 5), (3, 7)]


def naive_tables(site, alleles):
    return [[site[pool - 1][base] for pool in pair for base in alleles] for pair in PAIRS]


@pytest.mark.parametrize("ignore_unpaired", [False, True])
@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"min_count": 1, "min_coverage": 0},
        {"min_count": 9, "min_coverage": 7},
        {"min_count": "3.125%"},
        {"max_coverage": [15, 30, 18, 14, 16, 20, 17]},
    ],
)
def test_against_a_slow_twin(tmp_path, monkeypatch, limits, ignore_unpaired):
    monkeypatch.setattr(sync, "PARTITION_BYTES", 10_000)
    path = written(tmp_path, sync_text(COUNTS))
    found, notices = scanned(path, PAIRS, ignore_unpaired=ignore_unpaired, **limits)

    def judged(values):
        return [x for pool, x in enumerate(values, 1) if pool != 4 or not ignore_unpaired]

    own = {name: judged(x) if isinstance(x, list) else x for name, x in limits.items()}
    keys, chi2, left_out = [], [], Counter()
    for i, site in enumerate(COUNTS.tolist()):
        if isinstance(choice := naive_choice(judged(site), **own), str):
            left_out[choice] += 1
        else:
            keys.append((f"chr{i // 50}", i + 1, *("ATCG"[base] for base in choice)))
            chi2.append(naive_chi2(naive_tables(site, choice)))
    assert len(keys) > 20
    assert found[:, :4].rows() == keys
    assert_allclose(found["chi2"], chi2, rtol=1e-9)
    counted = [text for text in notices if "left out" in text]
    assert {w: int(t.split()[0]) for t in counted for w in left_out if w in t} == left_out
    assert len(counted) == len(left_out)
    assert any("Pool(s) '4' are in no pair" in text for text in notices) != ignore_unpaired


def test_statistics_and_adjustments_are_the_engines(tmp_path):
    sites = [(site, naive_choice(site)) for site in COUNTS[:60].tolist()]
    tables = [naive_tables(site, choice) for site, choice in sites if not isinstance(choice, str)]
    path = written(tmp_path, sync_text(COUNTS[:60]))
    found = results_of(path, PAIRS, stats="score,crude", confidence=0.9, adjust="bh")
    expected = mantel_haenszel(np.array(tables, np.int32), "score,crude,corrected", 0.9)
    assert_identical(found[:, 4:], adjust(expected, "bh"))


@pytest.mark.parametrize("percent", ["2", "12.5", "50"])
@pytest.mark.parametrize("depth", [40, 100_000])
def test_a_top_percentage_is_taken_over_all_files_for_each_pool(
    tmp_path, monkeypatch, percent, depth
):
    monkeypatch.setattr(sync, "PARTITION_BYTES", 5000)
    counts = random_counts(np.random.default_rng(2), 200, 4, depth) * [[1], [2], [1], [3]]
    paths = [written(tmp_path, sync_text(counts[i::2]), f"{i}.sync") for i in range(2)]
    limits = []
    for depths in counts[..., :4].sum(axis=2).T.tolist():
        covered = [x for x in depths if x]
        above = {x: Fraction(100 * sum(y > x for y in covered), len(covered)) for x in covered}
        limits.append(max(x for x in covered if above[x] >= Fraction(percent)))
    found, notices = scanned(paths, "1-2,3-4", max_coverage=f"{percent}%")
    assert f"--max-coverage {percent}% comes to {','.join(map(str, limits))} reads." in notices
    assert_identical(found, results_of(paths, "1-2,3-4", max_coverage=limits))
    assert found.height < results_of(paths, "1-2,3-4").height


def test_a_replicate_of_one_read_is_skipped_not_padded(tmp_path):
    path = written(tmp_path, two_alleles([(30, 10), (20, 20), (0, 1), (0, 0)]))
    found = results_of(path, "1-2,3-4", min_coverage=0, stats="score")
    assert found["n_strata", "n", "odds_ratio"].rows() == [(1, 81, pytest.approx(3))]


def test_a_scan_in_which_no_site_passes_keeps_its_columns():
    for format in (None, "popoolation2"):
        found = results_of(min_coverage=5000, format=format)
        assert (found.height, found.schema) == (0, results_of(format=format).schema)


@pytest.mark.parametrize(
    ("names", "pairs"),
    [
        ("A0 A20 B0 B20 C0 C20", "B20-A0, 5-A20"),
        ("A0 A20 B0 B20 C0 C20", [("B20", 1), ["C0", "2"]]),
        ("A0 A20 B0 B20 C0 C20", ["4-1", "5-2"]),
        ("A0 A20 B0 B20 C0 C20", np.array([[4, 1], [5, 2]])),
        ("a-F0 a-F20 b-F0 b-F20 c-F0 c-F20", "b-F20-a-F0,c-F0-a-F20"),
        ("10 20 30 40 50 60", "40-10,5-2"),
    ],
)
def test_ways_to_name_pairs(tmp_path, names, pairs):
    path = written(
        tmp_path, "\t".join(["#chr\tpos\tref", *names.split()]) + "\n" + POOLS.read_text()
    )
    assert_identical(results_of(path, pairs), results_of(POOLS, [(4, 1), (5, 2)]))


@pytest.mark.parametrize(
    ("header", "pairs", "message"),
    [
        ("", "1-2,3-7", "there is no pool 7. The file has 6"),
        ("", [(0, 1), (2, 3)], "there is no pool 0. .* numbered from 1"),
        ("", [(-1, 1)], "there is no pool -1"),
        ("", [(1.5, 2)], "there is no pool 1.5"),
        ("", "1-2,1-3", "uses pool 1 twice"),
        ("", "2-2", "uses pool 2 twice"),
        ("", "1,2", "'1' is not a pair"),
        ("", (1, 2), "1 is not a pair"),
        ("", "1-2,", "'' is not a pair"),
        ("", "1--2", "'1--2' is not a pair"),
        ("", [], "is empty"),
        ("", "A0-A20", "there is no pool 'A0'. The file has no header"),
        ("", "1-2-3-4", "time points between the first and the last"),
        (HEADER, "A0-A2", "there is no pool 'A2'. The header has 'A0', 'A20'"),
        (HEADER, "A0-A20,B0-1", "uses pool A0 twice"),
        (HEADER.replace("B0", "A0"), "A0-A20", "'A0' could be pool 1 or 3"),
        (HEADER.replace("B0", "1"), "1-2", "'1' could be pool 1 or 3"),
        (HEADER.replace("B0", "A0-A20"), "A0-A20-C0", "can be read in two ways"),
    ],
)
def test_bad_pairs(tmp_path, header, pairs, message):
    with pytest.raises(InputError, match=f"--pairs.*{message}"):
        scan_pools(written(tmp_path, header + POOLS.read_text()), pairs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_count": 0}, "--min-count must be a whole number of at least 1, not 0"),
        ({"min_count": 0.05}, "--min-count must be a whole number"),
        ({"min_count": "0%"}, "--min-count takes one percentage"),
        ({"min_coverage": -1}, "--min-coverage must be a whole number of at least 0"),
        ({"min_coverage": 50, "max_coverage": 40}, "--max-coverage must be .* at least 50, not 40"),
        ({"max_coverage": "100,200"}, "--max-coverage has 2 values.* file's 6 pools"),
        ({"max_coverage": "lots"}, "--max-coverage must be a whole number"),
        ({"max_coverage": "2%,3%"}, "--max-coverage takes one percentage"),
        ({"max_coverage": "100%"}, "--max-coverage takes one percentage"),
        ({"format": "plink"}, "Unknown format 'plink'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        scan_pools(POOLS, **options)
