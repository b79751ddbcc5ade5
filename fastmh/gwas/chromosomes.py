"""Chromosome names, and who carries how many copies of each."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from fastmh.errors import InputError
from fastmh.kernels.arrays import Flags, Longs, SmallInts
from fastmh.stats.request import split_names

HUMAN_AUTOSOMES = 22
_AFTER_AUTOSOMES = ("X", "Y", "XY", "MT")  # in the order of PLINK's numbers
_LARGEST_CODE = 99  # of PLINK's, for any species

# The last base of PAR1 and the first of PAR2 on the human X, and the length of X, in each build.
BUILDS = {
    "36": (2_709_520, 154_584_238, 154_913_754),
    "37": (2_699_520, 154_931_044, 155_270_560),
    "38": (2_781_479, 155_701_383, 156_040_895),
    "T2T": (2_394_410, 153_925_835, 154_259_566),
}
# The accessions of the human chromosome 1 in RefSeq, GenBank and RefSeq's T2T assembly.
_FIRST_ACCESSIONS = {"NC_": (1, 60925), "CM": (663,)}
_OTHER_NAMES = {
    "XY": "(X[_-]?)?PAR[12]?",
    "X": "(X[_-]?)?NON[_-]?PAR|X_.+_RANDOM",
    "Y": "Y_.+_RANDOM",
    "MT": r"(NC_012920|NC_001807|J01415)(\.[0-9]+)?|MITO|MTDNA",
}


class Inheritance(IntEnum):
    DIPLOID = 0
    X = 1
    Y = 2
    HAPLOID = 3
    Z = 4
    W = 5

    def ploidy(self, male: Flags) -> SmallInts:
        others, males = ((2, 2), (2, 1), (0, 1), (1, 1), (1, 2), (1, 0))[self]
        return np.where(male, np.int8(males), np.int8(others))

    def describe(self) -> str:
        return (
            "Diploid chromosomes",
            "Chromosomes that are haploid in males",
            "Chromosomes that only males have",
            "Haploid chromosomes",
            "Chromosomes that are haploid in females",
            "Chromosomes that only females have",
        )[self]


def usual_name(name: str) -> str:
    """The chromosome that an accession, or a name such as PAR1, stands for; or else the name."""
    bare = re.sub("^CHR", "", name.upper())
    if accession := re.fullmatch(r"(NC_|CM)([0-9]{6})(\.[0-9]+)?", bare):
        for first in _FIRST_ACCESSIONS[accession[1]]:
            if 1 <= (number := int(accession[2]) - first + 1) <= HUMAN_AUTOSOMES + 2:
                return ChromosomeSet().name(str(number))
    return next((x for x, spelling in _OTHER_NAMES.items() if re.fullmatch(spelling, bare)), name)


def parse_kinds(given: Mapping[str, str] | Iterable[str] | str | None) -> dict[str, Inheritance]:
    """From a mapping, or from items such as scaffold_9=X."""
    pairs = [f"{x}={kind}" for x, kind in given.items()] if isinstance(given, Mapping) else given
    kinds = {}
    for pair in split_names(pairs):
        name, _, kind = pair.rpartition("=")
        if not name or kind.upper() not in Inheritance.__members__:
            raise InputError(
                f"Give a contig's kind as in scaffold_9=X, not {pair!r}. The kinds are diploid, "
                "haploid, X, Y, Z and W."
            )
        kinds[name] = Inheritance[kind.upper()]
    return kinds


@dataclass(frozen=True)
class ChromosomeSet:
    autosomes: int = HUMAN_AUTOSOMES
    haploid: tuple[str, ...] = ()  # besides MT; may hold "all"
    contigs: bool = True  # whether other names are allowed
    kinds: Mapping[str, Inheritance] = field(default_factory=dict)  # as the user gave them
    build: str | None = None
    follows_files: bool = False  # their headers and calls, and other tools' names; unlike PLINK 1.9

    def __post_init__(self) -> None:
        if not isinstance(self.autosomes, int) or self.autosomes < 1:
            raise InputError(f"autosomes must be a number of at least 1, not {self.autosomes!r}.")
        if self.build not in (None, *BUILDS):
            raise InputError(f"build must be one of {', '.join(BUILDS)}, not {self.build!r}.")

    def name(self, code: str) -> str:
        """One spelling for each chromosome: chr1 is 1; chrX, 0X and 23 are X; M and 26 are MT."""
        bare = re.sub("^CHR|^0(?=[XYM]$)", "", code.upper())
        if bare in (*_AFTER_AUTOSOMES, "M"):
            return "MT" if bare == "M" else bare
        number = int(bare) if re.fullmatch("[0-9]{1,9}", bare) else None
        if number is None or number > max(_LARGEST_CODE, self.autosomes + len(_AFTER_AUTOSOMES)):
            if not self.contigs:
                raise InputError(
                    f"{code!r} is not a chromosome code. --allow-extra-chr accepts such names."
                )
            return code
        past = number - self.autosomes
        if past > len(_AFTER_AUTOSOMES):
            raise InputError(
                f"chromosome {code} does not exist with {self.autosomes} autosomes. For another "
                "species, give their number with --autosomes (--chr-set in fastmh plink)."
            )
        return _AFTER_AUTOSOMES[past - 1] if past > 0 else str(number)

    def number(self, name: str) -> str:
        """As PLINK prints it."""
        if name in _AFTER_AUTOSOMES:
            return str(self.autosomes + 1 + _AFTER_AUTOSOMES.index(name))
        return name

    def inheritance(self, name: str) -> Inheritance:
        if (stated := self.stated_kind(name)) is not None:
            return stated
        usual = usual_name(name) if self.follows_files else name
        if usual == "MT" or "all" in self.haploid or name in map(self.name, self.haploid):
            return Inheritance.HAPLOID
        return {"X": Inheritance.X, "Y": Inheritance.Y}.get(usual, Inheritance.DIPLOID)

    def stated_kind(self, name: str) -> Inheritance | None:
        return next((kind for code, kind in self.kinds.items() if self.name(code) == name), None)

    def is_pseudoautosomal(self, positions: Longs) -> Flags:
        """Of positions on X. Position 0 is unknown."""
        if self.build is None:
            return np.zeros(len(positions), np.bool_)
        last, first, _ = BUILDS[self.build]
        return (positions > 0) & (positions <= last) | (positions >= first)

    def expand(self, item: str) -> list[str]:
        """The names in one chromosome or a range such as 1-22."""
        code = "((?:chr)?(?:[0-9]{1,4}|XY|X|Y|MT|M))"
        if not (ends := re.fullmatch(f"(?i){code}-{code}", item)):
            return [self.name(item)]
        first, last = (int(self.number(self.name(end))) for end in ends.groups())
        if first > last:
            raise InputError(f"The range of chromosomes {item} runs backwards.")
        return [self.name(str(number)) for number in range(first, last + 1)]
