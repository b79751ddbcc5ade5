import gzip
import json
import pickle
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastmh
from fastmh import InputError, scan_genotypes, scan_tables
from fastmh.engine.collectors import Collected
from fastmh.engine.summary import Summary
from fastmh.gwas import source
from fastmh.gwas.counting import counter
from fastmh.notices import Notices
from tests.gwas.support import (
    EDGE,
    Study,
    bgzf,
    naive_cmh,
    quietly,
    read_full,
    read_words,
    tables_of,
    unpack,
    with_notices,
)
from tests.support import assert_identical

MIXED = ["1", "X", "2", "Y", "MT", "XY", "X", "contig_7"] * 80
GENOTYPIC = [lambda g: g == 1, lambda g: g == 2]


def edge_scan(name, **options):
    """With PLINK's default samples, which leave out those without a sex."""
    sexless = [row[:2] for row in read_words(EDGE / "edge.fam") if row[4] == "0"]
    if "vcf" in name:
        options |= {"samples": EDGE / "edge.psam", "phenotype": "PHENO1", "case": 2, "control": 1}
    within = EDGE / "edge.clusters"
    return quietly(lambda: scan_genotypes(EDGE / name, within=within, remove=sexless, **options))


def assert_matches_full(results, full):
    for ours, theirs in {
        "chi2": "CHISQ",
        "neg_log10_p": "NEG_LOG10_P",
        "odds_ratio": "OR",
        "log_odds_ratio_se": "SE",
        "breslow_day": "CHISQ_BD",
        "tarone": "CHISQ_TARONE",
    }.items():
        assert_allclose(results[ours], full[theirs], rtol=1e-9, atol=1e-12, err_msg=ours)
    assert results["position"].to_list() == full["BP"].to_list()


@pytest.mark.parametrize("name", ["edge.bed", "edge.pgen", "edge.vcf.gz"])
def test_edge_cases_match_their_full_precision_values(name):
    scan, full = edge_scan(name, stats="homogeneity"), read_full(EDGE / "keeporder.full.tsv")
    results = quietly(scan.collect)
    assert_matches_full(results, full)
    assert results["effect_allele"].replace(".", "0").to_list() == full["A1"].to_list()
    counts = pl.read_csv(EDGE / "keeporder.counts.tsv", separator="\t")
    assert_array_equal(
        tables_of(scan).reshape(-1, 4), counts["CASE_A1", "CTRL_A1", "CASE_A2", "CTRL_A2"]
    )


def test_p_values_below_the_range_of_floats():
    results, _ = with_notices(EDGE / "extreme.bed", strata="FID", stats="homogeneity")
    assert_matches_full(results, read_full(EDGE / "extreme.full.tsv"))
    assert results["neg_log10_p"][-1] == pytest.approx(784.9916, abs=5e-5)


@pytest.mark.parametrize("model", ["allelic", "dominant", "recessive"])
def test_models_and_ploidy_match_a_naive_count(tmp_path, model):
    study = Study(tmp_path, chromosomes=MIXED)
    scan = study.scan(study.bed(), model=model)
    results, tables = quietly(scan.collect), study.tables(model)
    assert_array_equal(tables_of(scan), tables)
    assert_allclose(results["odds_ratio", "chi2"], np.transpose(naive_cmh(tables)), 1e-9, 1e-12)
    assert results["chromosome"].to_list() == MIXED
    assert results["p_calibrated"].is_nan().equals(results["p"].is_nan())
    alleles, people = study.tables().sum(axis=1), study.tables("genotypes").sum(axis=(1, 2))
    assert_allclose(
        results["frequency_cases", "frequency_controls"], alleles[:, 0] / alleles.sum(1)
    )
    assert_allclose(results["frequency"], alleles[:, 0].sum(axis=1) / alleles.sum(axis=(1, 2)))
    assert_array_equal(results["n_cases", "n_controls"], people)
    assert_array_equal(results["n"], people.sum(axis=1))


def score_test(study, variant, codings):
    """U, and U'V⁻U, person by person."""
    u, v = 0, 0
    for site in np.unique(study.site):
        called = (study.site == site) & (study.copies[variant] >= 0)
        x = np.array([coding(study.copies[variant, called]) for coding in codings], float)
        x, y = x - x.mean(axis=1, keepdims=True), study.case[called] - study.case[called].mean()
        u, v = u + x @ y, v + x @ x.T * (y @ y) / (len(y) - 1)
    return u, u @ np.linalg.pinv(v, 1e-9) @ u, np.linalg.matrix_rank(v, 1e-9)


@pytest.mark.parametrize(
    ("model", "codings"),
    [("trend", [lambda g: g]), ("genotypic", GENOTYPIC)],
)
def test_trend_and_genotypic_match_score_tests(study, model, codings):
    study.copies[0] = np.minimum(study.copies[0], 1)
    results = study.results(study.bed(), model=model)
    u, chi2, df = zip(*(score_test(study, v, codings) for v in range(40)), strict=True)
    assert_allclose(results["chi2"], chi2, rtol=1e-9)
    assert_array_equal(results["df"], df)
    assert_allclose(results["p"], stats.chi2.sf(chi2, df), rtol=1e-9)
    if model == "trend":
        assert_array_equal(np.sign(results["z"]), np.sign(np.ravel(u)))


@pytest.mark.external
def test_real_genotypes_match_snpstats_and_full_precision_values(reference_dir):
    real = reference_dir / "genomics/real"
    expected = read_full(real / "snpstats.tsv.gz")

    def scan(**options):
        return with_notices(real / "hapmap10.bed", within=real / "hapmap10.clusters", **options)[0]

    trend, genotypic = scan(model="trend"), scan(model="genotypic")
    assert_array_equal(trend["n"], expected["N"])
    assert_allclose(trend["chi2", "p"], expected["CHISQ_1DF", "P_1DF"], rtol=1e-9, atol=1e-12)
    assert_allclose(trend["z"], -expected["U"] / expected["V"].sqrt(), rtol=1e-9, atol=1e-12)
    given = expected["CHISQ_2DF"].is_not_nan()
    assert_allclose(genotypic["chi2"].filter(given), expected["CHISQ_2DF"].filter(given), rtol=1e-9)
    # snpStats gives no value where a genotype is absent or nearly so.
    fam, clusters = (read_words(real / f"hapmap10.{name}") for name in ("fam", "clusters"))
    study = SimpleNamespace(
        copies=unpack((real / "hapmap10.bed").read_bytes(), len(fam)),
        case=np.array([row[5] == "2" for row in fam]),
        site=np.array([row[2] == "CEU" for row in clusters], int),
    )
    for row in (~given & (genotypic["df"] > 0)).arg_true():
        found = genotypic["chi2", "df"].row(row)
        assert found == pytest.approx(score_test(study, row, GENOTYPIC)[1:], rel=1e-9)
    assert_matches_full(scan(stats="homogeneity"), read_full(real / "keeporder.full.tsv.gz"))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["allelic", "genotypic"])
def test_every_format_gives_the_same_results(tmp_path, model):
    study = Study(tmp_path, 203, MIXED)
    expected = study.results(study.bed(), model=model)
    others = [
        study.pgen(),
        study.vcf(),
        study.vcf("b.vcf.gz", bgzf),
        study.vcf("g.gz", gzip.compress),
    ]
    for path in others:
        assert_identical(study.results(path, model=model), expected)


def test_threads_and_batch_sizes_change_nothing(tmp_path, monkeypatch):
    study = Study(tmp_path, chromosomes=MIXED)
    expected = study.results(study.bed(), threads=1, stats="all")
    monkeypatch.setattr(source, "_MOST_VARIANTS", 256)
    monkeypatch.setattr(counter, "_USUAL_TABLE_BYTES", 1)
    monkeypatch.setattr(counter, "_MOST_TABLE_BYTES", 1000)
    for path in (study.bed(), study.pgen(), study.vcf()):
        assert_identical(study.results(path, threads=3, stats="all"), expected)


def test_partitions_can_be_pickled_and_run_in_any_order(tmp_path, monkeypatch):
    study = Study(tmp_path, chromosomes=MIXED)
    monkeypatch.setattr(source, "_MOST_VARIANTS", 256)
    for path in (study.bed(), study.pgen(), study.vcf(), study.vcf("b.vcf.gz", bgzf)):
        scan = study.scan(path)
        sent = list(map(pickle.dumps, scan.source.partitions(Notices(), lambda _: None)))
        frames = [pickle.loads(partition).run(Collected()) for partition in reversed(sent)]
        assert_identical(pl.concat(frames[::-1]), quietly(scan.collect))


def test_several_files_make_one_scan_whatever_their_order_of_samples(tmp_path):
    whole = Study(tmp_path, chromosomes=["2"] * 5 + ["10"] * 5)
    expected = whole.results(whole.bed("whole"))
    for name, rows, order in [("chr2", slice(5), 1), ("chr10", slice(5, 10), -1)]:
        part = Study(tmp_path, chromosomes=whole.chromosomes[rows])
        part.copies, part.names = whole.copies[rows, ::order], whole.names[::order]
        part.male = whole.male[::order]
        part.bed(name)
    results = whole.results(tmp_path / "chr*.bed")
    assert_identical(results.drop("position", "id"), expected.drop("position", "id"))


def test_files_of_different_samples_are_noticed(tmp_path):
    large, small = Study(tmp_path, 150), Study(tmp_path, 120)
    results, said = with_notices([large.bed("a"), small.bed("b")], large.sheet, "status", "site")
    assert "hold different samples" in said
    assert results["n"][40:].max() <= 120 < results["n"][:40].min()


@pytest.mark.parametrize("variants", [30, 600])
def test_many_phenotypes_equal_one_at_a_time(tmp_path, variants):
    study, rng = Study(tmp_path, chromosomes=MIXED[:variants]), np.random.default_rng(5)
    traits = {f"t{i}": rng.choice(["yes", "no", "NA"], 150).tolist() for i in range(3)}
    options = {"samples": study.sheet.with_columns(**{k: pl.Series(v) for k, v in traits.items()})}
    options |= {"min_maf": 0.2, "adjust": "bh"}
    together = study.results(study.bed(), phenotype="t*", **options)
    assert together["position"].is_sorted()
    for name in traits:
        own = together.filter(pl.col("phenotype") == name).drop("phenotype")
        assert_identical(own, study.results(study.bed(), phenotype=name, **options))


@pytest.mark.parametrize("write", ["bed", "pgen", "vcf"])
def test_filters_on_variants(tmp_path, write):
    study = Study(tmp_path, chromosomes=MIXED[:320])
    path = getattr(study, write)()
    everything = study.results(path)
    minor = study.tables().sum(axis=(1, 3)).min(axis=1)
    maf = minor / study.tables().sum(axis=(1, 2, 3))
    expected = np.where(np.array(study.chromosomes) == "Y", study.male.sum(), 150)
    missing = (expected - study.tables("genotypes").sum(axis=(1, 2, 3))) / expected
    chromosome, position = everything["chromosome"], everything["position"]
    (tmp_path / "ids.txt").write_text("v3 v300\r\nabsent\nv10")
    for options, kept in [
        ({"min_maf": maf[0]}, maf >= maf[0]),
        ({"min_mac": minor[1]}, minor >= minor[1]),
        ({"max_missing": 0.04}, missing <= 0.04),
        ({"chromosomes": "1-2,chrM"}, chromosome.is_in(["1", "2", "MT"])),
        ({"chromosomes": 23}, chromosome == "X"),
        (
            {"regions": ["chr2:3-1,00", "X:2"], "chromosomes": ["Y"]},
            (chromosome == "Y") | (position == 2) | ((chromosome == "2") & (position <= 100)),
        ),
        ({"extract": tmp_path / "ids.txt"}, position.is_in([3, 10, 300])),
        ({"exclude": ["v1", "v99"]}, ~position.is_in([1, 99])),
    ]:
        assert 0 < kept.sum() < len(kept), options
        assert_identical(study.results(path, **options), everything.filter(kept))
    assert_identical(study.results(path, extract=[]), everything.clear())


def test_other_species(tmp_path):
    study = Study(tmp_path, chromosomes=["23", "26", "30", "chrX", "33", "Z"])
    path = study.bed()
    with pytest.raises(InputError, match="chromosome 30 does not exist with 22 autosomes"):
        study.results(path)
    study.chromosomes = ["23", "26", "X", "X", "MT", "Z"]
    assert study.results(path, autosomes=29)["chromosome"].to_list() == study.chromosomes
    assert_array_equal(tables_of(study.scan(path, autosomes=29)), study.tables())
    study.chromosomes[-1] = "MT"
    assert_array_equal(tables_of(study.scan(path, autosomes=29, haploid="Z")), study.tables())
    study.chromosomes = ["MT"] * 6
    assert_array_equal(tables_of(study.scan(path, autosomes=29, haploid="all")), study.tables())


def test_the_score_group_keeps_n_for_people(study):
    results = study.results(study.bed(), stats="score")
    assert_array_equal(results["n_alleles"], 2 * (study.copies >= 0).sum(axis=1))
    assert_array_equal(results["n"], (study.copies >= 0).sum(axis=1))
    assert "n_alleles" not in study.scan(study.bed(), stats="score", model="dominant").schema
    assert "p_calibrated" not in study.scan(study.bed(), calibrated=False).schema


def test_cohorts_pool_their_counts(tmp_path):
    cohorts = [Study(tmp_path, seed=seed) for seed in (1, 2)]
    paths = [tmp_path / f"{name}.parquet" for name in "ab"]
    for cohort, path in zip(cohorts, paths, strict=True):
        cohort.scan(cohort.bed()).counts(path.stem).write(path)
    pooled = scan_tables(paths).collect()
    tables = np.concatenate([cohort.tables() for cohort in cohorts], axis=1)
    assert pooled["test"].to_list() == [f"1:{i}:G:A" for i in range(1, 41)]
    assert_allclose(pooled["odds_ratio", "chi2"], np.transpose(naive_cmh(tables)), rtol=1e-9)


def test_gwas_ssf(tmp_path):
    quietly(
        lambda: edge_scan("edge.bed", format="gwas-ssf", calibrated=False).write(tmp_path / "a.tsv")
    )
    header, *rows = read_words(tmp_path / "a.tsv")
    assert header[:8] == [
        *("chromosome", "base_pair_location", "effect_allele", "other_allele"),
        *("beta", "standard_error", "effect_allele_frequency", "p_value"),
    ]
    assert [row[0] for row in rows[-8:]] == ["23", "23", "23", "24", "24", "23", "25", "25"]
    found = np.array([(row[4], row[5], row[7]) for row in rows], float)
    full = read_full(EDGE / "keeporder.full.tsv")[1:-1]  # but for chromosome 0 and the contig
    full = full.filter(pl.col("SE").is_finite())
    beta = full["OR"].log()
    assert_allclose(found.T, [beta, full["SE"], 10 ** -full["NEG_LOG10_P"]], rtol=1e-9, atol=1e-12)
    assert not {"NaN", "inf", "-inf"} & {word for row in rows for word in row}

    far, _ = with_notices(EDGE / "extreme.bed", strata="FID", format="gwas-ssf", calibrated=False)
    mantissa, power = far["p_value"][-1].split("e")
    assert np.log10(float(mantissa)) + int(power) == pytest.approx(-784.9916, abs=5e-5)


def test_lambda_and_top_hits_over_batches():
    chi2 = 1.3 * np.random.default_rng(1).chisquare(1, 4001)
    chi2[::100] = np.nan
    p = stats.chi2.sf(chi2, 1)
    results, summary = pl.DataFrame({"p": p, "neg_log10_p": -np.log10(p)}), Summary()
    for batch in results.iter_slices(500):
        summary.add(batch)
    expected = np.nanmedian(chi2) / stats.chi2.median(1)
    assert summary.inflation() == {"": (3960, pytest.approx(expected, rel=2e-4))}
    assert_array_equal(summary.top["p"], np.sort(p)[:5])


def test_parquet_records_how_it_was_made(study, tmp_path):
    def options(**more):
        study.scan(study.bed(), **more).write(tmp_path / "out.parquet")
        return json.loads(pl.read_parquet_metadata(tmp_path / "out.parquet")["fastmh.options"])

    assert options()["levels"] == {"status": [["1"], ["0"]]}
    variations = [{}, {"case": 0}, {"remove": ["s_1"]}, {"exclude": ["v1"]}]
    assert len({options(**more)["design"] for more in variations}) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "additive"}, "Unknown model 'additive'"),
        ({"model": "trend", "stats": "exact"}, "'exact' needs 2x2 tables"),
        ({"model": "trend", "format": "gwas-ssf"}, "needs 2x2 tables"),
        ({"format": "vcf"}, "Unknown format"),
        ({"format": "gwas-ssf", "adjust": "bh"}, "without adjusted p-values"),
        ({"min_maf": 5}, "min_maf must be from 0 to 0.5"),
        ({"max_missing": float("nan")}, "max_missing must be"),
        ({"regions": "6"}, "A region is written like"),
        ({"regions": "6:9-1"}, "ends before it begins"),
        ({"chromosomes": "5-2"}, "runs backwards"),
        ({"within": "clusters.txt"}, "not both"),
        ({"autosomes": 0}, "autosomes must be"),
    ],
)
def test_bad_options(study, options, message):
    with pytest.raises(InputError, match=message):
        fastmh.scan_genotypes(study.bed(), study.sheet, "status", "site", **options)
