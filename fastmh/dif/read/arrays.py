"""Reading a NumPy matrix of numbers, whose items are named by their columns from 0."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.dif.count.blocks import Blocks
from fastmh.dif.count.matrix import Matrix
from fastmh.dif.read.dataset import Dataset
from fastmh.dif.read.people import People, PersonRoles, add_vectors
from fastmh.dif.read.wide import MOST_SPELLINGS
from fastmh.dif.scoring.candidates import ItemRules
from fastmh.dif.scoring.table import ScoringTable, score_items
from fastmh.dif.scoring.values import EMPTY_CODE, HIGHEST_SCORE, RawResponses, Response, as_number
from fastmh.kernels.arrays import Flags, Longs, SmallInts
from fastmh.notices import Notices

_MOST_MOVED = 12
_OTHER = 254  # the code in a block of any other number; within its column it has one from 256


def read_array(
    array: NDArray[Any], roles: PersonRoles, rules: ItemRules, threads: int, notices: Notices
) -> Dataset:
    people = People()
    add_vectors(roles, len(array), people, notices)
    codes = map(as_number, rules.scoring.missing_codes | rules.scoring.wrong_codes)
    raw = _Array(array, [code for code in codes if code is not None], threads)
    scoring = score_items(raw, rules.candidates(raw.names, raw.source), rules, notices)
    matrix = Matrix(raw.scores(scoring), list(scoring.marks), scoring.tops, scoring.stored_scores())
    return Dataset(scoring, matrix, people)


class _Array(RawResponses):
    """It is never copied whole. Bytes are their own codes, and are read where they lie."""

    source, layout = "the matrix", "matrix"

    def __init__(self, array: NDArray[Any], declared: Iterable[float], threads: int) -> None:
        self.people, self.names = len(array), list(map(str, range(array.shape[1])))
        self._is_bytes = array.itemsize == 1 and array.flags.forc and not np.ma.isMA(array)
        unusual = sorted(x for x in declared if x not in range(HIGHEST_SCORE + 1))
        self._spare = dict(zip(range(HIGHEST_SCORE + 1, _OTHER), unusual, strict=False))
        self._signed = array.dtype == np.int8
        self._array = array.view(np.int8) if self._is_bytes else array
        self._blocks = Blocks(self._array, None if self._is_bytes else self._encode, threads)
        self._seen = self._blocks.survey()
        self._by_seen: dict[bytes, dict[int, Response]] = {}
        self._some: dict[int, Longs] = {}
        self._others: dict[int, tuple[NDArray[Any], Longs]] = {}

    def values(self, place: int) -> Mapping[int, Response] | None:
        if (seen := self._seen[place].tobytes()) not in self._by_seen:
            codes = np.flatnonzero(self._seen[place]).tolist()
            self._by_seen[seen] = {code: self._response(code) for code in codes}
        values = self._by_seen[seen]
        if self._is_bytes or _OTHER not in values:
            return values
        if place not in self._others:
            for column in (self._array[: 2 * MOST_SPELLINGS, place], self._array[:, place]):
                others = np.ma.getdata(column)[self._encode(column).view(np.uint8) == _OTHER]
                distinct, counts = np.unique(others, return_counts=True)
                if len(distinct) > MOST_SPELLINGS:
                    return None
            self._others[place] = distinct, counts
        texts = (str(value).removesuffix(".0") for value in self._others[place][0])
        known = {code: response for code, response in values.items() if code != _OTHER}
        return known | dict(enumerate(map(Response, texts), 256))

    def _response(self, code: int) -> Response:
        if self._is_bytes:
            return Response(str(code - 256 if self._signed and code > 127 else code))
        number = self._spare.get(code, code)
        return Response("" if code == EMPTY_CODE else str(number).removesuffix(".0"))

    def counts(self, place: int) -> Mapping[int, int]:
        others = self._others[place][1] if place in self._others else np.zeros(0, np.int64)
        counts = np.append(self._counts[place], others)
        return {code: int(counts[code]) for code in self.values(place) or ()}

    @cached_property
    def _counts(self) -> Longs:
        return self._blocks.count(np.arange(len(self.names)))

    def locate(self, place: int, code: int) -> str:
        return f"responses[{np.argmax(self.some_codes(place, 1) == code)}, {place}]"

    def some_codes(self, place: int, step: int) -> Longs:
        if step == 1 or place in self._others:
            return self._codes_in(self._array[::step, place], place)
        if step not in self._some:
            self._some[step] = self._codes_in(self._array[::step].T, -1)
        return self._some[step][place]  # type: ignore[no-any-return]

    def _codes_in(self, column: NDArray[Any], place: int) -> Longs:
        codes = (column if self._is_bytes else self._encode(column)).view(np.uint8).astype(np.int64)
        if place in self._others:
            others = codes == _OTHER
            codes[others] = 256 + self._others[place][0].searchsorted(np.ma.getdata(column)[others])
        return codes

    def _encode(self, cells: NDArray[Any]) -> SmallInts:
        values = np.ma.getdata(cells)
        values = values.view(np.uint8) if values.dtype == np.bool_ else values
        with np.errstate(invalid="ignore"):
            codes = values.astype(np.int8)
            unusual = (values < 0) | (values > HIGHEST_SCORE)
            if values.dtype.kind == "f":
                unusual |= codes != values
        if unusual.any():
            _overwrite(codes, unusual, _OTHER)
            if values.dtype.kind == "f":
                _overwrite(codes, np.isnan(values), EMPTY_CODE)
            for code, number in self._spare.items():
                whole = number.is_integer() and abs(number) < 2**62
                _overwrite(codes, values == (int(number) if whole else number), code)
        if np.ma.isMA(cells):
            _overwrite(codes, np.ma.getmaskarray(cells), EMPTY_CODE)
        return codes

    def scores(self, scoring: ScoringTable) -> Blocks:
        found = {place: scoring.translation(place) for place in scoring.marks}
        changed = {place: table for place, table in found.items() if table is not None}
        if not changed:
            return self._blocks
        # How far each code moves in each column. A few codes are moved in arithmetic.
        moves = np.zeros((256, len(self.names)), np.int8)
        for place, table in changed.items():
            codes = np.flatnonzero(self._seen[place])
            moves[codes, place] = table[codes] - codes.astype(np.int8)
        moving = np.flatnonzero(moves.any(axis=1)).astype(np.uint8)
        by_column = changed.keys() & self._others.keys()
        if len(moving) > _MOST_MOVED:
            moving, by_column = moving[:0], set(changed)

        def score(cells: NDArray[Any]) -> SmallInts:
            codes = cells if self._is_bytes else self._encode(cells)
            block = codes.copy("K")
            for code in moving:
                block += (codes == code.view(np.int8)).view(np.int8) * moves[code]
            for place in by_column:
                block[:, place] = changed[place][self._codes_in(cells[:, place], place)]
            return block

        return Blocks(self._array, score, self._blocks.threads)


def _overwrite(codes: SmallInts, where: Flags, code: int) -> None:
    """`codes[where] = code`, in arithmetic, which NumPy vectorizes."""
    if where.any():
        codes += (np.uint8(code).view(np.int8) - codes) * where.view(np.int8)
