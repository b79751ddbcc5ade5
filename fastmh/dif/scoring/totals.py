"""Telling by their values which columns are totals, and which rise with the others."""

from collections.abc import Iterator

import numpy as np

from fastmh.kernels.arrays import Flags, Floats

_FEWEST_PEOPLE = 10
_SPARE_PEOPLE = 20  # beyond the columns, so that an exact fit is no accident
_MOST_REGRESSORS = 1000
_UNEXPLAINED = 1e-3  # of a total's variance, which leaves room for a rounded percentage


def find_totals(scores: Floats, variety: list[int]) -> set[int]:
    """The columns of (people, columns) that are sums of others, on any scale, or means of them.

    `variety` has each column's number of different scores. A total has more than its parts, which
    is how it is told from them.
    """
    order = np.argsort(variety, kind="stable")
    scores, graded = scores[:, order], np.array(variety)[order] > 2
    filled, complete = np.nan_to_num(scores), ~np.isnan(scores).any(axis=1)
    found = set(_fitted_exactly(filled, graded))
    if not complete.all():  # a total may be missing wherever one of its parts is
        found.update(_fitted_exactly(scores[complete], graded))
    while (column := _first_of_all_before(scores, graded, found)) is not None:
        found.add(column)
    return {int(order[column]) for column in found}


def _first_of_all_before(scores: Floats, graded: Flags, totals: set[int]) -> int | None:
    """The next column that is the sum or mean of all the items before it. Few people suffice."""
    is_item = ~np.isin(np.arange(len(graded)), list(totals))
    wanted = np.flatnonzero(graded & is_item)
    wanted = wanted[wanted > 1]
    present = ~np.isnan(scores) & is_item
    sums = np.cumsum(np.where(present, scores, 0), axis=1)[:, wanted - 1]
    means = sums / np.maximum(np.cumsum(present, axis=1)[:, wanted - 1], 1)
    own, follows = scores[:, wanted], np.zeros(len(wanted), np.bool_)
    for parts in (sums, means):
        telling = present[:, wanted] & ((own > 0) | (parts > 0))
        people, equal = telling.sum(axis=0), (telling & (np.abs(own - parts) < 0.01)).sum(axis=0)
        # A few totals may have been corrected by hand.
        fits = (equal >= 0.95 * people) | (correlations(own, parts) ** 2 > 1 - _UNEXPLAINED)
        follows |= fits & (people >= _FEWEST_PEOPLE)
    return int(wanted[follows][0]) if follows.any() else None


def _fitted_exactly(scores: Floats, graded: Flags) -> Iterator[int]:
    """The columns that two or more of those before them determine, such as a part's total."""
    people, columns = scores.shape
    if people < columns + _SPARE_PEOPLE or columns > _MOST_REGRESSORS:
        return
    centred = scores - scores.mean(axis=0)
    spread, residual = (centred**2).sum(axis=0), np.diag(np.linalg.qr(centred, mode="r")) ** 2
    determined = residual <= _UNEXPLAINED * spread
    # Where nearly everyone has one score, a few people could be fitted by chance.
    varied = (scores != np.median(scores, axis=0)).sum(axis=0) >= _FEWEST_PEOPLE
    for column in np.flatnonzero(determined & graded & varied).tolist():
        parts = centred[:, :column][:, ~determined[:column]]
        shares = np.abs(np.linalg.lstsq(parts, centred[:, column])[0]) * parts.std(axis=0)
        if np.count_nonzero(shares > 0.05 * shares.max(initial=0)) > 1:
            yield column


def correlations(one: Floats, other: Floats) -> Floats:
    """Of each column, over the people who have a value in `one`; 0 where either is constant."""
    present = ~np.isnan(one)
    people = np.maximum(present.sum(axis=0), 1)
    one, other = np.where(present, one, 0), other * present
    one, other = ((x - x.sum(axis=0) / people) * present for x in (one, other))
    spread = np.sqrt((one**2).sum(axis=0) * (other**2).sum(axis=0))
    return (one * other).sum(axis=0) / np.where(spread > 1e-9, spread, np.inf)  # type: ignore[no-any-return]


def correlation_with_rest(values: Floats, rest: Floats) -> tuple[float, float]:
    """With twice its standard error."""
    people = int(np.count_nonzero(~np.isnan(values)))
    return float(correlations(values, rest)), 2 / max(people, 1) ** 0.5
