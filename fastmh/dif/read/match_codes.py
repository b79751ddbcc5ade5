"""Codes for no value in a matching variable, such as -99 among ability estimates."""

import numpy as np

from fastmh.dif.scoring.rules import Codes
from fastmh.dif.scoring.values import as_number, looks_like_a_code
from fastmh.errors import InputError
from fastmh.io.read.table import quote_some
from fastmh.kernels.arrays import Floats
from fastmh.notices import Notices


def without_codes(
    values: Floats, stated: Codes | None, of_responses: Codes, notices: Notices
) -> Floats:
    """With NaN for the `stated` codes. Without any, a code is told by lying apart from the rest.

    The responses' codes do not simply apply, since a total of 9 is as good as any other.
    """
    codes = _numbers(stated or frozenset())
    if stated is None:
        suspects, declared = _lying_apart(values), _numbers(of_responses)
        if unknown := [int(x) for x in suspects if x not in declared]:
            raise InputError(
                f"The matching variable has {quote_some(unknown)} "
                f"(people: {int(np.isin(values, unknown).sum()):,}), far from its other values, "
                "like a code for no value. If it is one, give it to --match-missing; if it is a "
                "real value, give --match-missing none."
            )
        codes = suspects
        notices.add(
            "Matching values that equal a missing code were kept ({count}), since they lie among "
            "the others. If they are missing too, give the code to --match-missing.",
            int(np.isin(values, [x for x in declared if x not in codes]).sum()),
        )
    for code in codes:
        found = values == code
        notices.account.count("Matching variable", f"× {code:g} missing", int(found.sum()))
        values = np.where(found, np.nan, values)
    return values


def _numbers(codes: Codes) -> list[float]:
    return sorted(number for number in map(as_number, codes) if number is not None)


def _lying_apart(values: Floats) -> list[float]:
    """The numbers like codes at either end, beyond a gap unlike any between the other values."""
    values = values[~np.isnan(values)]
    if not len(values) or not any(map(looks_like_a_code, (values.min(), values.max()))):
        return []
    distinct, counts = np.unique(values, return_counts=True)
    low, high = 0, len(distinct)
    while low < high and distinct[low] < 0 and looks_like_a_code(distinct[low]):
        low += 1
    while low < high and distinct[high - 1] > 0 and looks_like_a_code(distinct[high - 1]):
        high -= 1
    if high - low < 2:
        return []
    rest = distinct[low:high]
    span, widest = rest[-1] - rest[0], np.diff(rest).max()

    def beyond(places: range, nearest: float) -> list[float]:
        for rank, place in enumerate(places):
            gap, people = abs(distinct[place] - nearest), counts[places[rank:]].sum()
            if gap > 3 * widest and gap > (0.15 if people > 1 else 1) * span:
                return list(distinct[places[rank:]].tolist())
            nearest = distinct[place]
        return []

    below = beyond(range(low - 1, -1, -1), rest[0])
    # One negative value below a count, such as -1, needs little or no gap.
    if low == 1 and rest[0] >= 0 and not (rest % 1).any() and (len(rest) >= 8 or rest[0] > widest):
        below = [float(distinct[0])]
    return below + beyond(range(high, len(distinct)), rest[-1])
