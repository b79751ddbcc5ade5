"""The ranking p-values of a block's tests under shuffles of each phenotype."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

from fastmh.engine.shuffled import Minima
from fastmh.errors import InputError
from fastmh.gwas.analyses.by_variant import by_inheritance
from fastmh.gwas.analyses.models import Model
from fastmh.gwas.counting.grouping import Memo
from fastmh.gwas.counting.shuffles import Shuffles
from fastmh.gwas.formats.base import Block
from fastmh.gwas.kernels.shuffling import raise_to
from fastmh.gwas.samples.cohort import Cohort
from fastmh.kernels.arrays import Flags, Floats, Ints, Longs
from fastmh.stats.adjust import chi2_of
from fastmh.stats.batch import Tables

DEFAULT_SEED = 1959
_MOST_SHUFFLES = 10_000_000


class ShuffledTests(NamedTuple):
    phenotype: int
    places: Longs
    shuffles: Ints
    logs: Floats  # -log10 p


@dataclass(frozen=True, eq=False)
class Permutation:
    count: int
    seed: int
    _memo: Memo = field(default_factory=Memo, repr=False)

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Permutation | None:
        count, seed = given["permutations"], given["seed"]
        if count is None:
            if seed is not None:
                raise InputError("A seed is only used with --permutations (permutations=).")
            return None
        if not (isinstance(count, Integral) and 1 <= int(count) <= _MOST_SHUFFLES):
            raise InputError(
                f"permutations must be a whole number from 1 to {_MOST_SHUFFLES:,}, not {count!r}."
            )
        if seed is not None and not (isinstance(seed, Integral) and 0 <= int(seed) < 1 << 63):
            raise InputError(f"seed must be a whole number from 0, not {seed!r}.")
        return cls(int(count), DEFAULT_SEED if seed is None else int(seed))

    @property
    def options(self) -> dict[str, int]:
        return {"permutations": self.count, "seed": self.seed}

    def tests(
        self, cohort: Cohort, model: Model, block: Block, wanted: Flags, minima: Minima
    ) -> Iterator[ShuffledTests]:
        """Fills `minima`. `wanted` is (phenotypes, variants): the tests that passed the filters.

        Where the p-value follows from a chi-square, only those are given that could be a minimum.
        """
        each = self._memo.get(cohort, partial(self._shuffles_of, cohort))
        screened = model.p != "exact_p" and model.name != "genotypic"
        for phenotype, (shuffles, own) in enumerate(zip(each, wanted, strict=True)):
            strongest = minima.of(cohort.families[phenotype])
            bars = chi2_of(strongest) * screened
            for kind, places, rows in by_inheritance(block, own):
                given = block.calls, rows, kind, model.weights, bars, model.p == "p_calibrated"
                for some, numbers, tables in shuffles.tables(*given):
                    _, logs = model.ranking_p(Tables.from_dense(tables))
                    raise_to(logs, numbers, strongest)
                    if screened:
                        span = slice(numbers.min(), numbers.max() + 1)
                        bars[span] = chi2_of(strongest[span])
                    yield ShuffledTests(phenotype, places[some], numbers, logs)

    def _shuffles_of(self, cohort: Cohort) -> list[Shuffles]:
        return Shuffles.of_each(cohort.designs, cohort.ids.order(), self.count, self.seed)
