"""What all figures share: colours, axes, labels that stay text, and saving."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubplotParams

from fastmh.errors import InputError, printable
from fastmh.io.files.atomic import atomic_file
from fastmh.io.files.input import PathLike
from fastmh.kernels.arrays import Floats

# The hues are from Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, VERMILION, GREEN, PINK = "#0072b2", "#e69f00", "#d55e00", "#009e73", "#cc79a7"
INK, GREY, PALE = "#1f2933", "#66727f", "#e3e8ee"
SMALL, NORMAL = 8, 9

# A user's label is neither mathematics nor TeX.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

_Box = tuple[float, float, float]  # a line of text: its centre and half its width, in points

_LINE = SMALL + 1.5
_FORMATS = ("png", "svg", "pdf")
_LETTER_WIDTH = 0.62  # of the font size, on average
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def new_axes(size: tuple[float, float]) -> Axes:
    """On a figure that pyplot does not know, and so need not close."""
    return Figure(size, **layout(size)).add_subplot()


def layout(size: tuple[float, float]) -> dict[str, Any]:
    """Labels are placed before the layout runs, so the margins start near their final size."""
    width, height = size
    margins = SubplotParams(0.6 / width, 0.55 / height, 1 - 0.2 / width, 1 - 0.3 / height)
    return {"layout": "constrained", "subplotpars": margins}


def dress(ax: Axes, x_label: str, y_label: str) -> None:
    ax.set_xlabel(x_label, fontsize=NORMAL, color=INK, **AS_TEXT)
    ax.set_ylabel(y_label, fontsize=NORMAL, color=INK, **AS_TEXT)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(labelsize=SMALL, color=GREY, labelcolor=INK, length=3)


def add_legend(ax: Axes, entries: Sequence[tuple[Artist, str]], **placing: Any) -> None:
    handles, texts = zip(*entries, strict=True)
    # The texts are set afterwards, since matplotlib hides one that starts with an underscore.
    legend = ax.legend(handles, ["-"] * len(texts), fontsize=SMALL, frameon=False, **placing)
    for shown, text in zip(legend.get_texts(), texts, strict=True):
        shown.set(text=text, color=INK, **AS_TEXT)


def add_note(ax: Axes, lines: Sequence[str]) -> None:
    """Small print under the x axis, such as what the picture leaves out."""
    if lines:
        ax.annotate(
            "\n".join(lines),
            (0, 0),
            (0, -4),
            xycoords=("axes fraction", ax.xaxis.label),
            textcoords="offset points",
            va="top",
            fontsize=SMALL - 0.5,
            color=GREY,
            **AS_TEXT,
        )


def shortened(label: object, most: int = 28) -> str:
    """The middle is dropped, since labels often differ only at their ends."""
    text = printable(str(label))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def scientific(value: float) -> str:
    if value >= 0.001:
        return f"{value:.3g}"
    mantissa, power = f"{value:.1e}".split("e")
    return f"{float(mantissa):g} × 10{str(int(power)).translate(_SUPERSCRIPTS)}"


def size_in_points(ax: Axes) -> tuple[float, float]:
    box = ax.get_window_extent()
    return box.width * 72 / ax.figure.dpi, box.height * 72 / ax.figure.dpi


def text_width(text: str, size: float = SMALL) -> float:
    return len(text) * _LETTER_WIDTH * size


def label_points(
    ax: Axes, points: Sequence[tuple[float, float, str]], others: tuple[Floats, Floats]
) -> None:
    """Each label takes the first place near its point that covers no label and none of `others`.

    If there is none, it is left out. The limits of the axes must be set.
    """
    width, height = size_in_points(ax)
    to_share = ax.transData + ax.transAxes.inverted()
    spots = [to_share.transform((x, y)) * (width, height) for x, y, _ in points]
    marks = to_share.transform(np.column_stack(others)) * (width, height)
    taken: list[_Box] = []
    for (x, y, text), (across, up) in zip(points, spots, strict=True):
        half = text_width(text) / 2 + 2
        places = [(side * half, rise * _LINE) for rise in (1, 2, 3) for side in (0, 0.9, -0.9)]
        for dx, dy in (*places, (half + 4, 0), (-half - 4, 0)):
            centre = min(max(across + dx, half), width - half)
            leader = [(across, up + level, 1.0) for level in np.arange(_LINE, dy, _LINE)]
            boxes = [(centre, up + dy, half), *leader]
            covers = (np.abs(marks - (centre, up + dy)) < (half, 0.6 * _LINE)).all(axis=1).any()
            if not (covers or up + dy > height - 2 or _collide(boxes, taken)):
                taken += boxes
                _label(ax, text, (x, y), (centre - across, dy), half)
                break


def _collide(boxes: list[_Box], others: list[_Box]) -> bool:
    return any(
        abs(x - other_x) < half + other_half and abs(y - other_y) < _LINE - 0.5
        for x, y, half in boxes
        for other_x, other_y, other_half in others
    )


def _label(
    ax: Axes, text: str, point: tuple[float, float], offset: tuple[float, float], half: float
) -> None:
    dx, dy = offset
    above_point = (min(max(0.5 - dx / half / 2, 0), 1), 0)
    leader = {"arrowstyle": "-", "color": GREY, "lw": 0.5, "shrinkA": 0, "relpos": above_point}
    ax.annotate(
        text,
        point,
        offset,
        textcoords="offset points",
        ha="center",
        va="center",
        fontsize=SMALL,
        color=INK,
        arrowprops=leader if dy > _LINE or (dy and abs(dx) > 1) else None,
        bbox={"pad": 0, "facecolor": "none", "edgecolor": "none"},
        **AS_TEXT,
    ).set_in_layout(False)


def ratio_ticks(low: float, high: float, most: int = 7) -> list[float]:
    """Round ratios between two others, for a log axis."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    near_one = [(0.8, 0.9, 1, 1.1, 1.25), (0.5, 0.7, 1, 1.4, 2, 3), (0.25, 0.5, 1, 2, 4)]
    choices = [
        *(ticks for ticks in near_one if ticks[0] / 1.4 < low and high < ticks[-1] * 1.4),
        *([step * 10.0**power for power in powers for step in s] for s in ((1, 2, 5), (1, 3))),
        *([10.0**power for power in powers if power % gap == 0] for gap in (1, 2, 5, 20, 100)),
    ]
    inside = ([float(f"{x:.3g}") for x in ticks if low <= x <= high] for ticks in choices)
    return next((ticks for ticks in inside if len(ticks) <= most), [1.0])


def format_of(path: PathLike) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"Cannot save {os.fspath(path)}: end its name with .png, .svg or .pdf.")
    return kind


def save(ax: Axes, path: PathLike) -> None:
    with atomic_file(path) as file:
        render(ax, file, format_of(path), 300)


def render(ax: Axes, file: IO[bytes], kind: str, dpi: int) -> None:
    """Text stays text that an editor can change, and the same figure gives the same bytes."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    figure: Any = ax.figure.figure
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "0"}):
        figure.savefig(file, format=kind, dpi=dpi, metadata=undated)
