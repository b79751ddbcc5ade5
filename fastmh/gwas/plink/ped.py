"""PLINK's text filesets: a .ped with its .map, and a .tped with its .tfam."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.chromosomes import ChromosomeSet
from fastmh.gwas.counting.calls import row_bytes
from fastmh.gwas.formats.plink_text import Lines, stream_lines
from fastmh.gwas.kernels import alleles
from fastmh.gwas.kernels.counting import LINE
from fastmh.gwas.plink.imported import ImportedFile, on_disk
from fastmh.gwas.samples.ids import FAM_COLUMNS, Ids, SampleList
from fastmh.gwas.selection import VARIANT_COLUMNS
from fastmh.io.files.input import InputFile
from fastmh.io.read.table import quote
from fastmh.kernels.arrays import Bytes
from fastmh.notices import Notices

_MAP = ["chromosome", "id", "distance", "position"]
_BYTES_AT_ONCE = 16 << 20
_FAULTS = {
    alleles.HALF_MISSING: "has one missing allele. Write both as 0",
    alleles.THIRD_ALLELE: "has a third allele. plink --make-bed would set the rarest to missing",
    alleles.NO_PAIR: "is not two letters, though the line has one field for each variant",
}
# Each byte of calls with its homozygotes exchanged.
_SWAPPED = sum(
    np.array([3, 1, 2, 0], np.uint8)[np.arange(256) >> shift & 3] << shift for shift in (0, 2, 4, 6)
)


def read_ped(
    ped: InputFile, map_: InputFile, genome: ChromosomeSet, notices: Notices
) -> ImportedFile:
    variants, people = _sites(map_, True, notices), []
    for lines in _records(ped, Notices(), len(FAM_COLUMNS)):
        lines.require_width(7, float("inf"), "FID, IID, father, mother, sex, phenotype and alleles")
        people.append(lines.frame(FAM_COLUMNS))
    details = pl.concat(people)
    ids = Ids(ped.name, details["IID"], details["FID"])
    ids.require_distinct()
    return _Alleles([ped, map_], SampleList(ids, details), variants, False).read(genome, notices)


def read_tped(
    tped: InputFile, tfam: InputFile, genome: ChromosomeSet, notices: Notices
) -> ImportedFile:
    variants = _sites(tped, False, Notices())
    return _Alleles([tped, tfam], SampleList.read(tfam, notices), variants, True).read(
        genome, notices
    )


@dataclass(frozen=True)
class _Alleles:
    files: list[InputFile]
    sample_list: SampleList
    variants: pl.DataFrame
    by_variant: bool  # whether each line is a variant

    def read(self, genome: ChromosomeSet, notices: Notices) -> ImportedFile:
        """A1 is the rarer allele or, in a tie, the one that comes later."""
        count, size = self.variants.height, row_bytes(len(self.sample_list))
        step = max(_BYTES_AT_ONCE // size, 1)
        starts = range(0, count, step)
        calls = on_disk(np.zeros(min(step, count - at) * size, np.uint8) for at in starts)
        known, names = self._pack(calls, notices)
        swapped, rows = np.flatnonzero(known[:, alleles.LEAD] > 0), calls[:-LINE].reshape(-1, size)
        for at in range(0, len(swapped), step):
            rows[swapped[at : at + step]] = np.take(_SWAPPED, rows[swapped[at : at + step]])
        keys = known[:, [alleles.OTHER, alleles.FIRST]]
        keys[swapped] = keys[swapped, ::-1]
        effect, other = (pl.Series(x).replace_strict(names, return_dtype=pl.String) for x in keys.T)
        variants = self.variants.with_columns(effect_allele=effect, other_allele=other)
        variants = variants[VARIANT_COLUMNS.names()].with_columns(row=np.arange(count))
        ordered = _in_genome_order(variants, genome, self.files[not self.by_variant].name)
        return ImportedFile(self.files, self.sample_list, ordered, calls)

    def _pack(self, calls: Bytes, notices: Notices) -> tuple[np.ndarray, dict[int, str]]:
        samples, count = len(self.sample_list), self.variants.height
        leading, pairs = (len(_MAP), samples) if self.by_variant else (len(FAM_COLUMNS), count)
        known, spelled = np.zeros((count, 3), np.int64), np.zeros((count, 2), np.int64)
        names, place, done = {0: "0"}, np.zeros(2, np.int64), 0
        joined = False
        for lines in _records(self.files[0], notices):
            if not done and not self.by_variant and lines.widths[0] == leading + pairs:
                joined = len(lines.first()[leading]) == 2
            width, each = leading + pairs * (2 - joined), "sample" if self.by_variant else "variant"
            needs = f"{width:,}: {leading}, and two alleles for each {each} of {self.files[1].name}"
            lines.require_width(width, width, needs)
            layout = leading, self.by_variant, joined
            fault = alleles.pack_alleles(
                lines.text, layout, done, samples, (known, spelled), calls, place
            )
            if fault:
                variant, sample = place.tolist()
                call = f"{self.sample_list.ids.keys[sample]} at {self.variants['id'][variant]}"
                row = (variant if self.by_variant else sample) - done
                raise lines.fault(row, f"the call of {call} {_FAULTS[fault]}.")
            own = slice(done, done + len(lines)) if self.by_variant else slice(None)
            new = spelled[own] > 0
            keys, firsts = np.unique(known[own, :2][new], return_index=True)
            for key, start in zip(keys.tolist(), spelled[own][new][firsts].tolist(), strict=True):
                word = re.compile(rb"\S" if joined else rb"\S+").match(lines.text.data, start)
                names[key] = word[0].decode(errors="replace") if word else ""
            spelled[own], done = 0, done + len(lines)
        self.files[0].require_unchanged()
        return known, names


def _records(file: InputFile, notices: Notices, keep: int = 1 << 62) -> Iterator[Lines]:
    """Without the lines that begin with #."""
    empty = True
    for lines in stream_lines(file, notices, keep):
        ends = np.flatnonzero(lines.text == ord("\n")) + 1
        if not (kept := lines.text[np.append(0, ends[:-1])] != ord("#")).all():
            text = lines.text[np.repeat(kept, np.diff(ends, prepend=0))]
            lines = Lines(lines.name, text, lines.widths[kept], lines.numbers[kept])
        if len(lines):
            empty = False
            yield lines
    if empty:
        raise InputError(f"{file.name} is empty.")


def _sites(file: InputFile, is_map: bool, notices: Notices) -> pl.DataFrame:
    frames, columns = list[pl.DataFrame](), _MAP
    for lines in _records(file, notices, len(_MAP)):
        if is_map and not frames and lines.widths[0] == 3:
            columns = [name for name in _MAP if name != "distance"]
        most = 3 if len(columns) == 3 else float("inf")
        lines.require_width(len(columns), most, f"{len(columns)}: {', '.join(columns)}")
        frame = lines.frame(columns)
        number = frame["position"].cast(pl.Float64, strict=False)
        position = number.cast(pl.Int64, strict=False)
        if (bad := (position != number).fill_null(True)).any():
            row = int(bad.arg_true()[0])
            raise lines.fault(
                row, f"the position {quote(frame['position'][row])} is not a whole number."
            )
        frames.append(frame.with_columns(position=position))
    return pl.concat(frames)


def _in_genome_order(variants: pl.DataFrame, genome: ChromosomeSet, source: str) -> pl.DataFrame:
    """Other contigs follow the chromosomes, in the order of their first mention."""
    ranks: dict[str, int] = {}
    for code in variants["chromosome"].unique(maintain_order=True):
        try:
            number = genome.number(genome.name(code))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        ranks[code] = int(number) if number.isdecimal() else (1 << 40) + len(ranks)
    return variants.sort(
        pl.col("chromosome").replace_strict(ranks), "position", maintain_order=True
    )
