"""A progress bar for long runs on a terminal."""

import contextlib
import sys
import threading
from collections.abc import Iterator

from fastmh.engine.source import Progress

_QUIET_SECONDS = 1.0


@contextlib.contextmanager
def progress_bar(title: str = "Scanning", shown: bool = True) -> Iterator[Progress]:
    """It pulses until it is told a fraction."""
    done, finished = 0.0, threading.Event()

    def update(fraction: float) -> None:
        nonlocal done
        done = fraction

    def draw() -> None:
        if finished.wait(_QUIET_SECONDS):
            return
        from rich import progress
        from rich.console import Console

        # Messages go on through sys.stderr, which rich then prints above the bar.
        console = Console(stderr=True, soft_wrap=True, markup=False, highlight=False)
        with progress.Progress(console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(title, total=None)
            while not finished.wait(0.1):
                bar.update(task, completed=done, total=1.0 if done else None)

    drawer = threading.Thread(target=draw, daemon=True)
    if shown and sys.stderr.isatty():
        drawer.start()
    try:
        yield update
    finally:
        finished.set()
        if drawer.is_alive():
            drawer.join()
