"""`screen_items`: from a user's arguments to the table of results."""

import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ParamSpec

import polars as pl
from numpy.typing import ArrayLike

from fastmh.dif.read.detect import ResponseSource, read_responses
from fastmh.dif.read.match_codes import without_codes
from fastmh.dif.read.people import PersonRoles
from fastmh.dif.read.strings import STRING_FIELD, parse_fields
from fastmh.dif.run import ScreenPlan, named_files, saving_table
from fastmh.dif.scoring.candidates import ItemRules
from fastmh.dif.scoring.key import read_key
from fastmh.dif.scoring.names import Choice
from fastmh.dif.scoring.recode import read_recode
from fastmh.dif.scoring.rules import Scoring, as_codes
from fastmh.dif.settings import (
    DELTA_CUTS,
    EFFECT_CUTS,
    Flagging,
    Matching,
    Measures,
    Replication,
    as_floats,
    parse_stats,
    require_between,
    require_choice,
    require_whole,
)
from fastmh.dif.variables import parse_variables
from fastmh.errors import InputError
from fastmh.io.read.table import ReadOptions
from fastmh.kernels.threads import thread_count
from fastmh.notices import Notices

P = ParamSpec("P")
PerPerson = str | ArrayLike


def _with_responses_keyword(screen: Callable[P, pl.DataFrame]) -> Callable[P, pl.DataFrame]:
    """After the input, `responses=` is the flag --responses, as every keyword is its flag."""

    @functools.wraps(screen)
    def call(*args: P.args, **kwargs: P.kwargs) -> pl.DataFrame:
        if args and "responses" in kwargs and "response_column" not in kwargs:
            kwargs["response_column"] = kwargs.pop("responses")
        return screen(*args, **kwargs)

    return call


@_with_responses_keyword
def screen_items(
    responses: Any,
    group: PerPerson | Mapping[str, PerPerson] = "group",
    reference: object = None,
    focal: object = None,
    items: Choice | None = None,
    purify: str | None = None,
    *,
    exclude: Choice | None = None,
    person: str | None = None,
    item: str | None = None,
    score: str | None = None,
    people: Any = None,
    response_column: str | None = None,
    fixed_width: str | Mapping[str, Any] | Sequence[str] | None = None,
    key: str | os.PathLike[str] | Mapping[Any, Any] | Sequence[Any] | pl.DataFrame | None = None,
    key_holds: str | None = None,
    recode: Any = None,
    missing: str = "exclude",
    missing_codes: object = None,
    wrong_codes: object = None,
    min_score: int = 0,
    max_score: int | None = None,
    score_step: float | None = None,
    binary: Choice | None = None,
    scoring_table: str | os.PathLike[str] | None = None,
    anchors: Choice | None = None,
    rest_score: bool = False,
    match: PerPerson | None = None,
    match_missing: object = None,
    bins: int | None = None,
    bin_width: float | None = None,
    bin_edges: Sequence[float] | None = None,
    booklet: PerPerson | None = None,
    weights: PerPerson | None = None,
    replicate_weights: Choice | ArrayLike | None = None,
    replicate_method: str | None = None,
    fay: float | None = None,
    replicate_scale: float | Sequence[float] | None = None,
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
        For several grouping variables, `group` is a list of columns (or a mapping from names to
        vectors), and `reference` a list with a label for each; `focal` may be a mapping.
    items, exclude, anchors
        Names, ranges such as ``"q1:q20"``, or patterns such as ``"q*"``. By default the items are
        the scored columns that look like neither IDs nor covariates, and all are anchors.
    purify, max_reruns
        ``"two-stage"`` takes class C out of the matching score once. ``"iterative"`` takes out the
        significant items until they stay the same, or `max_reruns` is reached.
    person, item, score
        The columns of a table with a row per response. In a wide table `person` is the ID.
    people
        A file or table that has the groups, or the weights and the like, joined by `person`.
    response_column, fixed_width
        The column that holds each person's answers as one string; after the input it may also be
        given as ``responses=``. And the fields of a fixed-width file, such as
        ``"id=1-4,sex=5,responses=6-45"``.
    key, key_holds
        Right answers, for raw responses: a file, a mapping from items, or a list in their order.
        For values that have labels, whether it holds their ``"codes"`` or their ``"labels"``.
    recode
        Scores for raw values: ``{"A": 2, "B": 1}``, a mapping from items to such mappings, rules
        such as ``"q3,q4: 1=0,2=1"``, or a scoring table.
    missing
        A missing response leaves the person out of that item (``"exclude"``), is scored 0
        (``"wrong"``), or leaves the person out altogether (``"listwise"``).
    missing_codes, wrong_codes
        Responses that mean missing, besides the usual spellings; and those that score 0.
    min_score, max_score
        The ends of the scale. Stating `max_score` also vouches for scores that look like codes.
    score_step
        Round scores to multiples of this many points.
    binary
        Items of two scores to class as binary, although they are worth more than one point.
    scoring_table
        A file in which to save every raw value of each item, its count and its score.
    match_missing
        Values of `match` that mean missing, or ``"none"``.
    replicate_weights, replicate_method, fay, replicate_scale
        Columns, or a matrix, from which standard errors and p-values are then found. The method is
        ``"jk1"``, ``"jk2"``, ``"brr"`` or ``"fay"``, whose factor is 0.5 unless it is given. For
        any other, give the scale of the squared deviations: one, or one for each replicate.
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

    >>> import numpy as np
    >>> cells = [30, 10, 20, 20, 40, 5, 30, 10]
    >>> scores, group = np.repeat([1, 0] * 4, cells), np.repeat(list("rrffrrff"), cells)
    >>> level = np.repeat([1, 1, 1, 1, 2, 2, 2, 2], cells)
    >>> found = screen_items(scores[:, None], group, "r", match=level)
    >>> found.select(pl.col("delta").round(3), "ets_class", "harder_for").row(0)
    (-2.471, 'C-', 'f')
    """
    edges = None if bin_edges is None else as_floats("bin_edges", bin_edges)
    matching = Matching(bool(rest_score), missing, bins, bin_width, edges)
    replication = _replication(replicate_weights, weights, replicate_method, fay, replicate_scale)
    measures = Measures(
        parse_stats(stats), bool(correction), bool(exact), std_weights, sd, replication
    )
    cuts = {"delta_cuts": delta_cuts, "effect_cuts": effect_cuts, "min_sizes": min_sizes}
    flagging = Flagging(classes, alpha, adjust, *map(as_floats, cuts, cuts.values()))
    require_choice("purify", purify, (None, "two-stage", "iterative"))
    require_whole("max_reruns", max_reruns, 1)
    require_whole("min_score", min_score, -20, 20)
    if max_score is not None:
        require_whole("max_score", max_score, -20, 120)
    if score_step is not None:
        require_between("score_step", score_step, 0, 100)
    require_choice("key_holds", key_holds, (None, "codes", "labels"))
    _refuse_conflicts(match is not None, purify, anchors, rest_score, exact and weights is not None)
    scoring = Scoring(as_codes(missing_codes), as_codes(wrong_codes), int(min_score), max_score)
    reading, workers = ReadOptions(encoding, separator, decimal, sheet), thread_count(threads)
    fields = parse_fields(fixed_width) if fixed_width else None
    if fields and STRING_FIELD in fields:
        response_column = response_column or STRING_FIELD
    source = ResponseSource(
        responses, people, person, item, score, response_column, fields, reading
    )
    variables = parse_variables(group, reference)
    match_codes = as_codes(match_missing) or None
    optional = {"match": match, "booklet": booklet, "weights": weights}
    given = {x.role: x.given for x in variables} | {
        r: x for r, x in optional.items() if x is not None
    }
    roles = PersonRoles.of(given, replicate_weights, match_codes or scoring.missing_codes)
    plan = ScreenPlan(matching, measures, flagging, anchors, purify, max_reruns, by_score, workers)

    notices = Notices()
    answers = read_key(key, reading, notices)
    recoding = read_recode(recode, scoring, reading, notices)
    rules = ItemRules(scoring, items, exclude, answers, key_holds, recoding, binary, score_step)
    with saving_table(scoring_table, named_files(responses, people, key, recode)) as save:
        data = read_responses(source, roles, rules, workers, notices)
        if "match" in (numbers := data.people.numbers):
            numbers["match"] = without_codes(
                numbers["match"], match_codes, scoring.missing_codes, notices
            )
        results = plan.run(data, variables, focal, scoring.missing_codes, notices)
        save(data.scoring)
    notices.issue()
    return results


def _replication(
    replicates: object, weights: object, method: str | None, fay: float | None, scale: Any
) -> Replication | None:
    if replicates is None:
        if any(option is not None for option in (method, fay, scale)):
            raise InputError("Name the columns of replicate weights with --replicate-weights.")
        return None
    if weights is None:
        raise InputError("Replicate weights need the full sample's weights too: give --weights.")
    scales = [scale] if isinstance(scale, int | float) else scale
    return Replication(method, fay, None if scale is None else as_floats("replicate_scale", scales))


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
