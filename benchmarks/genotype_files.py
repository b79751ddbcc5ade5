"""Large simulated filesets, with 1% of calls missing and strata scattered through the samples."""

import functools
import struct
import zlib
from concurrent.futures import ThreadPoolExecutor

import deflate
import numpy as np
import polars as pl

MISSING = 0.01
FREQUENCIES = np.linspace(0.01, 0.5, 50)

_BYTES_AT_ONCE = 1 << 18
_BLOCK_TEXT = 0xFF00
_BLOCK_HEADER = bytes.fromhex("1f8b08040000000000ff060042430200")


def byte_of_draw(frequency):
    """The byte of four calls that each 16-bit random number stands for."""
    p, q = frequency, 1 - frequency
    call = np.array([p * p, 0, 2 * p * q, q * q]) * (1 - MISSING) + [0, MISSING, 0, 0]
    chances = functools.reduce(np.kron, [call] * 4)
    return np.searchsorted(np.cumsum(chances), (np.arange(65536) + 0.5) / 65536).astype(np.uint8)


def write_fileset(prefix, samples, variants, phenotypes=10):
    """With a .pheno file whose first phenotype is the .fam's. The others have missing values."""
    assert samples % 4 == 0
    rng = np.random.default_rng(1)
    with open(f"{prefix}.bed", "wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        bytes_of = np.concatenate([byte_of_draw(frequency) for frequency in FREQUENCIES])
        starts = rng.integers(0, len(FREQUENCIES), (variants, 1)) << 16
        for some in np.array_split(starts, 1 + variants * samples // 4 // _BYTES_AT_ONCE):
            draws = rng.bit_generator.random_raw(-(-len(some) * samples // 16)).view(np.uint16)
            draws = draws[: len(some) * samples // 4].reshape(len(some), samples // 4)
            bed.write(bytes_of.take(some + draws))
    number = pl.int_range(variants)
    bim = pl.select(
        chromosome=1 + number * 22 // variants,
        id=pl.format("rs{}", number),
        distance=0,
        position=1000 + 100 * number,
        alt=pl.lit("A"),
        ref=pl.lit("G"),
    )
    bim.write_csv(f"{prefix}.bim", separator="\t", include_header=False)
    status = rng.choice([2, 1, -9], (phenotypes, samples), p=[0.3, 0.65, 0.05])
    status[0] = rng.choice([2, 1], samples, p=[0.3, 0.7])
    fam = ids(samples).with_columns(pat=0, mat=0, sex=rng.integers(1, 3, samples), status=status[0])
    fam.write_csv(f"{prefix}.fam", separator=" ", include_header=False)
    sheet = ids(samples).with_columns(**{f"trait{i}": row for i, row in enumerate(status)})
    sheet.write_csv(f"{prefix}.pheno", separator="\t")


def with_reads(row, rng):
    """Calls as GT:AD:DP:GQ, at a mean depth of 30."""
    code = row[:, None] >> np.array([0, 2, 4, 6], np.uint8) & 3
    depth = rng.poisson(rng.gamma(6, 5, code.size))
    alt = rng.binomial(depth, np.array([0.99, 0.5, 0.5, 0.01])[code.ravel()])
    fields = pl.DataFrame({"code": code.ravel(), "ref": depth - alt, "alt": alt, "depth": depth})
    call = pl.col("code").replace_strict(range(4), ["1/1", "./.", "0/1", "0/0"])
    text = pl.format(
        "\t{}:{},{}:{}:{}", call, "ref", "alt", "depth", (2 * pl.col("depth")).clip(0, 99)
    )
    return fields.select(text.str.join("")).item().encode()


def write_vcf(path, prefix, samples, repeats, reads=False):
    """A fileset's variants, `repeats` times over: compressing is slow, so each is done once."""
    rows = np.fromfile(f"{prefix}.bed", np.uint8, offset=3).reshape(-1, samples // 4)
    calls = np.array([b"\t1/1", b"\t./.", b"\t0/1", b"\t0/0"])
    text_of_byte = calls[np.arange(256)[:, None] >> [0, 2, 4, 6] & 3]
    with ThreadPoolExecutor() as pool:
        rng = np.random.default_rng(1)
        texts = (with_reads(row, rng) if reads else text_of_byte[row].tobytes() for row in rows)
        lines = list(pool.map(lambda text: bgzip(text + b"\n"), texts))
    columns = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split()  # noqa: SIM905
    columns += [f"F{i}_I{i}" for i in range(samples)]
    header = ["##fileformat=VCFv4.2"]
    header += [f'##FORMAT=<ID={x},Number=1,Type=Integer,Description="">' for x in ("DP", "GQ")]
    with open(path, "wb") as vcf:
        vcf.write(bgzip("\n".join([*header, "\t".join(columns), ""]).encode()))
        for i, line in enumerate(lines * repeats):
            site = (
                f"1\t{1000 + 100 * i}\trs{i % len(lines)}\tG\tA\t.\t.\t.\tGT" + ":AD:DP:GQ" * reads
            )
            vcf.write(bgzip(site.encode()) + line)
        vcf.write(_block(b"", b"\x03\x00"))


def bgzip(text):
    """At the level that bgzip and PLINK 2 use."""
    pieces = (text[i : i + _BLOCK_TEXT] for i in range(0, len(text), _BLOCK_TEXT))
    return b"".join(_block(piece, deflate.deflate_compress(piece, 6)) for piece in pieces)


def _block(text, packed):
    size, footer = (
        struct.pack("<H", len(packed) + 25),
        struct.pack("<II", zlib.crc32(text), len(text)),
    )
    return _BLOCK_HEADER + size + packed + footer


def write_clusters(path, samples, strata):
    labels = np.random.default_rng(strata).integers(0, strata, samples)
    clusters = ids(samples).with_columns(cluster=labels).sample(fraction=1, shuffle=True, seed=1)
    clusters.write_csv(path, separator=" ", include_header=False)


def ids(samples):
    number = pl.int_range(samples)
    return pl.select(FID=pl.format("F{}", number), IID=pl.format("I{}", number))
