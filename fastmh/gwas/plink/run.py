"""One run of `fastmh plink`: from its flags to a scan, and from that to its files."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator, Sequence
from functools import partial
from typing import BinaryIO

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.execute import Watcher
from fastmh.engine.scan import Scan
from fastmh.errors import InputError
from fastmh.gwas.chromosomes import HUMAN_AUTOSOMES, ChromosomeSet
from fastmh.gwas.dataset import GenotypeDataset
from fastmh.gwas.formats.bed import BedFile
from fastmh.gwas.formats.variant_list import read_variants
from fastmh.gwas.plink.analysis import (
    RESULTS,
    AbsentCalls,
    FounderFrequency,
    PlinkAnalysis,
)
from fastmh.gwas.plink.flags import PlinkFlags
from fastmh.gwas.plink.layout import id_width
from fastmh.gwas.plink.reports import Cmh, Cmh2, Homog, Report
from fastmh.gwas.plink.samples import PlinkCohort, PlinkRoles
from fastmh.gwas.selection import Selection
from fastmh.io.files.atomic import atomic_file
from fastmh.io.files.input import InputFile
from fastmh.notices import Notices

_log = logging.getLogger("fastmh")


class PlinkRun:
    def __init__(self, flags: PlinkFlags) -> None:
        self._flags = flags
        flags.number("memory", 0, 0, 1e9)  # checked only: memory follows the batch
        prefix = flags.text("bfile") or "plink"
        bed, bim, fam = (InputFile(flags.text(x) or f"{prefix}.{x}") for x in ("bed", "bim", "fam"))
        genome = ChromosomeSet(
            flags.whole("chr-set", HUMAN_AUTOSOMES), (), "allow-extra-chr" in flags
        )
        lists = {name: flags.text(name) for name in ("keep", "remove", "extract", "exclude")}
        dataset = GenotypeDataset.open(
            lambda notices: [BedFile(bed, bim, fam, notices)],
            partial(PlinkRoles, flags),
            genome,
            {**lists, "chromosomes": flags.given.get("chr")},
        )
        (cohort,) = dataset.cohorts
        self._reports = tuple(self._plan(cohort, _id_width(bim, dataset.selection)))
        limits = [
            kind(flags.number(flag, default, 0, kind.most))
            for flag, kind, default in (("geno", AbsentCalls, 0.1), ("maf", FounderFrequency, 0.01))
            if flag in flags
        ]
        analysis = PlinkAnalysis(
            cohort.everyone,
            self._reports,
            genome,
            "keep-allele-order" in flags,
            tuple(limits),
            self._first_tests() if "report" in flags else (),
        )
        self.result_schema = analysis.result_schema
        source = dataset.source(lambda _: analysis, {"command": "plink", **flags.given})
        self.scan = Scan(source, flags.whole("threads", 0) or None)
        dataset.notices.issue()

    def write(self, frames: Iterator[pl.DataFrame], watchers: Sequence[Watcher] = ()) -> list[str]:
        """The files appear together, once all are complete. Returns their paths.

        `frames` are those of `scan`. With --report, `watchers` see results of `result_schema`.
        """
        to_adjust = {
            i: report
            for i, report in enumerate(self._reports)
            if isinstance(report, Cmh) and "adjust" in self._flags
        }
        headers = {report.path: report.layout.header for report in self._reports}
        headers |= {f"{r.path}.adjusted": r.adjusted_layout.header for r in to_adjust.values()}
        with contextlib.ExitStack() as stack:
            files = {}
            for path, header in headers.items():
                files[path] = stack.enter_context(atomic_file(path, self.scan.source.info.paths))
                files[path].write(f"{header}\n".encode())
            tests: dict[int, list[pl.DataFrame]] = {}
            for frame in frames:
                for (i,), rows in frame.partition_by("report", as_dict=True).items():
                    if i == RESULTS:
                        for watcher in watchers:
                            watcher.add(rows[self.result_schema.names()])
                        continue
                    _write_lines(files[self._reports[i].path], rows["line"])
                    tests.setdefault(i, []).extend([rows.drop("line")] * (i in to_adjust))
            for watcher in watchers:
                watcher.finish(Collected())
            if not tests:
                raise InputError("No variant passed the filters.")
            for i, report in to_adjust.items():
                lines, inflation = report.adjusted(pl.concat(tests[i]))
                _write_lines(files[f"{report.path}.adjusted"], lines)
                _log.info("%s: lambda is %g", report.design.name, inflation)
        return list(headers)

    def _first_tests(self) -> tuple[int, ...]:
        """For each phenotype, the report of --mh or --bd, else of --mh2, else of --homog."""
        kind = type(self._reports[0])
        return tuple(i for i, report in enumerate(self._reports) if type(report) is kind)

    def _plan(self, cohort: PlinkCohort, width: int) -> Iterator[Report]:
        flags = self._flags
        confidence = flags.number("ci", 0.95, 0.01, 1 - 1e-9)
        for name, designs in cohort.designs.items():
            out = (flags.text("out") or "plink") + (f".{name}" if "all-pheno" in flags else "")
            if "mh" in flags or "bd" in flags:
                yield Cmh(f"{out}.cmh", designs[False], width, confidence, "bd" in flags)
            if "mh2" in flags:
                yield Cmh2(f"{out}.cmh2", designs[True], width)
            if "homog" in flags:
                yield Homog(f"{out}.homog", designs[False], width)


def _id_width(bim: InputFile, selection: Selection) -> int:
    width, repeated = 4, Notices()
    for variants in read_variants(bim, repeated):
        width = id_width(selection.apply(variants, bim.name, repeated)["id"].str.len_bytes(), width)
    return width


def _write_lines(file: BinaryIO, lines: pl.Series) -> None:
    file.write(lines.to_frame().write_csv(include_header=False, quote_style="never").encode())
