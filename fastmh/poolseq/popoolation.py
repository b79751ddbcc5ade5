"""The output of PoPoolation2's cmh-test.pl: each tested line, its -log10 p and its odds ratio."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.formats import OutputFormat
from fastmh.errors import InputError
from fastmh.io.files.input import PathLike
from fastmh.kernels.arrays import Bytes, Floats
from fastmh.kernels.association import fill_test
from fastmh.poolseq.analysis import Sifted, tables_of
from fastmh.poolseq.design import PoolDesign
from fastmh.poolseq.kernels import popoolation
from fastmh.stats.association import sum_association
from fastmh.stats.batch import Tables

_SCHEMA = pl.Schema(dict.fromkeys(["line", "neg_log10_p_corrected", "odds_ratio"], pl.String))
_NOT_TEXT = (".parquet", ".pq", ".arrow", ".ipc", ".feather", ".xlsx", ".csv", ".zst")


@dataclass(frozen=True)
class Imitation:
    design: PoolDesign

    @property
    def schema(self) -> pl.Schema:
        return _SCHEMA

    def tabulate(self, sifted: Sifted, found: Collected) -> pl.DataFrame:
        lines, of_blocks = [], []
        for block, passed in sifted:
            text = np.frombuffer(block.text, np.uint8)
            copy = np.empty_like(text)
            lines.append(copy[: popoolation.copy_lines(text, passed.sites, copy)])
            of_blocks.append(tables_of(passed.reads, self.design))
        if not of_blocks:
            return pl.DataFrame(schema=_SCHEMA)
        tables = np.concatenate(of_blocks)
        # R refuses a stratum of fewer than two, so PoPoolation2 adds a read to each of its pools.
        tables[np.nonzero(tables.sum(axis=2) < 2)] += np.array([1, 0, 1, 0], np.int32)
        sums = sum_association(Tables.from_dense(tables))
        deviation, chi2, p, neg_log10_p = np.empty((4, len(tables)))
        popoolation.fill_corrected_deviation(tables, deviation)
        fill_test((deviation, sums.variance), (0.0,), (chi2, p, neg_log10_p))
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = _column(lines), printed(neg_log10_p), printed(sums.r / sums.s)
        return pl.DataFrame(dict(zip(_SCHEMA, columns, strict=True)))


class PopoolationFormat(OutputFormat):
    """The columns are already text, as PoPoolation2 prints them. Its file has no header."""

    def kind_of_file(self, path: PathLike | None) -> str:
        if (name := os.fspath(path or "").lower()).endswith(_NOT_TEXT):
            raise InputError(
                "PoPoolation2's format is tab-separated text: name the file like results.cmh or "
                "results.cmh.gz."
            )
        return "bare.gz" if name.endswith(".gz") else "bare"


def printed(values: Floats) -> pl.Series:
    text = np.empty(popoolation.LONGEST_NUMBER * len(values), np.uint8)
    return _column([text[: popoolation.print_as_r(values, text)]])


def _column(lines: list[Bytes]) -> pl.Series:
    text = b"".join([b"text\n", *(part.data for part in lines)])
    whole: dict[str, Any] = {"separator": "\0", "quote_char": None, "encoding": "utf8-lossy"}
    return pl.read_csv(text, schema={"text": pl.String}, **whole)["text"]
