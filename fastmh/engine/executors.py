"""Running jobs in order: on threads, on an `Executor` or on Dask."""

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from functools import partial
from operator import call
from typing import Any, TypeVar

from fastmh._version import __version__
from fastmh.engine import dask
from fastmh.engine.remote import Common, pack, run_packed
from fastmh.errors import FastMHError, InputError
from fastmh.forks import require_unforked
from fastmh.kernels.threads import map_in_order, wait_for

T = TypeVar("T")

# Sends a packed job and gives its future; and tells how many jobs can run at once.
Connection = tuple[Callable[[bytes], Any], Callable[[], int]]


def check_executor(executor: object) -> None:
    require_unforked()
    if not (executor is None or isinstance(executor, Executor) or dask.is_client(executor)):
        raise InputError(
            "executor must be a Dask client or a concurrent.futures.Executor, not a "
            f"{type(executor).__name__}."
        )


def run_jobs(
    jobs: Iterable[Callable[[], T]], common: Sequence[object], executor: Any, threads: int
) -> Generator[T, None, None]:
    """Each job's result, in order. Only a few jobs for each worker exist at a time."""
    if executor is None:
        yield from map_in_order(call, jobs, threads)
        return
    connect = dask.connection if dask.is_client(executor) else partial(_connection, threads)
    running: deque[Any] = deque()
    with connect(executor, Common.of(common)) as (submit, slots):
        try:
            for job in jobs:
                running.append(submit(pack(job, common)))
                while len(running) > 2 * slots() + 1:
                    yield _first_result(running)
            while running:
                yield _first_result(running)
        finally:
            for future in running:
                future.cancel()


@contextlib.contextmanager
def _connection(threads: int, executor: Executor, common: Common) -> Iterator[Connection]:
    """An `Executor` cannot address each worker, so the common objects go with every job."""
    slots = getattr(executor, "_max_workers", None) or threads
    try:
        yield lambda job: executor.submit(run_packed, __version__, *common, job), lambda: slots
    except BrokenExecutor as error:
        raise FastMHError(f"The executor stopped working: {error}") from error


def _first_result(running: deque[Any]) -> Any:
    result = wait_for(running[0])  # while it is listed, an interrupt cancels it
    running.popleft()
    if isinstance(result, Exception):
        raise result
    return result
