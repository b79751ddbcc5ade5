"""What typed data declares and polars would lose: orders, intervals, periods and UUIDs.

Each becomes text, in an Enum where it has an order.
"""

from __future__ import annotations

import contextlib
import functools
import json
import os
import uuid
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import polars as pl

from fastmh.io.extras import require_extra

OrderOf = Callable[[str], list[str] | None]  # a column's categories, if it declares their order

_UUID_GROUPS = r"^(.{8})(.{4})(.{4})(.{4})(.{12})$"


class Conversion(NamedTuple):
    dtype: pl.DataType
    apply: Callable[[pl.Expr], pl.Expr]


@functools.cache
def allow_intervals() -> None:
    """Without this, polars panics at the schema of a file that has a column of SQL intervals."""
    os.environ.setdefault("POLARS_IMPORT_INTERVAL_AS_STRUCT", "1")
    pl.Config.reload_env_vars()


def conversion(column: pl.LazyFrame, dtype: pl.DataType, order_of: OrderOf) -> Conversion | None:
    """How a query's only column becomes labels, unless it serves as it is."""
    if dtype == pl.Categorical and (order := order_of(column.collect_schema().names()[0])):
        return Conversion(pl.Enum(order), lambda x: x.cast(pl.String).cast(pl.Enum(order)))
    if isinstance(dtype, pl.Categorical) and dtype != pl.Categorical:  # it has its own categories
        return Conversion(pl.String(), lambda x: x.cast(pl.String))
    if dtype == pl.Binary:
        sizes = column.drop_nulls().head(1000).collect().to_series().bin.size()
        return Conversion(pl.String(), _as_uuid) if (sizes == 16).all() else None
    if not isinstance(dtype, pl.BaseExtension):
        return None
    if dtype.ext_name() not in ("pandas.interval", "pandas.period"):
        return Conversion(dtype.ext_storage(), lambda x: x.ext.storage())  # type: ignore[arg-type]
    about = json.loads(dtype.ext_metadata() or "{}")
    stored = column.select(pl.first().ext.storage()).drop_nulls().unique().collect().to_series()
    stored = stored.sort()
    if dtype.ext_name() == "pandas.period":
        pandas = require_extra("pandas", "dev", "Reading a column of pandas' periods")
        names = [str(pandas.Period(ordinal=x, freq=about["freq"])) for x in stored]
        text = functools.partial(pl.Expr.replace_strict, old=stored, new=names, default=None)
    else:
        text = functools.partial(_as_interval, closed=about["closed"])
        names = stored.to_frame().select(text(pl.first())).to_series().drop_nulls().to_list()
    return Conversion(pl.Enum(names), lambda x: text(x.ext.storage()).cast(pl.Enum(names)))


def _as_uuid(stored: pl.Expr) -> pl.Expr:
    return stored.bin.encode("hex").str.replace(_UUID_GROUPS, "${1}-${2}-${3}-${4}-${5}")


def _as_interval(ends: pl.Expr, closed: str) -> pl.Expr:
    opening = "[" if closed in ("left", "both") else "("
    closing = "]" if closed in ("right", "both") else ")"
    return pl.format(opening + "{}, {}" + closing, *map(ends.struct.field, ("left", "right")))


def no_order(_: str) -> None:
    return None


def order_in_file(path: os.PathLike[str], kind: str, name: str) -> list[str] | None:
    """pyarrow is slow to import, so ask only about a column of categories that is used."""
    import pyarrow.dataset

    file = pyarrow.dataset.dataset(path, format="parquet" if kind == "Parquet" else "ipc")
    return order_in_dataset(file, name)


def order_in_dataset(dataset: Any, name: str) -> list[str] | None:
    if name not in dataset.schema.names or not _is_ordered(dataset.schema.field(name).type):
        return None
    return _categories(batch[0] for batch in dataset.to_batches(columns=[name]))


def order_in_table(table: Any, name: str) -> list[str] | None:
    return _categories(table[name].chunks) if _is_ordered(table[name].type) else None


def _is_ordered(arrow_type: Any) -> bool:
    return bool(getattr(arrow_type, "ordered", False))


def _categories(arrays: Iterable[Any]) -> list[str]:
    listed = (name for array in arrays for name in array.dictionary.to_pylist())
    return [name for name in dict.fromkeys(listed) if name is not None]


def from_arrow_column(column: Any) -> pl.Series:
    """A type that polars lacks becomes one that no role accepts, so it matters only if used."""
    with contextlib.suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException, ValueError):
        return pl.Series(column)
    return pl.Series([None] * len(column), dtype=pl.Struct({str(column.type): pl.Null}))


def from_pandas_column(column: Any) -> pl.Series:
    kind = column.dtype
    if (categories := getattr(kind, "categories", None)) is not None:
        is_plain = categories.dtype.kind in "biufmM"
        in_own_order = kind.ordered and not (is_plain and categories.is_monotonic_increasing)
        if in_own_order or categories.dtype.name.startswith(("interval", "period")):
            names = list(map(str, categories))
            codes = pl.Series(column.cat.codes.to_numpy()).replace(-1, None)
            return pl.Series(names, dtype=pl.Enum(list(dict.fromkeys(names)))).gather(codes)
    elif kind.name.startswith(("interval", "period")):
        return from_pandas_column(column.astype("category"))
    first = column.dropna().head(1).tolist() if kind.name == "object" else []
    if not (first and isinstance(first[0], uuid.UUID)):
        # pyarrow and polars refuse odd objects with errors of many classes.
        with contextlib.suppress(Exception):
            return pl.Series(pl.from_pandas(column))
    values = column.astype(object).where(column.notna(), None).tolist()
    if {type(value) for value in values if value is not None} in ({int}, {float}, {bool}):
        with contextlib.suppress(TypeError, OverflowError):
            return pl.Series(values)
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)
