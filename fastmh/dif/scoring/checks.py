"""Refusing scores that cannot be what they seem, and pointing out those that are unusual."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from fastmh.dif.scoring.items import MOST_VALUES
from fastmh.dif.scoring.rules import Marks, Rule, Scoring
from fastmh.dif.scoring.values import RawResponses, looks_like_a_code
from fastmh.errors import InputError
from fastmh.io.read.table import quote_some
from fastmh.notices import Notices

_WIDEST_STEP = 2
_FEWEST_BEYOND_A_GAP = 4
_IF_MISSING = "if it stands for no response, give --missing-codes."

NO_RESPONSE = re.compile(
    r"(omit(ted)?|not[ _-]?(reached|answered|administered|applicable|presented|attempted)|missing"
    r"|no[ _-](response|answer)|skip(ped)?|unanswered|multiple( (marks?|responses?))?|invalid)"
    r"( or .*| by design)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class ScoreChecks:
    """For the items without a key."""

    raw: RawResponses
    marks: Mapping[int, Marks]
    binary: set[int]  # as the user named them
    scoring: Scoring
    notices: Notices

    def run(self) -> None:
        for place, marks in self.marks.items():
            for response, code in ((marks.by_code[code].response, code) for code in marks.invalid):
                shown = response.text if self.raw.layout == "matrix" else response
                self._refuse(place, code, f"{shown} {self.scoring.why_invalid(response)}")
        # Scores of 0 and 1 that have no labels cannot be anything else.
        graded = {
            place: marks
            for place, marks in self.marks.items()
            if max(marks.scores, default=0) > 1 or marks.has_labels
        }
        if self.scoring.highest is not None:
            self._mention_gaps(graded)
            return
        for place, marks in graded.items():
            self._check_item(place, marks)
        self._check_shared_gap(graded)
        self._check_origin(graded)

    def _refuse(self, place: int, code: int, cause: str) -> None:
        raise InputError(f"{self.raw.locate(place, code)}: {cause}; {_IF_MISSING}")

    def _check_item(self, place: int, marks: Marks) -> None:
        for code, mark in marks.of(Rule.SCORE).items():
            if mark.points and NO_RESPONSE.fullmatch(mark.response.label.strip()):
                cause = "is not declared missing. If it counts as wrong, give --wrong-codes"
                self._refuse(place, code, f"{mark.response} {cause}")
        for code, below, score in self._gaps(place, marks, _WIDEST_STEP):
            cause = f"{score:g} is far above the item's next score, {below:g}. If it is a score"
            remedy = "--max-score" + (" or --binary" if len(marks.scores) == 2 else "")
            self._refuse(place, code, f"{cause}, give {remedy}")

    def _gaps(self, place: int, marks: Marks, widest: float) -> Iterator[tuple[int, float, float]]:
        """The code of each whole number that lies over `widest` above the next, and those two."""
        if place in self.binary and len(marks.scores) == 2:
            return
        codes = {mark.points: code for code, mark in marks.of(Rule.SCORE).items()}
        for rank, (below, score) in enumerate(pairwise(marks.scores)):
            if len(marks.scores) > MOST_VALUES:  # a long scale has gaps, most of all at its ends
                wide = 2 * rank > len(marks.scores) and score - below > max(widest, below / 3)
            else:
                wide = score - below > widest
            if wide and score in codes and score.is_integer():
                yield codes[score], below + self.scoring.lowest, score + self.scoring.lowest

    def _check_shared_gap(self, graded: Mapping[int, Marks]) -> None:
        """8 above a scale that ends at 6 is a code, if several people have it and nobody has 7."""
        used = {x + self.scoring.lowest for marks in graded.values() for x in marks.scores}
        found = [
            (place, code, score)
            for place, marks in graded.items()
            for code, below, score in self._gaps(place, marks, 1)
            if looks_like_a_code(score)
            and score - 1 not in used
            and below - 1 - self.scoring.lowest in marks.scores
            and marks.scores[-1] + self.scoring.lowest <= 9
        ]
        if sum(self.raw.counts(place)[code] for place, code, _ in found) >= _FEWEST_BEYOND_A_GAP:
            place, code, score = found[0]
            cause = f"nobody has {score - 1:g} on any item, so {score:g} looks like a code"
            self._refuse(place, code, f"{cause}. If it is a score, give --max-score")

    def _mention_gaps(self, graded: Mapping[int, Marks]) -> None:
        """--max-score may have been given for the sake of another item."""
        found = [
            f"{score:g} in {quote_some([self.raw.names[place]])}"
            for place, marks in graded.items()
            for _, below, score in self._gaps(place, marks, _WIDEST_STEP)
            if looks_like_a_code(score) and score > 2 * below > 2 * self.scoring.lowest
        ]
        self.notices.add(
            "Values far above their item's other scores were scored, as --max-score allows "
            "({count}): {example}. If they mean no response, give --missing-codes or --recode.",
            len(found),
            ", ".join(found[:10]),
        )

    def _check_origin(self, marked: Mapping[int, Marks]) -> None:
        """Codes from 1 may be scores, right and wrong in either order, or a question's options."""
        scores = {
            place: marks.scores
            for place, marks in marked.items()
            if max(marks.scores, default=0) > 1
            and len(marks.scores) <= MOST_VALUES
            and not (place in self.binary or marks.of(Rule.RECODED))
        }
        lacking = [place for place, found in scores.items() if found == [1, 2]]
        if all(found[0] > 0 for found in scores.values()):
            lacking = lacking or [p for p in scores if len(scores[p]) > 1] or list(scores)
            lacking = [place for place in lacking if scores[place][0].is_integer()]
        elif 2 * len(lacking) <= len(scores):
            return
        if not lacking:
            return
        lowest, found = self.scoring.lowest, scores[lacking[0]]
        codes = [f"{score + lowest:g}" for score in found]
        raise InputError(
            f"{self.raw.source}: {self._quote(lacking)} {'is' if len(lacking) == 1 else 'are'} "
            f"coded {'/'.join(codes)}, but scores start at {lowest}. If every item starts at "
            f"{codes[0]} and higher is better, give --min-score {codes[0]}; if only some do, "
            f"--recode. For raw answers give --key, for covariates --exclude, and if nobody scored "
            f"{lowest}, --max-score."
        )

    def _quote(self, places: Sequence[int]) -> str:
        return quote_some([self.raw.names[place] for place in places], 5)
