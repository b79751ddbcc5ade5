"""Mutated files must give what a plain Python reader finds in them, or an `InputError`."""

import gzip
import re
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from fastmh import InputError
from fastmh.gwas.formats import vcf
from fastmh.gwas.formats.detect import open_genotypes
from fastmh.gwas.quality import CallQuality
from fastmh.gwas.selection import Selection
from fastmh.notices import Notices
from tests.gwas.pgen_files import read_with_pgenlib, varied_alleles, write_pgen
from tests.gwas.support import CALL_OF_COPIES, Study, bgzf, unpack, vcf_text
from tests.support import tally_mutations

SAMPLES = 37
MARKS = b"\t\t\n\r /|.:,0129#GT\0\x7f-"


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 3)):
        at, span = rng.integers(len(data) + 1), rng.choice([1, 1, 1, 4, 30])
        mark = bytes([rng.choice(list(MARKS))])
        data[at : at + span] = [
            mark + data[at + 1 : at + span],
            mark + data[at : at + span],
            b"",
            data[at : at + span] * 2,
        ][rng.integers(4)]
    return bytes(data[: rng.integers(len(data))] if rng.random() < 0.1 else data)


def read_with_fastmh(path, selection=None):
    """The samples, and each variant's position, ID, alleles and calls, as rows and as lists."""
    (genotypes,), variants = open_genotypes(path, Notices()), []
    samples = len(genotypes.sample_list)
    for reader, _ in genotypes.readers(selection or Selection(), 256, Notices()):
        for block in reader(Notices()):
            if block.variants.height:
                rows = block.variants["row"].to_numpy()
                calls, own = block.calls.packed(rows)
                size = -(-samples // 4)
                stored = b"".join(calls[row * size :][:size].tobytes() for row in own)
                copies = unpack(b"..." + stored, samples).tolist()
                assert copies == list(from_lists(block.calls, rows, samples))
                sites = block.variants["position", "id", "effect_allele", "other_allele"].rows()
                variants += zip(sites, copies, strict=True)
    return genotypes.sample_list.ids.individual.to_list(), variants


def from_lists(calls, rows, samples):
    for starts, entries, commons in calls.listed(rows, samples):
        for i, common in enumerate(commons):
            own, row = entries[starts[i] : starts[i + 1]], np.full(samples, common)
            row[own >> 2] = own & 3
            yield np.array([2, -1, 1, 0])[row].tolist()


def read_vcf_plainly(data):
    lines = [line.removesuffix("\r") for line in data.decode().split("\n")]
    start = next(i for i, line in enumerate(lines) if line.startswith("#CHROM"))
    names, variants = lines[start].rstrip("\r").split("\t")[9:], []
    for line in filter(None, lines[start + 1 :]):
        _, position, name, ref, alt, _, _, _, keys, *fields = line.split("\t")
        assert len(fields) == len(names)
        fields = fields if "GT" in keys.split(":") else ["."] * len(fields)
        assert "GT" not in keys.split(":")[1:] or keys.startswith("GT:")
        calls = [re.fullmatch(r"[/|]?(\d+|\.)(?:[/|](\d+|\.))?(:.*)?", x, re.S) for x in fields]
        pairs = [(call[1], call[2] or call[1]) for call in calls]
        alts = alt.split(",")
        assert all(x == "." or int(x) <= len(alts) * (alt != ".") for pair in pairs for x in pair)
        for number, allele in enumerate(alts, 1):
            copies = [-1 if "." in pair else [*map(int, pair)].count(number) for pair in pairs]
            variants.append(((int(position), name, allele, ref), copies))
    return names, variants


def read_fileset_plainly(bed):
    def rows(extension):
        text = bed.with_suffix(extension).read_bytes().decode()
        lines = text.split("\n" if "\n" in text else "\r")
        return [words for line in lines if (words := re.findall(r"[^ \t\r]+", line))]

    names, sites = [row[1] for row in rows(".fam")], rows(".bim")
    copies = unpack(bed.read_bytes(), len(names)).tolist()
    sites = [(int(float(row[-3])), row[1], row[-2], row[-1]) for row in sites]
    return names, [pair for pair in zip(sites, copies, strict=True) if pair[0][0] >= 0]


def sample_vcf(study, rng):
    records = [("1", i + 1, "A", "GT", CALL_OF_COPIES[row]) for i, row in enumerate(study.copies)]
    records.append(("2", 8, "A,T", "GT", rng.choice(["0|2", "1/2", "2", "."], SAMPLES)))
    records.append(("2", 9, "A", "GT:DS", rng.choice(["0/1:1", "1:" + "2" * 40, "./1"], SAMPLES)))
    reads = ["0/1:3,12:15:99", "1/1:.:0", "0/1:.,4", "0/0:1234567890,0:7:.5"]
    records.append(("2", 10, "A", "GT:AD:DP:GQ", rng.choice(reads, SAMPLES)))
    return vcf_text(study.names, records)


def try_pgen(folder, rng):
    """pgenlib may crash on a damaged file, so only an intact one has an oracle."""
    alleles, alts = varied_alleles(rng, 12, int(rng.choice([SAMPLES, 700])), 4)
    path = write_pgen(folder / "mutated.pgen", alleles, alts, bool(rng.integers(2)))
    assert [x for _, x in read_with_fastmh(path)[1]] == read_with_pgenlib(path, alts)
    data = np.fromfile(path, np.uint8)
    places = rng.integers(len(data) if rng.random() < 0.7 else 60, size=rng.integers(1, 4))
    data[places] = rng.choice([0, 1, 127, 128, 255, rng.integers(256)], len(places))
    data.tofile(path)
    try:
        assert len(read_with_fastmh(path)[1]) == alts.sum()
    except InputError:
        return "refused"
    return "read"


def try_one(kind, study, rng):
    if kind == ".pgen":
        return try_pgen(study.folder, rng)
    text, path = sample_vcf(study, rng), study.folder / "mutated.vcf"
    if kind == "vcf":
        text = mutate(text, rng)
        path.write_bytes(bgzf(text, 200) if rng.random() < 0.5 else text)
    elif kind == "bgzf" and rng.random() < 0.05:  # chance seldom hits only the time and the system
        packed = bgzf(text, 200)
        path.write_bytes(packed[:4] + rng.bytes(6) + packed[10:])
    elif kind in ("bgzf", "gzip"):
        path.write_bytes(mutate(bgzf(text, 200) if kind == "bgzf" else gzip.compress(text), rng))
    else:
        path = study.bed()
        path.with_suffix(kind).write_bytes(mutate(path.with_suffix(kind).read_bytes(), rng))
    try:
        with mock.patch.object(vcf, "range_bytes", return_value=int(rng.integers(100, 2000))):
            found = read_with_fastmh(path)
    except InputError:
        return "refused"
    if kind == "vcf":  # the filters read more of each call, and must stay within the text
        read_with_fastmh(path, Selection(quality=CallQuality(10, 20, 0.2)))
    expected = read_fileset_plainly(path) if kind.startswith(".") else read_vcf_plainly(text)
    assert found == expected, kind
    return "read"


def run(rounds, seed=0):
    """How often each kind of file was read, and refused."""
    kinds = ["vcf", "vcf", "vcf", "bgzf", "gzip", ".bed", ".bim", ".fam", ".pgen"]
    with tempfile.TemporaryDirectory() as folder:
        study = Study(Path(folder), SAMPLES, ["1"] * 5)
        return tally_mutations(lambda kind, rng: try_one(kind, study, rng), kinds, rounds, seed)
