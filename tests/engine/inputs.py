"""Each kind and layout of input that a scan may be split over."""

import gzip

import numpy as np
import polars as pl

from fastmh import scan_tables
from fastmh.engine.parts.merge import PartsSource
from fastmh.engine.scan import Scan
from tests.gwas.support import Study, bgzf, quietly
from tests.support import long_table

TABLES = np.random.default_rng(5).integers(0, 30, (150, 6, 4))
ROWS = long_table(TABLES).with_columns(test=pl.format("t{}", pl.col("test") * 7919 % 1000))
SHUFFLED = ROWS.sample(fraction=1, shuffle=True, seed=2)
CHROMOSOMES = ["1"] * 700 + ["2"] * 300 + ["X"] * 200


def written(folder, frames, suffix="parquet"):
    paths = [folder / f"counts{i}.{suffix}" for i in range(len(frames))]
    for frame, path in zip(frames, paths, strict=True):
        getattr(frame, f"write_{suffix.replace('arrow', 'ipc')}")(path)
    return paths


def tables(frames, suffix="parquet", **options):
    return lambda folder: quietly(lambda: scan_tables(written(folder, frames, suffix), **options))


def genotypes(write, **options):
    def scan(folder):
        study = Study(folder, chromosomes=CHROMOSOMES)
        return study.scan(write(study), **options)

    return scan


def array_file(folder):
    np.save(folder / "tables.npy", TABLES)
    return scan_tables(folder / "tables.npy")


PACKED = pl.DataFrame({"tables": TABLES})
BY_STRATUM = ROWS.partition_by("stratum")
CELLS = ROWS.unpivot(index=["test", "stratum"], value_name="count").sort("test", "stratum")
CELLS = CELLS.with_columns(
    row=pl.col("variable").is_in(["a", "b"]).cast(int),
    col=pl.col("variable").is_in(["a", "c"]).cast(int),
)
TWO_KEYS = SHUFFLED.with_columns(pl.col("test").cast(pl.Categorical), half=pl.col("stratum") % 2)

# How to make the scan in a folder, and the least number of parts that it must be cut into.
SCANS = {
    "bed": (genotypes(Study.bed, stats="homogeneity", adjust="bh,gc"), 5),
    "pgen": (genotypes(Study.pgen, extract=[f"v{i}" for i in range(1, 1200, 2)]), 3),
    "vcf": (genotypes(Study.vcf), 3),
    "bgzf": (genotypes(lambda study: study.vcf("a.vcf.gz", lambda x: bgzf(x, 400))), 2),
    "gzip": (genotypes(lambda s: [s.vcf(f"{i}.vcf.gz", gzip.compress) for i in "ab"]), 2),
    "parquet": (tables([ROWS], stats="meta", adjust="holm"), 10),
    "across files": (tables([ROWS[:303], ROWS[:0], ROWS[303:304], ROWS[304:]]), 10),
    "a file a stratum": (tables(BY_STRATUM), 5),
    "shuffled": (tables([SHUFFLED]), 5),
    "two keys": (tables([TWO_KEYS[:500], TWO_KEYS[500:]], test=["test", "half"]), 5),
    "csv": (tables([ROWS[:300], ROWS[300:601], ROWS[601:]], "csv"), 2),
    "scattered csv": (tables(BY_STRATUM, "csv"), 1),
    "one test": (tables([ROWS[:6].drop("test")], test=None), 1),
    "r x c": (tables([CELLS], rows="row", cols="col"), 10),
    "packed": (tables([PACKED[:100], PACKED[100:]]), 10),
    "packed arrow": (tables([PACKED[:100], PACKED[100:]], "arrow"), 2),
    "npy": (array_file, 10),
}


def merged(folder, adjust=None):
    source = PartsSource(folder)
    return quietly(Scan(source, adjust=adjust or source.info.options["adjust"]).collect)


def parts_in(folder):
    return sorted(folder.glob("part-*"))


def large_bed(folder, variants=100_000, samples=40):
    """Several parts at the real sizes. Returns the arguments of a scan of it."""
    rng = np.random.default_rng(0)
    calls = rng.integers(0, 256, (variants, samples // 4), np.uint8)
    (folder / "big.bed").write_bytes(b"\x6c\x1b\x01" + calls.tobytes())
    (folder / "big.bim").write_text("".join(f"1 v{i} 0 {i} A G\n" for i in range(variants)))
    (folder / "big.fam").write_text("".join(f"f s{i} 0 0 1 {1 + i % 2}\n" for i in range(samples)))
    (folder / "big.sites").write_text("".join(f"f s{i} k{i // 2 % 2}\n" for i in range(samples)))
    return ["gwas", folder / "big.bed", "--within", folder / "big.sites"]
