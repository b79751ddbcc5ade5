"""What the ## lines of a VCF, a BCF or a .pvar declare."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from fastmh.account import Account
from fastmh.errors import InputError
from fastmh.gwas.chromosomes import BUILDS, HUMAN_AUTOSOMES, ChromosomeSet, usual_name

T = TypeVar("T")

_PLINKS_LAST_CODE = 26


@dataclass(frozen=True)
class Header:
    columns: frozenset[str] = frozenset()  # which of FILTER, INFO and FORMAT the file has
    info: Mapping[str, str] = field(default_factory=dict)  # each key's description
    autosomes: int | None = None
    haploid: bool = False
    build: str | None = None

    @classmethod
    def parse(cls, text: str) -> Header:
        """`text` ends with the line of #CHROM, if there is one."""
        names = re.search(r"(?m)^#CHROM\s.{0,200}", text)
        columns = frozenset(names[0].split() if names else ()) & {"FILTER", "INFO", "FORMAT"}
        info = dict(re.findall(r"(?m)^##INFO=<ID=([^,>]+)(.*)", text))
        lengths = {
            usual_name(re.sub("(?i)^chr", "", name)): int(length or 0)
            for name, length in re.findall(r"##contig=<ID=([^,>]+)(?:.*?length=([0-9]+))?", text)
        }
        on_x = lengths.get("X") or lengths.get("23")
        build = next((name for name, (*_, length) in BUILDS.items() if length == on_x), None)
        if declared := re.search(r"##chrSet=<.*?(autosomePair|haploidAutosome)Ct=([0-9]+)", text):
            return cls(columns, info, int(declared[2]), declared[1] == "haploidAutosome", build)
        # PLINK's numbers for X, Y, XY and MT end at 26, and do not stand beside those names.
        numbered = next(n for n in itertools.count() if str(n + 1) not in lengths)
        least = HUMAN_AUTOSOMES if {"X", "Z"} & set(lengths) else _PLINKS_LAST_CODE
        return cls(columns, info, numbered if numbered > least else None, False, build)


def as_declared(
    genome: ChromosomeSet, headers: Mapping[str, Header], account: Account
) -> ChromosomeSet:
    """`headers` are by file. They settle what the user's options leave at their defaults."""
    if genome.autosomes == HUMAN_AUTOSOMES:
        each = {name: header.autosomes for name, header in headers.items()}
        if autosomes := _agreed(each, "numbers of autosomes", "--autosomes"):
            genome = replace(genome, autosomes=autosomes)
            account.state("Genome", f"{autosomes:,} autosomes, as the header declares")
    if not genome.haploid and any(header.haploid for header in headers.values()):
        genome = replace(genome, haploid=("all",))
    if genome.build is None:
        each_build = {name: header.build for name, header in headers.items()}
        if build := _agreed(each_build, "genome builds", "--build"):
            genome = replace(genome, build=build)
            account.state("Genome", f"build {build}, from the length of X in the header")
    elif genome.autosomes != HUMAN_AUTOSOMES:
        raise InputError("--build names a human assembly, but these genotypes are not human.")
    return genome


def _agreed(by_file: Mapping[str, T | None], what: str, option: str) -> T | None:
    files = {value: name for name, value in by_file.items() if value is not None}
    if len(files) > 1:
        listed = " and ".join(f"{name} ({value})" for value, name in list(files.items())[:2])
        raise InputError(f"{listed} declare different {what}. Settle it with {option}.")
    return next(iter(files), None)
