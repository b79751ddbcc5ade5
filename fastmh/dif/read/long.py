"""Reading responses that have a row for each person and item."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastmh.dif.count.responses import Dataset
from fastmh.dif.count.sparse_responses import ListedResponses, SparseResponses, sort_by_item
from fastmh.dif.kernels.codes import settle_values
from fastmh.dif.read.labels import Dictionary, as_text, has_value_labels
from fastmh.dif.read.people import People, PersonColumns
from fastmh.dif.read.scoring import INVALID, Answers
from fastmh.dif.read.validation import MOST_VALUES, ItemRules, Survey, vet
from fastmh.errors import InputError
from fastmh.io.read.labels import warn_of_spellings
from fastmh.io.read.table import Chunk, Table, fold_name, quote
from fastmh.kernels.arrays import Floats, Ints, SmallInts
from fastmh.notices import Notices

MOST_ITEMS = 1_000_000
_MOST_LABELS_CHECKED = 200_000  # beyond this many, they are not typed by hand


@dataclass(frozen=True)
class LongLayout:
    person: str
    item: str
    score: str


def read_long(
    tables: Sequence[Table],
    layout: LongLayout,
    roles: dict[str, Any],
    rules: ItemRules,
    notices: Notices,
) -> Dataset:
    source = tables[0].name if len(tables) == 1 else f"{tables[0].name} and the rest"
    if vectors := [role for role, given in roles.items() if not isinstance(given, str)]:
        raise InputError(f"With a row per response, {vectors[0]} must be the name of a column.")
    if isinstance(rules.key, list):
        raise InputError("With a row per response, the key must name its items.")
    reader = _Reader(tables, layout, roles, rules)
    pieces = deque(reader.read(notices))
    if not pieces:
        raise InputError(f"{source} has no rows of responses.")
    names = reader.item_names
    for column, labels in ((layout.item, reader.items), (layout.person, reader.persons)):
        if len(labels) <= _MOST_LABELS_CHECKED:
            warn_of_spellings(labels.labels().alias(column), notices)
    candidates = rules.candidates(names, source, ordered=False)
    entries, seen = sort_by_item(pieces, len(names))

    def locate(item: int, score: int) -> str:
        return f"{next(reader.places(item, score=score))}, item {quote(names[item])}"

    survey = Survey(source, names, seen, lambda item: list(reader.strays[item]), locate)
    items, tops = vet(survey, candidates, rules.scoring, notices)
    bank = SparseResponses(entries, len(reader.persons), items, tops)
    if repeat := bank.find_repeat():
        person, item = repeat
        places = reader.places(item, person=person)
        first, second = next(places), next(places)
        raise InputError(
            f"{second}: the person {quote(reader.persons.labels()[person])} is listed twice for "
            f"the item {quote(names[item])}, first in {first}. Keep one response; if IDs repeat "
            "between schools or sittings, make them unique."
        )
    return Dataset(source, [names[item] for item in items], False, bank, reader.people())


class _Reader:
    def __init__(
        self, tables: Sequence[Table], layout: LongLayout, roles: dict[str, str], rules: ItemRules
    ) -> None:
        self._tables, self._layout, self._scoring = tables, layout, rules.scoring
        self._about = PersonColumns(tables, roles)
        self._known: dict[str, Floats] = {role: np.empty(0) for role in roles}
        self._key = rules.key if isinstance(rules.key, dict) else {}
        self._folded_key = {fold_name(item): right for item, right in self._key.items()}
        self._kinds: dict[Answers | None, int] = {}  # the different right answers
        self._kind_of_item: list[int] = []
        self.persons = Dictionary(table.dtype(layout.person) for table in tables)
        self.items = Dictionary(table.dtype(layout.item) for table in tables)
        self.item_names: list[str] = []
        self.strays: dict[int, dict[object, None]] = defaultdict(dict)

    def read(self, notices: Notices) -> Iterator[ListedResponses]:
        for chunk, (items, persons, scores) in self._chunks(notices):
            for role in self._known:
                self._settle(chunk, persons, role)
            if scores.min() == INVALID:
                self._note_strays(chunk, items, scores)
            yield items.astype(np.uint16) if len(self.items) <= 2**16 else items, persons, scores

    def places(
        self, item: int, person: int | None = None, score: int | None = None
    ) -> Iterator[str]:
        """Where an item has this person or score. It reads the input again."""
        for chunk, (items, persons, scores) in self._chunks(Notices()):
            wanted = scores == score if person is None else persons == person
            yield from map(chunk.place, np.flatnonzero((items == item) & wanted).tolist())

    def people(self) -> People:
        people = People()
        for role, known in self._known.items():
            values = np.nan_to_num(known, nan=-1) if role in self._about.coders else known
            self._about.finish({role: values[: len(self.persons)]}, people)
        return people

    def _chunks(self, notices: Notices) -> Iterator[tuple[Chunk, ListedResponses]]:
        layout = self._layout
        for table in self._tables:
            labels, numbers = [layout.person, layout.item, *self._about.labels], self._about.numbers
            if has_value_labels(table, layout.score) and not self._key:
                numbers = [*numbers, layout.score]
            else:
                labels.append(layout.score)
            for chunk in table.read(labels, numbers, notices):
                persons = self._encode(chunk, layout.person, self.persons, "person")
                items = self._encode(chunk, layout.item, self.items, "item")
                if len(self.items) > MOST_ITEMS:
                    raise InputError(
                        f"{table.name}: the column {layout.item!r} has more than {MOST_ITEMS:,} "
                        "different items. Is it the right column?"
                    )
                yield chunk, (items, persons, self._score(chunk.frame[layout.score], items))

    def _encode(self, chunk: Chunk, name: str, dictionary: Dictionary, what: str) -> Ints:
        column = chunk.frame[name]
        codes = dictionary.encode(column.replace("", None) if column.dtype == pl.String else column)
        if codes.min() < 0:
            raise chunk.fault(int(codes.argmin()), name, f"the {what} is missing.")
        return codes

    def _score(self, responses: pl.Series, items: Ints) -> SmallInts:
        for name in self.items.labels(len(self.item_names)):
            right = self._key.get(name) or self._folded_key.get(fold_name(name))
            self._kind_of_item.append(self._kinds.setdefault(right, len(self._kinds)))
            self.item_names.append(name)
        if not self._key:
            return self._scoring.of_column(responses)
        spellings = Dictionary([pl.String()])
        given = spellings.encode(as_text(responses).fill_null(""))
        pairs = np.array(self._kind_of_item)[items] * len(spellings) + given
        distinct, which = np.unique(pairs, return_inverse=True)
        kinds, texts = list(self._kinds), spellings.labels().to_list()
        scores = [
            self._scoring.of_text(texts[pair % len(texts)], kinds[pair // len(texts)])
            for pair in distinct.tolist()
        ]
        return np.array(scores, np.int8)[which]

    def _note_strays(self, chunk: Chunk, items: Ints, scores: SmallInts) -> None:
        found = pl.DataFrame({"item": items, "value": chunk.frame[self._layout.score]})
        distinct = found.filter(scores == INVALID).unique(maintain_order=True)
        for item, value in distinct.group_by("item").head(MOST_VALUES + 1).rows():
            if len(self.strays[item]) <= MOST_VALUES:
                self.strays[item][value] = None

    def _settle(self, chunk: Chunk, persons: Ints, role: str) -> None:
        """A person's rows must agree on their group, booklet, matching value and weight."""
        values, known = self._about.values(chunk, role), self._known[role]
        if len(known) < len(self.persons):
            room = np.full(max(len(self.persons), 2 * len(known)) - len(known), np.nan)
            known = self._known[role] = np.concatenate([known, room])
        coder = self._about.coders.get(role)
        row = settle_values(
            persons, np.where(values < 0, np.nan, values) if coder else values, known
        )
        if row >= 0:
            here, earlier = (
                quote(coder.spellings[int(value)][0] if coder else float(value))
                for value in (values[row], known[persons[row]])
            )
            raise chunk.fault(
                row,
                self._about.columns[role],
                f"the person {quote(chunk.frame[self._layout.person][row])} has {here} here, but "
                f"{earlier} in an earlier row. If these are two people, give them two IDs.",
            )
