"""Joining what a user says about the samples to those of a genotype file."""

from __future__ import annotations

import logging
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from fastmh.engine.summary import MOST_PHENOTYPES_LISTED
from fastmh.errors import InputError
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.grouping import Grouping, Memo
from fastmh.gwas.kernels.grouping import CASE, UNKNOWN, look_up, mark_codes
from fastmh.gwas.samples import phenotypes
from fastmh.gwas.samples.design import Design, Population, Strata, Untestable
from fastmh.gwas.samples.ids import Ids, SampleList
from fastmh.gwas.samples.lists import Clusters, SampleFilter
from fastmh.gwas.samples.phenotypes import MALE, NO_SEX, PhenotypeCoding
from fastmh.gwas.samples.table import id_columns, ids_of, matching_columns, read_columns
from fastmh.io.read.levels import as_levels, find_level
from fastmh.io.read.table import Table, quote, quote_some
from fastmh.kernels.arrays import Flags, Longs, SmallInts
from fastmh.notices import Notices

_NOT_PHENOTYPES = ("FID", "IID", "SID", "PAT", "MAT", "SEX")
_SKIPPED = "{count} phenotype(s) with too few cases or controls were skipped. The first: {example}"


@dataclass(frozen=True)
class SampleColumns:
    """The roles of a table's columns, as the user gave them."""

    phenotypes: tuple[str, ...]
    strata: tuple[str, ...]
    sample_id: tuple[str, ...]
    sex: str | None
    case: Any
    control: Any
    min_cases: int | None = None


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


class SampleTable:
    """The user's table or, without one, the columns of a .fam or .psam."""

    def __init__(self, table: Table, roles: SampleColumns, own: bool, notices: Notices) -> None:
        self._table, self._own, self._roles = table, own, roles
        self._named = matching_columns(table, roles.phenotypes or self._default_phenotype())
        self._strata = list(matching_columns(table, roles.strata))
        if both := set(self._named) & set(self._strata):
            raise InputError(
                f"The column {both.pop()!r} cannot be a phenotype and form the strata."
            )
        ids = id_columns(table, roles.sample_id)
        self._sex = roles.sex or ("sex" if table.has("sex") and not own else None)
        wanted = [*ids, *self._strata, *filter(None, [self._sex])]
        self._columns, self._coded = read_columns(table, wanted, list(self._named), notices)
        self._ids = ids_of(table, self._columns, ids)
        for name in dict.fromkeys(wanted[len(ids) :]):
            self._columns[name] = as_levels(self._columns[name], notices)
        self._given = [phenotypes.levels_for(x, self._named) for x in (roles.case, roles.control)]
        self._codings: dict[Hashable, tuple[PhenotypeCoding, SmallInts]] = {}

    def join(
        self,
        sample_list: SampleList,
        clusters: Clusters | None,
        chosen: SampleFilter,
        notices: Notices,
    ) -> Cohort:
        rows = sample_list.join(self._ids)
        if spare := len(self._ids) - rows.count():
            unmatched = np.ones(len(self._ids), np.bool_)
            unmatched[rows.drop_nulls().to_numpy()] = False
            example = quote(self._ids.keys[int(unmatched.argmax())])
            notices.say(
                f"{spare:,} row(s) of {self._table.name} match no sample in "
                f"{sample_list.ids.source}, such as {example}."
            )
        excluded = chosen.excluded(sample_list, notices)
        excluded[f"not in {self._table.name}"] = rows.is_null().to_numpy()
        strata = clusters.strata(sample_list) if clusters else self._strata_of(rows, notices)
        sex = self._sex_of(sample_list, rows)
        excluded |= chosen.by_calls(sample_list, sex == MALE, excluded)
        population = Population.of(strata, sex == MALE, excluded)
        places = rows.cast(pl.Int64).fill_null(-1).to_numpy()
        found, skipped = [], {}
        for name, named in self._named.items():
            try:
                design, coding = self._design(name, places, population, notices)
            except Untestable as error:
                if named:
                    raise
                skipped[name] = str(error)
                continue
            if (cases := design.sizes[:, CASE].sum()) < (least := self._roles.min_cases or 0):
                skipped[name] = f"{name} has {cases:,} cases, but --min-cases is {least:,}."
            else:
                found.append((design, coding))
        _account_for(found, skipped, notices)
        levels = {design.name: (coding.cases, coding.controls) for design, coding in found}
        designs = tuple(design for design, _ in found)
        return Cohort(designs, levels, len(self._named), sex == NO_SEX, sample_list.ids)

    def _design(
        self, name: str, rows: Longs, population: Population, notices: Notices
    ) -> tuple[Design, PhenotypeCoding]:
        store = self._coded[name]
        codes, seen = store.codes(name), np.zeros(len(store.values), np.bool_)
        mark_codes(codes, seen)
        case, control = (given[name] for given in self._given)
        key = store, seen.tobytes(), repr((case, control, self._named[name]))
        if key not in self._codings:  # most columns of a large table are coded alike
            values = as_levels(store.values.filter(seen).alias(name), notices)
            if case and not self._named[name]:
                levels = values.drop_nulls().to_list()
                if not (case := [level for level in case if find_level(levels, level)]):
                    raise Untestable(f"{self._place(name)} has no cases.")
            coding = PhenotypeCoding.find(values, self._place(name), case, control, self._own)
            statuses = np.full(len(seen), UNKNOWN, np.int8)
            statuses[seen] = coding.status(values)
            self._codings[key] = coding, statuses
        coding, statuses = self._codings[key]
        look_up(codes, rows, statuses, status := np.empty(len(rows), np.int8))
        other = f"with another level ({quote_some(coding.others, 3)})"
        return Design.of(name, status, population, other_reason=other).require_testable(), coding

    def _place(self, column: str) -> str:
        return f"{self._table.name}, column {column!r},"

    def _default_phenotype(self) -> list[str]:
        if not self._own:
            raise InputError(
                f"Name the phenotype's column in {self._table.name} with --phenotype (phenotype= "
                f"in Python). Its columns are {quote_some(self._table.columns, 30)}."
            )
        found = [name for name in self._table.columns if name not in _NOT_PHENOTYPES]
        if not found:
            raise InputError(
                f"{self._table.name} holds no phenotype. Give a table of samples with --samples, "
                "and its column with --phenotype (samples= and phenotype= in Python)."
            )
        return found[:1]

    def _strata_of(self, rows: pl.Series, notices: Notices) -> Strata:
        if not self._strata:
            notices.say(
                "No strata were given (--strata or --within), so the tests are unstratified."
            )
            return Strata.single(len(rows))
        return Strata.of([self._columns[name].gather(rows) for name in self._strata])

    def _sex_of(self, sample_list: SampleList, rows: pl.Series) -> SmallInts:
        """From a column that the user names; else from the genotype file, then from the sheet."""
        recorded = phenotypes.sex_of(sample_list.column("SEX", "0"))
        if self._sex is None or (recorded.all() and not self._roles.sex):
            return recorded
        column = self._columns[self._sex]
        if not phenotypes.is_sex(column):
            if not self._roles.sex:
                return recorded
            raise InputError(
                f"{self._place(self._sex)} holds {quote_some(column.unique().sort().to_list())}. "
                "Write sex as 1 (male) and 2 (female), as M and F, or in words."
            )
        listed = phenotypes.sex_of(column.gather(rows))
        return listed if self._roles.sex else np.where(recorded == NO_SEX, listed, recorded)


def _account_for(
    found: list[tuple[Design, PhenotypeCoding]], skipped: dict[str, str], notices: Notices
) -> None:
    if skipped and not found:
        first = next(iter(skipped.values()))
        raise InputError(f"No phenotype can be tested. {first}" if len(skipped) > 1 else first)
    for name, cause in skipped.items():
        notices.add(_SKIPPED, example=cause)
        notices.account.state("Phenotypes skipped", name)
    for design, coding in found:
        said = f"{design.name}: {design.describe()}; {coding.describe()}"
        left_out = f"{design.name}: {design.describe_left_out()}"
        if len(found) <= MOST_PHENOTYPES_LISTED:
            logging.getLogger("fastmh").info("%s", said)
            if design.left_out:
                notices.say(left_out)
            continue
        notices.account.count("Phenotypes", f"in which {coding.describe()}", 1)
        if design.left_out:
            message = "Samples were left out of {count} phenotype(s). The first: {example}"
            notices.add(message, example=left_out)
