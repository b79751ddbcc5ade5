import itertools
import struct
from functools import partial
from pathlib import Path

import bgen
import numpy as np
import polars as pl
import pysam
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

from fastmh import InputError, scan_genes, scan_genotypes
from fastmh.io.files import libdeflate
from tests.gwas import dosage_files
from tests.gwas.dosage_files import blurred, read_dosages, write_bgen, write_pgen, write_vcf
from tests.gwas.support import Study, quietly, with_notices
from tests.support import DATA, assert_identical, run_fastmh

REFERENCE = DATA / "dosages"
ROLES = "--samples", REFERENCE / "samples.tsv", "--phenotype", "status", "--strata", "cluster"


def write_bcf(study, dosages, keys):
    path = study.folder / "dosages.bcf"
    with (
        pysam.VariantFile(write_vcf(study, dosages, keys)) as text,
        pysam.VariantFile(path, "wb", header=text.header) as out,
    ):
        for record in text:
            out.write(record)
    return path


WRITERS = {
    "zlib": write_bgen,
    "zstd, phased": partial(write_bgen, compression="zstd", phased=True),
    "plain, 32 bits": partial(write_bgen, compression=None, bits=32),
    "pgen": write_pgen,
    **{keys: partial(write_vcf, keys=keys) for keys in ("DS", "HDS", "GP", "GT:DS")},
    **{f"bcf {keys}": partial(write_bcf, keys=keys) for keys in ("DS", "GT:HDS", "GP")},
}


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path, 150, ["1"] * 8 + ["X"] * 4)


def with_status(study, case):
    study.case, study.sheet = case, study.sheet.with_columns(status=case.astype(int))


def naive_z(d, case, site):
    u = v = 0
    for own in ((site == k) & ~np.isnan(d) for k in set(site)):
        u += d[own] @ (case[own] - case[own].mean())
        v += case[own].sum() * (~case[own]).mean() * d[own].var(ddof=1)
    return u / np.sqrt(v)


def test_reference():
    found = scan_genotypes(REFERENCE / "dosages.vcf", ROLES[1], "status", "cluster").collect()
    expected = pl.read_csv(REFERENCE / "expected.csv")
    for ours, theirs in (("n", "n"), ("z", "z"), ("chi2", "clogit_score")):
        assert_allclose(found[ours], expected[theirs], 1e-9)
    # coin takes p from 1, which loses the last digits of a small one.
    assert_allclose(found["p"], 2 * stats.norm.sf(expected["z"].abs()), 1e-9)
    assert_allclose(found["log_odds_ratio"], expected["clogit_log_or"], 1e-3)


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format(study, kind):
    dosages = np.round(blurred(study) * 2.5) / 2.5  # so that a haploid's half fits 8 bits too
    found = study.results(WRITERS[kind](study, dosages), dosages=True)
    close = partial(assert_allclose, atol=2e-4 if kind == "pgen" else 1e-9, rtol=0)
    close(found["z"], [naive_z(d, study.case, study.site) for d in dosages])
    assert_array_equal(found["n"], (~np.isnan(dosages)).sum(axis=1))
    ploidy = (2 - np.outer(np.array(study.chromosomes) == "X", study.male)) * ~np.isnan(dosages)
    f = np.nansum(dosages * ploidy / 2, axis=1) / ploidy.sum(axis=1)
    close(found["frequency"], f)
    close(found["info"][:8], (np.nanvar(dosages, axis=1) / (2 * f * (1 - f)))[:8])
    assert set(found["effect_allele"]) == {"A"}


@pytest.mark.parametrize("phased", [False, True])
def test_every_bit_depth(study, phased):
    study.chromosomes = ["1", "1"]
    for bits in range(1, 33):
        path = write_bgen(study, blurred(study)[:2], bits=bits, phased=phased)
        with bgen.BgenReader(path) as reader:
            p = np.array([variant.probabilities for variant in reader])
        expected = p[..., 1] + (p[..., 3] if phased else 2 * p[..., 2])
        assert_allclose(read_dosages(path), expected, atol=2e-6)


def test_several_alts(study):
    p = np.random.default_rng(1).multinomial(5, [1 / 6] * 6, 150) / 5
    expected = (p @ [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [0, 2]]).T
    with bgen.BgenWriter(path := study.folder / "three.bgen", 150, study.names) as writer:
        writer.add_variant("", "v", "1", 1, ["G", "A", "T"], p)
    assert_allclose(read_dosages(path), expected)
    for key, values in (("GP", p), ("DS", expected.T)):
        record = "1", 1, "A,T", key, [",".join(f"{x:.1e}" for x in own) for own in values]
        assert_allclose(read_dosages(dosage_files.write_records(study, [record])), expected)


@pytest.mark.parametrize("kind", ["zlib", "pgen", "DS"])
def test_whole_dosages_give_the_trend_model(study, kind):
    study.copies[8:][(study.copies[8:] == 1) & study.male] = 2
    path = WRITERS[kind](study, np.where(study.copies < 0, np.nan, study.copies))
    found, expected = study.results(path, dosages=True), study.results(study.bed(), model="trend")
    for column in expected.columns[5:]:
        assert_allclose(found[column], expected[column], 1e-9, err_msg=column)


@pytest.mark.parametrize("kind", ["zlib", "pgen", "GP"])
def test_hard_calls_at_a_threshold(study, kind):
    study.chromosomes, dosages = ["1"] * 12, blurred(study)
    study.copies = np.where(abs(dosages - dosages.round()) < 0.25, dosages.round(), -1).astype(int)
    found = study.results(WRITERS[kind](study, dosages), hard_call_threshold=0.25)
    assert_identical(found, study.results(study.bed()))


def test_genes_need_hard_calls(study):
    study.chromosomes = ["1"] * 12
    (annotations := study.folder / "genes.anno").write_text("v1 A lof\nv2 A lof\nv3 B lof\n")
    options = {"samples": study.sheet, "phenotype": "status", "strata": "site"}
    scan = partial(scan_genes, annotations=annotations, max_frequency=1, **options)
    path = write_bgen(study, np.where(study.copies < 0, 0.5, study.copies))
    with pytest.raises(InputError, match=r"dosages alone.*--hard-call-threshold"):
        scan(path)
    found = quietly(lambda: scan(path, hard_call_threshold=0.1).collect())
    assert len(found)
    assert_identical(found, quietly(lambda: scan(study.bed()).collect()))


def test_males_that_run_to_two(study):
    dosages, male = blurred(study), study.male
    dosages[-1] /= 2
    study.male = np.zeros_like(male)
    path, expected = (
        write_vcf(study, dosages),
        [naive_z(d, study.case, study.site) for d in dosages],
    )
    assert "--haploid-dosage 2" in with_notices(path, study.sheet, "status", "site")[1]
    assert_allclose(study.results(path, haploid_dosage=2)["z"], expected, atol=1e-9)


def test_the_scale_of_haploids_as_plink_2_exports_them(study):
    fields = {
        ".:0.15265:0.30527,0.00003": 0.3053,  # a male whose dosage has phase
        ".:0.57257": 1.14514,
        "1": 2,
        ".|.:0.6376:0.63754,0.00003": 0.6376,
        ".:0.5:0.4,0.1": 0.5,  # a diploid whose GT is a lone dot
    }
    path = dosage_files.write_records(study, [("X", 1, "A", "GT:DS:HDS", [*fields] * 30)])
    assert_allclose(read_dosages(path)[0], [*fields.values()] * 30)


def test_a_large_effect_with_few_cases_in_a_large_stratum(tmp_path):
    study = Study(tmp_path, 3000, ["1"], strata=1)
    with_status(study, np.arange(3000) < 30)
    cells = np.array([[12, 18], [40, 2930]])
    dosages = np.repeat([0.8, 0, 0.8, 0], cells.ravel())
    found = study.results(write_bgen(study, dosages[None]))
    expected = np.log(stats.contingency.odds_ratio(cells, kind="conditional").statistic) / 0.8
    assert_allclose(found["log_odds_ratio"], expected, 1e-3)


def test_uncertain_dosages_follow_the_tail_of_their_shuffles(tmp_path):
    study, rng = Study(tmp_path, 2000, ["1"], strata=1), np.random.default_rng(4)
    with_status(study, np.arange(2000) < 20)
    d = np.round(rng.beta(0.05, 2, 2000) * 255)
    d[:3] = 150, 180, 200
    # The exact distribution of the sum of 20 of them, by adding one person at a time.
    ways = np.zeros((21, 20 * 255 + 1))
    ways[0, 0] = 1
    for value in d.astype(int):
        ways[1:, value:] += ways[:-1, : ways.shape[1] - value].copy()
    exact = ways[20, int(d[:20].sum()) :].sum() / ways[20].sum()
    found = study.results(write_bgen(study, d[None] / 255))
    assert_allclose(found["p_calibrated"], exact, 0.03)
    assert found["p"][0] < exact / 100


def test_a_large_effect_in_small_strata_is_the_conditional_estimate(study):
    rng, study.site = np.random.default_rng(3), np.arange(150) // 10
    study.sheet, study.chromosomes = study.sheet.with_columns(site=study.site), ["1"]
    with_status(study, np.arange(150) % 10 < 2)
    d = np.round(rng.random(150) ** np.where(study.case, 0.5, 4) * 2, 3)
    sums = np.array([[*map(sum, itertools.combinations(x, 2))] for x in d.reshape(15, 10)])
    beta = optimize.brentq(
        lambda b: (special.softmax(b * sums, 1) * sums).sum() - d[study.case].sum(), 0, 20
    )
    w = special.softmax(beta * sums, 1)
    error = ((w * sums**2).sum() - ((w * sums).sum(1) ** 2).sum()) ** -0.5
    found = study.results(write_vcf(study, d[None]))
    assert_allclose(found["log_odds_ratio", "log_odds_ratio_se"].row(0), [beta, error], 1e-5)


def test_rare_carriers_follow_the_hypergeometric_tail(tmp_path):
    study, among_cases = Study(tmp_path, 4000, ["1"] * 5, strata=1), [2, 3, 5, 8, 12]
    with_status(study, np.arange(4000) < 40)
    dosages = np.array([np.roll(np.arange(4000) < 12, 40 - k) for k in among_cases], float)
    found = study.results(write_bgen(study, dosages))
    exact = stats.hypergeom.sf(np.array(among_cases) - 1, 4000, 40, 12)
    assert_allclose(found["p_calibrated"], exact, 0.15)
    assert (found["p"] < exact / 100).all()
    assert found["odds_ratio"][-1] == np.inf


def test_filters_many_phenotypes_and_max_p(study):
    rng, path = np.random.default_rng(2), write_bgen(study, blurred(study))
    traits = {
        f"t{i}": rng.choice([0, 1, None], 150, p=[0.7, 0.25, 0.05]).tolist() for i in range(6)
    }
    study.sheet = study.sheet.hstack(pl.DataFrame(traits))
    joint, own = study.results(path, phenotype="t*"), study.results(path, phenotype="t3")
    assert_allclose(joint.filter(phenotype="t3")[:, 6:], own[:, 5:], 1e-9)
    for options, kept in (
        ({"max_p": 0.2}, pl.col("p_calibrated") <= 0.2),
        ({"min_info": 1.0}, pl.col("info") >= 1),
        ({"min_maf": 0.35}, pl.col("frequency").is_between(0.35, 0.65)),
        ({"regions": "1:3-5"}, pl.col("position").is_between(3, 5)),
    ):
        expected = joint.filter(kept)
        assert 0 < len(expected) < len(joint)
        assert_identical(study.results(path, phenotype="t*", **options), expected)


@pytest.mark.parametrize("kind", ["zlib", "pgen", "DS"])
def test_shards_resuming_and_mind(study, kind):
    dosages = blurred(study)
    scan = study.scan(WRITERS[kind](study, dosages), dosages=True, mind=0.1)
    for shard in (2, 1):
        quietly(partial(scan.write, study.folder / "parts", shard=(shard, 2)))
    next(study.folder.glob("parts/part*")).unlink()
    quietly(partial(scan.write, study.folder / "parts", resume=True))
    found = pl.read_parquet(study.folder / "parts/*.parquet")
    assert_identical(found, quietly(scan.collect))
    known = ~np.isnan(dosages)
    assert_array_equal(found["n"], known[:, known.mean(axis=0) >= 0.9].sum(axis=1))


@pytest.mark.parametrize(
    "options",
    [{"model": "allelic"}, {"stats": "exact"}, {"hwe": 1e-6}, {"permutations": 10}, {}],
    ids=str,
)
def test_what_needs_whole_counts_is_refused(study, options):
    cause = next(iter(options), "Saving counts").replace("stats", "exact")
    with pytest.raises(InputError, match=f"{cause}.* needs whole counts.*--hard-call-threshold"):
        study.scan(write_bgen(study, blurred(study)), **options).counts()


def test_a_sample_file(study):
    expected = study.results(write_bgen(study, blurred(study)))
    path = write_bgen(study, blurred(study), named=False)
    with pytest.raises(InputError, match="holds no sample IDs"):
        study.scan(path)
    people = zip(study.names, study.male, study.case, study.site, strict=True)
    lines = ["ID_1 ID_2 missing sex status site", "0 0 0 D B D"]
    lines += [f"0 {name} 0 {2 - male} {case:d} site{site}" for name, male, case, site in people]
    (other := study.folder / "other.sample").write_text("\n".join(lines))
    assert_identical(study.results(path, samples=other), expected)
    assert_identical(study.results(path, samples=None, fam=other), expected)
    path.with_suffix(".sample").write_text("\n".join(lines[:-1]))
    with pytest.raises(InputError, match=r"lists 149 samples, but .* has 150"):
        study.scan(path)


def test_a_damaged_bgen_is_refused(study):
    path = write_bgen(study, blurred(study))
    Path(f"{path}.bgi").unlink()
    data = path.read_bytes()
    for lost in range(1, 100):  # before the scan begins
        path.write_bytes(data[:-lost])
        with pytest.raises(InputError, match=r"cut off or damaged.*variant 1[12] of 12"):
            study.scan(path)
    absurd = data.replace(struct.pack("<I", 460), struct.pack("<I", 4_000_000_000), 1)
    wrong_checksum = data[:-1] + bytes([data[-1] ^ 1])
    for content, cause in ((absurd, "claims 4,000,000,000"), (wrong_checksum, "be decompressed")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=f"cut off or damaged.*{cause}"):
            study.scan(path).write(study.folder / "out.tsv")
        assert not (study.folder / "out.tsv").exists()


def test_bgen_where_libdeflate_hides_its_functions(study, monkeypatch):
    monkeypatch.setattr(libdeflate, "_library", lambda: None)
    assert_allclose(read_dosages(write_bgen(study, blurred(study)))[:8], blurred(study)[:8])


@pytest.mark.parametrize(
    ("key", "field", "cause"),
    [("DS", "2.5", "range"), ("DS", "-1", "range"), ("DS", "x", "numbers"), ("GP", "0,9,90", "GP")],
)
def test_a_bad_field(study, key, field, cause):
    path = dosage_files.write_records(study, [("1", 7, "A", key, ["."] * 149 + [field])])
    with pytest.raises(InputError, match=f"line 8 .'1:7'.*sample 150 .*{cause}"):
        study.results(path)


@pytest.mark.slow
def test_mutated_files():
    assert len(dosage_files.run(25)) == 8  # each kind was both read and refused


@pytest.mark.slow
def test_the_command_with_a_report_dask_and_gwas_ssf(tmp_path):
    command = "gwas", REFERENCE / "dosages.vcf", *ROLES
    done = run_fastmh(*command, "--report", tmp_path / "a.html", "--out", tmp_path / "a.parquet")
    assert "Genotypes: dosages" in done.stderr
    assert "conditional on the strata" in (tmp_path / "a.html").read_text()
    run_fastmh(*command, "--workers", 1, "--format", "gwas-ssf", "--out", tmp_path / "a.tsv")
    beta = pl.read_csv(tmp_path / "a.tsv", separator="\t")["beta"]
    assert_allclose(beta, pl.read_csv(REFERENCE / "expected.csv")["clogit_log_or"], 1e-3)
    assert "trend test on dosages" in (tmp_path / "a.tsv-meta.yaml").read_text()
