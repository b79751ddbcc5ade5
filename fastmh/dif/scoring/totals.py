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
    earlier, answered = np.zeros(len(scores)), np.zeros(len(scores))
    for column, values in enumerate(scores.T):
        present = ~np.isnan(values)
        if column > 1 and graded[column] and column not in found:
            sums = earlier[present], earlier[present] / np.maximum(answered[present], 1)
            if any(_follows(values[present], parts) for parts in sums):
                found.add(column)
        if column not in found:
            earlier, answered = earlier + filled[:, column], answered + present
    return {int(order[column]) for column in found}


def _follows(total: Floats, parts: Floats) -> bool:
    """A few totals may have been corrected by hand."""
    some = (total > 0) | (parts > 0)
    if some.sum() < _FEWEST_PEOPLE:
        return False
    equal = np.mean(np.abs(total - parts)[some] < 0.01)
    return bool(equal >= 0.95 or correlation(total, parts) ** 2 > 1 - _UNEXPLAINED)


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


def correlation(one: Floats, other: Floats) -> float:
    """0 if either is constant."""
    if len(one) < 3 or not (np.ptp(one) and np.ptp(other)):
        return 0.0
    one, other = one - one.mean(), other - other.mean()
    return float(one @ other / np.sqrt((one @ one) * (other @ other)))


def correlation_with_rest(values: Floats, rest: Floats) -> tuple[float, float]:
    """Over the people who have a value, and twice its standard error."""
    present = ~np.isnan(values)
    return correlation(values[present], rest[present]), 2 / np.sqrt(max(present.sum(), 1))
