"""One run of `fastmh plink`: from its flags to a scan, and from that to its files."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

import polars as pl

from fastmh.engine.collectors import Collected, Collector
from fastmh.engine.execute import Watcher, all_notices
from fastmh.engine.scan import Scan
from fastmh.engine.shuffled import Minima
from fastmh.errors import InputError
from fastmh.gwas.dataset import GenotypeDataset
from fastmh.gwas.formats.base import GenotypeFile
from fastmh.gwas.formats.bed import BedFile
from fastmh.gwas.formats.variant_list import read_variants
from fastmh.gwas.plink.adjusted import AdjustedReport
from fastmh.gwas.plink.analysis import PASSED, RESULTS, PlinkAnalysis
from fastmh.gwas.plink.flags import PlinkFlags
from fastmh.gwas.plink.imported import ImportedFile
from fastmh.gwas.plink.layout import id_width
from fastmh.gwas.plink.limits import limits_of
from fastmh.gwas.plink.log import lines_of
from fastmh.gwas.plink.mperm import MaxT, permutation_of
from fastmh.gwas.plink.ped import read_ped, read_tped
from fastmh.gwas.plink.reports import Cmh, Cmh2, Homog, Report
from fastmh.gwas.plink.samples import PlinkCohort, PlinkRoles
from fastmh.gwas.plink.variants import ForcedAlleles, Species, conditions
from fastmh.gwas.plink.vcf import read_vcf
from fastmh.gwas.samples.lists import ListReader
from fastmh.gwas.selection import Selection
from fastmh.io.files.atomic import atomic_file
from fastmh.io.files.input import InputFile
from fastmh.notices import Notices

_log = logging.getLogger("fastmh")
_TEST_FLAGS = {Cmh: "--mh/--bd", Cmh2: "--mh2", Homog: "--homog"}


class PlinkRun:
    def __init__(self, flags: PlinkFlags) -> None:
        self._flags, self._inflations = flags, dict[str, float]()
        flags.number("memory", 0, 0, 1e9)  # checked only: memory follows the batch
        flags.number("lambda", 1, 0, 1e9)
        self._most_p = flags.number("pfilter", 1, 0, 1) if "pfilter" in flags else None
        species, threads = Species.of(flags), flags.whole("threads", 0) or None
        lists = {name: flags.text(name) for name in ("keep", "remove", "extract", "exclude")}
        mind = flags.number("mind", 0.1, 0, 1) if "mind" in flags else None
        permutation = permutation_of(flags)
        forced: list[ForcedAlleles | None] = []

        def read_roles(reader: ListReader) -> PlinkRoles:
            forced.append(ForcedAlleles.read(flags, reader))
            return PlinkRoles(flags, reader)

        dataset = GenotypeDataset.open(
            partial(_open, flags, species),
            read_roles,
            species,
            {**lists, "mind": mind, "threads": threads},
            conditions(flags, species),
        )
        if "covar" in flags:
            dataset.notices.say("--covar was ignored, as in PLINK: these tests take no covariates.")
        (self._cohort,) = dataset.cohorts
        width = _id_width(dataset.genotypes[0], dataset.selection)
        self._reports = tuple(self._plan(self._cohort, width))
        self._max_t, self.collectors = None, list[Collector]()
        if permutation:
            designs = {i: x.design for i, x in enumerate(self._reports) if isinstance(x, Cmh)}
            self._max_t = MaxT.of(permutation, designs, self._cohort.ids.order(), width, flags)
            self.collectors.append(Minima(permutation.count))
            dataset.notices.account.state(
                "Permutations", f"{permutation.count:,}, from the seed {permutation.seed}"
            )
        analysis = PlinkAnalysis(
            self._cohort.everyone,
            self._reports,
            species,
            "keep-allele-order" in flags,
            forced[0],
            limits_of(flags, self._cohort),
            self._first_tests() if "report" in flags else (),
            self._max_t,
        )
        self.result_schema = analysis.result_schema
        source = dataset.source(lambda _: analysis, {"command": "plink", **flags.given})
        self.scan = Scan(source, threads)
        dataset.notices.issue()

    def write(
        self, frames: Iterator[pl.DataFrame], found: Collected, watchers: Sequence[Watcher] = ()
    ) -> list[str]:
        """The files appear together, once all are complete. Returns their paths.

        It is a sink for `scan`, run with `collectors`. With --report, `watchers` see results of
        `result_schema`.
        """
        adjusted, paths = AdjustedReport(self._flags, self._reports[0].id_width), []
        with contextlib.ExitStack() as stack:

            def begin(path: str, header: str = "") -> BinaryIO:
                file = stack.enter_context(atomic_file(path, self.scan.source.info.paths))
                file.write(f"{header}\n".encode() if header else b"")
                paths.append(path)
                return file

            files = [begin(report.path, report.layout.header) for report in self._reports]
            to_adjust = {
                i: begin(f"{report.path}.adjusted", adjusted.layout.header)
                for i, report in enumerate(self._reports)
                if isinstance(report, Cmh) and "adjust" in self._flags
            }
            for suffix, ids in self._cohort.listed.items():
                # An earlier run's list may be this one's input, as in --remove results.nosex.
                path = f"{self._flags.out}.{suffix}"
                if ids.height and not _is_among(path, self.scan.source.info.paths):
                    _write_lines(begin(path), ids["FID"] + "\t" + ids["IID"])
            tests = self._write_rows(frames, files, watchers, bool(to_adjust or self._max_t))
            if max_t := self._max_t:
                for i in max_t.shuffles:
                    lines = max_t.lines(i, pl.concat(tests[i]), found[Minima], self._most_p)
                    _write_lines(
                        begin(f"{self._reports[i].path}.mperm", max_t.layout.header), lines
                    )
            for i, file in to_adjust.items():
                lines, inflation = adjusted.lines(pl.concat(tests[i]))
                _write_lines(file, lines)
                self._inflations[self._reports[i].path] = inflation
                _log.info("%s: lambda is %g", self._reports[i].design.name, inflation)
        return paths

    def log(self, found: Collected) -> list[str]:
        """The account and, in PLINK's words, the lines that scripts look for in its log."""
        notices, people = all_notices(self.scan, found), self._cohort.everyone.sizes.sum()
        passed = notices.account.topics[PASSED[0]][PASSED[1]]
        variants = "1 variant" if passed == 1 else f"{passed} variants"
        lines = [*lines_of(notices), f"{variants} and {people} people pass filters and QC."]
        for report in self._reports:
            (cases, controls), clusters = report.design.sizes.sum(axis=0), len(report.design.sizes)
            lines.append(
                f"{_TEST_FLAGS[type(report)]}: {clusters} valid clusters, with a total of {cases} "
                f"cases and {controls} controls."
            )
            if report.path in self._inflations and "lambda" not in self._flags:
                lines.append(
                    "--adjust: Genomic inflation est. lambda (based on median chisq) = "
                    f"{self._inflations[report.path]:g}."
                )
        return lines

    def _write_rows(
        self,
        frames: Iterator[pl.DataFrame],
        files: Sequence[BinaryIO],
        watchers: Sequence[Watcher],
        hold: bool,
    ) -> dict[int, list[pl.DataFrame]]:
        """Gives the tests of each --mh or --bd, if it is to `hold` them."""
        tests: dict[int, list[pl.DataFrame]] = {}
        for frame in frames:
            for (i,), rows in frame.partition_by("report", as_dict=True).items():
                if i == RESULTS:
                    for watcher in watchers:
                        watcher.add(rows[self.result_schema.names()])
                    continue
                held = tests.setdefault(i, [])
                if isinstance(self._reports[i], Cmh):
                    held += [rows.drop("line")] if hold else []
                    if self._most_p is not None:
                        rows = rows.filter(pl.col("p") <= self._most_p)
                _write_lines(files[i], rows["line"])
        for watcher in watchers:
            watcher.finish(Collected())
        if not tests:
            raise InputError("No variant passed the filters.")
        return tests

    def _first_tests(self) -> tuple[int, ...]:
        """For each phenotype, the report of --mh or --bd, else of --mh2, else of --homog."""
        kind = type(self._reports[0])
        return tuple(i for i, report in enumerate(self._reports) if type(report) is kind)

    def _plan(self, cohort: PlinkCohort, width: int) -> Iterator[Report]:
        flags = self._flags
        confidence = flags.number("ci", 0.95, 0.01, 1 - 1e-9)
        for name, designs in cohort.designs.items():
            out = flags.out + (f".{name}" if "all-pheno" in flags else "")
            if "mh" in flags or "bd" in flags:
                yield Cmh(f"{out}.cmh", designs[False], width, confidence, "bd" in flags)
            if "mh2" in flags:
                yield Cmh2(f"{out}.cmh2", designs[True], width)
            if "homog" in flags:
                yield Homog(f"{out}.homog", designs[False], width)


def _open(flags: PlinkFlags, species: Species, notices: Notices) -> list[GenotypeFile]:
    def named(fileset: str, suffix: str) -> InputFile:
        return InputFile(flags.text(suffix) or f"{flags.text(fileset) or 'plink'}.{suffix}")

    if "vcf" in flags:
        return [read_vcf(named("vcf", "vcf"), flags, species, notices)]
    if "file" in flags or "ped" in flags:
        return [read_ped(named("file", "ped"), named("file", "map"), species, notices)]
    if "tfile" in flags or "tped" in flags:
        return [read_tped(named("tfile", "tped"), named("tfile", "tfam"), species, notices)]
    bed, bim, fam = (named("bfile", suffix) for suffix in ("bed", "bim", "fam"))
    return [BedFile(bed, bim, fam, notices)]


def _id_width(genotypes: GenotypeFile, selection: Selection) -> int:
    width, repeated, imported = 4, Notices(), isinstance(genotypes, ImportedFile)
    source = genotypes.files[not imported]
    listed = (
        [genotypes.variants]
        if isinstance(genotypes, ImportedFile)
        else read_variants(source, repeated)
    )
    for variants in listed:
        chosen = selection.apply(variants, source.name, repeated)
        width = id_width(chosen["id"].str.len_bytes(), width)
    return width


def _write_lines(file: BinaryIO, lines: pl.Series) -> None:
    file.write(lines.to_frame().write_csv(include_header=False, quote_style="never").encode())


def _is_among(path: str, others: Sequence[Path]) -> bool:
    return os.path.exists(path) and any(os.path.samefile(path, other) for other in others)
