import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import duckdb
import polars as pl
import pyarrow.parquet
import pytest

from fastmh import FastMHWarning, InputError, scan_pools, scan_tables
from fastmh.engine.parts.merge import PartsSource
from fastmh.engine.scan import Scan
from fastmh.io.write import output
from fastmh.tables.long import planning
from tests.engine.inputs import ROWS, SCANS, SHUFFLED, merged, parts_in, written
from tests.gwas.support import Study, hits_of, quietly
from tests.support import ROOT, assert_identical

pytestmark = pytest.mark.usefixtures("small_parts")


@pytest.fixture
def counts(tmp_path):
    return written(tmp_path, [ROWS])[0]


@pytest.fixture
def parts(tmp_path, counts):
    for i in (1, 2, 3, 4):
        scan_tables(counts).write(tmp_path / "parts", shard=(i, 4))
    return tmp_path / "parts"


def stamps(folder):
    return {path.name: path.stat().st_ino for path in folder.iterdir()}


def notices_of(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FastMHWarning)
        function()
    return [str(warning.message) for warning in caught]


@pytest.mark.slow
@pytest.mark.parametrize("kind", SCANS)
def test_shards_in_any_order_give_the_bits_of_a_plain_run(tmp_path, kind):
    make, least_parts = SCANS[kind]
    scan = make(tmp_path)
    for i in (3, 1, 2):
        quietly(lambda i=i: scan.write(tmp_path / "parts", shard=(i, 3)))
    assert len(parts_in(tmp_path / "parts")) >= least_parts
    assert_identical(merged(tmp_path / "parts"), quietly(scan.collect))


def test_scattered_keys_that_are_sampled_and_taken_in_passes(tmp_path, monkeypatch):
    monkeypatch.setattr(planning, "_ROWS_SAMPLED", 20)
    monkeypatch.setattr(planning, "_MOST_KEYS_HELD", 30)
    (path,) = written(tmp_path, [SHUFFLED])
    scan_tables(path).write(f"{tmp_path}/parts/")
    assert len(parts_in(tmp_path / "parts")) > 3
    assert_identical(merged(tmp_path / "parts"), scan_tables(path).collect())


def test_shards_may_start_at_once(tmp_path, counts):
    with ThreadPoolExecutor(8) as pool:
        list(
            pool.map(lambda i: scan_tables(counts).write(tmp_path / "p", shard=(i, 8)), range(1, 9))
        )
    assert_identical(merged(tmp_path / "p"), scan_tables(counts).collect())
    assert not list((tmp_path / "p").glob(".*"))


def test_other_tools_read_the_folder_as_a_dataset(parts, counts):
    expected = scan_tables(counts).collect()
    assert_identical(pl.read_parquet(parts), expected)
    assert_identical(pl.from_arrow(pyarrow.parquet.read_table(parts)), expected)
    assert_identical(duckdb.read_parquet(f"{parts}/*.parquet").pl(), expected)


def test_resuming_does_only_what_is_missing_or_damaged(parts, counts):
    first, second, third, *_ = parts_in(parts)
    first.unlink()
    second.write_bytes(second.read_bytes()[:-100])
    before = stamps(parts)
    with pytest.warns(FastMHWarning, match=f"{second.name} in .* is damaged"):
        scan_tables(counts).write(parts, resume=True)
    assert {name for name, _ in stamps(parts).items() - before.items()} == {first.name, second.name}
    assert third.name in before
    assert_identical(merged(parts), scan_tables(counts).collect())


@pytest.mark.slow
@pytest.mark.parametrize("left", ["nothing", "the folder", "a draft", "the manifest", "only parts"])
def test_resuming_from_any_start(tmp_path, parts, counts, left):
    kept = {"the manifest": "_", "only parts": "part-0000000"}.get(left, "no file")
    for path in parts.iterdir():
        if not path.name.startswith(kept):
            path.unlink()
    if left == "nothing":
        parts.rmdir()
    elif left == "a draft":
        (parts / ".manifest.fastmh-0123456789ab").write_text("PAR1")
        (parts / ".part-00000002.parquet.fastmh-0123456789ab").write_text("PAR1")
    scan_tables(counts).write(parts, resume=True)
    assert_identical(pl.read_parquet(parts), scan_tables(counts).collect())


@pytest.mark.parametrize("resume", [False, True])
def test_another_scan_is_refused_and_changes_nothing(parts, counts, resume):
    before = stamps(parts)
    with pytest.raises(InputError, match=r"another scan: confidence was 0.95 and is now 0.9\."):
        scan_tables(counts, confidence=0.9).write(parts, resume=resume)
    status = counts.stat()
    content = bytearray(counts.read_bytes())
    content[30] ^= 1
    counts.write_bytes(content)
    os.utime(counts, ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(InputError, match=r"counts0.parquet (has changed|is cut off or damaged)"):
        scan_tables(counts).write(parts, resume=resume)
    ROWS.with_columns(pl.col("a") + 1).write_parquet(counts)
    with pytest.raises(InputError, match=r"another scan: .*counts0.parquet has changed"):
        scan_tables(counts).write(parts, resume=resume)
    assert stamps(parts) == before


def test_changed_samples_are_refused(tmp_path):
    study = Study(tmp_path)
    bed = study.bed()
    quietly(lambda: study.scan(bed).write(tmp_path / "parts", resume=True))
    flipped = study.sheet.with_columns(site=pl.col("site").reverse())
    with pytest.raises(InputError, match="the samples or the lists of variants have changed"):
        study.scan(bed, samples=flipped).write(tmp_path / "parts", resume=True)


GENOTYPE_CHANGES = {
    "phenotype": "male",
    "strata": "male",
    "stats": "crude",
    "case": 0,
    "sex": "male",
    "model": "dominant",
    "calibrated": False,
    "keep": [f"s_{i}" for i in range(100)],
    "remove": ["s_1"],
    "extract": ["v1"],
    "exclude": ["v1"],
    "chromosomes": 1,
    "regions": "1:1-5",
    "min_maf": 0.1,
    "min_mac": 9,
    "max_missing": 0.5,
    "max_missing_difference": 0.5,
    "hwe": 1e-3,
    "mind": 0.5,
    "autosomes": 30,
    "haploid": "1",
    "format": "gwas-ssf",
    "adjust": "bh",
    "confidence": 0.9,
}
POOL_CHANGES = {
    "pairs": "2-1,3-4",
    "min_count": 3,
    "min_coverage": 5,
    "max_coverage": "2%",
    "ignore_unpaired": True,
    "pool_size": 100,
    "ne": 200,
    "generations": 10,
    "stats": "crude",
    "adjust": "bh",
    "confidence": 0.9,
}
TABLE_CHANGES = {
    "test": "stratum2",
    "strata": "stratum2",
    "cells": list("badc"),
    "stats": "crude",
    "events_totals": True,
    "person_time": True,
    "adjust": "bh",
    "decimal": ",",
}


def test_every_option_that_changes_the_results_is_compared(tmp_path):
    study = Study(tmp_path)
    study.sheet = study.sheet.with_columns(male=1 + pl.int_range(pl.len()) % 2)
    (counts,) = written(tmp_path, [ROWS.with_columns(stratum2="stratum", t1="b", t0="d")])
    pools = partial(scan_pools, ROOT / "docs/examples/pools.sync", ne=300, generations=20)
    for name, scan, changes in (
        ("genotypes", partial(study.scan, study.bed()), GENOTYPE_CHANGES),
        ("pools", pools, POOL_CHANGES),
        ("tables", partial(scan_tables, counts), TABLE_CHANGES),
    ):

        def resume(scan=scan, name=name, **options):
            quietly(lambda: scan(**options).write(tmp_path / name, resume=True))

        resume()
        for key, value in changes.items():
            with pytest.raises(InputError, match="another scan"):
                resume(**{key: value})
        resume(threads=1)


def test_the_input_may_be_reached_by_another_path(tmp_path, parts, counts, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = stamps(parts)
    scan_tables(counts.name).write("parts", resume=True)
    assert stamps(parts) == before


def test_merging_names_the_shards_to_run_again(tmp_path, parts, counts):
    files = parts_in(parts)
    files[1].unlink()
    with pytest.raises(InputError, match=r"1 missing \(part-00000002.parquet\). Run shard 2 of 4"):
        PartsSource(parts)
    files[4].write_bytes(files[8].read_bytes())
    files[7].write_bytes(b"")
    with pytest.raises(InputError, match=r"another scan.*damaged.*Run shards 1-2,4 of 4 again"):
        PartsSource(parts)
    for i in (1, 2, 4):
        scan_tables(counts).write(parts, shard=(i, 4))
    assert_identical(merged(parts), scan_tables(counts).collect())


def test_a_part_of_another_scan_is_refused(tmp_path, parts, counts):
    scan_tables(counts, confidence=0.9).write(f"{tmp_path}/other/")
    parts_in(tmp_path / "other")[2].replace(parts_in(parts)[2])
    with pytest.raises(InputError, match=r"1 from another scan.*Run shard 3 of 4"):
        PartsSource(parts)
    (parts / "part-00000099.parquet").write_text("")
    quietly(lambda: scan_tables(counts).write(parts, resume=True))
    with pytest.raises(InputError, match=r"part-00000099.parquet is not a part of this scan"):
        PartsSource(parts)


def test_any_changed_byte_is_found(parts):
    for path, message in (
        (parts_in(parts)[0], "1 damaged"),
        (parts / "_manifest.parquet", "Remove"),
    ):
        sound = path.read_bytes()
        for place in [*range(0, len(sound), 173), sound.rindex(b"crc32:") + 8, len(sound) - 1]:
            path.write_bytes(sound[:place] + bytes([sound[place] ^ 4]) + sound[place + 1 :])
            with pytest.raises(InputError, match=message):
                PartsSource(parts, 1)
        path.write_bytes(sound)


def test_a_newer_format_is_not_guessed_at(tmp_path, counts, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(output, "FORMAT_VERSION", 2)
        with pytest.raises(InputError, match="newer fastmh"):
            scan_tables(counts).write(f"{tmp_path}/parts/")
    with pytest.raises(InputError, match="newer fastmh"):
        PartsSource(tmp_path / "parts")


@pytest.mark.parametrize("kind", ["bed", "parquet", "shuffled"])
def test_parts_keep_the_notices_and_the_hits(tmp_path, kind):
    scan = SCANS[kind][0](tmp_path)
    expected, said = hits_of(scan, 20), notices_of(scan.collect)
    quietly(lambda: scan.write(f"{tmp_path}/parts/"))
    stored = Scan(PartsSource(tmp_path / "parts"))
    assert notices_of(stored.collect) == [*scan.source.info.notices.messages(), *said]
    assert expected.height == 20
    assert_identical(hits_of(stored, 20), expected)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gzip", "csv", "scattered csv", "packed arrow"])
def test_an_input_that_cannot_be_split_says_so(tmp_path, kind):
    scan = SCANS[kind][0](tmp_path)
    assert "cannot be split" in "".join(notices_of(lambda: scan.write(f"{tmp_path}/parts/")))


@pytest.mark.parametrize("rows", [ROWS, SHUFFLED])
def test_a_fault_is_placed_in_its_own_file(tmp_path, rows):
    rows = rows.clone()
    rows[777, "c"] = -1
    paths = written(tmp_path, [rows[:500], rows[500:]])
    with pytest.raises(InputError, match=r"counts1.parquet, row 278, column 'c'"):
        scan_tables(paths).write(f"{tmp_path}/parts/")
    with pytest.raises(InputError, match="missing"):
        PartsSource(tmp_path / "parts")


def test_bad_folders_and_shards(tmp_path, counts):
    (tmp_path / "used").mkdir()
    ROWS.write_parquet(tmp_path / "used" / "mine.parquet")
    (tmp_path / "file").write_text("")
    for path, options, message in [
        ("used", {}, "already holds mine.parquet"),
        (".", {}, "holds the input"),
        ("file", {"resume": True}, "it is a file"),
        ("x.parquet", {"resume": True}, "write to a folder"),
        ("new", {"shard": (0, 3)}, "no shard 0/3"),
        ("new", {"shard": (4, 3)}, "no shard 4/3"),
        ("new", {"shard": "1/3"}, "must be a pair"),
        ("new", {"resume": True, "executor": 4}, "must be a Dask client"),
    ]:
        with pytest.raises(InputError, match=message):
            scan_tables(counts).write(tmp_path / path, **options)
    with pytest.raises(InputError, match="it has no _manifest"):
        PartsSource(tmp_path / "used")


def test_frames_can_fill_a_folder_but_not_resume_it(tmp_path):
    scan_tables(SHUFFLED).write(f"{tmp_path}/parts/")
    assert_identical(merged(tmp_path / "parts"), scan_tables(SHUFFLED).collect())
    with pytest.raises(InputError, match="need the input in files"):
        scan_tables(SHUFFLED).write(tmp_path / "parts", resume=True)
    with pytest.raises(InputError, match="another scan"):
        scan_tables(ROWS).write(tmp_path / "parts")


def test_a_scan_without_tests_makes_an_empty_dataset(tmp_path):
    study = Study(tmp_path)
    scan = study.scan(study.bed(), chromosomes=7, adjust="bh")
    quietly(lambda: scan.write(tmp_path / "parts", shard=(1, 2)))
    assert_identical(merged(tmp_path / "parts"), pl.DataFrame(schema=scan.schema))


def test_a_file_system_without_links(tmp_path, counts, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    scan_tables(counts).write(f"{tmp_path}/parts/")
    assert_identical(merged(tmp_path / "parts"), scan_tables(counts).collect())
