"""Dask

The scan has 500,000 samples, 20 strata and 10 phenotypes, and is sized to take over 30 s on two
threads. Workers have one thread each, write their own parts, and are started beforehand. The three
ways take three turns each. The client's memory is measured with 40 samples.
"""

import math
import os
import shutil
import sys
import warnings

import polars as pl
import pytest

import fastmh
from benchmarks.genotype_files import write_clusters, write_fileset
from benchmarks.measure import run, seconds
from fastmh.engine.dask import local_cluster

SAMPLES, VARIANTS, PHENOTYPES = 500_000, 8_192, 10
LEAST_SECONDS = 30

# The workers are other processes, so this one's peak is the client's alone.
_PEAK_OF_CLIENT = """
import re, sys, fastmh
from distributed import Client
address, pattern, within, out = sys.argv[1:]
with Client(address) as client:
    fastmh.scan_genotypes(pattern, within=within, calibrated=False).write(out, executor=client)
print(re.search(r"VmHWM:\\s*([0-9]+)", open("/proc/self/status").read())[1])
"""


def linked(prefix, copies):
    """One fileset under many names, so that a long scan fits in the page cache."""
    (folder := prefix.parent / f"times{copies}").mkdir(exist_ok=True)
    for i in range(copies):
        for extension in ("bed", "bim", "fam"):
            if not (folder / f"{i}.{extension}").exists():
                os.link(f"{prefix}.{extension}", folder / f"{i}.{extension}")
    return f"{folder}/*.bed"


def test_workers(benchmark, figures, scratch):
    warnings.simplefilter("ignore", fastmh.FastMHWarning)
    write_fileset(prefix := scratch / "cohort", SAMPLES, VARIANTS, PHENOTYPES)
    write_clusters(within := scratch / "clusters.txt", SAMPLES, 20)

    def scan_of(copies, phenotypes="trait*"):
        genotypes = linked(prefix, copies)
        return fastmh.scan_genotypes(
            genotypes, f"{prefix}.pheno", phenotypes, None, within, threads=2
        )

    def timed(scan, name, executor=None):
        shutil.rmtree(scratch / name, ignore_errors=True)
        return seconds(lambda: scan.write(f"{scratch / name}/", executor=executor))

    short, single = scan_of(2), scan_of(4, "trait0")
    of_one_copy = min(timed(short, "warm") for _ in range(3)) / 2
    of_one_phenotype = min(timed(single, "warm") for _ in range(2)) / 4
    scan = scan_of(copies := math.ceil(1.7 * LEAST_SECONDS / of_one_copy))

    def one_turn():
        taken[0].append(seconds(lambda: scan.write(scratch / "plain.parquet")))
        for workers in (2, 1):
            with local_cluster(workers, 1) as client:
                timed(short, "warm", client)
                taken[workers].append(timed(scan, f"parts{workers}", client))

    taken = [[], [], []]  # by the number of workers
    benchmark.pedantic(one_turn, rounds=3)
    threads, times = min(taken[0]), {workers: min(taken[workers]) for workers in (1, 2)}

    for workers in times:
        parts = pl.read_parquet(scratch / f"parts{workers}")
        assert parts.equals(pl.read_parquet(scratch / "plain.parquet"))
    figures.add("on two threads", threads, "s", at_least=LEAST_SECONDS)
    figures.add("two workers against one", times[1] / times[2], "x", at_least=1.7)
    figures.add("two workers, over two threads", 100 * (times[2] / threads - 1), "%", at_most=15)
    per_variant = 1000 * times[1] / (copies * VARIANTS)
    figures.add(f"a variant with {PHENOTYPES} phenotypes, on one worker", per_variant, "ms")
    figures.add("with one phenotype, on a thread", 2000 * of_one_phenotype / VARIANTS, "ms")
    size = sum(path.stat().st_size for path in (scratch / "parts1").iterdir())
    figures.add("a result in the parts", size / parts.height, "bytes")


@pytest.mark.parametrize("out", ["parts/", "results.parquet"], ids=["to a folder", "to a file"])
def test_memory_of_the_client(benchmark, figures, scratch, out):
    write_fileset(prefix := scratch / "cohort", 40, 1_000_000, 1)
    write_clusters(within := scratch / "clusters.txt", 40, 2)
    with local_cluster(2, 1) as client:

        def peak(copies):
            path = f"{scratch}/{copies}{out}"
            given = client.scheduler.address, linked(prefix, copies), within, path
            kilobytes = int(run(sys.executable, "-c", _PEAK_OF_CLIENT, *given).stdout)
            assert pl.scan_parquet(path).select(pl.len()).collect().item() == copies * 1_000_000
            return kilobytes * 1024 / 1e6

        smaller, larger = peak(4), benchmark.pedantic(peak, [12])
    figures.add("at 4M variants", smaller, "MB")
    figures.add("at 12M, in units of that", larger / smaller, "x", at_most=1.2)
