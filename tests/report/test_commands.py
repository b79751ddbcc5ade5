"""`--report`, `fastmh report` and `fastmh demo`."""

import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastmh
from fastmh import InputError
from fastmh.report.citations import REFERENCES
from tests.report.support import Page, counts_in, invoke, numbers_in, scan_of
from tests.support import DATA, ROOT, long_table, run_fastmh, run_python

pytestmark = pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")

EXAMPLES, GENOMICS = ROOT / "docs/examples", DATA / "genomics"
GWAS = f"gwas {GENOMICS}/edge.bed --within {GENOMICS}/edge.clusters"
PLINK = f"plink --bfile {GENOMICS}/edge --within {GENOMICS}/edge.clusters --aec --out x"
DIF = f"dif {EXAMPLES}/responses.csv --group gender --reference male"
DOSAGES = (
    f"gwas {DATA}/dosages/dosages.vcf --samples {DATA}/dosages/samples.tsv --phenotype status "
    "--strata cluster"
)
STUDY = (
    f"analyze {EXAMPLES}/admissions.csv --exposure gender --exposed male --outcome decision "
    "--case admitted --strata department --count count"
)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def page_of(tmp_path):
    def run(words, flag="--report"):
        invoke(*words.split(), flag, "page.html")
        return Page(tmp_path / "page.html")

    return run


def test_a_genome_scan_shows_the_counts_of_its_hits_and_who_was_left_out(page_of):
    page = page_of(f"{GWAS} --out x.parquet --adjust bh")
    expected = pl.read_csv(GENOMICS / "keeporder.full.tsv", separator="\t", infer_schema=False)
    assert "samples were left out" in page.section("notices")
    assert all(x in page.section("run") for x in (GWAS, "edge.clusters", fastmh.__version__))
    assert [float(row["neg_log10_p_calibrated"]) for row in page.rows] == sorted(
        pl.read_parquet("x.parquet")["neg_log10_p_calibrated"].drop_nans(), reverse=True
    )
    assert len(page.data["details"]) == len(page.rows) > expected.height / 2
    for place, row in enumerate(page.rows):  # IDs repeat here, and each must get its own counts
        a, b, c, d = np.array([*counts_in(page.data["details"][str(place)]).values()]).T
        assert a.sum() / (a + c).sum() == pytest.approx(float(row["frequency_cases"]), nan_ok=True)
        assert b.sum() / (b + d).sum() == pytest.approx(float(row["frequency_controls"]))

    stored = page_of("report x.parquet", "--out")
    assert stored.rows == page.rows
    assert stored.section("notices") == page.section("notices")
    assert "Benjamini and Hochberg 1995" in stored.section("methods")
    assert not stored.data["details"]
    assert "run the same fastmh gwas command again with --report" in stored.data["noDetail"]


@pytest.mark.slow
def test_merged_shards_give_the_page_of_a_plain_run(page_of):
    plain = page_of(f"{GWAS} --out x.parquet --adjust bh")
    for shard in ("2/2", "1/2"):
        invoke(*GWAS.split(), "--adjust", "bh", "--shard", shard, "--out", "parts/")
    merged = page_of("merge parts --out y.parquet")
    assert (merged.rows, merged.data["details"]) == (plain.rows, plain.data["details"])
    for section in ("notices", "methods"):
        assert merged.section(section) == plain.section(section) != ""


def test_a_pool_scan_is_ranked_by_its_adapted_p_and_shows_each_replicates_reads(page_of):
    drift = "--pool-size 200 --ne 300 --generations 20"
    page = page_of(f"poolseq {EXAMPLES}/pools.sync --pairs 1-3,4-6,7-9 {drift} --out x.parquet")
    top = page.rows[0]
    assert float(top["p_adapted"]) == pl.read_parquet("x.parquet")["p_adapted"].min()
    lines = map(str.split, (EXAMPLES / "pools.sync").read_text().splitlines())
    pools = next(line[3:] for line in lines if line[:2] == [top["chromosome"], top["position"]])
    bases = ["ATCG".index(top[allele]) for allele in ("effect_allele", "other_allele")]
    reads = [[float(pool.split(":")[base]) for base in bases] for pool in pools]
    expected = [reads[first] + reads[first + 2] for first in (0, 3, 6)]
    assert list(counts_in(page.data["details"]["0"]).values()) == expected
    assert "Spitzer" in page.section("methods")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "name", "column"),
    [
        ("--mh", "default.cmh", "P"),
        ("--mh2", "default.cmh2", "P"),
        ("--homog", "default.homog", "P"),
    ],
)
def test_plinks_page_agrees_with_plinks_own_files(page_of, tmp_path, flags, name, column):
    page = page_of(f"{PLINK} {flags}")
    header, *lines = map(str.split, (GENOMICS / "plink" / name).read_text().splitlines())
    rows = [dict(zip(header, line, strict=True)) for line in lines]
    expected = {row["SNP"]: row for row in rows if row.get("TEST", "ASSOC") == "ASSOC"}
    compared = [row for row in page.rows if row["id"] in ("indel", "col5_major", "x_male_het")]
    assert len(compared) == 3
    for row in compared:
        theirs = expected[row["id"]]
        assert float(row["p"]) == pytest.approx(float(theirs[column]), rel=1e-3)
        if flags == "--mh":
            assert row["effect_allele"] == theirs["A1"]
            ratio = numbers_in(page.detail(row["id"])["pooled"][2])
            assert_allclose(ratio, [float(theirs[x]) for x in ("OR", "L95", "U95")], rtol=6e-3)
    written = tmp_path / name.replace("default", "x")
    with_page = written.read_bytes()
    invoke(*f"{PLINK} {flags}".split())
    assert written.read_bytes() == with_page


@pytest.mark.slow
def test_a_scan_that_starts_over_counts_each_test_once(page_of):
    tables = np.random.default_rng(1).integers(1, 60, (300, 3, 4))
    tables[17] = [[50, 50, 50, 50], [990, 10, 300, 700], [40, 40, 40, 40]]
    long_table(tables).sample(fraction=1, shuffle=True, seed=1).write_parquet("long.parquet")
    page = page_of("tables long.parquet --out x.parquet")
    assert page.tile("Tests") == "300"
    assert list(counts_in(page.detail("17")).values()) == tables[17].tolist()
    assert "The signal rests on one stratum for 17" in page.section("cautions")


@pytest.mark.slow
def test_shards_give_the_page_of_one_run(page_of):
    whole = page_of(f"{GWAS} --out x.parquet")
    for shard in ("1/2", "2/2"):
        invoke(*GWAS.split(), "--out", "parts/", "--shard", shard)
    for page in (page_of("report parts", "--out"), page_of("merge parts --out y.parquet")):
        assert page.data == whole.data
        assert page.section("notices") == whole.section("notices")
        assert page.section("methods") == whole.section("methods")
    with pytest.raises(InputError, match="only one part of a scan"):
        page_of("report parts/part-00000001.parquet", "--out")


@pytest.mark.slow
def test_a_study_and_a_screen_show_their_counts(page_of):
    study = page_of(STUDY)
    assert "Simpson's reversal" in study.section("cautions")
    assert counts_in(study.data["forests"][0])["A"] == [512, 313, 89, 19]

    screen = page_of(f"{DIF} --out items.csv")
    assert "by_score" not in pl.read_csv("items.csv").columns
    assert set(screen.data["names"][:3]) == {"q03", "q11", "q20"}
    people = pl.read_csv(EXAMPLES / "responses.csv").filter(pl.sum_horizontal("^q.*$") == 12)
    cells = [people.filter(gender=g, q03=x).height for g in ("male", "female") for x in (1, 0)]
    assert counts_in(screen.detail("q03"))["Score 12"] == cells
    assert "strata" not in screen.detail("q20")
    assert page_of("report items.csv", "--out").data["names"] == screen.data["names"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "said", "unsaid"),
    [
        (
            f"{GWAS} --model dominant --maf 0.05 --confidence 0.9 --no-calibrated",
            ["dominant model", "frequency of at least 0.05", "90% limits"],
            ["p_calibrated", "Benjamini"],
        ),
        (f"gwas {GENOMICS}/edge.bed --model trend", ["Mantel 1963", "without strata"], ["Odds"]),
        (
            f"{STUDY} --design case-control",
            ["stratified by department", "Risks were not"],
            ["Sato"],
        ),
        (
            f"{PLINK} --mh --autosome --filter-founders --mind 0.4 --geno --hwe midp 1e-6 --maf "
            "--max-mac 900",
            [
                "Variants were selected by --autosome. Samples were selected by --filter-founders.",
                "Samples with a missing call rate over 0.4 were",
                "Variants with a missing call rate over 0.1 were",
                "mid-p-value below 1e-06 among founders (controls only",
                "frequency of at least 0.01 and count of at most 900",
            ],
            ["all samples"],
        ),
        (f"{PLINK} --mh", ["Odds ratios are for A1"], ["selected", "left out", "needed"]),
        (f"{DOSAGES} --min-info 0.7", ["MaCH r² of at least 0.7"], ["imputation quality"]),
        (
            f"tables {EXAMPLES}/trials.csv --stats miettinen_nurminen",
            ["Comparative analysis of two rates"],
            [],
        ),
        ("tables rates.csv --person-time --adjust holm", ["person-time", "Holm 1979"], ["Odds"]),
        ("logrank trial.csv --strata site", ["Mantel 1966", "not Cox's", "by site"], ["A hit"]),
        (
            f"{DIF} --items q01:q18 --no-correction --purify two-stage --delta-cuts 0.8,2",
            ["without a continuity", "removed from that score once", "≥ 0.8", "≥ 2"],
            ["Polytomous", "not purified"],
        ),
        (
            f"{DIF} --items q19:q20 --match theta --bins 5 --adjust bh",
            ["matched on theta, in 5 bins", "Liu and Agresti", "an adjusted p"],
            ["total score", "delta"],
        ),
    ],
)
def test_methods_are_true_to_the_options(page_of, words, said, unsaid):
    pl.DataFrame({"test": "x", "stratum": [1, 2], "a": 9, "t1": 50.5, "c": 4, "t0": 60}).write_csv(
        "rates.csv"
    )
    trial = {"time": range(1, 41), "event": 1, "group": [0, 1] * 20, "site": [0, 0, 1, 1] * 10}
    pl.DataFrame(trial).write_csv("trial.csv")
    text = page_of(words).section("methods")
    assert [phrase for phrase in said if phrase not in text] == []
    assert [phrase for phrase in unsaid if phrase in text] == []
    assert all((work in text) == (full in text) for work, full in REFERENCES.items())


def test_every_cited_work_has_a_reference():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("fastmh/report/**/*.py"))
    assert set(re.findall(r"""["']([A-Z][A-Za-z. ]+ [0-9]{4})["']""", source)) == set(REFERENCES)


def test_the_quality_of_dosages_is_shown_as_a_number(page_of):
    pages = page_of(f"{DOSAGES} --out x.csv"), page_of("report x.csv", "--out")
    info = pl.read_csv("x.csv").filter(id="v12")["info"].item()
    for page in pages:
        assert re.search(rf"v12 .* {info:.3f} 3 v8", page.section("results"))
        assert str(info) not in page.section("results")


@pytest.mark.slow
def test_results_that_went_through_a_spreadsheet(page_of):
    scan = f"poolseq {EXAMPLES}/pools.sync --pairs 1-3,4-6,7-9 --pool-size 200 --out x.csv"
    expected = page_of(scan)
    results = pl.read_csv("x.csv").rename(lambda name: name.replace("_", " ").title())
    results.write_csv("typed.csv", separator=";", decimal_comma=True)
    assert page_of("report typed.csv", "--out").rows == expected.rows


def test_a_file_without_a_record_claims_no_method(page_of):
    z = 1.3 * np.random.default_rng(1).normal(size=2000)
    results = scan_of(z, test=[f"{i:04}" for i in range(2000)])
    results[results.columns[::-1]].write_csv("x.tsv", separator="\t")
    page = page_of("report x.tsv --threshold 0.001", "--out")
    assert "does not record how" in page.section("methods")
    assert "Mantel" not in page.section("methods")
    assert page.tile("Hits") == str(np.sum(2 * stats.norm.sf(abs(z)) < 0.001))
    assert f"λ is {np.median(z**2) / stats.chi2.median(1):.2f}" in page.section("cautions")
    assert page.rows[0]["test"] == f"{abs(z).argmax():04}"


def test_a_crowded_locus_hides_no_lead_hit_and_the_page_stays_small(page_of, tmp_path):
    z = np.append(np.linspace(30, 20, 5000), 6)
    places = {"chromosome": ["6"] * 5000 + ["X"], "position": np.arange(5001)}
    wide = {f"note{i}": np.random.default_rng(i).random(5001) for i in range(300)}
    scan_of(z, **places).with_columns(**wide).write_parquet("x.parquet")
    page = page_of("report x.parquet", "--out")
    assert (page.tile("Hits"), page.tile("Lead hits")) == ("5,001", "2")
    assert [page.data["names"][row] for row in page.data["subset"]] == ["6:0", "X:5000"]
    assert (tmp_path / "page.html").stat().st_size < 3e6


@pytest.mark.slow
def test_each_phenotype_has_its_own_pictures_and_lambda(page_of):
    z = np.tile(np.random.default_rng(1).normal(size=101), 2) * np.repeat([1, 2], 101)
    keys = {
        "phenotype": np.repeat(["calm", "wild"], 101),
        "chromosome": "1",
        "position": range(202),
    }
    scan_of(z, **keys).write_ipc("x.arrow")
    overview = page_of("report x.arrow", "--out").section("overview")
    assert all(
        f"{x} plot: {name}" in overview for x in ("Manhattan", "QQ") for name in ("calm", "wild")
    )
    inflation = float(re.search(r"wild 101 (\S+)", overview)[1])
    assert inflation == pytest.approx(np.median(z[101:] ** 2) / stats.chi2.median(1), abs=1e-3)
    assert page_of("report x.arrow --phenotype calm", "--out").tile("Tests") == "101"


@pytest.mark.parametrize("words", [f"{GWAS} --out x.csv", f"{DIF} --out x.csv", f"{PLINK} --mh"])
@pytest.mark.parametrize(
    ("path", "message"), [("x.pdf", "end the name x.pdf with .html"), ("no/x.html", "not exist")]
)
def test_a_bad_path_is_refused_before_the_work(tmp_path, words, path, message):
    with pytest.raises(InputError, match=message):
        invoke(*words.split(), "--report", path)
    assert {path.name for path in tmp_path.iterdir()} <= {"x.log"}  # which `fastmh plink` writes


def test_a_failure_keeps_the_earlier_page(tmp_path):
    (tmp_path / "x.html").write_text("earlier")
    (tmp_path / "x.csv").write_text("test,p\na,0.1\nb,7\n")
    assert "x.html exists" in run_fastmh("report", "x.csv", expect=2).stderr
    with pytest.raises(InputError, match=r"x\.csv, line 3, column 'p': 7\.0 is not a p-value"):
        invoke("report", "x.csv", "--out", "x.html")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["x.csv", "x.html"]
    assert (tmp_path / "x.html").read_text() == "earlier"


def test_without_a_report_matplotlib_is_not_loaded():
    runs = [words.split() for words in (GWAS, DIF, STUDY, f"{PLINK} --mh")]
    code = f"import sys\nfrom fastmh.cli import main\nfor sys.argv[1:] in {runs}: main()\n"
    loaded = run_python(f"{code}print(*sys.modules)").stdout.splitlines()[-1].split()
    assert "fastmh.gwas.plink.run" in loaded
    assert not {"matplotlib", "jinja2"} & set(loaded)


@pytest.mark.slow
def test_the_demo_finds_what_it_planted(tmp_path):
    (tmp_path / "fastmh-demo").mkdir()
    said, folder = run_fastmh("demo").stdout, tmp_path / "fastmh-demo-2"
    assert said.startswith("All the data here are simulated.")
    assert not list((tmp_path / "fastmh-demo").iterdir())
    names = ("unstratified", "stratified", "genes", "items")
    crude, within, genes, items = pages = [Page(folder / f"{name}.html") for name in names]
    commands = [line for line in said.splitlines() if line.startswith("fastmh ")]
    assert all(x in page.section("run") for x, page in zip(commands, pages, strict=True))
    assert float(crude.tile("Inflation λ")) > 2
    assert float(within.tile("Inflation λ")) == pytest.approx(1, abs=0.04)
    leads = {within.data["names"][row] for row in within.data["subset"]}
    assert leads == {"risk_1", "risk_2", "risk_3", "artefact"}
    assert "The signal rests on one stratum for artefact." in within.section("cautions")
    found = {genes.data["names"][row].partition(".")[0] for row in genes.data["subset"]}
    assert found == {"RISK_A", "RISK_B"}
    assert float(genes.tile("Inflation λ")) == pytest.approx(1, abs=0.1)
    assert {items.data["names"][row] for row in items.data["subset"]} == {
        "q07",
        "q18",
        "q26",
        "q33",
    }
    assert all(f'href="{name}.html"' in (folder / "index.html").read_text() for name in names)


@pytest.mark.slow
@pytest.mark.parametrize("column", ["p_bh", "p_holm_sidak"])
def test_an_adjusted_p_is_not_corrected_again_or_held_against_the_null(page_of, column):
    z = np.append(np.random.default_rng(1).normal(size=1000), [4.2, 4.3, 4.4, 9])
    results = fastmh.adjust(scan_of(z, test=range(len(z))))
    results.write_parquet("x.parquet")
    plain, page = (page_of(f"report x.parquet --p {p}", "--out") for p in ("p", column))
    for words in ("QQ plot", "Inflation λ", "over the number of tests"):
        assert words in plain.html
        assert words not in page.html
    assert int(page.tile("Hits")) == (results[column] < 0.05).sum() >= 4
    assert f"A hit has {column} < 0.05." in page.section("methods")
    with pytest.raises(InputError, match=f"{column} is adjusted"):
        fastmh.plot.qq(results, p=column)
