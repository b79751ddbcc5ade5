"""`scan_pools`: checking its options, and putting the parts of a scan together."""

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
    """The CMH test of every SNP in pools, with each replicate pair of them as a stratum.

    Sites and alleles are chosen as in PoPoolation2. The effect allele is the commonest base, and
    the odds ratio is of its odds in a pair's first pool over those in the last. A warning counts
    the sites that are left out, by reason.

    Parameters
    ----------
    source
        A sync file or a VCF with AD, plain or compressed; a pattern or folder; or a list of these.
    pairs
        Each replicate's pools, by number from 1 or by name in the header: ``[(1, 2), (3, 4)]`` or
        ``"1-2,3-4"``. Pools between the first and the last are time points for `generations`.
    min_count
        Over all pools, two bases must have this many reads and the deletions fewer. It may be a
        share of the reads, such as ``"2%"``.
    min_coverage, max_coverage
        Limits on each pool's reads of A, T, C and G. The upper one is a number, one for each pool
        of the file, or a share of each pool's deepest sites to leave out, such as ``"2%"``.
    ignore_unpaired
        Whether these rules and the choice of alleles pass over the pools that are in no pair.
    pool_size
        The chromosomes in a pool: twice the individuals, for diploids. One number, one for each
        replicate or pool, or ``(first, last)`` for each replicate.
    ne, generations
        The effective population size and the generations of drift: one, or one for each
        replicate. `generations` may be time points, such as ``[(0, 10, 20)]``. These or
        `pool_size` add ``p_adapted``, the test of Spitzer, Pelizzola and Futschik (2019).
    stats, confidence, threads
        As for `mantel_haenszel`. The group ``corrected`` is always there.
    format
        ``"popoolation2"`` for the layout and numbers of its ``cmh-test.pl``, as text.
    adjust
        Multiple-testing columns to add, as for `adjust`.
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
