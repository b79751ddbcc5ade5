"""Running `fastmh plink` in this process."""

import runpy
import shlex

from fastmh.engine.execute import execute
from fastmh.gwas.plink.flags import PlinkFlags
from fastmh.gwas.plink.run import PlinkRun
from tests.gwas.support import quietly
from tests.support import DATA

PIPELINES = DATA / "pipelines"


def write_cohort(folder):
    runpy.run_path(PIPELINES / "make_inputs.py")["main"](folder)


def run_plink(flags, out="out"):
    """The paths that were written, and the lines for the log."""
    run, paths = (
        quietly(lambda: PlinkRun(PlinkFlags.parse([*shlex.split(flags), "--out", out]))),
        [],
    )

    def sink(frames, found):
        paths.extend(run.write(frames, found))

    return paths, run.log(quietly(lambda: execute(run.scan, sink, collectors=run.collectors)))
