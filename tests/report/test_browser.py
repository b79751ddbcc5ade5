"""The page in headless Chromium."""

import base64
import csv
import shutil
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

from tests.gwas.support import Study
from tests.report.support import HOSTILE, invoke
from tests.support import ROOT, long_table

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH"),
    pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning"),
]

NAMES = [*HOSTILE, "one site", *(f"t{i}" for i in range(25))]
SITES = ["north", HOSTILE[0], "south"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The first four tests are the strongest, in order; the first three have p = 0 as floats."""
    folder = tmp_path_factory.mktemp("pages")
    tables = np.random.default_rng(1).integers(90, 110, (len(NAMES), 3, 4))
    tables[:4] = [[[n, 10, 10, n]] * 3 for n in (900, 700, 500, 200)]
    tables[4] = [[100, 100, 100, 100], [100, 100, 100, 100], [200, 0, 100, 100]]
    long_table(tables).with_columns(
        test=pl.Series(np.repeat(NAMES, 3)), stratum=pl.Series(SITES * len(NAMES))
    ).write_parquet(folder / "<b>.parquet")
    out, examples = folder / "results.parquet", ROOT / "docs/examples"
    invoke("tables", folder / "<b>.parquet", "--out", out, "--report", folder / "scan.html")
    invoke("report", out)
    dif = "--group gender --reference male --report".split()
    invoke("dif", examples / "responses.csv", *dif, folder / "dif.html")
    study = "--exposure gender --exposed male --outcome decision --case admitted --count count"
    invoke(
        "analyze",
        examples / "admissions.csv",
        *study.split(),
        "--strata",
        "department",
        "--report",
        folder / "study.html",
    )
    return folder


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def visit(browser, folder):
    """Any message, error, dialog or request beyond the file itself fails the test."""
    page, faults = browser.new_page(offline=True), []
    page.set_default_timeout(10_000)
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    requests, visited = [], []
    page.on("request", lambda request: requests.append(request.url))

    def go(name, width=1280):
        page.set_viewport_size({"width": width, "height": 900})
        visited.append((folder / name).as_uri())
        page.goto(visited[-1])
        return page

    yield go
    page.close()
    assert faults == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == visited


def names(page):
    return page.locator("#listing tbody th").all_text_contents()


def chosen(page):
    return page.locator("#detail h3 span").first.text_content()


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize(
    ("name", "pictures", "forests"),
    [("scan.html", 2, 1), ("results.html", 2, 0), ("dif.html", 2, 0), ("study.html", 0, 2)],
)
def test_a_page_loads_and_fits_the_screen(visit, name, pictures, forests, width):
    page = visit(name, width)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.locator("img:visible").count() == pictures
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.locator(".forest").count() == forests


def test_sorting(visit):
    page = visit("scan.html")
    p, test = (page.locator("#listing thead").get_by_role("button").nth(i) for i in (1, 0))
    p.click()
    assert names(page)[:5] == NAMES[:5]
    p.press("Enter")
    assert names(page)[::-1][:5] == NAMES[:5]
    assert p.locator("..").get_attribute("aria-sort") == "descending"
    test.press("Space")
    assert names(page)[5:] == NAMES[5:]


def test_searching_and_choosing_by_keyboard(visit):
    page = visit("scan.html")
    page.focus("#search")
    page.keyboard.type("ONE si")
    assert (names(page), page.text_content("#count")) == (["one site"], "1 of 30 rows")
    page.keyboard.press("Enter")
    assert chosen(page) == "one site"
    assert "The signal rests on one stratum" in page.text_content("#detail")
    cells = page.locator(".forest .leading > *").all_text_contents()
    assert (cells[0], cells[-4:]) == ("south", ["200", "0", "100", "100"])
    assert page.locator(".leading .hollow").count() == 1

    page.fill("#search", "")
    page.locator("#listing thead button").last.focus()
    page.keyboard.press("Tab")
    for key, expected in (("ArrowUp", NAMES[3]), ("Home", NAMES[0]), ("ArrowDown", NAMES[1])):
        page.keyboard.press(key)
        assert chosen(page) == page.evaluate("document.activeElement.textContent") == expected
    page.fill("#search", "no such test")
    page.keyboard.press("Enter")
    assert names(page) == []


def test_marks_lie_where_the_axis_says(visit):
    page = visit("study.html")
    forest = page.locator(".forest").first

    def centre(mark):
        return (box := mark.bounding_box())["x"] + box["width"] / 2

    half, one = (
        centre(forest.locator("tfoot svg text").get_by_text(x, exact=True)) for x in ("0.5", "1")
    )
    drawn = 2 ** ((centre(forest.locator(".mark").first) - one) / (one - half))
    assert drawn == pytest.approx(512 * 19 / 313 / 89, rel=0.01)


def test_choosing_by_a_click_on_a_row_or_in_a_picture(visit):
    page = visit("dif.html")
    page.get_by_role("button", name="q03").click()
    assert "harder for female" in page.text_content("#detail .summary")
    assert page.locator(".curves circle").count() == page.locator(".forest tbody tr").count() > 15
    page.locator('.spot[title="q11"]:visible').click()
    assert chosen(page) == "q11"
    page.check("#subset")
    assert sorted(names(page)) == ["q03", "q11", "q20"]
    assert "again with --report" in visit("results.html").text_content("#detail")


def test_labels_stay_text_in_the_page_its_figures_and_its_download(visit):
    page = visit("scan.html")
    assert names(page)[:4] == HOSTILE
    assert page.text_content("h1") == "<b>.parquet"
    assert HOSTILE[0] in page.locator(".forest tbody th").all_text_contents()
    assert page.locator("img[src=x], b").count() == 0
    picture = page.locator(".wide img").get_attribute("src").partition(",")[2]
    assert {HOSTILE[1], HOSTILE[3]} <= set(
        ElementTree.fromstring(base64.b64decode(picture)).itertext()
    )

    with page.expect_download() as download:
        page.locator("#download").press("Enter")
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["test"] for row in rows[:4]] == [*HOSTILE[:2], f"'{HOSTILE[2]}", HOSTILE[3]]
    assert len(rows) == 30
    assert float(rows[0]["odds_ratio"]) == pytest.approx(8100, rel=1e-14)


def test_the_table_of_many_phenotypes_can_be_searched(visit, folder):
    study, rng = Study(folder, 300), np.random.default_rng(2)
    diagnoses = {f"icd_{i}": rng.integers(0, 2, 300) for i in range(30)}
    study.copies[6] = diagnoses["icd_17"]
    study.sheet.with_columns(**diagnoses).write_csv(folder / "wide.csv")
    options = "--phenotype icd_* --strata site --max-p 0.01 --samples".split()
    outputs = "--out", folder / "wide.parquet", "--report", folder / "wide.html"
    invoke("gwas", study.bed(), *options, folder / "wide.csv", *outputs)
    page = visit("wide.html")
    shown = page.locator(".card:has(.filter) tbody tr:visible")
    assert (shown.count(), names(page)[0]) == (30, "v7")
    page.fill(".filter", "ICD_17")
    name, cases, tests, _, best, _ = shown.locator("> *").all_text_contents()
    assert (name, cases, tests, best) == ("icd_17", str(diagnoses["icd_17"].sum()), "40", "v7")
