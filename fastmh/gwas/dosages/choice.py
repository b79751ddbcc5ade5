"""Whether a scan reads hard calls, dosages, or hard calls that it makes of the dosages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

from fastmh.engine.source import when_set
from fastmh.errors import InputError
from fastmh.gwas.dosages.blocks import (
    ConvertedFile,
    DosageRows,
    MinQuality,
    WholeDosages,
    as_calls,
    as_dosages,
)
from fastmh.gwas.dosages.kernels import pgen
from fastmh.gwas.dosages.kernels.whole import MOST_SAMPLES
from fastmh.gwas.dosages.vcf import with_dosages
from fastmh.gwas.formats.base import GenotypeFile, dosages_alone
from fastmh.gwas.formats.bcf import BcfFile
from fastmh.gwas.formats.pgen import PgenCalls, PgenFile
from fastmh.gwas.formats.vcf import VcfFile
from fastmh.gwas.quality import CallQuality, bounded
from fastmh.kernels.arrays import Longs
from fastmh.notices import Notices


@dataclass(frozen=True)
class DosageChoice:
    asked: bool
    testable: bool  # whether the analysis has a test for dosages
    threshold: float | None
    filters: tuple[MinQuality, ...]
    filters_calls: bool

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> DosageChoice:
        asked, threshold = bool(given.get("dosages")), given.get("hard_call_threshold")
        if threshold is not None:
            if not (isinstance(threshold, Real) and 0 <= float(threshold) < 0.5):
                raise InputError(
                    "hard_call_threshold is the greatest distance of a dosage from a whole number, "
                    f"from 0 to below 0.5, such as 0.1; not {threshold!r}."
                )
            if asked:
                raise InputError("Give either --dosages or --hard-call-threshold, not both.")
            threshold = float(threshold)
        filters = (MinQuality(least),) if (least := bounded(given, "min_info", 1)) else ()
        by_reads = any(CallQuality.parse(given).limits)
        return cls(asked, "dosages" in given, threshold, filters, by_reads)

    def apply(self, files: Sequence[GenotypeFile], notices: Notices) -> Sequence[GenotypeFile]:
        alone, called = ([x for x in files if x.has_calls is has] for has in (False, True))
        if not self.asked and self.threshold is None:
            if alone and not self.testable:
                raise dosages_alone(alone[0].name, False)
            if alone and called:
                raise InputError(
                    f"{alone[0].name} has dosages alone, but {called[0].name} has hard calls. To "
                    "test both alike, give --dosages or --hard-call-threshold."
                )
            if called:
                self._note_unused([file for file in files if file.has_dosages], notices)
                return files
        if self.filters_calls:
            raise InputError(
                "Depth, genotype quality and allele balance filter a file's own hard calls, not "
                "its dosages. Filter these with --min-info."
            )
        for file in files:
            if len(file.sample_list) > MOST_SAMPLES:
                raise InputError(f"{file.name} has over {MOST_SAMPLES:,} samples, too many.")
            if not file.has_dosages:
                notices.say(f"{file.name} shows no dosages, so its hard calls stand in for them.")
        files = list(map(_reading_dosages, files))
        if self.threshold is None:
            notices.account.state("Genotypes", "dosages, tested by Mantel's trend test")
            return files
        within = f"hard calls, made of the dosages within {self.threshold:g} of a whole number"
        notices.account.state("Genotypes", within)
        return [ConvertedFile(x, partial(as_calls, self.threshold, self.filters)) for x in files]

    def options(self, files: Sequence[GenotypeFile]) -> dict[str, Any]:
        tested = files[0].from_dosages and self.threshold is None
        return when_set(dosages=tested, hard_call_threshold=self.threshold)

    def _note_unused(self, files: Sequence[GenotypeFile], notices: Notices) -> None:
        for file in files:
            if isinstance(file, PgenFile):  # whose uncertain calls are missing, unlike a VCF's
                notices.say(f"{file.name} also holds dosages. Only its hard calls were counted.")
        if files and self.testable:
            notices.account.state("Genotypes", "hard calls; --dosages would test the dosages")


class _PgenDosages(WholeDosages):
    unit = pgen.UNIT

    def read(self, rows: Longs) -> DosageRows:
        found, calls, done = super().read(rows), self.calls, 0
        assert isinstance(calls, PgenCalls)
        while done < len(rows):
            done += calls.decode(pgen.overlay_dosages, rows[done:], found.values[done:])
        return found


def _reading_dosages(file: GenotypeFile) -> GenotypeFile:
    if isinstance(file, VcfFile | BcfFile):
        return with_dosages(file)
    kind = _PgenDosages if isinstance(file, PgenFile) else WholeDosages
    return file if file.from_dosages else ConvertedFile(file, partial(as_dosages, kind))
