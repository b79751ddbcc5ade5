"""The scoring table: for each item, every raw value, how many gave it and what it scored."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from fastmh.account import Account
from fastmh.dif.scoring.answers import check_answers
from fastmh.dif.scoring.candidates import Candidates, ItemRules
from fastmh.dif.scoring.checks import ScoreChecks
from fastmh.dif.scoring.items import ItemChooser
from fastmh.dif.scoring.key import Answers, right_codes
from fastmh.dif.scoring.rules import Mark, Marks, Rule, find_recoded
from fastmh.dif.scoring.steps import find_step
from fastmh.dif.scoring.values import EMPTY_CODE, MISSING, RawResponses, as_number
from fastmh.errors import InputError
from fastmh.io.files.input import natural_order
from fastmh.io.read.table import quote, quote_some
from fastmh.kernels.arrays import Flags, Longs, SmallInts
from fastmh.notices import Notices

SCORING, KEY = "Scoring", "Key"  # topics of the account

_SCHEMA = {"item": str, "value": str, "label": str, "count": int, "score": float, "rule": str}
_MOST_ITEMS_ACCOUNTED = 20_000
_MOST_VALUES_ACCOUNTED = 110


@dataclass(frozen=True)
class ScoringTable:
    raw: RawResponses
    marks: dict[int, Marks]  # of the items in order, by their places in `raw`
    keys: Mapping[int, Answers]
    step: float  # the points that a stored score of 1 is worth
    as_binary: set[int]
    _translations: dict[Marks, SmallInts | None] = field(default_factory=dict, init=False)

    @cached_property
    def items(self) -> list[str]:
        return [self.raw.names[place] for place in self.marks]

    @cached_property
    def tops(self) -> Longs:
        """Each item's highest score, in steps."""
        distinct = set(self.marks.values())
        tops = {marks: max(1, self._steps(max(marks.scores, default=0))) for marks in distinct}
        return np.array([tops[marks] for marks in self.marks.values()], np.int64)

    @cached_property
    def binary(self) -> Flags:
        tops = zip(self.marks, self.tops.tolist(), strict=True)
        return np.array([top == 1 or place in self.as_binary for place, top in tops])

    def stored_scores(self) -> set[int]:
        distinct = set(self.marks.values())
        return {self._steps(mark.points) for marks in distinct for mark in marks.by_code.values()}

    def translation(self, place: int) -> SmallInts | None:
        """The stored score of each code, or None if the codes are those already."""
        marks = self.marks[place]
        if marks not in self._translations:
            scores = {code: self._steps(mark.points) for code, mark in marks.by_code.items()}
            table = np.full(max(EMPTY_CODE, *scores, 0) + 1, MISSING, np.int8)
            table[list(scores)] = list(scores.values())
            same = all(code == (EMPTY_CODE if x == MISSING else x) for code, x in scores.items())
            self._translations[marks] = None if same else table
        return self._translations[marks]

    def frame(self) -> pl.DataFrame:
        rows = [
            (item, m.response.text or None, m.response.label or None, count, score, m.rule.value)
            for item, place in zip(self.items, self.marks, strict=True)
            for m, count, score in self._rows(place)
        ]
        return pl.DataFrame(rows, _SCHEMA, orient="row")

    def account_for(self, account: Account) -> None:
        binary = int(self.binary.sum())
        for kind, count in (("binary", binary), ("polytomous", len(self.marks) - binary)):
            if count:
                account.count("Items", kind, count)
        if self.step != 1:
            account.state("Items", f"points are counted in steps of {self.step:.4g}")
        for place in (place for place in self.marks if place in self.keys):
            account.state(KEY, f"{self.raw.names[place]} = {' or '.join(self.keys[place])}")
        ordinary: Counter[str] = Counter()
        unusual: Counter[str] = Counter()
        details = Account()
        for number, (item, place) in enumerate(zip(self.items, self.marks, strict=True)):
            for rank, (mark, count, score) in enumerate(self._rows(place)):
                outcome = "missing" if score is None else f"scored {score:.4g}"
                text = f"{mark.response} {outcome}"
                if mark.rule in (Rule.SCORE, Rule.RIGHT, Rule.WRONG):
                    ordinary["taken as scores" if mark.rule is Rule.SCORE else "by the key"] += (
                        count
                    )
                else:
                    unusual[text] += count
                if number < _MOST_ITEMS_ACCOUNTED:
                    entry = text if rank < _MOST_VALUES_ACCOUNTED else f"others {outcome}"
                    details.count(Account.detail(SCORING, item), entry, count)
        for text, count in ordinary.items():
            account.count(SCORING, f"responses {text.replace('by', 'scored by')}", count)
        for text, count in unusual.most_common(_MOST_VALUES_ACCOUNTED):
            account.count(SCORING, f"× {text}", count)
        account.merge(details)

    def _steps(self, points: float) -> int:
        return MISSING if math.isnan(points) else math.floor(points / self.step + 0.5)

    def _rows(self, place: int) -> Iterator[tuple[Mark, int, float | None]]:
        """Numbers come first, in order, then text, then the empty cell."""

        def order(code: int) -> tuple[object, ...]:
            text = marks[code].response.text
            number = as_number(text)
            return not text, number is None, number or 0, natural_order(text)

        marks, counts = self.marks[place].by_code, self.raw.counts(place)
        for code in sorted(marks, key=order):
            steps = self._steps(marks[code].points)
            yield marks[code], counts[code], None if steps < 0 else round(steps * self.step, 9)


def score_items(
    raw: RawResponses, candidates: Candidates, rules: ItemRules, notices: Notices
) -> ScoringTable:
    """Chooses the items and scores their values. A doubt that would change a score is an error."""
    all_marks = _mark(raw, candidates, rules, notices)
    items = ItemChooser(raw, candidates, all_marks, rules.scoring, notices).choose()
    marks = {place: all_marks[place] for place in items}
    unkeyed = {place: found for place, found in marks.items() if not found.keyed}
    ScoreChecks(raw, unkeyed, candidates.binary, rules.scoring, notices).run()
    check_answers(raw, {p: x for p, x in marks.items() if x.keyed}, candidates.keys, notices)
    _mention_idle_recodings(marks, candidates, notices)
    scores = {score for found in set(marks.values()) for score in found.scores}
    step = find_step(scores, rules.score_step, raw.source)
    two_scores = {found for found in set(marks.values()) if _is_right_or_wrong(found.scores)}
    as_binary = {place for place, found in marks.items() if found in two_scores}
    as_binary |= {p for p in candidates.binary if p in marks and len(marks[p].scores) < 3}
    table = ScoringTable(raw, marks, candidates.keys, step, as_binary)
    _mention_polytomous(table, candidates.binary, notices)
    return table


def _mark(
    raw: RawResponses, candidates: Candidates, rules: ItemRules, notices: Notices
) -> dict[int, Marks]:
    wanted = set(candidates.places)
    keys = {place: answers for place, answers in candidates.keys.items() if place in wanted}
    right = right_codes(raw, keys, rules.key_holds, notices)
    marks: dict[int, Marks] = {}
    known: dict[object, Marks] = {}  # most items are coded alike
    for place in candidates.places:
        if (values := raw.values(place)) is not None:
            how = right.get(place), candidates.recodings.get(place, ())
            if (kind := (*values.items(), *how)) not in known:
                known[kind] = rules.scoring.mark(values, *how)
            marks[place] = known[kind]
        elif place in candidates.asked_for:
            raise InputError(
                f"{raw.source}: {quote(raw.names[place])} has too many different values to be an "
                "item. Leave it out with --exclude."
            )
    return marks


def _is_right_or_wrong(scores: list[float]) -> bool:
    """Nothing, or full marks of one point or of a fraction, as when a quiz is rescaled."""
    earned = [score for score in scores if score]
    return len(earned) < 2 and all(score == 1 or not score.is_integer() for score in earned)


def _mention_idle_recodings(
    marks: Mapping[int, Marks], candidates: Candidates, notices: Notices
) -> None:
    given: dict[str, bool] = {}
    for place, recoding in candidates.recodings.items():
        found = marks[place].of(Rule.RECODED).values() if place in marks else ()
        used = {rule[0] for m in found if (rule := find_recoded(m.response, recoding))}
        for value, _ in recoding:
            given[value] = given.get(value, False) or value in used
    idle = [value for value, used in given.items() if not used]
    notices.add("--recode names values that no item has: {example}.", len(idle), quote_some(idle))


def _mention_polytomous(table: ScoringTable, named_binary: set[int], notices: Notices) -> None:
    def mention(message: str, places: list[int]) -> None:
        notices.add(message, len(places), quote_some([table.raw.names[p] for p in places]))

    places = np.array(list(table.marks))[~table.binary].tolist()
    scores = {place: table.marks[place].scores for place in places}
    if table.binary.any() or named_binary:
        mention(
            "Items with more than two scores were taken as polytomous ({count}): {example}.",
            [place for place in places if len(scores[place]) > 2],
        )
    mention(
        "Items with two scores, neither of them the lowest, were taken as polytomous ({count}): "
        "{example}. If they are right or wrong, code them as the others are, with --recode.",
        [place for place in places if scores[place] == [1, 2]],
    )
    mention(
        "Items that are right or wrong but worth more than one point were taken as polytomous, and "
        "so have no delta ({count}): {example}. --binary classes them as binary, and keeps their "
        "points in the total.",
        [place for place in places if len(scores[place]) == 2 and scores[place][0] == 0],
    )
