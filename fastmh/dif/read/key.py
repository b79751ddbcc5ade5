"""Answer keys, in the forms that people keep them."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from fastmh.dif.read.labels import as_text
from fastmh.dif.read.scoring import Answers, as_codes
from fastmh.errors import InputError
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.table import ReadOptions, Table, quote
from fastmh.notices import Notices

Key = dict[str, Answers] | list[Answers]  # by item, or in the items' order

_ANSWER_COLUMNS = ("key", "answer", "correct")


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
    return [_answers(answer, place) for place, answer in enumerate(key, 1)]


def _from_table(table: Table, notices: Notices) -> Key:
    """A row per item, or one row with a column per item."""
    answer = next(filter(table.has, _ANSWER_COLUMNS), None)
    by_rows = answer is not None and table.has("item")
    names = ["item", str(answer)] if by_rows else [name for name in table.columns if name]
    rows = [
        row
        for chunk in table.read(names, [], notices)
        for row in pl.DataFrame([as_text(column) for column in chunk.frame]).rows()
    ]
    if not rows or not (by_rows or len(rows) == 1):
        raise InputError(
            f"{table.name} is not an answer key, which has the columns 'item' and 'key', or one "
            "row of answers under the items' names."
        )
    key: dict[str, Answers] = {}
    for item, right in rows if by_rows else zip(names, rows[0], strict=True):
        if item is None or item in key:
            cause = "a row has no item" if item is None else f"{quote(item)} is listed twice"
            raise InputError(f"{table.name}: {cause}. Write several right answers as A|C.")
        key[item] = _answers(right, item, table.name)
    return key


def _answers(given: Any, item: object, source: str = "The key") -> Answers:
    answers = as_codes(given, "|") - {"", "nan"}
    if not answers:
        raise InputError(f"{source} has no answer for item {quote(item)}.")
    return answers
