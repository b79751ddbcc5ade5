"""Reading a table of responses that has a row per person."""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl

from fastmh.dif.count.blocks import Blocks
from fastmh.dif.count.matrix import Matrix
from fastmh.dif.read.coder import (
    Meanings,
    ResponseCoder,
    ResponseCodes,
    count_codes,
    with_stored_codes,
)
from fastmh.dif.read.dataset import Dataset
from fastmh.dif.read.labels import Dictionary, labels_of
from fastmh.dif.read.people import People, PersonColumns, PersonRoles, add_vectors
from fastmh.dif.scoring.candidates import Candidates, ItemRules
from fastmh.dif.scoring.items import MOST_VALUES
from fastmh.dif.scoring.names import names_a_person
from fastmh.dif.scoring.rules import spells_missing
from fastmh.dif.scoring.table import ScoringTable, score_items
from fastmh.dif.scoring.values import RawResponses, Response
from fastmh.errors import InputError
from fastmh.io.read.table import Chunk, Table, fold_name, quote, quote_some
from fastmh.kernels.arrays import Ints, Longs, SmallInts
from fastmh.notices import Notices

MOST_SPELLINGS = 1000  # of one item's scores
_EDGE_ROWS = 3  # at the top and the bottom, where exports put their remarks and averages


def read_wide(
    tables: Sequence[Table],
    roles: PersonRoles,
    person: str | None,
    not_items: Collection[str],
    rules: ItemRules,
    threads: int,
    notices: Notices,
) -> Dataset:
    first = tables[0]
    source = first.name if len(tables) == 1 else f"{first.name} and the rest"
    about = PersonColumns(tables, roles.columns, roles.match_codes)
    taken = set(first.positions([*about.columns.values(), *([person] if person else [])]))
    taken.update(map(first.position, not_items))
    names = [name for place, name in enumerate(first.columns) if place not in taken]
    candidates = rules.candidates(names, source)
    if not (identifier := person):
        unscored = [name for name in candidates.passed_over if names.count(name) == 1]
        identifier = next(filter(names_a_person, unscored), None)
    if rules.items is None:
        _require_same_columns(tables)

    raw = _Columns(source, names, candidates)
    ids = Dictionary(table.dtype(identifier) for table in tables if identifier)
    id_chunks, role_chunks = [], defaultdict(list)
    for table in tables:
        coded, meanings = with_stored_codes(table, raw.wanted)
        labels = [*about.labels, *([identifier] if identifier else []), *raw.wanted]
        for chunk in coded.read(labels, about.numbers, notices):
            raw.add(chunk, meanings)
            for role in about.columns:
                role_chunks[role].append(about.values(chunk, role))
            if identifier:
                id_chunks.append(ids.encode(chunk.frame[identifier]))
    if not raw.people:
        raise InputError(f"{source} has no rows of responses.")
    people = People()
    about.finish({role: np.concatenate(values) for role, values in role_chunks.items()}, people)
    add_vectors(roles, raw.people, people, notices)
    persons = np.concatenate(id_chunks) if identifier else np.zeros(raw.people, np.int32)

    raw.finish()
    if remarks := _rows_of_no_person(raw, people, persons, notices):
        kept = np.delete(np.arange(raw.people), remarks)
        people, persons = people.take(kept), persons[kept]
        raw.keep(kept)
    scoring = score_items(raw, candidates, rules, notices)
    if identifier and (repeat := _describe_repeat(persons, ids, raw)):
        if person:
            raise InputError(f"{repeat} A person must have one row.")
        notices.say(f"{repeat} Each row was taken as a person, whatever its {identifier!r}.")
    blocks = Blocks(raw.take_scores(scoring), None, threads)
    matrix = Matrix(blocks, list(range(blocks.width)), scoring.tops, scoring.stored_scores())
    return Dataset(scoring, matrix, people, partial(labels_of, persons, ids))


def _require_same_columns(tables: Sequence[Table]) -> None:
    known = set(map(fold_name, tables[0].columns))
    for table in tables[1:]:
        if extra := [name for name in table.columns if name and fold_name(name) not in known]:
            raise InputError(
                f"{table.name} has columns that {tables[0].name} lacks: {quote_some(extra)}. "
                "Choose the items that they share with --items, or join the files in long form."
            )


def _describe_repeat(codes: Ints, ids: Dictionary, raw: _Columns) -> str | None:
    rows = np.flatnonzero(codes >= 0)
    if len(rows) == np.count_nonzero(np.bincount(codes[rows])):
        return None
    row = int(rows[pl.Series(codes[rows]).is_first_distinct().arg_min()])
    label, first = ids.labels()[int(codes[row])], int(np.argmax(codes == codes[row]))
    return f"{raw.place(row)}: the person {quote(label)} is also in {raw.place(first)}."


def _rows_of_no_person(raw: _Columns, people: People, ids: Ints, notices: Notices) -> list[int]:
    """Rows of averages, totals or wording, which hold values that no person has."""
    edges = {*range(_EDGE_ROWS), *range(raw.people - _EDGE_ROWS, raw.people)}
    found = []
    for row in sorted(edges) if raw.people > 4 * _EDGE_ROWS else ():
        if (share := raw.strangeness(row)) <= 0.5:
            continue
        if groups := people.groups:
            nobody = all(x.codes[row] not in x.real for x in groups)
            alone = any(np.sum(x.codes == x.codes[row]) <= 2 for x in groups)
        else:  # they are in another file
            nobody, alone = ids[row] < 0, share > 0.9 and not raw.keyed
        if nobody:
            found.append(row)
        elif alone:
            raise InputError(
                f"{raw.place(row)} looks like a row of totals or means, or a second header. "
                "Remove it."
            )
    notices.add(
        "Rows of averages, totals or wording were left out ({count}), such as {example}.",
        len(found),
        raw.place(found[0]) if found else "",
    )
    return found


class _Columns(RawResponses):
    """The codes of the candidate columns, and where their rows came from."""

    def __init__(self, source: str, names: Sequence[str], candidates: Candidates) -> None:
        self.source, self.names, self.people = source, names, 0
        self.wanted = [names[place] for place in candidates.places]
        self.keyed = candidates.keys
        self._coders = {place: ResponseCoder() for place in candidates.places}
        self._chunks: dict[int, list[ResponseCodes]] = {place: [] for place in self._coders}
        self._codes: dict[int, ResponseCodes] = {}
        self._counts: dict[int, dict[int, int]] = {}
        self._starts: list[int] = []
        self._origins: list[Chunk] = []
        self._rows: Longs | None = None

    def add(self, chunk: Chunk, meanings: Mapping[str, Meanings]) -> None:
        for place, chunks in list(self._chunks.items()):
            coder, column = self._coders[place], chunk.frame[self.names[place]]
            limited = place not in self.keyed
            # The first rows are enough to show that most IDs and measures are not scores.
            head = column.head(2 * MOST_SPELLINGS) if limited and not chunks else None
            if (head is not None and head.n_unique() > MOST_SPELLINGS) or (
                limited and len(coder) > MOST_SPELLINGS
            ):
                del self._chunks[place]
            else:
                chunks.append(coder.encode(column, meanings.get(column.name)))
        self._starts.append(self.people)
        self._origins.append(chunk.with_frame(pl.DataFrame()))
        self.people += chunk.frame.height

    def finish(self) -> None:
        for place in list(self._chunks):
            self._store(place, np.concatenate(self._chunks.pop(place)))

    def keep(self, rows: Longs) -> None:
        self._rows, self.people = rows, len(rows)
        for place, codes in self._codes.items():
            self._store(place, codes[rows])

    def _store(self, place: int, codes: ResponseCodes) -> None:
        self._codes[place], self._counts[place] = codes, count_codes(codes)

    def strangeness(self, row: int) -> float:
        """The fraction of the columns of few values in which a row has a rare and unlikely one."""
        cells = [
            (self._coders[place][code := int(self._codes[place][row])], code, counts[code])
            for place, counts in self._counts.items()
            if len(counts) <= 2 * MOST_VALUES
        ]
        strange = [
            response
            for response, code, count in cells
            if count <= 2 and code > MOST_VALUES and not spells_missing(response)
        ]
        # One value throughout is the code of a person who was absent.
        return len(strange) / len(cells) if len(set(strange)) > 1 else 0.0

    def values(self, place: int) -> Mapping[int, Response] | None:
        counts = self._counts.get(place)
        return None if counts is None else {code: self._coders[place][code] for code in counts}

    def counts(self, place: int) -> Mapping[int, int]:
        return self._counts[place]

    def locate(self, place: int, code: int) -> str:
        row = int(np.argmax(self._codes[place] == code))
        return f"{self.place(row)}, column {self.names[place]!r}"

    def some_codes(self, place: int, step: int) -> Longs:
        return self._codes[place][::step].astype(np.int64)

    def take_scores(self, scoring: ScoringTable) -> SmallInts:
        """People by items, stored by item. It frees the codes as it goes."""
        scores = np.empty((len(scoring.items), self.people), np.int8)
        for row, place in zip(scores, scoring.marks, strict=True):
            codes, translation = self._codes.pop(place), scoring.translation(place)
            row[:] = codes if translation is None else translation.take(codes)
        self._codes.clear()
        return scores.T

    def place(self, row: int) -> str:
        row = row if self._rows is None else int(self._rows[row])
        index = bisect.bisect_right(self._starts, row) - 1
        return self._origins[index].place(row - self._starts[index])
