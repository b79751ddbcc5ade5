"""Reading the files that define genes: regenie's, SAIGE's, ranges, and any table with a header."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.chromosomes import ChromosomeSet
from fastmh.gwas.formats.plink_text import read_lines
from fastmh.gwas.genes.annotations import NO_CATEGORY, Annotations, ListedVariants, Ranges
from fastmh.io.files.decompress import utf8_blocks
from fastmh.io.files.input import InputFile
from fastmh.io.read.detect import gather_inputs, kind_of, open_tables
from fastmh.io.read.table import ReadOptions, fold_name, quote, quote_some
from fastmh.notices import Notices

# The headings by which each column of a table is known, the likeliest first.
_HEADINGS = {
    "variant": "variant variant_id id snp rsid marker markerid uploaded_variation",
    "gene": "gene symbol gene_symbol gene_name gene_id set name",
    "category": "category annotation anno consequence effect class",
    "chromosome": "chromosome chrom chr",
    "position": "position pos bp",
    "ref": "ref other_allele",
    "alt": "alt effect_allele",
    "first": "start first from",
    "last": "end stop last to",
    "frequency": "alt_freqs aaf af frequency freq",
}
_KEY = ("chromosome", "position", "ref", "alt")
_SAIGE_KINDS = ("var", "anno", "weight")
_NUMBER = r"^[-+0-9.][-+0-9.eE]*$"


@dataclass(frozen=True)
class GeneFile:
    """Text in columns, and the `line` that each row came from."""

    name: str
    rows: pl.DataFrame  # with named columns, or else each line's `words`
    unit: str = "line"

    @classmethod
    def read(cls, source: Any, files: list[InputFile], notices: Notices) -> GeneFile:
        """The file, if it is one, is added to `files`."""
        item, *others = gather_inputs(source)
        if others:
            raise InputError(f"{source} names {len(others) + 1} files. Join them into one.")
        if isinstance(item, InputFile):
            files.append(item)
            if kind_of(item) == "text" and not _has_header(item):
                return cls.of_words(item, notices)
        (table,) = open_tables([item], ReadOptions(), [])
        plain = {_plain(name): name for name in reversed(table.columns)}
        found = {
            role: [plain[x] for x in names.split() if x in plain]
            for role, names in _HEADINGS.items()
        }
        roles = {names[0]: role for role, names in found.items() if names}
        chunks = list(table.read(list(roles), [], notices)) if roles else []
        if not chunks:
            raise InputError(
                f"{table.name} lists no variants. Its columns are {quote_some(table.columns)}."
            )
        text = pl.all().cast(pl.String).str.strip_chars().replace(["", "NA", "."], None)
        rows = pl.concat(
            x.frame.rename(roles)
            .select(text)
            .with_columns(line=pl.Series(x.numbers, dtype=pl.Int64))
            for x in chunks
        )
        if "variant" not in rows and set(_KEY) <= set(rows.columns):
            rows = rows.with_columns(variant=pl.concat_str(_KEY, separator=":"))
        return cls(table.name, rows, chunks[0].unit)

    @classmethod
    def of_words(cls, file: InputFile, notices: Notices) -> GeneFile:
        lines = read_lines(file, notices)
        text = pl.read_csv(
            lines.text.tobytes(),
            has_header=False,
            separator="\0",
            quote_char=None,
            infer_schema=False,
        ).to_series()
        rows = pl.DataFrame({"words": text.str.split("\t"), "line": lines.numbers})
        if (rows := rows.filter(~text.str.contains(r"^(#|track\t|browser\t)"))).is_empty():
            raise InputError(f"{file.name} has only remarks.")
        return cls(file.name, rows)

    @property
    def first(self) -> list[str]:
        return self.rows["words"][0].to_list() if "words" in self.rows else []

    def columns(self, names: Sequence[str], spare: bool = False) -> GeneFile:
        """The words as these columns. With `spare`, a line may have more."""
        width = pl.col("words").list.len()
        self.refuse(
            width < len(names) if spare else width != len(names),
            f"this line needs {len(names)} fields between spaces or tabs: {', '.join(names)}.",
        )
        named = (pl.col("words").list.get(i).alias(name) for i, name in enumerate(names))
        return self.having(self.rows.select(*named, "line"))

    def having(self, rows: pl.DataFrame) -> GeneFile:
        return GeneFile(self.name, rows, self.unit)

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self.rows:
                known = quote_some(_HEADINGS[name].split())
                raise InputError(f"{self.name} needs a column with one of the names {known}.")
            self.refuse(pl.col(name).is_null(), f"the {name} is missing.")

    def refuse(self, wrong: pl.Expr, cause: str) -> None:
        """`cause` may name columns within braces."""
        if (rows := self.rows.filter(wrong)).height:
            row = {name: quote(x) for name, x in rows.row(0, named=True).items()}
            raise InputError(
                f"{self.name}, {self.unit} {rows['line'][0]:,}: {cause.format_map(row)}"
            )


def _plain(heading: str) -> str:
    return re.sub(r"[\s.-]+", "_", fold_name(heading.strip('"')))


def _has_header(file: InputFile) -> bool:
    """Whether one of the first lines begins with a heading and holds another."""
    start, _ = next(utf8_blocks(file, None, 1 << 16, Notices()), (b"", 0))
    known = {name for names in _HEADINGS.values() for name in names.split()} - {"anno"}
    lines = [x for x in start.decode(errors="replace").splitlines() if not x.startswith("##")]
    words = (
        set(map(_plain, re.split(r"[,;\t]|(?<!,) +", x) + re.split(r"[,;\t]", x)))
        for x in lines[:5]
    )
    return any(len(own & known) > 1 for own in words)


def read_annotations(
    given: Mapping[str, Any], genome: ChromosomeSet, files: list[InputFile], notices: Notices
) -> Annotations:
    """From the files that `annotations` and `sets` name, of which one may be None."""
    listing = None
    if given["annotations"] is not None:
        listing = _as_columns(GeneFile.read(given["annotations"], files, notices), notices)
        if "variant" not in listing.rows and {"first", "last"} <= set(listing.rows.columns):
            if given["sets"] is not None:
                raise InputError(f"{listing.name} holds ranges, which need no --sets.")
            return _ranges(listing, genome, from_zero=bool(files) and files[-1].suffix == ".bed")
        listing.require("variant", "gene")
        category = listing.rows.get_column("category", default=pl.lit(None, pl.String))
        listing = listing.having(listing.rows.with_columns(category=category))
    if given["sets"] is not None:
        files.append(file := InputFile(given["sets"]))
        listing = _within_sets(GeneFile.of_words(file, notices), listing, notices)
    assert listing is not None
    rows = listing.rows.with_columns(pl.col("category").fill_null(NO_CATEGORY))
    if "domain" in rows:  # as in regenie, each is tested beside its whole gene
        parts = rows.with_columns(gene=pl.concat_str("gene", "domain", separator="."))
        rows = pl.concat([rows, parts.drop_nulls("domain")])
    return ListedVariants(listing.name, rows["variant", "gene", "category"], genome)


def _as_columns(listing: GeneFile, notices: Notices) -> GeneFile:
    if not (first := listing.first):
        return listing
    if len(first) > 1 and (first[1] in _SAIGE_KINDS or re.match(r"\w+:[0-9]+_\w+/\w+", first[1])):
        return _saige(listing)
    if len(first) > 3 and first[1].isdigit() and first[2].isdigit():
        return listing.columns(["chromosome", "first", "last", "gene"], spare=True)
    words = [word for word in first[3:] if not re.match(_NUMBER, word)]
    if len(first) - len(words) > 3:
        notices.say(f"{listing.name} also has weights. A test of carriers does not use them.")
    names = ["variant", "gene", *["domain"] * bool(words), "category"]
    listing = listing.columns([*names, *(f"weight {i}" for i in range(len(first) - len(names)))])
    if listing.rows["variant"].n_unique() < listing.rows.height:
        listing.refuse(
            pl.col("category") != pl.col("category").first().over("variant", "gene"),
            "the variant {variant} has another category in {gene} on an earlier line.",
        )
    return listing


def _saige(listing: GeneFile) -> GeneFile:
    words = pl.col("words").list
    if listing.first[1] not in _SAIGE_KINDS:  # its old format, which is also that of EPACTS
        rows = listing.rows.select("line", gene=words.first(), variant=words.slice(1))
        return listing.having(rows.explode("variant"))
    kind = words.get(1, null_on_oob=True).fill_null("")
    listing = listing.having(
        listing.rows.select("line", gene=words.first(), kind=kind, items=words.slice(2))
    )
    listing.refuse(
        ~pl.col("kind").is_in(_SAIGE_KINDS) | (pl.col("items").list.len() == 0),
        "a line of a group file has a gene; var, anno or weight; and a word for each variant.",
    )
    listing.refuse(
        ~pl.struct("gene", "kind").is_first_distinct(), "{gene} has a second line of {kind}."
    )
    variants, labels = (listing.rows.filter(kind=x).drop("kind") for x in ("var", "anno"))
    both = listing.having(
        variants.rename({"items": "variant"})
        .join(
            labels.rename({"items": "category"}),
            "gene",
            "full",
            coalesce=True,
            maintain_order="left_right",
        )
        .with_columns(line=pl.coalesce("line_right", "line"))
    )
    if labels.is_empty():
        return both.having(both.rows.drop("category").explode("variant"))
    both.refuse(
        pl.col("variant").list.len().ne_missing(pl.col("category").list.len()),
        "{gene} needs a line of var and one of anno, with a label for each variant.",
    )
    return both.having(both.rows.explode("variant", "category"))


def _within_sets(sets: GeneFile, annotated: GeneFile | None, notices: Notices) -> GeneFile:
    sets = sets.columns(["gene", "chromosome", "position", "variant"])
    sets.refuse(
        ~pl.col("position").str.contains("^[0-9]+$"),
        "the position {position} is not a whole number.",
    )
    sets.refuse(~pl.col("gene").is_first_distinct(), "the set {gene} is on an earlier line too.")
    rows = sets.rows.select("gene", pl.col("variant").str.split(",")).explode("variant")
    rows = rows.filter(pl.col("variant") != "")
    if annotated is None:
        return sets.having(rows.with_columns(category=pl.lit(None, pl.String)))
    rows = rows.join(annotated.rows, ["variant", "gene"], "left", maintain_order="left")
    if not (both := rows["line"].count()):
        raise InputError(f"{sets.name} and {annotated.name} share no pair of a gene and a variant.")
    notices.account.count(
        "Annotations", f"of variants that {sets.name} lacks", max(annotated.rows.height - both, 0)
    )
    notices.account.count("Annotations", f"lacking for variants in {sets.name}", rows.height - both)
    return sets.having(rows)


def _ranges(listing: GeneFile, genome: ChromosomeSet, from_zero: bool) -> Ranges:
    listing.require("chromosome", "first", "last", "gene")
    first, last = (pl.col(name).cast(pl.Float64, strict=False) for name in ("first", "last"))
    listing.refuse(
        ~((first % 1 == 0) & (last % 1 == 0) & (first + from_zero <= last)).fill_null(False),
        "{first} to {last} is not a range of positions.",
    )
    names = {code: genome.name(code) for code in listing.rows["chromosome"].unique()}
    ends = (first + from_zero).cast(pl.Int64), last.cast(pl.Int64)
    return Ranges(
        listing.name, listing.rows.select("gene", pl.col("chromosome").replace(names), *ends)
    )
