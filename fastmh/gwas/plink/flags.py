"""PLINK's command line. A flag that is not listed here is refused, never ignored."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from fastmh.errors import InputError

TESTS = ["mh", "bd", "mh2", "homog"]

_MANY = 1_000

# The least and the most parameters of each flag.
_FLAGS = {
    **dict.fromkeys([*TESTS, "adjust", "family", "all-pheno", "1"], (0, 0)),
    **dict.fromkeys(["keep-allele-order", "allow-no-sex", "nonfounders"], (0, 0)),
    **dict.fromkeys(["allow-extra-chr", "silent"], (0, 0)),
    **dict.fromkeys(["bed", "bim", "fam", "out", "ci", "mwithin", "chr-set"], (1, 1)),
    **dict.fromkeys(["pheno", "pheno-name", "mpheno", "threads", "memory", "report"], (1, 1)),
    **dict.fromkeys(["keep", "remove", "extract", "exclude"], (1, 1)),
    **dict.fromkeys(["bfile", "maf", "geno"], (0, 1)),
    "within": (1, 2),
    "chr": (1, _MANY),
}
_ALIASES = {"cmh": "mh", "aec": "allow-extra-chr"}
_CONFLICTS = [
    ("mh", "bd"),
    ("mh2", "mh"),
    ("mh2", "bd"),
    ("within", "family"),
    ("pheno-name", "mpheno"),
    ("all-pheno", "pheno-name"),
    ("all-pheno", "mpheno"),
]
_NEEDS = {
    "mwithin": ["within"],
    "pheno-name": ["pheno"],
    "mpheno": ["pheno"],
    "all-pheno": ["pheno"],
    "adjust": ["mh", "bd"],
}


@dataclass(frozen=True)
class PlinkFlags:
    given: dict[str, list[str]]

    @classmethod
    def parse(cls, words: Sequence[str]) -> PlinkFlags:
        given: dict[str, list[str]] = {}
        parameters = None
        for word in words:
            if not re.match("--.|-[A-Za-z]", word):
                if parameters is None:
                    raise InputError(f"{word!r} follows no flag.")
                parameters.append(word)
                continue
            name = _ALIASES.get(word.lstrip("-"), word.lstrip("-"))
            if name not in _FLAGS:
                raise InputError(
                    f"fastmh plink does not support {word}. `fastmh plink --help` lists its flags."
                )
            if name in given:
                raise InputError(f"--{name} is given twice.")
            parameters = given[name] = []
        flags = cls(given)
        flags._check()
        return flags

    def __contains__(self, name: str) -> bool:
        return name in self.given

    def text(self, name: str) -> str | None:
        return next(iter(self.given.get(name, ())), None)

    def number(self, name: str, default: float, least: float, most: float) -> float:
        text = self.text(name)
        if text is None:
            return default
        is_number = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", text)
        if not (is_number and least <= float(text) <= most):
            raise InputError(f"--{name} needs a number from {least:g} to {most:g}, not {text!r}.")
        return float(text)

    def whole(self, name: str, default: int) -> int:
        text = self.text(name)
        if text is not None and not re.fullmatch("0*[1-9][0-9]{0,5}", text):
            raise InputError(f"--{name} needs a whole number from 1 to 999999, not {text!r}.")
        return int(text or default)

    def _check(self) -> None:
        for name, parameters in self.given.items():
            least, most = _FLAGS[name]
            if name == "within" and parameters[1:2] != ["keep-NA"]:
                most = 1
            if len(parameters) < least:
                raise InputError(f"--{name} needs a parameter.")
            if len(parameters) > most:
                raise InputError(
                    f"fastmh plink does not support {parameters[most]!r} after --{name}."
                )
        for one, other in _CONFLICTS:
            if one in self and other in self:
                raise InputError(f"--{one} cannot be used with --{other}.")
        for name, needed in _NEEDS.items():
            if name in self:
                self._require_one_of(needed, f"--{name}")
        self._require_one_of(TESTS, "fastmh plink")
        self._require_one_of(["bfile", "bed"], "fastmh plink")
        self._require_one_of(["within", "family"], "A stratified test")

    def _require_one_of(self, names: list[str], who: str) -> None:
        if not any(name in self for name in names):
            raise InputError(f"{who} needs {' or '.join(f'--{name}' for name in names)}.")
