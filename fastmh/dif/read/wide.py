"""Reading responses that have a row per person: tables and arrays."""

from __future__ import annotations

import bisect
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.dif.count.matrix import Blocks, Matrix
from fastmh.dif.count.responses import Dataset
from fastmh.dif.kernels.matrix import transpose
from fastmh.dif.read.labels import Dictionary, has_value_labels
from fastmh.dif.read.people import People, PersonColumns, add_vectors
from fastmh.dif.read.scoring import INVALID, MISSING, Scoring
from fastmh.dif.read.selection import names_a_person
from fastmh.dif.read.validation import MOST_VALUES, Candidates, ItemRules, Survey, vet
from fastmh.errors import InputError
from fastmh.io.read.table import Chunk, Table, fold_name, quote, quote_some
from fastmh.kernels.arrays import Flags, Ints, SmallInts
from fastmh.notices import Notices

_TRANSPOSED_ROWS = 4096
_MOST_SPELLINGS = 1000  # of one item's scores


def read_wide(
    tables: Sequence[Table],
    roles: dict[str, Any],
    person: str | None,
    rules: ItemRules,
    threads: int,
    notices: Notices,
) -> Dataset:
    first = tables[0]
    source = first.name if len(tables) == 1 else f"{first.name} and the rest"
    about = PersonColumns(tables, {role: c for role, c in roles.items() if isinstance(c, str)})
    taken = set(first.positions([*about.columns.values(), *([person] if person else [])]))
    names = [name for place, name in enumerate(first.columns) if place not in taken]
    candidates = rules.candidates(names, source)
    if not (identifier := person):
        unscored = [name for name in candidates.passed_over if names.count(name) == 1]
        identifier = next(filter(names_a_person, unscored), None)
    if rules.items is None:
        _require_same_columns(tables)

    reader = _ScoreReader(names, candidates, rules.scoring)
    ids = Dictionary(table.dtype(identifier) for table in tables if identifier)
    id_parts, parts = [], defaultdict(list)
    unkeyed = [names[place] for place in candidates.places if place not in candidates.keys]
    for table in tables:
        # Responses are read as stored, since text may be an answer, a code or a covariate.
        coded = dict.fromkeys(name for name in unkeyed if has_value_labels(table, name))
        labels = [*about.labels, *([identifier] if identifier else [])]
        labels += [name for name in reader.columns if name not in coded]
        for chunk in table.read(labels, [*about.numbers, *coded], notices):
            reader.add(chunk)
            for role in about.columns:
                parts[role].append(about.values(chunk, role))
            if identifier:
                id_parts.append(ids.encode(chunk.frame[identifier]))
    if not reader.people:
        raise InputError(f"{source} has no rows of responses.")
    people = People()
    about.finish({role: np.concatenate(values) for role, values in parts.items()}, people)
    vectors = {role: vector for role, vector in roles.items() if role not in about.columns}
    add_vectors(vectors, reader.people, people, notices)

    blocks = Blocks(reader.matrix(), None, threads)
    seen = np.zeros((len(names), 256), np.bool_)
    stored_seen = blocks.survey()
    seen[candidates.places] = stored_seen[: len(candidates.places)]
    stored = {place: column for column, place in enumerate(candidates.places)}

    def locate(place: int, score: int) -> str:
        row = blocks.first_row(stored[place], score)
        last = blocks[slice(row, row + 1)][0] if row == reader.people - 1 else np.zeros(0)
        if np.count_nonzero((last == INVALID) | (last > MOST_VALUES)) > max(1, len(last) / 2):
            raise InputError(f"{reader.place(row)} looks like a row of totals or means. Remove it.")
        return f"{reader.place(row)}, column {names[place]!r}"

    survey = Survey(source, names, seen, lambda place: list(reader.strays[place]), locate)
    items, tops = vet(survey, candidates, rules.scoring, notices)
    if identifier and (repeat := _describe_repeat(np.concatenate(id_parts), ids, reader)):
        if person:
            raise InputError(f"{repeat} A person must have one row.")
        notices.say(f"{repeat} Each row was taken as a person, whatever its {identifier!r}.")
    matrix = Matrix(blocks, [stored[place] for place in items], tops, stored_seen)
    return Dataset(source, [names[place] for place in items], True, matrix, people)


def _require_same_columns(tables: Sequence[Table]) -> None:
    known = set(map(fold_name, tables[0].columns))
    for table in tables[1:]:
        if extra := [name for name in table.columns if name and fold_name(name) not in known]:
            raise InputError(
                f"{table.name} has columns that {tables[0].name} lacks: {quote_some(extra)}. "
                "Choose the items that they share with --items, or join the files in long form."
            )


def _describe_repeat(codes: Ints, ids: Dictionary, reader: _ScoreReader) -> str | None:
    rows = np.flatnonzero(codes >= 0)
    if len(rows) == len(ids):
        return None
    # Codes count up in the order of first appearance, until one comes again.
    row = int(rows[np.argmax(codes[rows] != np.arange(len(rows)))])
    label, first = ids.labels()[int(codes[row])], int(rows[codes[row]])
    return f"{reader.place(row)}: the person {quote(label)} is also in {reader.place(first)}."


class _ScoreReader:
    """Scores the candidate columns of each chunk, and remembers where its rows came from."""

    def __init__(self, names: Sequence[str], candidates: Candidates, scoring: Scoring) -> None:
        self._candidates, self._scoring = candidates, scoring
        self.columns = [names[place] for place in candidates.places]
        self.strays: dict[int, dict[object, None]] = defaultdict(dict)
        self.people = 0
        self._pieces: deque[SmallInts] = deque()
        self._starts: list[int] = []
        self._origins: list[Chunk] = []

    def add(self, chunk: Chunk) -> None:
        scores = np.full((max(len(self.columns), 1), chunk.frame.height), MISSING, np.int8)
        for row, (place, name) in enumerate(
            zip(self._candidates.places, self.columns, strict=True)
        ):
            if len(self.strays[place]) <= MOST_VALUES:  # or else it is no item
                scores[row] = self._score(place, chunk.frame[name])
        self._pieces.append(scores)
        self._starts.append(self.people)
        self._origins.append(chunk.with_frame(pl.DataFrame()))
        self.people += chunk.frame.height

    def _score(self, place: int, column: pl.Series) -> SmallInts:
        right, scoring = self._candidates.keys.get(place), self._scoring
        if right is None and column.head(2 * _MOST_SPELLINGS).n_unique() > _MOST_SPELLINGS:
            head = column.head(2 * _MOST_SPELLINGS)  # enough to show that these are not scores
            scores = np.full(len(column), MISSING, np.int8)
            scores[: len(head)] = scoring.of_column(head)
        else:
            scores = scoring.of_column(column, right)
        if scores.min() == INVALID:
            strays = column.filter(scores == INVALID).unique(maintain_order=True)
            self.strays[place].update(dict.fromkeys(strays.head(MOST_VALUES + 1)))
        return scores

    def matrix(self) -> SmallInts:
        matrix = np.empty((self.people, max(len(self.columns), 1)), np.int8)
        for start in self._starts:
            piece = self._pieces.popleft()
            for first in range(0, piece.shape[1], _TRANSPOSED_ROWS):
                stop = min(first + _TRANSPOSED_ROWS, piece.shape[1])
                transpose(piece, first, matrix[start + first : start + stop])
        return matrix

    def place(self, row: int) -> str:
        index = bisect.bisect_right(self._starts, row) - 1
        return self._origins[index].place(row - self._starts[index])


def read_array(
    array: NDArray[Any], roles: dict[str, Any], rules: ItemRules, threads: int, notices: Notices
) -> Dataset:
    """A matrix of numbers, whose items are named by their columns from 0."""
    source, scoring, people = "the matrix", rules.scoring, People()
    add_vectors(roles, len(array), people, notices)
    names = list(map(str, range(array.shape[1])))
    candidates = rules.candidates(names, source)
    blocks, seen = _as_blocks(array, scoring, threads)

    def strays(place: int) -> list[object]:
        values = np.ma.compressed(array[:, place])
        found = pl.Series(values[scoring.of_numbers(values) == INVALID].astype(np.float64))
        distinct = found.unique(maintain_order=True).head(MOST_VALUES + 1)
        return [int(value) if value.is_integer() else value for value in distinct]

    def locate(place: int, score: int) -> str:
        return f"responses[{blocks.first_row(place, score)}, {place}]"

    items, tops = vet(Survey(source, names, seen, strays, locate), candidates, scoring, notices)
    matrix = Matrix(blocks, items, tops, seen)
    return Dataset(source, [names[place] for place in items], True, matrix, people)


def _as_blocks(array: NDArray[Any], scoring: Scoring, threads: int) -> tuple[Blocks, Flags]:
    """With the scores of each column. Bytes that are already scores are read where they lie."""
    masked = isinstance(array, np.ma.MaskedArray)
    if array.itemsize == 1 and array.flags.forc and not masked:
        blocks = Blocks(array.view(np.int8), None, threads)
        seen = blocks.survey()
        present = np.flatnonzero(seen.any(axis=0)).astype(np.uint8)
        scores = scoring.of_numbers(present.view(array.dtype))
        if (scores == present.view(np.int8)).all() and scores.min() >= MISSING:
            return blocks, seen

    def recode(rows: NDArray[Any]) -> SmallInts:
        scores = scoring.of_numbers(np.ma.getdata(rows))
        return np.where(np.ma.getmaskarray(rows), np.int8(MISSING), scores) if masked else scores

    blocks = Blocks(array, recode, threads)
    return blocks, blocks.survey()
