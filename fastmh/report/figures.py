"""Figures for the page: each drawn for a wide and a narrow screen, with spots to choose hits."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from fastmh.plot import canvas

Spot = tuple[int, float, float]  # a row of the listing, and where it lies
Draw = Callable[[Axes], Iterable[Spot] | None]

_NARROW = (3.7, 3.1)
_MOST_SPOTS = 150
_SPOT_INCHES = 0.1
_MOST_VECTOR_POINTS = 150
_DPI = 220


@dataclass(frozen=True)
class Picture:
    uri: str
    size: tuple[float, float]
    spots: list[Spot]  # in percent from the top left


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    wide: Picture
    narrow: Picture | None

    @classmethod
    def draw(cls, title: str, caption: str, size: tuple[float, float], draw: Draw) -> Figure:
        narrow = _picture(_NARROW, draw) if size[0] > 1.2 * _NARROW[0] else None
        return cls(title, caption, _picture(size, draw), narrow)


def _picture(size: tuple[float, float], draw: Draw) -> Picture:
    with matplotlib.style.context("default"), warnings.catch_warnings():
        # The browser sets the text, and has more fonts than matplotlib.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        ax, file = canvas.new_axes(size), io.BytesIO()
        spots = list(draw(ax) or ())
        for line in ax.lines:
            line.set_rasterized(len(line.get_xydata()) > _MOST_VECTOR_POINTS)  # type: ignore[arg-type]
        for marks in ax.collections:
            marks.set_rasterized(len(marks.get_paths()) > _MOST_VECTOR_POINTS)
        canvas.render(ax, file, "svg", _DPI)
    uri = f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"
    return Picture(uri, size, _apart(ax, spots, size))


def _apart(ax: Axes, spots: list[Spot], size: tuple[float, float]) -> list[Spot]:
    """Of spots that overlap, only the first."""
    to_share, kept = ax.transData + ax.figure.transFigure.inverted(), list[Spot]()
    shares = to_share.transform(np.reshape([spot[1:] for spot in spots], (-1, 2)))
    free = np.isfinite(shares).all(axis=1)
    while free.any() and len(kept) < _MOST_SPOTS:
        across, up = shares[first := int(free.argmax())].tolist()
        kept.append((spots[first][0], round(100 * across, 2), round(100 - 100 * up, 2)))
        free &= (np.abs(shares - shares[first]) * size > _SPOT_INCHES).any(axis=1)
    return kept
