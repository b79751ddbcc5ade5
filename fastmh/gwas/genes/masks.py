"""Masks and limits: the rules by which a gene's variants qualify."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.chromosomes import ChromosomeSet
from fastmh.gwas.genes.annotations import Annotations, Masks
from fastmh.gwas.genes.files import GeneFile
from fastmh.gwas.genes.names import VariantNames
from fastmh.io.files.input import InputFile
from fastmh.io.read.table import quote, quote_some
from fastmh.kernels.arrays import Flags, Floats, Longs
from fastmh.notices import Notices
from fastmh.stats.request import split_names

MOST_MASKS = 62  # a variant has a bit for each
_USUAL_FREQUENCY = 0.01


def read_masks(
    given: Any, annotations: Annotations, files: list[InputFile], notices: Notices
) -> Masks:
    """From regenie's file, or from a mapping of names to categories."""
    if given is None:
        return annotations.default_masks()
    if isinstance(given, str | os.PathLike):
        files.append(file := InputFile(given))
        listed = GeneFile.of_words(file, notices).columns(["name", "categories with commas"])
        listed.refuse(
            ~pl.col("name").is_first_distinct(), "the mask {name} is on an earlier line too."
        )
        given = dict(listed.rows.drop("line").rows())
    if not (isinstance(given, Mapping) and 0 < len(given) <= MOST_MASKS):
        raise InputError(f"masks must be a file or a dict that names 1 to {MOST_MASKS} masks.")
    masks = {str(name): annotations.categories_of(split_names(x)) for name, x in given.items()}
    known = f"The categories of {annotations.name} are {quote_some(annotations.categories, 20)}."
    unknown = [x for own in masks.values() for x in own if x not in annotations.categories]
    if len(unknown) == sum(map(len, masks.values())):
        raise InputError(
            f"No mask has a category that occurs, such as {quote_some(unknown, 3)}. {known}"
        )
    if unknown:
        notices.say(
            f"No variant has the masks' {quote_some(list(dict.fromkeys(unknown)))}. {known}"
        )
    return masks


@dataclass(frozen=True)
class Rarity:
    """The limits on an ALT allele's count and frequency. Each makes its own tests."""

    counts: tuple[int, ...]
    frequencies: tuple[float, ...]
    from_file: bool

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Rarity:
        frequencies = _numbers(given["max_frequency"]) + _numbers(given["aaf_bins"])
        counts = _numbers(given["max_count"]) + [1.0] * bool(_numbers(given["aaf_bins"]))
        if bad := [x for x in frequencies if not 0 < x <= 1]:
            raise InputError(
                f"A limit on frequency is above 0 and at most 1, or all; not {bad[0]:g}."
            )
        if bad := [x for x in counts if not (x >= 1 and x.is_integer())]:
            raise InputError(f"A limit on the count is a whole number from 1, not {bad[0]:g}.")
        from_file = given["frequencies"] is not None
        if not frequencies and (from_file or not counts):
            frequencies = [_USUAL_FREQUENCY]
        return cls(tuple(sorted(set(map(int, counts)))), tuple(sorted(set(frequencies))), from_file)

    @property
    def labels(self) -> list[str]:
        counts = ["singleton" if count == 1 else f"count{count}" for count in self.counts]
        return counts + ["all" if x == 1 else f"{x:.15g}" for x in self.frequencies]

    def passes(self, counts: Longs, frequencies: Floats) -> Flags:
        """(limits, variants). As in regenie, a file's frequency also bounds those on counts."""
        rare = frequencies <= self.frequencies[-1] if self.from_file else True
        by_count = [(counts <= count) & rare for count in self.counts]
        return np.array([*by_count, *(frequencies <= limit for limit in self.frequencies)])


def _numbers(given: Any) -> list[float]:
    items = given if isinstance(given, Iterable) or given is None else [given]
    try:
        return [1.0 if word == "all" else float(word) for word in split_names(items)]
    except ValueError:
        raise InputError(f"Limits are numbers with commas between them, not {given!r}.") from None


class Frequencies:
    """Those of a file, such as gnomAD's."""

    def __init__(self, listed: GeneFile, genome: ChromosomeSet, absent_as_unseen: bool) -> None:
        listed = listed.columns(["variant", "frequency"], spare=True) if listed.first else listed
        if "frequency" in listed.rows:
            listed = listed.having(listed.rows.filter(~pl.col("frequency").is_in(["NA", "."])))
        listed.require("variant", "frequency")
        if listed.rows.is_empty():
            raise InputError(f"{listed.name} has no frequencies.")
        # Where a site's ALT alleles share a line, the commonest decides.
        numbers = pl.col("frequency").str.split(",").cast(pl.List(pl.Float64), strict=False)
        listed.refuse(
            (numbers.list.min() < 0) | ~(numbers.list.max() <= 1).fill_null(False),
            "{frequency} is not a frequency from 0 to 1.",
        )
        self.name, self._absent = listed.name, 0.0 if absent_as_unseen else np.nan
        self._values = listed.rows.select(numbers.list.max()).to_series().to_numpy()
        self._names = VariantNames(listed.rows["variant"], genome)
        self._example = listed.rows["variant"][0]

    def of(self, variants: pl.DataFrame) -> Floats:
        """NaN where the file has none."""
        places, entries = self._names.find(variants)
        found = np.full(variants.height, np.nan)
        np.fmax.at(found, places, self._values[entries])
        return found

    def settle(self, members: pl.DataFrame, notices: Notices) -> pl.DataFrame:
        """With a `frequency` for those that the file lacks, or without them."""
        lacking = pl.col("frequency").is_nan()
        absent, total = members.filter(lacking)["site"].n_unique(), members["site"].n_unique()
        if absent == total:
            raise InputError(
                f"No variant of {self.name}, such as {quote(self._example)}, is among the "
                "annotated ones. Name them by their IDs, or as chromosome:position:REF:ALT."
            )
        start = f"{absent:,} of {total:,} annotated variants are not in {self.name}, and were"
        if absent and self._absent == 0:
            notices.account.state("Frequencies", f"{start} taken as unseen")
        elif absent:
            notices.say(f"{start} left out. To take them as unseen, give --absent-as-unseen.")
        return members.with_columns(pl.col("frequency").fill_nan(self._absent)).filter(~lacking)
