"""Deciding which columns are items, by their values first and then by their names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np

from fastmh.dif.scoring.candidates import Candidates
from fastmh.dif.scoring.names import (
    is_an_item_word,
    main_series,
    named_unlike_the_rest,
    names_a_covariate,
    names_an_item,
    numbering,
    stem,
    template,
)
from fastmh.dif.scoring.rules import Marks, Scoring
from fastmh.dif.scoring.totals import correlation_with_rest, find_totals
from fastmh.dif.scoring.values import RawResponses
from fastmh.errors import InputError
from fastmh.io.read.table import quote, quote_some
from fastmh.kernels.arrays import Floats
from fastmh.notices import Notices

# Unless its name or an option says otherwise, a column with more different values is no item.
MOST_VALUES = 12

_PEOPLE_LOOKED_AT = 500
_MOST_COLUMNS_COMPARED = 5000
_MOST_SERIES = 8  # beyond this many stems, names are IDs that follow no pattern


class ItemChooser:
    """Of the candidates, those without `marks` have far too many different values."""

    def __init__(
        self,
        raw: RawResponses,
        candidates: Candidates,
        marks: Mapping[int, Marks],
        scoring: Scoring,
        notices: Notices,
    ) -> None:
        self._raw, self._candidates, self._marks = raw, candidates, marks
        self._scoring, self._notices, self._asked_for = scoring, notices, candidates.asked_for
        self._looked_at: dict[int, Floats] = {}

    def choose(self) -> list[int]:
        places, unfit = self._candidates.places, self._unfit_by_values()
        plain = [place for place in places if place not in unfit]
        namesakes = self._named_like(plain, list(unfit))
        doubtful = [p for p in namesakes if p in self._marks and not self._marks[p].invalid]
        totals = self._totals([*plain, *doubtful])
        plain = [place for place in plain if place not in totals]
        kept = [p for p in doubtful if p not in totals and self._is_item(p, plain, unfit[p])]
        covariates = self._covariates(plain)
        items = {*plain, *kept} - covariates

        self._mention(
            "These are totals of other columns, and were not scored: {example}. --items chooses "
            "the items.",
            sorted(totals),
        )
        self._mention(
            "These are named unlike the items and do not rise with their total, so they were "
            "taken for covariates and not scored: {example}. --items chooses the items.",
            sorted(covariates),
        )
        dropped = [place for place in namesakes if place not in items and place not in totals]
        self._notices.add(
            "These are named like items, but were not scored: {example}. --items chooses the "
            "items, and --key or --recode scores raw answers.",
            len(dropped),
            "; ".join(f"{quote(self._raw.names[p])} {unfit[p]}" for p in dropped[:10]),
        )
        self._conclude(bool(items), {p: x for p, x in unfit.items() if p not in namesakes}, dropped)
        reasons = dict.fromkeys(covariates, "is a covariate") | dict.fromkeys(totals, "is a total")
        for name in self._candidates.passed_over:
            self._notices.account.state(
                "Not items", f"{quote(name)} has the name of an ID or covariate"
            )
        for place, reason in (unfit | reasons).items():
            if place not in items:
                self._notices.account.state(
                    "Not items", f"{quote(self._raw.names[place])} {reason}"
                )
        return [place for place in places if place in items]

    def _conclude(self, any_items: bool, unfit: dict[int, str], dropped: list[int]) -> None:
        others = [self._raw.names[place] for place in unfit]
        left_out = [name or "(unnamed)" for name in (*self._candidates.passed_over, *others)]
        if not any_items:
            left_out += [self._raw.names[place] for place in dropped]
            found = f": {quote_some(left_out)} look like IDs, covariates or text"
            raise InputError(
                f"{self._raw.source} has no scored items{found if left_out else ''}. Choose the "
                "items with --items; score raw answers with --key or --recode; name a column of "
                "answer strings with --responses; for a row per response, name the columns with "
                "--person, --item and --score."
            )
        could_be = [
            f"{quote(self._raw.names[place])} {reason}"
            for place, reason in unfit.items()
            if place in self._marks and not self._marks[place].invalid
        ]
        if left_out:
            why = f" ({'; '.join(could_be[:5])}.)" if could_be else ""
            self._notices.say(
                "These look like IDs or covariates and were not scored: "
                f"{quote_some(left_out, 20)}.{why} --items chooses the items."
            )

    def _unfit_by_values(self) -> dict[int, str]:
        """Why each of the columns that hold no ordinary scores does not."""
        scored = (marks.scores for marks in self._marks.values())
        tops = [scores[-1] for scores in scored if scores and scores[0] <= 1]
        usual_top = max(1, median(tops)) if tops else MOST_VALUES
        scale = 0 if self._scoring.highest is None else self._scoring.highest - self._scoring.lowest
        unfit = {}
        for place in self._candidates.places:
            marks = self._marks.get(place)
            if marks is None:
                unfit[place] = "has too many different values"
            elif place not in self._asked_for and (marks.invalid or marks.scores != [0, 1]):
                scores, strays = marks.scores, len(marks.invalid)
                if strays and not scores:
                    example = marks.by_code[marks.invalid[0]].response
                    unfit[place] = f"holds values such as {example}"
                elif strays > MOST_VALUES or len(scores) + strays > max(scale + 3, MOST_VALUES):
                    unfit[place] = f"has {len(scores) + strays:,} different values"
                elif scores and (scores[0] > usual_top + 1 or not any(x % 1 == 0 for x in scores)):
                    unfit[place] = f"has no value below {scores[0] + self._scoring.lowest:g}"
        return unfit

    def _named_like(self, plain: list[int], unfit: list[int]) -> list[int]:
        """The `unfit` columns whose names continue the items' series, or are words for one."""
        names = self._raw.names
        if not unfit or self._raw.layout != "wide":
            return unfit if self._raw.layout == "long" else []
        models = [names[p] for p in plain] or main_series([names[p] for p in unfit])
        templates = {template(name) for name in models if stem(name) is not None}
        numbers = set(map(numbering, models)) - {None}
        stems = {own for own, _ in filter(None, numbers) if own}

        def is_alike(name: str) -> bool:
            new = stem(name) in stems and numbering(name) not in numbers  # q7b, but not q1_time
            return new or template(name) in templates or is_an_item_word(name)

        return [place for place in unfit if is_alike(names[place])]

    def _is_item(self, place: int, plain: list[int], reason: str) -> bool:
        """For a column of valid scores that is named like the items, such as an essay."""
        scores = self._marks[place].scores
        if not plain or scores[-1] <= max(max(self._marks[p].scores, default=0) for p in plain):
            return True
        found, margin = correlation_with_rest(self._look_at(place), self._total(plain))
        if found > margin and scores[0] <= scores[-1] / 2:
            return True
        if scores[0] > max(2, scores[-1] / 4):
            return False
        name = self._raw.names[place]
        raise InputError(
            f"{self._raw.source}: {quote(name)} is named like the items, but {reason} and does not "
            "clearly rise with their total. If it is an item, such as an essay, name all the "
            "items with --items; if it is not, give it to --exclude."
        )

    def _totals(self, places: list[int]) -> set[int]:
        variety = [len(self._marks[place].scores) for place in places]
        if not 2 < len(places) <= _MOST_COLUMNS_COMPARED or max(variety) < 3:
            return set()
        scores = np.column_stack(list(map(self._look_at, places)))
        totals = {places[column] for column in find_totals(scores, variety)}
        self._mention(
            "These are totals of other columns, but were scored as items because an option names "
            "them: {example}. --exclude leaves columns out.",
            sorted(totals & self._asked_for),
        )
        return totals - self._asked_for

    def _covariates(self, places: list[int]) -> set[int]:
        """Of the columns that are named unlike the rest, those whose values agree."""
        names = self._raw.names
        unlike = set(named_unlike_the_rest([names[place] for place in places]))
        odd = [p for p in places if names[p] in unlike and p not in self._asked_for]
        rest = sorted({*places} - {*odd})
        series = len({stem(names[place]) for place in rest})
        covariates, doubtful, kept = set(), [], []
        for place in odd:
            own = stem(names[place])
            if own is not None and series > _MOST_SERIES:
                continue
            if self._raw.layout == "long" or names_an_item(names[place]) or self._is_empty(place):
                kept += [place] if own is None else []
                continue
            found, margin = correlation_with_rest(self._look_at(place), self._total(rest))
            if found < margin and found + margin < self._typical_correlation(rest):
                covariates.add(place)
            elif own is not None and len(own) <= 2 and (found > margin or series > 1):
                kept += [place] if series == 1 else []  # a section of one item, such as C1
            elif own is not None and series > 1 and found > margin:
                kept.append(place)
            else:
                doubtful.append(names[place])
        if doubtful:
            raise InputError(
                f"{self._raw.source}: these are named unlike the items "
                f"{quote_some([names[place] for place in rest], 2)}, but could be scores: "
                f"{quote_some(doubtful)}. A covariate would change everyone's matching score. "
                "Leave them out with --exclude, or name all the items with --items."
            )
        named = [p for p in rest if p in self._asked_for and not self._marks[p].keyed]
        self._mention(
            "These were scored as items, but their names suggest otherwise: {example}. "
            "--exclude leaves columns out.",
            sorted(kept + [place for place in named if names_a_covariate(names[place])]),
        )
        return covariates

    def _is_empty(self, place: int) -> bool:
        return not self._marks[place].scores

    def _typical_correlation(self, places: list[int]) -> float:
        total, some = self._total(places), map(self._look_at, places[:50])
        return median(correlation_with_rest(x, total - np.nan_to_num(x))[0] for x in some)

    def _total(self, places: list[int]) -> Floats:
        some = places[:_MOST_COLUMNS_COMPARED]
        return np.nansum(list(map(self._look_at, some)), axis=0)  # type: ignore[no-any-return]

    def _look_at(self, place: int) -> Floats:
        """The scores of some people, spread evenly over the input."""
        if place not in self._looked_at:
            wanted = _PEOPLE_LOOKED_AT + min(len(self._marks), 2 * _PEOPLE_LOOKED_AT)
            codes = self._raw.some_codes(place, max(self._raw.people // wanted, 1))
            marks = self._marks[place].by_code
            points = np.full(max(codes.max(), *marks, 0) + 1, np.nan)
            points[list(marks)] = [mark.points for mark in marks.values()]
            self._looked_at[place] = points[codes]
        return self._looked_at[place]

    def _mention(self, message: str, places: Sequence[int]) -> None:
        self._notices.add(message, len(places), quote_some([self._raw.names[p] for p in places]))
