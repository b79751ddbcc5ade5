"""The .tbi or .csi beside a VCF or BCF, which tells where in the file a region lies."""

from __future__ import annotations

import contextlib
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fastmh.errors import InputError
from fastmh.gwas.selection import Places, Selection
from fastmh.io.files.bgzf_kernels import LARGEST_BLOCK
from fastmh.io.files.decompress import decompressed
from fastmh.io.files.input import InputFile
from fastmh.notices import Notices

Span = tuple[int, int]  # of bytes in the file, or of positions on a contig

_WHOLE_CONTIG = 0, 1 << 40
_CLOCK_NANOSECONDS = 2 * 10**9  # by which copying may put an index before its file


@dataclass(frozen=True)
class TabixIndex:
    name: str
    contigs: list[str]  # none for a BCF, whose header has them
    bins: list[list[tuple[Span, Span]]]  # of each contig: positions, and the bytes that hold them

    @classmethod
    def beside(cls, file: InputFile, notices: Notices) -> TabixIndex | None:
        """None if there is none, or if it may be that of other content."""
        for suffix in (".csi", ".tbi"):
            if (
                not file.is_pipe
                and (path := file.path.with_name(file.path.name + suffix)).is_file()
            ):
                index = None
                damage = contextlib.suppress(struct.error, ValueError, InputError)
                with damage, decompressed(InputFile(path)) as (stream, _):
                    index = cls(file.name + suffix, *_parse(stream.read()))
                age = file.path.stat().st_mtime_ns - path.stat().st_mtime_ns
                if index and age < _CLOCK_NANOSECONDS and index._ends_with(file):
                    notices.account.state("Indexes used", index.name)
                    return index
                notices.say(
                    f"{file.name}{suffix} is damaged, or older than {file.name} or not its index, "
                    "so the whole file was read."
                )
        return None

    def _ends_with(self, file: InputFile) -> bool:
        end = max((stop for bins in self.bins for _, (_, stop) in bins), default=0)
        return 0 <= file.size - end <= 2 * LARGEST_BLOCK


def wanted_positions(contigs: Sequence[str], selection: Selection) -> list[list[Span]]:
    """For each contig, the chosen runs of positions, in order and apart."""
    places, each = selection.filter(Places) or Places((), ()), []
    for contig in contigs:
        name = contig
        with contextlib.suppress(InputError):
            name = selection.chromosome_set.name(contig)
        regions = [(first, last) for own, first, last in places.regions if own == name]
        each.append([_WHOLE_CONTIG] if name in places.chromosomes else _joined(regions))
    return each


def indexed_spans(file: InputFile, selection: Selection, notices: Notices) -> list[Span] | None:
    """The bytes that hold the line feed before each chosen line; or None for the whole file."""
    if not (selection.filter(Places) and (index := TabixIndex.beside(file, notices))):
        return None
    return _joined(
        [
            (start - LARGEST_BLOCK, stop + 1)
            for wanted, bins in zip(
                wanted_positions(index.contigs, selection), index.bins, strict=True
            )
            for first, last in wanted
            for (low, high), (start, stop) in bins
            if low <= last and first <= high
        ]
    )


def _joined(spans: list[Span]) -> list[Span]:
    joined: list[Span] = []
    for first, last in sorted(spans):
        if joined and first <= joined[-1][1]:
            first, last = joined[-1][0], max(joined.pop()[1], last)
        joined.append((first, last))
    return joined


def _parse(data: bytes) -> tuple[list[str], list[list[tuple[Span, Span]]]]:
    at = 0

    def take(layout: str) -> tuple[int, ...]:
        nonlocal at
        at += struct.calcsize(layout := f"<{layout}")
        return struct.unpack_from(layout, data, at - struct.calcsize(layout))

    if not data.startswith((b"CSI\1", b"TBI\1")):
        raise ValueError
    is_csi, shift, depth = data.startswith(b"CSI"), 14, 5
    if is_csi:
        shift, depth, size = take("4x3i")
        names, (count,) = data[at + 28 : at + size], take(f"{size}xi")
    else:
        count, size = take("4xi24xi")
        names, at = data[at : at + size], at + size

    def bins() -> Iterator[tuple[Span, Span]]:
        for _ in range(*take("i")):
            number, chunks = take("I8xi" if is_csi else "Ii")
            offsets = take(f"{2 * chunks}Q")
            level = ((7 * number + 1).bit_length() - 1) // 3
            if level <= depth:  # or else it holds statistics
                width = 1 << shift + 3 * (depth - level)
                low = (number - (8**level - 1) // 7) * width
                for start, stop in zip(offsets[::2], offsets[1::2], strict=True):
                    yield (low, low + width), (start >> 16, stop >> 16)
        if not is_csi:
            take(f"{8 * take('i')[0]}x")

    return names.decode().split("\0")[:-1], [list(bins()) for _ in range(count)]
