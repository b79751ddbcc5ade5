"""The depths that cut off each pool's best-covered sites, which takes a pass over the input."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from fastmh.engine.file_source import Reader
from fastmh.kernels.threads import map_in_order
from fastmh.notices import Notices
from fastmh.poolseq.kernels.rules import fill_depths
from fastmh.poolseq.parser import SiteBlock

_MOST_BINS = 1 << 16


def top_depths(
    readers: Iterable[Reader[SiteBlock]], pools: int, percent: float, threads: int
) -> tuple[int, ...]:
    """Each pool's greatest depth that leaves at least `percent` of its covered sites above."""
    histograms: list[Counter[int]] = [Counter() for _ in range(pools)]
    for found in map_in_order(_count_depths, readers, threads):
        for histogram, more in zip(histograms, found, strict=False):
            histogram.update(more)
    return tuple(_cutoff(histogram, percent) for histogram in histograms)


def _count_depths(read: Reader[SiteBlock]) -> list[dict[int, int]]:
    of_blocks = []
    for block in read(Notices()):
        of_blocks.append(np.empty((block.counts.shape[1], len(block.counts)), np.int64))
        fill_depths(block.counts, of_blocks[-1])
    histograms = []
    for depths in np.hstack(of_blocks) if of_blocks else ():
        if depths.max(initial=0) < _MOST_BINS:
            bins = np.bincount(depths)
            values, sites = np.flatnonzero(bins), bins[bins > 0]
        else:
            values, sites = np.unique(depths, return_counts=True)
        histograms.append(dict(zip(values.tolist(), sites.tolist(), strict=True)))
    return histograms


def _cutoff(histogram: Counter[int], percent: float) -> int:
    depths = np.array(sorted(histogram.keys() - {0}), np.int64)
    running = np.cumsum([histogram[depth] for depth in depths.tolist()])
    return int(depths[running / running.max(initial=1) <= (100 - percent) / 100].max(initial=0))
