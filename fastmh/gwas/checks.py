"""Checks of genotype files against each other, and against the filters that were asked for."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

from fastmh.errors import InputError
from fastmh.gwas.formats.base import GenotypeFile
from fastmh.gwas.quality import IMPUTATION_KEYS, MinInfo, PassOnly
from fastmh.gwas.selection import Selection
from fastmh.notices import Notices

_MOST_SITES, _FEWEST_SITES, _CALLS_READ = 2048, 16, 4 << 20


def require_fields(file: GenotypeFile, selection: Selection) -> None:
    columns, keys, names = file.header.columns, file.header.info, ", ".join(IMPUTATION_KEYS)
    declared = "INFO" in columns and (not keys or any(key in keys for key in IMPUTATION_KEYS))
    for wanted, there, lack in (
        (selection.filter(PassOnly), "FILTER" in columns, "no FILTER column for --pass-only"),
        (
            selection.filter(MinInfo),
            declared,
            f"no imputation quality for --min-info, which reads the INFO keys {names}",
        ),
        (
            any(selection.quality.limits),
            "FORMAT" in columns,
            "no depths or genotype qualities to filter calls by. A VCF or BCF has them",
        ),
    ):
        if wanted and not there:
            raise InputError(f"{file.name} has {lack}.")


def note_copies(genotypes: Sequence[GenotypeFile], selection: Selection, notices: Notices) -> None:
    """Two files whose first variants overlap, in some of the same samples, test those twice."""
    owners: dict[tuple[object, ...], GenotypeFile] = {}
    for file in genotypes if len(genotypes) > 1 else ():
        sites = _first_sites(file, Selection(selection.chromosome_set, sites_only=True))
        shared = {owners[site]: site for site in reversed(sites) if site in owners}
        for earlier, (chromosome, position, _) in shared.items():
            if file.sample_list.is_among(earlier.sample_list.ids).any():
                notices.add(
                    "{count} file(s) repeat variants of an earlier file in the same samples, as "
                    "{example}. Each copy is tested, and counts toward lambda and the adjustments. "
                    "Name only one file for each variant.",
                    example=f"{file.name} does those of {earlier.name} at {chromosome}:{position}",
                )
                break
        owners |= dict.fromkeys(sites, file)


def _first_sites(file: GenotypeFile, selection: Selection) -> list[tuple[object, ...]]:
    with_calls = max(_CALLS_READ // len(file.sample_list), _FEWEST_SITES)
    most = _MOST_SITES if len(file.files) > 1 else min(with_calls, _MOST_SITES)
    with contextlib.suppress(InputError):  # the scan will name the fault and its place
        for read, _ in file.readers(selection, most, Notices()):
            for variants, _calls in read(Notices()):
                sites = variants["chromosome", "position", "effect_allele", "other_allele"]
                return [(name, at, frozenset(alleles)) for name, at, *alleles in sites.rows() if at]
    return []
