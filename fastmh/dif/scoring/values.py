"""Raw responses as codes. What they score is decided on the different values, not cell by cell."""

from __future__ import annotations

import functools
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fastmh.io.read.table import quote
from fastmh.kernels.arrays import Longs

MISSING = -1  # as a stored score
HIGHEST_SCORE = 100
# A whole number up to `HIGHEST_SCORE` is its own code, and this is `MISSING` as a byte. So
# responses that are scores already need no translation.
EMPTY_CODE = 255

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?")
_TRUTH = {"true": 1.0, "false": 0.0}


class Response(NamedTuple):
    """A value as it is stored, and what an SPSS, Stata or SAS file declares about it."""

    text: str  # "" for an empty cell
    label: str = ""
    declared_missing: bool = False

    def __str__(self) -> str:
        if not self.text:
            return "empty"
        return quote(self.text) + (f" ({self.label[:60]})" if self.label else "")


class RawResponses(ABC):
    """What the columns that may be items hold, by their places among `names`."""

    source: str
    names: Sequence[str]
    people: int
    layout = "wide"  # or "long", or "matrix"

    @abstractmethod
    def values(self, place: int) -> Mapping[int, Response] | None:
        """The different responses by code, or None if there are far too many for an item."""

    @abstractmethod
    def counts(self, place: int) -> Mapping[int, int]:
        """How many people have each code. In a matrix, the first call takes a pass over it."""

    @abstractmethod
    def locate(self, place: int, code: int) -> str:
        """Where a code first occurs, for a message."""

    @abstractmethod
    def some_codes(self, place: int, step: int) -> Longs:
        """The codes of every `step`th person."""


@functools.lru_cache(maxsize=4096)
def as_number(text: str) -> float | None:
    """No score reaches a thousand, so a point or a comma is always the decimal mark."""
    text = text.strip().casefold().replace("\u2212", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else _TRUTH.get(text)


def canonical(response: object) -> str:
    """One spelling for ' b' and 'B', and for 2, 2.0 and '2,0'."""
    text = str(response)
    number = as_number(text)
    return " ".join(text.casefold().split()) if number is None else number_text(number)


def number_text(number: float) -> str:
    return repr(number + 0.0).removesuffix(".0")


def tidy(response: object) -> str:
    """Text without the spacing, and the '.0' of a whole number, that programs add."""
    return re.sub(r"^(-?[0-9]+)\.0$", r"\1", " ".join(str(response).split()))


def spellings(response: Response) -> set[str]:
    """The canonical ways in which an option may name a response: by its code, or its label."""
    names = {canonical(response.text)}
    if response.label and as_number(response.label) is None:
        names.add(canonical(response.label))
    return names


def looks_like_a_code(number: float) -> bool:
    """Whether surveys commonly use a number for no response: -1, -9, 7 to 9, 97, 888, 9999."""
    if not number.is_integer():
        return False
    return number < 0 or bool(re.fullmatch(r"[789]|9+[5-9]|([5-8])\1+", f"{number:.0f}"))
