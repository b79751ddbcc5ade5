"""Telling how a table is laid out, by its header and by its content."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import polars as pl

from fastmh.dif.read.long import LongLayout
from fastmh.dif.read.strings import FIELDS_EXAMPLE, first_rows
from fastmh.dif.scoring.items import MOST_VALUES
from fastmh.dif.scoring.names import ITEM_COLUMNS, main_series, names_a_person, renamed
from fastmh.dif.scoring.values import as_number
from fastmh.errors import InputError
from fastmh.io.read.table import Table, fold_name, quote, quote_some
from fastmh.notices import Notices

_USUAL_NAMES = {"item": ITEM_COLUMNS, "score": ("score", "response", "resp", "correct", "answer")}
_MOST_LONG_COLUMNS = 30
_MOST_VARYING = 3  # columns of few numbers that vary within a person, in a long table
_ROWS_LOOKED_AT = 20_000


def long_layout(table: Table, given: Mapping[str, str | None]) -> LongLayout | None:
    """A table is long if its item or score column is named, or has both under usual names."""
    found = {
        role: given[role] or _only([name for name in names if table.has(name)])
        for role, names in _USUAL_NAMES.items()
    }
    has_both = all(any(map(table.has, names)) for names in _USUAL_NAMES.values())
    if not (given["item"] or given["score"] or has_both):
        return None
    found["person"] = given["person"] or _only(list(filter(names_a_person, table.columns)))
    if unknown := [role for role, name in found.items() if name is None]:
        raise InputError(
            f"{table.name} has a row per response, but which column is the {unknown[0]}? "
            f"Name it with --{unknown[0]}."
        )
    return LongLayout(**{role: str(name) for role, name in found.items()})


def _only(names: list[str]) -> str | None:
    return names[0] if len(names) == 1 else None


def refuse_long(table: Table, about_people: Collection[str]) -> None:
    """In a long table one column repeats and another tells its rows apart, by any names."""
    known = {table.columns[table.position(name)] for name in about_people}
    times = Counter(table.columns)
    names = [name for name in table.columns if name and times[name] == 1]
    names = [name for name in names if name not in known and not table.dtype(name).is_nested()]
    if len(names) > _MOST_LONG_COLUMNS or len(names) < 3:
        return
    if main_series(names) and not any(map(table.has, ITEM_COLUMNS)):
        return
    frame = first_rows(table, [*names, *known])
    if frame.height > _ROWS_LOOKED_AT:  # whole people, whether the rows are sorted by them or not
        frame = _some_people(frame, names)
    sizes = {name: frame[name].n_unique() for name in frame.columns}
    persons = [
        name for name in names if 2 * MOST_VALUES // 3 < sizes.get(name, 0) <= len(frame) / 2
    ]
    for person in sorted(persons, key=lambda name: (not names_a_person(name), -sizes[name])):
        pairs = {name: frame.select(person, name).n_unique() for name in sizes if name != person}
        varying = [name for name, count in pairs.items() if count > 1.05 * sizes[person]]
        items = [name for name in varying if pairs[name] >= 0.98 * len(frame) >= 2 * sizes[name]]
        if not items or known & {*varying}:
            continue
        item = min(items, key=lambda name: (fold_name(name) not in ITEM_COLUMNS, sizes[name]))
        scores = [name for name in varying if name != item and sizes[name] <= MOST_VALUES]
        if fold_name(item) in ITEM_COLUMNS or len(scores) <= min(_MOST_VARYING, sizes[item] - 1):
            raise InputError(
                f"{table.name} seems to have a row per response: each {quote(person)} has a row "
                f"for each {quote(item)}. Name the columns with --person, --item and --score"
                + (f" (is the score {quote_some(scores)}?)" if scores else "")
                + ". If each row is a person after all, name the items with --items."
            )


def _some_people(frame: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    sizes = {name: frame[name].n_unique() for name in names}
    likeliest = max(
        names, key=lambda name: (names_a_person(name), 2 * sizes[name] <= len(frame), sizes[name])
    )
    some = frame.filter(pl.col(likeliest).hash() % (len(frame) // _ROWS_LOOKED_AT) == 0)
    return some if sizes[likeliest] > 1000 else frame.head(_ROWS_LOOKED_AT)


def name_points_columns(table: Table, notices: Notices) -> tuple[Table, list[str]]:
    """Scores that are headed by their points take the name of the answers before them.

    Returns the table, and the new names of those answers.
    """
    names = list(table.columns)
    numbers = [i for i, name in enumerate(names) if as_number(name) is not None]
    repeated = len({names[i] for i in numbers}) < len(numbers)
    if not repeated or not all(i and names[i - 1] and i - 1 not in numbers for i in numbers):
        return table, []
    notices.say(
        f"{table.name}: columns that are headed only by a number, such as "
        f"{quote(names[numbers[0]])}, were taken as the scores of the questions before them, "
        f"such as {quote(names[numbers[0] - 1])}."
    )
    for i in numbers:
        names[i - 1], names[i] = f"{names[i - 1]} (answer)", names[i - 1]
    return renamed(table, names), [names[i - 1] for i in numbers]


def require_columns(tables: Sequence[Table], needed: Collection[str]) -> None:
    """A missing column may mean that a file is of another kind than it was given as."""
    for table, name in ((table, name) for table in tables for name in needed):
        if table.has(name):
            continue
        advice = ""
        if others := [other.name for other in tables if other.has(name)]:
            advice = (
                f"Several inputs are stacked. To join the people of {others[0]} by their ID, give "
                "that file to --people instead."
            )
        elif len(table.columns) <= 3 and any(len(x) > 5 and not x.islower() for x in table.columns):
            advice = f"If it has no header and fixed columns, describe them like {FIELDS_EXAMPLE}."
        try:
            table.position(name)
        except InputError as error:
            raise InputError(f"{error} {advice}".rstrip()) from None
