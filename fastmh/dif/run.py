"""Screening scored responses, once for each grouping variable."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fastmh.dif.analysis.by_score import count_by_score
from fastmh.dif.analysis.procedure import Procedure
from fastmh.dif.count.matching import Matcher
from fastmh.dif.read.dataset import Dataset
from fastmh.dif.read.sample import Sample, choose_sample, mention_spellings
from fastmh.dif.results import by_item, tabulate
from fastmh.dif.scoring.key import is_key_file
from fastmh.dif.scoring.names import Choice, ItemNames
from fastmh.dif.scoring.recode import is_recode_file
from fastmh.dif.scoring.rules import Codes
from fastmh.dif.scoring.table import ScoringTable
from fastmh.dif.settings import Flagging, Matching, Measures
from fastmh.dif.variables import GroupingVariable, assign_focal
from fastmh.errors import InputError
from fastmh.io.files.atomic import atomic_file
from fastmh.io.files.input import PathLike, find_files
from fastmh.io.read.detect import TABLE_SUFFIXES
from fastmh.io.write import output
from fastmh.kernels.arrays import Flags
from fastmh.notices import Notices

WEIGHTS = "Weights"  # a topic of the account

_FEW_REPLICATES = 20
_MISSING_RULES = {
    "exclude": "Each adds 0 to the matching score, and leaves the person out of that item's table.",
    "external": "Each leaves the person out of that item's table.",
    "wrong": "They were scored as wrong.",
}


@dataclass(frozen=True)
class ScreenPlan:
    matching: Matching
    measures: Measures
    flagging: Flagging
    anchors: Choice | None
    purify: str | None
    max_reruns: int
    by_score: bool
    threads: int

    def run(
        self,
        data: Dataset,
        variables: Sequence[GroupingVariable],
        focal: object,
        missing_codes: Codes,
        notices: Notices,
    ) -> pl.DataFrame:
        mention_spellings(data.people, notices)
        anchors, frames = self._choose_anchors(data), []
        if heard := notices.account.is_heard():
            notices.account.count("People", "read", data.scoring.raw.people)
            data.scoring.account_for(notices.account)
        self._mention_methods(data, notices)
        said = {variable.name: Notices() for variable in variables}
        focals = assign_focal(focal, variables, data.people)
        for variable, chosen in zip(variables, focals, strict=True):
            own, several = said[variable.name], len(variables) > 1
            try:
                groups = variable.role, variable.reference, chosen
                sample = choose_sample(data.people, *groups, missing_codes, own)
                frames.append(self._screen(data, sample, anchors, own))
            except InputError as error:
                raise InputError(f"{variable.name}: {error}") if several else error from None
            if heard:
                _account_for_groups(variable.name, sample, notices)
            if several:
                frames[-1].insert_column(1, pl.lit(variable.name).alias("variable"))
        _relay({name: own.messages() for name, own in said.items()}, notices)
        return by_item(frames, len(anchors))

    def _screen(
        self, data: Dataset, sample: Sample, anchors: Flags, notices: Notices
    ) -> pl.DataFrame:
        binary, step = data.scoring.binary, data.scoring.step
        matcher = Matcher(
            data.responses, binary, step, sample, self.matching, self.threads, notices
        )
        procedure = Procedure(matcher, sample.names, binary, self.measures, self.flagging, notices)
        outcomes = procedure.run(anchors, self.purify, self.max_reruns)
        show_anchors = self.anchors is not None or self.purify is not None
        counts = partial(count_by_score, matcher, self.matching, sample) if self.by_score else None
        _mention_missing(procedure, self.matching.missing, sample)
        return tabulate(data.scoring.items, outcomes, procedure, show_anchors, counts)

    def _choose_anchors(self, data: Dataset) -> Flags:
        items, raw = data.scoring.items, data.scoring.raw
        if len(items) == 1 and "match" not in (*data.people.labels, *data.people.numbers):
            raise InputError(
                f"{raw.source} has one item, {items[0]!r}, so there is no total to match on. Give "
                "all the items of the test, or a matching variable with --match. For a row per "
                "response, name the columns with --person, --item and --score."
            )
        if self.anchors is None:
            return np.ones(len(items), np.bool_)
        chosen = np.zeros(len(items), np.bool_)
        chosen[
            ItemNames(items, "the items", raw.layout != "long").pick(self.anchors, "anchors")
        ] = True
        if not chosen.any():
            raise InputError("The list of anchors is empty.")
        return chosen

    def _mention_methods(self, data: Dataset, notices: Notices) -> None:
        measures, weights = self.measures, data.people.weights
        if measures.exact and not data.scoring.binary.all():
            notices.say(
                "Polytomous items have no exact test here; their p is from Mantel's chi-square."
            )
        if measures.replication is None or weights is None:
            return
        count = len(measures.replication.factors(weights.shape[1] - 1))
        notices.account.count(WEIGHTS, "replicates", count)
        _require_whole_weights(weights[weights[:, 0] > 0])
        if count < _FEW_REPLICATES:
            notices.say(
                f"With only {count} replicates the standard errors are imprecise, and the "
                "p-values, which take them as known, are too small."
            )
        if {"nonuniform", "generalized"} & set(measures.stats):
            notices.say("The non-uniform and generalized tests do not use the replicate weights.")


def _require_whole_weights(weights: Any) -> None:
    """Some surveys give factors, by which the full weight is still to be multiplied."""
    sums = np.nansum(weights, axis=0)
    if sums[0] and not 0.45 < (ratio := np.median(sums[1:]) / sums[0]) < 2.2:
        raise InputError(
            f"The replicate weights add up to {ratio:.3g} times the full sample's weights. They "
            "must be whole weights on the same scale: multiply replicate factors by the weight."
        )


def _relay(said: dict[str, list[str]], notices: Notices) -> None:
    """A notice that does not hold for every variable begins with the name of its own."""
    for variable, messages in said.items():
        for message in messages:
            common = all(message in others for others in said.values())
            notices.say(message if common else f"{variable}: {message}")


def _account_for_groups(variable: str, sample: Sample, notices: Notices) -> None:
    left_out, *sizes = np.bincount(sample.groups + 1, minlength=len(sample.names) + 1)
    names = [f"{sample.names[0]} (reference)", *sample.names[1:]]
    for name, size in zip(names, sizes, strict=True):
        notices.account.count(f"Groups of {variable}", f"in {name}", size)
    if left_out:
        notices.account.count(f"Groups of {variable}", "left out", left_out)


def _mention_missing(procedure: Procedure, rule: str, sample: Sample) -> None:
    if not procedure.missing:
        return
    rule = "external" if sample.match is not None and rule == "exclude" else rule
    share = procedure.missing / procedure.expected
    advice = ""
    if share > 0.3 and sample.forms is None and rule != "external":
        advice = (
            " If people were given different items, name their --booklet, or --match on an "
            "ability estimate: totals on different items are not comparable."
        )
    procedure.notices.say(
        f"Missing responses: {procedure.missing:,.0f} ({share:.1%}). {_MISSING_RULES[rule]}{advice}"
    )


def named_files(responses: Any, people: Any, key: Any, recode: Any) -> list[str]:
    """The files among a screen's arguments, none of which may be overwritten."""

    def listed(given: Any) -> Sequence[Any]:
        return given if isinstance(given, list | tuple) else [given]

    named = [*listed(responses), *listed(people), *filter(is_key_file, [key])]
    named += filter(is_recode_file, listed(recode))
    return [os.fspath(name) for name in named if isinstance(name, str | os.PathLike)]


@contextlib.contextmanager
def saving_table(
    path: PathLike | None, inputs: Sequence[str]
) -> Iterator[Callable[[ScoringTable], None]]:
    """A bad path is refused at once. The file appears only if the block ends without an error."""
    if path is None:
        yield lambda _: None
        return

    def save(table: ScoringTable) -> None:
        frame = table.frame()
        output.write_frames(iter([frame]), frame.schema, file, kind, {})

    kind = output.format_of(path)
    pipes = [x for x in inputs if x == "-" or (os.path.exists(x) and not _is_stored(x))]
    files = find_files([name for name in inputs if name not in pipes], TABLE_SUFFIXES)
    with atomic_file(path, [found.path for found in files]) as file:
        yield save


def _is_stored(name: str) -> bool:
    return os.path.isfile(name) or os.path.isdir(name)
