"""Opening sync files and VCFs, and cutting them into ranges that are read side by side."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Iterable, Iterator
from functools import partial

from fastmh.engine.file_source import Reader
from fastmh.errors import InputError
from fastmh.io.files.input import InputFile, PathLike, find_files
from fastmh.io.files.line_ranges import FileLines, LineFile
from fastmh.notices import Notices
from fastmh.poolseq import dialects
from fastmh.poolseq.dialects import SITE_COLUMNS, Header
from fastmh.poolseq.parser import Parser, SiteBlock, too_few_fields
from fastmh.poolseq.vcf import VcfRewriter, read_samples, starts_a_vcf

SUFFIXES = (".sync", ".gsync")

PARTITION_BYTES = 8 << 20  # of text
_BGZF_RATIO = 6
_CACHED_BYTES = 1 << 19  # text is parsed and sifted while it is still in the CPU's cache
_LONGEST_LINE = 16 << 20
_SAMPLE_BYTES = 1 << 16


class SyncFile:
    """A sync file, or a VCF that is read as one."""

    def __init__(self, file: InputFile) -> None:
        self.file, self._lines = file, LineFile(file, _CACHED_BYTES, _LONGEST_LINE)
        if not self._lines.is_text:
            raise InputError(
                f"{file.name} is not text, so it is not a sync file or a VCF. `bcftools view` "
                "turns a BCF into a VCF."
            )
        self.divisible = self._lines.divisible
        self.rewriter: VcfRewriter | None = None
        self.parser = Parser(file.name, *self._read_layout())

    def readers(self, _: Notices) -> Iterator[tuple[Reader[SiteBlock], float]]:
        packed = self.divisible and self._lines.blocked
        for lines, done in self._lines.cut(PARTITION_BYTES // (_BGZF_RATIO if packed else 1)):
            yield partial(_blocks, self.parser, self.rewriter, lines), done

    def _read_layout(self) -> tuple[int, Header | None]:
        """The number of pools and their names, from the lines up to the first site."""
        before: list[bytes] = []
        pools = None
        with contextlib.closing(self._lines.texts(_SAMPLE_BYTES)) as texts:
            lines = (x for text, _ in texts for x in text.removesuffix(b"\n").split(b"\n"))
            for line in lines:
                if starts_a_vcf(line):
                    samples = read_samples(self.file.name, itertools.chain([line], lines))
                    self.rewriter = VcfRewriter(self.file.name, samples)
                    return len(samples), samples
                if not dialects.is_remark(line) and dialects.header_of(line, None) is None:
                    if (pools := len(dialects.fields_of(line)) - SITE_COLUMNS) < 1:
                        cause = too_few_fields(pools + SITE_COLUMNS)
                        raise InputError(f"{self.file.name}, line {len(before) + 1:,}: {cause}")
                    # A fault in this line would otherwise be blamed on the options.
                    list(Parser(self.file.name, pools, None).blocks([line], lambda: len(before)))
                    break
                before.append(line)
        header = next(filter(None, (dialects.header_of(line, pools) for line in before)), None)
        if header is not None:
            return len(header), header
        if pools is None:
            raise InputError(f"{self.file.name} holds no sites.")
        return pools, None


def _blocks(
    parser: Parser, rewriter: VcfRewriter | None, lines: FileLines, notices: Notices
) -> Iterator[SiteBlock]:
    with contextlib.closing(lines.texts(_CACHED_BYTES, _LONGEST_LINE)) as texts:
        sync = rewriter.as_sync(texts, lines.lines_before, notices) if rewriter else texts
        yield from parser.blocks(sync, lines.lines_before)


def _find_pools(sources: list[PathLike]) -> list[InputFile]:
    """A folder gives its VCFs only if it has no sync files."""
    try:
        return find_files(sources, SUFFIXES)
    except InputError:
        if not any(map(os.path.isdir, sources)):
            raise
    return find_files(sources, (*SUFFIXES, ".vcf"))


def open_sync(source: PathLike | Iterable[PathLike]) -> list[SyncFile]:
    """Files that hold the same pools, such as one for each chromosome."""
    sources = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(sources, Iterable) or not (sources := list(sources)):
        raise InputError("Name a sync file, or a list of them.")
    if not all(isinstance(name, str | os.PathLike) for name in sources):
        raise InputError("Pools are read from sync files: give their paths.")
    files = [SyncFile(file) for file in _find_pools(sources)]
    first = next((file.parser for file in files if file.parser.header), files[0].parser)
    for other in (file.parser for file in files):
        if other.pools != first.pools:
            raise InputError(
                f"{other.name} has {other.pools:,} pools, but {first.name} has {first.pools:,}."
            )
        if other.header not in (None, first.header):
            raise InputError(
                f"The headers of {other.name} and {first.name} differ. Files of one scan must "
                "hold the same pools in the same order."
            )
    return files
