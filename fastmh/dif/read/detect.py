"""Choosing the reader that fits the responses."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.dif.count.responses import Dataset
from fastmh.dif.read.long import LongLayout, read_long
from fastmh.dif.read.people import column_of_objects
from fastmh.dif.read.selection import names_a_person
from fastmh.dif.read.validation import ItemRules
from fastmh.dif.read.wide import read_array, read_wide
from fastmh.errors import InputError
from fastmh.io.read.columnar import FrameTable
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.table import ReadOptions, Table
from fastmh.notices import Notices

_USUAL_NAMES = {
    "item": ("item", "item_id", "itemid", "question", "question_id"),
    "score": ("score", "response", "resp", "correct", "answer"),
}


def read_responses(
    responses: Any,
    roles: dict[str, Any],
    long_columns: dict[str, str | None],
    rules: ItemRules,
    reading: ReadOptions,
    threads: int,
    notices: Notices,
) -> Dataset:
    """`roles` has the group and the like, and `long_columns` the person, item and score."""
    if _is_matrix(responses):
        array = _as_matrix(responses)
        if named := [
            role for role, given in (roles | long_columns).items() if isinstance(given, str)
        ]:
            raise InputError(
                f"A matrix has no named columns, so {named[0]} cannot name one. Give group, match, "
                "booklet and weights as vectors with a value for each row."
            )
        if array.dtype.kind in "biuf" and not rules.key:
            return read_array(array, roles, rules, threads, notices)
        columns = [column_of_objects(str(i), column.tolist()) for i, column in enumerate(array.T)]
        tables: list[Table] = [FrameTable(pl.DataFrame(columns), "the matrix", reading)]
    else:
        expected = [name for name in (roles | long_columns).values() if isinstance(name, str)]
        tables = open_tables(gather_inputs(responses), reading, expected)
    if layout := _long_layout(tables[0], long_columns):
        return read_long(tables, layout, roles, rules, notices)
    return read_wide(tables, roles, long_columns["person"], rules, threads, notices)


def _is_matrix(responses: Any) -> bool:
    if isinstance(responses, list | tuple):
        return bool(responses) and isinstance(responses[0], list | tuple | np.ndarray)
    return isinstance(responses, np.ndarray)


def _as_matrix(responses: Any) -> NDArray[Any]:
    try:
        array = responses if np.ma.isMaskedArray(responses) else np.asarray(responses)
    except ValueError:
        raise InputError("The rows of responses are not all of one length.") from None
    if array.ndim != 2 or not array.size:
        raise InputError(
            f"responses has shape {array.shape}, but needs a row per person and a column per item."
        )
    return array


def _long_layout(table: Table, given: dict[str, str | None]) -> LongLayout | None:
    """A table is long if its item or score column is named, or has both under usual names."""
    found = {
        role: given[role] or _only([name for name in names if table.has(name)])
        for role, names in _USUAL_NAMES.items()
    }
    has_both = all(any(map(table.has, names)) for names in _USUAL_NAMES.values())
    if not (given["item"] or given["score"] or has_both):
        return None
    found["person"] = given["person"] or _only(list(filter(names_a_person, table.columns)))
    if unknown := [role for role, name in found.items() if name is None]:
        raise InputError(
            f"{table.name} has a row per response, but which column is the {unknown[0]}? "
            f"Name it with --{unknown[0]}."
        )
    return LongLayout(**{role: str(name) for role, name in found.items()})


def _only(names: list[str]) -> str | None:
    return names[0] if len(names) == 1 else None
