"""A first pass over the sites alone, which finds where each gene's variants are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from fastmh.engine.file_source import Reader
from fastmh.errors import InputError
from fastmh.gwas.formats.base import Block, GenotypeFile
from fastmh.gwas.genes.annotations import Annotations, Masks
from fastmh.gwas.genes.masks import Frequencies
from fastmh.gwas.selection import Selection
from fastmh.kernels.arrays import Longs
from fastmh.kernels.threads import map_in_order
from fastmh.notices import Notices

MOST_VARIANTS = 16_384  # of a reader


@dataclass(frozen=True)
class GeneIndex:
    """A `site` is a variant's number among all that the selection gives, over all the files."""

    # A row for each `gene` and `site` that is in some of the `masks`, which are bits; with its
    # `category`, and any `frequency` from a file. The genes are in the order of their first sites.
    members: pl.DataFrame
    reader_starts: Longs  # the first site of each reader, and the number of sites
    file_starts: Longs  # the first reader of each file, and the number of readers

    @classmethod
    def build(
        cls,
        genotypes: Sequence[GenotypeFile],
        selection: Selection,
        rules: tuple[Annotations, Masks, Frequencies | None],
        threads: int,
        notices: Notices,
    ) -> GeneIndex:
        annotations, masks, frequencies = rules
        keys = (*selection.info_keys, *annotations.info_keys)
        selection = replace(selection, sites_only=True, info_keys=keys)
        found, sites, readers, example = [], [0], [0], ""
        for file in genotypes:
            own = (read for read, _ in file.readers(selection, MOST_VARIANTS, notices))
            for frames, count, first, said in map_in_order(partial(_members, rules), own, threads):
                found += [x.with_columns(pl.col("site") + sites[-1]) for x in frames]
                sites.append(sites[-1] + count)
                notices.merge(said)
                example = example or first
            readers.append(len(sites) - 1)
        if not sites[-1]:
            raise InputError("No variant passed the filters.")
        annotations.account_for(example, notices)
        if (members := pl.concat(found)).is_empty():
            raise InputError(
                f"No variant that was found is in one of the masks {', '.join(masks)}."
            )
        members = frequencies.settle(members, notices) if frequencies else members
        members = members.sort(pl.col("site").min().over("gene"), "gene", "site")
        return cls(members, np.array(sites), np.array(readers))


def _members(
    rules: tuple[Annotations, Masks, Frequencies | None], read: Reader[Block]
) -> tuple[list[pl.DataFrame], int, str, Notices]:
    """With the number of the reader's variants, and the first of them in words."""
    annotations, masks, frequencies = rules
    bits = {
        x: sum(1 << i for i, own in enumerate(masks.values()) if x in own)
        for x in annotations.categories
    }
    found, count, first, notices = [], 0, "", Notices()
    for variants, _ in read(notices):
        if variants.is_empty():
            continue
        first = first or "{2!r} at {0}:{1}:{4}:{3}".format(*variants.row(0))
        members = annotations.members(variants, notices).select(
            "gene",
            "category",
            site=pl.col("place").cast(pl.Int64),
            masks=pl.col("category").replace_strict(bits, return_dtype=pl.Int64),
        )
        members = members.filter(pl.col("masks") > 0)
        if members["site"].n_unique() < members.height:  # a table may have a row per transcript
            members = members.group_by("gene", "site").agg(
                pl.col("category").min(), pl.col("masks").bitwise_or()
            )[members.columns]
        if frequencies:
            members = members.with_columns(frequency=frequencies.of(variants)[members["site"]])
        found.append(members.with_columns(pl.col("site") + count))
        count += variants.height
    return found, count, first, notices
