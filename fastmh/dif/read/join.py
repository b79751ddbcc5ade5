"""Joining a table of people to the responses, by ID."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastmh.dif.read.labels import as_text, comparable
from fastmh.dif.read.people import People, PersonColumns, PersonRoles
from fastmh.dif.scoring.names import names_a_person
from fastmh.errors import InputError
from fastmh.io.read.table import Table, quote, quote_some
from fastmh.kernels.arrays import Longs
from fastmh.notices import Notices


def shared_id(responses: Table, people: Table) -> str:
    shared = [name for name in responses.columns if names_a_person(name) and people.has(name)]
    if len(shared) != 1:
        raise InputError(
            f"Name the ID that {responses.name} and {people.name} have in common with --person."
        )
    return shared[0]


def join_people(
    tables: Sequence[Table], person: str, roles: PersonRoles, ids: pl.Series, notices: Notices
) -> People:
    """What `tables` say of each of the people with `ids`."""
    about, source = PersonColumns(tables, roles.columns, roles.match_codes), tables[0].name
    chunks = [
        chunk
        for table in tables
        for chunk in table.read([person, *about.labels], about.numbers, notices)
    ]
    if not chunks:
        raise InputError(f"{source} has no rows of people.")
    listed = pl.concat(as_text(chunk.frame[person]) for chunk in chunks)
    listed = listed.str.strip_chars().replace("", None)
    values = {
        role: np.concatenate([about.values(c, role) for c in chunks]) for role in about.columns
    }

    firsts = _rows_of(listed, listed)
    for role, own in values.items():
        differs = (firsts >= 0) & (own != own[firsts]) & ~(np.isnan(own) & np.isnan(own[firsts]))
        if differs.any():
            places = [chunk.place(row) for chunk in chunks for row in range(chunk.frame.height)]
            row = int(differs.argmax())
            raise InputError(
                f"{places[row]}: the person {quote(listed[row])} is also in {places[firsts[row]]}, "
                f"with another {quote(about.columns[role])}. A person must have one row."
            )
    rows = _match(ids.str.strip_chars(), listed, source, notices)
    people = People()
    about.finish(values, people)
    return people.take(rows)


def _match(ids: pl.Series, listed: pl.Series, source: str, notices: Notices) -> Longs:
    """Each ID's row, or -1. A spreadsheet may have made 7 of 007, in one file but not the other."""
    rows = _rows_of(ids, listed)
    if (rows < 0).any():
        ours, theirs = (_loosely(column) for column in (ids, listed))
        loose = np.where(rows < 0, _rows_of(ours, theirs), -1)
        if len(found := np.flatnonzero(loose >= 0)):
            notices.add(
                "IDs that differ only in letter case or leading zeros were joined ({count}), "
                "such as {example}.",
                len(found),
                f"{quote(ids[int(found[0])])} and {quote(listed[int(loose[found[0]])])}",
            )
            rows = np.maximum(rows, loose)
    absent = ids.filter(rows < 0).fill_null("").to_list()
    if len(absent) == len(ids):
        raise InputError(
            f"No ID of the responses, such as {quote_some(absent[:3])}, is in {source}, which has "
            f"IDs such as {quote_some(listed.drop_nulls().head(3).to_list())}."
        )
    if absent:
        notices.say(
            f"People who are not in {source} were left out ({len(absent):,}): "
            f"{quote_some(absent, 5)}."
        )
    notices.account.count("People", f"found in {source}", len(ids) - len(absent))
    unused = listed.drop_nulls().n_unique() - len(np.unique(rows[rows >= 0]))
    notices.account.count("People", f"of {source} without responses", unused)
    return rows


def _loosely(ids: pl.Series) -> pl.Series:
    """Null where two of the IDs would become one."""
    loose = comparable(ids).str.replace(r"^0+([0-9])", "$1")
    frame = pl.DataFrame({"id": ids, "loose": loose})
    return frame.select(pl.when(pl.col("id").n_unique().over("loose") == 1).then("loose"))["loose"]


def _rows_of(ids: pl.Series, listed: pl.Series) -> Longs:
    """The first row of `listed` that has each ID, or -1."""
    rows = listed.to_frame("id").with_row_index("row").unique("id", keep="first")
    found = ids.to_frame("id").join(rows, on="id", how="left", maintain_order="left")
    return found["row"].cast(pl.Int64).fill_null(-1).to_numpy()
