"""Reading responses that have a row for each person and item."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.dif.count.sparse_responses import ListedResponses, SparseResponses, sort_by_item
from fastmh.dif.kernels.bank import Entries
from fastmh.dif.kernels.codes import settle_values
from fastmh.dif.read.coder import ResponseCoder, ResponseCodes, count_codes, with_stored_codes
from fastmh.dif.read.dataset import Dataset
from fastmh.dif.read.labels import Dictionary
from fastmh.dif.read.people import People, PersonColumns, PersonRoles, kind_of_role
from fastmh.dif.scoring.candidates import ItemRules
from fastmh.dif.scoring.table import ScoringTable, score_items
from fastmh.dif.scoring.values import EMPTY_CODE, RawResponses, Response
from fastmh.errors import InputError
from fastmh.io.read.labels import names_nothing, warn_of_spellings
from fastmh.io.read.table import Chunk, Table, quote
from fastmh.kernels.arrays import Floats, Ints, Longs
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
    roles: PersonRoles,
    rules: ItemRules,
    notices: Notices,
) -> Dataset:
    source = tables[0].name if len(tables) == 1 else f"{tables[0].name} and the rest"
    for kind in map(kind_of_role, roles.vectors):
        raise InputError(f"With a row per response, {kind} must be the name of a column.")
    if isinstance(rules.key, list):
        raise InputError("With a row per response, the key must name its items.")
    reader = _Reader(tables, layout, roles)
    chunks = deque(reader.read(notices))
    if not chunks:
        raise InputError(f"{source} has no rows of responses.")
    names = reader.items.labels().to_list()
    for column, labels in ((layout.item, reader.items), (layout.person, reader.persons)):
        if len(labels) <= _MOST_LABELS_CHECKED:
            warn_of_spellings(labels.labels().alias(column), notices)
        if not all(table.dtype(column).is_numeric() for table in tables):
            _check_for_na(labels.labels(), f"{source}: the column {quote(column)}", notices)
    candidates = rules.candidates(names, source, ordered=False)
    raw = _Listed(source, names, sort_by_item(chunks, len(names)), reader)
    scoring = score_items(raw, candidates, rules, notices)
    bank = SparseResponses(raw.take_scores(scoring), raw.people, list(scoring.marks), scoring.tops)
    if repeat := bank.find_repeat():
        person, item = repeat
        places = reader.places(item, person=person)
        first, second = next(places), next(places)
        raise InputError(
            f"{second}: the person {quote(reader.persons.labels()[person])} is listed twice for "
            f"the item {quote(names[item])}, first in {first}. Keep one response; if IDs repeat "
            "between schools or sittings, make them unique."
        )
    return Dataset(scoring, bank, reader.people(), reader.persons.labels)


def _check_for_na(labels: pl.Series, where: str, notices: Notices) -> None:
    """Rows whose ID is NA would become one person or item. Among words, NA may be a real name."""
    short = labels.filter(labels.str.len_bytes() <= 6)
    short = short.filter(short.str.contains(r"^\D*$"))
    if (found := short.filter(names_nothing(short))).is_empty():
        return
    message = f"{where} has {quote(found[0])}, which looks like a missing ID."
    if labels.cast(pl.Float64, strict=False).is_finite().sum() + len(found) == len(labels):
        raise InputError(f"{message} Fill in the IDs of those rows, or remove the rows.")
    notices.say(f"{message} It was taken as a real ID. If it is not, correct or remove those rows.")


class _Listed(RawResponses):
    layout = "long"

    def __init__(self, source: str, names: list[str], entries: Entries, reader: _Reader) -> None:
        self.source, self.names, self.people = source, names, len(reader.persons)
        self._entries, self._reader = entries, reader
        self._counts = [count_codes(self._of(place)[1]) for place in range(len(names))]

    def _of(self, place: int) -> tuple[Ints, ResponseCodes]:
        starts, persons, codes = self._entries
        own = slice(starts[place], starts[place + 1])
        return persons[own], codes[own]

    def values(self, place: int) -> Mapping[int, Response]:
        return {code: self._reader.coder[code] for code in self._counts[place]}

    def counts(self, place: int) -> Mapping[int, int]:
        return self._counts[place]

    def locate(self, place: int, code: int) -> str:
        return f"{next(self._reader.places(place, code=code))}, item {quote(self.names[place])}"

    def some_codes(self, place: int, step: int) -> Longs:
        persons, codes = self._of(place)
        found, chosen = np.full(-(-self.people // step), EMPTY_CODE), persons % step == 0
        found[persons[chosen] // step] = codes[chosen]
        return found

    def take_scores(self, scoring: ScoringTable) -> Entries:
        """The scores take the place of the codes."""
        for place in scoring.marks:
            if (translation := scoring.translation(place)) is not None:
                codes = self._of(place)[1]
                codes[:] = translation.take(codes).view(np.uint8)
        starts, persons, codes = self._entries
        self._entries = starts, persons, codes.astype(np.uint8, copy=False).view(np.int8)
        return self._entries


class _Reader:
    def __init__(self, tables: Sequence[Table], layout: LongLayout, roles: PersonRoles) -> None:
        self._tables, self._layout = tables, layout
        self._about = PersonColumns(tables, roles.columns, roles.match_codes)
        self._known: dict[str, Floats] = {role: np.empty(0) for role in roles.columns}
        self.persons = Dictionary(table.dtype(layout.person) for table in tables)
        self.items = Dictionary(table.dtype(layout.item) for table in tables)
        self.coder = ResponseCoder()

    def read(self, notices: Notices) -> Iterator[ListedResponses]:
        for chunk, (items, persons, codes) in self._chunks(notices):
            for role in self._known:
                self._settle(chunk, persons, role)
            yield items.astype(np.uint16) if len(self.items) <= 2**16 else items, persons, codes

    def places(
        self, item: int, person: int | None = None, code: int | None = None
    ) -> Iterator[str]:
        """Where an item has this person or response. It reads the input again."""
        for chunk, (items, persons, codes) in self._chunks(Notices()):
            wanted = codes == code if person is None else persons == person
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
            coded, meanings = with_stored_codes(table, [layout.score])
            labels = [layout.person, layout.item, *self._about.labels, layout.score]
            for chunk in coded.read(labels, self._about.numbers, notices):
                persons = self._encode(chunk, layout.person, self.persons, "person")
                items = self._encode(chunk, layout.item, self.items, "item")
                codes = self.coder.encode(chunk.frame[layout.score], meanings.get(layout.score))
                for name, distinct in ((layout.item, self.items), (layout.score, self.coder)):
                    if len(distinct) > MOST_ITEMS:
                        raise InputError(
                            f"{table.name}: the column {name!r} has more than {MOST_ITEMS:,} "
                            "different values. Is it the right column?"
                        )
                yield chunk, (items, persons, codes)

    def _encode(self, chunk: Chunk, name: str, dictionary: Dictionary, what: str) -> Ints:
        column = chunk.frame[name]
        codes = dictionary.encode(column.replace("", None) if column.dtype == pl.String else column)
        if codes.min() < 0:
            raise chunk.fault(int(codes.argmin()), name, f"the {what} is missing.")
        return codes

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
