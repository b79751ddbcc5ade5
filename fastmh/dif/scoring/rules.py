"""What each raw value of an item scores: by a recoding, the key, a code, or as a number."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple

from fastmh.dif.scoring.values import HIGHEST_SCORE, Response, as_number, canonical, spellings, tidy
from fastmh.errors import InputError
from fastmh.io.read.numbers import MISSING_SPELLINGS
from fastmh.io.read.table import quote_some

Codes = frozenset[str]  # canonical
Recoding = tuple[tuple[str, float], ...]  # raw values and their scores, NaN for missing

# These mean missing in a column of numbers, but among words they are answers.
_ALSO_WORDS = ("None", "none", "NONE", "Na", "na", "Nan", "Null", "null")


class Rule(Enum):
    """Why a value has its score, in the words of the scoring table."""

    SCORE = "score"
    RIGHT = "key"
    WRONG = "not the key"
    RECODED = "recoded"
    WRONG_CODE = "wrong code"
    MISSING_CODE = "missing code"
    DECLARED = "declared missing"
    EMPTY = "no response"
    INVALID = "invalid"


class Mark(NamedTuple):
    response: Response
    points: float  # NaN if it is missing or invalid
    rule: Rule


@dataclass(frozen=True, eq=False)
class Marks:
    """The marks of a column, or of all that are coded alike, by code."""

    by_code: Mapping[int, Mark]
    keyed: bool

    @cached_property
    def scores(self) -> list[float]:
        """The different scores, rising."""
        return sorted({m.points for m in self.by_code.values() if not math.isnan(m.points)})

    @cached_property
    def invalid(self) -> list[int]:
        return list(self.of(Rule.INVALID))

    @cached_property
    def has_labels(self) -> bool:
        return any(mark.response.label for mark in self.by_code.values())

    def of(self, *rules: Rule) -> dict[int, Mark]:
        return {code: mark for code, mark in self.by_code.items() if mark.rule in rules}


def as_codes(given: object) -> Codes:
    """One response, a list of them, or text in which commas separate them."""
    if isinstance(given, str):
        given = given.split(",")
    if given is None:
        return frozenset()
    return frozenset(map(canonical, given if isinstance(given, Iterable) else [given]))


@dataclass(frozen=True)
class Scoring:
    missing_codes: Codes
    wrong_codes: Codes
    lowest: int
    highest: int | None

    def __post_init__(self) -> None:
        if both := self.missing_codes & self.wrong_codes:
            raise InputError(f"{quote_some(sorted(both))} cannot mean both missing and wrong.")
        if self.highest is not None and not 0 < self.highest - self.lowest <= HIGHEST_SCORE:
            raise InputError(
                f"The highest score must be 1 to {HIGHEST_SCORE} above the lowest ({self.lowest}), "
                f"not {self.highest}."
            )

    @property
    def ceiling(self) -> int:
        return self.lowest + HIGHEST_SCORE if self.highest is None else self.highest

    def mark(
        self, values: Mapping[int, Response], right: frozenset[int] | None, recoding: Recoding
    ) -> Marks:
        """`right` has the codes that the key accepts, if the item has a key."""
        answers = _answers_like_missing(values.values()) if right is not None else set()
        marks = {}
        for code, response in values.items():
            names = spellings(response)
            if (recoded := find_recoded(response, recoding)) is not None:
                found = recoded[1] - self.lowest, Rule.RECODED
            elif right and code in right:
                found = 1.0, Rule.RIGHT
            elif names & self.wrong_codes:
                found = 0.0, Rule.WRONG_CODE
            elif names & self.missing_codes:
                found = math.nan, Rule.MISSING_CODE
            elif response.declared_missing:
                found = math.nan, Rule.DECLARED
            elif spells_missing(response) and response not in answers:
                found = math.nan, Rule.EMPTY
            else:
                found = self._as_score(response) if right is None else (0.0, Rule.WRONG)
            marks[code] = Mark(response, *found)
        return Marks(marks, right is not None)

    def _as_score(self, response: Response) -> tuple[float, Rule]:
        number = as_number(response.text)
        if number is None or not self.lowest <= number <= self.ceiling:
            return math.nan, Rule.INVALID
        return number - self.lowest, Rule.SCORE

    def why_invalid(self, response: Response) -> str:
        number = as_number(response.text)
        if number is None:
            return "is not a score. If it is a raw answer, give --key or --recode"
        if number < self.lowest:
            return f"is below the lowest score, {self.lowest}. If it is a score, give --min-score"
        return f"is above the highest score, {self.ceiling}. Correct it"


def spells_missing(response: Response) -> bool:
    return canonical(response.text) in MISSING_SPELLINGS


def find_recoded(response: Response, recoding: Recoding) -> tuple[str, float] | None:
    """The rule that spells a response exactly, or else one that names it as a code would."""
    if not recoding:
        return None
    text, names = tidy(response.text), spellings(response)
    exact = (rule for rule in recoding if rule[0] == text)
    return next(exact, None) or next((r for r in recoding if canonical(r[0]) in names), None)


def _answers_like_missing(responses: Collection[Response]) -> set[Response]:
    """'None' is an answer among words, as is '-' beside '+'. Among letters they are missing."""
    doubtful = {response for response in responses if spells_missing(response)}
    others = [tidy(response.text) for response in responses if response not in doubtful]
    answers = list(_ALSO_WORDS if any(len(x) > 1 and not x.isdigit() for x in others) else ())
    if others and not any(letter.isalnum() for text in others for letter in text):
        answers += ["-", "?"]
    return {response for response in doubtful if tidy(response.text) in answers}
