"""`scan_pools`: checking its options, and building the scan."""

from __future__ import annotations

from collections.abc import Iterable

from fastmh.engine.scan import Scan
from fastmh.engine.source import ScanInfo
from fastmh.errors import InputError
from fastmh.io.files.input import PathLike
from fastmh.io.read.table import quote_some
from fastmh.kernels.threads import thread_count
from fastmh.notices import Notices
from fastmh.poolseq.adapted import AdaptedTest, PerReplicate
from fastmh.poolseq.analysis import PoolAnalysis, Statistics
from fastmh.poolseq.design import Pairs, PoolDesign
from fastmh.poolseq.popoolation import Imitation, PopoolationFormat
from fastmh.poolseq.rules import MaxCoverage, SiteRules
from fastmh.poolseq.source import PoolSource
from fastmh.poolseq.sync import open_sync
from fastmh.stats.request import GroupRequest, split_names

_UNADAPTED = (
    "These p-values allow for the sampling of reads alone, so they are too small if pools are "
    "small or populations drifted. --pool-size, --ne and --generations give a test that allows "
    "for both."
)


def scan_pools(
    source: PathLike | Iterable[PathLike],
    pairs: Pairs = ((1, 2), (3, 4)),
    *,
    min_count: int | str = 2,
    min_coverage: int = 4,
    max_coverage: MaxCoverage = None,
    ignore_unpaired: bool = False,
    pool_size: PerReplicate = None,
    ne: PerReplicate = None,
    generations: PerReplicate = None,
    stats: str | Iterable[str] | None = None,
    format: str | None = None,
    adjust: str | Iterable[str] | None = None,
    confidence: float = 0.95,
    threads: int | None = None,
) -> Scan:
    """Test every SNP for a change in allele frequency that is consistent across replicate pools.

    This is the Cochran-Mantel-Haenszel test, with each replicate pair of pools as a stratum. Sites
    and alleles are chosen as in PoPoolation2, and a warning counts the sites that each rule leaves
    out. docs/poolseq.md describes the options and columns in full.

    Parameters
    ----------
    source
        A sync file, or a VCF with an AD field, plain or compressed. It may also be a pattern, a
        folder or a list of files.
    pairs
        The pools of each replicate, by their numbers from 1 or by their names in the header:
        ``[(1, 2), (3, 4)]`` or ``"1-2,3-4"``. Any pools between the first and the last are further
        time points, for `generations`.
    min_count
        A site needs two bases with at least this many reads over all pools, and fewer deletions
        than this. It may be a percentage of the reads, such as ``"2%"``.
    min_coverage, max_coverage
        The least and the greatest depth of each pool, counting reads of A, T, C and G.
        `max_coverage` is one number, one for each pool of the file, or the percentage of each
        pool's deepest sites to leave out, such as ``"2%"``.
    ignore_unpaired
        Choose sites and alleles by the pools in `pairs` alone, not by all pools of the file.
    pool_size
        The number of chromosomes in a pool, which is twice the number of diploid individuals. Give
        one number, one for each replicate, one for each pool of the file, or ``(first, last)`` for
        each replicate. This adds ``p_adapted``, a test that allows for the sampling of the pools.
    ne, generations
        The effective population size and the number of generations, with which ``p_adapted``
        allows for drift. Give one number, or one for each replicate. `generations` may also list
        time points, such as ``[(0, 10, 20)]``.
    stats, confidence, threads
        As for `mantel_haenszel`. The columns of the group ``"corrected"`` are always included.
    format
        ``"popoolation2"`` gives the layout and numbers of PoPoolation2's ``cmh-test.pl``, as text.
    adjust
        The multiple-testing adjustments to add, as for the function `adjust`.

    Returns
    -------
    Scan
        A scan that has not yet run, with one row for each tested site. The effect allele is the
        commonest base. The odds ratio is its odds in the first pool over its odds in the last, so
        a ratio above 1 means that it became rarer.

    References
    ----------
    Kofler R, Pandey RV, Schlötterer C (2011). PoPoolation2: identifying differentiation between
    populations using sequencing of pooled DNA samples (Pool-Seq). Bioinformatics 27, 3435-3436.

    Spitzer K, Pelizzola M, Futschik A (2019). Modifying the chi-square and the CMH test for
    population genetic inference: adapting to over-dispersion. arXiv:1902.08127.

    Examples
    --------
    One site in two replicates. In each, A falls from 30 of 40 reads to 20 of 40.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pools.sync")
    ...     _ = path.write_text("2L 1000 A" + " 30:10:0:0:0:0 20:20:0:0:0:0" * 2)
    ...     results = scan_pools(path, [(1, 2), (3, 4)], pool_size=200).collect()
    >>> results.select("position", "effect_allele", "odds_ratio").row(0)
    (1000, 'A', 3.0)
    """
    notices = Notices()
    request = GroupRequest.parse(["corrected", *split_names(stats)], confidence)
    if format not in (None, "popoolation2"):
        raise InputError(f"Unknown format {format!r}. There is only 'popoolation2'.")
    inputs = open_sync(source)
    header = next(filter(None, (sync.parser.header for sync in inputs)), None)
    design = PoolDesign.parse(pairs, inputs[0].parser.pools, header)
    rules = SiteRules.parse(min_count, min_coverage, max_coverage, ignore_unpaired, design.pools)
    adapted = AdaptedTest.parse(pool_size, ne, generations, design, notices)
    if format and (adapted or split_names(stats) or split_names(adjust)):
        raise InputError(
            "PoPoolation2's format has no place for --stats, --adjust, --pool-size, --ne or "
            "--generations. Leave out either those or --format."
        )
    if design.unused and not rules.ignore_unpaired:
        notices.say(
            f"Pool(s) {quote_some([design.name(pool) for pool in design.unused])} are in no pair. "
            "As in PoPoolation2, they still count in the choice of sites and alleles, unless you "
            "add --ignore-unpaired."
        )
    if any(sync.rewriter for sync in inputs):
        notices.account.state("Pools", "each sample of the VCF, with its reads from AD")
    if adapted is None:
        notices.say(_UNADAPTED)

    analysis: PoolAnalysis = Imitation(design) if format else Statistics(design, request, adapted)
    options = {
        "command": "poolseq",
        "inputs": [sync.file.name for sync in inputs],
        "pairs": ["-".join(str(pool + 1) for pool in chain) for chain in design.replicates],
        **rules.options,
        **(adapted.options if adapted else {}),
        "stats": request.stats,
        "confidence": request.confidence,
        "format": format,
    }
    info = ScanInfo([sync.file for sync in inputs], options, notices)
    scanned = PoolSource(inputs, rules, analysis, thread_count(threads), info)
    scan = Scan(scanned, threads, adjust, PopoolationFormat() if format else None)
    notices.issue()
    return scan
