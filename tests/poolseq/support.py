"""Sync files for tests, and slow twins of the rules and statistics, in exact arithmetic."""

import gzip
import itertools
import math
import warnings
from fractions import Fraction

import numpy as np
import polars as pl

from fastmh import FastMHWarning, scan_pools
from tests.gwas.support import bgzf
from tests.support import DATA

SYNC = DATA / "sync"
POOLS = SYNC / "pools.sync"
PAIRS = "1-2,3-4,5-6"
HEADER = "#chr\tpos\tref\tA0\tA20\tB0\tB20\tC0\tC20\n"
PACKINGS = [bytes, gzip.compress, lambda text: bgzf(text, 900)]


def scanned(source=POOLS, pairs=PAIRS, **options):
    """The results and the notices."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FastMHWarning)
        results = scan_pools(source, pairs, **options).collect()
    return results, [str(warning.message) for warning in caught]


def results_of(*args, **options):
    return scanned(*args, **options)[0]


def reference(name):
    text = (SYNC / name).read_bytes().replace(b"Inf", b"inf")
    return pl.read_csv(text, separator="\t", null_values="NA", infer_schema_length=None)


def random_counts(rng, sites, pools, depth=30):
    """(sites, pools, 6), with rare third alleles and deletions, and some pools without reads."""
    shares = rng.dirichlet([0.25] * 4, (sites, 1)) * rng.choice(
        [0, 1], (sites, pools, 1), p=[0.03, 0.97]
    )
    return rng.poisson(np.dstack([depth * shares, np.full((sites, pools, 2), 0.1)]))


def sync_text(counts):
    """Each site's position is its number, from 1."""
    return "".join(
        "\t".join([f"chr{i // 50}", str(i + 1), "N", *(":".join(map(str, pool)) for pool in site)])
        + "\n"
        for i, site in enumerate(np.asarray(counts).tolist())
    )


def written(folder, content, name="pools.sync"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def two_alleles(*sites):
    """The text of sites that are given as each pool's reads of A and T."""
    return sync_text([[(a, t, 0, 0, 0, 0) for a, t in site] for site in sites])


def naive_choice(pools, min_count=2, min_coverage=4, max_coverage=None):
    """The numbers of a site's two alleles, or a word of the notice on why it is left out."""
    depths, totals = [sum(pool[:4]) for pool in pools], [sum(x) for x in zip(*pools, strict=True)]
    if isinstance(min_count, str):
        min_count = Fraction(min_count[:-1]) / 100 * sum(depths)
    if min(depths) < min_coverage:
        return "fewer reads"
    if max_coverage and any(x > most for x, most in zip(depths, max_coverage, strict=True)):
        return "more reads"
    if totals[5] >= min_count:
        return "deletions"
    if sum(total >= min_count for total in totals[:4]) < 2:
        return "two bases"
    return sorted(range(4), key=lambda base: -totals[base])[:2]


def naive_chi2(tables):
    deviation = variance = Fraction(0)
    for a, b, c, d in tables:
        if (n := a + b + c + d) > 1:
            deviation += a - Fraction((a + b) * (a + c), n)
            variance += Fraction((a + b) * (c + d) * (a + c) * (b + d), n * n * (n - 1))
    return float(deviation**2 / variance) if variance else math.nan


def naive_adapted(replicates, sizes=None, ne=None, times=None):
    """A replicate is the (reads of one allele, depth) of each of its pools. None is empty."""
    deviation = variance = Fraction(0)
    for k, pools in enumerate(replicates):
        (x1, r1), (x2, r2) = pools[0], pools[-1]
        per1, per2 = (Fraction(1, size) for size in sizes[k]) if sizes else (0, 0)
        p1, q, s, n = Fraction(x1, r1), Fraction(x2, r2), 0, r1 + r2
        if ne:
            q = (p1 + q) / 2
            for (x, r), (start, stop) in zip(pools, itertools.pairwise(times[k]), strict=False):
                kept = (1 - Fraction(1, 2 * ne[k])) ** (stop - start)
                s += Fraction(x * (r - x), r * r) * (1 - kept)
        v1 = r1 * p1 * (1 - p1) * (1 + (r1 - 1) * per1)
        v2 = r2 * q * (1 - q) * (1 + (r2 - 1) * per2) + r2 * (r2 - 1) * (1 - per2) * s
        deviation += x1 - Fraction(r1 * (x1 + x2), n)
        variance += Fraction(r2, n) ** 2 * v1 + Fraction(r1, n) ** 2 * v2
    return float(deviation**2 / variance)
