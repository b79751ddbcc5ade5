"""The top results of a scan, each with its strata where they are at hand."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

from fastmh.plot import counts
from fastmh.plot.columns import RATIOS
from fastmh.plot.overview import ROW
from fastmh.plot.peaks import chromosome_order, p_in_words
from fastmh.report import details, listing
from fastmh.report.listing import Column, Detail, Listing
from fastmh.report.run import Run
from fastmh.report.scan.digest import Digest
from fastmh.study.breakdown import Breakdown

Row = Mapping[str, Any]
TakeApart = Callable[[Row], Breakdown | None]

MOST_LEADS = 200
LEAD = "\0lead"

_GENOTYPE_SIDES = {
    "dominant": ("Carriers", "Non-carriers"),
    "recessive": ("Homozygotes", "Others"),
    "homozygous": ("Homozygotes", "Others"),
    "comphet": ("Two copies", "Others"),
}


class HitDetails:
    """Finds a row among `Hits.frame` by all its values, since IDs may repeat."""

    def __init__(self, hits: pl.DataFrame, confidence: float) -> None:
        self._hits, self._confidence = hits, confidence
        self._names = [name for name in hits.columns if name not in ("strata", "variants")]
        rows = hits[self._names].rows() if hits.height else []
        self._places = {repr(row): i for i, row in enumerate(rows)}

    def __call__(self, row: Row) -> Breakdown | None:
        strata = self._kept(row, "strata")
        return None if strata is None else counts.of_hit(strata, self._confidence)

    def variants(self, row: Row) -> Detail:
        listed = self._kept(row, "variants")
        return {} if listed is None else details.variants(listed, row["n_variants"])

    def _kept(self, row: Row, column: str) -> pl.Series | None:
        place = self._places.get(repr(tuple(row[name] for name in self._names)))
        return None if place is None or column not in self._hits else self._hits[column][place]


def top_rows(digest: Digest) -> pl.DataFrame:
    """The strongest rows and every lead hit, with `lead` marking those."""
    top = digest.whole.strongest.head(listing.MOST_ROWS)
    leads = digest.whole.leads(MOST_LEADS) if digest.roles.placed else top.clear()
    rows = pl.concat([leads, top]).unique(ROW, keep="first", maintain_order=True)
    rows = rows.head(listing.rows_that_fit(rows[digest.columns]))
    rows = rows.sort(digest.roles.strength, ROW, descending=[True, False])
    return rows.with_columns(pl.col(ROW).is_in(leads[ROW].implode()).alias(LEAD))


def of_scan(digest: Digest, rows: pl.DataFrame, run: Run, take_apart: TakeApart | None) -> Listing:
    records, roles = rows.rows(named=True), digest.roles
    leads = rows[LEAD].arg_true().to_list()

    def detail(place: int) -> Detail | None:
        found = take_apart(records[place]) if take_apart else None
        more = take_apart.variants(records[place]) if isinstance(take_apart, HitDetails) else {}
        return (
            None if found is None else details.forest(found, _headings(run, records[place])) | more
        )

    found = listing.details_that_fit([*leads, *range(rows.height)], detail)
    names = [roles.name(row) if roles.keys else f"Row {row[ROW]:,}" for row in records]
    labels, (p, *figures) = _labels(digest, rows, names), _figures(digest, rows, run)
    # A phone shows only the first few columns.
    shown = 1 if roles.placed else len(labels)
    columns = [*labels[:shown], p, *figures[:1], *labels[shown:], *figures[1:]]
    verdicts = [found[i]["verdict"] if i in found else "not checked" for i in range(rows.height)]
    if any(shown["verdict"] for shown in found.values()):
        columns.insert(shown + 1, listing.text_column("Caution", verdicts, "badge"))
    if "phenotype" in roles.keys and roles.placed:
        names = [f"{name} and {row['phenotype']}" for name, row in zip(names, records, strict=True)]
    tests = digest.whole.tests
    caption = "All tests that have a p-value, the smallest first."
    if rows.height < tests:
        caption = f"{rows.height:,} of {tests:,} tests: those with the smallest p"
        caption += ", and the lead hits." if leads else "."
    return Listing(
        "Top results",
        caption,
        _as_stored(rows[digest.columns], roles.keys),
        columns,
        names,
        found,
        _why_no_strata(digest, run, len(found)),
        ("Best test of each gene" if roles.of_genes else "Lead hits only", leads)
        if leads
        else None,
    )


def _labels(digest: Digest, rows: pl.DataFrame, names: list[str]) -> list[Column]:
    roles = digest.roles
    if not roles.placed:
        keys = [
            (listing.number_column(key, rows[key], str))
            if rows[key].dtype.is_numeric()
            else listing.text_column(key, rows[key])
            for key in roles.keys
        ]
        if "level" in rows and "n_events" in rows:
            keys += [listing.text_column(x, rows[x]) for x in ("level", "reference") if x in rows]
        return keys or [listing.count_column("Row", rows[ROW])]
    places = zip(rows["chromosome"], rows["position"].cast(pl.Float64, strict=False), strict=True)
    places_in_order = [(chromosome_order(str(name)), at or 0) for name, at in places]
    cells = rows.select(pl.format("{}:{}", "chromosome", "position").fill_null("")).to_series()
    where = Column("Position", listing.text_column("", cells).cells, places_in_order, "text")
    if roles.of_genes:
        named = [listing.text_column("Phenotype", rows[x]) for x in ["phenotype"] if x in rows]
        return [listing.text_column("Test", names), *named, where]
    others = [key for key in roles.keys if key not in ("id", "chromosome", "position")]
    return [
        *([listing.text_column("Variant", names)] if "id" in rows else []),
        where,
        *(listing.text_column(x.replace("_", " ").capitalize(), rows[x]) for x in others),
    ]


def _figures(digest: Digest, rows: pl.DataFrame, run: Run) -> list[Column]:
    roles = digest.roles
    columns = [listing.p_column(p_in_words(roles.p), rows, roles.p)]
    if roles.effect in RATIOS:
        level = f"{100 * run.confidence:.10g}% " if run.command else ""
        heading = roles.effect.replace("_", " ").capitalize()
        heading += f" ({level}limits)" if f"{roles.effect}_low" in rows else ""
        columns.append(listing.ratio_column(heading, rows, roles.effect))
    elif roles.effect:
        columns.append(listing.number_column(roles.effect, rows[roles.effect].cast(pl.Float64)))
    if roles.plain_p:
        columns.append(listing.p_column("plain p", rows, roles.plain_p))
    columns += [listing.p_column(name, rows, name) for name in list(digest.adjusted)[:2]]
    for name, heading in (("frequency", "Frequency"), ("maf", "MAF")):
        if name in rows:
            columns.append(listing.number_column(heading, rows[name].cast(pl.Float64)))
    if "info" in rows and roles.of_variants:  # another program's column of that name may be text
        columns.append(listing.number_column("Info", rows["info"].cast(pl.Float64, strict=False)))
    headings = {
        "n_variants": "Variants",
        "carriers_cases": "Cases exposed",
        "carriers_controls": "Controls exposed",
    }
    headings |= {"n_events": "Events", "n_strata": "Strata"}
    return columns + [
        listing.count_column(x, rows[name]) for name, x in headings.items() if name in rows
    ]


def _as_stored(rows: pl.DataFrame, keys: tuple[str, ...]) -> pl.DataFrame:
    """Numbers that were read from text are numbers again, and counts are whole."""

    def restored(column: pl.Series) -> pl.Series:
        if column.dtype == pl.String and column.name not in keys:
            numbers = column.cast(pl.Float64, strict=False)
            column = numbers if numbers.null_count() == column.null_count() else column
        is_count = (
            column.name.startswith(("n_", "carriers_"))
            or column.name.endswith("df")
            or column.name == "n"
        )
        if is_count and column.dtype.is_float() and (column % 1 == 0).all():
            return column.cast(pl.Int64, strict=False)
        return column

    return pl.DataFrame(list(map(restored, rows)))


def _headings(run: Run, row: Row) -> details.Headings:
    sides = _GENOTYPE_SIDES.get(run.options.get("model", ""), run.traits.sides)
    first, second = ("events", "time") if "rate_ratio" in row else run.traits.outcomes
    return [(side.format_map(row), first.format_map(row), second.format_map(row)) for side in sides]


def _why_no_strata(digest: Digest, run: Run, kept: int) -> str:
    if run.options.get("dosages"):
        return (
            "Dosages are not counted in 2 × 2 tables, so there is no forest plot. For one, run "
            "the scan again with --hard-call-threshold, which turns dosages into genotypes."
        )
    if digest.roles.effect not in RATIOS and run.command:
        lack = "This test has no pooled ratio of 2 × 2 tables, and so no forest plot."
        return f"{lack} {run.traits.tests_with_ratio}".strip()
    if run.results_file:
        command = f"fastmh {run.command}" if run.command else "fastmh"
        return (
            f"{run.results_file} holds results, but not the counts behind them. To see each "
            f"hit's forest plot and its counts per stratum, run the same {command} command again "
            "with --report report.html."
        )
    if run.traits.why_no_strata:
        return run.traits.why_no_strata
    if not kept:
        return "This test has too many strata to keep. For one study, use fastmh analyze --report."
    return (
        f"The page has the strata of only {kept:,} of the strongest results. To see this one's, "
        f"run the command again with {run.traits.how_to_narrow} and --report."
    )
