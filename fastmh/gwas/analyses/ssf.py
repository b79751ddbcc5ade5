"""The GWAS Catalog's summary statistics format, GWAS-SSF."""

import polars as pl

from fastmh.engine.formats import OutputFormat
from fastmh.errors import InputError
from fastmh.io.files.input import PathLike
from fastmh.notices import Notices
from fastmh.stats.adjust import log_column, main_p

_CHROMOSOMES = {str(n): n for n in range(1, 23)} | {"X": 23, "XY": 23, "Y": 24, "MT": 25}
_UNPLACED = (
    "GWAS-SSF has no code for the chromosome of {count} variant(s), such as {example}, so they "
    "were left out."
)
_LAST_FULL_P = 300  # a smaller p is written from its log


class SsfFormat(OutputFormat):
    """Its columns are text, as the format spells them."""

    def convert(self, results: pl.DataFrame, notices: Notices) -> pl.DataFrame:
        placed = results["chromosome"].is_in(list(_CHROMOSOMES))
        if len(others := results["chromosome"].filter(~placed)):
            notices.add(_UNPLACED, len(others), repr(others[0]))
        return _converted(results.filter(placed))

    def kind_of_file(self, path: PathLike | None) -> str:
        if not (kind := super().kind_of_file(path)).startswith("tsv"):
            raise InputError("GWAS-SSF is tab-separated: end the file's name with .tsv or .tsv.gz.")
        return kind


def _converted(results: pl.DataFrame) -> pl.DataFrame:
    def finite(name: str) -> pl.Expr:
        return pl.when(pl.col(name).is_finite()).then(name)

    p = main_p(results.columns)
    logs = pl.col(log_column(p))
    power = logs.fill_nan(None).ceil()
    tiny = pl.format("{}e-{}", (10 ** (power - logs)).round(6), power.cast(pl.Int64, strict=False))
    chromosome = pl.col("chromosome").replace_strict(_CHROMOSOMES, return_dtype=pl.Int8)
    return results.select(
        chromosome=chromosome,
        base_pair_location="position",
        effect_allele="effect_allele",
        other_allele="other_allele",
        beta=finite("log_odds_ratio"),
        standard_error=finite("log_odds_ratio_se"),
        effect_allele_frequency=finite("frequency"),
        p_value=pl.when(power > _LAST_FULL_P).then(tiny).otherwise(finite(p).cast(pl.String)),
        rsid=pl.when(pl.col("id").str.contains("^rs[0-9]+$")).then("id"),
        variant_id=pl.format(
            "{}_{}_{}_{}", chromosome, "position", "other_allele", "effect_allele"
        ),
        n="n",
    ).select(pl.all().cast(pl.String).fill_null("#NA"))
