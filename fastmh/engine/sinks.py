"""Where a scan's results are written."""

from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.execute import ScanSpec, Sink, ToFolder, all_notices
from fastmh.errors import InputError
from fastmh.io.files.atomic import atomic_file
from fastmh.io.files.input import PathLike
from fastmh.io.write import output


def to_path(
    scan: ScanSpec, path: PathLike, shard: tuple[int, int] | None = None, resume: bool = False
) -> Sink | ToFolder:
    if output.names_a_folder(path, shard is not None or resume):
        return ToFolder(path, shard, resume)
    if shard is not None or resume:
        raise InputError(f"Shards and resuming write to a folder, such as parts/, not {path}.")
    kind = scan.format.kind_of_file(path)

    def write(frames: Iterator[pl.DataFrame], found: Collected) -> None:
        inputs, companion = scan.source.info.paths, scan.format.companion(path)
        if companion is None:
            with atomic_file(path, inputs) as file:
                _write(scan, file, kind, frames, found)
            return
        with atomic_file(companion.path, inputs) as beside, atomic_file(path, inputs) as file:
            _write(scan, file, kind, map(companion.watch, frames), found)
            file.seek(0)
            beside.write(companion.content(file, scan.options, all_notices(scan, found)))

    return write


def to_open_file(scan: ScanSpec, file: IO[bytes], path: PathLike | None) -> Sink:
    """In the format that `path` asks for, or that of a pipe."""
    return partial(_write, scan, file, scan.format.kind_of_file(path))


def _write(
    scan: ScanSpec, file: IO[bytes], kind: str, frames: Iterator[pl.DataFrame], found: Collected
) -> None:
    if file.tell():  # ext4 would flush a truncated file as it is closed, even a new one
        file.seek(0)
        file.truncate()

    def about() -> dict[str, Any]:
        dumps = (found[type(collector)].dump() for collector in scan.source.info.collectors)
        return all_notices(scan, found).record() | {k: x for own in dumps for k, x in own.items()}

    output.write_frames(frames, scan.schema, file, kind, scan.options, about)
