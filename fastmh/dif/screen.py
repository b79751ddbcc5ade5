"""`screen_items`: from a user's arguments to the table of results."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastmh.dif.analysis.by_score import count_by_score
from fastmh.dif.analysis.procedure import Procedure
from fastmh.dif.count.matching import Matcher
from fastmh.dif.count.responses import Dataset
from fastmh.dif.read.detect import read_responses
from fastmh.dif.read.key import read_key
from fastmh.dif.read.sample import choose_sample
from fastmh.dif.read.scoring import Scoring, as_codes
from fastmh.dif.read.selection import Choice, ItemNames
from fastmh.dif.read.validation import ItemRules
from fastmh.dif.results import tabulate
from fastmh.dif.settings import (
    DELTA_CUTS,
    EFFECT_CUTS,
    Flagging,
    Matching,
    Measures,
    as_floats,
    parse_stats,
    require_choice,
    require_whole,
)
from fastmh.errors import InputError
from fastmh.io.read.table import ReadOptions
from fastmh.kernels.arrays import Flags
from fastmh.kernels.threads import thread_count
from fastmh.notices import Notices

PerPerson = str | ArrayLike

_MISSING_RULES = {
    "exclude": "Each adds 0 to the matching score, and leaves the person out of that item's table.",
    "external": "Each leaves the person out of that item's table.",
    "wrong": "They were scored as wrong.",
}


def screen_items(
    responses: Any,
    group: PerPerson = "group",
    reference: object = None,
    focal: object = None,
    items: Choice | None = None,
    purify: str | None = None,
    *,
    exclude: Choice | None = None,
    person: str | None = None,
    item: str | None = None,
    score: str | None = None,
    key: str | os.PathLike[str] | Mapping[Any, Any] | Sequence[Any] | pl.DataFrame | None = None,
    missing: str = "exclude",
    missing_codes: object = None,
    wrong_codes: object = None,
    min_score: int = 0,
    max_score: int | None = None,
    anchors: Choice | None = None,
    rest_score: bool = False,
    match: PerPerson | None = None,
    bins: int | None = None,
    bin_width: float | None = None,
    bin_edges: Sequence[float] | None = None,
    booklet: PerPerson | None = None,
    weights: PerPerson | None = None,
    max_reruns: int = 10,
    stats: str | Iterable[str] | None = None,
    correction: bool = True,
    exact: bool = False,
    std_weights: str = "focal",
    sd: str = "total",
    classes: str = "ets",
    alpha: float = 0.05,
    adjust: str | None = None,
    delta_cuts: Sequence[float] = DELTA_CUTS,
    effect_cuts: Sequence[float] = EFFECT_CUTS,
    min_sizes: Sequence[int] = (200, 500),
    by_score: bool = False,
    threads: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pl.DataFrame:
    """Screen a test's items for differential item functioning, by the rules of ETS and NAEP.

    Parameters
    ----------
    responses
        A file or table with a row per person, or with a row per response; or a NumPy matrix of
        people by items, whose items are named by their columns from 0.
    group, match, booklet, weights
        Each a column, or a vector with a value per row of wide responses. `match` replaces the
        total score. With `booklet`, totals are compared only within a booklet.
    reference, focal
        Labels of groups. Each focal group, by default every other, is compared with the reference.
    items, exclude, anchors
        Names, ranges such as ``"q1:q20"``, or patterns such as ``"q*"``. By default the items are
        the scored columns that look like neither IDs nor covariates, and all are anchors.
    purify, max_reruns
        ``"two-stage"`` takes class C out of the matching score once. ``"iterative"`` takes out the
        significant items until they stay the same, or `max_reruns` is reached.
    person, item, score
        The columns of a table with a row per response. In a wide table `person` is the ID.
    key
        Right answers, for raw responses: a file, a mapping from items, or a list in their order.
    missing
        A missing response leaves the person out of that item (``"exclude"``), is scored 0
        (``"wrong"``), or leaves the person out altogether (``"listwise"``).
    missing_codes, wrong_codes
        Responses that mean missing, besides the usual spellings; and those that score 0.
    min_score, max_score
        The ends of the scale. Stating `max_score` also vouches for scores that look like codes.
    rest_score
        Leave the studied item out of its matching score.
    bins, bin_width, bin_edges
        Thick strata: this many of equal size, each this wide, or with these upper limits.
    stats
        Columns to add: ``standardization``, ``nonuniform``, ``generalized``, ``bayes`` or ``all``.
    correction, exact
        For binary items: whether `chi2` has the continuity correction, and whether `p` is exact.
    std_weights, sd
        Whose distribution weights the standardized difference (``"focal"``, ``"reference"`` or
        ``"total"``), and the SD behind the effect size (``"total"`` or ``"pooled"``).
    classes, alpha, adjust, delta_cuts, effect_cuts
        The classes need significance at `alpha` and size (``"ets"``), or ``"size"`` alone. With
        `adjust`, ``"holm"`` or ``"bh"``, the adjusted p must be significant.
    min_sizes
        Below this many in the smaller group, or in both together, a sample is marked as small.
    by_score
        Add a nested column with both groups' counts in each stratum, for `fastmh.plot.dif`.
    threads, encoding, separator, decimal, sheet
        As for `scan_tables`.

    Returns
    -------
    A row per item and focal group. A negative `delta` means harder for the focal group.

    >>> cells = [30, 10, 20, 20, 40, 5, 30, 10]
    >>> scores, group = np.repeat([1, 0] * 4, cells), np.repeat(list("rrffrrff"), cells)
    >>> level = np.repeat([1, 1, 1, 1, 2, 2, 2, 2], cells)
    >>> found = screen_items(scores[:, None], group, "r", match=level)
    >>> found.select(pl.col("delta").round(3), "ets_class", "harder_for").row(0)
    (-2.471, 'C-', 'f')
    """
    edges = None if bin_edges is None else as_floats("bin_edges", bin_edges)
    matching = Matching(bool(rest_score), missing, bins, bin_width, edges)
    measures = Measures(parse_stats(stats), bool(correction), bool(exact), std_weights, sd)
    cuts = {"delta_cuts": delta_cuts, "effect_cuts": effect_cuts, "min_sizes": min_sizes}
    flagging = Flagging(classes, alpha, adjust, *map(as_floats, cuts, cuts.values()))
    require_choice("purify", purify, (None, "two-stage", "iterative"))
    require_whole("max_reruns", max_reruns, 1)
    require_whole("min_score", min_score, -20, 20)
    if max_score is not None:
        require_whole("max_score", max_score, -20, 120)
    _refuse_conflicts(match is not None, purify, anchors, rest_score, exact and weights is not None)
    scoring = Scoring(as_codes(missing_codes), as_codes(wrong_codes), int(min_score), max_score)
    reading, workers = ReadOptions(encoding, separator, decimal, sheet), thread_count(threads)
    optional = {"match": match, "booklet": booklet, "weights": weights}
    roles = {"group": group} | {
        role: given for role, given in optional.items() if given is not None
    }
    long_columns = {"person": person, "item": item, "score": score}

    notices = Notices()
    rules = ItemRules(items, exclude, read_key(key, reading, notices), scoring)
    data = read_responses(responses, roles, long_columns, rules, reading, workers, notices)
    sample = choose_sample(data.people, reference, focal, scoring.missing_codes, notices)
    chosen = _choose_anchors(data, anchors, match is not None)
    matcher = Matcher(data.responses, sample, matching, workers, notices)
    binary = data.responses.tops == 1
    procedure = Procedure(matcher, sample.names, binary, measures, flagging, notices)
    outcomes = procedure.run(chosen, purify, max_reruns)
    show_anchors = anchors is not None or purify is not None
    counts = partial(count_by_score, matcher, matching, sample) if by_score else None
    results = tabulate(data.items, outcomes, procedure, show_anchors, counts)
    _mention_missing(procedure, missing, match is not None, booklet is not None)
    if exact and not binary.all():
        notices.say(
            "Polytomous items have no exact test here; their p is from Mantel's chi-square."
        )
    notices.issue()
    return results


def _refuse_conflicts(
    external: bool, purify: str | None, anchors: object, rest_score: bool, weighted_exact: bool
) -> None:
    of_the_total = {"purify": purify, "anchors": anchors is not None, "rest-score": rest_score}
    for name, given in of_the_total.items():
        if given and external:
            raise InputError(
                f"--{name} changes which items make up the matching score, but with --match none "
                "does. Give only one of the two."
            )
    if weighted_exact:
        raise InputError("Exact p-values need counts of people, so they cannot use --weights.")


def _choose_anchors(data: Dataset, anchors: Choice | None, external: bool) -> Flags:
    if len(data.items) == 1 and not external:
        raise InputError(
            f"{data.source} has one item, {data.items[0]!r}, so there is no total to match on. "
            "Give all the items of the test, or a matching variable with --match."
        )
    chosen = np.full(len(data.items), anchors is None)
    chosen[ItemNames(data.items, "the items", data.items_are_ordered).pick(anchors, "anchors")] = (
        True
    )
    if not chosen.any():
        raise InputError("The list of anchors is empty.")
    return chosen


def _mention_missing(procedure: Procedure, rule: str, external: bool, booklets: bool) -> None:
    if not procedure.missing:
        return
    share = procedure.missing / procedure.expected
    advice = ""
    if share > 0.3 and not booklets and not (external and rule == "exclude"):
        advice = (
            " If people were given different items, name their --booklet, or --match on an "
            "ability estimate: totals on different items are not comparable."
        )
    how = _MISSING_RULES["external" if external and rule == "exclude" else rule]
    procedure.notices.say(
        f"Missing responses: {procedure.missing:,.0f} ({share:.1%}). {how}{advice}"
    )
