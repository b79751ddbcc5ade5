"""Choosing items by name, range or pattern, and telling items from other columns by name."""

import copy
import difflib
import fnmatch
import functools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral

from fastmh.errors import InputError
from fastmh.io.files.input import natural_order
from fastmh.io.read.table import Table, fold_name, quote, quote_some

Choice = str | int | re.Pattern[str] | Iterable[str | int | re.Pattern[str]]

_PERSON = (
    "person|student|examinee|candidate|subject|respondent|participant|pupil|user|case|record|row"
)
_IDENTIFIER = re.compile(f"id|({_PERSON})_?(id|no|nr|num|number|code)?")
_COVARIATE = re.compile(
    r"|unnamed_\d+|index|level_0|index_level_\d+|id_.*|.*_id|[ps]id|uid|idstud|idschool|name"
    r"|(school|class|teacher|test|form|booklet|site)_?(id|no|nr|code)?"
    r"|sex|gender|male|female|age|age_?(group|band)|race|ethnic.*|minority|group|grp|focal"
    r"|reference|grade|year|cohort|wave|country|cnt|state|region|district|language|lang|native"
    r"|ell?|lep|esl|iep|sped|swd|frl|frpl|lunch|ses|disability|education|edu|treatment|treated"
    r"|condition|mode|version|session|attempt|book|stratum|cluster|urban|rural|pass(ed)?"
    r"|(.*_)?(weights?|wt|wgt)|totwgt|w_fs.*|theta|ability|total|sum|score"
    r"|(total|sum|raw|scaled?|test)_?score"
)
_DUMMIES = re.compile("sex|gender|race|ethnic(ity)?|group|grp|region|country|lang(uage)?|ses")
_ITEM_WORD = re.compile(
    r"(?<![a-z])(q|item|question|task|problem|essay|writing|bonus|cr|frq|aufgabe|pregunta)(?![a-z])"
)
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
ITEM_COLUMNS = ("item", "item_id", "itemid", "question", "question_id")  # of a long table or a key


def names_a_person(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(_words(name)))


def names_a_covariate(name: str) -> bool:
    words = _words(name)
    return not words.isdigit() and bool(_IDENTIFIER.fullmatch(words) or _COVARIATE.fullmatch(words))


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def names_an_item(name: str) -> bool:
    return bool(_ITEM_WORD.search(_words(name)))


def is_an_item_word(name: str) -> bool:
    """As Essay and CR 2 are, but not essay_time."""
    return bool(_ITEM_WORD.fullmatch(_words(name).rstrip("0123456789_")))


@functools.lru_cache(maxsize=4096)
def numbering(name: str) -> tuple[str, int] | None:
    """A name's stem and first number, as q and 7 in q7b."""
    found = re.match(r"(\D*)(\d{1,18})", name)
    return None if found is None else (_words(found[1]), int(found[2]))


def stem(name: str) -> str | None:
    found = numbering(name)
    return None if found is None else found[0]


def template(name: str) -> str:
    """The same for names that differ only in their numbers."""
    return re.sub(r"\d+", "#", name.casefold())


def main_series(names: Sequence[str]) -> list[str]:
    """The most names that are numbered on one stem, if there are at least three."""
    stems = list(map(stem, names))
    common = Counter(x for x in stems if x is not None).most_common(1)
    if not common or common[0][1] < 3:
        return []
    return [name for name, own in zip(names, stems, strict=True) if own == common[0][0]]


def covariates_by_name(names: Sequence[str]) -> set[str]:
    """race1 to race5 are covariates, unless no other columns are left to be the test."""
    worded = (name for name in names if not name.isdigit())
    named = {name for name in worded if names_a_covariate(name) or _numbers_a_covariate(name)}
    if 2 * len(named) <= len(names):
        return named
    series = main_series([name for name in names if name in named])
    return named - set(series) if len(names) - len(named) < 3 else named


def _numbers_a_covariate(name: str) -> bool:
    found = re.fullmatch(r"(.+?)_?\d+", _words(name))
    return bool(found and _DUMMIES.fullmatch(found[1]))


def named_unlike_the_rest(names: Sequence[str]) -> list[str]:
    """The few names in no numbered series, as `smoker` and `ell_2024` are among q1 to q40."""
    stems = list(map(stem, names))
    sizes = Counter(stems)
    alone = [
        name
        for name, own in zip(names, stems, strict=True)
        if own is None or sizes[own] == 1 or (sizes[own] < 4 and _YEAR.search(name))
    ]
    return alone if 2 * len(alone) < len(names) else []


def renamed(table: Table, names: list[str]) -> Table:
    """The same table under another header."""
    twin = copy.copy(table)
    vars(twin).pop("_places", None)
    twin.columns = names
    return twin


class ItemNames:
    """Item names, and the positions that a choice picks among them."""

    def __init__(self, names: Sequence[str], source: str, ordered: bool = True) -> None:
        """Where the names' order means nothing, a range runs in natural order: q2 before q10."""
        self._names, self._source, self._ordered = names, source, ordered

    @functools.cached_property
    def _exact(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self._names)}

    @functools.cached_property
    def _folded(self) -> dict[str, int]:
        folded = list(map(fold_name, self._names))
        times = Counter(folded)
        return {name: place for place, name in enumerate(folded) if times[name] == 1}

    def find(self, name: str) -> int | None:
        return self._exact.get(name, self._folded.get(fold_name(name)))

    def pick(self, choice: Choice | None, purpose: str) -> list[int]:
        """In the order chosen, each once."""
        if choice is None:
            return []
        parts = choice if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]
        return list(dict.fromkeys(place for part in parts for place in self._match(part, purpose)))

    def _match(self, part: object, purpose: str) -> list[int]:
        if isinstance(part, re.Pattern):
            found = [i for i, name in enumerate(self._names) if part.search(name)]
            part = part.pattern
        elif isinstance(part, str | Integral) and not isinstance(part, bool):
            part = str(part)
            if (place := self.find(part)) is not None:
                return [place]
            if "," in part:
                return self.pick([name.strip() for name in part.split(",")], purpose)
            found = self._range(part, purpose) or self._pattern(part)
        else:
            raise InputError(f"{purpose} takes names, ranges and patterns, not {part!r}.")
        if not found:
            close = difflib.get_close_matches(str(part), self._names[:10_000], n=1)
            raise InputError(
                f"{purpose}: nothing in {self._source} matches {quote(part)}."
                + (f" Did you mean {quote(close[0])}?" if close else "")
                + f" The choices are {quote_some(self._names, 20)}."
            )
        return found

    def _pattern(self, text: str) -> list[int]:
        pattern = re.compile(fnmatch.translate(text), re.IGNORECASE)
        return [i for i, name in enumerate(self._names) if name and pattern.match(name)]

    def _range(self, text: str, purpose: str) -> list[int]:
        for mark in re.finditer(r":|\.\.|-", text):
            first, last = self.find(text[: mark.start()]), self.find(text[mark.end() :])
            if first is not None and last is not None and 0 < mark.start() < mark.end() < len(text):
                order = list(range(len(self._names)))
                if not self._ordered:
                    order.sort(key=lambda place: natural_order(self._names[place]))
                start, stop = order.index(first), order.index(last)
                if start > stop:
                    raise InputError(f"{purpose}: the range {quote(text)} runs backwards.")
                return [place for place in order[start : stop + 1] if self._names[place]]
        return []
