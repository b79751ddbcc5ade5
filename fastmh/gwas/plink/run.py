"""One run of `fastmh plink`: from its flags to a scan, and from that to its files."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np
import polars as pl

from fastmh.engine.scan import Scan
from fastmh.errors import InputError
from fastmh.gwas.chromosomes import HUMAN_AUTOSOMES, ChromosomeSet
from fastmh.gwas.formats.bed import BedFile
from fastmh.gwas.formats.variant_list import read_variants
from fastmh.gwas.plink.analysis import FOUNDERS, OTHERS, RESULTS, PlinkAnalysis
from fastmh.gwas.plink.flags import TESTS, PlinkFlags
from fastmh.gwas.plink.layout import id_width
from fastmh.gwas.plink.phenotypes import Quantitative, read_phenotypes
from fastmh.gwas.plink.reports import Cmh, Cmh2, Homog, Report
from fastmh.gwas.samples.design import Design, Strata
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.samples.lists import ListReader
from fastmh.gwas.selection import Selection
from fastmh.gwas.source import GenotypeSource
from fastmh.io.files.atomic import atomic_file
from fastmh.io.files.input import InputFile
from fastmh.io.write.output import refuse_overwrite
from fastmh.kernels.arrays import Flags
from fastmh.notices import Notices
from fastmh.stats.request import split_names

_log = logging.getLogger("fastmh")


class PlinkRun:
    def __init__(self, flags: PlinkFlags) -> None:
        self._flags, self._notices = flags, Notices()
        self._lists = lists = ListReader(self._notices)
        flags.number("memory", 0, 0, 1e9)  # checked only: memory follows the batch
        prefix = flags.text("bfile") or "plink"
        bed, bim, fam = (
            lists.open(flags.text(x) or f"{prefix}.{x}") for x in ("bed", "bim", "fam")
        )
        genotypes = BedFile(bed, bim, fam, self._notices)
        genome = ChromosomeSet(
            flags.whole("chr-set", HUMAN_AUTOSOMES), (), "allow-extra-chr" in flags
        )
        selection = Selection(
            genome,
            tuple(
                name for item in split_names(flags.given.get("chr")) for name in genome.expand(item)
            ),
            extract=lists.variants(flags.text("extract")),
            exclude=lists.variants(flags.text("exclude")),
        )
        sample_list = genotypes.sample_list
        chosen = lists.sample_filter(flags.text("keep"), flags.text("remove"))
        excluded = chosen.excluded(sample_list, self._notices)
        everyone = self._everyone(sample_list, excluded)
        self._reports = tuple(
            self._plan(sample_list, everyone.male, excluded, _id_width(bim, selection))
        )
        analysis = PlinkAnalysis(
            everyone,
            self._reports,
            genome,
            "keep-allele-order" in flags,
            flags.number("maf", 0.01, 0, 0.5) if "maf" in flags else 0,
            flags.number("geno", 0.1, 0, 1) if "geno" in flags else 1,
            self._first_tests() if "report" in flags else (),
        )
        self.result_schema = analysis.result_schema
        source = GenotypeSource([(genotypes, analysis)], selection)
        source.files = lists.files
        source.options = {"command": "plink", "inputs": [bed.name], **flags.given}
        self.scan = Scan(source, flags.whole("threads", 0) or None)
        source.findings = self._notices.messages()
        self._notices.issue()

    def write(self, watch: Callable[[pl.DataFrame], None] = lambda _: None) -> list[str]:
        """The files appear together, once all are complete. Returns their paths.

        With --report, `watch` is shown each batch of results, which have `result_schema`.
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
                refuse_overwrite(path, self._lists.files)
                files[path] = stack.enter_context(atomic_file(path))
                files[path].write(f"{header}\n".encode())
            tests: dict[int, list[pl.DataFrame]] = {}
            for frame in self.scan.batches():
                for (i,), rows in frame.partition_by("report", as_dict=True).items():
                    if i == RESULTS:
                        watch(rows[self.result_schema.names()])
                        continue
                    _write_lines(files[self._reports[i].path], rows["line"])
                    tests.setdefault(i, []).extend([rows.drop("line")] * (i in to_adjust))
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

    def _everyone(self, sample_list: SampleList, excluded: dict[str, Flags]) -> Design:
        founder = (
            (sample_list.column("PAT", "0") == "0") & (sample_list.column("MAT", "0") == "0")
        ).to_numpy()
        column = np.where(founder | ("nonfounders" in self._flags), FOUNDERS, OTHERS)
        strata = Strata.single(len(sample_list))
        for mask in excluded.values():
            strata.codes[mask] = -1
        male = (sample_list.column("SEX", "0") == "1").to_numpy()
        return Design("everyone", strata, column.astype(np.int8), male)

    def _plan(
        self, sample_list: SampleList, male: Flags, excluded: dict[str, Flags], width: int
    ) -> Iterator[Report]:
        flags, several = self._flags, "all-pheno" in self._flags
        confidence = flags.number("ci", 0.95, 0.01, 1 - 1e-9)
        if "allow-no-sex" not in flags:
            sexless = ~sample_list.column("SEX", "0").is_in(["1", "2"]).to_numpy()
            excluded = excluded | {"without a sex (--allow-no-sex keeps them)": sexless}
        strata, planned = self._clusters(sample_list), False
        for phenotype in read_phenotypes(flags, sample_list, self._lists):
            name, out = phenotype.name, flags.text("out") or "plink"
            out += f".{name}" * several
            try:
                status = phenotype.status("1" in flags)
            except Quantitative:
                if not several:
                    raise
                self._notices.say(f"{phenotype.place} is quantitative, so it was skipped.")
                continue
            designs = {
                one_sided: _with_clusters(
                    Design.of(name, status, strata, male, excluded, one_sided)
                )
                for one_sided in sorted({test == "mh2" for test in TESTS if test in flags})
            }
            for design in designs.values():
                _log.info("%s: %s", name, design.describe())
                if design.left_out:
                    self._notices.say(f"{name}: {design.describe_left_out()}")
            planned = True
            if "mh" in flags or "bd" in flags:
                yield Cmh(f"{out}.cmh", designs[False], width, confidence, "bd" in flags)
            if "mh2" in flags:
                yield Cmh2(f"{out}.cmh2", designs[True], width)
            if "homog" in flags:
                yield Homog(f"{out}.homog", designs[False], width)
        if not planned:
            raise InputError(f"Every phenotype in {flags.text('pheno')} is quantitative.")

    def _clusters(self, sample_list: SampleList) -> Strata:
        within = self._flags.given.get("within")
        if within is None:
            return Strata.of([sample_list.column("FID", "0")])
        column = self._flags.whole("mwithin", 1)
        return self._lists.clusters(within[0], column, keep_na=len(within) > 1).strata(sample_list)


def _with_clusters(design: Design) -> Design:
    if len(design.strata.labels) < 2:
        raise InputError(
            f"{design.name}: only the cluster {design.strata.labels[0]!r} can be tested, but "
            f"two are needed. {design.describe_left_out() if design.left_out else ''}".strip()
        )
    return design


def _id_width(bim: InputFile, selection: Selection) -> int:
    width, repeated = 4, Notices()
    for variants in read_variants(bim, repeated):
        width = id_width(selection.apply(variants, bim.name, repeated)["id"].str.len_bytes(), width)
    return width


def _write_lines(file: BinaryIO, lines: pl.Series) -> None:
    file.write(lines.to_frame().write_csv(include_header=False, quote_style="never").encode())
