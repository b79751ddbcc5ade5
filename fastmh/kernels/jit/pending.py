"""Functions that are declared but not yet shown to numba. The compiler empties both lists."""

from collections.abc import Callable
from typing import Any

helpers: list[tuple[Callable[..., Any], bool]] = []  # with whether each must be inlined
primitives: list[Callable[..., Any]] = []
