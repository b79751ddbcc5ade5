"""Which columns of a table of counts hold what, and reading them checked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from fastmh.errors import InputError
from fastmh.io.checks.totals import TotalLabels
from fastmh.io.files.input import fractions_of
from fastmh.io.read.table import Chunk, Table, common_type
from fastmh.notices import Notices
from fastmh.stats.counts import is_count, why_not_a_count


@dataclass(frozen=True)
class Layout:
    test: tuple[str, ...]
    strata: tuple[str, ...]
    cells: tuple[str, ...]  # none if each row is a person
    events_totals: bool
    carry: tuple[str, ...] = ()
    totals: TotalLabels = None
    strata_last: bool | None = None


class StackedTables:
    """Several tables read as one, with their label columns in common types.

    A label is never missing unless it is `optional`, or `carried`, which may be of any type.
    """

    def __init__(
        self,
        tables: Sequence[Table],
        labels: Sequence[str],
        numbers: Sequence[str],
        optional: Sequence[str] = (),
        carried: Sequence[str] = (),
    ) -> None:
        for table in tables:
            table.positions([*labels, *numbers])
        self.tables, self.numbers = tables, tuple(numbers)
        self.optional, self.carried = tuple(optional), tuple(carried)
        self.label_types = {name: _common_type(tables, name, name in carried) for name in labels}

    def read(
        self, labels: Sequence[str], numbers: Sequence[str], notices: Notices
    ) -> Iterator[Chunk]:
        spans = fractions_of(table.file.size if table.file else 1 for table in self.tables)
        empty = True
        for table, (start, end) in zip(self.tables, spans, strict=True):
            casts = {
                n: self.label_types[n] for n in labels if table.dtype(n) != self.label_types[n]
            }
            for chunk in table.read(labels, numbers, notices):
                empty = False
                frame = chunk.frame.cast(casts) if casts else chunk.frame  # type: ignore[arg-type]
                for name in labels:
                    if name in self.optional and frame[name].dtype.is_float():
                        frame = frame.with_columns(frame[name].fill_nan(None))
                    elif name not in (*self.optional, *self.carried):
                        _require_labels(chunk, name)
                yield replace(chunk, frame=frame, progress=start + (end - start) * chunk.progress)
        if empty and self.tables[0].file:
            raise InputError(f"{self.tables[0].name} has columns, but no rows.")


def checked_cells(chunk: Chunk, layout: Layout) -> pl.DataFrame:
    """The chunk's frame, with its cells valid and as a, b, c, d."""
    frame = chunk.frame
    faults = [(row, name) for name in layout.cells if (row := _first_bad(frame[name])) is not None]
    if faults:
        row, name = min(faults, key=lambda fault: fault[0])
        raise chunk.fault(row, name, why_not_a_count(frame[name][row]))
    if layout.events_totals:
        for events, total in (layout.cells[:2], layout.cells[2:]):
            wide = pl.Int64 if frame[events].dtype.is_signed_integer() else pl.Float64
            wide = wide if frame[total].dtype.is_signed_integer() else pl.Float64
            others = frame[total].cast(wide) - frame[events].cast(wide)
            if (row := _first_bad(others)) is not None:
                cause = more_events_than_people(frame[events][row], frame[total][row])
                raise chunk.fault(row, events, cause)
            frame = frame.with_columns(others)
    return frame


def are_whole(frame: pl.DataFrame, layout: Layout) -> bool:
    """Whether the cells are a, b, c, d as they stand, and valid unless one is negative."""
    cells = (frame[name] for name in layout.cells)
    return not layout.events_totals and all(map(_is_whole, cells))


def _is_whole(column: pl.Series) -> bool:
    return column.dtype.is_integer() and not column.has_nulls()


def more_events_than_people(events: float, total: float) -> str:
    return f"the number of events, {events}, is more than the group's total of {total}."


def _first_bad(column: pl.Series) -> int | None:
    """A missing value reaches NumPy as NaN."""
    if _is_whole(column) and column.min() >= 0:  # type: ignore[operator]
        return None
    good = is_count(column.to_numpy())
    return None if good.all() else int(good.argmin())


def _require_labels(chunk: Chunk, name: str) -> None:
    column = chunk.frame[name]
    if column.dtype.is_float():
        column = column.fill_nan(None)
    if column.has_nulls():
        raise chunk.fault(
            int(column.is_null().arg_true()[0]),
            name,
            "the label is missing. Fill it in, or remove the row if it is a total or a note.",
        )


def _common_type(tables: Sequence[Table], name: str, carried: bool) -> pl.DataType:
    types = [table.dtype(name) for table in tables]
    for table, dtype in zip(tables, types, strict=True):
        if dtype == pl.Object or (not carried and (dtype.is_nested() or dtype == pl.Binary)):
            raise InputError(
                f"{table.name}, column {name!r}: type {dtype} cannot serve as a label."
            )
    if (common := common_type(types)) is not None:
        return common
    other = next(i for i, dtype in enumerate(types) if dtype != types[0])
    raise InputError(
        f"The column {name!r} is {types[0]} in {tables[0].name} but {types[other]} in "
        f"{tables[other].name}, so their labels cannot be matched. Save both with one type."
    )
