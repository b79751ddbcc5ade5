"""A VCF as PLINK 1.9 reads it: names split into FID and IID, and one ALT allele for each site."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from fastmh.engine.file_source import Reader
from fastmh.errors import InputError
from fastmh.gwas.chromosomes import ChromosomeSet
from fastmh.gwas.counting.calls import row_bytes
from fastmh.gwas.formats.base import HALF_CALLS, Block
from fastmh.gwas.formats.plink_text import stream_lines
from fastmh.gwas.formats.vcf import VcfFile
from fastmh.gwas.kernels.counting import LINE, MISSING, ONE_COPY, TWO_COPIES
from fastmh.gwas.plink.flags import PlinkFlags
from fastmh.gwas.plink.imported import ImportedFile, on_disk
from fastmh.gwas.samples.ids import Ids, SampleList
from fastmh.gwas.selection import VARIANT_COLUMNS, Selection
from fastmh.io.files.input import InputFile
from fastmh.kernels.arrays import Bytes, Longs
from fastmh.kernels.threads import map_in_order, thread_count
from fastmh.notices import Notices

_MOST_VARIANTS = 16_384
_SHIFTS = np.arange(0, 8, 2, dtype=np.uint8)
_SITE = ["position", "id", "other_allele"]


def read_vcf(
    file: InputFile, flags: PlinkFlags, genome: ChromosomeSet, notices: Notices
) -> ImportedFile:
    vcf, frames = VcfFile(file), list[pl.DataFrame]()
    sample_list = _with_families(vcf.sample_list, flags)
    size = row_bytes(len(sample_list))

    def packed(read: Reader[Block]) -> tuple[list[tuple[pl.DataFrame, Bytes]], Notices]:
        own, found = Notices(), []
        for variants, calls in read(own):
            data, rows = calls.packed(variants["row"].to_numpy())
            each = data[: len(data) // size * size].reshape(-1, size)
            found.append((variants[VARIANT_COLUMNS.names()], each[rows]))
        return found, own

    def parts() -> Iterator[Bytes]:
        readers = (read for read, _ in vcf.readers(Selection(genome), _MOST_VARIANTS, notices))
        threads = thread_count(flags.whole("threads", 0) or None)
        for found, own in map_in_order(packed, readers, threads):
            if HALF_CALLS in own.found and "vcf-half-call" not in flags:
                raise InputError(
                    f"{file.name} has half-calls such as 0/. To take them as missing, add "
                    "--vcf-half-call missing."
                )
            notices.merge(own)
            frames.extend(variants for variants, _ in found)
            yield from (calls for _, calls in found)

    calls = on_disk(parts())
    if not frames:
        raise InputError(f"{file.name} lists no variants.")
    variants = pl.concat(frames).with_columns(row=pl.int_range(pl.len()))
    rows, kept = calls[:-LINE].reshape(-1, size), np.ones(variants.height, np.bool_)
    for alts in _multiallelic(file, variants):
        best = _keep_commonest(rows, alts, len(sample_list), "biallelic-only" in flags)
        kept[alts] = (alts == best) & (not flags.has("biallelic-only", "strict"))
        notices.account.count("Sites with several ALT alleles", _fate(kept[alts].any()), 1)
    variants = variants.filter(kept).with_columns(pl.col("effect_allele").replace(".", "0"))
    return ImportedFile([file], sample_list, variants, calls)


def _fate(kept: bool | np.bool_) -> str:
    return "reduced to the commonest, with other calls missing" if kept else "left out"


def _with_families(sample_list: SampleList, flags: PlinkFlags) -> SampleList:
    source, mark = sample_list.ids.source, flags.text("id-delim") or "_"
    splits = "id-delim" in flags or not ("double-id" in flags or "const-fid" in flags)
    pairs = []
    for name in sample_list.ids.individual:
        parts = name.split(mark) if splits else [name]
        if len(parts) == 1 and "const-fid" in flags:
            parts = [flags.text("const-fid") or "0", name]
        elif len(parts) == 1 and ("double-id" in flags or "id-delim" not in flags):
            parts = [name, name]
        if len(parts) != 2 or not all(parts):
            raise InputError(
                f"{source}: {mark!r} does not split the sample {name!r} into FID and IID. To keep "
                "names whole, give --double-id or --const-fid, without --id-delim."
            )
        pairs.append(parts)
    details = pl.DataFrame(pairs, ["FID", "IID"], orient="row")
    ids = Ids(source, details["IID"], details["FID"])
    ids.require_distinct()
    return SampleList(ids, details)


def _multiallelic(file: InputFile, variants: pl.DataFrame) -> list[Longs]:
    """The rows of each such record. Only the text tells them from those of a split site."""
    if not variants.select(pl.all_horizontal(pl.col(_SITE) == pl.col(_SITE).shift()).any()).item():
        return []
    key = [*_SITE, "effect_allele"]
    sites = pl.concat(x.frame(["chromosome", *key]) for x in stream_lines(file, Notices(), 5))
    alts = (
        sites.filter(~pl.col("chromosome").str.starts_with("#"))
        .with_row_index("record")
        .with_columns(pl.col("position").cast(pl.Int64), pl.col("effect_allele").str.split(","))
        .explode("effect_allele")
    )
    repeat = pl.int_range(pl.len()).over(key).alias("repeat")
    records = variants.with_columns(repeat).join(
        alts.with_columns(repeat), [*key, "repeat"], maintain_order="left"
    )
    several = records.filter(pl.col("record").is_duplicated())
    return [x.to_numpy() for x in several.group_by("record", maintain_order=True).agg("row")["row"]]


def _keep_commonest(rows: Bytes, alts: Longs, samples: int, if_alone: bool) -> int:
    """Its row, in which carriers of the others become missing; -1 if they must have none."""
    calls = (rows[alts, :, None] >> _SHIFTS & 3).reshape(len(alts), -1)
    copies = (calls == ONE_COPY) + 2 * (calls == TWO_COPIES)
    totals = copies[:, :samples].sum(axis=1)
    best = int(totals.argmax())
    calls[best, copies.sum(axis=0) > copies[best]] = MISSING
    rows[alts[best]] = (calls[best].reshape(-1, 4) << _SHIFTS).sum(axis=1)
    return -1 if if_alone and np.count_nonzero(totals) > 1 else int(alts[best])
