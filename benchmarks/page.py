"""docs/benchmarks.md, written from what the benchmarks measured."""

import contextlib
import importlib.metadata
import platform
import re
import textwrap
from pathlib import Path

from fastmh.kernels.threads import thread_count

PAGE = Path(__file__).parents[1] / "docs/benchmarks.md"

_INTRODUCTION = """\
# Benchmarks

`scripts/bench` writes this page. It runs each job beside a *peer*, which is another program that
does the same work, and checks that their results agree. Some jobs are also compared with a lower
bound on their time, such as that of reading the input. A benchmark fails if it misses its *target*;
a *goal* is a further aim. "Against" a peer is the peer's time divided by ours, and "in units of" is
our time divided by the other.

`scripts/bench -k array` runs only the matching benchmarks, and replaces their rows. A run on
another machine starts the page anew.

Files are in the page cache and kernels are compiled. fastmh and its peer take turns on the same
cores, and each one's best time counts. A virtual machine's speed can drift by a quarter between
runs, so trust the ratios more than the times. Memory is the whole process's peak resident size.
"""
_HEAD = "| Benchmark | Figure | Measured | Target |\n|---|---|---|---|"


def describe_machine():
    model, flags = platform.processor() or platform.machine(), []
    with contextlib.suppress(OSError, TypeError):
        cpu = Path("/proc/cpuinfo").read_text()
        model = re.search(r"model name\s*: (.*)", cpu)[1]
        flags = re.search(r"flags\s*: (.*)", cpu)[1].split()
    widest = next((n for f, n in (("avx512f", "AVX-512"), ("avx2", "AVX2")) if f in flags), None)
    traits = [f"{thread_count(None)} cores", *(["virtual"] * ("hypervisor" in flags))]
    traits += [f"vectors up to {widest}"] * bool(widest)
    libraries = (f"{n} {importlib.metadata.version(n)}" for n in ("numba", "numpy", "polars"))
    return (
        f"Machine: {model} ({', '.join(traits)}), {platform.system()}, "
        f"Python {platform.python_version()}, {', '.join(libraries)}."
    )


def write_page(sections, measured):
    """`sections` has each title's method and benchmarks; `measured` the rows of those that ran."""
    machine = describe_machine()
    rows = _recorded(machine) | measured
    parts = [_INTRODUCTION, f"{machine}\n"]
    for title, (method, names) in sections.items():
        table = [_HEAD]
        for name in names:
            for i, row in enumerate(rows.get((title, name)) or [("", "not run", "")]):
                table.append(f"| {' | '.join(['' if i else name, *row])} |")
        parts += [f"## {title}\n", *([f"{textwrap.dedent(method)}\n"] * bool(method))]
        parts.append("\n".join([*table, ""]))
    PAGE.write_text("\n".join(parts))


def _recorded(machine):
    text = PAGE.read_text() if PAGE.exists() else ""
    rows, title, name = {}, "", ""
    for line in text.splitlines() if machine in text else ():
        if line.startswith("## "):
            title = line[3:]
        elif line.startswith("| ") and line not in _HEAD:
            first, *row = (cell.strip() for cell in line[1:-1].split("|"))
            name = first or name
            rows.setdefault((title, name), []).append(tuple(row))
    return rows
