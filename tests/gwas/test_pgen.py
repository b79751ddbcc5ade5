"""Our decoder of .pgen records, against pgenlib."""

import struct
import sys

import numpy as np
import pgenlib
import pytest
from numpy.testing import assert_array_equal

from fastmh import InputError
from fastmh.gwas.formats.pgen_index import PgenIndex
from fastmh.io.files.input import InputFile
from tests.gwas.mutation import read_with_fastmh
from tests.gwas.pgen_files import read_with_pgenlib, varied_alleles, write_lists, write_pgen
from tests.gwas.support import Study, at_every_frequency, pack, tables_of, with_notices


def our_copies(path):
    return [copies for _, copies in read_with_fastmh(path)[1]]


def record_types(path):
    return set(PgenIndex.open(InputFile(path)).page(0).types.tolist())


@pytest.mark.parametrize("phased", [False, True])
@pytest.mark.parametrize("most_alts", [1, 2, 3, 5, 20])
def test_every_record_type(tmp_path, most_alts, phased):
    alleles, alts = varied_alleles(np.random.default_rng(most_alts), 150, 2001, most_alts)
    path = write_pgen(tmp_path / "a.pgen", alleles, alts, phased)
    types = record_types(path)
    assert {kind & 7 for kind in types} == {0, 1, 2, 3, 4, 6, 7}
    assert any(kind & 8 for kind in types) == (most_alts > 1)
    assert any(kind & 16 for kind in types) == phased
    assert our_copies(path) == read_with_pgenlib(path, alts)


@pytest.mark.slow
@pytest.mark.parametrize("samples", [1, 2, 3, 4, 5, 9, 255, 256, 257, 65_535, 65_536, 65_537])
def test_sample_counts_at_which_an_index_grows(tmp_path, samples):
    alleles, alts = varied_alleles(np.random.default_rng(samples), 24, samples, 2)
    path = write_pgen(tmp_path / "a.pgen", alleles, alts)
    assert our_copies(path) == read_with_pgenlib(path, alts)


def test_records_on_several_pages_of_the_index(tmp_path):
    study = Study(tmp_path, 24, ["1"] * 140_000)
    study.copies[::2] = study.copies[1::2]  # so that many are stored as changes
    some = [f"v{i}" for i in (*range(1, 140_000, 4099), *range(65_530, 65_545), 140_000)]
    for options in ({}, {"extract": some}):
        assert study.results(study.pgen(), **options).equals(study.results(study.bed(), **options))


@pytest.mark.parametrize("provisional", [False, True])
@pytest.mark.parametrize(("mode", "more_bytes"), [(2, 0), (3, 2), (4, 4)])
def test_records_of_fixed_width(tmp_path, mode, more_bytes, provisional):
    copies, path = at_every_frequency(np.random.default_rng(1), 21, 50), tmp_path / "a.pgen"
    calls = pack(np.array([2, -1, 1, 0])[np.where(copies < 0, 3, copies)])  # codes 0 to 3
    records = np.hstack([calls, np.full((21, 50 * more_bytes), 0xFF, np.uint8)])
    header = struct.pack("<2sBIIB", b"\x6c\x1b", mode, 21, 50, 0xC0 if provisional else 0x40)
    path.write_bytes(header + bytes(3 * provisional) + records.tobytes())
    write_lists(path, [1] * 21, 50)
    assert our_copies(path) == read_with_pgenlib(path, [1] * 21) == copies.tolist()


def test_a_bed_is_also_a_pgen(study):
    expected = study.results(path := study.pgen())
    path.write_bytes(study.bed().read_bytes())
    assert study.results(path).equals(expected)


def test_each_alt_allele_is_a_test(study):
    alleles, alts = varied_alleles(np.random.default_rng(3), 20, 150, 3)
    path = write_pgen(study.folder / "a.pgen", alleles, alts)
    study.copies = np.array(read_with_pgenlib(path, alts))
    study.chromosomes = ["1"] * alts.sum()
    assert_array_equal(tables_of(study.scan(path)), study.tables())
    assert study.results(path)["effect_allele"].to_list() == [
        "A" * k for count in alts for k in range(1, count + 1)
    ]


def test_hard_calls_beside_dosages(study):
    path = study.pgen()

    def write(dosages):
        with pgenlib.PgenWriter(bytes(path), 150, 40, False, dosage_present=True) as writer:
            writer.append_dosages_batch(dosages)

    write(np.full((40, 150), 0.5))
    assert study.results(path)["frequency"].to_list() == [0.25] * 40
    write(np.where(study.copies < 0, 0.5, study.copies))
    assert "Only its hard calls" in with_notices(path)[1]
    assert_array_equal(tables_of(study.scan(path)), study.tables())


def test_no_extra_is_needed(study, monkeypatch):
    path = study.pgen()
    monkeypatch.setitem(sys.modules, "pgenlib", None)
    assert_array_equal(tables_of(study.scan(path)), study.tables())


@pytest.mark.parametrize("extension", [".pgen", ".pvar", ".psam"])
def test_a_fileset_with_a_part_cut_short(study, extension):
    path = study.pgen()
    content = path.with_suffix(extension).read_bytes()
    end = -40 if extension == ".pgen" else content.rindex(b"\n", 0, -1)
    path.with_suffix(extension).write_bytes(content[:end])
    with pytest.raises(InputError, match="cut off, damaged, or not from the same export"):
        study.results(path)


def test_a_damaged_record_is_named(study):
    study.copies[-1] = np.arange(150) == 7
    path = study.pgen()
    assert path.read_bytes()[-3:-1] == bytes([1, 7])  # one entry, which is sample 7
    path.write_bytes(path.read_bytes()[:-2] + bytes([150, 1]))
    with pytest.raises(InputError, match=r"study2\.pgen is .*the record of variant 40 cannot"):
        study.results(path)
