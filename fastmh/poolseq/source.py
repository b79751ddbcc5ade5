"""Sync files as a source of partitions, whatever is made of their sites."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.file_source import FileJob, FileSource
from fastmh.engine.source import ScanInfo
from fastmh.notices import Notices
from fastmh.poolseq.analysis import PoolAnalysis
from fastmh.poolseq.coverage import top_depths
from fastmh.poolseq.parser import SiteBlock
from fastmh.poolseq.rules import SiteRules
from fastmh.poolseq.sync import SyncFile


class PoolSource(FileSource):
    def __init__(
        self,
        inputs: Sequence[SyncFile],
        rules: SiteRules,
        analysis: PoolAnalysis,
        threads: int,
        info: ScanInfo,
    ) -> None:
        super().__init__(analysis.schema, info)
        self._inputs, self._rules, self._analysis, self._threads = inputs, rules, analysis, threads

    def jobs(self, notices: Notices, in_parts: bool) -> list[FileJob[SiteBlock]]:
        analyse = partial(_analyse, self._settled_rules(notices), self._analysis)
        advice = "Compress with bgzip to share the work."
        return [
            FileJob(sync.file, sync.readers, analyse, None if sync.divisible else advice)
            for sync in self._inputs
        ]

    def _settled_rules(self, notices: Notices) -> SiteRules:
        """A percentage becomes depths on the first run, and they serve the later ones."""
        percent = self._rules.top_percent
        if percent is None:
            return self._rules
        if (depths := self._rules.max_coverage) is None:
            readers = (read for sync in self._inputs for read, _ in sync.readers(notices))
            depths = top_depths(readers, self._analysis.design.pools, percent, self._threads)
            self._rules = replace(self._rules, max_coverage=depths)
        notices.say(f"--max-coverage {percent:g}% comes to {','.join(map(str, depths))} reads.")
        return self._rules


def _analyse(
    rules: SiteRules, analysis: PoolAnalysis, blocks: Iterator[SiteBlock], found: Collected
) -> pl.DataFrame:
    return analysis.tabulate(rules.sift(blocks, analysis.design, found.notices), found)
