"""The samples of a genotype file, in the order of their calls, and finding them in other lists."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.formats.plink_text import read_lines
from fastmh.io.files.input import InputFile
from fastmh.io.read.table import quote_some
from fastmh.kernels.arrays import Flags, Ints
from fastmh.notices import Notices

FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]

_NEAR_MISSES: dict[str, Callable[[pl.Series], pl.Series]] = {
    "upper and lower case": lambda ids: ids.str.to_lowercase(),
    "leading zeros, which a spreadsheet drops": lambda ids: ids.str.strip_chars_start("0"),
    "a final .0": lambda ids: ids.str.strip_suffix(".0"),
    "their punctuation": lambda ids: ids.str.replace_all(r"[\W_]", ""),
    "an X in front, which R adds": lambda ids: ids.str.strip_prefix("X"),
}


@dataclass(frozen=True)
class Ids:
    """Samples as a file names them."""

    source: str
    individual: pl.Series
    family: pl.Series | None = None

    def __len__(self) -> int:
        return len(self.individual)

    @cached_property
    def keys(self) -> pl.Series:
        if self.family is None:
            return self.individual
        return pl.select(pl.concat_str(self.family, self.individual, separator=" ")).to_series()

    def order(self) -> Ints:
        """The samples by IID and then FID, so that the order in a file does not matter."""
        ids = pl.DataFrame({"IID": self.individual, "FID": self.family}).with_row_index()
        return ids.sort("IID", "FID")["index"].to_numpy().astype(np.int32)

    def equals(self, other: Ids) -> bool:
        if self.family is None or other.family is None:
            return self.family is other.family and self.individual.equals(other.individual)
        return self.individual.equals(other.individual) and self.family.equals(other.family)

    def require_distinct(self) -> None:
        if self.individual.n_unique() < len(self) and self.keys.n_unique() < len(self):
            raise _repeated(self.source, self.keys)


@dataclass(frozen=True)
class SampleList:
    ids: Ids
    details: pl.DataFrame  # all the columns of a .fam or .psam, as text
    plink_coded: bool = True  # a .sample file has 0 for a control and 1 for a case

    @classmethod
    def of_names(cls, source: str, names: list[str]) -> SampleList:
        if not names:
            raise InputError(f"{source} has no samples, so there are no genotypes to count.")
        return cls._of(source, pl.DataFrame({"IID": names}))

    @classmethod
    def read(cls, file: InputFile, notices: Notices) -> SampleList:
        """From a .fam or a .psam."""
        lines = read_lines(file, notices)
        while len(lines) > 1 and re.match("#(?![FI]ID$)", lines.first()[0]):
            lines = lines.after(1)
        columns = lines.first()
        if columns[0] in ("#FID", "#IID"):
            columns = [columns[0][1:], *(_usual_heading(name, columns) for name in columns[1:])]
            if "IID" not in columns or len(set(columns)) < len(columns):
                raise lines.fault(0, "the header must name IID, and no column twice.")
            lines = lines.after(1)
            lines.require_width(len(columns), len(columns), f"the header's {len(columns)}")
        else:
            if [name.upper() for name in columns[:2]] == FAM_COLUMNS[:2]:
                raise lines.fault(0, "a .fam file has no header. Remove this line.")
            width = max(len(columns), len(FAM_COLUMNS) - 1)  # PLINK 2 needs no phenotype
            columns = FAM_COLUMNS[:width]
            lines.require_width(width, width, f"{width}: FID, IID, father, mother, sex, phenotype")
        if not len(lines):
            raise InputError(f"{file.name} lists no samples.")
        details = lines.frame(columns)
        if "SID" in details and details.select("^[FI]ID$").is_duplicated().any():
            # Several samples of one individual, named as PLINK 2 names them in a VCF.
            joined = pl.when(pl.col("SID") != "0").then(pl.col("IID") + "_" + pl.col("SID"))
            details = details.with_columns(IID=joined.otherwise("IID"))
        return cls._of(file.name, details)

    @classmethod
    def _of(cls, source: str, details: pl.DataFrame) -> SampleList:
        ids = Ids(source, details["IID"], details.get_column("FID", default=None))
        ids.require_distinct()
        return cls(ids, details)

    def __len__(self) -> int:
        return len(self.ids)

    def column(self, name: str, default: str) -> pl.Series:
        if name in self.details:
            return self.details[name]
        return pl.repeat(default, len(self), eager=True)

    def find(self, listed: Ids, repeats: bool = False) -> pl.Series:
        """Each sample's row in `listed`, or null. Unless `repeats`, none may be there twice."""
        if listed.equals(self.ids):
            return pl.int_range(len(self), dtype=pl.UInt32, eager=True)
        ours, theirs, rows = max(
            ((*pair, _rows(*pair)) for pair in self._comparable(listed)),
            key=lambda match: match[2].count(),
        )
        by_iid = listed.family is None and self.ids.family is not None
        if by_iid and len(twice := ours.filter(ours.is_duplicated() & rows.is_not_null())):
            raise InputError(
                f"{listed.source} names samples by IID alone, but the IID {twice[0]!r} is repeated "
                f"in {self.ids.source}. Give FID and IID."
            )
        if not repeats and rows.count() < len(theirs) and theirs.n_unique() < len(theirs):
            known = theirs.filter(theirs.is_in(ours.implode()))
            if known.n_unique() < len(known):
                raise _repeated(listed.source, known)
        return rows

    def join(self, listed: Ids) -> pl.Series:
        """As `find`, for a list that must hold some of the samples."""
        rows = self.find(listed)
        self.require_some(rows.count(), listed)
        return rows

    def require_some(self, found: int, listed: Ids, advice: str = "") -> None:
        if not found:
            theirs, ours = (quote_some(ids.keys.head(3).to_list()) for ids in (listed, self.ids))
            raise InputError(
                f"No sample ID in {listed.source} matches one in {self.ids.source}. The first has "
                f"{theirs or 'none'}; the second has {ours}.{self.near_miss(listed) or advice}"
            )

    def near_miss(self, listed: Ids) -> str:
        """A sentence, if more of the IDs would match but for one difference."""
        ours, theirs = self.ids.individual, listed.individual.drop_nulls()
        exact = self.find(listed, repeats=True).count()
        if ours.is_in(theirs.implode()).sum() > exact:
            return (
                " The IIDs match, but the FIDs differ. For a table, give --sample-id IID; in a "
                "list, give the IID alone."
            )
        for difference, plain in _NEAR_MISSES.items():
            if plain(ours).is_in(plain(theirs).implode()).sum() > exact:
                return f" Some differ only in {difference}; write them as the genotypes do."
        return ""

    def is_among(self, listed: Ids) -> Flags:
        return self.find(listed, repeats=True).is_not_null().to_numpy()

    def _comparable(self, listed: Ids) -> list[tuple[pl.Series, pl.Series]]:
        """The ways in which the two may name the same sample."""
        ours = self.ids
        if listed.family is None:
            # PLINK writes a VCF's names as FID_IID, where the FID is often the IID again, or 0.
            first, theirs = ours.individual[0], listed.individual
            half = first[: len(first) // 2]
            ways = [theirs + "_" + theirs] if first == f"{half}_{half}" else []
            ways += ["0_" + theirs] if first.startswith("0_") else []
            return [(ours.individual, x) for x in (theirs, *ways)]
        if ours.family is not None:
            return [(ours.keys, listed.keys)]
        exported = listed.family + "_" + listed.individual  # as PLINK writes a VCF
        return [(ours.keys, listed.individual), (ours.keys, exported)]


def _usual_heading(name: str, header: list[str]) -> str:
    usual = name.upper()
    return usual if usual in ("SID", *FAM_COLUMNS[1:-1]) and usual not in header else name


def _rows(ours: pl.Series, theirs: pl.Series) -> pl.Series:
    places = theirs.to_frame("key").with_row_index("row")
    joined = ours.to_frame("key").join(places, "key", "left", maintain_order="left")
    if joined.height > len(ours):  # some are listed twice
        places = places.unique("key", keep="first")
        joined = ours.to_frame("key").join(places, "key", "left", maintain_order="left")
    return joined["row"]


def _repeated(source: str, keys: pl.Series) -> InputError:
    repeated = keys.filter(keys.is_duplicated()).unique(maintain_order=True).to_list()
    return InputError(
        f"{source} has repeated sample IDs: {quote_some(repeated, 5)}. Each must appear once."
    )
