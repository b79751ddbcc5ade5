"""Which variants to test, as far as their names and places tell."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.chromosomes import ChromosomeSet
from fastmh.gwas.filters import VariantFilter, passing
from fastmh.gwas.samples.lists import ListReader
from fastmh.io.read.table import as_names
from fastmh.kernels.arrays import Flags
from fastmh.notices import Notices
from fastmh.stats.request import split_names

F = TypeVar("F")

VARIANT_COLUMNS = pl.Schema(
    {
        "chromosome": pl.String(),
        "position": pl.Int64(),
        "id": pl.String(),
        "effect_allele": pl.String(),
        "other_allele": pl.String(),
    }
)

_NEGATIVE = "{count} variant(s) with a negative position, PLINK's mark for it, were left out."


class Region(NamedTuple):
    chromosome: str
    first: int
    last: int

    @classmethod
    def parse(cls, text: str, chromosomes: ChromosomeSet) -> Region:
        number = "([0-9][0-9,_]{0,17})"
        if not (match := re.fullmatch(f"(.+):{number}(?:-{number})?", text.strip())):
            raise InputError(f"A region is written like 6:25000000-35000000, not {text!r}.")
        first, last = (int(re.sub("[,_]", "", end)) for end in (match[2], match[3] or match[2]))
        if first > last:
            raise InputError(f"The region {text} ends before it begins.")
        return cls(chromosomes.name(match[1]), first, last)


@dataclass(frozen=True)
class Places(VariantFilter[pl.DataFrame]):
    name = "chromosomes"
    chromosomes: tuple[str, ...]
    regions: tuple[Region, ...]  # these add to `chromosomes`

    def keep(self, variants: pl.DataFrame) -> Flags:
        chromosome, position = pl.col("chromosome"), pl.col("position")
        inside = pl.any_horizontal(
            chromosome.is_in(pl.Series(self.chromosomes, dtype=pl.String).implode()),
            *((chromosome == name) & position.is_between(a, b) for name, a, b in self.regions),
        )
        return variants.select(inside).to_series().to_numpy()

    def describe(self) -> str:
        return "a place in the chosen chromosomes or regions"


@dataclass(frozen=True)
class Extract(VariantFilter[pl.DataFrame]):
    name = "extract"
    ids: pl.Series  # sorted

    def keep(self, variants: pl.DataFrame) -> Flags:
        """Unlike `is_in`, this does not hash a list of millions anew for each block."""
        if self.ids.is_empty():
            return np.zeros(variants.height, np.bool_)
        places = self.ids.search_sorted(variants["id"]).clip(0, len(self.ids) - 1)
        return (self.ids.gather(places) == variants["id"]).to_numpy()

    def describe(self) -> str:
        return "an ID in the list to extract"


class Exclude(Extract):
    name = "exclude"

    def keep(self, variants: pl.DataFrame) -> Flags:
        return ~super().keep(variants)

    def describe(self) -> str:
        return "an ID that is not in the list to exclude"


@dataclass(frozen=True)
class Selection:
    chromosome_set: ChromosomeSet = field(default_factory=ChromosomeSet)
    filters: tuple[VariantFilter[pl.DataFrame], ...] = ()

    @classmethod
    def parse(cls, genome: ChromosomeSet, given: Mapping[str, Any], lists: ListReader) -> Selection:
        listed = given.get("chromosomes")
        listed = split_names(str(listed) if isinstance(listed, int) else listed)
        places = Places(
            tuple(name for item in listed for name in genome.expand(item)),
            tuple(Region.parse(region, genome) for region in as_names(given.get("regions"))),
        )
        filters: list[VariantFilter[pl.DataFrame]] = []
        if places.chromosomes or places.regions:
            filters.append(places)
        for kind in (Extract, Exclude):
            if (ids := lists.variants(given.get(kind.name))) is not None:
                filters.append(kind(ids))
        return cls(genome, tuple(filters))

    def filter(self, kind: type[F]) -> F | None:
        return next((rule for rule in self.filters if type(rule) is kind), None)

    def apply(self, variants: pl.DataFrame, source: str, notices: Notices) -> pl.DataFrame:
        """The chosen rows, with their chromosome's usual name and its `inheritance`."""
        runs = variants["chromosome"].rle()
        codes, lengths = runs.struct.field("value"), runs.struct.field("len").to_numpy()
        try:
            names = {code: self.chromosome_set.name(code) for code in dict.fromkeys(codes)}
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        kinds = {code: self.chromosome_set.inheritance(name) for code, name in names.items()}
        run = np.repeat(np.arange(len(codes)), lengths)
        variants = variants.with_columns(
            chromosome=pl.Series([names[code] for code in codes], dtype=pl.String).gather(run),
            inheritance=np.array([kinds[code] for code in codes], np.int8)[run],
        )
        placed = (variants["position"] >= 0).to_numpy()
        notices.add(_NEGATIVE, variants.height - int(np.count_nonzero(placed)))
        chosen = passing(self.filters, variants, placed, notices)
        return variants if chosen.all() else variants.filter(chosen)
