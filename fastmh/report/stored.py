"""The page of a file of results."""

from __future__ import annotations

from dataclasses import replace

from fastmh.engine.omitted import Omitted
from fastmh.errors import InputError
from fastmh.plot.columns import Roles
from fastmh.plot.reading import Results
from fastmh.report.dif.page import dif_page
from fastmh.report.page import Page
from fastmh.report.run import Run
from fastmh.report.scan.digest import Digest
from fastmh.report.scan.page import scan_page


def stored_page(
    results: Results, run: Run, p: str | None, threshold: float | None, phenotype: str | None
) -> Page:
    Roles.of(results.columns, results.name, p)
    if "ets_class" in results.columns:
        if (p, threshold, phenotype) != (None, None, None):
            raise InputError("A DIF screen takes none of --p, --threshold and --phenotype.")
        screen = results.collect()
        return dif_page(screen, _with_notices(run, results))
    digest = None
    for frame in results.batches() if phenotype is None else results.of_one_phenotype(phenotype):
        digest = digest or Digest(frame.schema, results.name, p, threshold)
        digest.add(frame)
    if digest is None and results.table and results.found.get(Omitted):  # no test reached --max-p
        digest = Digest(
            {name: results.table.dtype(name) for name in results.columns},
            results.name,
            p,
            threshold,
        )
    if digest is None:
        raise InputError(f"{results.name} has columns, but no rows.")
    results.require_all_of(digest.roles.p)
    digest.finish(results.found, phenotype)
    if phenotype is not None and "phenotype" in run.options:
        run = replace(run, options={**run.options, "phenotype": [phenotype]})
    return scan_page(digest, _with_notices(run, results))


def _with_notices(run: Run, results: Results) -> Run:
    results.notices.issue()
    return replace(run, notices=[*run.notices, *results.notices.messages()])
