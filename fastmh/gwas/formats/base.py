"""What a scan needs from a genotype file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastmh.engine.file_source import Reader
from fastmh.errors import InputError
from fastmh.gwas.counting.calls import Calls
from fastmh.gwas.formats.header import Header
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.selection import Selection
from fastmh.io.files.input import InputFile
from fastmh.kernels.arrays import Bytes, Longs
from fastmh.notices import Notices

HALF_CALLS = "{count} half-called genotype(s), such as 0/., were counted as missing."
WITHOUT_GT = "{count} site(s) have no GT in their FORMAT, so all their calls are missing."

_DOSAGE_KEYS = {"DS", "HDS", "GP", "ADS", "AP1"}
_FORMATS_PROBED = 16


class Block(NamedTuple):
    variants: pl.DataFrame  # as `Selection.apply` gives them, with each one's `row` in `calls`
    calls: Calls  # valid until the next block


class GenotypeFile(ABC):
    name: str
    files: list[InputFile]  # the calls first
    sample_list: SampleList
    header = Header()
    divisible = True  # whether its readers are ranges; if not, they hold calls
    has_calls, has_dosages = True, False  # as far as its first variants, or some of them, show
    from_dosages = False  # whether its blocks hold `Dosages`, or calls that were made of them

    @property
    def common(self) -> list[object]:
        """What a worker should be sent only once."""
        return [] if self.divisible else [self]

    @abstractmethod
    def readers(
        self, selection: Selection, most_variants: int, notices: Notices
    ) -> Iterator[tuple[Reader[Block], float]]:
        """In order, each with the fraction of the file that it completes."""

    def roomy(self) -> GenotypeFile:
        """The same file, cut by its real cost where release 0.1.0 cut it otherwise."""
        return self


def read_ranges(source: InputFile, file: Any, starts: Longs, ends: Longs, out: Bytes) -> None:
    """One after another into `out`. By reads: a memory map would crash if the file shrank."""
    cuts, at = (np.flatnonzero(starts[1:] != ends[:-1]) + 1).tolist(), 0
    for first, last in pairwise([0, *cuts, len(starts)] if len(starts) else []):
        size = int(ends[last - 1] - starts[first])
        file.seek(starts[first])
        if file.readinto(out[at : at + size]) != size:
            source.require_unchanged()
            raise InputError(f"{source.name} ends before its last variant.")
        at += size


def dosages_alone(place: str, testable: bool = True) -> InputError:
    other = " fastmh gwas can also test them as they are, with --dosages." if testable else ""
    return InputError(
        f"{place} has dosages alone, but hard calls are counted. Make them with "
        f"--hard-call-threshold, such as 0.1.{other}"
    )


def kinds_of_genotypes(formats: Iterable[list[str]]) -> tuple[bool, bool]:
    """Whether a VCF or BCF has hard calls, and dosages, by the FORMAT of its first variants."""
    keys = {key for own in islice(formats, _FORMATS_PROBED) for key in own}
    has_dosages = bool(keys & {"DS", "HDS", "GP"})
    return "GT" in keys or not has_dosages, has_dosages


def lacks_genotypes(format_keys: list[str]) -> bool:
    return not {"GT", *_DOSAGE_KEYS}.intersection(format_keys)


def no_calls(place: str, format_keys: list[str]) -> InputError:
    if "GT" not in format_keys:
        return dosages_alone(f"{place}: this variant")
    return InputError(f"{place}: FORMAT does not begin with GT, as it must if it has that key.")
