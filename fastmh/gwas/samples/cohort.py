"""Joining what a user says about the samples to those of a genotype file."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.samples import phenotypes
from fastmh.gwas.samples.design import Design, Strata
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.samples.lists import Clusters, SampleFilter
from fastmh.gwas.samples.phenotypes import MALE, NO_SEX, PhenotypeCoding
from fastmh.gwas.samples.table import id_columns, ids_of, matching_columns, read_columns
from fastmh.io.read.levels import as_levels
from fastmh.io.read.table import Table, quote, quote_some
from fastmh.kernels.arrays import Flags, SmallInts
from fastmh.notices import Notices

_NOT_PHENOTYPES = ("FID", "IID", "SID", "PAT", "MAT", "SEX")


@dataclass(frozen=True)
class SampleColumns:
    """The roles of a table's columns, as the user gave them."""

    phenotypes: tuple[str, ...]
    strata: tuple[str, ...]
    sample_id: tuple[str, ...]
    sex: str | None
    case: Any
    control: Any


@dataclass(frozen=True)
class Cohort:
    designs: tuple[Design, ...]
    levels: dict[str, tuple[list[str], list[str]]]  # of each phenotype's cases and controls
    without_sex: int  # among those who are tested


class SampleTable:
    """The user's sheet or, without one, the columns of a .fam or .psam."""

    def __init__(self, table: Table, roles: SampleColumns, own: bool, notices: Notices) -> None:
        self._table, self._own, self._stated_sex = table, own, roles.sex is not None
        names = matching_columns(table, roles.phenotypes or self._default_phenotype())
        self._strata = matching_columns(table, roles.strata)
        if both := set(names) & set(self._strata):
            raise InputError(
                f"The column {both.pop()!r} cannot be a phenotype and form the strata."
            )
        ids = id_columns(table, roles.sample_id)
        self._sex = roles.sex or ("sex" if table.has("sex") and not own else None)
        wanted = [*ids, *names, *self._strata, *filter(None, [self._sex])]
        self._columns = read_columns(table, wanted, notices)
        self._ids = ids_of(table, self._columns, ids)
        for name in dict.fromkeys(wanted[len(ids) :]):
            self._columns[name] = as_levels(self._columns[name], notices)
        cases, controls = (phenotypes.levels_for(x, names) for x in (roles.case, roles.control))
        self._codings = {
            name: PhenotypeCoding.find(
                self._columns[name], self._place(name), cases[name], controls[name], own
            )
            for name in names
        }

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
        designs = []
        for name, coding in self._codings.items():
            values = self._columns[name].gather(rows)
            reasons = excluded | _other_levels(values, coding)
            design = Design.of(name, coding.status(values), strata, sex == MALE, reasons)
            logging.getLogger("fastmh").info(
                "%s: %s; %s", name, design.describe(), coding.describe()
            )
            if design.left_out:
                notices.say(f"{name}: {design.describe_left_out()}")
            designs.append(design)
        tested = np.any([design.strata.codes >= 0 for design in designs], axis=0)
        without_sex = int(np.count_nonzero(tested & (sex == NO_SEX)))
        levels = {name: (coding.cases, coding.controls) for name, coding in self._codings.items()}
        return Cohort(tuple(designs), levels, without_sex)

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
        if self._sex is None or (recorded.all() and not self._stated_sex):
            return recorded
        column = self._columns[self._sex]
        if not phenotypes.is_sex(column):
            if not self._stated_sex:
                return recorded
            raise InputError(
                f"{self._place(self._sex)} holds {quote_some(column.unique().sort().to_list())}. "
                "Write sex as 1 (male) and 2 (female), as M and F, or in words."
            )
        listed = phenotypes.sex_of(column.gather(rows))
        return listed if self._stated_sex else np.where(recorded == NO_SEX, listed, recorded)


def _other_levels(values: pl.Series, coding: PhenotypeCoding) -> dict[str, Flags]:
    if not coding.others:
        return {}
    mask = values.is_in(coding.others).fill_null(False).to_numpy()
    return {f"with another level ({quote_some(coding.others, 3)})": mask}
