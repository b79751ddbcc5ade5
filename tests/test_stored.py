"""What format version 1 stored opens whole. The files in data/stored are never made anew."""

import os
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastmh
from fastmh.cli import fastmh as command
from fastmh.engine.parts.manifest import Manifest
from fastmh.notices import Notices
from tests.gwas.support import EDGE, Study, quietly, read_words
from tests.support import DATA, read_tsv, run_fastmh

STORED = DATA / "stored/1"
SCAN = "gwas ./edge.bed --within ./edge.clusters --adjust bh"
MODIFIED = 1_700_000_000  # the inputs' date when the parts were written


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    for extension in ("bed", "bim", "fam", "clusters"):
        os.utime(shutil.copy(EDGE / f"edge.{extension}", tmp_path), (MODIFIED, MODIFIED))
    return tmp_path


def todays():
    scan = quietly(lambda: fastmh.scan_genotypes(EDGE / "edge.bed", within=EDGE / "edge.clusters"))
    return fastmh.adjust(quietly(scan.collect), "bh")


def assert_alike(stored, expected):
    """Later versions may add columns."""
    assert_frame_equal(stored, expected[stored.columns], rel_tol=1e-9, abs_tol=0)


@pytest.mark.parametrize("name", ["results.parquet", "results.arrow", "results.tsv"])
def test_results(folder, name):
    run_fastmh("report", name, "--out", "report.html", cwd=folder)
    page = (folder / "report.html").read_text()
    assert all(test in page for test in ("bcg", "magnesium", "streptokinase"))
    assert ("trials.csv" in page) == (name == "results.parquet")


def test_results_can_be_adjusted():
    results = fastmh.adjust(pl.scan_parquet(STORED / "results.parquet"), "bonferroni")
    assert results["p_bonferroni"].to_list() == (3 * results["p"]).clip(0, 1).to_list()


def test_counts():
    pooled, expected = fastmh.scan_tables(STORED / "counts.parquet").collect(), todays()
    assert_alike(pooled.drop("test"), expected)


def test_parts_merge(folder):
    done = run_fastmh("merge", "parts", "-o", "all.parquet", "--report", "all.html", cwd=folder)
    assert_alike(pl.read_parquet(folder / "all.parquet"), todays())
    assert "samples were left out" in done.stderr


@pytest.mark.parametrize("finished", [False, True])
def test_parts_resume(folder, finished):
    if not finished:
        (folder / "parts/part-00000001.parquet").unlink()
    said = run_fastmh(*SCAN.split(), "--out", "parts/", "--resume", cwd=folder).stderr
    assert ("already done" in said) == finished
    run_fastmh("merge", "parts", "--out", "all.parquet", cwd=folder)
    assert_alike(pl.read_parquet(folder / "all.parquet"), todays())


HALF_DONE = STORED / "half-done"
COMMANDS = {name: words for name, *words in read_words(HALF_DONE / "commands.txt")}


@pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")
@pytest.mark.parametrize("manifest", ["kept", "lost"])
@pytest.mark.parametrize("name", COMMANDS)
def test_half_done_folders_resume(tmp_path, monkeypatch, name, manifest):
    """A new option must not change the digest by which a folder's parts are known."""
    monkeypatch.chdir(tmp_path)
    for file in (HALF_DONE / "inputs").iterdir():
        os.utime(shutil.copy(file, tmp_path), (MODIFIED, MODIFIED))
    parts = shutil.copytree(HALF_DONE / name, tmp_path / "parts")
    if manifest == "lost":
        (parts / "_manifest.parquet").unlink()
    for words in (
        [*COMMANDS[name], "--out", "parts/", "--resume"],
        ["merge", "parts", "--out", "resumed.tsv"],
        [*COMMANDS[name], "--out", "fresh.tsv"],
    ):
        command.main(words, standalone_mode=False)
    first = "part-00000001.parquet"
    assert (parts / first).read_bytes() == (HALF_DONE / name / first).read_bytes()
    assert (parts / "part-00000002.parquet").exists()
    resumed, fresh = (read_tsv((tmp_path / f"{x}.tsv").read_text()) for x in ("resumed", "fresh"))
    assert fresh.height >= 6
    fresh = fresh.drop(pl.selectors.matches("^random_odds_ratio_(low|high)$"))  # new since then
    assert_frame_equal(resumed, fresh, rel_tol=1e-9, abs_tol=0)


def long_counts(folder, scattered=False):
    row = pl.int_range(2_100_000)
    keys = (row % 300_000, row // 300_000) if scattered else (row // 7, row % 7)
    rows = pl.select(test=keys[0], stratum=keys[1], **dict.fromkeys("abcd", 1))
    rows.write_parquet(folder / "counts.parquet")
    return fastmh.scan_tables(folder / "counts.parquet")


def packed_counts(folder):
    pl.DataFrame({"tables": np.ones((300_000, 7, 4), np.int8)}).write_parquet(folder / "x.parquet")
    return fastmh.scan_tables(folder / "x.parquet")


def array(folder):
    np.save(folder / "tables.npy", np.ones((300_000, 7, 4), np.int8))
    return fastmh.scan_tables(folder / "tables.npy")


def genotypes(folder, name, samples, variants):
    people = [f"s{i}" for i in range(samples)]
    if name == "x.bed":
        (folder / "x.fam").write_text("".join(f"{x} {x} 0 0 1 1\n" for x in people))
        (folder / "x.bim").write_text("".join(f"1 v{i} 0 {i + 1} A G\n" for i in range(variants)))
        with open(folder / name, "wb") as bed:
            bed.truncate(bed.write(b"\x6c\x1b\x01") + variants * samples // 4)
    else:
        header = "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT "
        lines = (f"1 {i + 1} . A G . . . GT{' 0/1' * samples}\n" for i in range(variants))
        text = "".join([header, " ".join(people), "\n", *lines])
        (folder / name).write_bytes(text.replace(" ", "\t").encode())
    sheet = pl.DataFrame({"IID": people, "status": np.arange(samples) % 2, "site": "x"})
    return fastmh.scan_genotypes(folder / name, sheet, "status", "site")


def phenotypes(folder, write, count):
    study = Study(folder, samples=400, chromosomes=["1"] * 50_000)
    sheet = study.sheet.with_columns(**{f"t{i}": pl.col("status") for i in range(count)})
    return study.scan(write(study), samples=sheet, phenotype="t*")


def pools(folder):
    lines = (f"2L\t{i + 1}\tA" + "\t10:10:0:0:0:0" * 4 + "\n" for i in range(500_000))
    (folder / "x.sync").write_bytes("".join(lines).encode())
    return fastmh.scan_pools(folder / "x.sync")


CUTS = {
    "long": (long_counts, 5, "fc31d1ccf53a86bb"),
    "scattered": (lambda folder: long_counts(folder, scattered=True), 2, "320aaeb707b0a73e"),
    "packed": (packed_counts, 5, "e4ede9aab9107ba4"),
    "array": (array, 5, "e4ede9aab9107ba4"),
    "narrow bed": (lambda folder: genotypes(folder, "x.bed", 40, 200_000), 13, "7cf20c7e9d657a1c"),
    "wide bed": (lambda folder: genotypes(folder, "x.bed", 60_000, 20_000), 5, "177dd3dee2092ee9"),
    "vcf": (lambda folder: genotypes(folder, "x.vcf", 400, 50_000), 4, "0bfcd9266e45b0ba"),
    "pgen": (lambda folder: phenotypes(folder, Study.pgen, 1), 4, "f152d5991c0a7939"),
    "phenotypes": (lambda folder: phenotypes(folder, Study.pgen, 30), 12, "1abd66ed76199b1b"),
    "sync": (pools, 5, "4d7c3e3779317b8e"),
}


@pytest.mark.parametrize(("make", "parts", "cuts"), CUTS.values(), ids=CUTS)
def test_large_inputs_are_cut_where_stored_folders_have_them(tmp_path, make, parts, cuts):
    """Otherwise a folder that an earlier version began could not be resumed."""
    manifest = Manifest.of(quietly(lambda: make(tmp_path)).source, {}, None, Notices())
    assert (manifest.parts, manifest.cuts) == (parts, cuts)


def test_a_folder_without_newer_columns_gets_its_report(tmp_path):
    for file in (HALF_DONE / "inputs").glob("long*"):
        os.utime(shutil.copy(file, tmp_path), (MODIFIED, MODIFIED))
    shutil.copytree(HALF_DONE / "long", tmp_path / "parts")
    more = "--out parts/ --resume --report x.html".split()
    assert "begun without random_odds" in run_fastmh(*COMMANDS["long"], *more, cwd=tmp_path).stderr
    assert "random_odds_ratio_low" not in (tmp_path / "x.html").read_text()


def test_all_statistics_name_the_same_scan_when_a_group_is_added():
    earlier = "odds_ratio test score corrected risk_ratio risk_difference homogeneity crude meta"
    now = Manifest.of(
        (scan := fastmh.scan_tables(DATA / "tables.csv", stats="all")).source,
        scan.options,
        None,
        Notices(),
    )
    then = {**now.options, "stats": [*earlier.split(), "exact", "calibrated"]}
    assert replace(now, options=then).fingerprint == now.fingerprint
    assert replace(now, options={**then, "stats": earlier.split()}).fingerprint != now.fingerprint
