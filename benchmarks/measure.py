"""Timing side by side, and measuring whole processes."""

import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from fastmh.kernels.threads import thread_count

FASTMH = str(Path(sys.executable).with_name("fastmh"))
CORES = thread_count(None)

# A child inherits its parent's peak, so the command is started from a small process.
_PEAK_OF_CHILD = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def side_by_side(benchmark, ours, *peers, rounds=5, before=None):
    """Our result, then the best seconds of ours and of each peer.

    They take turns, so that drift hits all alike, and each runs twice in a turn: on a virtual
    machine, the first touch of memory that has lain idle can cost more than the work.
    `before` runs, untimed, ahead of every call.
    """
    times = [[] for _ in peers]
    before = before or (lambda: None)

    def run_peers():
        for peer, record in zip(peers, times, strict=True):
            for _ in range(2):
                before()
                record.append(seconds(peer))
        before()
        ours()
        before()

    result = benchmark.pedantic(ours, setup=run_peers, rounds=rounds)
    return result, benchmark.stats.stats.min, *map(min, times)


def run(*command, **more):
    return subprocess.run([*map(str, command)], check=True, capture_output=True, text=True, **more)


def peak_megabytes(*command):
    peak = int(run(sys.executable, "-c", _PEAK_OF_CHILD, *command).stdout)
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def best_times(benchmark, *jobs, peer=(), rounds=2):
    """The seconds of the command `peer`, or None if it is not installed; then each job's best.

    The jobs take turns before and after the peer.
    """
    times = [[] for _ in jobs]

    def take_turns():
        for _ in range(rounds):
            for job, record in zip(jobs, times, strict=True):
                record.append(seconds(job))

    take_turns()
    theirs = seconds(partial(run, *peer)) if peer and shutil.which(peer[0]) else None
    benchmark.pedantic(take_turns)
    return theirs, *map(min, times)
