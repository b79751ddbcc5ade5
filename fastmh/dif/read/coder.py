"""Giving each different response of a column a code, a chunk at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.dif.read.labels import Dictionary, recode
from fastmh.dif.scoring.values import EMPTY_CODE, HIGHEST_SCORE, Response
from fastmh.io.read.statistical import Meaning, StatisticalTable
from fastmh.io.read.table import Table

ResponseCodes = NDArray[Any]  # bytes, while there are few enough
Meanings = Mapping[str, Meaning]

_OWN_CODES = {Response(str(score)): score for score in range(HIGHEST_SCORE + 1)}
_OWN_CODES[Response("")] = EMPTY_CODE
_OWN_RESPONSES = {code: response for response, code in _OWN_CODES.items()}
_NATIVE = {
    *(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64),
    *(pl.Float32, pl.Float64, pl.Boolean),
}


def with_stored_codes(table: Table, columns: Sequence[str]) -> tuple[Table, Mapping[str, Meanings]]:
    """Responses are scored by what is stored, not by a label or a blank that stands for it."""
    return table.with_codes(columns) if isinstance(table, StatisticalTable) else (table, {})


class ResponseCoder:
    def __init__(self) -> None:
        self._codes: dict[Response, int] = {}
        self._responses: dict[int, Response] = {}
        self._dictionaries: dict[object, tuple[Dictionary, list[int]]] = {}

    def __len__(self) -> int:
        """How many responses there are besides plain scores."""
        return len(self._codes)

    def __getitem__(self, code: int) -> Response:
        return _OWN_RESPONSES.get(code) or self._responses[code]

    def encode(self, column: pl.Series, meanings: Meanings | None) -> ResponseCodes:
        if not meanings and (plain := _as_plain_scores(column)) is not None:
            return plain
        kind = column.dtype, frozenset((meanings or {}).items())
        if kind not in self._dictionaries:
            self._dictionaries[kind] = Dictionary([column.dtype]), []
        dictionary, codes = self._dictionaries[kind]
        numbers = dictionary.encode(column)
        for text in dictionary.labels(len(codes)):
            codes.append(self._code(Response(text.strip(), *(meanings or {}).get(text, ()))))
        found = recode(numbers, codes, EMPTY_CODE)
        return found.astype(np.uint8) if max(self._responses, default=0) < EMPTY_CODE else found

    def _code(self, response: Response) -> int:
        if response in _OWN_CODES:
            return _OWN_CODES[response]
        if response not in self._codes:
            code = HIGHEST_SCORE + 1 + len(self._codes)
            self._codes[response] = code = code + (code >= EMPTY_CODE)
            self._responses[code] = response
        return self._codes[response]


def _as_plain_scores(column: pl.Series) -> ResponseCodes | None:
    """The quick way, for whole numbers that are their own codes."""
    empty, numbers = column.null_count(), column
    if column.dtype == pl.String:
        numbers = column.cast(pl.UInt8, strict=False)
        if numbers.null_count() > empty or column.str.len_bytes().max() != 1:  # 01 is not 1
            return None
    elif column.dtype not in _NATIVE:
        return None
    values = (numbers.fill_null(strategy="zero") if empty else numbers).to_numpy()
    if not (values.min() >= 0 and values.max() <= HIGHEST_SCORE):
        return None
    codes = values.astype(np.uint8)
    if values.dtype.kind == "f" and (codes != values).any():
        return None
    if empty:
        codes |= column.is_null().to_numpy().view(np.uint8) * np.uint8(EMPTY_CODE)
    return codes


def count_codes(codes: ResponseCodes) -> dict[int, int]:
    if codes.dtype == np.uint8 and len(codes):
        signed = codes.view(np.int8)  # which puts an empty cell next to 0
        span = range(int(signed.min()), int(signed.max()) + 1)
        if len(span) <= 12:
            counts = {value % 256: int(np.count_nonzero(signed == value)) for value in span[1:]}
            counts[span[0] % 256] = len(codes) - sum(counts.values())
            return {code: counts[code] for code in sorted(counts) if counts[code]}
    distinct, sizes = np.unique(codes, return_counts=True)
    return dict(zip(distinct.tolist(), sizes.tolist(), strict=True))
