"""`tabulate`: records of people to the long counts that `scan_tables` reads."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.io.lazy import as_lazy
from fastmh.io.read.levels import Coding, state_sides
from fastmh.io.read.table import ReadOptions, as_names
from fastmh.notices import Notices
from fastmh.stats.batch import CELLS
from fastmh.study.records import Counted, Records, RowOptions


def tabulate(
    records: Any,
    exposure: str | Sequence[str],
    outcome: str,
    strata: str | Sequence[str] | None = None,
    *,
    count: str | None = None,
    per_person: bool = False,
    totals: Any = None,
    cuts: Mapping[str, Sequence[float]] | None = None,
    exposed: Any = None,
    unexposed: Any = None,
    case: Any = None,
    control: Any = None,
    missing: Any = None,
    letter_case: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pl.LazyFrame:
    """Count people by stratum for many exposures at once, as input for `scan_tables`.

    Parameters
    ----------
    records
        A file or data frame with a row per person, or with a `count` of people in each row.
    exposure
        One or more columns, each of which becomes a test. A person who lacks one exposure is left
        out of that test only, with a warning.
    outcome, strata, cuts
        The outcome's column, the stratum columns and their cut points, as for `analyze`.
    count, per_person, totals
        What the rows stand for, as for `analyze`.
    exposed, unexposed, case, control, missing, letter_case
        How the levels are read, as for `analyze`.
    encoding, separator, decimal, sheet
        A text file's encoding, separator and decimal mark, and a workbook's sheet. By default they
        are detected.

    Returns
    -------
    polars.LazyFrame
        A row for each exposure and stratum. The columns are ``test`` (the exposure's name),
        ``stratum`` (its labels, joined by commas), and the counts ``a``, ``b``, ``c`` and ``d``.
        The records are read each time the LazyFrame runs.

    References
    ----------
    Mantel N, Haenszel W (1959). Statistical aspects of the analysis of data from retrospective
    studies of disease. Journal of the National Cancer Institute 22, 719-748.

    Examples
    --------
    >>> import polars as pl
    >>> people = pl.DataFrame({"x": [1, 1, 0, 0], "ill": [1, 1, 1, 0], "site": "north"})
    >>> tabulate(people, ["x"], "ill", "site").collect().rows()
    [('x', 'north', 2, 0, 1, 1)]
    """
    exposures, stratifiers = as_names(exposure), as_names(strata)
    if not exposures:
        raise InputError("exposure must name at least one column.")
    reading = ReadOptions(encoding, separator, decimal, sheet)
    options = RowOptions.parse(count, per_person, totals, missing, letter_case)
    source = Records.open(records, reading, exposures, outcome, stratifiers, options, cuts)
    coding = Coding(exposed, unexposed, case, control)
    cells = dict.fromkeys(CELLS, pl.Float64() if count else pl.Int64())
    schema = pl.Schema({"test": pl.String(), "stratum": pl.String(), **cells})

    def frames() -> Iterator[pl.DataFrame]:
        notices = Notices()
        for name, counted in zip(exposures, source.counted(coding, notices), strict=True):
            state_sides("Exposed", name, counted.exposed, counted.unexposed, notices)
            state_sides("Case", outcome, counted.case, counted.control, notices)
            for reason, rows in counted.left_out.items():
                notices.add(
                    "Rows were left out of tests ({count} in all), such as {example}.",
                    rows,
                    f"{rows:,} with {reason}",
                )
            yield _long_rows(name, counted, stratifiers, schema)
        notices.issue()

    return as_lazy(frames, schema)


def _long_rows(
    name: str, counted: Counted, strata: Sequence[str], schema: pl.Schema
) -> pl.DataFrame:
    if counted.strata.is_empty():  # the test still gets its row of results
        return pl.DataFrame([(name, "nobody", 0, 0, 0, 0)], schema, orient="row")
    parts = [pl.nth(i) for i in range(len(strata))]
    if len(parts) > 1:  # escaped, so that no two strata come to share a label
        parts = [part.str.replace_all(r"([\\,])", r"\$1") for part in parts]
    label = pl.concat_str(parts, separator=", ") if parts else pl.lit("1")
    return counted.strata.select(pl.lit(name).alias("test"), label.alias("stratum"), *CELLS)
