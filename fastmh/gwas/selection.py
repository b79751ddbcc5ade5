"""Which variants to test, as far as their names and places tell."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.chromosomes import ChromosomeSet, Inheritance
from fastmh.gwas.filters import VariantFilter, passing
from fastmh.gwas.quality import IMPUTATION_KEYS, CallQuality, PassOnly, site_filters
from fastmh.gwas.samples.lists import ListReader
from fastmh.io.read.table import as_names
from fastmh.kernels.arrays import Flags, SmallInts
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
_WHY_NOT_AS_NAMED = {
    Inheritance.DIPLOID: " in its pseudo-autosomal regions",
    Inheritance.HAPLOID: " where all calls are haploid",
}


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


def listed_variants(given: Mapping[str, Any], lists: ListReader) -> list[Extract]:
    each = ((kind, lists.variants(given.get(kind.name))) for kind in (Extract, Exclude))
    return [kind(ids) for kind, ids in each if ids is not None]


@dataclass(frozen=True)
class Selection:
    """With `PassOnly` or `info_keys`, a block's variants have `filter`, `info` and `allele`.

    The last is the number of the variant's ALT allele, from 1.
    """

    chromosome_set: ChromosomeSet = field(default_factory=ChromosomeSet)
    filters: tuple[VariantFilter[pl.DataFrame], ...] = ()
    quality: CallQuality = field(default_factory=CallQuality)
    info_keys: tuple[str, ...] = ()
    sites_only: bool = False  # then the blocks' calls must not be used

    @classmethod
    def parse(
        cls, genome: ChromosomeSet, given: Mapping[str, Any], listed: Sequence[Extract]
    ) -> Selection:
        names = given.get("chromosomes")
        names = split_names(str(names) if isinstance(names, int) else names)
        places = Places(
            tuple(name for item in names for name in genome.expand(item)),
            tuple(Region.parse(region, genome) for region in as_names(given.get("regions"))),
        )
        filters = *([places] if places.chromosomes or places.regions else []), *listed
        keys = IMPUTATION_KEYS if given.get("min_info") else ()
        return cls(genome, (*filters, *site_filters(given)), CallQuality.parse(given), keys)

    def filter(self, kind: type[F]) -> F | None:
        return next((rule for rule in self.filters if type(rule) is kind), None)

    @property
    def needs_fields(self) -> bool:
        return bool(self.info_keys or self.filter(PassOnly))

    def apply(self, variants: pl.DataFrame, source: str, notices: Notices) -> pl.DataFrame:
        """The chosen rows, with their chromosome's usual name and its `inheritance`.

        A column `haploid` may mark those that have haploid calls and no others.
        """
        genome, runs = self.chromosome_set, variants["chromosome"].rle()
        codes, lengths = runs.struct.field("value"), runs.struct.field("len").to_numpy()
        try:
            names = {code: genome.name(code) for code in dict.fromkeys(codes)}
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        run = np.repeat(np.arange(len(codes)), lengths)
        variants = variants.with_columns(
            chromosome=pl.Series([names[code] for code in codes], dtype=pl.String).gather(run)
        )
        placed = (variants["position"] >= 0).to_numpy()
        notices.add(_NEGATIVE, variants.height - int(np.count_nonzero(placed)))
        chosen = passing(self.filters, variants, placed, notices)
        self._note_matches(variants, notices)
        variants = variants if chosen.all() else variants.filter(chosen)
        return variants.with_columns(inheritance=self._inheritance(variants, notices)).drop(
            "haploid", strict=False
        )

    def _note_matches(self, variants: pl.DataFrame, notices: Notices) -> None:
        for rule in self.filters:
            if isinstance(rule, Extract) and len(rule.ids):
                notices.unless(
                    int(np.count_nonzero(Extract.keep(rule, variants))),
                    f"No ID in the list to {rule.name}, such as {rule.ids[0]!r}, is that of a "
                    "variant in the genotypes.",
                )

    def _inheritance(self, variants: pl.DataFrame, notices: Notices) -> SmallInts:
        genome, runs = self.chromosome_set, variants["chromosome"].rle()
        names, lengths = runs.struct.field("value"), runs.struct.field("len").to_numpy()
        kinds = {name: genome.inheritance(name) for name in dict.fromkeys(names)}
        found = np.repeat(np.array([kinds[name] for name in names], np.int8), lengths)
        if not genome.follows_files:
            return found
        plain = found.copy()
        if Inheritance.X in kinds.values():
            shared = genome.is_pseudoautosomal(variants["position"].to_numpy())
            found[shared & (found == Inheritance.X)] = Inheritance.DIPLOID
        if "haploid" in variants and variants["haploid"].any():
            free = np.repeat([genome.stated_kind(name) is None for name in names], lengths)
            by_calls = free & variants["haploid"].to_numpy() & (plain == Inheritance.DIPLOID)
            found[by_calls] = Inheritance.HAPLOID
        for name, own in zip(names, np.split(found, np.cumsum(lengths)), strict=False):
            for kind in (own[0], *own[own != own[0]][:1]):
                why = "" if kind == kinds[name] else _WHY_NOT_AS_NAMED[Inheritance(kind)]
                notices.account.state(Inheritance(kind).describe(), name + why)
        return found
