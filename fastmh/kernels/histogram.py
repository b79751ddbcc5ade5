"""Counting values of -log10 p in bins that follow the leading bits of a float32."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.kernels.arrays import Floats, Ints
from fastmh.kernels.jit.decorators import kernel

OCTAVES = 40
LEAST = 2.0**-12
MANTISSA_BITS = 23
FIRST_EXPONENT = 127 - 12

_GREATEST = LEAST * 2.0**OCTAVES * (1 - 2.0**-20)


@kernel
def count_logs(
    logs: Floats, families: Ints, scale: tuple[Ints, Ints], counts: NDArray[Any]
) -> None:
    """Each value but NaN counts in its family's row, or in the first if `families` is empty.

    `scale` has each octave's first bin, and the bits of the mantissa that number its bins.
    """
    firsts, bits = scale
    for i in range(len(logs)):
        if logs[i] == logs[i]:
            stored = np.float32(min(max(logs[i], LEAST), _GREATEST)).view(np.int32)
            octave = np.uint32((stored >> MANTISSA_BITS) - FIRST_EXPONENT)
            within = (stored & (1 << MANTISSA_BITS) - 1) >> MANTISSA_BITS - bits[octave]
            family = np.uint32(families[i] if len(families) else 0)
            counts[family, np.uint32(firsts[octave] + within)] += 1
