"""What PLINK's flags say of variants: the species, which to use, and which allele is A1."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.chromosomes import HUMAN_AUTOSOMES, ChromosomeSet
from fastmh.gwas.filters import VariantFilter
from fastmh.gwas.formats.plink_text import read_lines
from fastmh.gwas.plink.flags import SPECIES, PlinkFlags
from fastmh.gwas.samples.lists import ListReader
from fastmh.kernels.arrays import Flags
from fastmh.notices import Notices
from fastmh.stats.request import split_names

_UNITS = {"bp": 1, "kb": 1e3, "mb": 1e6}
_IMPOSSIBLE = "{count} variant(s), such as {example}, lack the allele that is listed for them."


@dataclass(frozen=True)
class Species(ChromosomeSet):
    absent: tuple[str, ...] = ()  # of X, Y, XY and MT, whose numbers then stay unused

    @classmethod
    def of(cls, flags: PlinkFlags) -> Species:
        words = flags.given.get("chr-set", [str(HUMAN_AUTOSOMES)])
        words = sorted(words, key=lambda word: word.startswith("no-"))
        words = next((own.split() for name, own in SPECIES.items() if name in flags), words)
        if "autosome-num" in flags:
            words = [str(flags.whole("autosome-num", 0)), "no-y", "no-xy", "no-mt"]
        if not re.fullmatch("-?0*[1-9][0-9]{0,5}", words[0]):
            raise InputError(f"--chr-set needs a whole number other than 0, not {words[0]!r}.")
        count, contigs = int(words[0]), "allow-extra-chr" in flags
        if count < 0:
            return cls(-count, ("all",), contigs, absent=("X", "Y", "XY", "MT"))
        return cls(count, (), contigs, absent=tuple(word[3:].upper() for word in words[1:]))

    def name(self, code: str) -> str:
        if (name := super().name(code)) in self.absent:
            raise InputError(
                f"this species has no chromosome {code}. Check the species flag, or give the "
                "number of autosomes with --chr-set."
            )
        return name

    def listed(self, words: list[str]) -> list[str]:
        """A range may span numbers that are unused."""
        every = ChromosomeSet(self.autosomes, (), self.contigs)
        return [name for item in split_names(words) for name in every.expand(item)]


@dataclass(frozen=True)
class Condition(VariantFilter[pl.DataFrame]):
    holds: pl.Expr
    needs: str

    def keep(self, variants: pl.DataFrame) -> Flags:
        return variants.select(self.holds).to_series().to_numpy()

    def describe(self) -> str:
        return self.needs


def conditions(flags: PlinkFlags, species: Species) -> list[Condition]:
    """The filters that need no genotypes, but for --extract and --exclude."""
    found, chromosome = [], pl.col("chromosome")
    autosomes = [str(number) for number in range(1, species.autosomes + 1)]
    for flag, names in (("autosome", autosomes), ("autosome-xy", [*autosomes, "XY"])):
        if flag in flags:
            found.append(Condition(chromosome.is_in(names), f"a chromosome that --{flag} keeps"))
    for flag in ("chr", "not-chr"):
        if flag in flags:
            holds = chromosome.is_in(species.listed(flags.given[flag])) == (flag == "chr")
            found.append(Condition(holds, f"a chromosome that --{flag} keeps"))
    for flag in flags.given:
        if ends := re.fullmatch("(from|to)-(bp|kb|mb)", flag):
            if len(species.listed(flags.given["chr"])) != 1:
                raise InputError(f"--{flag} needs --chr with a single chromosome.")
            limit = round(flags.number(flag, 0, 0, 1e12) * _UNITS[ends[2]], 6)
            holds = (
                pl.col("position") >= limit if ends[1] == "from" else pl.col("position") <= limit
            )
            found.append(Condition(holds, f"a position that --{flag} keeps"))
    if "snps-only" in flags:
        letter = "^[ACGTacgt0]$" if flags.given["snps-only"] else "^.$"
        holds = pl.all_horizontal(pl.col("effect_allele", "other_allele").str.contains(letter))
        found.append(Condition(holds, "alleles that --snps-only keeps"))
    return found


@dataclass(frozen=True)
class ForcedAlleles:
    """--a1-allele or --a2-allele."""

    flag: str
    ids: pl.Series  # sorted
    alleles: pl.Series

    @classmethod
    def read(cls, flags: PlinkFlags, lists: ListReader) -> ForcedAlleles | None:
        if (flag := next((x for x in ("a1-allele", "a2-allele") if x in flags), None)) is None:
            return None
        path, *more = flags.given[flag]
        *columns, skip = [*more, *["2", "1", "0"][len(more) :]]
        if not all(re.fullmatch("[1-9][0-9]{0,3}", x) for x in columns) or len(set(columns)) < 2:
            raise InputError(f"--{flag} needs two different columns: of the allele and of the ID.")
        allele, name = map(int, columns)
        lines = read_lines(lists.open(path), lists.notices, width := max(allele, name))
        frame = lines.frame([str(i) for i in range(1, width + 1)])
        if skip.isdecimal():
            used = lines.numbers > int(skip)
        else:
            used = ~frame["1"].str.starts_with(skip.strip("'\"")).to_numpy()
        if (short := used & (lines.widths < width)).any():
            raise lines.fault(int(short.argmax()), f"this line has no column {width}.")
        frame = frame.filter(used).sort(str(name))
        return cls(flag, frame[str(name)], frame[str(allele)])

    def apply(
        self, variants: pl.DataFrame, swapped: Flags, kept: Flags, notices: Notices
    ) -> tuple[pl.DataFrame, Flags]:
        """The variants, whose unknown allele 0 may get its name, and whether A1 is their second."""
        starts, ends = (
            self.ids.search_sorted(variants["id"], x).to_numpy() for x in ("left", "right")
        )
        if (twice := kept & (ends > starts + 1)).any():
            raise InputError(f"--{self.flag} lists {variants['id'][int(twice.argmax())]!r} twice.")
        listed = kept & (ends > starts)
        wanted = self.alleles.gather(pl.Series(starts).scatter(np.flatnonzero(~listed), None))
        pair = first, second = variants["effect_allele"], variants["other_allele"]
        is_first, is_second = (x.eq_missing(wanted).to_numpy() for x in pair)
        lacking, (no_first, no_second) = listed & ~is_first & ~is_second, (x == "0" for x in pair)
        names_first = lacking & no_first.to_numpy()
        names_second = lacking & ~names_first & no_second.to_numpy()
        is_first, is_second = is_first | names_first, (is_second & ~is_first) | names_second
        set_here = is_first | is_second
        notices.account.count("Alleles", f"set by --{self.flag}", int(set_here.sum()))
        if (impossible := listed & ~set_here).any():
            notices.add(
                _IMPOSSIBLE, int(impossible.sum()), variants["id"][int(impossible.argmax())]
            )
        named = variants.with_columns(
            effect_allele=wanted.zip_with(pl.Series(names_first), first),
            other_allele=wanted.zip_with(pl.Series(names_second), second),
        )
        return named, np.where(set_here, is_second == (self.flag == "a1-allele"), swapped)
