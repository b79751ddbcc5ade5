"""Sync files as a source of partitions, whatever is made of their sites."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from fastmh.engine.hits import Hits
from fastmh.engine.plan import Plan, StreamedPart, in_parts, say_unsplit
from fastmh.engine.source import Partition, Progress, Source
from fastmh.io.files.input import fractions_of
from fastmh.notices import Notices
from fastmh.poolseq.analysis import PoolAnalysis
from fastmh.poolseq.coverage import top_depths
from fastmh.poolseq.rules import SiteRules
from fastmh.poolseq.sync import Piece, SyncFile


@dataclass(frozen=True)
class PoolPartition:
    piece: Piece
    rules: SiteRules
    analysis: PoolAnalysis

    def run(self, notices: Notices, hits: Hits) -> pl.DataFrame:
        sifted = self.rules.sift(self.piece.blocks(), self.analysis.design, notices)
        return self.analysis.tabulate(sifted, notices, hits)


class PoolSource(Source):
    def __init__(
        self, inputs: Sequence[SyncFile], rules: SiteRules, analysis: PoolAnalysis, threads: int
    ) -> None:
        self._inputs, self._rules, self._analysis, self._threads = inputs, rules, analysis, threads
        self.files = [sync.file for sync in inputs]
        self._spans = fractions_of(file.size for file in self.files)
        self.schema = analysis.schema

    def partitions(self, notices: Notices, progress: Progress) -> Iterator[Partition]:
        rules = self._settled_rules(notices)
        for sync, (start, end) in zip(self._inputs, self._spans, strict=True):
            for piece, done in sync.pieces():
                yield PoolPartition(piece, rules, self._analysis)
                progress(start + done * (end - start))

    def plan(self, notices: Notices) -> Plan:
        job = self._settled_rules(notices), self._analysis
        for sync, (start, end) in zip(self._inputs, self._spans, strict=True):
            if sync.divisible:
                ends = ((piece, start + done * (end - start)) for piece, done in sync.pieces())
                yield from in_parts(((PoolPartition(piece, *job), at) for piece, at in ends), start)
            else:
                say_unsplit(sync.file.name, "Compress with bgzip to share the work.", notices)
                yield StreamedPart(partial(_streamed, sync, *job)), end

    def _settled_rules(self, notices: Notices) -> SiteRules:
        """A percentage becomes depths on the first run, and they serve the later ones."""
        percent = self._rules.top_percent
        if percent is None:
            return self._rules
        if (depths := self._rules.max_coverage) is None:
            pieces = (piece for sync in self._inputs for piece, _ in sync.pieces())
            depths = top_depths(pieces, self._analysis.design.pools, percent, self._threads)
            self._rules = replace(self._rules, max_coverage=depths)
        notices.say(f"--max-coverage {percent:g}% comes to {','.join(map(str, depths))} reads.")
        return self._rules


def _streamed(
    sync: SyncFile, rules: SiteRules, analysis: PoolAnalysis, _: Notices
) -> Iterator[Partition]:
    return (PoolPartition(piece, rules, analysis) for piece, _ in sync.pieces())
