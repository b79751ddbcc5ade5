"""Genotypes

1% of calls are missing, and the strata are scattered through the samples. Sizes are samples x
variants. The peer is PLINK 1.9 `--mh`; for the VCF it is PLINK 2's import alone. PLINK is slow, so
it runs once, between our runs. Times are of whole processes, but "in process" is `scan_genotypes`
and `write` once Python has started. "Counting" reads the .bed and makes every table, with no
statistics. The limits run on the same cores: reading the .bed into a buffer that stays in the
cache, and inflating the VCF's blocks with libdeflate. The VCF repeats 500 variants, which no reader
can exploit. These need about 4 GB of disk.

One line of the smallest fileset's .cmh differs from PLINK's. Its upper confidence limit is
0.98834999998 in 40-digit arithmetic, which fastmh rounds to 0.9883 and PLINK prints as 0.9884.
"""

import compileall
import mmap
import shutil
import struct
import sys
from functools import partial
from pathlib import Path

import deflate
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import fastmh
from benchmarks.genotype_files import write_clusters, write_fileset, write_vcf
from benchmarks.measure import CORES, best_times, peak_megabytes, run
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.counter import count
from fastmh.kernels.threads import map_in_order
from fastmh.notices import Notices

FASTMH = (sys.executable, "-m", "fastmh")
LIMITS = ("--threads", CORES, "--memory", 4000)
DISTINCT = 500  # variants in the VCF


@pytest.fixture(scope="module", autouse=True)
def bytecode():
    """pip writes it when it installs; a checkout may have none."""
    compileall.compile_dir(Path(fastmh.__file__).parent, quiet=1)


@pytest.fixture(scope="module")
def fileset(tmp_path_factory):
    """Gives the prefix of a fileset of some size, which is written once."""
    folder = tmp_path_factory.mktemp("genotypes")

    def prefix_of(samples, variants):
        prefix = folder / f"{samples}x{variants}"
        if not prefix.with_suffix(".bed").exists():
            write_fileset(prefix, samples, variants)
        return prefix

    yield prefix_of
    shutil.rmtree(folder)


def clusters(scratch, samples, strata):
    write_clusters(scratch / "clusters.txt", samples, strata)
    return scratch / "clusters.txt"


def add_ratio(figures, what, peer, time, **aims):
    if peer is None:
        figures.not_run(what, "PLINK is not installed")
    else:
        figures.add(what, peer / time, "x", **aims)


def assert_matches_plink(results, cmh):
    header, *rows = map(str.split, cmh.read_text().splitlines())
    theirs = pl.DataFrame(rows, header, orient="row")
    assert results["id"].equals(theirs["SNP"])
    same_allele = (results["effect_allele"] == theirs["A1"]).to_numpy()
    ratio = np.where(same_allele, results["odds_ratio"], 1 / results["odds_ratio"])
    ours = results.select("chi2", "p", pl.Series(ratio), "log_odds_ratio_se")
    assert_allclose(ours, theirs["CHISQ", "P", "OR", "SE"].cast(pl.Float64), 6e-4, 1e-12)


def check_by_plink(results, scratch, prefix, within, *flags):
    if shutil.which("plink1.9"):
        inputs = "--bfile", prefix, "--within", within
        run("plink1.9", *inputs, *flags, "--mh", *LIMITS, "--out", scratch / "plink")
        assert_matches_plink(results, scratch / "plink.cmh")


def on_all_cores(function, items):
    return sum(map_in_order(function, items, CORES))


def read_bytes(path):
    def read(start):
        buffer = bytearray(1 << 18)
        with open(path, "rb", buffering=0) as file:
            file.seek(start)
            return sum(file.readinto(buffer) for _ in range(step // len(buffer)))

    step, size = 64 << 20, path.stat().st_size
    assert on_all_cores(read, range(0, size, step)) == size


def count_tables(scan, variants):
    (genotypes,), (analysis,) = scan.source.genotypes, scan.source.analyses
    requests = analysis.requests(Inheritance.DIPLOID)

    def count_partition(read):
        return sum(
            len(counts.tables)
            for block in read(Notices())
            for _, each in count(block.calls, block.variants["row"].to_numpy(), requests)
            for counts in each
        )

    readers = genotypes.readers(scan.source.selection, variants, Notices())
    assert on_all_cores(count_partition, (read for read, _ in readers)) == variants


def inflate_blocks(path, text_bytes):
    def inflate(blocks):
        return sum(len(deflate.deflate_decompress(data[a:b], 1 << 16)) for a, b in blocks)

    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        blocks, at = [], 0
        while at < len(data):
            size = struct.unpack_from("<H", data, at + 16)[0] + 1
            blocks.append((at + 18, at + size - 8))
            at += size
        shares = (blocks[i : i + 1000] for i in range(0, len(blocks), 1000))
        assert on_all_cores(inflate, shares) > text_bytes


@pytest.mark.parametrize(
    ("samples", "variants", "strata", "target", "has_goals"),
    [
        pytest.param(100_000, 100_000, 10, 10, True, id="100,000 x 100,000, 10 strata"),
        pytest.param(100_000, 100_000, 100, 10, False, id="100,000 x 100,000, 100 strata"),
        pytest.param(100_000, 100_000, 1000, 5, False, id="100,000 x 100,000, 1,000 strata"),
        pytest.param(4_000, 200_000, 5, 1, False, id="4,000 x 200,000, 5 strata"),
    ],
)
def test_bed(benchmark, figures, scratch, fileset, samples, variants, strata, target, has_goals):
    prefix, within = fileset(samples, variants), clusters(scratch, samples, strata)
    flags = "--bfile", prefix, "--within", within, "--mh", *LIMITS, "--out"
    out, inner_out = scratch / "results.parquet", scratch / "in_process.parquet"
    scan = partial(fastmh.scan_genotypes, prefix, within=within)
    jobs = [
        partial(run, *FASTMH, "gwas", prefix, "--within", within, "--out", out),
        partial(run, *FASTMH, "plink", *flags, scratch / "ours"),
    ]
    if has_goals:
        jobs.append(lambda: scan().write(inner_out))
        jobs.append(partial(count_tables, scan(), variants))
        jobs.append(partial(read_bytes, prefix.with_suffix(".bed")))

    peer, time, drop_in, *parts = best_times(
        benchmark, *jobs, peer=("plink1.9", *flags, scratch / "plink"), rounds=2 + has_goals
    )

    results = pl.read_parquet(out)
    assert_matches_plink(results, scratch / "ours.cmh")
    figures.add("fastmh gwas", time, "s")
    add_ratio(figures, "fastmh gwas against PLINK", peer, time, at_least=target)
    add_ratio(figures, "fastmh plink against PLINK", peer, drop_in)
    if peer:
        assert_matches_plink(results, scratch / "plink.cmh")
        ours, theirs = ((scratch / f"{x}.cmh").read_text().splitlines() for x in ("ours", "plink"))
        differing = sum(line != other for line, other in zip(ours, theirs, strict=True))
        figures.add("PLINK 1.9 --mh", peer, "s")
        figures.add("lines of .cmh that differ from PLINK's", differing, "")
    if has_goals:
        in_process, counting, reading = parts
        assert pl.read_parquet(inner_out).equals(results)
        figures.add("in process", in_process, "s")
        add_ratio(figures, "in process against PLINK", peer, in_process, goal={"at_least": 30})
        figures.add("reading the bytes", reading, "s")
        figures.add("counting, in units of reading", counting / reading, "x", goal={"at_most": 2})


@pytest.mark.parametrize(("samples", "variants"), [(100_000, 10_000)], ids=["100,000 x 10,000"])
def test_vcf(benchmark, figures, scratch, fileset, samples, variants):
    prefix, within = fileset(samples, DISTINCT), clusters(scratch, samples, 10)
    vcf, out = scratch / "calls.vcf.gz", scratch / "results.parquet"
    write_vcf(vcf, prefix, samples, variants // DISTINCT)
    sheet = "--samples", f"{prefix}.pheno", "--phenotype", "trait0"
    ours = (*FASTMH, "gwas", vcf, *sheet, "--within", within, "--out", out)

    peer, time, inflating = best_times(
        benchmark,
        partial(run, *ours),
        partial(inflate_blocks, vcf, 4 * samples * variants),
        peer=("plink2", "--vcf", vcf, *LIMITS, "--out", scratch / "imported"),
    )

    results = pl.read_parquet(out).drop("chromosome", "position")
    of_bed = fastmh.scan_genotypes(prefix, within=within).collect().drop("chromosome", "position")
    assert results.equals(pl.concat([of_bed] * (variants // DISTINCT)))
    check_by_plink(of_bed, scratch, prefix, within)
    figures.add("fastmh gwas", time, "s")
    add_ratio(figures, "against PLINK 2's import", peer, time, at_least=2, goal={"at_least": 4})
    if peer:
        figures.add("PLINK 2's import", peer, "s")
    figures.add("in units of inflating the blocks", time / inflating, "x")
    figures.add("peak memory", peak_megabytes(*ours), "MB", at_most=1000)


@pytest.mark.parametrize(("samples", "variants"), [(20_000, 10_000)], ids=["20,000 x 10,000"])
def test_vcf_with_call_filters(benchmark, figures, scratch, fileset, samples, variants):
    prefix, within = fileset(samples, DISTINCT), clusters(scratch, samples, 10)
    vcf, out, imported = (scratch / x for x in ("calls.vcf.gz", "results.parquet", "imported"))
    write_vcf(vcf, prefix, samples, variants // DISTINCT, reads=True)
    roles = "--samples", f"{prefix}.pheno", "--phenotype", "trait0", "--within", within
    ours = *FASTMH, "gwas", vcf, *roles, "--min-depth", 10, "--min-genotype-quality", 30, "--out"
    theirs = "--vcf-min-dp", 10, "--vcf-min-gq", 30, *LIMITS, "--out", imported

    peer, time, with_balance = best_times(
        benchmark,
        partial(run, *ours, out),
        partial(run, *ours, scratch / "balance.parquet", "--min-allele-balance", 0.2),
        peer=("plink2", "--vcf", vcf, *theirs),
        rounds=1,
    )

    if peer:
        run(*FASTMH, "gwas", imported, *roles, "--out", scratch / "theirs.parquet")
        assert pl.read_parquet(out).equals(pl.read_parquet(scratch / "theirs.parquet"))
    figures.add("GT:AD:DP:GQ, by depth and quality", time, "s")
    add_ratio(figures, "against PLINK 2's import with those", peer, time, at_least=2)
    add_ratio(figures, "the same with allele balance too", peer, with_balance, at_least=2)


def test_ten_phenotypes(benchmark, figures, scratch, fileset):
    prefix, within = fileset(100_000, 100_000), clusters(scratch, 100_000, 10)
    sheet = f"{prefix}.pheno"
    scan = (*FASTMH, "gwas", prefix, "--within", within, "--samples", sheet, "--phenotype")
    one = (*scan, "trait0", "--out", scratch / "one.parquet")
    ten = (*scan, "trait*", "--out", scratch / "ten.parquet")

    _, time, of_one = best_times(benchmark, partial(run, *ten), partial(run, *one))

    results = pl.read_parquet(scratch / "ten.parquet")
    assert results.height == 10 * 100_000
    last = "--pheno", sheet, "--pheno-name", "trait9", "--chr", 22
    some = results.filter(phenotype="trait9", chromosome="22")
    check_by_plink(some, scratch, prefix, within, *last)
    figures.add("ten phenotypes", time, "s")
    figures.add("in units of one", time / of_one, "x", at_most=5)
    figures.add("peak memory", peak_megabytes(*ten), "MB", at_most=1000)


@pytest.mark.parametrize(
    ("samples", "variants", "strata"),
    [
        pytest.param(*size, id="{:,} x {:,}, {:,} strata".format(*size))
        for size in [
            (100_000, 10_000, 1000),
            (100_000, 100_000, 1000),
            (200, 500_000, 5),
            (200, 5_000_000, 5),
        ]
    ],
)
def test_memory(benchmark, figures, scratch, fileset, samples, variants, strata):
    out, within = scratch / "results.parquet", clusters(scratch, samples, strata)
    command = (*FASTMH, "gwas", fileset(samples, variants), "--within", within, "--out", out)
    run(*command)  # so that nothing is left to compile

    peak = benchmark.pedantic(peak_megabytes, command)

    assert pl.scan_parquet(out).select(pl.len()).collect().item() == variants
    figures.add("peak memory", peak, "MB", at_most=1000)
