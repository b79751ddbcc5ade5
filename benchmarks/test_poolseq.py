"""Pool-seq

10 million sites of six pools, about 1 GB of text, to Parquet. In `snps` nearly every site is
tested, and in `genome` a few percent. The peer is a streaming polars query with the same rules and
columns, and every column is compared. Plain files are timed in process.
"""

import gzip

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import special

from benchmarks.measure import FASTMH, peak_megabytes, run, side_by_side
from fastmh import scan_pools
from tests.gwas.support import bgzf

pytestmark = pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")

POOLS, PAIRS = 6, "1-2,3-4,5-6"
CHROMOSOME_SITES = 1_000_000


def write_sync(path, sites, snp_share):
    """Depths of about 80, with errors and deletions. The chromosomes have the same counts."""
    rng, size = np.random.default_rng(1), CHROMOSOME_SITES
    major = rng.integers(4, size=size)
    minor = (major + rng.integers(1, 4, size)) % 4
    frequency = rng.uniform(0.02, 0.5, size) * (rng.random(size) < snp_share)
    columns = {"position": np.cumsum(rng.integers(1, 40, size))}
    columns["ref"] = pl.Series(list("ATCG")).gather(major)
    for pool in range(POOLS):
        counts = rng.poisson(0.02, (size, 6))
        counts[np.arange(size), major] += rng.poisson(80 * (1 - frequency))
        counts[np.arange(size), minor] += rng.poisson(80 * frequency)
        joined = pl.DataFrame(counts).select(pl.concat_str(pl.all(), separator=":"))
        columns[f"pool{pool}"] = joined.to_series()
    lines = pl.DataFrame(columns)
    with open(path, "wb") as file:
        for number in range(sites // size):
            named = lines.select(pl.lit(f"chr{number + 1}"), pl.all())
            named.write_csv(file, separator="\t", include_header=False)


def polars_counts(path):
    """Cutting at the colons lets the CSV reader parse most counts, which beats splitting pools."""
    schema = {f"f{i}": pl.Int32 if i % 5 else pl.String for i in range(5 * POOLS)}
    schema[f"f{5 * POOLS}"] = pl.Int32
    fields = pl.scan_csv(path, separator=":", has_header=False, schema=schema, quote_char=None)
    fields = fields.with_columns(
        pl.col(f"f{5 * i}").str.split_exact("\t", 1 if i else 3) for i in range(POOLS)
    )

    def part(pool, index):
        return pl.col(f"f{5 * pool}").struct[index]

    counts = {f"D{POOLS - 1}": pl.col(f"f{5 * POOLS}")}
    for i in range(POOLS):
        counts[f"A{i}"] = part(i, 1 if i else 3).cast(pl.Int32)
        counts |= {f"{base}{i}": pl.col(f"f{5 * i + j}") for j, base in enumerate("TCG", 1)}
        counts |= {f"D{i - 1}": part(i, 0).cast(pl.Int32)} if i else {}
    return fields.select(chromosome=part(0, 0), position=part(0, 1).cast(pl.Int64), **counts)


def polars_tables(path):
    """The sites that pass the default rules, with each pool's reads x and y of their alleles."""
    sites = polars_counts(path).with_columns(
        pl.sum_horizontal(f"{kind}{i}" for i in range(POOLS)).alias(kind) for kind in "ATCGD"
    )
    depths = [pl.sum_horizontal(f"{base}{i}" for base in "ATCG") for i in range(POOLS)]
    a, t, c, g = (4 * pl.col(base) + 3 - i for i, base in enumerate("ATCG"))
    high, low = pl.max_horizontal, pl.min_horizontal
    sites = sites.with_columns(
        x=high(a, t, c, g), y=high(low(high(a, t), high(c, g)), low(a, t), low(c, g))
    ).filter(low(depths) >= 4, pl.col("D") < 2, pl.col("y") // 4 >= 2)

    def chosen(allele, options):
        code = pl.col(allele)
        first = pl.when(code == 3).then(options[0]).when(code == 2).then(options[1])
        return first.when(code == 1).then(options[2]).otherwise(options[3])

    return sites.with_columns(pl.col("x", "y") & 3).select(
        "chromosome",
        "position",
        effect_allele=chosen("x", [*map(pl.lit, "ATCG")]),
        other_allele=chosen("y", [*map(pl.lit, "ATCG")]),
        **{
            f"{allele}{i}": chosen(allele, [f"{base}{i}" for base in "ATCG"]).cast(pl.Float64)
            for allele in "xy"
            for i in range(POOLS)
        },
    )


def polars_scan(path, out):
    """The same job as a streaming query: the same sites, columns and compression."""
    terms = []
    for i in range(0, POOLS, 2):
        a, b, c, d = (pl.col(f"{allele}{pool}") for pool in (i, i + 1) for allele in "xy")
        n = a + b + c + d
        r, s, u, v = a * d / n, b * c / n, (a + d) / n, (b + c) / n
        variance = (a + b) * (c + d) * (a + c) * (b + d) / (n * n * (n - 1))
        terms.append([(variance > 0).cast(pl.Int32), r, s, variance, u * r, u * s + v * r, v * s])
    names = "n_strata", "r", "s", "variance", "ur", "mixed", "vs"
    sums = {name: pl.sum_horizontal(x) for name, *x in zip(names, *terms, strict=True)}
    _, r, s, variance, ur, mixed, vs = map(pl.col, names)
    se = ((ur / (r * r) + mixed / (r * s) + vs / (s * s)) / 2).sqrt()
    spread = (special.ndtri(0.975) * se).exp()
    results = (
        polars_tables(path)
        .with_columns(**sums)
        .select(
            pl.nth(range(4)),
            "n_strata",
            odds_ratio=r / s,
            log_odds_ratio=(r / s).log(),
            log_odds_ratio_se=se,
            odds_ratio_low=r / s / spread,
            odds_ratio_high=r / s * spread,
            chi2=(r - s) ** 2 / variance,
            chi2_corrected=((r - s).abs() - 0.5).clip(0) ** 2 / variance,
        )
    )
    for end in ("", "_corrected"):
        root = (pl.col(f"chi2{end}") / 2).sqrt()
        p = root.map_batches(special.erfc, pl.Float64, is_elementwise=True)
        results = results.with_columns(p.alias(f"p{end}"))
        results = results.with_columns(-pl.col(f"p{end}").log10().alias(f"neg_log10_p{end}"))
    results.sink_parquet(out, compression="snappy")


def assert_same_results(ours, theirs):
    names = pl.read_parquet_schema(ours)
    assert set(names) == set(pl.read_parquet_schema(theirs))
    for name in names:
        found, expected = (pl.read_parquet(path, columns=[name])[name] for path in (ours, theirs))
        if found.dtype.is_float():
            assert_allclose(found, expected, rtol=1e-9, atol=1e-12, err_msg=name)
        else:
            assert found.equals(expected), name


@pytest.mark.parametrize("snp_share", [1, 0.03], ids=["snps", "genome"])
def test_sync(benchmark, figures, scratch, snp_share):
    source, ours, theirs = (scratch / name for name in ("p.sync", "ours.parquet", "peer.parquet"))
    write_sync(source, 10_000_000, snp_share)

    _, time, peer = side_by_side(
        benchmark,
        lambda: scan_pools(source, PAIRS).write(ours),
        lambda: polars_scan(source, theirs),
        rounds=2,
        before=lambda: [path.unlink(missing_ok=True) for path in (ours, theirs)],
    )
    polars_scan(source, theirs)
    peak = peak_megabytes(FASTMH, "poolseq", source, "--pairs", PAIRS, "--out", ours)

    assert_same_results(ours, theirs)
    figures.add("time", time, "s")
    figures.add("against polars", peer / time, "x", at_least=3)
    figures.add("peak memory", peak, "MB", at_most=600)


@pytest.mark.parametrize("packing", ["gzip", "bgzf"])
def test_compressed(benchmark, figures, scratch, packing):
    plain, packed = scratch / "p.sync", scratch / "p.sync.gz"
    write_sync(plain, CHROMOSOME_SITES, 1)
    text = plain.read_bytes()
    packed.write_bytes(10 * (bgzf(text) if packing == "bgzf" else gzip.compress(text, 6)))
    command = FASTMH, "poolseq", packed, "--pairs", PAIRS, "--out", scratch / "ours.parquet"
    polars_scan(plain, scratch / "once.parquet")
    pl.concat([pl.scan_parquet(scratch / "once.parquet")] * 10).sink_parquet(
        scratch / "peer.parquet"
    )
    peak = peak_megabytes(*command)

    benchmark.pedantic(run, command, rounds=2)

    assert_same_results(scratch / "ours.parquet", scratch / "peer.parquet")
    figures.add("whole process", benchmark.stats.stats.min, "s")
    figures.add("peak memory", peak, "MB", at_most=600)
