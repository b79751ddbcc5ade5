"""PLINK's command line. A flag that is not listed here is refused, never ignored."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from fastmh.errors import InputError

TESTS = ["mh", "bd", "mh2", "homog"]

# Each stands for these parameters of --chr-set.
SPECIES = {
    "cow": "29 no-xy",
    "dog": "38",
    "horse": "31 no-xy no-mt",
    "mouse": "19 no-xy no-mt",
    "rice": "-12",
    "sheep": "26 no-xy no-mt",
}

_MANY = 1_000
_ENDS = [[f"{end}-{unit}" for unit in ("bp", "kb", "mb")] for end in ("from", "to")]
_INPUTS = [["bfile", "bed"], ["file", "ped"], ["tfile", "tped"], ["vcf"]]
_VCF = ["double-id", "const-fid", "id-delim", "vcf-half-call", "biallelic-only"]

# The least and the most parameters of each flag, besides its modifiers.
_FLAGS = {
    **dict.fromkeys([*TESTS, "adjust", "family", "all-pheno", "1", *SPECIES], (0, 0)),
    **dict.fromkeys(["keep-allele-order", "allow-no-sex", "nonfounders", "make-founders"], (0, 0)),
    **dict.fromkeys(["allow-extra-chr", "silent", "noweb", "prune", "snps-only"], (0, 0)),
    **dict.fromkeys(["filter-founders", "filter-nonfounders"], (0, 0)),
    **dict.fromkeys(["filter-males", "filter-females", "autosome", "autosome-xy"], (0, 0)),
    **dict.fromkeys(["double-id", "vcf-half-call", "biallelic-only"], (0, 0)),
    **dict.fromkeys(["bed", "bim", "fam", "ped", "map", "tped", "tfam", "vcf"], (1, 1)),
    **dict.fromkeys(["out", "ci", "mwithin", "chr-set", "autosome-num", "within"], (1, 1)),
    **dict.fromkeys(["pheno", "pheno-name", "mpheno", "threads", "memory", "report"], (1, 1)),
    **dict.fromkeys(["keep", "remove", "extract", "exclude", "keep-fam", "remove-fam"], (1, 1)),
    **dict.fromkeys(["hwe", "max-maf", "mac", "max-mac", *_ENDS[0], *_ENDS[1]], (1, 1)),
    **dict.fromkeys(["pfilter", "lambda", "covar", "update-sex", "mperm"], (1, 1)),
    **dict.fromkeys(["bfile", "file", "tfile", "maf", "geno", "mind"], (0, 1)),
    **dict.fromkeys(["const-fid", "id-delim"], (0, 1)),
    **dict.fromkeys(["a1-allele", "a2-allele"], (1, 4)),
    **dict.fromkeys(["chr", "not-chr", "covar-name", "covar-number", "seed"], (1, _MANY)),
    "make-pheno": (2, 2),
}
_MODIFIERS = {
    **dict.fromkeys(["mh", "bd"], "perm-count"),
    "adjust": "gc|log10|qq-plot",
    "biallelic-only": "strict",
    "chr-set": "no-x|no-y|no-xy|no-mt",
    "covar": "keep-pheno-on-missing-cov",
    "hwe": "midp|include-nonctrl",
    "make-founders": "require-2-missing|first",
    "snps-only": "just-acgt",
    "vcf-half-call": "m|missing",
    "within": "keep-NA",
}
_ALIASES = {
    "cmh": "mh",
    "aec": "allow-extra-chr",
    "min-ac": "mac",
    "max-ac": "max-mac",
    "reference-allele": "a1-allele",
}
# At most one flag of each group may be given.
_CONFLICTS = [
    ["mh2", "mh", "bd"],
    ["within", "family"],
    ["all-pheno", "pheno-name", "mpheno"],
    ["pheno", "make-pheno"],
    ["chr-set", "autosome-num", *SPECIES],
    ["chr", "autosome", "autosome-xy"],
    ["a1-allele", "a2-allele"],
    ["filter-founders", "filter-nonfounders"],
    ["filter-males", "filter-females"],
    ["double-id", "const-fid"],
    *_ENDS,
]
_NEEDS = {
    "mwithin": ["within"],
    **{name: ["pheno"] for name in ("pheno-name", "mpheno", "all-pheno")},
    "adjust": ["mh", "bd"],
    "mperm": ["mh", "bd"],
    "lambda": ["adjust"],
    **dict.fromkeys(("bim", "fam"), _INPUTS[0]),
    "map": _INPUTS[1],
    "tfam": _INPUTS[2],
    **{name: ["vcf"] for name in _VCF},
    **{name: ["chr"] for names in _ENDS for name in names},
}
_UNSTRATIFIED = (
    "Run plink itself for that test, and fastmh plink without {flag} for the stratified one."
)
_ADVICE = {
    **dict.fromkeys(["assoc", "model", "fisher", "logistic", "linear"], _UNSTRATIFIED),
    **dict.fromkeys(
        ["cluster", "K", "ppc", "mc", "mcc", "cc", "read-genome"],
        "Make the clusters first, with plink --cluster --out NAME. Then run fastmh plink with "
        "--within NAME.cluster2 in place of the flags for clustering.",
    ),
    "perm": "Give a fixed number of permutations, as in --mperm 10000.",
    **dict.fromkeys(["bcf", "pfile", "pgen"], "`fastmh gwas` reads such files."),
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
                advice = _ADVICE.get(name, "`fastmh plink --help` lists its flags.")
                raise InputError(
                    f"fastmh plink does not support {word}. {advice.format(flag=word)}"
                )
            if name in given:
                raise InputError(f"--{name} is given twice.")
            parameters = given[name] = []
        for test in ("mh", "bd"):  # --mh mperm=N is the newer spelling of --mh --mperm N
            count = next((x for x in given.get(test, ()) if x.startswith("mperm=")), None)
            if count and "mperm" not in given:
                given[test].remove(count)
                given["mperm"] = [count.removeprefix("mperm=")]
        flags = cls(given)
        flags._check()
        return flags

    def __contains__(self, name: str) -> bool:
        return name in self.given

    @property
    def out(self) -> str:
        return self.text("out") or "plink"

    def has(self, name: str, modifier: str) -> bool:
        return modifier in self.given.get(name, ())

    def parameters(self, name: str) -> list[str]:
        """Without the modifiers."""
        modifiers = _MODIFIERS.get(name, "(?!)")
        return [word for word in self.given.get(name, ()) if not re.fullmatch(modifiers, word)]

    def text(self, name: str) -> str | None:
        return next(iter(self.parameters(name)), None)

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
        for name in self.given:
            (least, most), parameters = _FLAGS[name], self.parameters(name)
            if len(parameters) < least:
                raise InputError(
                    f"--{name} needs {'a parameter' if least == 1 else 'two parameters'}."
                )
            if len(parameters) > most:
                raise InputError(
                    f"fastmh plink does not support {parameters[most]!r} after --{name}."
                )
        inputs = [next((x for x in names if x in self), names[0]) for names in _INPUTS]
        for names in [*_CONFLICTS, inputs]:
            if len(both := [name for name in names if name in self]) > 1:
                raise InputError(f"--{both[0]} cannot be used with --{both[1]}.")
        for name, needed in _NEEDS.items():
            if name in self:
                self._require_one_of(needed, f"--{name}")
        self._require_one_of(TESTS, "fastmh plink")
        self._require_one_of(inputs, "fastmh plink")
        self._require_one_of(["within", "family"], "A stratified test")

    def _require_one_of(self, names: list[str], who: str) -> None:
        if not any(name in self for name in names):
            raise InputError(f"{who} needs {' or '.join(f'--{name}' for name in names)}.")
