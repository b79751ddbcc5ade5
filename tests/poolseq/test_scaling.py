"""Threads, Dask, shards and resuming give the bits of a plain run."""

import pickle

import pytest

from fastmh import InputError, scan_pools
from fastmh.cli.output import open_parts
from fastmh.engine import dask
from fastmh.notices import Notices
from fastmh.poolseq import sync
from tests.engine.inputs import merged
from tests.poolseq.support import PACKINGS, PAIRS, POOLS, SYNC, results_of, written
from tests.support import assert_identical

pytestmark = pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")

OPTIONS = {"max_coverage": "2%", "pool_size": 200, "ne": 300, "generations": 20}


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A plain, a gzip and a BGZF file, each of several partitions."""
    monkeypatch.setattr(sync, "PARTITION_BYTES", 3000)
    lines = POOLS.read_bytes().splitlines(keepends=True)
    parts = [b"".join(lines[start : start + 70]) for start in (0, 70, 140)]
    return [written(tmp_path, PACKINGS[i](part), f"{i}.sync") for i, part in enumerate(parts)]


@pytest.fixture(scope="module")
def expected():
    return results_of(threads=1, **OPTIONS)


@pytest.mark.slow
def test_dask(files, expected):
    scan = scan_pools(files, PAIRS, **OPTIONS)
    assert max(len(pickle.dumps(part)) for part, _ in scan.source.plan(Notices())) < 2000
    with dask.local_cluster(2, 1) as client:
        assert_identical(scan.collect(executor=client), expected)


def test_shards_and_resuming(tmp_path, files, expected):
    folder = tmp_path / "parts"
    for shard in (3, 1):
        scan_pools(files, PAIRS, threads=shard, **OPTIONS).write(folder, shard=(shard, 3))
    with pytest.raises(InputError):
        merged(folder)
    with pytest.raises(InputError, match="ne"):
        scan_pools(files, PAIRS, **OPTIONS | {"ne": 301}).write(folder, shard=(2, 3))
    scan_pools(files, PAIRS, **OPTIONS).write(folder, resume=True)
    assert_identical(merged(folder), expected)


def test_popoolation2s_format_from_shards(tmp_path, files):
    scan = scan_pools(files, PAIRS, max_coverage=1000, format="popoolation2")
    for shard in (1, 2):
        scan.write(tmp_path / "parts", shard=(shard, 2))
    open_parts(tmp_path / "parts", [], None).write(tmp_path / "out.cmh")
    assert (tmp_path / "out.cmh").read_bytes() == (SYNC / "popoolation2.cmh").read_bytes()
