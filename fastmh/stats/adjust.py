"""Adjusting p-values for the number of tests, and for inflation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.forks import require_unforked
from fastmh.kernels import association
from fastmh.kernels.arrays import Floats
from fastmh.stats.request import split_names

METHODS = ("bonferroni", "holm", "sidak", "holm_sidak", "bh", "by", "gc")
_FROM_SMALL_P = METHODS[:4]  # these need only the number of the larger p-values

CHI2_MEDIAN = 0.454936423119572

# Beyond this -log10 p, p has lost digits or is 0, and only its log is used.
_UNDERFLOW = 300


def adjust(
    results: Any,
    methods: str | Iterable[str] = "all",
    *,
    p: str | None = None,
    by: str | Sequence[str] | None = None,
) -> pl.DataFrame:
    """Adjust p-values for multiple testing, or for inflation.

    Parameters
    ----------
    results
        A polars DataFrame or LazyFrame, or anything that ``polars.DataFrame`` accepts.
    methods
        One method, several, or ``"all"``. ``bonferroni``, ``holm``, ``sidak`` and ``holm_sidak``
        control the family-wise error rate. ``bh`` and ``by`` control the false discovery rate.
        ``gc`` is genomic control.
    p
        The column to adjust. The default is ``exact_p`` for the results of `scan_genes`. For
        others it is the first that is present of ``p_adapted``, ``p_calibrated``, ``p``,
        ``general_p``, ``row_means_p``, ``col_means_p`` and ``correlation_p``. Where a p-value is
        too small to store, its ``neg_log10`` column is used. Rows with NaN are not counted.
    by
        Columns, such as the phenotype, whose groups of rows are adjusted separately.

    Returns
    -------
    polars.DataFrame
        `results`, with the columns ``p_<method>`` and ``neg_log10_p_<method>`` for each method.
        ``gc`` also adds the inflation factor, ``gc_lambda``.

    References
    ----------
    Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal
    of Statistics 6, 65-70.

    Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing. Journal of the Royal Statistical Society B 57, 289-300.

    Benjamini Y, Yekutieli D (2001). The control of the false discovery rate in multiple testing
    under dependency. Annals of Statistics 29, 1165-1188.

    Devlin B, Roeder K (1999). Genomic control for association studies. Biometrics 55, 997-1004.

    Examples
    --------
    >>> adjust({"p": [0.01, 0.04, None]}, "holm")["p_holm"].to_list()
    [0.02, 0.04, nan]
    """
    require_unforked()
    try:
        frame = results.collect() if hasattr(results, "collect") else pl.DataFrame(results)
    except (TypeError, pl.exceptions.PolarsError) as error:
        raise InputError(f"This {type(results).__name__} gave no table: {error}") from error
    adjustment = Adjustment.parse(
        methods, frame.schema, p, [by] if isinstance(by, str) else [] if by is None else list(by)
    )
    return frame.with_columns(adjustment.compute(frame)) if adjustment.methods else frame


def log_column(p: str) -> str:
    """The name of the column that holds -log10 of the column `p`."""
    return "_".join("neg_log10_p" if word == "p" else word for word in p.split("_"))


def is_adjusted(p: str) -> bool:
    """Whether a column allows for the number of tests, and so is not uniform under the null."""
    return p.endswith(tuple(f"p_{method}" for method in (*METHODS, "familywise") if method != "gc"))


def is_of_genes(columns: Iterable[str]) -> bool:
    return {"gene", "mask", "n_variants", "exact_p"} <= set(columns)


def main_p(columns: Iterable[str]) -> str:
    """The p-value that ranks a scan's tests."""
    if is_of_genes(columns := list(columns)):
        return "exact_p"
    general = ("general_p", "row_means_p", "col_means_p", "correlation_p")
    preferred = ("p_adapted", "p_calibrated", "p", *general)
    return next((name for name in preferred if name in columns), "p")


@dataclass(frozen=True)
class Adjustment:
    methods: tuple[str, ...]
    p: str
    neg_log10_p: str | None
    by: tuple[str, ...]

    @classmethod
    def parse(
        cls,
        methods: str | Iterable[str] | None,
        schema: Mapping[str, pl.DataType],
        p: str | None,
        by: Sequence[str],
    ) -> Adjustment:
        names, p = [name.lower() for name in split_names(methods)], p or main_p(schema)
        for name in names:
            if name not in (*METHODS, "all"):
                raise InputError(
                    f"Unknown adjustment {name!r}. The methods are {', '.join(METHODS)}, or all."
                )
        for column in (p, *by) if names else ():
            if column not in schema:
                raise InputError(
                    f"The results have no column {column!r}, only {', '.join(schema)}."
                )
        if names and not schema[p].is_numeric():
            raise InputError(f"The column {p!r} has type {schema[p]}, so it holds no p-values.")
        chosen = tuple(name for name in METHODS if name in names or "all" in names)
        logs = log_column(p)
        return cls(chosen, p, logs if logs != p and logs in schema else None, tuple(by))

    @property
    def inputs(self) -> list[str]:
        return [name for name in (self.p, self.neg_log10_p, *self.by) if name]

    @property
    def columns(self) -> dict[str, pl.DataType]:
        names = [f"{prefix}_{method}" for method in self.methods for prefix in ("p", "neg_log10_p")]
        return dict.fromkeys([*names, "gc_lambda"] if "gc" in self.methods else names, pl.Float64())

    def require_only_small_p(self) -> None:
        if others := [name for name in self.methods if name not in _FROM_SMALL_P]:
            raise InputError(
                f"The adjustment {others[0]} needs every p-value, and --max-p keeps only the small "
                f"ones. Leave out --max-p, or choose among {', '.join(_FROM_SMALL_P)}."
            )

    def compute(self, frame: pl.DataFrame, larger: Mapping[str, int] | None = None) -> pl.DataFrame:
        """`larger` has the number of further tests in each family, all with larger p-values."""
        p = frame[self.p].cast(pl.Float64).to_numpy()
        if (bad := (p < 0) | (p > 1)).any():
            row = int(bad.argmax())
            raise InputError(f"Row {row + 1:,}, column {self.p!r}: {p[row]} is not a p-value.")
        logs = _neg_log10(p)
        if self.neg_log10_p:
            stored = frame[self.neg_log10_p].cast(pl.Float64).to_numpy()
            logs = np.where((logs > _UNDERFLOW) & ~np.isnan(stored), stored, logs)
        out = {name: np.full(len(p), np.nan) for name in self.columns}
        for rows in self._families(frame):
            more = (
                larger.get(frame[self.by[0]][int(rows[0])] if self.by else "", 0) if larger else 0
            )
            rows = rows[~np.isnan(p[rows])]
            rows = rows[np.argsort(np.where(logs[rows] > _UNDERFLOW, -logs[rows], p[rows]))]
            for method in self.methods if len(rows) else ():
                found = adjust_sorted(method, p[rows], logs[rows], more)
                out[f"p_{method}"][rows], out[f"neg_log10_p_{method}"][rows] = found
                if method == "gc":
                    out["gc_lambda"][rows] = inflation(logs[rows])
        return pl.DataFrame(out)

    def _families(self, frame: pl.DataFrame) -> Iterator[Any]:
        if not self.by:
            yield np.arange(frame.height)
            return
        for rows in frame[list(self.by)].with_row_index("\0").group_by(self.by).agg("\0")["\0"]:
            yield rows.to_numpy()


def adjust_sorted(
    method: str, p: Floats, neg_log10_p: Floats, larger: int = 0
) -> tuple[Floats, Floats]:
    """Adjusted p and its -log10, for p in ascending order and without NaN."""
    if method == "gc":
        return genomic_control(chi2_of(neg_log10_p), inflation(neg_log10_p))
    rank, tests = np.arange(1.0, len(p) + 1), float(len(p) + larger)
    factor = tests + 1 - rank if "holm" in method else tests
    if method in ("bh", "by"):
        factor = tests / rank * (np.sum(1 / rank) if method == "by" else 1)
    with np.errstate(divide="ignore"):
        plain = -np.expm1(factor * np.log1p(-p)) if "sidak" in method else np.minimum(factor * p, 1)
    logs = np.where(neg_log10_p > _UNDERFLOW, neg_log10_p - np.log10(factor), _neg_log10(plain))
    if "holm" in method:
        plain, logs = np.maximum.accumulate(plain), np.minimum.accumulate(logs)
    elif method in ("bh", "by"):
        plain, logs = (
            np.minimum.accumulate(plain[::-1])[::-1],
            np.maximum.accumulate(logs[::-1])[::-1],
        )
    return np.where(neg_log10_p > _UNDERFLOW, 10.0**-logs, plain), logs


def inflation(neg_log10_p: Floats) -> float:
    """Lambda: the median chi-square over its null value, counting no NaN."""
    tested = neg_log10_p[~np.isnan(neg_log10_p)]
    if not len(tested):
        return float("nan")
    middle = [(len(tested) - 1) // 2, len(tested) // 2]
    return float(chi2_of(np.partition(tested, middle)[middle]).mean()) / CHI2_MEDIAN


def genomic_control(chi2: Floats, inflation: float) -> tuple[Floats, Floats]:
    """p and its -log10 once chi2 is divided by lambda. A lambda below 1 changes nothing."""
    scaled, p, neg_log10_p = np.empty((3, len(chi2)))
    divisor = np.full(len(chi2), max(inflation, 1.0))
    association.fill_test((np.sqrt(chi2), divisor), (0.0,), (scaled, p, neg_log10_p))
    return p, neg_log10_p


def chi2_of(neg_log10_p: Floats) -> Floats:
    chi2 = np.empty(len(neg_log10_p))
    association.fill_chi2_of_tail((np.ascontiguousarray(neg_log10_p, np.float64),), (), (chi2,))
    return chi2


def _neg_log10(p: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.abs(np.log10(p))
