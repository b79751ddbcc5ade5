"""Chromosome names, and who carries how many copies of each."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from fastmh.errors import InputError
from fastmh.kernels.arrays import Flags, SmallInts

HUMAN_AUTOSOMES = 22
_AFTER_AUTOSOMES = ("X", "Y", "XY", "MT")  # in the order of PLINK's numbers


class Inheritance(IntEnum):
    DIPLOID = 0
    X = 1
    Y = 2
    HAPLOID = 3

    def ploidy(self, male: Flags) -> SmallInts:
        others, males = ((2, 2), (2, 1), (0, 1), (1, 1))[self]
        return np.where(male, np.int8(males), np.int8(others))


@dataclass(frozen=True)
class ChromosomeSet:
    autosomes: int = HUMAN_AUTOSOMES
    haploid: tuple[str, ...] = ()  # besides MT; may hold "all"
    contigs: bool = True  # whether other names are allowed

    def __post_init__(self) -> None:
        if not isinstance(self.autosomes, int) or self.autosomes < 1:
            raise InputError(f"autosomes must be a number of at least 1, not {self.autosomes!r}.")

    def name(self, code: str) -> str:
        """One spelling for each chromosome: chr1 is 1; chrX and 23 are X; M and 26 are MT."""
        bare = re.sub("(?i)^chr", "", code).upper()
        if bare in (*_AFTER_AUTOSOMES, "M"):
            return "MT" if bare == "M" else bare
        if not re.fullmatch("[0-9]{1,9}", bare):
            if not self.contigs:
                raise InputError(
                    f"{code!r} is not a chromosome code. --allow-extra-chr accepts such names."
                )
            return code
        past = int(bare) - self.autosomes
        if past > len(_AFTER_AUTOSOMES):
            raise InputError(
                f"chromosome {code} does not exist with {self.autosomes} autosomes. For another "
                "species, give their number with --autosomes (--chr-set in fastmh plink)."
            )
        return _AFTER_AUTOSOMES[past - 1] if past > 0 else str(int(bare))

    def number(self, name: str) -> str:
        """As PLINK prints it."""
        if name in _AFTER_AUTOSOMES:
            return str(self.autosomes + 1 + _AFTER_AUTOSOMES.index(name))
        return name

    def inheritance(self, name: str) -> Inheritance:
        if name == "MT" or "all" in self.haploid or name in map(self.name, self.haploid):
            return Inheritance.HAPLOID
        return {"X": Inheritance.X, "Y": Inheritance.Y}.get(name, Inheritance.DIPLOID)

    def expand(self, item: str) -> list[str]:
        """The names in one chromosome or a range such as 1-22."""
        code = "((?:chr)?(?:[0-9]{1,4}|XY|X|Y|MT|M))"
        if not (ends := re.fullmatch(f"(?i){code}-{code}", item)):
            return [self.name(item)]
        first, last = (int(self.number(self.name(end))) for end in ends.groups())
        if first > last:
            raise InputError(f"The range of chromosomes {item} runs backwards.")
        return [self.name(str(number)) for number in range(first, last + 1)]
