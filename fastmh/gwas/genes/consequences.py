"""Genes and consequences from a VCF's own INFO: VEP's CSQ, SnpEff's ANN or bcftools' BCSQ."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.formats.base import GenotypeFile
from fastmh.gwas.genes.annotations import Annotations, Masks
from fastmh.gwas.quality import info_value
from fastmh.notices import Notices

KEYS = ("CSQ", "ANN", "BCSQ")

_LOSS_OF_FUNCTION = ("splice_acceptor", "splice_donor", "stop_gained", "frameshift")
_DOUBTFUL = "low_confidence_lof"
# The worst first, in the order of VEP's table of consequences. Others put a variant in no gene.
_CATEGORIES = (
    "transcript_ablation",
    *_LOSS_OF_FUNCTION,
    _DOUBTFUL,
    *("exon_loss", "stop_lost", "start_lost", "inframe", "missense", "protein_altering"),
    *("splice_region", "start_retained", "stop_retained", "synonymous"),
    *("5_prime_utr", "3_prime_utr"),
)
_FIXED_FIELDS = {
    "ANN": ["Allele", "Consequence", "", "SYMBOL", "Gene", "", "", "BIOTYPE"],
    "BCSQ": ["Consequence", "SYMBOL", "", "BIOTYPE"],
}
_USED = ("Allele", "ALLELE_NUM", "Consequence", "SYMBOL", "Gene", "BIOTYPE", "LoF")


def _as_category(terms: pl.Expr) -> pl.Expr:
    plain = terms.str.to_lowercase().str.strip_prefix("*").str.strip_suffix("_variant")
    return plain.str.replace(".*inframe.*", "inframe")


class Consequences(Annotations):
    """A variant's category in a gene is its worst consequence for a coding transcript."""

    categories = _CATEGORIES

    def __init__(self, genotypes: Sequence[GenotypeFile], key: str | None) -> None:
        first = genotypes[0]
        self._key = key = key or next((x for x in KEYS if x in first.header.info), "")
        for file in genotypes:
            if key not in file.header.info or "INFO" not in file.header.columns:
                raise InputError(
                    f"{file.name} declares no INFO field {key or 'CSQ, ANN or BCSQ'}. Annotate it "
                    "with VEP, SnpEff or bcftools csq, or give a file with --annotations."
                )
            if _fields_of(file, key) != _fields_of(first, key):
                raise InputError(f"{file.name} and {first.name} have different fields in {key}.")
        self.name, self.info_keys, self._found = f"the INFO field {key}", (key,), False
        self._fields = _fields_of(first, key)
        self._trims = "Format:" in first.header.info[key] and key != "BCSQ"

    def default_masks(self) -> Masks:
        return {
            "lof": _LOSS_OF_FUNCTION,
            "lof_missense": (*_LOSS_OF_FUNCTION, "missense"),
            "synonymous": ("synonymous",),
        }

    def categories_of(self, given: Iterable[str]) -> tuple[str, ...]:
        words = pl.select(_as_category(pl.lit(pl.Series(list(given))))).to_series()
        return tuple(x for word in words for x in (_LOSS_OF_FUNCTION if word == "lof" else [word]))

    def members(self, variants: pl.DataFrame, notices: Notices) -> pl.DataFrame:
        entries = self._of_own_allele(self._entries(variants), notices)
        pointers = entries.filter(pl.col("Consequence").str.starts_with("@"))
        notices.add(
            "{count} BCSQ entries only point to another variant of the same haplotype, and were "
            "not used. bcftools csq --local-csq annotates each variant by itself.",
            pointers.height,
        )
        term = _as_category(pl.col("Consequence"))
        doubtful = term.is_in(_LOSS_OF_FUNCTION) & pl.col("LoF").eq_missing("LC")
        members = (
            entries.filter(pl.col("BIOTYPE").is_in(["protein_coding", "Coding"]).fill_null(True))
            .with_columns(pl.col("Consequence").str.split("&"), gene=pl.coalesce("SYMBOL", "Gene"))
            .explode("Consequence")
            .with_columns(category=pl.when(doubtful).then(pl.lit(_DOUBTFUL)).otherwise(term))
            .with_columns(pl.col("category").cast(pl.Enum(_CATEGORIES), strict=False))
            .drop_nulls(["gene", "category"])
            .group_by("place", "gene")
            .agg(pl.col("category").min().cast(pl.String))
        )
        self._found |= members.height > 0
        return members

    def _entries(self, variants: pl.DataFrame) -> pl.DataFrame:
        """A row for each variant and transcript."""
        ref, alt = pl.col("other_allele"), pl.col("effect_allele")
        site = (pl.col("allele").diff() != 1).fill_null(True).cum_sum()
        bases = ~alt.str.contains(r"[*<]")
        shares_first = ((alt.str.head(1) == ref.str.head(1)) | ~bases).all().over(site)
        is_indel = ((alt.str.len_bytes() != ref.str.len_bytes()) & bases).any().over(site)
        rest = alt.str.slice(1).replace("", "-")
        trimmed = shares_first & is_indel & self._trims
        fields = pl.col("entry").list
        return (
            variants.select(
                "chromosome",
                "position",
                "allele",
                place=pl.int_range(pl.len()),
                several=(pl.len().over(site) > 1) | (pl.col("allele") > 1),
                likely=pl.when(trimmed).then(rest).otherwise(alt),
                possible=pl.when(trimmed).then(alt).otherwise(rest),
                entry=info_value(self._key).str.split(","),
            )
            .drop_nulls("entry")
            .explode("entry")
            .with_columns(pl.col("entry").str.split("|"))
            .with_columns(
                fields.get(self._fields.index(name), null_on_oob=True).replace("", None).alias(name)
                if name in self._fields
                else pl.lit(None, pl.String).alias(name)
                for name in _USED
            )
        )

    def _of_own_allele(self, entries: pl.DataFrame, notices: Notices) -> pl.DataFrame:
        """A site that was split after it was annotated still has its other alleles' entries."""
        allele, several = pl.col("Allele"), pl.col("several")
        if "Allele" not in self._fields:
            if (sites := entries.filter(several)["chromosome", "position"]).height:
                raise InputError(
                    f"{self._key} does not say which ALT allele an entry is for, and the site "
                    "{}:{} has several. Split such sites with bcftools norm -m- before you "
                    "annotate them.".format(*sites.row(0))
                )
            return entries
        numbered = several & pl.col("ALLELE_NUM").is_not_null()
        rank = (
            pl.when(numbered)
            .then(pl.when(pl.col("ALLELE_NUM") == pl.col("allele").cast(pl.String)).then(0))
            .when(allele == pl.col("likely"))
            .then(1)
            .when(~several & (allele == pl.col("possible")))
            .then(2)
            .when(~several & (allele.n_unique().over("place") == 1))
            .then(3)
        )
        ranked = entries.with_columns(rank=rank)
        own = ranked.filter(pl.col("rank") == pl.col("rank").min().over("place"))
        lost = entries["place"].n_unique() - own["place"].n_unique()
        notices.account.count(
            "Annotations", f"variants whose {self._key} is only of other alleles", lost
        )
        return own

    def account_for(self, example: str, notices: Notices) -> None:
        if not self._found:
            raise InputError(f"No variant has a coding consequence in {self.name}.")


def _fields_of(file: GenotypeFile, key: str) -> list[str]:
    """VEP lists them in the header, and may write them under the name ANN."""
    listed = re.search(r"Format: *'?([^\"']+)", file.header.info[key])
    fields = listed[1].split("|") if listed and key != "BCSQ" else _FIXED_FIELDS.get(key, [])
    if "Consequence" not in fields or not {"SYMBOL", "Gene"} & set(fields):
        raise InputError(
            f"{file.name}: the header of {key} must list Consequence, and SYMBOL or Gene."
        )
    return fields
