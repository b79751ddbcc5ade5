"""Refusing to use polars in a forked child, which lacks its threads and would wait forever."""

import contextlib
import os
import re
import sys
from pathlib import Path

from fastmh.errors import FastMHError

_POLARS_THREAD = re.compile(r"polars-\d|async-executor|tokio-")

_used = False  # whether polars is known to have started its threads
_stranded = False


def require_unforked() -> None:
    """Call it before any work that runs on polars' threads."""
    global _used
    if _stranded:
        raise FastMHError(
            "This needs polars, which cannot run in a process forked from one that has used it. "
            "Start processes with multiprocessing.get_context('spawn')."
        )
    _used = True


def _before_fork() -> None:
    """Linux shows the threads that the user's own queries started, too."""
    global _used
    if not _used and "polars" in sys.modules:
        for name in Path("/proc/self/task").glob("*/comm"):
            with contextlib.suppress(OSError):
                _used = _used or bool(_POLARS_THREAD.match(name.read_text()))


def _in_child() -> None:
    global _stranded
    _stranded = _used


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
