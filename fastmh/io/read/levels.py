"""The levels of a column of categories: their spelling, their order, and which one means yes."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.io.files.input import natural_order
from fastmh.io.read.labels import fold, names_nothing
from fastmh.io.read.table import quote, quote_some
from fastmh.notices import Notices

_YES_AND_NO = [
    ({"1"}, {"0"}),
    ({"true", "t", "yes", "y"}, {"false", "f", "no", "n"}),
    ({"case", "cases", "affected"}, {"control", "controls", "unaffected", "noncase", "non-case"}),
    ({"exposed", "treated", "treatment"}, {"unexposed", "untreated", "control", "placebo"}),
    ({"present", "positive", "+"}, {"absent", "negative", "-"}),
    ({"dead", "died", "death", "event"}, {"alive", "survived", "censored"}),
]


def as_levels(column: pl.Series, notices: Notices) -> pl.Series:
    """Text with one spelling for each level, and null where a value is missing."""
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
        raise InputError(
            f"The column {column.name!r} has type {column.dtype}, so it has no levels."
        )
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        text = column.cast(pl.String)
        if column.dtype.is_float():
            return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
        return text
    text = column.cast(pl.String)
    distinct = text.drop_nulls().unique().sort()
    distinct = distinct.filter(~names_nothing(distinct))
    spelling: dict[str, str] = {}
    first: dict[str, str] = {}
    for label, folded in zip(
        distinct, fold(distinct).str.replace(r"^(-?\d+)[.,]0+$", "$1"), strict=True
    ):
        spelling[label] = first.setdefault(folded, label.strip())
        if spelling[label] != label.strip():
            notices.add(
                "Labels that are only typed differently were taken as one, such as {example}.",
                example=f"{quote(spelling[label])} and {quote(label)} in {column.name!r}",
            )
    return text.replace_strict(spelling, default=None, return_dtype=pl.String)


def as_number(level: str) -> float | None:
    try:
        number = float(level)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def are_numbers(levels: Iterable[str]) -> bool:
    return all(as_number(level) is not None for level in levels)


def in_order(levels: Iterable[str], dtype: pl.DataType | None = None) -> list[str]:
    """An Enum's own order; else by value if all are numbers; else as text, digits by value."""
    levels = sorted(levels)
    if isinstance(dtype, pl.Enum):
        places = {name.strip(): i for i, name in enumerate(dtype.categories)}
        return sorted(levels, key=places.__getitem__)
    return sorted(levels, key=float if are_numbers(levels) else _as_text)


def _as_text(level: str) -> Any:
    return natural_order(level.casefold())


def find_level(levels: Sequence[str], wanted: Any) -> str | None:
    """The level that a user means, who may give 1 for "1.0" or True for "true"."""
    text = str(wanted).strip()
    for same in (
        str,
        str.casefold,
        lambda level: as_number(level) if as_number(level) is not None else level,
    ):
        if found := [level for level in levels if same(level) == same(text)]:
            return found[0]
    return None


def require_level(levels: Sequence[str], wanted: Any, column: str) -> str:
    if (level := find_level(levels, wanted)) is None:
        others = f"only {quote_some(levels)}" if levels else "and no other: it is empty"
        raise InputError(f"{column} has no level {quote(wanted)}, {others}.")
    return level


def split_in_two(
    levels: Sequence[str], yes: Any, no: Any, column: str, options: tuple[str, str]
) -> tuple[list[str], list[str]]:
    """The levels that mean yes and no, from those given or from a coding that leaves no doubt.

    `column` and `options` are the words for the column, and for the options that give the two.
    """
    chosen, others = (
        [require_level(levels, level, column) for level in _as_list(given)] for given in (yes, no)
    )
    if both := set(chosen) & set(others):
        raise InputError(f"{column}: {quote(both.pop())} is given for both sides.")
    rest = [level for level in levels if level not in (*chosen, *others)]
    if chosen and others:
        return chosen, others
    if (chosen or others) and len(rest) <= 1:
        return chosen or rest, others or rest
    if not (chosen or others) and len(levels) <= 2:
        folded = {
            level: "1"
            if as_number(level) == 1
            else "0"
            if as_number(level) == 0
            else level.casefold()
            for level in levels
        }
        for yeses, noes in _YES_AND_NO:
            if set(folded.values()) <= yeses | noes:
                chosen = [level for level in levels if folded[level] in yeses]
                return chosen, [level for level in levels if level not in chosen]
    needed = options if len(levels) > 2 else options[:1]
    flags = " and ".join(f"--{name.replace('_', '-')}" for name in needed)
    raise InputError(
        f"{column} has the levels {quote_some(levels)}. Say which to compare with {flags} "
        f"({' and '.join(f'{name}=' for name in needed)} in Python)."
    )


def _as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple | set) else [given]
