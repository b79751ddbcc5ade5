"""The step in which points are counted, so that every score and total is a whole number of them."""

import math
from collections.abc import Collection

from fastmh.errors import InputError

MOST_STEPS = 125  # in a score, which is stored in a byte

_EXACT = 10**9
_FINEST_GUESS = 0.05  # a finer step would fit any scores of two decimals


def find_step(scores: Collection[float], given: float | None, source: str) -> float:
    """1 for whole points, 0.5 for half credit, and a third for 0.33 and 0.67."""
    top = max(scores, default=0)
    if given is None and all(score.is_integer() for score in scores):
        return 1.0
    step = given or math.gcd(*(round(score * _EXACT) for score in scores)) / _EXACT
    if given is None and step < _FINEST_GUESS:
        step = _rounded_step([score for score in scores if score > 0]) or step
    if not step or round(top / step) > MOST_STEPS:
        enough = next(x for x in (0.01, 0.05, 0.1, 0.25, 0.5, 1) if top / x <= MOST_STEPS)
        raise InputError(
            f"The scores of {source} run up to {top:g} in steps of {step:g}, and the limit is "
            f"{MOST_STEPS} steps. Round them with --score-step {enough:g} or more."
        )
    return step


def _rounded_step(scores: list[float]) -> float | None:
    """The largest step whose multiples give the scores, once rounded as they are written."""
    top = max(scores)
    for steps in range(1, MOST_STEPS + 1):
        if top / steps < _FINEST_GUESS:
            break
        multiples = [(round(score * steps / top), score, _rounding(score)) for score in scores]
        if all(times for times, _, _ in multiples):
            low = max((score - slack) / times for times, score, slack in multiples)
            high = min((score + slack) / times for times, score, slack in multiples)
            if low <= high:
                return (low + high) / 2
    return None


def _rounding(score: float) -> float:
    """A score of fewer than two decimals is exact."""
    decimals = len(f"{score:.6f}".rstrip("0").partition(".")[2])
    return 0.501 * 10.0**-decimals if decimals > 1 else 1e-12
