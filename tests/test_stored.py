"""What earlier releases stored opens whole. The files in data/stored are never made anew."""

import os
import re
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
from tests.gwas.dosage_files import blurred, write_bgen, write_pgen
from tests.gwas.support import EDGE, Study, quietly, read_words
from tests.support import DATA, ROOT, read_tsv, run_fastmh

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


@pytest.mark.slow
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


def lay_out(stored, name, folder):
    """The inputs as they were, and the half-done folder of one command as parts/."""
    for file in (stored / "inputs").iterdir():
        os.utime(shutil.copy(file, folder), (MODIFIED, MODIFIED))
    return shutil.copytree(stored / name, folder / "parts")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")
@pytest.mark.parametrize("manifest", ["kept", "lost"])
@pytest.mark.parametrize("name", COMMANDS)
def test_half_done_folders_resume(tmp_path, monkeypatch, name, manifest):
    """A new option must not change the digest by which a folder's parts are known."""
    monkeypatch.chdir(tmp_path)
    parts = lay_out(HALF_DONE, name, tmp_path)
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


SECOND = DATA / "stored/0.2.0"
SECOND_COMMANDS = {name: words for name, *words in read_words(SECOND / "commands.txt")}


def assert_names_the_best(page, results):
    p, name = ("exact_p", "gene") if "gene" in results else ("p_calibrated", "id")
    assert re.search(rf"\b{results.sort(p)[name][0]}\b", page.read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")
@pytest.mark.parametrize("name", SECOND_COMMANDS)
def test_folders_of_the_second_release_resume_to_its_results(tmp_path, monkeypatch, name):
    """Those with permutations also hold each seed to its shuffles."""
    monkeypatch.chdir(tmp_path)
    parts, first = lay_out(SECOND, name, tmp_path), "part-00000001.parquet"
    for words in (
        [*SECOND_COMMANDS[name], "--out", "parts/", "--resume"],
        ["merge", "parts", "--out", "merged.parquet", "--report", "merged.html"],
    ):
        command.main(words, standalone_mode=False)
    assert (parts / first).read_bytes() == (SECOND / name / first).read_bytes()
    stored = pl.read_parquet(SECOND / f"{name}.parquet")
    assert_alike(stored, pl.read_parquet("merged.parquet"))
    assert_names_the_best(tmp_path / "merged.html", stored)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")
@pytest.mark.parametrize("name", SECOND_COMMANDS)
def test_results_of_the_second_release_get_a_report(tmp_path, name):
    results, page = SECOND / f"{name}.parquet", tmp_path / "x.html"
    stored, more = pl.read_parquet(results), []
    if "phenotype" in stored:  # each has its own threshold
        stored, more = stored.filter(phenotype="other"), ["--phenotype", "other"]
    command.main(["report", str(results), "--out", str(page), *more], standalone_mode=False)
    assert_names_the_best(page, stored)
    assert ("study-wide" in page.read_text(encoding="utf-8").lower()) == ("shuffled" in name)


def test_other_annotations_are_named_as_the_change(tmp_path):
    lay_out(SECOND, "genes", tmp_path)
    (tmp_path / "genes.anno").write_text((tmp_path / "genes.anno").read_text().replace("E1", "E7"))
    more = "--out parts/ --resume".split()
    said = run_fastmh(*SECOND_COMMANDS["genes"], *more, cwd=tmp_path, expect=2).stderr
    assert "the genes or their variants have changed; ./genes.anno has changed." in said


def test_counts_of_genes():
    pooled = fastmh.scan_tables(SECOND / "gene-counts.parquet", stats="exact").collect()
    stored = pl.read_parquet(SECOND / "genes.parquet")
    assert_alike(stored["test", "odds_ratio", "chi2", "exact_p"], pooled)


def test_the_variants_behind_genes(tmp_path):
    lay_out(SECOND, "genes", tmp_path)
    more = "--out x.tsv --save-variants variants.parquet".split()
    run_fastmh(*SECOND_COMMANDS["genes"], *more, cwd=tmp_path)
    stored = pl.read_parquet(SECOND / "gene-variants.parquet")
    assert_alike(stored, pl.read_parquet(tmp_path / "variants.parquet"))


def test_dif_by_several_variables(tmp_path):
    run_fastmh("report", SECOND / "dif.parquet", "--out", tmp_path / "x.html")
    page = (tmp_path / "x.html").read_text(encoding="utf-8")
    assert all(word in page for word in ("gender", "female", "language", "Spanish", "q09"))
    again = fastmh.screen_items(
        ROOT / "docs/examples/responses.csv",
        ["gender", "language"],
        ["male", "English"],
        items="q0*",
        recode=SECOND / "scoring.csv",
    )
    assert_alike(pl.read_parquet(SECOND / "dif.parquet"), again)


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


def phenotypes(folder, write, count, **options):
    study = Study(folder, samples=400, chromosomes=["1"] * 50_000)
    sheet = study.sheet.with_columns(**{f"t{i}": pl.col("status") for i in range(count)})
    return study.scan(write(study), samples=sheet, phenotype="t*", **options)


def dosages(folder, write):
    study = Study(folder, samples=40, chromosomes=["1"] * 20_000)
    # Without compression, the places of the cuts do not depend on the version of zlib.
    more = {"compression": None} if write is write_bgen else {}
    return study.scan(write(study, blurred(study), **more), dosages=True)


def genes(folder):
    study = Study(folder, samples=400, chromosomes=["1"] * 50_000)
    (folder / "x.anno").write_text("".join(f"v{i + 1} G{i // 25} lof\n" for i in range(50_000)))
    return fastmh.scan_genes(study.bed(), study.sheet, "status", annotations=folder / "x.anno")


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
    # Since 0.2.0.
    "max_p": (lambda folder: phenotypes(folder, Study.pgen, 30, max_p=0.01), 4, "f152d5991c0a7939"),
    "shuffled": (lambda x: phenotypes(x, Study.bed, 1, permutations=999), 4, "f152d5991c0a7939"),
    "genes": (genes, 13, "c7083b03fd7fe15f"),
    "bgen": (lambda folder: dosages(folder, write_bgen), 2, "e9dd83775bfb8950"),
    "pgen dosages": (lambda folder: dosages(folder, write_pgen), 2, "25871abd84833599"),
}


@pytest.mark.slow
@pytest.mark.parametrize(("make", "parts", "cuts"), CUTS.values(), ids=CUTS)
def test_large_inputs_are_cut_where_stored_folders_have_them(tmp_path, make, parts, cuts):
    """Otherwise a folder that an earlier version began could not be resumed."""
    manifest = Manifest.of(quietly(lambda: make(tmp_path)).source, {}, None, Notices())
    assert (manifest.parts, manifest.cuts) == (parts, cuts)


def test_a_folder_without_newer_columns_gets_its_report(tmp_path):
    lay_out(HALF_DONE, "long", tmp_path)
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
