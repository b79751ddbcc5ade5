"""The manifest of a folder of parts: which scan they belong to, and how many there are.

It is a Parquet file without rows, since polars refuses a folder that holds any other kind.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from fastmh.engine.parts.file import MANIFEST, PartFile
from fastmh.engine.source import Source
from fastmh.errors import InputError
from fastmh.io.files.temp_files import prepare_to_rename, temp_file
from fastmh.io.write.checksummed_parquet import read_checksummed, write_checksummed
from fastmh.notices import Notices

# Jobs may reach one file by different paths. The files themselves are compared.
_PATH_OPTIONS = ("inputs", "samples", "within")
# Options whose values are digests, which would tell a user nothing.
_DIGESTS = {
    "design": "the samples or the lists of variants have changed",
    "genes": "the genes or their variants have changed",
}
# What `--stats all` meant in 0.1.0. It names the same scan when later versions add groups.
_ALL_GROUPS = [
    "odds_ratio",
    "test",
    "score",
    "corrected",
    "risk_ratio",
    "risk_difference",
    "homogeneity",
    "crude",
    "meta",
    "exact",
    "calibrated",
]


@dataclass(frozen=True)
class Manifest:
    """The names of its fields are stored format."""

    options: dict[str, Any]
    inputs: list[list[str]]  # each file's name and fingerprint
    parts: int
    cuts: str  # a digest of where the parts end
    shards: int | None  # as the first run had them
    families: list[str]
    notices: list[str]
    account: dict[str, dict[str, int | None]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, source: Source, options: Mapping[str, Any], shards: int | None, planning: Notices
    ) -> Manifest:
        """What planning the parts has to say is added to `planning`."""
        cuts, parts, notices = hashlib.sha256(), 0, Notices()
        for _, end in source.plan(planning):
            cuts.update(end.hex().encode())
            parts += 1
        if source.info.in_memory:  # objects have no date, so no later run is known to be the same
            options = {**options, "objects": os.urandom(8).hex()}
        notices.merge(source.info.notices)
        notices.merge(planning)
        return cls(
            json.loads(json.dumps(options, default=str)),
            [[file.name, file.fingerprint()] for file in source.info.files],
            parts,
            cuts.hexdigest()[:16],
            shards,
            list(source.info.families),
            **notices.record(),
        )

    @classmethod
    def read(cls, folder: Path) -> Manifest | None:
        try:
            about = read_checksummed(folder / MANIFEST)
        except (FileNotFoundError, NotADirectoryError):
            return None
        if about is None or "cuts" not in about:
            raise InputError(
                f"{folder / MANIFEST} is damaged. Remove it, and run the scan again with --resume, "
                "which keeps the parts that are sound."
            )
        return cls(**{x.name: about[x.name] for x in fields(cls) if x.name in about})

    def publish(self, folder: Path, schema: pl.Schema) -> None:
        """Unless another job has been quicker: read the manifest afterwards."""
        # Where locks do not reach other machines, a job there may clear this draft away.
        with (
            contextlib.suppress(FileNotFoundError),
            temp_file(folder, ".manifest.fastmh-") as (draft, file),
        ):
            write_checksummed(iter(()), schema, file, lambda: asdict(self))
            prepare_to_rename(file)
            try:
                os.link(draft, folder / MANIFEST)
            except OSError:  # it may exist by now; if not, this file system has no links
                if not (folder / MANIFEST).exists():
                    draft.replace(folder / MANIFEST)

    @cached_property
    def fingerprint(self) -> str:
        options = {key: x for key, x in self.options.items() if key not in _PATH_OPTIONS}
        if set(options.get("stats") or ()) >= set(_ALL_GROUPS):
            options["stats"] = _ALL_GROUPS
        identity = [options, [mark for _, mark in self.inputs], self.cuts]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]

    def parts_in(self, folder: Path) -> Iterator[PartFile]:
        return (PartFile(folder, number, self.fingerprint) for number in range(1, self.parts + 1))

    def changes_since(self, earlier: Manifest) -> list[str]:
        changes = [
            _DIGESTS.get(key, f"{key} was {json.dumps(was)} and is now {json.dumps(now)}")
            for key in {**earlier.options, **self.options}
            if (was := earlier.options.get(key)) != (now := self.options.get(key))
            and key not in (*_PATH_OPTIONS, "objects")
        ]
        if len(self.inputs) != len(earlier.inputs):
            counts = f"{len(earlier.inputs):,} and is now {len(self.inputs):,}"
            return [*changes, f"the number of input files was {counts}"]
        for (name, mark), (old_name, old_mark) in zip(self.inputs, earlier.inputs, strict=True):
            if mark != old_mark:
                changes.append(
                    f"{name} has changed" if name == old_name else f"it read {old_name}, not {name}"
                )
        if not changes and self.cuts != earlier.cuts:
            return ["another version of fastmh cut the input at other places"]
        return changes
