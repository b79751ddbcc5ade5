"""Results as checked batches, whether they are a scan, a frame or a file."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.execute import stream
from fastmh.engine.omitted import Omitted
from fastmh.engine.scan import Scan
from fastmh.engine.summary import collectors_of
from fastmh.errors import InputError
from fastmh.io.files.input import InputFile
from fastmh.io.read.detect import gather_inputs, kind_of, open_tables
from fastmh.io.read.numbers import NumberParser
from fastmh.io.read.table import Chunk, ReadOptions, Table, fold_name, quote, quote_some
from fastmh.notices import Notices
from fastmh.plot.columns import RATIOS, SIGNED, is_p, keys_of
from fastmh.stats.adjust import main_p

# The names in PLINK's files and the GWAS Catalog's, which fastmh also writes.
_ALIASES = {
    "chr": "chromosome",
    "bp": "position",
    "base_pair_location": "position",
    "snp": "id",
    "rsid": "id",
    "a1": "effect_allele",
    "a2": "other_allele",
    "p_value": "p",
}
_NUMBERS = {
    *(f"{ratio}{part}" for ratio in RATIOS for part in ("", "_low", "_high")),
    *(f"log_{ratio}{part}" for ratio in RATIOS for part in ("", "_se")),
    *SIGNED,
    *("position", "n_strata", "n_cases", "n_controls", "n_reference", "n_focal"),
    *("frequency", "frequency_cases", "frequency_controls", "maf"),
    *("chi2_corrected", "chi2_adapted"),
    *("delta", "delta_se", "effect_size", "std_p_dif", "n", "n_events", "chi2"),
    *("n_variants", "carriers_cases", "carriers_controls"),
}
_LABELS = {
    *("chromosome", "id", "effect_allele", "other_allele", "phenotype"),
    *("item", "focal", "reference", "ets_class", "harder_for"),
}
_ROUNDING = 1e-12  # by which a sum of probabilities may pass 1


class Results:
    """Columns that pictures use are numbers; in a text file, the others stay text."""

    def __init__(self, source: Any, reading: ReadOptions | None = None) -> None:
        self.notices = Notices()
        self.table: Table | None = None
        self.found = Collected()  # beside the rows; a scan's is known once they have been read
        if isinstance(source, Scan):
            self._scan, self.name, self.columns = source, "The scan", source.schema.names()
            return
        inputs = gather_inputs(source)
        if len(inputs) > 1:
            raise InputError(
                f"{source} names {len(inputs):,} files, but the results must be one. "
                "`fastmh merge` joins the parts of a scan."
            )
        (self.table,) = open_tables(inputs, reading or ReadOptions(), ["p", "neg_log10_p"])
        self.name = self.table.name
        if self.table.file and kind_of(self.table.file) == "Parquet":
            self.found = _stored_with(self.table.file)
        self._names = _standard_names([name for name in self.table.columns if name])
        self.columns = list(self._names.values())
        # Text can hold a p such as 1e-785, which a float cannot: its log is taken from its digits.
        self._spelled = [
            stored
            for stored, name in self._names.items()
            if name == "p"
            and "neg_log10_p" not in self.columns
            and self.table.dtype(stored) == pl.String
        ]
        self.columns += ["neg_log10_p"] * len(self._spelled)
        self._decimal = reading.decimal if reading else None

    def batches(self) -> Iterator[pl.DataFrame]:
        if self.table is None:
            self.found = yield from stream(self._scan)
            return
        figures = set(filter(_is_number, self.columns)) - (
            set(keys_of(self.columns)) - {"position"}
        )
        numbers = [
            x for x, name in self._names.items() if name in figures and x not in self._spelled
        ]
        labels = [stored for stored in self._names if stored not in numbers]
        parser = NumberParser(self._decimal, comma_separated=True)
        for chunk in self.table.read(labels, numbers, self.notices):
            parsed = parser.parse(chunk, self._spelled).frame if self._spelled else chunk.frame
            frame = parsed[list(self._names)].rename(self._names)
            for stored in self._spelled:
                frame = frame.with_columns(neg_log10_p=_neg_log10(frame["p"], chunk.frame[stored]))
            yield _checked(chunk.with_frame(frame), figures)

    def of_one_phenotype(self, wanted: str | None) -> Iterator[pl.DataFrame]:
        """The batches of that phenotype; without one, the results must not hold several."""
        if "phenotype" not in self.columns:
            if wanted is not None:
                raise InputError(f"{self.name} has no column 'phenotype' to choose from.")
            yield from self.batches()
            return
        seen: dict[str, None] = {}

        def several() -> InputError:
            listed = quote_some(list(seen))
            return InputError(
                f"{self.name} holds the phenotypes {listed}. Choose one with phenotype=."
            )

        for frame in self.batches():
            names = frame["phenotype"].cast(pl.String)
            seen |= dict.fromkeys(names.unique(maintain_order=True))
            if wanted is None and len(seen) > 1:
                raise several()
            yield frame if wanted is None else frame.filter(names == wanted)
        if omitted := self.found.get(Omitted):
            seen |= dict.fromkeys(omitted.cases)
        if wanted is None and len(seen) > 1:
            raise several()
        if wanted is not None and wanted not in seen:
            raise InputError(
                f"{self.name} has no phenotype {quote(wanted)}, only {quote_some(list(seen))}."
            )

    def require_all_of(self, p: str) -> None:
        if self.found.get(Omitted) and p != main_p(self.columns):
            raise InputError(
                f"{self.name} has only the rows that --max-p chose by {main_p(self.columns)}, so "
                f"it lacks the distribution of {p}."
            )

    def collect(self) -> pl.DataFrame:
        frames = list(self.batches())
        if not frames:
            raise InputError(f"{self.name} has columns, but no rows.")
        return pl.concat(frames, how="vertical_relaxed")


def _stored_with(file: InputFile) -> Collected:
    stored = pl.read_parquet_metadata(file.path)
    try:
        own = (key for key in stored if key.startswith("fastmh.") and key != "fastmh.version")
        about = {key.removeprefix("fastmh."): json.loads(stored[key]) for key in own}
        wanted = collectors_of(dict(about.get("options", {})))
    except (ValueError, TypeError):  # the report says that the record is damaged
        return Collected()
    return Collected(collector.load(about) for collector in wanted)


def _neg_log10(p: pl.Series, text: pl.Series) -> pl.Series:
    logs, tiny = p.log10().abs(), (p < 1e-300).fill_null(False).arg_true()
    digits = text[tiny].str.replace(",", ".").str.extract_groups("([0-9.]+)[eE](-[0-9]+)")
    mantissa, power = digits.struct.unnest().cast(pl.Float64)
    return logs.scatter(tiny, (-power - mantissa.log10()).fill_null(float("inf")))


def _is_number(name: str) -> bool:
    return name in _NUMBERS or is_p(name) or "neg_log10_p" in name


def _folded(stored: str) -> str:
    """A header that was retyped as "Odds Ratio" is odds_ratio, but "Vitamin P" is no p-value."""
    name = fold_name(stored)
    joined = "_".join(name.split())
    known = joined in _NUMBERS | _LABELS or joined.startswith(("p_", "neg_log10_p"))
    return joined if known else name


def _standard_names(columns: list[str]) -> dict[str, str]:
    folded = set(map(_folded, columns))
    # A column that tells tests apart may well be called "snp".
    aliases = _ALIASES | {"or": "odds_ratio"} if "n_strata" not in folded else {}
    names: dict[str, str] = {}
    for stored in columns:
        name = aliases.get(_folded(stored), _folded(stored))
        known = _is_number(name) or name in _LABELS or name in aliases.values()
        free = name not in columns and name not in names.values()
        names[stored] = name if known and free else stored
    return names


def _checked(chunk: Chunk, figures: set[str]) -> pl.DataFrame:
    frame = chunk.frame
    for column in frame.select(name for name in frame.columns if name in figures):
        if is_p(column.name):
            bad, cause = (column < 0) | (column > 1 + _ROUNDING), "is not a p-value"
        elif "neg_log10_p" in column.name or column.name in RATIOS:
            bad, cause = column < 0, "cannot be negative"
        elif column.name == "position":
            too_far = column.cast(pl.Float64).abs() > 2**53
            bad, cause = too_far | (column % 1 != 0), "is not a position"
        else:
            continue
        if column.dtype.is_float():
            bad &= column.is_not_nan()
        if bad.any():
            row = int(bad.arg_true()[0])
            raise chunk.fault(row, column.name, f"{column[row]} {cause}.")
    if "position" in frame and frame["position"].dtype.is_float():
        return frame.with_columns(pl.col("position").fill_nan(None).cast(pl.Int64))
    return frame
