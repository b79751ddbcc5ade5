"""Results with their tests' keys in front."""

from collections.abc import Mapping

import polars as pl

from fastmh.errors import InputError
from fastmh.stats.batch import CELLS, RATE_CELLS
from fastmh.stats.rates import RateRequest
from fastmh.stats.request import NamedColumns, Request


def result_schema(keys: Mapping[str, pl.DataType], request: Request) -> pl.Schema:
    statistics = pl.DataFrame(request.allocate(0)).schema
    for name in keys:
        if name in statistics:
            raise InputError(f"The column {name!r} has the name of a result. Rename it.")
    return pl.Schema({**keys, **statistics})


def result_frame(keys: pl.DataFrame, columns: NamedColumns) -> pl.DataFrame:
    return pl.DataFrame([*keys, *(pl.Series(name, values) for name, values in columns.items())])


def cell_names(request: Request) -> tuple[str, ...]:
    return RATE_CELLS if isinstance(request, RateRequest) else CELLS
