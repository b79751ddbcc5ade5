"""Joining what a user says about the samples to those of a genotype file."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastmh.engine.summary import MOST_PHENOTYPES_LISTED
from fastmh.errors import InputError
from fastmh.gwas.kernels.grouping import CASE, UNKNOWN, look_up, mark_codes
from fastmh.gwas.samples import phenotypes
from fastmh.gwas.samples.cohort import Cohort
from fastmh.gwas.samples.design import Design, Population, Strata, Untestable
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.samples.lists import Clusters, SampleFilter
from fastmh.gwas.samples.phenotypes import MALE, NO_SEX, PhenotypeCoding
from fastmh.gwas.samples.table import (
    PlinkTable,
    column_of_ids,
    holders,
    id_columns,
    ids_of,
    read_columns,
)
from fastmh.io.read.levels import as_levels, find_level
from fastmh.io.read.table import Table, fold_name, quote, quote_some
from fastmh.kernels.arrays import Longs, SmallInts
from fastmh.notices import Notices

_NOT_PHENOTYPES = ("FID", "IID", "SID", "PAT", "MAT", "SEX")
_NONE = "NONE"  # PLINK 2's missing category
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
    male: Any = None
    missing: tuple[str, ...] | None = None  # in place of the usual codes


class _Sheet:
    """One table's IDs, and its columns that have a role."""

    def __init__(
        self,
        table: Table,
        id_names: Sequence[str],
        labels: Sequence[str],
        phenotypes: dict[str, bool],
        notices: Notices,
    ) -> None:
        self.table, self.phenotypes = table, phenotypes
        self.is_plinks = isinstance(table, PlinkTable)
        ids = id_columns(table, id_names)
        columns, self.coded = read_columns(table, [*ids, *labels], list(phenotypes), notices)
        self.ids = ids_of(table, columns, ids)
        self.labels = {name: as_levels(columns[name], notices) for name in labels}

    def place(self, column: str) -> str:
        return f"{self.table.name}, column {column!r},"

    @property
    def knows_none(self) -> bool:
        return self.is_plinks or self.table.columns[0] in ("#FID", "#IID")

    def rows_of(self, sample_list: SampleList, notices: Notices) -> pl.Series:
        rows = sample_list.find(self.ids)
        if not rows.count():
            sample_list.require_some(0, self.ids, column_of_ids(self.table, sample_list))
        if spare := len(self.ids) - rows.count():
            unmatched = np.ones(len(self.ids), np.bool_)
            unmatched[rows.drop_nulls().to_numpy()] = False
            example = quote(self.ids.keys[int(unmatched.argmax())])
            notices.say(
                f"{spare:,} row(s) of {self.table.name} match no sample in "
                f"{sample_list.ids.source}, such as {example}."
                + (sample_list.near_miss(self.ids) if rows.has_nulls() else "")
            )
        return rows


class SampleTables:
    """The user's tables or, without any, the columns of a .fam or .psam."""

    def __init__(
        self, tables: Sequence[Table], roles: SampleColumns, own: bool, notices: Notices
    ) -> None:
        self._roles = roles
        named = holders(tables, roles.phenotypes or _default_phenotype(tables[0], roles))
        strata = holders(tables, roles.strata)
        self._strata = [name for held in strata for name in held]
        if both := {name for held in named for name in held} & set(self._strata):
            raise InputError(
                f"The column {both.pop()!r} cannot be a phenotype and form the strata."
            )
        unnamed = [x for x in tables if x.has("sex") and not own and not roles.sex][:1]
        given = holders(tables, [roles.sex] if roles.sex else [])
        sex = [
            ["sex"] if x in unnamed else list(held) for x, held in zip(tables, given, strict=True)
        ]
        self._sex = next((held[0] for held in sex if held), None)
        self._sheets = [
            _Sheet(table, roles.sample_id, list(dict.fromkeys([*x, *y])), own_named, notices)
            for table, x, y, own_named in zip(tables, strata, sex, named, strict=True)
        ]
        names = [name for held in named for name in held]
        self._given = [phenotypes.levels_for(x, names) for x in (roles.case, roles.control)]
        self._codings: dict[Hashable, tuple[PhenotypeCoding, SmallInts]] = {}

    def join(
        self,
        sample_list: SampleList,
        clusters: Clusters | None,
        chosen: SampleFilter,
        notices: Notices,
    ) -> Cohort:
        rows = {sheet: sheet.rows_of(sample_list, notices) for sheet in self._sheets}
        excluded = chosen.excluded(sample_list, notices)
        unlisted = np.all([own.is_null().to_numpy() for own in rows.values()], axis=0)
        if unlisted.any():
            excluded[f"not in {' or '.join(sheet.table.name for sheet in rows)}"] = unlisted
        sex = self._sex_of(sample_list, rows)
        excluded |= chosen.by_calls(sample_list, sex == MALE, excluded)
        strata = self._strata_of(sample_list, rows, clusters, notices)
        population = Population.of(strata, sex == MALE, excluded)
        found, skipped = [], {}
        for sheet, own in rows.items():
            places = own.cast(pl.Int64).fill_null(-1).to_numpy()
            for name, named in sheet.phenotypes.items():
                try:
                    design, coding = self._design(sheet, name, places, population, notices)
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
        return Cohort(designs, levels, len(found) + len(skipped), sex == NO_SEX, sample_list.ids)

    def _design(
        self, sheet: _Sheet, name: str, rows: Longs, population: Population, notices: Notices
    ) -> tuple[Design, PhenotypeCoding]:
        store, named, place = sheet.coded[name], sheet.phenotypes[name], sheet.place(name)
        codes, seen = store.codes(name), np.zeros(len(store.values), np.bool_)
        mark_codes(codes, seen)
        case, control = (given[name] for given in self._given)
        key = store, seen.tobytes(), repr((case, control, named))
        if key not in self._codings:  # most columns of a large table are coded alike
            values = as_levels(store.values.filter(seen).alias(name), notices)
            usual = [_NONE] if sheet.knows_none and _NONE not in (*case, *control) else []
            values = values.replace(list(self._roles.missing or usual), None)
            if case and not named:
                levels = values.drop_nulls().to_list()
                if not (case := [level for level in case if find_level(levels, level)]):
                    raise Untestable(f"{place} has no cases.")
            coding = PhenotypeCoding.find(values, place, case, control, sheet.is_plinks)
            statuses = np.full(len(seen), UNKNOWN, np.int8)
            statuses[seen] = coding.status(values)
            self._codings[key] = coding, statuses
        coding, statuses = self._codings[key]
        look_up(codes, rows, statuses, status := np.empty(len(rows), np.int8))
        other = f"with another level ({quote_some(coding.others, 3)})"
        return Design.of(name, status, population, other_reason=other).require_testable(), coding

    def _holder(self, column: str) -> _Sheet:
        return next(sheet for sheet in self._sheets if column in sheet.labels)

    def _strata_of(
        self,
        sample_list: SampleList,
        rows: dict[_Sheet, pl.Series],
        clusters: Clusters | None,
        notices: Notices,
    ) -> Strata:
        if clusters:
            labels = clusters.labels.gather(sample_list.join(clusters.ids))
            return Strata.of([self._known(labels, clusters.ids.source, True, notices)])
        if not self._strata:
            notices.say(
                "No strata were given (--strata or --within), so the tests are unstratified."
            )
            return Strata.single(len(sample_list))
        columns = []
        for name in self._strata:
            labels = (sheet := self._holder(name)).labels[name].gather(rows[sheet])
            columns.append(self._known(labels, f"the column {name!r}", sheet.knows_none, notices))
        return Strata.of(columns)

    def _known(
        self, labels: pl.Series, place: str, knows_none: bool, notices: Notices
    ) -> pl.Series:
        """With null for the codes that mean no stratum."""
        given = self._roles.missing
        for code in ("-9", _NONE) if given is None else given:
            if not (count := int((labels == code).sum())):
                continue
            if code == _NONE and given is None and not knows_none:
                notices.say(
                    f"NONE in {place} was taken as a stratum. If it means no stratum, as it does "
                    "to PLINK 2, give --missing NONE."
                )
                continue
            notices.account.count("Missing codes", f"of {code} in {place}", count)
            labels = labels.replace(code, None)
        return labels

    def _sex_of(self, sample_list: SampleList, rows: dict[_Sheet, pl.Series]) -> SmallInts:
        """From a column that the user names; else from the genotype file, then from a table."""
        roles, stored = self._roles, sample_list.column("SEX", "0")
        if self._sex is None and roles.male is not None:
            stored = phenotypes.with_male(
                stored, roles.male, f"The sex in {sample_list.ids.source}"
            )
        recorded, is_named = phenotypes.sex_of(stored), bool(roles.sex) or roles.male is not None
        if self._sex is None or (recorded.all() and not is_named):
            return recorded
        sheet = self._holder(self._sex)
        column = sheet.labels[self._sex].replace(list(roles.missing or [_NONE]), None)
        if roles.male is not None:
            column = phenotypes.with_male(column, roles.male, sheet.place(self._sex))
        if not phenotypes.is_sex(column):
            if not is_named:
                return recorded
            raise InputError(
                f"{sheet.place(self._sex)} holds {quote_some(column.unique().sort().to_list())}. "
                "Say which level is male with --male, or write sex as 1 (male) and 2 (female), as "
                "M and F, or in words."
            )
        listed = phenotypes.sex_of(column.gather(rows[sheet]))
        return listed if is_named else np.where(recorded == NO_SEX, listed, recorded)


def _default_phenotype(table: Table, roles: SampleColumns) -> list[str]:
    if not isinstance(table, PlinkTable):
        raise InputError(
            f"Name the phenotype's column in {table.name} with --phenotype (phenotype= in Python). "
            f"Its columns are {quote_some(table.columns, 30)}."
        )
    others = set(map(fold_name, (*_NOT_PHENOTYPES, *roles.strata, roles.sex or "sex", "gender")))
    if not (found := [name for name in table.columns if fold_name(name) not in others]):
        raise InputError(
            f"{table.name} holds no phenotype. Give a table of samples with --samples, and its "
            "column with --phenotype (samples= and phenotype= in Python)."
        )
    return found[:1]


def _account_for(
    found: list[tuple[Design, PhenotypeCoding]], skipped: dict[str, str], notices: Notices
) -> None:
    if skipped and not found:
        first = next(iter(skipped.values()))
        raise InputError(f"No phenotype can be tested. {first}" if len(skipped) > 1 else first)
    for design, _ in found[:1]:  # what holds for all the phenotypes
        for reason in design.population.reasons:
            notices.account.count("Samples left out", reason, design.left_out.get(reason, 0))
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
