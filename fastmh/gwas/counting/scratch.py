"""Working memory that a thread keeps, since fresh pages can cost more than counting them."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fastmh.kernels.arrays import Bytes

_CACHE_LINE = 64
_HUGE_PAGE = 2 << 20  # a tile that lies wholly in these is gathered from faster
_local = threading.local()


def scratch(purpose: str, shape: tuple[int, ...], dtype: DTypeLike = np.uint8) -> NDArray[Any]:
    """An array that is this thread's until it next asks for one with the same `purpose`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    kept: Bytes | None = getattr(_local, purpose, None)
    if kept is None or len(kept) < size:
        unit = _HUGE_PAGE if size >= _HUGE_PAGE else _CACHE_LINE
        kept = np.empty(size + 2 * unit, np.uint8)
        kept = kept[-kept.ctypes.data % unit :]
        setattr(_local, purpose, kept)
    return kept[:size].view(dtype).reshape(shape)
