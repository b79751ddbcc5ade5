"""The GWAS Catalog's summary statistics format, GWAS-SSF: a data file, and its metadata."""

import datetime
import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np
import polars as pl

from fastmh._version import __version__
from fastmh.account import Account
from fastmh.engine.formats import Companion, OutputFormat
from fastmh.errors import InputError
from fastmh.gwas.chromosomes import usual_name
from fastmh.gwas.samples.cohort import Cohort
from fastmh.io.files.input import PathLike
from fastmh.notices import Notices
from fastmh.stats.adjust import log_column, main_p

_CHROMOSOMES = {
    **{str(n): n for n in range(1, 23)},
    **dict.fromkeys(["X", "XY"], 23),
    "Y": 24,
    "MT": 25,
}
_UNPLACED = (
    "GWAS-SSF has no code for the chromosome of {count} variant(s), such as {example}, so they "
    "were left out."
)
_UNBOUNDED = (
    "GWAS-SSF cannot hold an odds ratio of 0 or infinity, so {count} tested variant(s), such as "
    "{example}, were left out. Without --format, their p-values are written."
)
_ASSEMBLIES = {"36": "NCBI36", "37": "GRCh37", "38": "GRCh38"}
_LAST_FULL_P = 300  # a smaller p is written from its log
_SAMPLES = "Samples in GWAS-SSF"  # a topic of the account, which a folder of parts keeps


class SsfFormat(OutputFormat):
    """Its columns are text, as the format spells them."""

    def convert(self, results: pl.DataFrame, notices: Notices) -> pl.DataFrame:
        names = {name: usual_name(name) for name in results["chromosome"].unique()}
        results = results.with_columns(pl.col("chromosome").replace(names))
        bases = pl.col("effect_allele", "other_allele").str.contains("^[ACGTacgt]+$")
        estimate = pl.col("log_odds_ratio", "log_odds_ratio_se", "frequency").is_finite()
        placed = pl.col("chromosome").is_in(list(_CHROMOSOMES))
        tested = pl.col("p").is_finite() & pl.col(main_p(results.columns)).is_finite()
        for reason, holds, warning in (
            ("on other contigs", placed, _UNPLACED),
            ("with an allele that is not a sequence of bases", pl.all_horizontal(bases), None),
            ("that could not be tested", tested, None),
            ("with an odds ratio of 0 or infinity", pl.all_horizontal(estimate), _UNBOUNDED),
        ):
            kept = results.select(holds.fill_null(False)).to_series()
            notices.account.count("Rows left out of GWAS-SSF", reason, int((~kept).sum()))
            if warning and len(others := results.filter(~kept)):
                example = "{}:{}".format(*others["chromosome", "position"].row(0))
                notices.add(warning, len(others), example)
            results = results.filter(kept)
        return _converted(results)

    def kind_of_file(self, path: PathLike | None) -> str:
        if not (kind := super().kind_of_file(path)).startswith("tsv"):
            raise InputError("GWAS-SSF is tab-separated: end the file's name with .tsv or .tsv.gz.")
        return kind

    def companion(self, path: PathLike) -> Companion:
        return _Metadata(os.fspath(path))


def note_samples(cohorts: Sequence[Cohort], account: Account) -> None:
    """For the metadata, unless the files differ in their numbers."""

    def numbers(cohort: Cohort) -> tuple[int, ...]:
        males = np.count_nonzero(cohort.population.male & cohort.tested)
        females = np.count_nonzero(cohort.tested) - males - cohort.without_sex
        return (*cohort.designs[0].sizes.sum(axis=0), int(males), int(females))

    if len(found := set(map(numbers, cohorts))) == 1:
        for what, number in zip(("cases", "controls", "male", "female"), found.pop(), strict=True):
            account.count(_SAMPLES, what, number)


class _Metadata:
    def __init__(self, data_path: str) -> None:
        self.path, self._data_name = f"{data_path}-meta.yaml", os.path.basename(data_path)
        self._sorted, self._last = True, np.zeros((1, 2), np.int64)

    def watch(self, rows: pl.DataFrame) -> pl.DataFrame:
        places = np.vstack([self._last, rows[:, :2].cast(pl.Int64).to_numpy()])
        chromosomes, positions = np.diff(places, axis=0).T
        self._sorted &= bool((np.where(chromosomes, chromosomes, positions) >= 0).all())
        self._last = places[-1:]
        return rows

    def content(self, data: IO[bytes], options: Mapping[str, Any], notices: Notices) -> bytes:
        digest = hashlib.md5(usedforsecurity=False)
        while block := data.read(1 << 20):
            digest.update(block)
        counts = {key: x or 0 for key, x in notices.account.topics.get(_SAMPLES, {}).items()}
        sample: dict[str, Any] = {"case_control_study": True}
        sex = None
        if counts:
            cases, controls = counts["cases"], counts["controls"]
            sample |= {"sample_size": cases + controls, "case_count": cases}
            sample |= {"control_count": controls}
            sex = {counts["male"]: "M", counts["female"]: "F"}.get(cases + controls)
            sex = "combined" if counts["male"] and counts["female"] else sex
        entries = {
            "author_notes": _notes(options),
            "date_metadata_last_modified": datetime.date.today(),
            "trait_description": options["phenotype"],
            "genome_assembly": _ASSEMBLIES.get(options.get("build", "")),
            "coordinate_system": "1-based",
            "samples": [sample],
            "sex": sex,
            "data_file_name": self._data_name,
            "file_type": "GWAS-SSF v1.0",
            "data_file_md5sum": digest.hexdigest(),
            "analysis_software": f"fastmh {__version__}",
            "adjusted_covariates": options["strata"] or None,
            "minor_allele_freq_lower_limit": options["min_maf"],
            "is_harmonised": False,
            "is_sorted": self._sorted,
        }
        return "".join(
            f"{k}: {_as_yaml(x)}\n" for k, x in entries.items() if x is not None
        ).encode()


def _notes(options: Mapping[str, Any]) -> str:
    p = "calibrated to the exact test" if "calibrated" in options["stats"] else "asymptotic"
    cut = options.get("max_p")
    test, ratio = f"Cochran-Mantel-Haenszel test, {options['model']} model", "Mantel-Haenszel"
    if options.get("dosages"):
        test, ratio = "Mantel's stratified trend test on dosages", "conditional per-allele"
        p = "calibrated by a saddlepoint" if "calibrated" in options["stats"] else p
    rows = f" Only rows with p <= {cut:g} are given." if cut else ""
    return f"{test}. beta is the log of the {ratio} odds ratio, and p_value is {p}.{rows}"


def _as_yaml(value: object) -> str:
    """JSON is YAML, except that it has no dates and that YAML 1.1 takes 1e-05 for text."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float):
        return np.format_float_positional(value, trim="0")
    return json.dumps(value, ensure_ascii=False)


def _converted(results: pl.DataFrame) -> pl.DataFrame:
    p = main_p(results.columns)
    logs = pl.col(log_column(p))
    power = logs.ceil()
    tiny = pl.format("{}e-{}", (10 ** (power - logs)).round(6), power.cast(pl.Int64, strict=False))
    chromosome = pl.col("chromosome").replace_strict(_CHROMOSOMES, return_dtype=pl.Int8)
    return results.select(
        chromosome=chromosome,
        base_pair_location="position",
        effect_allele="effect_allele",
        other_allele="other_allele",
        beta="log_odds_ratio",
        standard_error="log_odds_ratio_se",
        effect_allele_frequency="frequency",
        p_value=pl.when(power > _LAST_FULL_P).then(tiny).otherwise(pl.col(p).cast(pl.String)),
        rsid=pl.when(pl.col("id").str.contains("^rs[0-9]+$")).then("id"),
        variant_id=pl.format(
            "{}_{}_{}_{}", chromosome, "position", "other_allele", "effect_allele"
        ),
        n="n",
        **({"info": pl.col("info").clip(0, 1)} if "info" in results else {}),
    ).select(pl.all().cast(pl.String).fill_null("#NA"))
