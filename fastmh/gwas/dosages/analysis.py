"""The rows of a scan of dosages. A test's "table" is one row: the results of `kernels.trend`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.errors import InputError
from fastmh.gwas.analyses.association import Association
from fastmh.gwas.analyses.batch import GenotypeTests
from fastmh.gwas.analyses.by_variant import by_inheritance
from fastmh.gwas.analyses.models import DEFAULT_MODEL, Model
from fastmh.gwas.analyses.ploidy import note_unknown_sex
from fastmh.gwas.counting.counts import GENOTYPES, Counts
from fastmh.gwas.counting.grouping import Grouping
from fastmh.gwas.counting.scratch import scratch
from fastmh.gwas.dosages.blocks import BATCH_BYTES, DosageRows, Dosages, MinQuality
from fastmh.gwas.dosages.kernels import trend
from fastmh.gwas.dosages.kernels.conditional import MOST_EXACT
from fastmh.gwas.filters import judged, passing
from fastmh.gwas.formats.base import Block
from fastmh.kernels.arrays import Floats, Longs
from fastmh.notices import Notices
from fastmh.stats.batch import Tables
from fastmh.stats.groups import DEFAULT_GROUPS, normal_quantile, ratio_columns, upper_tail
from fastmh.stats.request import TESTS_PER_CALL, NamedColumns, Request, split_names

_STRETCH_SAMPLES, _LEAST_IN_STRETCH = 4096, 64
_TWO_SCALES = (
    "{count} variant(s) have a DS above 1 in a sample with one copy of the chromosome, so such "
    "samples' dosages were taken to run to 2 there, but to 1 at any other variant. If they run to "
    "2 throughout the file, give --haploid-dosage 2; if to 1, check the samples' sex."
)


def needs_whole_counts(what: str) -> InputError:
    return InputError(
        f"{what} needs whole counts of genotypes, which dosages do not give. Leave it out, or make "
        "hard calls with --hard-call-threshold, such as 0.1."
    )


@dataclass(frozen=True)
class TrendRequest(Request):
    calibrated: bool
    confidence: float

    @property
    def stats(self) -> tuple[str, ...]:
        return (*DEFAULT_GROUPS, "calibrated") if self.calibrated else DEFAULT_GROUPS

    @property
    def columns(self) -> Mapping[str, type]:
        names = f"info n_strata {ratio_columns('odds_ratio')} z chi2 df p neg_log10_p".split()
        names += ["p_calibrated", "neg_log10_p_calibrated"] if self.calibrated else []
        return {name: np.int32 if name in ("n_strata", "df") else np.float64 for name in names}

    def fill(self, tables: Tables, out: NamedColumns, notices: Notices) -> None:
        results = tables.cells[tables.offsets[:-1]].T
        estimate, error, log_p = results[[trend.ESTIMATE, trend.ERROR, trend.LOG_P]]
        df, margin = results[trend.STRATA] > 0, normal_quantile(self.confidence) * error
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            z = results[trend.DEVIATION] / np.sqrt(results[trend.VARIANCE])
            ratio, low, high = np.exp([estimate, estimate - margin, estimate + margin])
        p, logs = upper_tail(z * z, df)
        normal = np.isnan(log_p)
        found = [results[trend.INFO], results[trend.STRATA], ratio, estimate, error, low, high]
        found += [z, z * z, df, p, logs]
        found += [np.where(normal, p, np.exp(log_p)), np.where(normal, logs, -log_p / np.log(10))]
        for name, values in zip(self.columns, found, strict=False):
            out[name][:] = values


def dosage_model(given: Mapping[str, Any]) -> Model:
    """Refuses the options of `scan_genotypes` that dosages cannot serve."""
    groups, allowed = split_names(given["stats"]), (*DEFAULT_GROUPS, "calibrated")
    if given["model"] is not DEFAULT_MODEL and given["model"] != "trend":
        raise needs_whole_counts(f"The {given['model']} model")
    for group in groups:
        if group not in allowed:
            raise needs_whole_counts(f"The group {group!r}")
    for option in ("hwe", "permutations"):
        if given[option] is not None:
            raise needs_whole_counts(f"--{option}")
    request = TrendRequest(given["calibrated"] or "calibrated" in groups, given["confidence"])
    return Model("trend", GENOTYPES, request, {name: name for name in request.columns})


@dataclass(frozen=True)
class DosageAssociation(Association):
    quality: tuple[MinQuality, ...] = ()
    haploid_dosage: int | None = None

    def analyse(self, block: Block, found: Collected) -> pl.DataFrame:
        variants = block.variants.drop("info", strict=False)  # the file's text, not our column
        return super().analyse(Block(variants, block.calls), found)

    def sample_columns(self, tests: GenotypeTests) -> NamedColumns:
        found = super().sample_columns(tests).items()
        return {name: x if "frequency" in name else x.astype(np.int32) for name, x in found}

    def passing_tests(self, block: Block, notices: Notices) -> Iterator[GenotypeTests]:
        dosages, held = block.calls, list[GenotypeTests]()
        assert isinstance(dosages, Dosages)
        for kind, places, rows in by_inheritance(block):
            grouping = self.cohort.grouping(kind)
            step = BATCH_BYTES // max(4 * dosages.samples, 24 * len(grouping.sizes)) + 1
            for first in range(0, len(rows), step):
                some = dosages.read(rows[first : first + step])
                self._scale_haploids(some, grouping, notices)
                held.append(self._tests(some, places[first : first + step], grouping, notices))
                if sum(map(len, held)) > TESTS_PER_CALL:
                    yield GenotypeTests.joined(held)
                    held = []
        if held:
            yield GenotypeTests.joined(held)
        note_unknown_sex(block, self.cohort, notices)

    def _tests(
        self, dosages: DosageRows, places: Longs, grouping: Grouping, notices: Notices
    ) -> GenotypeTests:
        groups = grouping.members, grouping.bounds, grouping.firsts, grouping.base_of
        count, given = len(places) * grouping.phenotypes, (dosages.values, dosages.units, groups)
        sums = scratch("dosage sums", (len(places), len(grouping.sizes), 3), np.int64)
        totals: Any = np.empty((count, 4, 2))  # as in `Counts`, but with fractions of alleles
        results: Floats = np.empty((count, trend.RESULTS))
        cuts = grouping.memo.get("stretches", lambda: _stretches(grouping))
        trend.score_dosages(*given, cuts, sums, totals, results)
        what = "Tests" if self.cohort.asked > 1 else "Variants"
        _, kept = judged(self.limits, iter([Counts(sums, totals, grouping)]), notices, what)
        tests = np.flatnonzero(passing(self.quality, results[:, trend.INFO], kept, notices, what))
        wanted = "p_calibrated" in self.model.names, self._least_chi2
        trend.refine_tests(*given, sums, tests, wanted, _room(grouping), results)
        variants, phenotypes = np.divmod(tests, grouping.phenotypes)
        tables = Tables(results[tests], np.arange(len(tests) + 1), 1)
        return GenotypeTests(places[variants], phenotypes.astype(np.int32), tables, totals[tests])

    @property
    def _least_chi2(self) -> float:
        """Of a row that is written by its normal tail, with room for rounding."""
        return 0.99 * normal_quantile(1 - max(self.max_p, 1e-15)) ** 2 if self.max_p else 0.0

    def _scale_haploids(self, dosages: DosageRows, grouping: Grouping, notices: Notices) -> None:
        """Where only DS is given, a sample with one copy may have been written on either scale."""
        if not (grouping.has_haploids and dosages.unstated.any()):
            return
        haploid = np.flatnonzero((grouping.homes >= 0) & (grouping.homes % 2 == 1))
        for row in np.flatnonzero(dosages.unstated):
            own = dosages.values[row, haploid]
            over = bool(own.max() > dosages.units[row])
            if over and self.haploid_dosage == 1:
                raise InputError(
                    "A sample with one copy of a chromosome has a DS above 1, but --haploid-dosage "
                    "is 1. Check that option, the samples' sex, and --build."
                )
            notices.add(_TWO_SCALES, int(over and self.haploid_dosage is None))
            most = self.haploid_dosage or 1 + over
            scale = f"variant(s) on a scale of 0 to {most}"
            notices.account.count("DS of samples with one copy", scale, 1)
            if most == 1:
                dosages.values[row, haploid] = np.where(own < 0, own, 2 * own)


def _stretches(grouping: Grouping) -> Longs:
    """Fewer if the groups are small, since each group costs a loop in each stretch."""
    mean_size = len(grouping.members) // int(np.count_nonzero(grouping.sizes))
    count = max(min(grouping.samples // _STRETCH_SAMPLES, mean_size // _LEAST_IN_STRETCH), 1)
    edges = np.arange(count + 1) * grouping.samples // count
    offsets = np.arange(len(grouping.sizes)) * grouping.samples
    ascending = np.repeat(offsets, grouping.sizes) + grouping.members
    return ascending.searchsorted(edges[:, None] + offsets)


def _room(grouping: Grouping) -> trend.Room:
    size, strata = grouping.samples + 1, int(np.diff(grouping.firsts).max())
    tally = (
        scratch("dosage entries", (3, size), np.float64),
        scratch("dosage strata", (strata, 8), np.float64),
        np.empty((3, MOST_EXACT + 1)),
    )
    stored = scratch("stored dosages", (size,), np.int64)
    listed = scratch("listed dosages", (size,), np.int32)
    return tally, stored, listed, np.empty(trend.RECENT, np.int64)
