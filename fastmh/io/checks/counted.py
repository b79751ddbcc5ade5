"""Rows that are counts, where people are expected. Read as people, they give plausible nonsense.

A table of counts lists each combination of its labels once. People repeat combinations, unless a
column tells them apart, and then the two columns that are compared are not needed for it.
"""

import contextlib
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.io.read.table import Table
from fastmh.kernels.arrays import Longs
from fastmh.notices import Notices
from fastmh.stats.cell_names import words_of

_MOST_ROWS = 5000
_MOST_COLUMNS = 30
_COUNT = re.compile(r"(n|count|counts|freq|frequency|anzahl|effectif)( (star|1|all|people|obs))?")
_MAYBE_COUNT = {"n", "count", "counts", "freq", "frequency", "len", "size", "weight", "weights"}
_MAYBE_COUNT |= {"number", "num", "total", "people", "persons", "patients", "cases", "value"}


def refuse_counted_rows(
    table: Table, compared: Sequence[str], others: Sequence[str], notices: Notices
) -> None:
    """`compared` are the exposure and the outcome, and `others` all the other columns in use."""
    used = table.positions([*compared, *others])
    unused = [name for i, name in enumerate(table.columns) if name and i not in used]
    if not unused:
        return
    unused = sorted(unused, key=_likeness, reverse=True)[:_MOST_COLUMNS]
    if (frame := _head(table, [*compared, *others[:_MOST_COLUMNS]], unused)) is None:
        return
    unused = frame.columns[len(compared) + len(others[:_MOST_COLUMNS]) :]
    if not (candidates := [name for name in unused if _could_count(frame[name])]):
        return
    first, second = (_codes(frame[name]) for name in compared)
    group = np.zeros(frame.height, np.int64)
    for name in others[:_MOST_COLUMNS]:
        group = _crossed(group, _codes(frame[name]))
    cell = _crossed(first, second)
    sizes = np.bincount(_crossed(group, cell))
    cells = (int(first.max()) + 1) * (int(second.max()) + 1)
    is_even = len(sizes) == cells * (group.max() + 1) > 3 and sizes.min() == sizes.max()
    # Further labels, such as sex where the strata are sites, come before what may be the counts.
    spare = {name: _codes(frame[name]) for name in unused}
    for name in sorted(spare, key=lambda x: (x in candidates, _likeness(x), spare[x].max())):
        known = _crossed(group, cell).max()
        if known + 1 < frame.height and candidates != [name]:
            finer = _crossed(group, spare[name])
            if _crossed(finer, cell).max() > known:
                group, candidates = finer, [x for x in candidates if x != name]
    name = max(candidates, key=_likeness)
    repeats = [_crossed(group, x).max() + 1 < frame.height for x in (cell, first, second)]
    members = np.bincount(group)
    expected_repeats = (members * (members - 1)).sum() / 2 / cells  # if the rows were people
    is_full = frame.height > 0.75 * cells * len(members)
    advice = (
        f"If that holds the counts, give --count {name if name.isidentifier() else repr(name)}; "
        "if each row is one person, give --per-person (count= or per_person=True in Python)."
    )
    if repeats == [False, True, True] and (
        is_full or expected_repeats >= (7, 3, 1)[_likeness(name)]
    ):
        raise InputError(f"{table.name} has a row for each cell and a column {name!r}. {advice}")
    if is_even or _likeness(name) == 2:
        sign = "equally many rows in every cell and " if is_even else ""
        notices.say(
            f"Each row was taken as one person, but {table.name} has {sign}a column {name!r}. "
            + advice
        )


def _likeness(name: str) -> int:
    """How much a name is like that of counts: 0, 1 or 2."""
    words = words_of(name)
    return 2 if _COUNT.fullmatch(" ".join(words)) else int(bool(_MAYBE_COUNT & set(words)))


def _head(table: Table, used: list[str], unused: list[str]) -> pl.DataFrame | None:
    """A column that is not used never stops a run, so one that cannot be read ends the check."""
    readable = []
    for name in unused:
        with contextlib.suppress(InputError):
            if _is_flat(table.dtype(name)):
                readable.append(name)
    with contextlib.suppress(InputError):
        if readable and all(_is_flat(table.dtype(name)) for name in used):
            for chunk in table.head(_MOST_ROWS).read([*used, *readable], [], Notices()):
                return chunk.frame.head(_MOST_ROWS)
    return None


def _is_flat(dtype: pl.DataType) -> bool:
    return not (dtype.is_nested() or dtype in (pl.Object, pl.Null))


def _could_count(column: pl.Series) -> bool:
    """Counts are not all 0 or 1, do not number the rows, and are whole unless named as weights."""
    if column.dtype == pl.Enum:  # a column with value labels
        return False
    if column.dtype == pl.String:
        column = column.str.replace_all(r"[,\s](\d{3})", "$1").cast(pl.Float64, strict=False)
    if not column.dtype.is_numeric() or 2 * column.null_count() >= len(column):
        return False
    values = np.sort(column.drop_nulls().cast(pl.Float64).to_numpy())
    if not (values[0] >= 0 and 1 < values[-1] < np.inf) or (np.diff(values) == 1).all():
        return False
    return _likeness(column.name) > 0 or (values[0] < values[-1] and not (values % 1).any())


def _codes(column: pl.Series) -> Longs:
    return np.unique(column.hash().to_numpy(), return_inverse=True)[1]


def _crossed(first: Longs, second: Longs) -> Longs:
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
