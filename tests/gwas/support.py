"""Writers of genotype files and slow twins of the counting. They share no code with fastmh."""

import struct
import warnings
import zlib

import numpy as np
import polars as pl

from fastmh import FastMHWarning, scan_genotypes
from fastmh.engine.execute import discard, execute
from fastmh.engine.hits import Hits
from tests.support import DATA

EDGE = DATA / "genomics"
VCF_HEADER = "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT"
CALL_OF_COPIES = np.array(["0/0", "0/1", "1/1", "./."])


def pack(copies):
    """Rows of copies of the effect allele, with -1 for missing, as the rows of a .bed."""
    codes = np.array([3, 2, 0, 1], np.uint8)[copies]
    codes = np.pad(codes, [(0, 0), (0, -copies.shape[1] % 4)]).reshape(len(copies), -1, 4)
    return (codes << np.array([0, 2, 4, 6], np.uint8)).sum(axis=2, dtype=np.uint8)


def unpack(bed, samples):
    rows = np.frombuffer(bed[3:], np.uint8).reshape(-1, -(-samples // 4))
    codes = (rows[..., None] >> np.array([0, 2, 4, 6])) & 3
    return np.array([2, -1, 1, 0])[codes.reshape(len(rows), -1)[:, :samples]]


def at_every_frequency(rng, variants, samples):
    """Copies from none to all, with ALT rare or major, and from no missing call to nearly all."""
    rare = np.geomspace(0.1 / samples, 0.5, variants)
    copies = rng.binomial(2, rng.permutation(rare)[:, None], (variants, samples))
    copies[1::3] = 2 - copies[1::3]
    missing = rng.choice([0, 0, 0.002, 0.02, 0.3, 0.998], (variants, 1))
    return np.where(rng.random(copies.shape) < missing, -1, copies)


def bgzf(data, block_bytes=65280):
    blocks = []
    for start in [*range(0, len(data), block_bytes), len(data)]:
        content = data[start : start + block_bytes]
        packed = zlib.compress(content, wbits=-15)
        header = bytes.fromhex("1f8b08040000000000ff060042430200")
        footer = struct.pack("<II", zlib.crc32(content), len(content))
        blocks.append(header + struct.pack("<H", len(packed) + 25) + packed + footer)
    return b"".join(blocks)


def vcf_text(names, records):
    """`records` are (chromosome, position, ALT, FORMAT, calls)."""
    lines = [
        "##fileformat=VCFv4.3",
        *(f"##contig=<ID={c}>" for c in dict.fromkeys(r[0] for r in records)),
    ]
    lines += [
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        '##FORMAT=<ID=DS,Number=1,Type=Float,Description="Dosage">',
        "\t".join([VCF_HEADER, *names]),
    ]
    for chromosome, position, alt, keys, calls in records:
        site = [chromosome, str(position), f"v{position}", "G", alt, ".", ".", ".", keys]
        lines.append("\t".join([*site, *calls]))
    return "\n".join([*lines, ""]).encode()


class Study:
    """Random genotypes and samples, which it writes in each format."""

    def __init__(self, folder, samples=150, chromosomes=("1",) * 40, seed=0, strata=3):
        rng = np.random.default_rng(seed)
        self.folder, self.chromosomes = folder, list(chromosomes)
        shape = len(self.chromosomes), samples
        self.copies = rng.binomial(2, rng.uniform(0.05, 0.9, (shape[0], 1)), shape)
        self.copies[rng.random(shape) < 0.05] = -1
        self.names = [f"s_{i}" for i in range(samples)]
        self.case = rng.random(samples) < 0.4
        self.site = rng.integers(0, strata, samples)
        self.male = rng.random(samples) < 0.5
        self.sheet = pl.DataFrame(
            {
                "IID": self.names,
                "status": self.case.astype(int),
                "site": [f"site{k}" for k in self.site],
                "sex": np.where(self.male, "M", "F"),
            }
        )

    def bed(self, name="study"):
        path = self.folder / f"{name}.bed"
        path.write_bytes(b"\x6c\x1b\x01" + pack(self.copies).tobytes())
        self._write_lists(path.with_suffix(".bim"), path.with_suffix(".fam"))
        return path

    def pgen(self, name="study2"):
        import pgenlib

        path = self.folder / f"{name}.pgen"
        with pgenlib.PgenWriter(bytes(path), len(self.names), len(self.copies), False) as writer:
            writer.append_biallelic_batch(np.where(self.copies < 0, -9, self.copies).astype("i1"))
        self._write_lists(path.with_suffix(".pvar"), path.with_suffix(".psam"))
        return path

    def vcf(self, name="study.vcf", compress=bytes):
        records = [
            (chromosome, i + 1, "A", "GT", CALL_OF_COPIES[row])
            for i, (chromosome, row) in enumerate(zip(self.chromosomes, self.copies, strict=True))
        ]
        (self.folder / name).write_bytes(compress(vcf_text(self.names, records)))
        return self.folder / name

    def _write_lists(self, variants, samples):
        variants.write_text(
            "".join(f"{c}\tv{i}\t0\t{i}\tA\tG\n" for i, c in enumerate(self.chromosomes, 1))
        )
        people = zip(self.names, self.male, self.case, strict=True)
        samples.write_text("".join(f"f {name} 0 0 {2 - m} {1 + c}\n" for name, m, c in people))

    def scan(self, source, **options):
        options = {"samples": self.sheet, "phenotype": "status", "strata": "site"} | options
        return quietly(lambda: scan_genotypes(source, **options))

    def results(self, source, **options):
        return quietly(self.scan(source, **options).collect)

    def tables(self, model="allelic"):
        ploidy = [ploidy_of(chromosome, self.male) for chromosome in self.chromosomes]
        return naive_tables(self.copies, self.case, self.site, np.array(ploidy), model)


def ploidy_of(chromosome, male):
    females, males = {"X": (2, 1), "Y": (0, 1), "MT": (1, 1)}.get(chromosome, (2, 2))
    return np.where(male, males, females)


def naive_tables(copies, case, stratum, ploidy, model="allelic"):
    """(variants, strata, rows, case or control). A negative stratum leaves a sample out."""
    called = (copies >= 0) & (ploidy > 0) & ~((ploidy == 1) & (copies == 1))
    rows = {
        "allelic": [copies * ploidy // 2, (2 - copies) * ploidy // 2],
        "dominant": [copies > 0, copies == 0],
        "recessive": [copies == 2, copies < 2],
        "genotypes": [copies == 2, copies == 1, copies == 0],
    }[model]
    tables = np.zeros((len(copies), stratum.max() + 1, len(rows), 2), np.int64)
    for k, i, column in np.ndindex(tables.shape[1:]):
        members = (stratum == k) & (case == (column == 0))
        tables[:, k, i, column] = (rows[i][:, members] * called[:, members]).sum(axis=1)
    return tables


def naive_cmh(tables):
    """The odds ratio and the chi-square, from the textbook's sums."""
    a, b, c, d = np.moveaxis(tables.reshape(*tables.shape[:2], 4).astype(float), 2, 0)
    n = np.maximum(a + b + c + d, 2)
    variance = ((a + b) * (c + d) * (a + c) * (b + d) / (n * n * (n - 1))).sum(axis=1)
    r, s = (a * d / n).sum(axis=1), (b * c / n).sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return r / s, (r - s) ** 2 / variance


def tables_of(scan):
    """The counts of a scan as (variants, strata, 2, 2)."""
    counts = quietly(scan.counts().collect)
    return counts["a", "b", "c", "d"].to_numpy().reshape(-1, counts["stratum"].n_unique(), 2, 2)


def quietly(function):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FastMHWarning)
        return function()


def with_notices(*args, **options):
    """The results of a scan, and all that it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FastMHWarning)
        results = scan_genotypes(*args, **options).collect()
    return results, "\n".join(str(warning.message) for warning in caught)


def read_words(path):
    return [line.split() for line in path.read_text().splitlines()]


def read_full(path):
    return pl.read_csv(
        path, separator="\t", null_values="NA", infer_schema_length=None
    ).with_columns(pl.col(pl.Float64).fill_null(np.nan))


def hits_of(scan, most):
    return quietly(lambda: execute(scan, discard, collectors=[Hits(most)]))[Hits].frame
