"""Lines of text in the layout of PLINK's reports."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.gwas.kernels.printing import LONGEST_NUMBER, print_numbers
from fastmh.kernels.arrays import Floats


@dataclass(frozen=True)
class LineLayout:
    """Columns, each set to the right of its width."""

    widths: Mapping[str, int]
    separator: str = " "
    end: str = ""
    own_header: str | None = None

    @property
    def header(self) -> str:
        names = (name.rjust(width) for name, width in self.widths.items())
        return self.own_header or self.separator.join(names) + self.end

    def lines(self, columns: Sequence[pl.Series]) -> pl.Series:
        frame = pl.DataFrame(dict(zip(self.widths, columns, strict=True)))
        padded = [
            pl.nth(i).cast(pl.String).str.pad_start(w) for i, w in enumerate(self.widths.values())
        ]
        return frame.select(line=pl.concat_str(padded, separator=self.separator) + self.end)["line"]


def printed(values: NDArray[Any], neg_log10: Floats | None = None, digits: int = 4) -> pl.Series:
    """With `neg_log10`, a p that underflows keeps its digits."""
    logs = np.empty(0) if neg_log10 is None else np.ascontiguousarray(neg_log10)
    text = np.empty(LONGEST_NUMBER * len(values), np.uint8)
    size = print_numbers(np.ascontiguousarray(values, np.float64), logs, digits, text)
    lines: pl.Series = pl.Series([str(text[:size].data, "ascii")]).str.split("\n")[0]
    return lines.head(len(values))


def id_width(lengths: pl.Series, width: int) -> int:
    """PLINK widens the column to two more than each ID that does not fit."""
    for length in lengths.cum_max().unique(maintain_order=True):
        width = length + 2 if length > width else width
    return width
