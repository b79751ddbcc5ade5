"""The steps of `fastmh demo`: real commands on simulated files, and what they found."""

from __future__ import annotations

import itertools
import shlex
import subprocess
import sys
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl
from matplotlib.axes import Axes

from fastmh import plot
from fastmh.cli.demo import data, exome
from fastmh.cli.messages import ending_quietly_on_a_closed_pipe
from fastmh.errors import FastMHError, InputError
from fastmh.io.files.atomic import atomic_file
from fastmh.plot.overview import GENOME_WIDE, LEAD_WINDOW
from fastmh.report.citations import series
from fastmh.report.figures import Figure
from fastmh.report.page import Tile, fill
from fastmh.stats.adjust import inflation
from fastmh.words import counted

SCANS = {"Without strata": "unstratified", "Within sites": "stratified"}


@dataclass(frozen=True)
class Step:
    title: str
    command: str
    report: str
    finding: str


def new_folder() -> Path:
    """Never one that exists."""
    for number in itertools.count(1):
        folder = Path("fastmh-demo" if number == 1 else f"fastmh-demo-{number}")
        try:
            folder.mkdir()
            break
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"Cannot make the folder {folder} here: {error.strerror}.") from None
    return folder


def tour(folder: Path) -> None:
    _tell("All the data here are simulated.", *data.describe())
    data.write_cohort(folder)
    data.write_responses(folder)
    _tell("On a first run, compiling the statistics adds some seconds to each step.")
    _show(f"cd {shlex.quote(str(folder))}")
    gwas = f"gwas {data.COHORT}.bed --samples {data.PEOPLE} --phenotype status"
    genes = (
        f"genes {exome.EXOME}.bed --samples {data.PEOPLE} --phenotype status --strata site "
        f"--annotations {exome.EXOME}.anno --masks {exome.EXOME}.masks --permutations 1000"
    )
    dif = f"dif {data.RESPONSES} --person id --group form --reference original --purify two-stage"
    steps = [
        _step(folder, "A scan that ignores the sites", gwas, "unstratified", _found_in_scan),
        _step(
            folder, "The scan within sites", f"{gwas} --strata site", "stratified", _found_in_scan
        ),
        _step(folder, "A scan of genes within sites", genes, "genes", _found_in_genes),
        _step(folder, "A screen for DIF", dif, "items", _found_in_screen),
    ]
    with atomic_file(folder / "index.html") as file:
        file.write(_index(folder, steps))
    _tell(
        f"Open {folder / 'index.html'} in a browser. In the report of the scan within sites, "
        f"choose {data.ARTEFACT} to see that its signal comes from {data.ARTEFACT_SITE} alone."
    )


def _step(
    folder: Path, title: str, words: str, name: str, judge: Callable[[pl.DataFrame], str]
) -> Step:
    arguments = [*words.split(), "--out", f"{name}.parquet", "--report", f"{name}.html"]
    _tell(f"{title}:")
    _show(command := shlex.join(["fastmh", *arguments]))
    if subprocess.run([sys.executable, "-m", "fastmh", *arguments], cwd=folder).returncode:
        raise FastMHError(f"The demo stopped, because this failed: {command}")
    _show("")
    _tell(finding := judge(pl.read_parquet(folder / f"{name}.parquet")))
    return Step(title, command, f"{name}.html", finding)


def stray_hits(results: pl.DataFrame) -> int:
    """Those that are not near anything planted."""
    hits = results.filter(pl.col("p_calibrated") < GENOME_WIDE)
    planted = results.filter(pl.col("id").is_in([*data.RISK_VARIANTS, data.ARTEFACT]))
    for chromosome, position in planted["chromosome", "position"].rows():
        near = (pl.col("position") - position).abs() <= LEAD_WINDOW
        hits = hits.filter(~(near & (pl.col("chromosome") == chromosome)))
    return hits.height


def _lambda(results: pl.DataFrame) -> float:
    return inflation(results["neg_log10_p_calibrated"].to_numpy())


def _found_in_scan(results: pl.DataFrame) -> str:
    hits = results.filter(pl.col("p_calibrated") < GENOME_WIDE)
    found = hits["id"].is_in(list(data.RISK_VARIANTS)).sum()
    return (
        f"Lambda is {_lambda(results):.2f}. The scan finds {found} of the "
        f"{len(data.RISK_VARIANTS)} risk variants, and {counted(stray_hits(results), 'hit')} where "
        "nothing was planted."
    )


def _found_in_genes(results: pl.DataFrame) -> str:
    found = results.filter(pl.col("p_familywise") <= 0.05)["gene"].unique()
    planted = int(found.is_in(list(exome.RISK_GENES)).sum())
    return (
        f"At a family-wise level of 5%, the scan finds {planted} of the {len(exome.RISK_GENES)} "
        f"risk genes, and {counted(len(found) - planted, 'other')}."
    )


def _found_in_screen(results: pl.DataFrame) -> str:
    flagged = results.drop_nulls("harder_for")
    planted = int(flagged["item"].is_in(list(data.HARDER_FOR_FOCAL)).sum())
    named = series(f"{item} ({grade})" for item, grade in flagged["item", "ets_class"].rows())
    return (
        f"The screen flags {named or 'nothing'}: {planted} of the {len(data.HARDER_FOR_FOCAL)} "
        f"planted items, and {counted(flagged.height - planted, 'other')}."
    )


def _index(folder: Path, steps: list[Step]) -> bytes:
    def draw(function: Callable[..., Axes], results: pl.DataFrame, ax: Axes) -> None:
        function(results, ax)

    tiles, figures = [], []
    for (title, name), step in zip(SCANS.items(), steps, strict=False):
        results = pl.read_parquet(folder / f"{name}.parquet")
        tiles.append(Tile("Inflation λ", f"{_lambda(results):.2f}", title.lower()))
        tiles.append(
            Tile("Hits where nothing was planted", f"{stray_hits(results):,}", title.lower())
        )
        manhattan, qq = (partial(draw, function, results) for function in (plot.manhattan, plot.qq))
        figures.append(Figure.draw(title, step.finding, (8.0, 3.2), manhattan))
        figures.append(Figure.draw(f"{title}: QQ plot", "", (3.6, 3.2), qq))
    return fill("demo.html", tiles=tiles, figures=figures, steps=steps, simulated=data.describe())


def _tell(*paragraphs: str) -> None:
    for text in paragraphs:
        _show(textwrap.fill(text, 96, break_on_hyphens=False, break_long_words=False))


def _show(text: str) -> None:
    with ending_quietly_on_a_closed_pipe():
        print(f"{text}\n" if text else "")
