"""`fastmh poolseq`, as it is typed."""

import json

import polars as pl
import pytest

from fastmh import scan_pools
from tests.gwas.support import hits_of
from tests.poolseq.support import HEADER, PAIRS, POOLS, SYNC, results_of, written
from tests.support import assert_identical, run_fastmh

pytestmark = pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")


def test_every_flag_reaches_the_scan(tmp_path):
    options = {
        "min_count": "1%",
        "min_coverage": 10,
        "max_coverage": "5%",
        "pool_size": "200,100",
        "ne": 300,
        "generations": "0-20",
        "stats": "score",
        "adjust": "bh",
        "confidence": 0.9,
    }
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    pairs, out = ("--pairs", "1-2", "--pairs", "6-5"), tmp_path / "out.parquet"
    done = run_fastmh("poolseq", POOLS, *pairs, "--ignore-unpaired", *flags, "--out", out)
    expected = results_of(POOLS, "1-2,6-5", ignore_unpaired=True, **options)
    assert_identical(pl.read_parquet(out), expected)
    assert "--max-coverage 5% comes to" in done.stderr
    stored = json.loads(pl.read_parquet_metadata(out)["fastmh.options"])
    assert stored.keys() >= {"command", "inputs", "pairs", "ignore_unpaired", "format", *options}
    assert (stored["pairs"], stored["max_coverage"]) == (["1-2", "6-5"], "5.0%")


def test_popoolation2s_flags_in_a_pipe():
    flags = f"--population {PAIRS} --min-count 2 --min-coverage 4 --max-coverage 1000".split()
    done = run_fastmh("poolseq", "-", *flags, "--format", "popoolation2", input=POOLS.read_text())
    assert done.stdout == (SYNC / "popoolation2.cmh").read_text()
    assert "--pool-size, --ne and --generations" in done.stderr


def test_a_bad_line_ends_the_run_with_its_place(tmp_path):
    path = written(tmp_path, POOLS.read_text() + "X\t1\tA\t-\n")
    done = run_fastmh("poolseq", path, "--pairs", PAIRS, expect=2)
    assert "pools.sync, line 201: this line has 1 pool(s)" in done.stderr
    assert done.stdout == ""


def test_hits_come_with_their_replicates(tmp_path):
    scan = scan_pools(written(tmp_path, HEADER + POOLS.read_text()), "C0-C20,A0-A20")
    hits = hits_of(scan, 2)
    assert hits["position"].to_list() == [19, 10]
    assert hits["strata"][1].struct.unnest().rows() == [
        ("C0-C20", 38, 9, 20, 31),
        ("A0-A20", 900, 101, 25, 25),
    ]


def test_shards_merge_to_the_file_of_popoolation2(tmp_path):
    flags = f"--pairs {PAIRS} --max-coverage 1000 --format popoolation2 --shard 1/1".split()
    run_fastmh("poolseq", POOLS, *flags, "--out", tmp_path / "parts")
    run_fastmh("merge", tmp_path / "parts", "--out", tmp_path / "pools.cmh")
    assert (tmp_path / "pools.cmh").read_text() == (SYNC / "popoolation2.cmh").read_text()
