"""The header of a .pgen: where each variant's record is, and how it is stored."""

from __future__ import annotations

import struct
from dataclasses import dataclass

import numpy as np

from fastmh.errors import InputError
from fastmh.gwas.counting.calls import row_bytes
from fastmh.gwas.kernels.pgen import LINKED, LINKED_INVERTED
from fastmh.io.files.input import InputFile
from fastmh.kernels.arrays import Bytes, Longs

PAGE = 1 << 16  # variants. The header is read a page at a time, so memory does not grow with it.

_FIXED_TYPES = {0x02: (0, 0), 0x03: (0x40, 2), 0x04: (0xC0, 4)}  # with further bytes for a sample
_OWN_INDEX, _SEPARATE_INDEX = (0x10, 0x11), (0x20, 0x21)
_START_BYTES = 12


@dataclass(frozen=True)
class IndexPage:
    types: Bytes
    starts: Longs  # in the file, and where the last record ends
    bases: Longs  # the record that each is stored as a change from, or else itself


@dataclass(frozen=True)
class PgenIndex:
    pgen: InputFile
    file: InputFile  # the same, or its .pgi
    mode: int
    variants: int
    samples: int
    layout: int

    @classmethod
    def open(cls, pgen: InputFile) -> PgenIndex:
        mode = pgen.head(3).ljust(3, b"\x10")[2]
        if mode not in (*_FIXED_TYPES, *_OWN_INDEX, *_SEPARATE_INDEX):
            raise damaged(pgen, f"its storage mode, {mode:#04x}, is not one that PLINK 2 writes")
        file = InputFile(f"{pgen.name}.pgi") if mode in _SEPARATE_INDEX else pgen
        if len(start := file.head(_START_BYTES)) < _START_BYTES:
            raise damaged(file, "it ends in its header")
        index = cls(pgen, file, mode, *struct.unpack("<3xIIB", start))
        if index.layout & 8:
            raise damaged(file, "its header has a layout that is reserved")
        return index

    @property
    def is_compressed(self) -> bool:
        return self.mode not in _FIXED_TYPES

    @property
    def may_hold_dosages(self) -> bool:
        return bool(self.layout & 4 if self.is_compressed else _FIXED_TYPES[self.mode][0])

    def page(self, number: int) -> IndexPage:
        count = min(PAGE, self.variants - number * PAGE)
        types, starts = (self._stored if self.is_compressed else self._fixed)(number, count)
        if starts[-1] > self.pgen.size:
            raise damaged(self.pgen, f"its records need {starts[-1]:,} bytes or more")
        linked = ((types & 7) == LINKED) | ((types & 7) == LINKED_INVERTED)
        return IndexPage(
            types, starts, np.maximum.accumulate(np.where(linked, 0, np.arange(count)))
        )

    def _fixed(self, number: int, count: int) -> tuple[Bytes, Longs]:
        kind, extra = _FIXED_TYPES[self.mode]
        size = row_bytes(self.samples) + extra * self.samples
        first = _START_BYTES + self._flag_bytes(self.variants) + number * PAGE * size
        return np.full(count, kind, np.uint8), first + size * np.arange(count + 1)

    def _stored(self, number: int, count: int) -> tuple[Bytes, Longs]:
        pages, width = -(-self.variants // PAGE), (self.layout & 3) + 1
        whole = self._type_bytes(PAGE) + PAGE * (width + (self.layout >> 4 & 3))
        body = _START_BYTES + 8 * pages
        firsts = self._read(_START_BYTES + 8 * number, 8 * min(2, pages - number)).view("<i8")
        at = body + number * (whole + self._flag_bytes(PAGE))
        stored = self._read(at, self._type_bytes(count) + count * width)
        types, lengths = np.split(stored, [self._type_bytes(count)])
        if not self.layout & 4:
            types = np.column_stack([types & 15, types >> 4]).ravel()[:count]
        sizes = sum(lengths[i::width].astype(np.int64) << 8 * i for i in range(width))
        starts = np.append(0, np.cumsum(sizes))
        least = at + len(stored) if self.file is self.pgen else 0
        if not least <= firsts[0] <= self.pgen.size or (firsts[1:] != firsts[0] + starts[-1]).any():
            raise damaged(self.file, "the lengths of its records do not add up")
        return types, firsts[0] + starts

    def _type_bytes(self, variants: int) -> int:
        return variants if self.layout & 4 else -(-variants // 2)

    def _flag_bytes(self, variants: int) -> int:
        """Of the marks on provisional REF alleles."""
        return -(-variants // 8) if self.layout >> 6 == 3 else 0

    def _read(self, at: int, size: int) -> Bytes:
        with self.file.open() as file:
            file.seek(at)
            if len(stored := file.read(size)) < size:
                raise damaged(self.file, "it ends in its header")
        return np.frombuffer(stored, np.uint8)


def damaged(file: InputFile, cause: str) -> InputError:
    file.require_unchanged()
    return InputError(
        f"{file.name} is cut off, damaged, or not from the same export as its .pvar and .psam: "
        f"{cause}. Copy or export the fileset again."
    )
