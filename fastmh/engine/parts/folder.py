"""Running a scan, or a shard of it, into a folder of parts."""

from __future__ import annotations

import itertools
import logging
import operator
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.executors import run_jobs
from fastmh.engine.hits import Hits
from fastmh.engine.parts.file import MANIFEST, Fault, PartFile
from fastmh.engine.parts.manifest import Manifest
from fastmh.engine.source import Progress, Source
from fastmh.errors import InputError, notify
from fastmh.io.files.input import PathLike
from fastmh.kernels.threads import map_in_order
from fastmh.notices import Notices
from fastmh.words import counted

_log = logging.getLogger("fastmh")


@dataclass(frozen=True)
class Shard:
    """Every `count`th part, from part `number` on."""

    number: int
    count: int

    @classmethod
    def parse(cls, given: Any) -> Shard:
        try:
            number, count = map(operator.index, given)
        except (TypeError, ValueError):
            raise InputError(f"shard must be a pair such as (3, 20), not {given!r}.") from None
        if not 1 <= number <= count:
            raise InputError(f"There is no shard {number}/{count}: I/N needs I from 1 to N.")
        return cls(number, count)

    @classmethod
    def holding(cls, part: PartFile, count: int) -> Shard:
        return cls((part.number - 1) % count + 1, count)

    def holds(self, part: PartFile) -> bool:
        return self.holding(part, self.count) == self


@dataclass(frozen=True)
class Folder:
    """A folder whose manifest is that of `source`."""

    name: str
    path: Path
    source: Source
    manifest: Manifest
    shard: Shard | None
    resume: bool
    planning: Notices
    schema: pl.Schema  # that of the version which began it

    @classmethod
    def claim(
        cls,
        path: PathLike,
        source: Source,
        options: Mapping[str, Any],
        pair: tuple[int, int] | None,
        resume: bool,
    ) -> Folder:
        """Nothing of another scan is ever replaced. Several jobs may claim a folder at once."""
        name, folder = os.fspath(path), Path(path).expanduser().absolute()
        shard, info = None if pair is None else Shard.parse(pair), source.info
        if (shard or resume) and (info.in_memory or any(file.is_pipe for file in info.files)):
            raise InputError("Shards and resuming need the input in files, to know it again.")
        for file in info.files:
            if file.path.parent.resolve() == folder.resolve():
                raise InputError(f"{name} holds the input {file.name}. Choose a new folder.")
        planning = Notices()
        manifest = Manifest.of(source, options, shard.count if shard else None, planning)
        try:
            while (stored := Manifest.read(folder)) is None:
                folder.mkdir(parents=True, exist_ok=True)
                parts = _own_parts(name, folder, manifest)
                manifest.publish(folder, _schema_of(parts[0]) if parts else source.schema)
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"Cannot write to the folder {name}: {cause or error}.") from None
        if stored.fingerprint != manifest.fingerprint:
            changes = "; ".join(manifest.changes_since(stored)[:5]) or "it read other objects"
            raise InputError(
                f"{name} holds the parts of another scan: {changes}. Run it as it was, choose "
                "another folder, or remove this one."
            )
        schema = _schema_of(folder / MANIFEST)
        _compare_columns(name, schema, source.schema)
        return cls(name, folder, source, manifest, shard, resume, planning, schema)

    def fill(self, executor: Any, threads: int, progress: Progress) -> Notices:
        """Write the shard's parts; or, to resume, those that are not there and sound."""
        shard = self.shard
        own = [p for p in self.manifest.parts_in(self.path) if shard is None or shard.holds(p)]
        found = self._sound(own, threads) if self.resume else {}
        wanted = {part.number: part for part in own if part.number not in found}
        if kept := len(found):
            verb = "is" if kept == 1 else "are"
            _log.info("%s of %s %s already done.", f"{kept:,}", counted(len(own), "part"), verb)
        jobs = run_jobs(self._jobs(wanted), self.source.common, executor, threads)
        with closing(jobs):
            for number, notices in zip(wanted, jobs, strict=True):
                found[number] = notices
                progress((len(found) - kept) / len(wanted))
        if shard is not None:
            counts = f"{len(own):,} of the {counted(self.manifest.parts, 'part')}"
            _log.info("Shard %d/%d holds %s.", shard.number, shard.count, counts)
        total = Notices()
        total.merge(self.planning)
        for number in sorted(found):
            total.merge(found[number])
        return total

    def _sound(self, parts: list[PartFile], threads: int) -> dict[int, Notices]:
        sound = {}
        for part, state in zip(parts, map_in_order(PartFile.inspect, parts, threads), strict=True):
            if not isinstance(state, Fault):
                sound[part.number] = Notices().load(state)
            elif state != Fault.MISSING:
                notify(f"{part.path.name} in {self.name} is {state.value}, so it is made again.")
        return sound

    def _jobs(self, wanted: dict[int, PartFile]) -> Iterator[Callable[[], Notices]]:
        found = Collected([*self.source.info.collectors, Hits()])  # the merge may want a report
        parts = itertools.islice(self.source.plan(Notices()), max(wanted, default=0))
        for number, (part, _) in enumerate(parts, 1):
            if number in wanted:
                yield partial(wanted[number].write, part, self.schema, found.empty())


def _schema_of(path: Path) -> pl.Schema:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False).collect_schema()


def _compare_columns(name: str, stored: pl.Schema, now: pl.Schema) -> None:
    if lacking := [column for column in stored if column not in now]:
        raise InputError(
            f"{name} holds the parts of a scan that also had {', '.join(lacking)}. Run it as it "
            "was, choose another folder, or remove this one."
        )
    if added := [column for column in now if column not in stored]:
        notify(
            f"{name} was begun without {', '.join(added)}, so all its parts lack them. To get "
            "them, scan into a new folder."
        )


def _own_parts(name: str, folder: Path, manifest: Manifest) -> list[Path]:
    """Those in a folder without a manifest, which must hold no others."""
    own = {part.path.name: part for part in manifest.parts_in(folder)}
    found = sorted(path for path in folder.glob("*.parquet") if path.name != MANIFEST)
    for path in found:
        if not (path.name in own and isinstance(own[path.name].inspect(), dict)):
            raise InputError(
                f"{name} already holds {path.name}, which is not a sound part of this scan. "
                "Choose an empty or new folder."
            )
    return found
