import gzip
import struct
import sys

import numpy as np
import pytest
from cyvcf2 import VCF, Writer
from numpy.testing import assert_array_equal

from fastmh import InputError, scan_genotypes
from fastmh.gwas.formats import plink_text, vcf, vcf_records
from tests.gwas.support import (
    CALL_OF_COPIES,
    EDGE,
    Study,
    bgzf,
    naive_tables,
    quietly,
    tables_of,
    vcf_text,
    with_notices,
)
from tests.support import assert_identical


def as_bcf(path):
    reader, target = VCF(str(path)), path.with_suffix(".bcf")
    writer = Writer(str(target), reader, mode="wb")
    for record in reader:
        writer.write_record(record)
    writer.close()
    return target


def write_records(study, *records):
    path = study.folder / "calls.vcf"
    path.write_bytes(vcf_text(study.names, records))
    return path


def assert_copies(study, path, copies):
    expected = naive_tables(np.array(copies), study.case, study.site, np.int8(2))
    assert_array_equal(tables_of(study.scan(path)), expected)


@pytest.mark.parametrize("convert", [lambda path: path, as_bcf], ids=["vcf", "bcf"])
class TestRecords:
    def test_every_spelling_of_a_call(self, study, convert):
        copies = {"0/0": 0, "0|1": 1, "1|0": 1, "1/1": 2, "0": 0, "1": 2}
        copies |= dict.fromkeys([".", "./.", ".|.", "0/.", "./1"], -1)
        calls = np.random.default_rng(1).choice(list(copies), (3, 150))
        calls[2] = np.where(study.male, "1", "0/0")
        records = [("1", 1, "A", "GT", calls[0]), ("1", 2, "A", "GT", calls[2])]
        records.append(("1", 3, "*", "GT:DS", [call + ":0.123456" for call in calls[1]]))
        path = convert(write_records(study, *records))
        assert_copies(study, path, [[copies[call] for call in calls[i]] for i in (0, 2, 1)])
        halves = np.isin(calls, ["0/.", "./1"]).sum()
        assert f"{halves} half-called" in with_notices(path, study.sheet, "status", "site")[1]

    def test_a_row_for_each_alt_allele(self, study, convert):
        alts = ["A" * n for n in range(1, 13)]
        alleles = np.random.default_rng(2).integers(0, 13, (150, 2))
        calls = ["./."] + [f"{x}/{y}" for x, y in alleles[1:]]
        records = ("1", 1, ",".join(alts), "GT", calls), ("1", 2, ".", "GT", ["0/0"] * 150)
        path = convert(write_records(study, *records))
        copies = [[-1, *(alleles[1:] == alt).sum(axis=1)] for alt in range(1, 13)]
        assert_copies(study, path, [*copies, [0] * 150])
        assert study.results(path)["effect_allele"].to_list() == [*alts, "."]

    @pytest.mark.parametrize(
        ("keys", "call", "message"),
        [
            ("DS", "0.5", "has dosages alone"),
            ("GT", "0/1/1", "polyploid"),
            ("GT", "0/2", "names an allele that ALT does not list"),
        ],
    )
    def test_calls_that_cannot_be_counted(self, study, convert, keys, call, message):
        called = "1", 6, "A", "GT", ["0/1"] * 150
        path = convert(write_records(study, called, ("1", 7, "A", keys, [call] * 150)))
        with pytest.raises(InputError, match=f"'1:7'.*{message}"):
            study.results(path)


def test_bcf_gives_the_results_of_bed(tmp_path):
    study = Study(tmp_path, 61, ["1", "X", "Y", "MT"] * 70)
    assert_identical(study.results(as_bcf(study.vcf())), study.results(study.bed()))


@pytest.mark.parametrize("samples", [*range(12, 20), 31, 32, 33, 48, 49])
def test_sample_counts_around_a_vector_of_calls(tmp_path, samples):
    study = Study(tmp_path, samples, strata=1)
    assert_copies(study, study.vcf(), study.copies)


@pytest.mark.parametrize("block_bytes", [None, 7, 100, 621, 5000])
@pytest.mark.parametrize("range_bytes", [150, 621, 3000])
def test_ranges_lose_and_repeat_no_line(study, monkeypatch, block_bytes, range_bytes):
    study.copies, study.chromosomes = study.copies[:12], study.chromosomes[:12]
    monkeypatch.setattr(vcf, "range_bytes", lambda *_: range_bytes)
    monkeypatch.setattr(vcf, "_CACHED_BYTES", 1000)
    path = study.vcf(compress=lambda text: bgzf(text, block_bytes) if block_bytes else text)
    assert_copies(study, path, study.copies)


@pytest.mark.slow
def test_a_range_may_end_on_any_byte(tmp_path, monkeypatch):
    study = Study(tmp_path, 12, ["1"] * 3, seed=1, strata=1)
    monkeypatch.setattr(vcf, "range_bytes", lambda *_: 1)
    for compress in (bytes, lambda text: bgzf(text, 1)):
        assert_copies(study, study.vcf(compress=compress), study.copies)


def test_a_site_with_more_alts_than_a_block_holds(study, monkeypatch):
    monkeypatch.setattr(vcf_records, "_BLOCK_BYTES", 1)
    plain = "A", "GT", CALL_OF_COPIES[study.copies[0]]
    wide = ",".join(["C" * 80] * 300), "GT", ["0/300"] * 150
    path = write_records(study, ("1", 1, *plain), ("1", 2, *wide), ("1", 3, *plain))
    assert_copies(study, path, [study.copies[0], *[[0] * 150] * 299, [1] * 150, study.copies[0]])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.rstrip(),
        lambda text: text + b"\n\n",
        lambda text: b"\xef\xbb\xbf" + text,
        lambda text: text.replace(b"\t0/1", b"\t|0|1"),
        lambda text: gzip.compress(text[:999]) + gzip.compress(text[999:]),
        lambda text: bgzf(text[:999]) + bgzf(text[999:]),
    ],
)
def test_ordinary_variations_of_a_vcf(study, monkeypatch, change):
    monkeypatch.setattr(vcf, "_CACHED_BYTES", 700)
    monkeypatch.setattr(vcf, "_STREAMED_BYTES", 3000)
    assert_copies(study, study.vcf(compress=change), study.copies)


def on_last_line(change):
    def apply(text):
        *others, last = text.splitlines()
        return b"\n".join([*others, change(last), b""])

    return apply


@pytest.mark.slow
@pytest.mark.parametrize("compress", [bytes, gzip.compress, lambda text: bgzf(text, 900)])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda line: line[:-4], "149 samples, but the header names 150"),
        (lambda line: line + b"\t0/0", "151 samples, but the header names 150"),
        (lambda line: line[:-3] + b"0/x", "the call '0/x' of sample 150 is not a genotype"),
        (lambda line: line[:-3], "the call '' of sample 150"),
        (lambda line: line.replace(b"\t40\t", b"\t4e1\t"), "POS must be a whole number"),
        (lambda line: line.replace(b"\tGT\t", b"\tAD:GT\t"), "FORMAT does not begin with GT"),
        (lambda line: line.replace(b"\t", b" "), "1 tab-separated field"),
        (lambda line: b"##fileformat=VCFv4.2", "a header line follows the variants"),
    ],
)
def test_a_bad_last_line_is_placed(study, monkeypatch, compress, change, message):
    monkeypatch.setattr(vcf, "range_bytes", lambda *_: 1000)
    path = study.vcf(compress=lambda text: compress(on_last_line(change)(text)))
    with pytest.raises(InputError, match=f"study.vcf, line 45 .*{message}"):
        study.results(path)


def with_first_block_claiming(length):
    def compress(text):
        block = bgzf(text[5000:9000])[:-28]
        return bgzf(text[:5000]) + block[:-4] + struct.pack("<I", length) + bgzf(text[9000:])

    return compress


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: gzip.compress(text)[:-30],
        lambda text: bgzf(text, 900)[:-28],
        lambda text: bgzf(text, 900)[:-40],
        lambda text: text[:-3],
        lambda text: text[:100],
        with_first_block_claiming(0),
        with_first_block_claiming(2**31),
    ],
)
def test_a_cut_off_vcf(study, damage):
    with pytest.raises(InputError, match=r"study\.vcf is cut off"):
        study.results(study.vcf(compress=damage))


def test_a_line_without_end_is_refused(study, monkeypatch):
    monkeypatch.setattr(vcf, "LONGEST_LINE", 10_000)
    monkeypatch.setattr(vcf, "_CACHED_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        study.results(study.vcf(compress=lambda text: bgzf(text + b"0" * 1_000_000)))


def test_a_bed_of_the_wrong_size(tmp_path):
    for extension in ("bed", "bim", "fam"):
        content = (EDGE / f"edge.{extension}").read_bytes()
        (tmp_path / f"cut.{extension}").write_bytes(content[:-1] if extension == "bed" else content)
    with pytest.raises(InputError, match=r"has 1,410 bytes.*need 1,411\. It is truncated"):
        scan_genotypes(tmp_path / "cut")


@pytest.mark.parametrize(
    ("extension", "change", "message"),
    [
        (".bed", lambda b: b"\x6c\x1b\x00" + b[3:], "sample-major"),
        (".bed", lambda b: b + b"\0", "do not come from one export"),
        (".bed", lambda b: b"chr1\t0\t100\n", "is not a PLINK .bed"),
        (".bed", lambda b: b"", "is empty"),
        (".bed", gzip.compress, "Decompress it first"),
        (".bim", lambda b: b.replace(b"\t40\t", b"\tx\t"), "line 40: the position 'x'"),
        (".bim", lambda b: b.replace(b"v7\t", b"v 7\t"), "line 7: this line has 7 fields"),
        (".bim", lambda b: b"\n", "lists no variants"),
        (".fam", lambda b: b.replace(b"s_2 0 0", b"s_2 0"), "line 3: this line has 5 fields"),
        (".fam", lambda b: b"FID IID PAT MAT SEX PHENO\n" + b, "has no header"),
        (".fam", lambda b: b.replace(b"s_9", b"s\0"), "line 10: .*control byte"),
    ],
)
def test_a_bad_fileset(study, extension, change, message):
    bed = study.bed()
    bed.with_suffix(extension).write_bytes(change(bed.with_suffix(extension).read_bytes()))
    with pytest.raises(InputError, match=message):
        study.results(bed)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").rstrip(),
        lambda text: "\ufeff" + text.replace("\t", "   ").replace("\n", " \n\n "),
        lambda text: text.replace("\t40\t", "\t4e+01\t").replace("\n1\t", "\nchr1\t"),
    ],
)
def test_ordinary_variations_of_a_fileset(study, monkeypatch, change):
    bed = study.bed()
    expected = study.results(bed)
    monkeypatch.setattr(plink_text, "_BLOCK_BYTES", 101)
    for path in map(bed.with_suffix, (".bim", ".fam")):
        path.write_bytes(change(path.read_text()).encode())
    assert_identical(study.results(bed), expected)


def test_a_negative_position_skips_the_variant_but_not_its_bytes(study):
    bim = study.bed().with_suffix(".bim")
    bim.write_text(bim.read_text().replace("\t1\tA", "\t-1\tA"))
    assert_copies(study, bim.with_suffix(".bed"), study.copies[1:])


@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda lines: lines[:-1], "more samples"), (lambda lines: [*lines, "f x 0 0 1 1"], "fewer")],
)
def test_a_fam_that_is_one_line_off_is_noticed(tmp_path, change, message):
    bed = Study(tmp_path, chromosomes=["1"] * 300).bed()
    assert "results are wrong" not in with_notices(bed)[1]
    fam = bed.with_suffix(".fam")
    fam.write_text("\n".join(change(fam.read_text().splitlines())))
    assert f"may have {message}" in with_notices(bed)[1]


@pytest.mark.parametrize("write", ["bed", "pgen", "vcf"])
def test_a_file_that_shrinks_after_it_is_opened(study, write):
    path = getattr(study, write)()
    scan = study.scan(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="was changed or removed"):
        quietly(scan.collect)


def test_a_cut_off_bcf(study):
    path = as_bcf(study.vcf())
    content = gzip.decompress(path.read_bytes())
    for damaged in (path.read_bytes()[:-50], bgzf(content[:-50]), bgzf(content[:50])):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="cut off"):
            study.results(path)


def test_a_missing_extra_names_its_install_command(study, monkeypatch):
    path = as_bcf(study.vcf())
    monkeypatch.setitem(sys.modules, "cyvcf2", None)
    with pytest.raises(InputError, match=r"pip install cyvcf2 .*extra 'bcf'"):
        study.scan(path)
