"""Between dosages and packed calls.

A row of dosages holds a whole number for each sample, from 0 to twice the row's `unit`, or else
`NO_DOSAGE`. Their sums are exact, so they do not depend on the order of the samples.
"""

import numpy as np

from fastmh.gwas.kernels.counting import MISSING, NO_COPY
from fastmh.kernels.arrays import Bytes, Floats, Ints, Longs
from fastmh.kernels.jit.decorators import kernel

NO_DOSAGE = -1
FINEST_UNIT = 1_000_000  # so that the squares of `MOST_SAMPLES` dosages add up in 64 bits
MOST_SAMPLES = 2_000_000


@kernel
def expand_calls(calls: Bytes, rows: Longs, unit: int, out: Ints) -> None:
    size = (out.shape[1] + 3) >> 2
    for i in range(len(rows)):
        packed, own = calls[rows[i] * size :], out[i]
        for sample in range(len(own)):
            call = packed[sample >> 2] >> 2 * (sample & 3) & 3
            own[sample] = NO_DOSAGE if call == MISSING else unit * ((NO_COPY + 1 - call) >> 1)


@kernel
def call_dosages(
    values: Ints, units: Longs, threshold: float, calls: Bytes, uncertain: Longs, info: Floats
) -> None:
    """`uncertain` counts those too far from a whole number. `info` is MaCH's r² in all samples."""
    for i in range(len(values)):
        own, packed, unit = values[i], calls[i], units[i]
        reach, lost, n, total, squares = int(threshold * unit + 1e-6), 0, 0, 0, 0
        for byte in range(len(packed)):
            packed[byte] = 0
        for sample in range(len(own)):
            value = np.int64(own[sample])
            copies, known = int(2 * value > unit) + int(2 * value > 3 * unit), value >= 0
            sure = known & (abs(value - copies * unit) <= reach)
            call = NO_COPY - copies - (copies >> 1) if sure else MISSING
            packed[sample >> 2] |= call << 2 * (sample & 3)
            lost += int(known != sure)
            n += int(known)
            total += int(value * known)
            squares += int(value * value * known)
        uncertain[i], mean = lost, total / n / unit
        info[i] = (squares / n / unit / unit - mean * mean) / (mean * (1 - mean / 2))
