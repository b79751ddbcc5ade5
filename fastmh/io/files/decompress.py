"""The bytes of a text file: decompressed, and as UTF-8 whatever they were saved in."""

import bz2
import codecs
import contextlib
import gzip
import lzma
import sys
import zlib
from collections.abc import Callable, Generator, Iterator
from typing import IO, Any

from fastmh.errors import InputError
from fastmh.io.files.input import InputFile
from fastmh.notices import Notices

_OPTION = "--encoding (encoding= in Python)"
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def zstd_module() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd


@contextlib.contextmanager
def decompressed(file: InputFile) -> Iterator[tuple[IO[bytes], Callable[[], float]]]:
    """The content as a stream, and a function that gives the share of the file that is read."""
    magic = file.head(10)
    damage: tuple[type[Exception], ...] = (EOFError, zlib.error, lzma.LZMAError, OSError)
    with file.open() as raw:
        stream: Any = raw
        if magic.startswith(b"\x1f\x8b"):
            stream = gzip.GzipFile(fileobj=raw)
        elif magic.startswith(b"BZh") and magic.endswith(b"1AY&SY"):
            stream = bz2.BZ2File(raw)
        elif magic.startswith(b"\xfd7zXZ\0"):
            stream = lzma.LZMAFile(raw)  # noqa: SIM115
        elif magic.startswith((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")):
            stream, damage = zstd_module().ZstdFile(raw), (*damage, zstd_module().ZstdError)
        try:
            yield stream, lambda: raw.tell() / max(file.size, 1)
        except damage as error:
            file.require_unchanged()
            if getattr(error, "errno", None):  # the system's fault, not the file's
                raise
            raise InputError(f"{file.name} is cut off or damaged: {error}.") from None
    file.require_unchanged()


def utf8_blocks(
    file: InputFile, encoding: str | None, size: int, notices: Notices
) -> Generator[tuple[bytes, float], None, None]:
    """Blocks of whole characters, each with the share of the file that is read."""
    with decompressed(file) as (stream, progress):
        block = stream.read(max(size, 1000))
        transcoder = _Transcoder(file, marked_encoding(block) or encoding, notices)
        while block:
            yield transcoder.to_utf8(block), progress()
            block = stream.read(size)
        transcoder.to_utf8(b"")


def marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # In UTF-16, every other byte of the digits and separators is zero.
    even, odd = start[0:1000:2], start[1:1000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) <= len(others) / 20:
            return encoding
    return None


def _holds_utf8(block: bytes) -> bool:
    """Whether much of the non-ASCII text is valid UTF-8, as in a file of mixed encodings."""
    text = block.decode(errors="replace")
    invalid = text.count("\ufffd")
    return 3 * (len(text) - len(text.encode("ascii", "ignore")) - invalid) >= invalid


class _Transcoder:
    """Without a stated encoding: UTF-8, or Windows-1252 if the first non-ASCII text is not."""

    def __init__(self, file: InputFile, encoding: str | None, notices: Notices) -> None:
        self._file, self._notices = file, notices
        self._settled = encoding is not None
        self._offset = 0
        self._use(encoding or "utf-8")

    def _use(self, encoding: str) -> None:
        try:
            "".encode(encoding)
        except LookupError:
            raise InputError(f"Unknown encoding {encoding!r}.") from None
        self._encoding, self._decoder = encoding, codecs.getincrementaldecoder(encoding)()

    def to_utf8(self, block: bytes) -> bytes:
        """An empty block ends the text."""
        if self._settled or not block.isascii():
            text = self._decode(block)
        else:
            self._offset += len(block)
            return block
        self._settled = True
        self._offset += len(block)
        return text.encode()

    def _decode(self, block: bytes) -> str:
        try:
            return self._decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            if self._settled or self._encoding != "utf-8" or _holds_utf8(block):
                raise InputError(
                    f"{self._file.name}, line {self._line_at(error.start)}: this is not "
                    f"{self._encoding} text. Name its encoding with {_OPTION}."
                ) from None
        if b"\0" in block:
            raise InputError(f"{self._file.name} is not text, nor any kind of table fastmh reads.")
        self._use("cp1252")
        self._notices.say(
            f"{self._file.name} is not UTF-8, so it was read as Windows-1252. If its labels look "
            f"wrong, name its encoding with {_OPTION}."
        )
        return self._decode(block)

    def _line_at(self, position: int) -> str:
        lines, left = 1, self._offset + position
        with decompressed(self._file) as (stream, _):
            while left and (block := stream.read(min(left, 1 << 24))):
                lines, left = lines + block.count(b"\n"), left - len(block)
        return f"{lines:,}"
