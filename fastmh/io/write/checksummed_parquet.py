"""Parquet files that hold a checksum of all their own bytes."""

import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import polars as pl

from fastmh.errors import InputError
from fastmh.io.write.output import FORMAT_VERSION, write_parquet

# The checksum is that of the file with zeros in its place, which is the last of the metadata.
_MARK, _ZEROS = b'"crc32:', b"00000000"
_BLOCK_BYTES = 1 << 20


def write_checksummed(
    frames: Iterator[pl.DataFrame],
    schema: pl.Schema,
    file: IO[bytes],
    about: Callable[[], Mapping[str, Any]],
) -> None:
    """As `write_parquet`. `file` must have a name."""
    write_parquet(frames, schema, file, lambda: {**about(), "checksum": "crc32:00000000"})
    file.flush()
    with open(file.name, "rb") as written:
        place = _place_of_checksum(written)
        checksum = _checksum(written, place)
    file.seek(place)
    file.write(checksum)


def read_checksummed(path: Path) -> dict[str, Any] | None:
    """What `about` gave, and the `version` of fastmh that wrote it; None if it is damaged."""
    with path.open("rb") as file:
        if (place := _place_of_checksum(file)) < 0:
            return None
        file.seek(place)
        if file.read(len(_ZEROS)) != _checksum(file, place):
            return None
        file.seek(0)
        stored = pl.read_parquet_metadata(file)
    about = {k.removeprefix("fastmh."): x for k, x in stored.items() if k.startswith("fastmh.")}
    version = about.pop("version")
    if int(about.pop("format_version")) > FORMAT_VERSION:
        raise InputError(f"{path} was written by the newer fastmh {version}. Upgrade to read it.")
    return {"version": version} | {key: json.loads(text) for key, text in about.items()}


def _place_of_checksum(file: IO[bytes]) -> int:
    start = file.seek(max(file.seek(0, 2) - _BLOCK_BYTES, 0))
    found = file.read().rfind(_MARK)
    return found if found < 0 else start + found + len(_MARK)


def _checksum(file: IO[bytes], place: int) -> bytes:
    file.seek(0)
    crc = 0
    for start in range(0, place, _BLOCK_BYTES):
        crc = zlib.crc32(file.read(min(_BLOCK_BYTES, place - start)), crc)
    return b"%08x" % zlib.crc32(_ZEROS + file.read()[len(_ZEROS) :], crc)
