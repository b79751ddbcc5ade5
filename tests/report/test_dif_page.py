"""What a fairness committee reads: the page of a DIF screen, on a screen and on paper."""

import re
import shutil
import subprocess

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

import fastmh
from fastmh.report import listing
from tests.dif.support import as_wide, screen, simulate
from tests.report.support import Page, axes, invoke, texts
from tests.support import long_table, run_fastmh

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")]
in_a_browser = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")

SCORES, SEX = simulate(1200, [1] * 70, shifts=[1.5, -1.5] * 30 + [0] * 10, gap=0)
LANGUAGE = np.resize(["en"] * 5 + ["es"] * 4 + ["cy"], 1200)
WIDE = as_wide(SCORES, sex=SEX, language=LANGUAGE)
GROUPS = "--group sex --reference r --group language --reference en".split()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("committee")
    answers = pl.col("^q.*$").replace_strict({1: "B", 0: "C"})
    omitted = pl.when(pl.int_range(1200) < 30).then(pl.lit("9")).otherwise("q70").alias("q70")
    WIDE.with_columns(answers).with_columns(omitted).write_csv(folder / "x.csv")
    options = "--wrong-codes", 9, "--key", "B" * 70, "--out", "x.parquet", "--report", "dif.html"
    run_fastmh("dif", "x.csv", *GROUPS, *options, cwd=folder)
    invoke("report", folder / "x.parquet")
    return folder


@pytest.mark.parametrize("name", ["dif.html", "x.html"], ids=["of the run", "of its results"])
def test_the_page(folder, name):
    page, results = Page(folder / name), pl.read_parquet(folder / "x.parquet")
    assert re.search(r'<main>\s*<section id="classes">', page.html)
    rows = results.group_by("item", maintain_order=True).agg("ets_class").rows()
    assert " ".join(f"{item} {' '.join(own)}" for item, own in rows) in page.section("classes")
    assert "language cy against en n = 120 / 600, too small" in page.section("classes")
    assert "DIF is not proof of bias" in page.section("cautions")
    assert "too small, so their DIF may be missed: cy (language, 120 people)." in page.section(
        "cautions"
    )
    methods = page.section("methods")
    assert "of sex with the reference group r and each focal group of language" in methods
    assert all(f"q{i} = B" in methods for i in range(1, 71))
    assert "9 scored as wrong, and empty cells counted as missing" in methods
    right = int(SCORES[30:, 69].sum())
    assert f"q70 '9' scored 0 (30) 'B' scored 1 ({right})" in page.section("account")


def test_a_plot_of_one_variable():
    results = screen(
        WIDE.with_columns(pl.col("language").replace("cy", "f")), ["sex", "language"], ["r", "en"]
    )
    assert "Harder for en" in texts(fastmh.plot.dif(results, axes(), focal="es"))
    assert "Harder for r" in texts(fastmh.plot.dif(results, axes(), variable="sex"))
    with pytest.raises(fastmh.InputError, match="Choose one with variable="):
        fastmh.plot.dif(results, axes(), focal="f")


def test_flagged_items_keep_their_curves_when_forest_plots_have_no_room(tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "_DETAIL_BYTES", 1)
    WIDE.write_csv(tmp_path / "x.csv")
    invoke("dif", tmp_path / "x.csv", *GROUPS[:4], "--report", tmp_path / "x.html")
    data = Page(tmp_path / "x.html").data
    assert len(data["curvesPrinted"]) >= 60
    assert all(data["details"][str(row)]["curves"]["points"] for row in data["curvesPrinted"])


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


def open_page(browser, path):
    page = browser.new_page(offline=True, viewport={"width": 703, "height": 1000})  # as A4
    page.goto(path.as_uri())
    return page


@in_a_browser
def test_paper_has_every_flagged_item_with_its_curves(browser, folder):
    flagged = pl.read_parquet(folder / "x.parquet").drop_nulls("harder_for")
    names = {
        f"{item}, for {focal} ({x})"
        for item, x, focal in flagged["item", "variable", "focal"].rows()
    }
    assert len(names) >= 60
    page = open_page(browser, folder / "dif.html")
    page.locator("#classes [data-row]").nth(3).click()
    assert page.text_content("#detail h3") == "q2, for f (sex)"
    page.emulate_media(media="print")
    page.wait_for_selector("#flagged .card")
    assert set(page.locator("#flagged h3:visible").all_text_contents()) == names
    assert page.locator("#flagged .curves:visible").count() == len(names)
    assert page.locator("#listing tbody tr:visible").count() == len(names)
    assert f"{210 - len(names)} of these 210 rows are not printed" in page.inner_text("#results")
    assert page.evaluate("document.documentElement.scrollWidth") == 703


@in_a_browser
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not on PATH")
def test_a_search_takes_nothing_off_a_pdf(browser, folder, tmp_path):
    tables = np.random.default_rng(1).integers(90, 110, (60, 3, 4))
    long_table(tables).with_columns(test=pl.format("test{}", "test")).write_csv(tmp_path / "t.csv")
    invoke(
        "tables", tmp_path / "t.csv", "--out", tmp_path / "r.csv", "--report", tmp_path / "t.html"
    )

    def printed(path):
        page = open_page(browser, path)
        page.fill("#search", "no such row")
        command = ["pdftotext", "-layout", "-", "-"]
        return subprocess.run(command, input=page.pdf(), capture_output=True).stdout.decode()

    scan = printed(tmp_path / "t.html")
    assert len(set(re.findall(r"test\d+", scan))) == 50
    assert "10 of these 60 rows are not printed" in scan
    flagged = pl.read_parquet(folder / "x.parquet")["harder_for"].count()
    assert printed(folder / "dif.html").count("Matching score") == flagged
