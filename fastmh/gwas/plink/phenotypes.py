"""Phenotypes by PLINK's rules: from the .fam, or from columns of a --pheno file."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.formats.plink_text import read_lines
from fastmh.gwas.kernels.grouping import CASE, CONTROL, UNKNOWN
from fastmh.gwas.plink.flags import PlinkFlags
from fastmh.gwas.samples.ids import Ids, SampleList
from fastmh.gwas.samples.lists import ListReader
from fastmh.io.read.table import quote, quote_some
from fastmh.kernels.arrays import Flags, SmallInts

_MISSING = -9


class Quantitative(InputError):
    pass


@dataclass(frozen=True)
class Phenotype:
    name: str
    place: str
    values: pl.Series  # as text, in the order of the samples

    def is_known(self, from_zero: bool) -> Flags:
        try:
            return np.asarray(self.status(from_zero) != UNKNOWN)
        except Quantitative:
            numbers = self.values.cast(pl.Float64, strict=False).to_numpy()
            return np.asarray(~np.isnan(numbers) & (numbers != _MISSING))

    def status(self, from_zero: bool) -> SmallInts:
        numbers = self.values.cast(pl.Float64, strict=False).to_numpy()
        control = 0 if from_zero else 1
        odd = ~(np.isin(numbers, [_MISSING, 0, control, control + 1]) | np.isnan(numbers))
        if odd.any():
            raise Quantitative(
                f"{self.place} is quantitative: it holds {quote(self.values[int(odd.argmax())])}. "
                f"These tests need controls coded {control} and cases coded {control + 1}."
            )
        if not (numbers == control + 1).any():
            found = quote_some(self.values.drop_nulls().unique().sort().to_list(), 5)
            advice = "Add --1 if 1 is the case." if {0, 1} <= set(numbers) else ""
            advice = advice or "`fastmh gwas` also takes words."
            raise InputError(
                f"{self.place} has no cases, which are coded {control + 1}: it holds {found}. "
                f"{advice}"
            )
        status = np.select([numbers == control + 1, numbers == control], [CASE, CONTROL], UNKNOWN)
        return status.astype(np.int8)


def read_phenotypes(
    flags: PlinkFlags, sample_list: SampleList, lists: ListReader
) -> list[Phenotype]:
    if "make-pheno" in flags:
        return [_made(flags, sample_list, lists)]
    path = flags.text("pheno")
    if path is None:
        place = f"The phenotype in {sample_list.ids.source}"
        return [Phenotype("PHENO1", place, sample_list.column("PHENO1", str(_MISSING)))]
    lines = read_lines(lists.open(path), lists.notices)
    first = lines.first()
    has_header = [word.lstrip("#") for word in first[:2]] == ["FID", "IID"]
    names = first[2:] if has_header else [f"P{i}" for i in range(1, len(first) - 1)]
    chosen = [flags.whole("mpheno", 1) - 1]
    if "all-pheno" in flags and names:
        chosen = list(range(len(names)))
    if (wanted := flags.text("pheno-name")) is not None:
        if not has_header or wanted not in names:
            found = f"only {quote_some(names, 30)}" if has_header else "nor a header FID IID ..."
            raise InputError(f"{lines.name} has no column {wanted!r}, {found}.")
        chosen = [names.index(wanted)]
    width = max(chosen) + 3
    lines.require_width(width, float("inf"), f"{width}: FID, IID and the phenotypes")
    if twice := [names[i] for i in chosen if names.count(names[i]) > 1]:
        raise InputError(f"{lines.name} has two columns named {twice[0]!r}.")
    frame = lines.frame([str(i) for i in range(width)]).slice(has_header)
    rows = sample_list.join(Ids(lines.name, frame["1"], frame["0"]))
    return [
        Phenotype(
            names[i], f"The phenotype {names[i]} in {lines.name}", frame[:, i + 2].gather(rows)
        )
        for i in chosen
    ]


def _made(flags: PlinkFlags, sample_list: SampleList, lists: ListReader) -> Phenotype:
    """--make-pheno: the cases have this value in the file or, if it is *, are all that it lists."""
    path, case = flags.given["make-pheno"]
    lines, everyone = read_lines(lists.open(path), lists.notices, 3), case.strip("'") == "*"
    lines.require_width(
        3 - everyone, float("inf"), "FID, IID" + ("" if everyone else " and a value")
    )
    frame = lines.frame(["FID", "IID", "value"])
    ids = Ids(lines.name, frame["IID"], frame["FID"])
    if everyone:
        is_case = pl.Series(sample_list.is_among(ids))
        sample_list.require_some(int(is_case.sum()), ids)
    else:
        is_case = frame["value"].gather(sample_list.join(ids)) == case
        if not is_case.any():
            raise InputError(f"No sample has the value {case!r} in column 3 of {lines.name}.")
    values = (is_case.cast(pl.Int8) + int("1" not in flags)).cast(pl.String)
    return Phenotype("PHENO1", f"The phenotype made from {lines.name}", values)
