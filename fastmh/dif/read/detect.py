"""Choosing the reader that fits the responses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.dif.read import layout
from fastmh.dif.read.arrays import read_array
from fastmh.dif.read.dataset import Dataset
from fastmh.dif.read.join import join_people, shared_id
from fastmh.dif.read.long import read_long
from fastmh.dif.read.people import PersonRoles, column_of_objects
from fastmh.dif.read.strings import Fields, SplitTable, find_strings, open_fixed_width
from fastmh.dif.read.wide import read_wide
from fastmh.dif.scoring.candidates import ItemRules
from fastmh.dif.scoring.names import covariates_by_name
from fastmh.errors import InputError
from fastmh.io.read.columnar import FrameTable
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.table import ReadOptions, Table, quote, quote_some
from fastmh.notices import Notices


@dataclass(frozen=True)
class ResponseSource:
    """The responses, and what the user says of their layout."""

    responses: Any
    people: Any
    person: str | None
    item: str | None
    score: str | None
    strings: str | None  # the column that holds all of a person's answers
    fields: Fields | None
    reading: ReadOptions

    @property
    def long_columns(self) -> dict[str, str | None]:
        return {"person": self.person, "item": self.item, "score": self.score}


def read_responses(
    source: ResponseSource, roles: PersonRoles, rules: ItemRules, threads: int, notices: Notices
) -> Dataset:
    if _is_matrix(source.responses):
        return _read_matrix(source, roles, rules, threads, notices)
    if source.people is None:
        tables = _open(source, list(roles.columns.values()), notices)
        return _read_tables(tables, source, roles.among(tables[0]), [], rules, threads, notices)

    expected = [*roles.columns.values(), *filter(None, [source.person])]
    options = ReadOptions(encoding=source.reading.encoding)  # the rest describe the responses
    people = open_tables(gather_inputs(source.people), options, expected)
    tables = _open(source, [x for x in roles.columns.values() if not people[0].has(x)], notices)
    person = source.person or shared_id(tables[0], people[0])
    try:
        roles = roles.among(people[0])
    except InputError:  # the replicate weights are with the responses
        roles = roles.among(tables[0])
    listed, own = roles.split(people[0])
    for name in own.columns.values():
        if not tables[0].has(name) and len(tables[0].columns) > 1:
            raise InputError(
                f"Neither {tables[0].name} nor {people[0].name} has a column {quote(name)}. The "
                f"second has {quote_some(people[0].columns, 30)}."
            )
    if not listed.columns:
        raise InputError(f"{people[0].name} has none of the columns that the options name.")
    if twice := [name for name in listed.columns.values() if tables[0].has(name)]:
        notices.say(f"Both files have {quote_some(twice)}. Those of {people[0].name} were used.")
    data = _read_tables(tables, replace(source, person=person), own, twice, rules, threads, notices)
    joined = join_people(people, person, listed, data.ids(), notices)
    data.people.labels |= joined.labels
    data.people.numbers |= joined.numbers
    return data


def _open(source: ResponseSource, about_people: list[str], notices: Notices) -> list[Table]:
    inputs = gather_inputs(source.responses)
    if source.fields is None:
        named = filter(None, [*source.long_columns.values(), source.strings])
        return open_tables(inputs, source.reading, [*about_people, *named])
    return [
        open_fixed_width(file, source.fields, source.strings, source.reading, notices)
        for file in inputs
    ]


def _read_tables(
    tables: list[Table],
    source: ResponseSource,
    roles: PersonRoles,
    not_items: list[str],
    rules: ItemRules,
    threads: int,
    notices: Notices,
) -> Dataset:
    about_people, person = [*roles.columns.values(), *not_items], source.person
    layout.require_columns(tables, [*roles.columns.values(), *filter(None, [person])])
    if source.strings is None and (long := layout.long_layout(tables[0], source.long_columns)):
        return read_long(tables, long, roles, rules, notices)
    if column := source.strings or _strings_of_key(tables[0], [*about_people, person], rules):
        split = [SplitTable(table, column, rules.key) for table in tables]
        notices.account.state("Items", f"split from the strings in {quote(column)}")
        rules = rules if rules.items is not None else rules.confined_to(split[0].items)
        return read_wide(split, roles, person, not_items, rules, threads, notices)
    if rules.items is None and not rules.key:
        layout.refuse_long(tables[0], [x for role, x in roles.columns.items() if role != "match"])
    named = [layout.name_points_columns(table, notices) for table in tables]
    tables, not_items = [table for table, _ in named], [*not_items, *named[0][1]]
    return read_wide(tables, roles, person, not_items, rules, threads, notices)


def _strings_of_key(table: Table, taken: list[str | None], rules: ItemRules) -> str | None:
    if not rules.key or rules.items is not None:
        return None
    if isinstance(rules.key, dict) and any(map(table.has, rules.key)):
        return None
    places = {table.position(name) for name in taken if name}
    names = [name for place, name in enumerate(table.columns) if place not in places]
    covariates = covariates_by_name(names)
    return find_strings(table, [x for x in names if x not in covariates], len(rules.key))


def _read_matrix(
    source: ResponseSource, roles: PersonRoles, rules: ItemRules, threads: int, notices: Notices
) -> Dataset:
    array = _as_matrix(source.responses)
    others = {"people": source.people, "responses": source.strings, "fixed_width": source.fields}
    options = roles.columns | source.long_columns | others | {"replicate_weights": roles.replicates}
    if named := [role.partition(":")[0] for role, given in options.items() if given is not None]:
        raise InputError(
            f"A matrix has no named columns, so {named[0]} cannot name one. Give group, match, "
            "booklet and weights as vectors with a value for each row."
        )
    if array.dtype.kind in "biuf" and not rules.key:
        return read_array(array, roles, rules, threads, notices)
    columns = [column_of_objects(str(i), column.tolist()) for i, column in enumerate(array.T)]
    table = FrameTable(pl.DataFrame(columns), "the matrix", source.reading)
    return read_wide([table], roles, None, [], rules, threads, notices)


def _is_matrix(responses: Any) -> bool:
    if isinstance(responses, list | tuple):
        return bool(responses) and isinstance(responses[0], list | tuple | np.ndarray)
    return isinstance(responses, np.ndarray)


def _as_matrix(responses: Any) -> NDArray[Any]:
    try:
        array = responses if np.ma.isMaskedArray(responses) else np.asarray(responses)
    except ValueError:
        raise InputError("The rows of responses are not all of one length.") from None
    if array.ndim != 2 or not array.size:
        raise InputError(
            f"responses has shape {array.shape}, but needs a row per person and a column per item."
        )
    return array
