"""The ways of telling which variants belong to which gene, and in which category."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.chromosomes import ChromosomeSet
from fastmh.gwas.genes.names import VariantNames, in_runs
from fastmh.io.read.table import quote, quote_some
from fastmh.notices import Notices

NO_CATEGORY = "NULL"  # as regenie names it
_MOST_DEFAULT_MASKS = 20

Masks = dict[str, tuple[str, ...]]  # the categories of each


class Annotations(ABC):
    name: str
    categories: Sequence[str]
    info_keys: tuple[str, ...] = ()

    @abstractmethod
    def members(self, variants: pl.DataFrame, notices: Notices) -> pl.DataFrame:
        """For each variant's `place` and `gene`, a `category`. Threads call it side by side."""

    @abstractmethod
    def account_for(self, example: str, notices: Notices) -> None:
        """Once all the variants, such as `example`, have been seen. Raises if none belonged."""

    def default_masks(self) -> Masks:
        if len(self.categories) > _MOST_DEFAULT_MASKS:
            raise InputError(
                f"{self.name} has {len(self.categories):,} categories, such as "
                f"{quote_some(self.categories, 3)}. Say which to test with --masks."
            )
        named = [x for x in self.categories if x != NO_CATEGORY]
        return {name: (name,) for name in named} or {"all": (NO_CATEGORY,)}

    def categories_of(self, given: Iterable[str]) -> tuple[str, ...]:
        """Those that a mask's words stand for."""
        return tuple(given)


class ListedVariants(Annotations):
    def __init__(self, name: str, listed: pl.DataFrame, genome: ChromosomeSet) -> None:
        """`listed` has a `variant`, a `gene` and a `category`."""
        self.name, self._listed = name, listed.rechunk()
        self.categories = listed["category"].unique().sort().to_list()
        self._names = VariantNames(self._listed["variant"], genome)
        self._found = np.zeros(listed.height, np.bool_)

    def members(self, variants: pl.DataFrame, notices: Notices) -> pl.DataFrame:
        places, entries = self._names.find(variants)
        self._found[entries] = True
        order = np.argsort(entries, kind="stable")
        if len(twice := entries[order][1:][np.diff(entries[order]) == 0]):
            notices.add(
                "{count} listed name(s), such as {example}, fit several variants, like the ALT "
                "alleles of one site. All of those got the annotation. To tell them apart, name "
                "them as chromosome:position:REF:ALT.",
                len(np.unique(twice)),
                quote(self._listed["variant"][int(twice[0])]),
            )
        return self._listed["gene", "category"][entries].with_columns(place=places)

    def account_for(self, example: str, notices: Notices) -> None:
        names = self._listed["variant"]
        if not self._found.any():
            raise InputError(
                f"No variant of {self.name}, such as {quote(names[0])}, is among the genotypes, "
                f"where the first is {example}. Name the variants by their IDs there, or as "
                "chromosome:position:REF:ALT in the same genome build."
            )
        absent, found = (
            names.filter(~self._found).unique(maintain_order=True),
            names.filter(self._found),
        )
        notices.account.count("Listed variants", "found", found.n_unique())
        notices.account.count("Listed variants", "not found", len(absent))
        if len(absent):
            notices.say(
                f"{len(absent):,} variant(s) of {self.name}, such as {quote(absent[0])}, are not "
                "among the genotypes that were scanned."
            )


class Ranges(Annotations):
    categories = (NO_CATEGORY,)

    def __init__(self, name: str, ranges: pl.DataFrame) -> None:
        """`ranges` have a `chromosome`, a `gene`, and a `first` and a `last` position."""
        self.name, self._genes = name, ranges["gene"].unique(maintain_order=True)
        self._ranges = ranges.partition_by("chromosome", as_dict=True)
        self._example = "{}:{}-{}".format(*ranges["chromosome", "first", "last"].row(0))
        self._found: set[str] = set()

    def members(self, variants: pl.DataFrame, notices: Notices) -> pl.DataFrame:
        found = [pl.DataFrame(schema={"gene": pl.String, "place": pl.Int64})]
        sites = variants["chromosome", "position"].with_columns(place=np.arange(variants.height))
        for chromosome, own in (
            sites.sort("position").partition_by("chromosome", as_dict=True).items()
        ):
            if (ranges := self._ranges.get(chromosome)) is not None:
                positions = own["position"].to_numpy()
                runs, inside = in_runs(
                    positions.searchsorted(ranges["first"], "left"),
                    positions.searchsorted(ranges["last"], "right"),
                )
                found.append(pl.DataFrame([ranges["gene"][runs], own["place"][inside]]))
        members = pl.concat(found)
        self._found.update(members["gene"].unique())
        return members.with_columns(category=pl.lit(NO_CATEGORY))

    def account_for(self, example: str, notices: Notices) -> None:
        if not self._found:
            raise InputError(
                f"No range of {self.name}, such as {self._example}, holds a variant of the "
                f"genotypes, where the first is {example}."
            )
        notices.account.count("Listed genes", "with variants in their ranges", len(self._found))
        notices.account.count("Listed genes", "without any", len(self._genes) - len(self._found))
