"""The command, forked from a process that has already imported the libraries but not fastmh.

Those imports take most of the time of a small run.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

LIBRARIES = ["click", "llvmlite.binding", "numpy", "polars", "jinja2", "matplotlib.figure"]


def run(words, env, cwd="."):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("stdout", "stderr")]
        process = context.Process(target=_main, args=(words, env, os.path.abspath(cwd), streams))
        process.start()
        try:
            process.join()
        finally:
            process.kill()
        return subprocess.CompletedProcess(
            words, process.exitcode, *(path.read_text() for path in streams)
        )


def _main(words, env, cwd, streams):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for number, path in enumerate(streams, 1):
        with open(path, "wb") as file:
            os.dup2(file.fileno(), number)
    sys.argv = ["fastmh", *words]
    runpy.run_module("fastmh", run_name="__main__")
