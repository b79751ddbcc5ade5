"""Running kernels side by side.

Each call has its own pool of plain threads. numba's threading layers abort when two Python
threads use them, or after a fork; a pool that outlived the call would hang in a forked child.
"""

import contextlib
import functools
import operator
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from fastmh.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_ROOT = Path("/")


def thread_count(threads: int | None) -> int:
    """`threads` once checked; by default, the number of cores that this process may use."""
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min([cores or 1, *_cpu_quotas(_ROOT)])
    if not hasattr(threads, "__index__") or threads < 1:
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}.")
    return operator.index(threads)


@functools.cache
def _cpu_quotas(root: Path) -> list[int]:
    """The limits, in cores rounded up, of this process's cgroups and of those above them."""
    quotas = []
    with contextlib.suppress(OSError, ValueError):
        for line in os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            # Version 1 has a tree for each controller. A container may see only a path's root.
            mount = root / "sys/fs/cgroup" / controllers
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
            for folder in (inner := Path(group.lstrip("/")), *inner.parents):
                with contextlib.suppress(OSError, ValueError):  # no limit is "max", or -1
                    words = " ".join((mount / folder / name).read_text() for name in files)
                    quota, period = map(int, words.split())
                    if min(quota, period) > 0:
                        quotas.append(-(-quota // period))
    return quotas


def map_in_order(
    function: Callable[[T], R], items: Iterable[T], threads: int
) -> Generator[R, None, None]:
    """`map` on a pool. It draws only a few items ahead, so memory follows the item."""
    if threads == 1:
        yield from map(function, items)
        return
    running: deque[Future[R]] = deque()
    pool = ThreadPoolExecutor(threads, "fastmh")
    try:
        remaining = iter(items)
        while True:
            try:
                item = next(remaining)
            except StopIteration:
                break
            except Exception:
                for earlier in running:  # report the first fault in the input, not the fastest
                    wait_for(earlier)
                raise
            running.append(pool.submit(function, item))
            if len(running) > threads + 1:
                yield wait_for(running.popleft())
        while running:
            yield wait_for(running.popleft())
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # an error or Ctrl-C need not wait


def wait_for(future: Future[R]) -> R:
    """The result, of Dask's futures too. polars makes a wait without a timeout deaf to Ctrl-C."""
    if not future.done():
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        while not done.wait(0.2):
            pass
    return future.result()


def run_each(function: Callable[[T], object], items: Iterable[T], threads: int) -> None:
    """Call `function` on every item, with this thread as one of the workers."""
    queue = deque(enumerate(items))
    failures: dict[int, Exception] = {}

    def work() -> None:
        while True:
            try:
                position, item = queue.popleft()
            except IndexError:
                return
            try:
                function(item)
            except Exception as failure:
                failures[position] = failure
                queue.clear()

    with ThreadPoolExecutor(threads, "fastmh") as pool:
        try:
            for _ in range(min(threads, len(queue)) - 1):
                pool.submit(work)
            work()
        finally:
            queue.clear()
    if failures:
        raise failures[min(failures)]
