"""From what a response says to a score: missing codes, the lowest score and an answer key."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.dif.read.labels import as_text
from fastmh.errors import InputError
from fastmh.io.read.numbers import MISSING_SPELLINGS
from fastmh.io.read.table import quote_some
from fastmh.kernels.arrays import Flags, SmallInts

Answers = frozenset[str]

MISSING, INVALID = -1, -2
HIGHEST_SCORE = 100

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?")
_TRUTH = {"true": 1.0, "false": 0.0}


@functools.lru_cache(maxsize=4096)
def as_number(text: str) -> float | None:
    """No score reaches a thousand, so a point or a comma is always the decimal mark."""
    text = text.strip().casefold().replace("\u2212", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else _TRUTH.get(text)


def canonical(response: object) -> str:
    """One spelling for ' b' and 'B', and for 2, 2.0 and '2,0'."""
    text = str(response)
    number = as_number(text)
    return " ".join(text.casefold().split()) if number is None else repr(number + 0.0)


def as_codes(given: object, mark: str = ",") -> Answers:
    """One response, a list of them, or text in which `mark` parts them."""
    if isinstance(given, str):
        given = given.split(mark)
    if given is None:
        return frozenset()
    return frozenset(map(canonical, given if isinstance(given, Iterable) else [given]))


@dataclass(frozen=True)
class Scoring:
    missing_codes: Answers
    wrong_codes: Answers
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

    def of_text(self, response: str | None, right: Answers | None = None) -> int:
        """The score of one response, by the `right` answers if the item has a key."""
        text = canonical(response or "")
        if right and text in right:
            return 1
        if text in self.wrong_codes:
            return 0
        if text in self.missing_codes or text in MISSING_SPELLINGS:
            return MISSING
        if right:
            return 0
        number = as_number(text)
        if number is None or not (self.lowest <= number <= self.ceiling and number.is_integer()):
            return INVALID
        return int(number) - self.lowest

    def of_numbers(self, values: NDArray[Any]) -> SmallInts:
        if values.dtype == np.bool_:
            values = values.view(np.uint8)
        with np.errstate(invalid="ignore"):
            scores = values.astype(np.int8, order="C")
            valid = (values >= self.lowest) & (values <= self.ceiling)
            if values.dtype.kind == "f":
                valid &= scores == values
        scores -= np.int8(self.lowest)
        _overwrite(scores, ~valid, INVALID)
        if values.dtype.kind == "f":
            _overwrite(scores, np.isnan(values), 0 if "" in self.wrong_codes else MISSING)
        for codes, score in ((self.missing_codes, MISSING), (self.wrong_codes, 0)):
            for number in map(as_number, codes):
                if number is not None:
                    code = int(number) if number.is_integer() and abs(number) < 2**62 else number
                    _overwrite(scores, values == code, score)
        return scores

    def of_column(self, column: pl.Series, right: Answers | None = None) -> SmallInts:
        if right is None:
            numbers = column
            if column.dtype in (pl.String, pl.Boolean):
                numbers = column.cast(pl.Int8, strict=False)
            if numbers.dtype in _NATIVE and numbers.null_count() == column.null_count():
                return self._of_nullable(numbers)
        text = as_text(column).fill_null("")
        distinct = text.unique()
        scores = [self.of_text(response, right) for response in distinct]
        return text.replace_strict(distinct, scores, return_dtype=pl.Int8).to_numpy()

    def _of_nullable(self, numbers: pl.Series) -> SmallInts:
        scores = self.of_numbers(numbers.fill_null(0).to_numpy())
        if numbers.has_nulls():
            _overwrite(scores, numbers.is_null().to_numpy(), self.of_text(None))
        return scores

    def why_invalid(self, response: object) -> str:
        number = float(response) if isinstance(response, Real) else as_number(str(response))
        if number is None:
            return "is not a score. If it is a raw answer, give --key"
        if number < self.lowest:
            return f"is below the lowest score, {self.lowest}. If it is a score, give --min-score"
        if number > self.ceiling:
            return f"is above the highest score, {self.ceiling}. Correct it"
        return "is not a whole number. Give partial credit in whole points"


_NATIVE = (
    *(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64),
    *(pl.Float32, pl.Float64),
)


def _overwrite(scores: SmallInts, where: Flags, score: int) -> None:
    """`scores[where] = score`, in arithmetic, which NumPy vectorizes."""
    if where.any():
        scores += (np.int8(score) - scores) * where.view(np.int8)
