"""Telling cases from controls, and males from others, in a column of levels."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.kernels.grouping import CASE, CONTROL, UNKNOWN
from fastmh.gwas.samples.design import OTHER, Untestable
from fastmh.io.read.levels import as_number, check_event_name, find_level, in_order, split_in_two
from fastmh.io.read.table import quote, quote_some
from fastmh.kernels.arrays import SmallInts

NO_SEX, MALE, FEMALE = range(3)

_SEXES = {
    **dict.fromkeys(["0", "-9", "u", "unknown", "other"], NO_SEX),
    **dict.fromkeys(["1", "m", "male", "man"], MALE),
    **dict.fromkeys(["2", "f", "female", "woman"], FEMALE),
}
_MISSING_CODE = -9
_MOST_CODES = 10  # a column of more different numbers is a measurement


@dataclass(frozen=True)
class PhenotypeCoding:
    cases: list[str]
    controls: list[str]
    others: list[str]  # levels that are neither, nor missing

    @classmethod
    def find(
        cls, values: pl.Series, place: str, case: list[Any], control: list[Any], from_plink: bool
    ) -> PhenotypeCoding:
        """The levels that were given, or those that leave no doubt."""
        levels = in_order(x for x in values.drop_nulls().unique() if as_number(x) != _MISSING_CODE)
        numbers = [_as_number(level) for level in levels]
        if from_plink and numbers == [0, 1] and not (case or control):
            raise InputError(
                f"{place} holds 0 and 1, which in PLINK's coding are missing and control, so "
                "there are no cases. If 1 is the case, give --case 1 (case= in Python)."
            )
        if (
            from_plink
            and numbers in ([0], [0, 2], [0, 1, 2])
            and "0" not in map(str, case + control)
        ):
            levels, numbers = levels[1:], numbers[1:]
        if len(levels) < 2:
            found = f"only the level {quote(levels[0])}" if levels else "only missing values"
            raise Untestable(f"{place} holds {found}, but a test needs cases and controls.")
        if not (case and control):
            _refuse_measurements([number for number in numbers if number is not None], place)
        if not (case or control):
            check_event_name(values.name, levels, place)
        if numbers == [1, 2] and not (case or control):
            case = levels[1:]
        cases, controls = split_in_two(levels, case, control, place, ("case", "control"))
        if not (cases and controls):
            raise Untestable(f"{place} has no {'controls' if cases else 'cases'}.")
        return cls(cases, controls, [level for level in levels if level not in cases + controls])

    def status(self, values: pl.Series) -> SmallInts:
        codes = dict.fromkeys(self.cases, CASE) | dict.fromkeys(self.controls, CONTROL)
        return _recode(values, codes | dict.fromkeys(self.others, OTHER), UNKNOWN)

    def describe(self) -> str:
        cases, controls = (" or ".join(map(quote, x)) for x in (self.cases, self.controls))
        return f"a case is {cases} and a control is {controls}"


def sex_of(values: pl.Series) -> SmallInts:
    codes = {text: _SEXES.get(text.casefold(), NO_SEX) for text in values.drop_nulls().unique()}
    return _recode(values, codes, NO_SEX)


def with_male(values: pl.Series, male: Any, place: str) -> pl.Series:
    """As M and F, where `male` is one of two levels and the other is female."""
    known = [x for x in in_order(values.drop_nulls().unique()) if as_number(x) != _MISSING_CODE]
    level = find_level(known, male)
    others = [x for x in known if x != level]
    if len(others) > 1:
        others = [x for x in others if _SEXES.get(x.casefold()) != NO_SEX]
    if level is None or len(others) > 1:
        raise InputError(
            f"{place} holds {quote_some(known)}. --male {male} must be one of two levels."
        )
    coded = {level: "M", **dict.fromkeys(others, "F")}
    return values.replace_strict(coded, default=None, return_dtype=pl.String)


def is_sex(values: pl.Series) -> bool:
    """Whether a column's coding is sure. With only 0 and 1, either might be the males."""
    levels = {text.casefold() for text in values.drop_nulls().unique()} - {"-9"}
    return levels <= set(_SEXES) and levels != {"0", "1"}


def levels_for(given: Any, phenotypes: Iterable[str]) -> dict[str, list[Any]]:
    """From levels for every phenotype, PHENOTYPE=LEVEL, or a mapping from phenotypes to levels."""
    names = {name.casefold(): name for name in phenotypes}
    if isinstance(given, Mapping):
        if unknown := [name for name in given if str(name).casefold() not in names]:
            raise InputError(f"A level is given for {quote(unknown[0])}, which is not a phenotype.")
        given = [f"{name}={level}" for name, levels in given.items() for level in _listed(levels)]
    shared = []
    own: dict[str, list[Any]] = {}
    for item in _listed(given):
        name, equals, level = str(item).partition("=")
        if equals and name.casefold() in names:
            own.setdefault(names[name.casefold()], []).append(level)
        else:
            shared.append(item)
    return {name: own.get(name, shared) for name in names.values()}


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | set) else [given] * (given is not None)


def _as_number(level: str) -> float | None:
    return as_number(level.replace(",", "."))


def _recode(values: pl.Series, codes: dict[str, int], otherwise: int) -> SmallInts:
    found = np.full(len(values), otherwise, np.int8)
    for level, code in codes.items():
        if code != otherwise:
            found[values.eq_missing(level).to_numpy()] = code
    return found


def _refuse_measurements(numbers: list[float], place: str) -> None:
    if len(numbers) > (_MOST_CODES if all(number.is_integer() for number in numbers) else 2):
        raise InputError(
            f"{place} is quantitative: it holds {len(numbers):,} different values, from "
            f"{min(numbers):g} to {max(numbers):g}. These tests need cases and controls."
        )
