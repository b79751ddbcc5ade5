"""Dask: reaching or starting a cluster, and sending it jobs."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from fastmh._version import __version__
from fastmh.engine.remote import Common
from fastmh.errors import FastMHError, InputError
from fastmh.io.extras import require_extra

_LOOPBACK = "127.0.0.1"
_SECONDS_BETWEEN_COUNTS = 1.0
# Dask's monitors feed a dashboard, which a local cluster here lacks. Its trimming of the heap would
# have every large array faulted in anew.
_LEAN = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


def is_client(executor: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


@contextlib.contextmanager
def local_cluster(workers: int, threads: int) -> Iterator[Any]:
    """A client of new worker processes, which no other machine can reach."""
    distributed = require_extra("distributed", "dask", "--workers")
    with (
        sys.modules["dask"].config.set(_LEAN),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            processes=True,
            host=_LOOPBACK,
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0", "dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            env={"POLARS_MAX_THREADS": str(threads)},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def running_cluster(address: str) -> Iterator[Any]:
    distributed = require_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


@contextlib.contextmanager
def connection(
    client: Any, common: Common
) -> Iterator[tuple[Callable[[bytes], Any], Callable[[], int]]]:
    """A plugin holds the common objects: Dask sends it once to each worker, also to later ones."""
    distributed, name, token = sys.modules["distributed"], f"fastmh-{common.token}", common.token
    version, counted, slots = __version__, 0.0, 0

    # These two are local, and so sent by value: the scheduler and a worker may lack fastmh.
    class Holder(distributed.WorkerPlugin):  # type: ignore[name-defined,misc]
        def __init__(self, packed: bytes) -> None:
            self.packed = packed

    def scan(job: bytes) -> Any:
        from distributed import get_worker

        try:
            import fastmh

            if fastmh.__version__ != version:  # its modules may have other names
                return ImportError(
                    f"The worker on {get_worker().address} has fastmh {fastmh.__version__}, but "
                    f"this machine has {version}."
                )
            from fastmh.engine.remote import run_packed
        except ImportError as error:
            return ImportError(f"The worker {get_worker().address} cannot load fastmh: {error}.")
        holder: Any = get_worker().plugins.get(name)
        return holder and run_packed(version, token, holder.packed, job)

    def count_slots() -> int:
        nonlocal counted, slots
        if time.monotonic() > counted + _SECONDS_BETWEEN_COUNTS:
            counted, slots = time.monotonic(), sum(client.nthreads().values())
        return slots

    if not count_slots():
        logging.getLogger("fastmh").info("The cluster has no workers yet; waiting for one.")
    try:
        client.register_plugin(Holder(common.packed), name)
        yield lambda job: client.submit(scan, job, pure=False), count_slots
    except ImportError as error:
        raise InputError(f"{error} Install fastmh {version} on every worker.") from None
    except distributed.KilledWorker as error:
        raise FastMHError(
            f"Workers died {error.allowed_failures + 1} times at the same place in the input. "
            "They may be short of memory: see their logs."
        ) from error
    except (CancelledError, distributed.comm.CommClosedError) as error:
        raise FastMHError("The Dask scheduler stopped, or cancelled the scan.") from error
    finally:
        if client.status == "running":
            with contextlib.suppress(OSError, ValueError):
                client.unregister_worker_plugin(name)
