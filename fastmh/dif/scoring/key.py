"""Answer keys: the forms that people keep them in, and which responses they accept."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from fastmh.dif.scoring.names import ITEM_COLUMNS, renamed
from fastmh.dif.scoring.values import RawResponses, Response, as_number, canonical, tidy
from fastmh.errors import InputError
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.table import ReadOptions, Table, fold_name, quote, quote_some
from fastmh.notices import Notices

Answers = tuple[str, ...]
Key = dict[str, Answers] | list[Answers]  # by item, or in the items' order

_ANSWER_COLUMNS = ("key", "answer", "correct", "keys", "answers", "correct_answer")
_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2},[0-9]{3}")


def is_key_file(key: object) -> bool:
    if isinstance(key, str):
        return os.path.exists(key) or os.sep in key or bool(re.search(r"\.[a-zA-Z]\w+$", key))
    return isinstance(key, os.PathLike)


def read_key(key: Any, reading: ReadOptions, notices: Notices) -> Key:
    if key is None:
        return {}
    if is_key_file(key) or hasattr(key, "columns"):
        options = ReadOptions(encoding=reading.encoding)  # the rest describe the responses
        return _from_table(open_tables(gather_inputs(key), options, ["item", "key"])[0], notices)
    if isinstance(key, Mapping) or hasattr(key, "items"):
        return {str(item): _answers(answer, item) for item, answer in key.items()}
    if isinstance(key, str):
        key = key.split(",") if "," in key else list("".join(key.split()))
    if not isinstance(key, Iterable):
        raise InputError(f"key must be a file, a mapping or a list of answers, not {key!r}.")
    return _in_order(key)


def rows_as_text(table: Table, names: list[str], notices: Notices) -> list[tuple[str, ...]]:
    """Of a small table."""
    return [
        tuple("" if cell is None else tidy(cell) for cell in row)
        for chunk in table.read(names, [], notices)
        for row in chunk.frame.cast(pl.String).rows()
    ]


def _from_table(table: Table, notices: Notices) -> Key:
    """A row per item, with or without its name; or one row, with or without a header."""
    item = next(filter(table.has, ITEM_COLUMNS), None)
    answer = next(filter(table.has, _ANSWER_COLUMNS), None)
    if item and answer:
        return _by_name(rows_as_text(table, [item, answer], notices), table.name)
    # A line of answers repeats itself, which the names of columns may not.
    places = list(map(str, range(len(table.columns))))
    rows = [tuple(table.columns), *rows_as_text(renamed(table, places), places, notices)]
    header, *rows = zip(*(column for column in zip(*rows, strict=True) if any(column)), strict=True)
    if not rows and not answer:
        return _in_order(header if len(header) > 1 else header[0], table.name)
    if len(rows) == 1 and not answer:
        return _by_name([x for x in zip(header, rows[0], strict=True) if x[0]], table.name)
    if answer and rows:  # of the other columns, only one that names each row can hold the items
        own = list(map(fold_name, header)).index(answer)
        naming = [
            i for i in range(len(header)) if i != own and len({x[i] for x in rows}) == len(rows)
        ]
        header, *rows = (tuple(row[i] for i in (*naming[:1], own)) for row in (header, *rows))
    if len(header) > 2 or not rows:
        return _by_name([], table.name)
    if _shape(header[-1]) in {_shape(row[-1]) for row in rows} - {None}:
        rows.insert(0, header)
    numbers = [[str(i + first) for i in range(len(rows))] for first in (0, 1)]  # as R's and pandas'
    if len(header) == 1 or (not item and [row[0] for row in rows] in numbers):
        return _in_order([row[-1] for row in rows], table.name)
    return _by_name(rows, table.name)


def _shape(answer: str) -> str | None:
    """Only a letter or a number can be told from the name of a column."""
    if as_number(answer) is not None:
        return "number"
    return None if len(answer) != 1 else "upper" if answer.isupper() else "lower"


def _in_order(answers: Iterable[Any], source: str = "The key") -> Key:
    return [_answers(answer, place, source) for place, answer in enumerate(answers, 1)]


def _by_name(rows: list[tuple[str, ...]], source: str) -> Key:
    if not rows:
        raise InputError(
            f"{source} is not an answer key, which has the columns 'item' and 'key', or one "
            "column of answers in the items' order, or one row of answers under the items' names."
        )
    key: dict[str, Answers] = {}
    for item, right in rows:
        if not item or item in key:
            cause = f"{quote(item)} is listed twice" if item else "a row has no item"
            raise InputError(f"{source}: {cause}. Write several right answers as A|C.")
        key[item] = _answers(right, item, source)
    return key


def _answers(given: Any, item: object, source: str = "The key") -> Answers:
    if isinstance(given, str):
        given = given.split("|")
    listed = given if isinstance(given, Iterable) else [] if given is None else [given]
    answers = tuple(x for x in dict.fromkeys(map(tidy, listed)) if x not in ("", "nan", "NaN"))
    if not answers:
        raise InputError(f"{source} has no answer for item {quote(item)}.")
    return answers


def right_codes(
    raw: RawResponses, keys: Mapping[int, Answers], key_holds: str | None, notices: Notices
) -> dict[int, frozenset[int]]:
    """For each item with a key, the codes of the responses that are right."""
    by_code, by_label = {}, {}
    for place, answers in keys.items():
        given = {c: x for c, x in (raw.values(place) or {}).items() if not x.declared_missing}
        by_code[place] = _matching(answers, {code: x.text for code, x in given.items()})
        if any(response.label for response in given.values()):
            by_label[place] = _matching(answers, {c: _shown(x) for c, x in given.items()})
    if by_label and key_holds is None:
        key_holds = _what_the_key_holds(raw, keys, by_code, by_label)
    if by_label and key_holds:
        notices.account.state("Scoring", f"the key was compared with the values' {key_holds}")
        return by_code | by_label if key_holds == "labels" else by_code
    return {place: codes or by_label.get(place, codes) for place, codes in by_code.items()}


def _shown(response: Response) -> str:
    """Testing programmes put a star on the label of the right option."""
    return response.label.strip("* ") or response.label or response.text


def _what_the_key_holds(
    raw: RawResponses,
    keys: Mapping[int, Answers],
    by_code: Mapping[int, frozenset[int]],
    by_label: Mapping[int, frozenset[int]],
) -> str | None:
    """The reading that fits every item which the other fits. None leaves it to each item."""
    only_codes = any(by_code[place] and not codes for place, codes in by_label.items())
    only_labels = any(codes and not by_code[place] for place, codes in by_label.items())
    if only_codes != only_labels:
        return "codes" if only_codes else "labels"
    for place, codes in by_label.items():
        if codes and by_code[place] and codes != by_code[place]:
            values = raw.values(place) or {}
            stored, labelled = (values[min(found)] for found in (by_code[place], codes))
            raise InputError(
                f"{raw.source}: the key {quote_some(keys[place])} of {quote(raw.names[place])} "
                f"fits both the stored code {stored} and the label of {labelled}. Say which it "
                "means with --key-holds codes or --key-holds labels."
            )
    return None


def _matching(answers: Answers, texts: Mapping[int, str]) -> frozenset[int]:
    """An answer must be spelled as the key has it, if anyone's is. A single letter has no case."""
    found: set[int] = set()
    for answer in answers:
        exact = {code for code, text in texts.items() if tidy(text) == answer}
        if not exact or (len(answer) == 1 and answer.isalpha()):
            exact |= {
                code
                for code, text in texts.items()
                if canonical(text) == canonical(answer) and not _THOUSANDS.fullmatch(text)
            }
        found |= exact
    return frozenset(found)
