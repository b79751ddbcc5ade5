"""BGEN of layout 2. The variants are listed in order, and their blocks inflated side by side."""

from __future__ import annotations

import contextlib
import itertools
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO, NamedTuple

import deflate
import numpy as np
import polars as pl

from fastmh.engine.file_source import Reader
from fastmh.errors import InputError
from fastmh.gwas.counting.scratch import scratch
from fastmh.gwas.dosages.bgen_index import BgenIndex
from fastmh.gwas.dosages.blocks import DosageRows, Dosages, chosen_sites
from fastmh.gwas.dosages.kernels import bgen as kernels
from fastmh.gwas.formats.base import Block, GenotypeFile, read_ranges
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.samples.oxford import is_oxford, read_oxford_samples
from fastmh.gwas.selection import Places, Selection
from fastmh.io.files.decompress import zstd_module
from fastmh.io.files.input import InputFile
from fastmh.io.files.libdeflate import zlib_decompressor
from fastmh.kernels.arrays import Bytes, Longs
from fastmh.notices import Notices

_PLAIN, _ZLIB, _ZSTD = range(3)
_LARGEST_BLOCK, _LONGEST_ALLELE, _LONGEST_GAP = 512 << 20, 16 << 20, 4096
_GENOTYPES_IN_PARTITION, _VARIANTS_LISTED = 32 << 20, 16_384
_CAUSES = {
    kernels.WRONG_HEADER: "does not have the samples, alleles or ploidy that the file declares",
    kernels.WRONG_SIZE: "does not have the size that its samples need",
    kernels.OVER_ONE: "has probabilities that add up to more than 1",
    kernels.NOT_INFLATED: "cannot be decompressed",
}
_SHORT, _LONG = struct.Struct("<H"), struct.Struct("<I")
_PLACE, _SIZES = struct.Struct("<IH"), struct.Struct("<II")


class _Record(NamedTuple):
    names: list[bytes]  # its ID, rsid and chromosome, then its alleles
    position: int
    start: int  # of its block of probabilities
    stored: int
    plain: int


def _damaged(file: InputFile, cause: str) -> InputError:
    file.require_unchanged()
    return InputError(f"{file.name} is cut off or damaged: {cause}. Copy or export it again.")


class BgenFile(GenotypeFile):
    has_calls, has_dosages, from_dosages = False, True, True

    def __init__(
        self, file: InputFile, own: InputFile | None, spare: InputFile | None, notices: Notices
    ) -> None:
        """`own` is its list of samples. `spare` serves if it has neither that nor IDs inside."""
        self.name, self.files = file.name, [file]
        with file.open() as stream:
            offset, length, self._variants, self._samples = struct.unpack("<4I", stream.read(16))
            self._first = offset + 4
            if not 20 <= length <= offset <= file.size - 4:
                raise _damaged(file, "it ends in its header")
            stream.seek(length)
            (flags,) = _LONG.unpack(stream.read(4))
            self._compression = flags & 3
            if flags >> 2 & 15 != 2 or self._compression > _ZSTD:
                raise InputError(
                    f"{file.name} is not BGEN 1.2 or 1.3 (layout 2). Convert an older file with "
                    "plink2 --export bgen-1.2."
                )
            names = self._read_names(stream, offset - length) if flags >> 31 else None
        sample_file = own or (spare if names is None else None)
        self.files += [sample_file] if sample_file else []
        self.sample_list = self._sample_list(names, sample_file, notices)
        self._index = BgenIndex.beside(file, self._variants, notices)
        if self._index is None and not self._ends_with_a_block():
            for _ in self._records(None):  # a cut is found now, not at the end of a long scan
                pass
        notices.account.state("Effect allele", "the second allele of each variant in a BGEN file")

    def readers(
        self, selection: Selection, most_variants: int, notices: Notices
    ) -> Iterator[tuple[Reader[Block], float]]:
        file, starts = self.files[0], None
        if self._index and selection.filter(Places):
            notices.account.state("Indexes used", self._index.name)
            starts = self._index.starts(selection)
        step = min(_GENOTYPES_IN_PARTITION // self._samples + 1, most_variants)
        records = self._records(starts)
        while some := list(itertools.islice(records, min(4 * step, _VARIANTS_LISTED))):
            sites, blocks = [], []
            for names, position, *block in some:
                name, rsid, chromosome, ref, *alts = (x.decode(errors="replace") for x in names)
                name = rsid if rsid not in ("", ".") else name or "."
                for allele, alt in enumerate(alts or ["."], 1):
                    sites.append((chromosome or "0", position, name, alt, ref, ".", "", allele))
                    blocks.append((*block, len(alts) + 1, allele))
            table = np.array(blocks, np.int64)
            for variants in chosen_sites(sites, self.name, selection, notices).iter_slices(step):
                own = table[variants["row"].to_numpy()]
                variants = variants.with_columns(row=np.arange(len(own)))
                reader = partial(_blocks, file, self._samples, self._compression, variants, own)
                yield reader, (own[-1, 0] + own[-1, 1]) / file.size

    def _ends_with_a_block(self) -> bool:
        """Whether a block near the end states a size that reaches exactly to the end."""
        with (file := self.files[0]).open() as stream:
            stream.seek(max(file.size - 4 * self._samples - _LONGEST_GAP, self._first))
            tail = stream.read()
        numbers: Longs = np.ndarray(max(len(tail) - 3, 0), "<u4", tail, strides=(1,))
        starts = np.flatnonzero(numbers[:-4] == len(tail) - 4 - np.arange(len(numbers) - 4))
        plain = numbers[starts if self._compression == _PLAIN else starts + 4]
        return bool(((plain > self._samples) & (plain <= self._most_bytes(2))).any())

    def _most_bytes(self, alleles: int) -> int:
        most = kernels.HEADER_BYTES + self._samples * (1 + 2 * alleles * (alleles + 1))
        return int(min(most, _LARGEST_BLOCK))

    def _read_names(self, stream: BinaryIO, room: int) -> list[str]:
        stored, at, names = stream.read(room), 8, []
        with contextlib.suppress(struct.error):
            for _ in range(self._samples):
                end = at + 2 + _SHORT.unpack_from(stored, at)[0]
                names.append(stored[at + 2 : end].decode(errors="replace"))
                at = end
            if at <= len(stored) and _SIZES.unpack_from(stored)[1] == self._samples:
                return names
        raise _damaged(self.files[0], f"it does not name its {self._samples:,} samples")

    def _sample_list(
        self, names: list[str] | None, file: InputFile | None, notices: Notices
    ) -> SampleList:
        if file is None:
            if names is None:
                raise InputError(
                    f"{self.name} holds no sample IDs, and {os.path.splitext(self.name)[0]}.sample "
                    "is not beside it. If that file has another name, give it with --fam."
                )
            return SampleList.of_names(self.name, names)
        oxford = file.suffix == ".sample" or is_oxford(file)
        found = (read_oxford_samples if oxford else SampleList.read)(file, notices)
        if len(found) != self._samples:
            raise InputError(
                f"{file.name} lists {len(found):,} samples, but {self.name} has {self._samples:,}. "
                "They are matched by their order, so both must come from one export."
            )
        # IDs inside may be anonymous. If they are the file's own, the order must agree.
        inside = pl.Series(names or [], dtype=pl.String)
        for ids in (found.ids.individual, found.ids.keys.str.replace(" ", "_", literal=True)):
            if names and not ids.equals(inside) and ids.sort().equals(inside.sort()):
                raise InputError(
                    f"{file.name} lists the samples in another order than the IDs inside "
                    f"{self.name}. Remove it, or give the right one with --fam."
                )
        return found

    def _records(self, starts: Iterator[int] | None) -> Iterator[_Record]:
        """Those at these bytes, or else all."""
        file, at = self.files[0], self._first
        with file.open() as stream:
            for number, start in enumerate(starts or itertools.repeat(None, self._variants), 1):
                stream.seek(at := at if start is None else start)
                try:
                    record = self._record(stream)
                except (struct.error, ValueError) as error:
                    which = "the variant" if start else f"variant {number:,} of {self._variants:,}"
                    cause = "is incomplete" if isinstance(error, struct.error) else error
                    raise _damaged(file, f"{which}, at byte {at:,}, {cause}") from None
                at = record.start + record.stored
                yield record
        if starts is None and at != file.size:
            raise _damaged(file, f"more follows the {self._variants:,} variants that it declares")

    def _record(self, stream: BinaryIO) -> _Record:
        read = stream.read
        names = [read(_SHORT.unpack(read(2))[0]) for _ in range(3)]
        position, alleles = _PLACE.unpack(read(6))
        for _ in range(alleles):
            if (length := _LONG.unpack(read(4))[0]) > _LONGEST_ALLELE:
                raise ValueError(f"claims an allele of {length:,} letters")
            names.append(read(length))
        if self._compression == _PLAIN:
            stored = plain = _LONG.unpack(read(4))[0]
        else:
            stored, plain = _SIZES.unpack(read(8))
            stored -= 4
        if not self._samples < plain <= self._most_bytes(alleles) or not alleles:
            raise ValueError(
                f"claims {plain:,} bytes for {alleles:,} alleles in {self._samples:,} samples"
            )
        start = stream.tell()
        if not 0 < stored <= min(self.files[0].size - start, 2 * plain + 1024):
            left = self.files[0].size - start
            raise ValueError(f"claims to store {plain:,} bytes in {stored:,}, with {left:,} left")
        return _Record(names, position, start, stored, plain)


def _blocks(
    file: InputFile,
    samples: int,
    compression: int,
    variants: pl.DataFrame,
    table: Longs,
    _: Notices,
) -> Iterator[Block]:
    with file.open() as stream:
        yield Block(variants, _BgenDosages(samples, file, stream, compression, variants, table))
    file.require_unchanged()


@dataclass(frozen=True)
class _BgenDosages(Dosages):
    samples: int
    file: InputFile
    stream: BinaryIO
    compression: int
    variants: pl.DataFrame
    table: Longs  # as `kernels.bgen` describes it

    def read(self, rows: Longs) -> DosageRows:
        found, own = DosageRows.room(len(rows), self.samples), self.table[rows]
        data = self._stored(own)
        room = scratch("inflated", (int(own[:, kernels.PLAIN].max()) + kernels.SPARE_BYTES,))
        with zlib_decompressor() as known:
            zlib = known if self.compression == _ZLIB else None
            if self.compression != _PLAIN and not zlib:
                data = self._inflated(data, own, rows)
            fault = kernels.decode_blocks(data, own, zlib or (0, 0), room, *found[:2])
        if fault:
            place, fault = divmod(fault, kernels.FAULTS)
            if fault == kernels.POLYPLOID:
                raise InputError(
                    f"{self.file.name}: {self._name(rows[place])} has a polyploid sample; only "
                    "haploid and diploid ones can be tested."
                )
            raise _damaged(self.file, f"{self._name(rows[place])} {_CAUSES[fault]}")
        return found

    def _stored(self, table: Longs) -> Bytes:
        """The blocks, to which `table` then points. Neighbours come in one read."""
        starts, sizes = table[:, kernels.START], table[:, kernels.STORED]
        gaps = np.append(starts[1:] - (starts + sizes)[:-1], 0)
        spans = sizes + gaps * ((gaps > 0) & (gaps < _LONGEST_GAP))
        data = scratch("stored", (int(spans.sum()) + kernels.SPARE_BYTES,))
        read_ranges(self.file, self.stream, starts, starts + spans, data)
        starts[:] = spans.cumsum() - spans
        return data

    def _inflated(self, data: Bytes, table: Longs, rows: Longs) -> Bytes:
        """As `_stored`, for a compression that the kernel cannot undo."""
        sizes = table[:, kernels.PLAIN]
        out = scratch("all inflated", (int(sizes.sum()) + kernels.SPARE_BYTES,))
        for row, block, at in zip(rows, table, (sizes.cumsum() - sizes).tolist(), strict=True):
            start, stored, plain = block[: kernels.ALLELES].tolist()
            content = _inflate(data.data[start : start + stored], plain, self.compression)
            if len(content) != plain:
                raise _damaged(self.file, f"{self._name(row)} {_CAUSES[kernels.NOT_INFLATED]}")
            out.data[at : at + plain], block[kernels.START] = content, at
        return out

    def _name(self, row: int) -> str:
        return "the variant at {}:{}".format(*self.variants["chromosome", "position"].row(int(row)))


def _inflate(packed: memoryview, size: int, compression: int) -> bytes | bytearray:
    """Nothing, if the data are not sound."""
    with contextlib.suppress(deflate.DeflateError, zstd_module().ZstdError):
        if compression == _ZLIB:
            return deflate.zlib_decompress(packed, size)
        stream = zstd_module().ZstdDecompressor()
        content: bytes = stream.decompress(packed, size + 1)
        return content if stream.eof else b""
    return b""
