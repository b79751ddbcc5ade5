"""Deciding which columns are items, and refusing scores that cannot be what they seem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fastmh.dif.read.key import Key
from fastmh.dif.read.scoring import HIGHEST_SCORE, INVALID, Answers, Scoring
from fastmh.dif.read.selection import Choice, ItemNames, named_unlike_the_rest, names_a_covariate
from fastmh.errors import InputError
from fastmh.io.read.table import quote, quote_some
from fastmh.kernels.arrays import Flags, Longs
from fastmh.notices import Notices

# Unless it is asked for, a column with more different values than this is not an item.
MOST_VALUES = 12
_WIDEST_STEP = 2

_IF_MISSING = "if it stands for no response, give --missing-codes."


@dataclass(frozen=True)
class Candidates:
    """The columns that may be items, before their values are known."""

    places: list[int]
    asked_for: set[int]
    keys: dict[int, Answers]
    passed_over: list[str]


@dataclass(frozen=True)
class ItemRules:
    items: Choice | None
    exclude: Choice | None
    key: Key
    scoring: Scoring

    def candidates(self, names: Sequence[str], source: str, ordered: bool = True) -> Candidates:
        index = ItemNames(names, source, ordered)
        excluded, asked_for = (
            set(index.pick(self.exclude, "exclude")),
            index.pick(self.items, "items"),
        )
        keys = self._keys_by_name(index, source)
        places, passed_over = [], []
        for place in range(len(names)) if self.items is None else asked_for:
            if place in excluded:
                continue
            if self.items is None and place not in keys and names_a_covariate(names[place]):
                passed_over.append(names[place])
            else:
                places.append(place)
        if isinstance(self.key, list):
            if len(self.key) != len(places):
                raise InputError(
                    f"The key has {len(self.key):,} answers, but {source} has {len(places):,} "
                    f"items: {quote_some([names[place] for place in places])}. Choose them with "
                    "--items, or give a key that names them."
                )
            keys = dict(zip(places, self.key, strict=True))
        return Candidates(places, {*asked_for, *keys}, keys, passed_over)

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


@dataclass(frozen=True)
class Survey:
    """What the candidates turned out to hold, by their places among `names`."""

    source: str
    names: Sequence[str]
    seen: Flags  # (place, score); negative scores index from the end
    strays: Callable[[int], Sequence[object]]  # the first few different values that are no scores
    locate: Callable[[int, int], str]  # where a place first has a score

    def scores(self, place: int) -> list[int]:
        return np.flatnonzero(self.seen[place, : HIGHEST_SCORE + 1]).tolist()


def vet(
    survey: Survey, candidates: Candidates, scoring: Scoring, notices: Notices
) -> tuple[list[int], Longs]:
    """The places of the items, and the highest score of each."""
    scores = {place: survey.scores(place) for place in candidates.places}
    others = _not_items(survey, candidates, scores, scoring)
    items = [place for place in candidates.places if place not in others]
    left_out = candidates.passed_over + [survey.names[place] for place in sorted(others)]
    left_out = [name or "(unnamed)" for name in left_out]
    if not items:
        raise InputError(
            f"{survey.source} has no scored items"
            + (f": {quote_some(left_out)} look like IDs, covariates or text" if left_out else "")
            + ". Choose the items with --items; score raw answers with --key; for a row per "
            "response, name the columns with --person, --item and --score."
        )
    scores = {place: scores[place] for place in items}
    for place in items:
        _check_values(survey, place, scores[place], scoring)
    if scoring.highest is None:
        unkeyed = {place: found for place, found in scores.items() if place not in candidates.keys}
        _check_origin(survey, unkeyed, scoring, notices)
    if left_out:
        notices.say(
            f"These look like IDs or covariates and were not scored: {quote_some(left_out, 20)}. "
            "--items chooses the items."
        )
    _raise_doubts(survey, candidates, scores, notices)
    return items, np.array([max([1, *scores[place]]) for place in items], np.int64)


def _not_items(
    survey: Survey, candidates: Candidates, scores: dict[int, list[int]], scoring: Scoring
) -> set[int]:
    tops = [found[-1] for found in scores.values() if found and found[0] <= 1]
    usual_top = max(1, float(np.median(tops))) if tops else MOST_VALUES
    most = MOST_VALUES if scoring.highest is None else scoring.highest - scoring.lowest + 3
    others = set()
    for place, found in scores.items():
        if place not in candidates.asked_for:
            strays = len(survey.strays(place)) if survey.seen[place, INVALID] else 0
            too_varied = strays > MOST_VALUES or len(found) + strays > max(most, MOST_VALUES)
            if too_varied or (found[0] > usual_top + 1 if found else strays):
                others.add(place)
    return others


def _check_values(survey: Survey, place: int, scores: list[int], scoring: Scoring) -> None:
    if survey.seen[place, INVALID]:
        value = survey.strays(place)[0]
        raise InputError(
            f"{survey.locate(place, INVALID)}: {quote(value)} {scoring.why_invalid(value)}; "
            + _IF_MISSING
        )
    for below, score in pairwise(scores):
        if score - below > _WIDEST_STEP and scoring.highest is None:
            raise InputError(
                f"{survey.locate(place, score)}: {score + scoring.lowest} is far above the item's "
                f"next score, {below + scoring.lowest}. If it is a score, give --max-score; "
                + _IF_MISSING
            )


def _check_origin(
    survey: Survey, scores: dict[int, list[int]], scoring: Scoring, notices: Notices
) -> None:
    """Codes from 1 may be scores, right and wrong in either order, or the options of a question."""
    graded = [place for place, found in scores.items() if found and found[-1] > 1]
    lacking = [place for place in graded if scores[place] == [1, 2]]
    if all(scores[place][0] > 0 for place in graded):
        lacking = lacking or [place for place in graded if len(scores[place]) > 1] or graded
    elif 2 * len(lacking) <= len(graded):
        notices.add(
            "Items with two scores, neither of them the lowest, were taken as polytomous "
            "({count}): {example}. If they are right or wrong, code them as the others are.",
            len(lacking),
            quote_some([survey.names[place] for place in lacking]),
        )
        return
    if not lacking:
        return
    found = [score + scoring.lowest for score in scores[lacking[0]]]
    raise InputError(
        f"{survey.source}: {quote_some([survey.names[place] for place in lacking], 5)} "
        f"{'is' if len(lacking) == 1 else 'are'} coded {'/'.join(map(str, found))}, but scores "
        f"start at {scoring.lowest}. If every item starts at {found[0]} and higher is better, "
        f"give --min-score {found[0]}. For raw answers give --key, for covariates --exclude, and "
        f"if nobody scored {scoring.lowest}, --max-score."
    )


def _raise_doubts(
    survey: Survey, candidates: Candidates, scores: dict[int, list[int]], notices: Notices
) -> None:
    def mention(message: str, places: Sequence[int]) -> None:
        names = quote_some([survey.names[place] for place in places])
        notices.add(message, len(places), names)

    names = [survey.names[place] for place in scores]
    unlike = set(named_unlike_the_rest(names))
    mention(
        "These were scored as items, but their names suggest otherwise: {example}. "
        "--exclude leaves columns out.",
        [
            place
            for place, name in zip(scores, names, strict=True)
            if place not in candidates.keys
            and (names_a_covariate(name) or (name in unlike and place not in candidates.asked_for))
        ],
    )
    graded = [place for place, found in scores.items() if found and found[-1] > 1]
    if len(graded) < len(scores):
        mention(
            "Items with more than two scores were taken as polytomous ({count}): {example}.", graded
        )
    keyed = [place for place in scores if place in candidates.keys]
    unmatched = [place for place in keyed if scores[place] == [0]]
    if 2 * len(unmatched) > len(keyed):
        raise InputError(
            f"The key does not fit {survey.source}: nobody gave its answer to "
            f"{quote_some([survey.names[place] for place in unmatched], 5)}. Are the responses "
            "already scored, or coded in another way than the key?"
        )
    mention("Nobody gave the key's answer to these items ({count}): {example}.", unmatched)
