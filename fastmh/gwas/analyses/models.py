"""Genetic models: which table each makes of the genotypes, and its statistics."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from fastmh.errors import InputError
from fastmh.gwas.counting import counts
from fastmh.kernels.arrays import Floats, Ints
from fastmh.notices import Notices
from fastmh.stats.adjust import log_column, main_p
from fastmh.stats.batch import Tables
from fastmh.stats.exact_p import WithExactP
from fastmh.stats.general import GeneralRequest
from fastmh.stats.groups import GROUPS
from fastmh.stats.request import GroupRequest, NamedColumns, Request, check_confidence, split_names

_TWO_BY_TWO = {
    "allelic": counts.ALLELES,
    "dominant": counts.CARRIERS,
    "recessive": counts.HOMOZYGOTES,
}
_THREE_BY_TWO = {"trend": "correlation", "genotypic": "general"}


class _Default(str):
    """Unlike the same name from a user, it gives way to the trend model for dosages."""


DEFAULT_MODEL: str = _Default("allelic")


@dataclass(frozen=True)
class Model:
    name: str
    weights: Ints
    request: Request
    names: Mapping[str, str]  # of the results, for each column of the request that is kept

    @classmethod
    def parse(
        cls, name: str, stats: str | Iterable[str] | None, calibrated: bool, confidence: float
    ) -> Model:
        groups = split_names(stats)
        if name in _TWO_BY_TWO:
            request = GroupRequest.parse([*groups, *["calibrated"] * calibrated], confidence)
            names = {column: column for column in request.columns}
            # The results' own n counts people; the tables' is the same unless they hold alleles.
            if names.pop("n", None) and name == "allelic":
                names["n"] = "n_alleles"
            return cls(str(name), _TWO_BY_TWO[name], request, names)
        if name not in _THREE_BY_TWO:
            known = ", ".join([*_TWO_BY_TWO, *_THREE_BY_TWO])
            raise InputError(f"Unknown model {name!r}. The models are {known}.")
        check_confidence(confidence)
        test = _THREE_BY_TWO[name]
        general = GeneralRequest(3, 2, tests=(test,))
        names = {column: column.removeprefix(f"{test}_") for column in general.columns}
        model = cls(name, counts.GENOTYPES, general, names)
        if groups:
            model.require_two_by_two(f"The group {groups[0]!r}")
        return model

    @classmethod
    def of_genes(cls, name: str, stats: str | Iterable[str] | None, confidence: float) -> Model:
        request = WithExactP.parse(stats, confidence)
        return cls(name, counts.CARRIERS, request, {column: column for column in request.columns})

    @property
    def p(self) -> str:
        """The column that ranks the tests."""
        return "exact_p" if isinstance(self.request, WithExactP) else main_p(self.columns)

    @property
    def columns(self) -> dict[str, type]:
        return {name: self.request.columns[column] for column, name in self.names.items()}

    @property
    def is_two_by_two(self) -> bool:
        return len(self.weights[0]) == 2

    def require_two_by_two(self, what: str) -> None:
        if not self.is_two_by_two:
            raise InputError(
                f"{what} needs 2x2 tables, which the {self.name} model does not make. The models "
                f"that do are {', '.join(_TWO_BY_TWO)}."
            )

    def compute(self, tables: Tables, notices: Notices) -> NamedColumns:
        found = self.request.compute(tables, notices)
        return {name: found[column] for column, name in self.names.items()}

    def ranking_p(self, tables: Tables) -> tuple[Floats, Floats]:
        """The p-value that ranks a scan, and its -log10. Little else is worked out."""
        request, p = self._ranking
        found = request.compute(tables, Notices())
        return found[p], found[log_column(p)]

    @cached_property
    def _ranking(self) -> tuple[Request, str]:
        p = next(column for column, name in self.names.items() if name == self.p)
        if isinstance(self.request, WithExactP):
            return WithExactP((), self.request.confidence), p
        if not isinstance(self.request, GroupRequest):
            return self.request, p
        group = next(name for name in self.request.stats if p in GROUPS[name].columns)
        return GroupRequest((group,), self.request.confidence), p
