"""Pooling the counts of cohorts that name one variant with its alleles in different orders."""

from __future__ import annotations

import itertools
import json
from collections.abc import Sequence
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.io.files.input import InputFile
from fastmh.io.read.detect import kind_of
from fastmh.io.read.table import Table, quote
from fastmh.notices import Notices

_VARIANT = r"^([^:]+:[0-9]+):([^:]+):([^:]+)"  # as `fastmh gwas --counts` names it
_SWAPPED = pl.col("test").str.replace(_VARIANT, "$1:$3:$2")
_ROWS_COMPARED = 200_000


def note_swapped_alleles(tables: Sequence[Table], notices: Notices) -> None:
    """By their first rows, since such cohorts differ at many variants."""
    seen = pl.Series(dtype=pl.String)
    for table in tables if len(tables) > 1 and tables[0].dtype("test") == pl.String else ():
        for chunk in itertools.islice(table.head(_ROWS_COMPARED).read(["test"], [], Notices()), 1):
            names = chunk.frame.head(_ROWS_COMPARED).select(test=pl.nth(0).cast(pl.String))
            if not names.head(1)["test"].str.contains(_VARIANT).any():
                return
            if (twins := _twins(names.lazy(), seen.to_frame("test").lazy()).collect()).height:
                notices.say(
                    f"{table.name} has tests such as {quote(twins['test'].min())}, which an "
                    "earlier input has with its alleles in the other order, and were not pooled. "
                    "If they are the same variants, give --align-alleles."
                )
                return
            seen = pl.concat([seen, names["test"].unique()])


def _twins(rows: pl.LazyFrame, earlier: pl.LazyFrame) -> pl.LazyFrame:
    """The tests that are new, but whose names with the alleles swapped are not."""
    names = rows.select("test").unique()
    return names.join(earlier, "test", "anti").join(
        earlier, left_on=_SWAPPED, right_on="test", how="semi"
    )


def with_aligned_alleles(inputs: Sequence[Any], notices: Notices) -> list[Any]:
    """Each variant gets the order of the first file that has it."""
    aligned, earlier = [], pl.LazyFrame(schema={"test": pl.String})
    for file in inputs:
        rows = pl.scan_parquet(_allelic_counts(file).path, glob=False, hive_partitioning=False)
        twins = _twins(rows, earlier).collect()["test"]
        notices.account.count("Tests whose alleles were swapped", f"in {file.name}", len(twins))
        swap = pl.when(pl.col("test").is_in(twins.implode()))
        cells = {x: swap.then(y).otherwise(x) for x, y in zip("abcd", "cdab", strict=True)}
        rows = rows.with_columns(test=swap.then(_SWAPPED).otherwise("test"), **cells)
        aligned.append(rows if len(twins) else file)
        earlier = pl.concat([earlier, rows.select("test")]).unique().collect().lazy()
    return aligned


def _allelic_counts(file: Any) -> InputFile:
    if isinstance(file, InputFile) and kind_of(file) == "Parquet":
        options = json.loads(pl.read_parquet_metadata(file.path).get("fastmh.options", "{}"))
        if "counts" in options and options.get("model") == "allelic":
            return file
    raise InputError(
        "--align-alleles needs Parquet files that fastmh gwas --counts wrote for the allelic "
        f"model, and {getattr(file, 'name', 'a frame')} is not one. The alleles cannot be swapped "
        "in other counts."
    )
