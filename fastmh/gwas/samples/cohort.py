"""The samples of a genotype file, each with its role for each phenotype."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.grouping import Grouping, Memo
from fastmh.gwas.samples.design import Design, Population
from fastmh.gwas.samples.ids import Ids
from fastmh.kernels.arrays import Flags


@dataclass(frozen=True, eq=False)
class Cohort:
    designs: tuple[Design, ...]
    levels: dict[str, tuple[list[str], list[str]]]  # of each phenotype's cases and controls
    asked: int  # the number of phenotypes before any was skipped
    sexless: Flags
    ids: Ids
    _memo: Memo = field(default_factory=Memo, repr=False)

    @property
    def population(self) -> Population:
        return self.designs[0].population

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(design.name for design in self.designs)

    @property
    def families(self) -> tuple[str, ...]:
        """The names by which collectors know the phenotypes. A sole one's is empty."""
        return self.names if self.asked > 1 else ("",)

    @cached_property
    def tested(self) -> Flags:
        """The samples that are tested for some phenotype."""
        tested = np.zeros(len(self.population.male), np.bool_)
        for design in self.designs:
            tested |= design.strata_of_samples >= 0
        return tested

    @cached_property
    def without_sex(self) -> int:
        return int(np.count_nonzero(self.sexless & self.tested)) if self.sexless.any() else 0

    def grouping(self, inheritance: Inheritance) -> Grouping:
        make = partial(self.population.grouping, inheritance, self.designs)
        return self._memo.get(inheritance, make)
