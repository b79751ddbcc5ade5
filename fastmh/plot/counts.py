"""The strata of one test, from whatever a user gives to `forest`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from fastmh.engine.execute import discard, execute
from fastmh.engine.hits import MOST_STRATA, Hits
from fastmh.engine.scan import Scan
from fastmh.errors import InputError
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.labels import names_a_total
from fastmh.io.read.table import ReadOptions, as_names, quote, quote_some
from fastmh.notices import Notices
from fastmh.stats.arrays import as_2x2_tables, as_numbers
from fastmh.stats.batch import CELLS, RATE_CELLS
from fastmh.stats.request import check_confidence
from fastmh.study import breakdown
from fastmh.study.analysis import Analysis
from fastmh.study.breakdown import Breakdown
from fastmh.study.summary import stratifiers_of
from fastmh.tables.scan import scan_tables
from fastmh.tables.strata import stratum_names

_MEASURES = ("odds_ratio", "risk_ratio", "rate_ratio")


def of_analysis(analysis: Analysis, measure: str) -> Breakdown:
    strata = analysis.strata
    if measure not in strata.columns:
        raise InputError(f"This {analysis.design} study cannot estimate the {measure}.")
    names = stratifiers_of(strata)
    labels = [", ".join(row) for row in strata[names].rows()] if names else ["everyone"]
    return breakdown.of_counts(labels, strata[CELLS].to_numpy(), measure, analysis.confidence)


def of_hit(strata: pl.Series, confidence: float, measure: str = "odds_ratio") -> Breakdown:
    """From one row of `Hits.frame`."""
    table = strata.struct.unnest()
    # A scan empties a row of totals, which is no stratum.
    emptied = table.drop("stratum").sum_horizontal() == 0
    table = table.filter(~(emptied & names_a_total(table["stratum"])))
    measure = "rate_ratio" if "t1" in table else measure
    cells = table.drop("stratum").to_numpy()
    return breakdown.of_counts(table["stratum"].to_list(), cells, measure, confidence)


def of_anything(
    source: Any,
    test: object,
    strata: str | Sequence[str],
    measure: str | None,
    confidence: float | None,
) -> Breakdown:
    if measure not in (None, *_MEASURES):
        raise InputError(f"measure must be one of {', '.join(_MEASURES)}, not {measure!r}.")
    if isinstance(source, Analysis):
        if confidence not in (None, source.confidence):
            raise InputError("An analysis has its own limits: give confidence to `analyze`.")
        return of_analysis(source, measure or "odds_ratio")
    level = check_confidence(0.95 if confidence is None else confidence)
    if isinstance(source, np.ndarray | list | tuple):
        source = _as_long(source, RATE_CELLS if measure == "rate_ratio" else CELLS)
    table = _rows_of_test(source.lazy() if isinstance(source, Scan) else source, test, strata)
    timed = "t1" in table
    if measure and timed != (measure == "rate_ratio"):
        cells = ", ".join(CELLS if timed else RATE_CELLS)
        raise InputError(f"The {measure} needs the columns {cells}.")
    # A scan applies the rules for repeated strata and rows of totals, as it did for the results.
    scan = scan_tables(table, None, strata, person_time=timed)
    hits = execute(scan, discard, collectors=[Hits(1)])[Hits].frame
    if hits.is_empty():
        if table.height > MOST_STRATA:
            raise InputError(f"A forest plot of a table takes up to {MOST_STRATA:,} strata.")
        raise InputError("No stratum is informative, so there is nothing to draw.")
    found = hits["strata"][0]
    return of_hit(_in_order_of(found, table, strata), level, measure or "odds_ratio")


def _as_long(counts: Any, cells: tuple[str, ...]) -> pl.DataFrame:
    array = as_numbers(counts, "counts")
    tables = as_2x2_tables(array.reshape(-1, 4) if array.shape[1:] == (2, 2) else array, "counts")
    if len(tables) != 1:
        raise InputError(f"counts holds {len(tables):,} tests. Give one, as in counts[0].")
    frame = pl.DataFrame(tables.reshape(-1, 4), list(cells), orient="row")
    return frame.with_row_index("stratum", 1)


def _rows_of_test(source: Any, test: object, strata: str | Sequence[str]) -> pl.DataFrame:
    notices, frames, others = Notices(), [], dict[str, None]()
    for table in open_tables(gather_inputs(source), ReadOptions(), ["a", "c"]):
        if not table.has("a"):
            raise InputError(
                f"{table.name} has no column 'a'. A forest plot needs the counts in each stratum, "
                "which results do not hold: give the table of counts, an analysis, or a genotype "
                "scan's counts()."
            )
        keys = ["test"] * (test is not None or table.has("test"))
        cells = RATE_CELLS if table.has("t1") else CELLS
        for chunk in table.read([*keys, *as_names(strata)], cells, notices):
            frame = chunk.frame
            if keys:
                names = frame["test"].cast(pl.String)
                others |= dict.fromkeys(names.unique(maintain_order=True).head(6))
                frame = frame if test is None else frame.filter(names == str(test))
                if test is None and len(others) > 1:
                    break
            frames.append(frame)
    examples = quote_some(list(others)[:5])
    if test is None and len(others) > 1:
        raise InputError(f"The counts hold several tests, such as {examples}. Choose with test=.")
    if not sum(map(len, frames)):
        lacking = f"no test {quote(test)}. Their tests include {examples}" if others else "no rows"
        raise InputError(f"The counts have {lacking}.")
    notices.issue()
    return pl.concat(frames, how="vertical_relaxed")


def _in_order_of(found: pl.Series, table: pl.DataFrame, strata: str | Sequence[str]) -> pl.Series:
    """A scan sorts the strata by label, but a user's own order usually means something."""
    given = stratum_names(table[list(as_names(strata))])
    places = {label: place for place, label in enumerate(given.unique(maintain_order=True))}
    order = [places.get(label, len(places)) for label in found.struct.field("stratum")]
    return found[np.argsort(order, kind="stable")]
