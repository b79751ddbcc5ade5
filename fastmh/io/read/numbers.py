"""Numbers written as text, in whichever style a table uses throughout."""

import polars as pl

from fastmh.io.read.table import Chunk, quote

MISSING_SPELLINGS = ["", ".", "-", "?", "na", "n/a", "#n/a", "#na", "<na>", "nan", "null", "none"]

_SPACES = "[ \u00a0\u2009\u202f'\u2019]"
_OTHER_MARK = {".": ",", ",": "."}
_AMBIGUOUS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def _pattern(decimal: str) -> str:
    """A number with this decimal mark, its thousands set off in any other way or not at all."""
    marks = (f"[{_OTHER_MARK[decimal]}]", _SPACES)
    grouped = "|".join(f"[1-9][0-9]{{0,2}}({mark}[0-9]{{3}})+" for mark in marks)
    return f"^[+-]?({grouped}|[0-9]*)([{decimal}][0-9]*)?([eE][+-]?[0-9]+)?$"


def is_missing(text: pl.Expr) -> pl.Expr:
    return text.is_null() | text.str.strip_chars().str.to_lowercase().is_in(MISSING_SPELLINGS)


class NumberParser:
    """Parses the chunks of one table. The first that shows the decimal mark settles it."""

    def __init__(self, decimal: str | None, comma_separated: bool = False) -> None:
        self._decimal = decimal
        self._comma_separated = comma_separated

    def parse(self, chunk: Chunk, columns: list[str]) -> Chunk:
        """`chunk` with these text columns as Float64."""
        text = chunk.frame.select(columns)
        if self._decimal is None:
            self._decimal = self._settle(chunk, text)
        parsed = text.cast(pl.Float64, strict=False)
        numbers = [
            column
            if self._decimal != "," and _is_complete(column, text[column.name])
            else self._parse_slowly(chunk, column.name)
            for column in parsed
        ]
        return chunk.with_frame(chunk.frame.with_columns(numbers))

    def _parse_slowly(self, chunk: Chunk, name: str) -> pl.Series:
        decimal = self._decimal or "."
        text = pl.col(name).str.strip_chars().str.replace("^\u2212", "-")
        plain = text.str.replace_all(f"{_SPACES}|[{_OTHER_MARK[decimal]}]", "")
        readable = text.str.contains(_pattern(decimal)) | text.str.contains(r"(?i)^[+-]?inf")
        number = pl.when(readable).then(plain.str.replace(",", ".").cast(pl.Float64, strict=False))
        parsed = chunk.frame.select(number=number, bad=number.is_null() & ~is_missing(text))
        if parsed["bad"].any():
            row = int(parsed["bad"].arg_true()[0])
            value = chunk.frame[name].slice(row, 1)
            cause = "is not a number."
            if (
                value.str.contains("[0-9]")[0]
                and value.str.contains(_pattern(_OTHER_MARK[decimal]))[0]
            ):
                cause = f"is not a number in a table whose decimal mark is {decimal!r}."
            raise chunk.fault(row, name, f"{quote(value[0])} {cause}")
        return parsed["number"].alias(name)

    def _settle(self, chunk: Chunk, text: pl.DataFrame) -> str | None:
        values = pl.concat([column.alias("value") for column in text]).drop_nulls()
        marked = values.filter(values.str.contains(r"[0-9][.,]|[.,][0-9]")).str.strip_chars()
        if marked.is_empty():
            return None
        point, comma = (marked.str.contains(_pattern(mark)) for mark in ".,")
        telling = (point ^ comma).arg_true()
        if len(telling):
            return "." if point[telling[0]] else ","
        if not point.any():
            return None
        # Only the likes of 1.234 and 1,234 are left.
        used = [mark for mark in ".," if marked.str.contains(mark, literal=True).any()]
        if len(used) == 1 and values.str.contains("^[0-9]{4,}$").any():
            return used[0]  # this table does not set off thousands
        if self._comma_separated and ("," in used or not values.str.contains("^[0-9]+$").any()):
            return "."
        found = text.select(pl.all().str.strip_chars().str.contains(_AMBIGUOUS).arg_true().first())
        row, name = min((column[0], column.name) for column in found if column[0] is not None)
        value = text[name][row].strip()
        whole, fraction = value[:-4] + value[-3:], f"{value[:-4]} and {value[-3:]} thousandths"
        raise chunk.fault(
            row,
            name,
            f"{quote(value)} may be {whole}, or {fraction}, and no other value tells which. "
            "Give the decimal mark: --decimal . or --decimal , (decimal= in Python).",
        )


def _is_complete(parsed: pl.Series, text: pl.Series) -> bool:
    return parsed.null_count() == text.null_count() and not parsed.is_nan().any()
