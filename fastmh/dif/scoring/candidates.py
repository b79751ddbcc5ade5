"""The options that say how to score, and the columns that they and the header leave to be read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from fastmh.dif.scoring.key import Answers, Key
from fastmh.dif.scoring.names import Choice, ItemNames, covariates_by_name, main_series
from fastmh.dif.scoring.recode import RecodeRule
from fastmh.dif.scoring.rules import Recoding, Scoring
from fastmh.errors import InputError
from fastmh.io.read.table import quote, quote_some


@dataclass(frozen=True)
class Candidates:
    """The columns that may be items, before their values are known."""

    places: list[int]
    asked_for: set[int]
    passed_over: list[str]
    keys: dict[int, Answers]
    recodings: dict[int, Recoding]
    binary: set[int]


@dataclass(frozen=True)
class ItemRules:
    scoring: Scoring
    items: Choice | None = None
    exclude: Choice | None = None
    key: Key = field(default_factory=dict)
    key_holds: str | None = None
    recode: Sequence[RecodeRule] = ()
    binary: Choice | None = None
    score_step: float | None = None

    def confined_to(self, items: list[str]) -> ItemRules:
        """A key in order then counts the items that are excluded too."""
        key = dict(zip(items, self.key, strict=True)) if isinstance(self.key, list) else self.key
        return replace(self, items=items, key=key)

    def candidates(self, names: Sequence[str], source: str, ordered: bool = True) -> Candidates:
        index = ItemNames(names, source, ordered)
        excluded, chosen = set(index.pick(self.exclude, "exclude")), index.pick(self.items, "items")
        keys = self._keys_by_name(index, source)
        recodings = self._recodings(index, names)
        named = {*chosen, *keys, *recodings}
        covariates = covariates_by_name(names) if self.items is None else set()
        offered = list(range(len(names))) if self.items is None else chosen
        offered = [place for place in offered if place not in excluded]
        places = [place for place in offered if place in named or names[place] not in covariates]
        if isinstance(self.key, list):
            places = self._places_of_key(names, places, source)
            keys = dict(zip(places, self.key, strict=True))
        if common := tuple(x for rule in self.recode if rule.items is None for x in rule.scores):
            _require_one_score(common, "all items")
            recodings = {place: recodings.get(place, ()) + common for place in places}
        passed_over = [names[place] for place in sorted({*offered} - {*places})]
        binary = set(index.pick(self.binary, "binary"))
        return Candidates(places, {*named, *keys}, passed_over, keys, recodings, binary)

    def _places_of_key(self, names: Sequence[str], places: list[int], source: str) -> list[int]:
        """A key in order covers all the columns, or else the numbered series among them."""
        series = set(main_series([names[place] for place in places]))
        if self.items is None and len(series) == len(self.key):
            return [place for place in places if names[place] in series]
        if len(self.key) != len(places):
            found = quote_some([names[place] for place in places]) or "none"
            raise InputError(
                f"The key has {len(self.key):,} answers, but {source} has {len(places):,} "
                f"items: {found}. Choose them with "
                "--items, or give a key that names them. If one column holds all of a person's "
                "answers, name it with --responses."
            )
        return places

    def _keys_by_name(self, index: ItemNames, source: str) -> dict[int, Answers]:
        keys = {}
        for name, answers in self.key.items() if isinstance(self.key, dict) else ():
            place = index.find(name)
            if place is None and self.items is None:
                raise InputError(
                    f"The key names {quote(name)}, which is not among the items of {source}. "
                    "If it covers more than this test, choose the items with --items."
                )
            if place is not None:
                keys[place] = answers
        return keys

    def _recodings(self, index: ItemNames, names: Sequence[str]) -> dict[int, Recoding]:
        found: dict[int, Recoding] = {}
        for rule in self.recode:
            for place in index.pick(rule.items, "recode"):
                found[place] = found.get(place, ()) + rule.scores
                _require_one_score(found[place], quote(names[place]))
        return found


def _require_one_score(recoding: Recoding, items: str) -> None:
    scores: dict[str, str] = {}
    for value, score in recoding:
        if scores.setdefault(value, repr(score)) != repr(score):
            raise InputError(f"--recode gives {quote(value)} two scores for {items}.")
