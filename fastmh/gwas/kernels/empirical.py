"""Comparing the chi-squares of shuffles with the observed ones."""

import numpy as np

from fastmh.kernels.arrays import Floats, Ints, Longs
from fastmh.kernels.jit.decorators import kernel

_TIE = 1e-9


@kernel
def tally_shuffles(
    sums: tuple[Floats, Floats],
    tests: tuple[Ints, Ints],
    observed: Floats,
    halves: Longs,
    highest: Floats,
) -> None:
    """`sums` has the deviation and variance of `tests`, which are variants under shuffles.

    A variant gets two `halves` for each greater chi-square, and one for a tie. A shuffle that
    leaves nothing to test has a chi-square of 0.
    """
    (deviation, variance), (variants, shuffles) = sums, tests
    for i in range(len(deviation)):
        chi2 = deviation[i] * deviation[i] / variance[i] if variance[i] > 0 else 0.0
        variant, shuffle = np.uint32(variants[i]), np.uint32(shuffles[i])
        own = observed[variant]
        halves[variant] += np.int64(chi2 > own * (1 + _TIE)) + np.int64(chi2 >= own * (1 - _TIE))
        highest[shuffle] = max(highest[shuffle], chi2)
