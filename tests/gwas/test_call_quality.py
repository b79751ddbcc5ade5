"""Filters on what a VCF or BCF says of its sites and calls, and reading it through its index."""

import os

import numpy as np
import pysam
import pysam.bcftools
import pytest
from numpy.testing import assert_array_equal

from fastmh import InputError
from fastmh.engine.execute import discard, execute
from fastmh.gwas.formats import vcf
from tests.gwas.support import (
    VCF_HEADER,
    Study,
    bgzf,
    naive_tables,
    quietly,
    tables_of,
    with_notices,
)
from tests.gwas.test_formats import as_bcf

EITHER = pytest.mark.parametrize("convert", [lambda path: path, as_bcf], ids=["vcf", "bcf"])
DECLARED = """##fileformat=VCFv4.3
##contig=<ID=1>
##FILTER=<ID=LowQual,Description="">
##INFO=<ID=AC,Number=1,Type=Integer,Description="">
##INFO=<ID=DR2,Number=A,Type=Float,Description="">
##INFO=<ID=ER2,Number=1,Type=Float,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=AD,Number=R,Type=Integer,Description="">
##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">
##FORMAT=<ID=GQ,Number=1,Type=Integer,Description="">
##FORMAT=<ID=DPF,Number=1,Type=Integer,Description="">
"""


def write(study, records):
    """`records` are (ALT, FILTER, INFO, FORMAT, calls)."""
    lines = ["\t".join([VCF_HEADER, *study.names])]
    for i, (alt, passed, info, keys, calls) in enumerate(records, 1):
        lines.append("\t".join(["1", str(i), f"v{i}", "G", alt, ".", passed, info, keys, *calls]))
    (path := study.folder / "quality.vcf").write_text(DECLARED + "\n".join([*lines, ""]))
    return path


def random_record(rng, keys, limits):
    """With the copies of each of its two ALT alleles, once poor calls are missing."""
    calls, copies, removed = [], [], np.zeros(3, int)
    for x, y in rng.integers(0, 3, (150, 2)):
        reads = rng.integers(0, 12, 3) * rng.choice([1, 1, 131, 70_001])
        values = {"DP": rng.integers(20), "GQ": rng.integers(60), "AD": reads, "DPF": 0}
        values = {key: values[key] for key in keys[: rng.choice([0, 1, 4, 4, 4])]}
        known = {key: value for key, value in values.items() if rng.random() < 0.9}
        texts = [",".join(map(str, np.ravel(known.get(key, ".")))) for key in values]
        calls.append(":".join([f"{x}/{y}", *texts]))
        share = min(reads[x], reads[y]) / max(reads[x] + reads[y], 1)
        poor = [known.get("DP", 99) < limits[0], known.get("GQ", 99) < limits[1]]
        poor.append("AD" in known and x != y and share < limits[2])
        removed[np.argmax(poor)] += any(poor)
        copies.append([-1 if any(poor) else [x, y].count(allele) for allele in (1, 2)])
    return ("A,T", ".", ".", ":".join(["GT", *keys]), calls), np.transpose(copies), removed


@EITHER
@pytest.mark.parametrize("limits", [(10, 20, 0.25), (10, 0, 0), (0, 20, 0), (0, 0, 0.25)])
def test_poor_calls_become_missing(study, convert, limits):
    rng = np.random.default_rng(1)
    orders = [["AD", "DP", "GQ"], ["DPF", "GQ", "DP", "AD"], ["DP"], ["GQ", "AD"], []]
    records, copies, removed = zip(*(random_record(rng, x, limits) for x in orders), strict=True)
    names = "min_depth", "min_genotype_quality", "min_allele_balance"
    options = {name: limit for name, limit in zip(names, limits, strict=True) if limit}
    scan = study.scan(convert(write(study, records)), **options)
    expected = naive_tables(np.vstack(copies), study.case, study.site, np.int8(2))
    assert_array_equal(tables_of(scan), expected)
    notices = quietly(lambda: execute(scan, discard)).notices
    counted = list(notices.account.topics["Calls made missing"].values())
    assert counted == [count for count, limit in zip(sum(removed), limits, strict=True) if limit]
    assert "2 site(s) have no" in notices.messages()[0]


def as_pgen(study, path):
    study.copies, study.chromosomes = study.copies[:5], ["1"] * 5
    (pgen := study.pgen()).with_suffix(".pvar").write_bytes(path.read_bytes())
    return pgen


@pytest.mark.parametrize("convert", [lambda _, x: x, lambda _, x: as_bcf(x), as_pgen])
def test_filter_and_imputation_quality(study, convert):
    sites = [
        ("A", "PASS", "AC=1;DR2=0.8"),
        ("A", "LowQual", "DR2=0.9"),
        ("A", ".", "ER2=0.95;DR2=0.79"),
        ("A", "PASS", "ER2=0.1"),
        ("C,T", "PASS", "DR2=0.2,0.85"),
    ]
    path = convert(study, write(study, [(*site, "GT", ["0/1"] * 150) for site in sites]))

    def kept(**options):
        return study.results(path, **options)["id", "effect_allele"].rows()

    assert [x for x, _ in kept(pass_only=True)] == ["v1", "v3", "v4", "v5", "v5"]
    assert kept(min_info=0.8) == [("v1", "A"), ("v2", "A"), ("v4", "A"), ("v5", "T")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pass_only": True}, "no FILTER column"),
        ({"min_info": 0.3}, "no imputation quality"),
        ({"min_depth": 10}, "no depths"),
        ({"min_allele_balance": 0.6}, "must be a number from 0 to 0.5"),
    ],
)
def test_a_filter_that_the_file_cannot_serve_is_refused(study, options, message):
    with pytest.raises(InputError, match=message):
        study.scan(study.bed(), **options)


@pytest.fixture(scope="module")
def genome(tmp_path_factory):
    study = Study(
        tmp_path_factory.mktemp("indexed"), 400, ["2"] * 3000 + ["chr1"] * 3000 + ["X"] * 2000
    )
    lines = study.vcf().read_text().splitlines()
    for i, line in enumerate(lines):
        if not line.startswith("#"):
            name, position, rest = line.split("\t", 2)
            lines[i] = f"{name}\t{int(position) * 1000}\t{rest}"
    (study.folder / "wide.vcf").write_text("\n".join([*lines, ""]))
    return study


def indexed(study, folder, kind):
    text = study.folder / "wide.vcf"
    if kind == "bcf":
        path = folder / "a.bcf"
        as_bcf(text).rename(path)
        pysam.bcftools.index(str(path))
        return path
    (path := folder / "a.vcf.gz").write_bytes(bgzf(text.read_bytes(), 9000))
    pysam.tabix_index(str(path), preset="vcf", csi=kind == "csi")
    return path


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tbi", "csi", "bcf"])
def test_a_region_is_read_through_the_index(genome, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(vcf, "range_bytes", lambda *_: 20_000)
    path, whole = indexed(genome, tmp_path, kind), genome.folder / "wide.vcf"
    for options in (
        {"regions": ["1:4000000-4100000", "2:1000", "chr1:4050000-4200000", "2:2999000-9999999"]},
        {"chromosomes": "X", "regions": "7:1-100"},
    ):
        scan = genome.scan(path, **options)
        assert quietly(scan.collect).equals(genome.results(whole, **options))
        account = quietly(lambda scan=scan: execute(scan, discard)).notices.account.topics
        assert sum(account["Variants left out"].values()) < 3000  # of over 6,000


@pytest.mark.slow
@pytest.mark.parametrize("spoil", ["older", "damaged", "another"])
def test_an_index_that_may_be_wrong_is_not_used(genome, tmp_path, spoil):
    index = (path := indexed(genome, tmp_path, "tbi")).with_suffix(".gz.tbi")
    if spoil == "another":
        path.write_bytes(bgzf((genome.folder / "wide.vcf").read_bytes(), 2000))
    index.write_bytes(index.read_bytes()[: 200 if spoil == "damaged" else None])
    if spoil == "older":
        os.utime(index, (0, 0))
    results, said = with_notices(path, genome.sheet, "status", "site", regions="1:5000000-5010000")
    assert results.height == 11
    assert "so the whole file was read" in said
