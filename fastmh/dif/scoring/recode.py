"""Reading `--recode`: rules as text or mappings, or a scoring table that was edited."""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from fastmh.dif.scoring.key import rows_as_text
from fastmh.dif.scoring.names import Choice
from fastmh.dif.scoring.rules import Recoding, Scoring
from fastmh.dif.scoring.values import as_number, tidy
from fastmh.errors import InputError
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.table import ReadOptions, quote
from fastmh.notices import Notices

_COLUMNS = ["item", "value", "score"]
_NO_SCORE = ("", "missing", "na", "nan", "none")


class RecodeRule(NamedTuple):
    items: Choice | None  # None for all
    scores: Recoding


def is_recode_file(given: object) -> bool:
    if isinstance(given, str):
        return os.path.isfile(given) or "=" not in given
    return isinstance(given, os.PathLike)


def read_recode(
    given: Any, scoring: Scoring, reading: ReadOptions, notices: Notices
) -> list[RecodeRule]:
    if given is None:
        return []
    if is_recode_file(given) or hasattr(given, "columns"):
        options = ReadOptions(encoding=reading.encoding)  # the rest describe the responses
        table = open_tables(gather_inputs(given), options, _COLUMNS)[0]
        by_item = defaultdict(list)
        for item, value, score in rows_as_text(table, _COLUMNS, notices):
            by_item[item].append((value, score))
        return [_rule(item, pairs, scoring, table.name) for item, pairs in by_item.items()]
    if isinstance(given, str):
        return [_parse(given, scoring)]
    if isinstance(given, Mapping):
        if all(isinstance(scores, Mapping) for scores in given.values()):
            return [_rule(items, scores.items(), scoring) for items, scores in given.items()]
        return [_rule(None, given.items(), scoring)]
    if not isinstance(given, list | tuple):
        raise InputError(
            f"recode must be rules like 'A=2,B=1', a mapping or a file, not {given!r}."
        )
    return [rule for part in given for rule in read_recode(part, scoring, reading, notices)]


def _parse(text: str, scoring: Scoring) -> RecodeRule:
    """As in q3:q5:1=0,2=1, where the last colon before an = ends the items."""
    items = text[: text.index("=")].rpartition(":")[0]
    pairs = [part.rpartition("=") for part in text[len(items) + bool(items) :].split(",")]
    if not all(mark for _, mark, _ in pairs):
        raise InputError(f"--recode {quote(text)}: write it like 'A=2,B=1' or 'q3,q4: 1=0,2=1'.")
    return _rule(items.strip() or None, [(old, new) for old, _, new in pairs], scoring)


def _rule(
    items: Choice | None,
    pairs: Iterable[tuple[Any, Any]],
    scoring: Scoring,
    source: str = "--recode",
) -> RecodeRule:
    scores: dict[str, float] = {}
    where = source + ("" if items is None else f", item {quote(items)}")
    for old, new in pairs:
        value = "" if old is None else tidy(old)
        score = math.nan if str(new).strip().casefold() in _NO_SCORE else as_number(str(new))
        if score is None or score < scoring.lowest or score > scoring.ceiling:
            raise InputError(
                f"{where}: {quote(value)} cannot score {quote(new)}. Give a number from "
                f"{scoring.lowest} to {scoring.ceiling}, or 'missing'."
            )
        if repr(scores.setdefault(value, score)) != repr(score):
            raise InputError(f"{where}: {quote(value)} is given two scores.")
    return RecodeRule(items, tuple(scores.items()))
