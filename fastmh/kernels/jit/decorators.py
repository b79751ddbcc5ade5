"""The ways in which a function becomes machine code.

None of them imports numba, which costs more than a small job. A kernel is compiled on its first
call with each set of argument types, and later processes load the stored code with llvmlite alone.
"""

import ctypes
import os
import struct
import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from fastmh.kernels.jit import cache, machine, pending

P = ParamSpec("P")
F = TypeVar("F", bound=Callable[..., Any])

_BOUNDS_CHECKED = os.environ.get("NUMBA_BOUNDSCHECK", "0") != "0"
_load_lock = threading.Lock()

if hasattr(os, "register_at_fork"):
    # A child must not inherit the lock, or LLVM's state, from the middle of a compilation.
    os.register_at_fork(
        before=_load_lock.acquire,
        after_in_parent=_load_lock.release,
        after_in_child=_load_lock.release,
    )


class Kernel(Generic[P]):
    """A serial compiled function that runs without the GIL.

    It takes C-contiguous arrays, numbers and tuples of those, and returns an integer (0 if the
    function returns nothing). It cannot allocate or raise: callers pass in its scratch space.
    """

    def __init__(self, function: Callable[P, int | None], name: str) -> None:
        self.function = function
        self.name = name
        self._entries: dict[Hashable, machine.Entry] = {}

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> int:
        if kwargs:
            raise TypeError(f"{self.name} takes its arguments by position")
        words: list[int] = []
        signature = _flatten(args, words)
        if _BOUNDS_CHECKED:
            return self._call_checked(args)
        entry = self._entries.get(signature) or self._load(signature)
        return entry(struct.pack(f"{len(words)}q", *words))

    def _load(self, signature: Hashable) -> machine.Entry:
        with _load_lock:
            if signature not in self._entries:
                path = cache.entry_path(self.name, signature)
                code = cache.read(path)
                if code is None:
                    cache.announce_compilation()
                    from fastmh.kernels.jit import compiler

                    code = compiler.compile_to_object(self.function, signature)
                    cache.write(path, code)
                self._entries[signature] = machine.link(code)
            return self._entries[signature]

    def _call_checked(self, args: tuple[Any, ...]) -> int:
        """Run under numba's own dispatcher, which can raise `IndexError`."""
        from fastmh.kernels.jit import compiler

        with _load_lock:
            dispatcher = compiler.dispatcher_for(self.function)
        return int(dispatcher(*args) or 0)


def kernel(
    function: Callable[P, int | None], formula: Callable[..., Any] | None = None
) -> Kernel[P]:
    """Compile `function` for calls from Python. A loop built around a `formula` takes its name."""
    named = formula or function
    cache.require_kernel_source(named)
    return Kernel(function, f"{named.__module__}.{named.__qualname__}")


def inline(function: F) -> F:
    """Let kernels call `function`, which is compiled into them."""
    cache.require_kernel_source(function)
    pending.helpers.append((function, True))
    return function


def subroutine(function: F) -> F:
    """As `inline`, for a long scalar function that LLVM need not copy into each caller."""
    cache.require_kernel_source(function)
    pending.helpers.append((function, False))
    return function


def primitive(declaration: F) -> F:
    """Declare an operation whose LLVM code comes from its namesake in the module's `_ir` twin.

    That function takes the argument types and returns the result type and a code generator.
    """
    pending.primitives.append(declaration)
    return declaration


def _flatten(value: Any, words: list[int]) -> Hashable:
    """Append `value` to the argument block as 64-bit words, and describe its type."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        if not (flags.c_contiguous and flags.aligned and value.dtype.isnative):
            raise TypeError("kernels take aligned, C-contiguous arrays in native byte order")
        if flags.writeable and value.size:  # a third of the time, where it works
            words.append(ctypes.addressof(ctypes.c_char.from_buffer(value.data)))
        else:
            words.append(value.ctypes.data)
        words.extend(value.shape)
        return f"{value.dtype.char}{value.ndim}"
    if isinstance(value, tuple):
        return tuple([_flatten(item, words) for item in value])
    if isinstance(value, float):
        words.extend(struct.unpack("q", struct.pack("d", value)))
        return "float"
    if isinstance(value, bool | np.bool_):
        words.append(int(value))
        return "bool"
    words.append(value.__index__())
    return "int"
