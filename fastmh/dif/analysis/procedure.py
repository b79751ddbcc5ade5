"""Running a screen: the first pass, then each comparison's purification."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastmh.dif.analysis.classes import LARGE, grade
from fastmh.dif.analysis.measures import compare_all, compare_focal
from fastmh.dif.analysis.purification import Purified, purify
from fastmh.dif.count.matching import ItemStrata, Matcher
from fastmh.dif.settings import Flagging, Measures
from fastmh.io.read.table import quote
from fastmh.kernels.arrays import Flags
from fastmh.notices import Notices
from fastmh.stats.request import NamedColumns

ALL_GROUPS = 0  # among the numbers of the focal groups, this stands for the generalized test


@dataclass
class Procedure:
    matcher: Matcher
    groups: list[str]
    binary: Flags
    measures: Measures
    flagging: Flagging
    notices: Notices
    expected: float = 0  # responses, as the last pass found them
    missing: float = 0

    def run(self, anchors: Flags, method: str | None, most_reruns: int) -> dict[int, Purified]:
        """The outcome for each focal group, and for `ALL_GROUPS` if that test is wanted."""
        wanted = [
            *range(1, len(self.groups)),
            *[ALL_GROUPS] * ("generalized" in self.measures.stats),
        ]
        first = self.one_pass(anchors, wanted)
        if method is None:
            return {focal: Purified(columns, anchors, []) for focal, columns in first.items()}

        flag = self._significant if method == "iterative" else self._large
        flagged = {focal: flag(columns) for focal, columns in first.items()}
        if method == "two-stage" and ALL_GROUPS in flagged:
            # The generalized test has no classes, so it loses the items that any group loses.
            flagged[ALL_GROUPS] = np.any(list(flagged.values()), axis=0)
        outcomes: dict[int, Purified] = {}
        for focal, columns in first.items():
            title = "the generalized test" if focal == ALL_GROUPS else quote(self.groups[focal])
            start = Purified(columns, anchors, [flagged[focal]])
            limit = most_reruns if method == "iterative" else 1
            outcome = purify(start, partial(self._rerun, focal), flag, limit, title)
            if method == "two-stage" and focal == ALL_GROUPS:
                outcome = replace(outcome, converged=all(o.converged for o in outcomes.values()))
            if method == "iterative" and not outcome.converged:
                self.notices.say(
                    f"Purification for {title} did not converge within --max-reruns ({limit}). The "
                    "results are those of the last run. Two-stage purification always ends."
                )
            outcomes[focal] = outcome
        return outcomes

    def one_pass(self, anchors: Flags, wanted: Sequence[int]) -> dict[int, NamedColumns]:
        details = "standardization" in self.measures.stats or not self.binary.all()

        def analyse(strata: ItemStrata) -> tuple[list[NamedColumns], Notices, float, float]:
            notices = Notices()
            found = [
                compare_all(strata, notices)
                if focal == ALL_GROUPS
                else compare_focal(strata, focal, self.measures, details, notices)
                for focal in wanted
            ]
            return found, notices, strata.expected, strata.missing

        results, notices, expected, missing = zip(*self.matcher.map(anchors, analyse), strict=True)
        self.expected, self.missing = sum(expected), sum(missing)
        for found in notices:
            self.notices.merge(found)
        return {
            focal: {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
            for focal, *runs in zip(wanted, *results, strict=True)
        }

    def _rerun(self, focal: int, anchors: Flags) -> NamedColumns:
        return self.one_pass(anchors, [focal])[focal]

    def _significant(self, columns: NamedColumns) -> Flags:
        return columns["p" if "p" in columns else "general_p"] < self.flagging.alpha

    def _large(self, columns: NamedColumns) -> Flags:
        if "p" not in columns:
            return np.zeros_like(self.binary)
        return grade(columns, self.binary, columns["p"], self.flagging) == LARGE  # type: ignore[no-any-return]
