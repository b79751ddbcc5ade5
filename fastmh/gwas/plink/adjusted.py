"""--adjust: the file .cmh.adjusted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.gwas.plink.flags import PlinkFlags
from fastmh.gwas.plink.layout import LineLayout, printed
from fastmh.stats import adjust

_PLINK_CHI2_MEDIAN = 0.456
_METHODS = {
    "BONF": "bonferroni",
    "HOLM": "holm",
    "SIDAK_SS": "sidak",
    "SIDAK_SD": "holm_sidak",
    "FDR_BH": "bh",
    "FDR_BY": "by",
}


@dataclass(frozen=True)
class AdjustedReport:
    flags: PlinkFlags
    id_width: int

    @property
    def layout(self) -> LineLayout:
        quantiles = ["QQ"] if self.flags.has("adjust", "qq-plot") else []
        numbers = dict.fromkeys(["UNADJ", "GC", *quantiles, *_METHODS], 10)
        widths = {"CHR": 4, "SNP": self.id_width} | numbers
        return LineLayout(widths, end=" ", own_header=LineLayout(widths).header)

    def lines(self, tests: pl.DataFrame) -> tuple[pl.Series, float]:
        """With lambda, as PLINK defines it."""
        flags, tests = self.flags, tests.filter(pl.col("chi2").is_not_nan())
        tests = tests.sort("chi2", descending=True, maintain_order=True)
        if tests.is_empty():
            return pl.Series(dtype=pl.String), 1.0
        chi2, p, logs = (tests[name].to_numpy() for name in ("chi2", "p", "neg_log10_p"))
        inflation = max(
            1.0, flags.number("lambda", np.median(chi2) / _PLINK_CHI2_MEDIAN, 0, np.inf)
        )
        controlled = adjust.genomic_control(chi2, inflation)
        basis = controlled if flags.has("adjust", "gc") else (p, logs)
        quantiles = (np.arange(len(p)) + 0.5) / len(p)
        pairs = [(p, logs), controlled]
        pairs += [(quantiles, -np.log10(quantiles))] if flags.has("adjust", "qq-plot") else []
        pairs += [adjust.adjust_sorted(method, *basis) for method in _METHODS.values()]
        columns = [printed(x[1]) if flags.has("adjust", "log10") else printed(*x) for x in pairs]
        lines = self.layout.lines([*tests["CHR", "id"], *columns])
        return lines.filter(basis[0] <= flags.number("pfilter", 1, 0, 1)), inflation
