"""Arrow IPC files, a record batch at a time.

polars would map the file, which counts all of it as the process's memory and kills the process
if the file shrinks. Only the footer's list of blocks is handled here; polars decodes them.
"""

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

import polars as pl

from fastmh.io.files.input import InputFile
from fastmh.io.lazy import as_lazy

_MAGIC = b"ARROW1"
_BLOCK = struct.Struct("<qi4xq")  # where a message starts, and the sizes of its head and body
_DICTIONARIES, _RECORD_BATCHES = 2, 3  # the footer's fields that list blocks
_BYTES_AT_A_TIME = 16 << 20

Block = tuple[int, int, int]


def scan_arrow(file: InputFile, schema: pl.Schema) -> pl.LazyFrame:
    def frames() -> Iterator[pl.DataFrame]:
        with file.open() as stream:
            end = file.size - 4 - len(_MAGIC)
            (size,) = struct.unpack("<i", _read(stream, end, 4))
            footer = _read(stream, end - size, size)
            batches = _blocks(footer, _RECORD_BATCHES)
            first = held = 0
            for stop, (_, _, body) in enumerate(batches, 1):
                held += body
                if held >= _BYTES_AT_A_TIME or stop == len(batches):
                    yield pl.read_ipc(_excerpt(stream, footer, batches[first:stop]))
                    first, held = stop, 0

    return as_lazy(frames, schema)


def _excerpt(stream: BinaryIO, footer: bytes, batches: list[Block]) -> bytes:
    """A whole Arrow file that holds only these batches."""
    parts, edited = [_MAGIC + bytes(2)], bytearray(footer)
    position = len(parts[0])
    for field, blocks in (
        (_DICTIONARIES, _blocks(footer, _DICTIONARIES)),
        (_RECORD_BATCHES, batches),
    ):
        if blocks:
            vector = _vector(footer, field)
            struct.pack_into("<I", edited, vector, len(blocks))
            for i, (start, head, body) in enumerate(blocks):
                _BLOCK.pack_into(edited, vector + 4 + i * _BLOCK.size, position, head, body)
                parts.append(_read(stream, start, head + body))
                position += head + body
    return b"".join([*parts, edited, struct.pack("<i", len(edited)), _MAGIC])


def _read(stream: BinaryIO, start: int, size: int) -> bytes:
    if not 0 <= start <= start + size <= stream.seek(0, io.SEEK_END):
        raise OSError("a block lies outside the file")
    stream.seek(start)
    return stream.read(size)


def _blocks(footer: bytes, field: int) -> list[Block]:
    vector = _vector(footer, field)
    count = _number(footer, "I", vector) if vector else 0
    return [_BLOCK.unpack_from(footer, vector + 4 + i * _BLOCK.size) for i in range(count)]


def _vector(footer: bytes, field: int) -> int:
    """Where a field's vector starts in the footer, which is a FlatBuffers table; 0 if absent."""
    table = _number(footer, "I", 0)
    fields, slot = table - _number(footer, "i", table), 4 + 2 * field
    offset = _number(footer, "H", fields + slot) if slot < _number(footer, "H", fields) else 0
    return table + offset + _number(footer, "I", table + offset) if offset else 0


def _number(footer: bytes, kind: str, place: int) -> int:
    return int(struct.unpack_from(f"<{kind}", footer, place)[0])
