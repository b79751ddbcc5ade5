"""Result files, written batch by batch in the format that their name asks for."""

import contextlib
import gzip
import itertools
import json
import os
import queue
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

import polars as pl

from fastmh._version import __version__
from fastmh.errors import InputError
from fastmh.io.files.decompress import zstd_module
from fastmh.io.files.input import PathLike
from fastmh.io.lazy import as_lazy
from fastmh.io.write.spreadsheets import without_formulas, write_workbook
from fastmh.notices import Notices

FORMAT_VERSION = 1

_FORMATS = {
    ".parquet": "parquet",
    ".pq": "parquet",
    ".arrow": "ipc",
    ".ipc": "ipc",
    ".feather": "ipc",
    ".xlsx": "xlsx",
    **{
        f".{text}{packing}": text + packing
        for text in ("csv", "tsv")
        for packing in ("", ".gz", ".zst")
    },
}


def format_of(path: PathLike) -> str:
    name = Path(path).name.lower()
    for suffix, kind in _FORMATS.items():
        if name.endswith(suffix):
            return kind
    raise InputError(
        f"Cannot tell what format {os.fspath(path)} should have. End its name with .parquet, "
        ".arrow, .xlsx, .csv or .tsv; the last two may be followed by .gz or .zst."
    )


def names_a_folder(path: PathLike, insisting: bool = False) -> bool:
    """A final slash says so. Without an extension, so does being one, or `insisting`."""
    name = os.fspath(path)
    if name.endswith(("/", os.sep)):
        return True
    return bool(name) and not Path(name).suffix and (insisting or Path(name).expanduser().is_dir())


def write_frames(
    frames: Iterator[pl.DataFrame],
    schema: pl.Schema,
    file: IO[bytes],
    kind: str,
    options: Mapping[str, Any],
    about: Callable[[], Mapping[str, Any]] = dict,
) -> None:
    """Parquet keeps `options` and, once the frames have ended, `about` in its metadata."""
    if kind == "parquet":
        write_parquet(frames, schema, file, lambda: {"options": dict(options), **about()})
    elif kind == "ipc":
        # Older readers, R's among them, do not know the newest string layout.
        _sink(
            frames, schema, lambda query: query.sink_ipc(file, compat_level=pl.CompatLevel.oldest())
        )
    elif kind == "xlsx":
        write_workbook(frames, schema, file)
    else:
        _write_text(frames, schema, file, kind)


def write_parquet(
    frames: Iterator[pl.DataFrame],
    schema: pl.Schema,
    file: IO[bytes],
    about: Callable[[], Mapping[str, Any]],
) -> None:
    """Each entry of `about`, which is called after the last frame, is stored as JSON."""

    def metadata(_: object) -> dict[str, str]:
        stored = {f"fastmh.{key}": json.dumps(x, default=str) for key, x in about().items()}
        versions = {"fastmh.version": __version__, "fastmh.format_version": str(FORMAT_VERSION)}
        return versions | stored

    # Floats hardly compress: zstd saves 7% and takes twice as long.
    _sink(
        frames,
        schema,
        lambda query: query.sink_parquet(file, compression="snappy", metadata=metadata),
    )


def _sink(
    frames: Iterator[pl.DataFrame], schema: pl.Schema, sink: Callable[[pl.LazyFrame], None]
) -> None:
    """polars writes on another thread, so that this one, which makes the frames, hears signals."""
    waiting: queue.Queue[pl.DataFrame | None] = queue.Queue(2)

    def take() -> Iterator[pl.DataFrame]:
        while (frame := waiting.get()) is not None:
            yield frame

    def give(frame: pl.DataFrame | None) -> bool:
        while not writing.done():
            with contextlib.suppress(queue.Full):
                waiting.put(frame, timeout=0.05)
                return True
        return False

    with ThreadPoolExecutor(1, "fastmh-writer") as writer:
        writing = writer.submit(sink, as_lazy(take, schema))
        try:
            all(map(give, frames))
        finally:
            if not give(None):  # polars failed, and may have left a reader waiting
                with contextlib.suppress(queue.Full):
                    waiting.put_nowait(None)
    try:
        writing.result()
    except pl.exceptions.ComputeError as error:  # how the Parquet writer reports a full disk
        raise OSError(str(error).splitlines()[0]) from None


def _write_text(frames: Iterator[pl.DataFrame], schema: pl.Schema, file: Any, kind: str) -> None:
    """The kind "bare" has tabs, but neither a header nor quotes."""
    separator, notices = "," if kind.startswith("csv") else "\t", Notices()
    style: dict[str, Any] = {"separator": separator, "include_header": False}
    if kind.startswith("bare"):
        style["quote_style"] = "never"
    else:
        header = pl.DataFrame([[name] for name in schema], orient="col")
        frames = itertools.chain([header], frames)
    with contextlib.ExitStack() as stack:
        if kind.endswith(".gz"):
            file = stack.enter_context(gzip.GzipFile("", "wb", 1, file, mtime=0))
        elif kind.endswith(".zst"):
            file = stack.enter_context(zstd_module().ZstdFile(file, "w"))
        for frame in frames:
            frame = without_formulas(frame, notices) if kind == "csv" else frame
            file.write(frame.write_csv(**style).encode())
    notices.issue()
