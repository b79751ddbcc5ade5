"""Draw docs/images/demo.png: the simulated cohort of `fastmh demo`, without and with strata."""

import tempfile
from pathlib import Path

import polars as pl
from matplotlib.figure import Figure

from fastmh import plot
from fastmh.cli.demo.tour import SCANS, tour

TARGET = Path(__file__).parents[1] / "docs/images/demo.png"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        tour(Path(folder))
        scans = {title: pl.read_parquet(f"{folder}/{x}.parquet") for title, x in SCANS.items()}
    figure = Figure((10, 4.2), layout="constrained")
    axes = figure.subplot_mosaic([[title, "qq"] for title in scans], width_ratios=[2.1, 1])
    for (title, results), labels in zip(scans.items(), (0, 4), strict=True):
        plot.manhattan(results, axes[title], labels=labels)
        axes[title].set_title(f"{title} (simulated cohort)", loc="left", fontsize=10, weight="bold")
    plot.qq(scans, axes["qq"])
    TARGET.parent.mkdir(exist_ok=True)
    figure.savefig(TARGET, dpi=150)


if __name__ == "__main__":
    main()
