"""A complete folder of parts, as a source of the results that it holds."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from fastmh.account import Account
from fastmh.engine.collectors import Collected
from fastmh.engine.parts.file import MANIFEST, Fault, PartFile
from fastmh.engine.parts.folder import Shard
from fastmh.engine.parts.manifest import Manifest
from fastmh.engine.plan import Partition
from fastmh.engine.source import Progress, ScanInfo, Source
from fastmh.engine.summary import collectors_of
from fastmh.errors import InputError
from fastmh.io.files.input import InputFile, PathLike
from fastmh.io.read import columnar
from fastmh.kernels.threads import map_in_order, thread_count
from fastmh.notices import Notices
from fastmh.words import counted


class PartsSource(Source):
    def __init__(self, path: PathLike, threads: int | None = None) -> None:
        """Checks every part."""
        self._name, folder = os.fspath(path), Path(path).expanduser()
        if (manifest := Manifest.read(folder)) is None:
            cause = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
            raise InputError(f"{self._name} is not the folder of a scan: {cause}.")
        self._manifest, self._parts = manifest, list(manifest.parts_in(folder))
        self._require_complete(folder, thread_count(threads))
        files = [InputFile(part.path) for part in self._parts] + [InputFile(folder / MANIFEST)]
        families, collectors = tuple(manifest.families), collectors_of(manifest.options)
        info = ScanInfo(files, manifest.options, families=families, collectors=collectors)
        super().__init__(_scan(files[-1]).collect_schema(), info)

    def partitions(self, notices: Notices, progress: Progress) -> Iterator[Partition]:
        for message in self._manifest.notices:
            notices.say(message)
        notices.account.merge(Account(self._manifest.account))
        if len(self._versions) > 1:
            notices.say(f"The parts come from fastmh {' and '.join(sorted(self._versions))}.")
        for part, file in zip(self._parts, self.info.files, strict=False):
            with columnar.blaming(file):
                height = _scan(file).select(pl.len()).collect().item()
            for start in range(0, max(height, 1), columnar.CHUNK_ROWS):
                yield StoredRows(part, file, start, columnar.CHUNK_ROWS)
            progress(part.number / len(self._parts))

    def _require_complete(self, folder: Path, threads: int) -> None:
        faults: dict[Fault, list[PartFile]] = {}
        self._versions: set[str] = set()
        states = map_in_order(PartFile.inspect, self._parts, threads)
        for part, state in zip(self._parts, states, strict=True):
            if not isinstance(state, Fault):
                self._versions.add(state["version"])
            else:
                faults.setdefault(state, []).append(part)
        if faults:
            raise self._incomplete(faults)
        if spare := set(folder.glob("part-*.parquet")) - {part.path for part in self._parts}:
            raise InputError(f"{min(spare)} is not a part of this scan. Move it elsewhere.")

    def _incomplete(self, faults: dict[Fault, list[PartFile]]) -> InputError:
        found = "; ".join(
            f"{len(parts):,} {fault.value} ({parts[0].path.name}{', ...' * (len(parts) > 1)})"
            for fault, parts in faults.items()
        )
        what = "the scan"
        if count := self._manifest.shards:
            shards = {Shard.holding(p, count).number for parts in faults.values() for p in parts}
            what = f"shard{'s' * (len(shards) > 1)} {_as_ranges(sorted(shards))} of {count}"
        return InputError(
            f"{self._name} is not complete. Of its {counted(len(self._parts), 'part')}: {found}. "
            f"Run {what} again, with --resume to keep the parts that are sound."
        )


@dataclass(frozen=True)
class StoredRows:
    part: PartFile
    file: InputFile
    start: int
    rows: int

    def run(self, found: Collected) -> pl.DataFrame:
        with columnar.blaming(self.file):
            if self.start == 0:
                if isinstance(stored := self.part.inspect(), Fault):
                    raise InputError(f"{self.file.name} is {stored.value}.")
                found.merge(found.load(stored))
            return _scan(self.file).slice(self.start, self.rows).collect()


def _scan(file: InputFile) -> pl.LazyFrame:
    return pl.scan_parquet(file.path, glob=False, hive_partitioning=False)


def _as_ranges(numbers: list[int]) -> str:
    """As job arrays take them: 2,5-7."""
    steps = itertools.groupby(enumerate(numbers), lambda item: item[1] - item[0])
    runs = [[number for _, number in run] for _, run in steps]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
