"""Manhattan and volcano plots: each test's -log10 p, over its position or its effect."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from fastmh.io.files.input import natural_order
from fastmh.kernels.arrays import Floats, Ints
from fastmh.plot import canvas
from fastmh.plot.columns import RATIOS
from fastmh.plot.overview import FINITE, INFINITE, ZERO, Overview
from fastmh.plot.thinning import first_on_each_spot

Across = Callable[[Ints, Floats], Floats]  # from a point's group and x to the axis

_AFTER_NUMBERS = ("X", "Y", "XY", "MT", "M")
_MOST_VECTOR_POINTS = 2_000
_MANY_CONTIGS = 500
_SHADES = ("#3f6184", "#9db7d1")


class Peaks:
    """Draws the overview, and can then say where a test lies."""

    def __init__(self, ax: Axes, overview: Overview, labels: int = 10) -> None:
        self._ax, self._overview = ax, overview
        roles = overview.roles
        whole = overview.locate(overview.strongest)
        drawn = ~np.isnan(whole[1])
        self._notes = []
        if lost := overview.tests - overview.omitted - overview.cloud.count:
            lacking = "position" if roles.placed else str(roles.effect).replace("_", " ")
            self._notes.append(f"Not drawn: {lost:,} with no {lacking}.")

        # The strongest tests are drawn whole, over the thinned cloud.
        groups, x, y = overview.cloud.points()
        weaker = y <= whole[2][-1] if overview.tests > len(whole[2]) else np.zeros(len(y), np.bool_)
        groups = np.append(groups[weaker], whole[0][drawn])
        x, y = np.append(x[weaker], whole[1][drawn]), np.append(y[weaker], whole[2][drawn])
        self._highest = max(float(y[np.isfinite(y)].max(initial=0)), overview.line)
        self._ceiling = 1.08 * self._highest  # where a p of 0 is drawn
        top = self._ceiling if np.isinf(y).any() else self._highest
        label_room = min(20 / canvas.size_in_points(ax)[1], 0.3)
        ax.set_ylim(-0.015 * top, top / (1 - label_room))
        self._shades = np.zeros(len(overview.cloud.lows), np.int8)
        self._across = self._genome_axis() if roles.placed else self._effect_axis()
        x = self._across(groups, x)
        if overview.cloud.is_thinned and len(overview.chromosomes) > _MANY_CONTIGS:
            # Thousands of small contigs, which were thinned apart, share each spot.
            shown = first_on_each_spot(np.zeros_like(groups), x, y, float(np.ptp(x)))
            shown[int(weaker.sum()) :] = True
            groups, x, y = groups[shown], x[shown], y[shown]
        self._draw_points(groups, x, y)
        self._draw_line()
        leads = overview.leads(labels)
        label = (lambda row: str(row["gene"])) if roles.of_genes else roles.name
        names = [canvas.shortened(label(row), 24) for row in leads.iter_rows(named=True)]
        spots = zip(*self.locate(leads), names, strict=True)
        placed = [spot for spot in spots if not math.isnan(spot[0])]
        canvas.label_points(ax, placed, self.locate(overview.hits()))
        canvas.add_note(ax, self._notes)

    def locate(self, rows: pl.DataFrame) -> tuple[Floats, Floats]:
        groups, x, y = self._overview.locate(rows)
        known = ~np.isnan(x)
        across = np.full(len(x), np.nan)
        across[known] = self._across(groups[known], x[known])
        return across, np.minimum(y, self._ceiling)

    def _dress(self, x_label: str) -> None:
        canvas.dress(self._ax, x_label, f"−log₁₀ {p_in_words(self._overview.roles.p)}")

    def _genome_axis(self) -> Across:
        ax, cloud, codes = self._ax, self._overview.cloud, self._overview.chromosomes
        present = [n for n, c in codes.items() if c < len(cloud.lows) and cloud.lows[c] < np.inf]
        names = sorted(present, key=chromosome_order)
        if len(names) == 1:
            low, high = cloud.lows[codes[names[0]]], cloud.highs[codes[names[0]]]
            unit, scale = ("Mb", 1e6) if high >= 1e6 else ("kb", 1e3) if high >= 1e4 else ("bp", 1)
            margin = max(0.02 * (high - low), 1)
            ax.set_xlim((low - margin) / scale, (high + margin) / scale)
            ax.ticklabel_format(axis="x", useOffset=False, style="plain")
            self._dress(f"Position on chromosome {canvas.shortened(names[0])} ({unit})")
            return lambda _, x: x / scale
        order = np.array([codes[name] for name in names], np.intp)
        spans = (cloud.highs - cloud.lows)[order]
        gap = max(float(spans.sum()), 1) * min(0.004, 0.1 / max(len(names), 1))
        starts = np.cumsum(spans + gap) - spans
        shifts, end = np.zeros(len(cloud.lows)), float(spans.sum()) + gap * (len(names) + 1)
        shifts[order] = starts - cloud.lows[order]
        self._shades[order] = np.arange(len(order)) % 2
        ax.set_xlim(-0.006 * end, 1.006 * end)
        self._dress("Chromosome")
        _name_chromosomes(ax, names, starts + spans / 2, end)
        return lambda groups, x: x + shifts[groups]

    def _effect_axis(self) -> Across:
        ax, cloud, effect = self._ax, self._overview.cloud, self._overview.roles.effect
        if effect is None:
            ax.set_xlim(0, self._overview.rows + 1)
            ax.locator_params(axis="x", integer=True, nbins=5)
            self._dress("Test, in the order of the results")
            return lambda _, x: x
        finite = cloud.count and cloud.lows[FINITE] < np.inf
        reach = 1.08 * max(-cloud.lows[FINITE], cloud.highs[FINITE], 0.1) if finite else 1.0
        ends = bool((cloud.lows[FINITE + 1 :] == 0).any())
        edge = 1.2 * reach
        ax.set_xlim(-(limit := 1.06 * edge if ends else reach), limit)
        ax.axvline(0, color=canvas.PALE, linewidth=1, zorder=0)
        if effect not in RATIOS:
            self._dress("z")
            return lambda _, x: x
        self._dress(f"{effect.replace('_', ' ').capitalize()} (log scale)")
        room = int(canvas.size_in_points(ax)[0] / 48)
        ticks = canvas.ratio_ticks(math.exp(-min(reach, 700)), math.exp(min(reach, 700)), room)
        marks = {math.log(tick): f"{tick:g}" for tick in ticks} | (
            {-edge: "0", edge: "∞"} if ends else {}
        )
        ax.set_xticks(list(marks), list(marks.values()))
        for side in (-1, 1) if ends else ():
            ax.axvline(side * 1.1 * reach, color=canvas.GREY, linewidth=0.6, linestyle=":")
        return lambda groups, x: np.select([groups == ZERO, groups == INFINITE], [-edge, edge], x)

    def _draw_points(self, groups: Ints, x: Floats, y: Floats) -> None:
        placed, hit = self._overview.roles.placed, y > self._overview.line
        markers = np.full(len(x), "o")
        if not placed:
            markers[groups == ZERO], markers[groups == INFINITE] = "<", ">"
        if np.isinf(y).any():
            markers[np.isinf(y)] = "^"
            self._notes.append("▲ p is 0 in the results, and so off the scale.")
        size = 2.4 if len(x) > _MOST_VECTOR_POINTS else 4.5
        shades = self._shades[groups]
        layers = [(~hit & (shades == i), shade, size) for i, shade in enumerate(_SHADES)]
        for chosen, colour, diameter in (*layers, (hit, canvas.VERMILION, size + 1.2)):
            for marker in "o<>^":
                if (rows := chosen & (markers == marker)).any():
                    self._ax.plot(
                        x[rows],
                        np.minimum(y[rows], self._ceiling),
                        marker,
                        color=colour,
                        markersize=diameter if marker == "o" else 5.5,
                        markeredgewidth=0,
                        rasterized=bool(rows.sum() > _MOST_VECTOR_POINTS),
                    )

    def _draw_line(self) -> None:
        overview = self._overview
        line = self._ax.axhline(overview.line, color=canvas.INK, linewidth=0.7, dashes=(5, 3))
        text = overview.threshold_in_words("=")
        text += " (Bonferroni)" if overview.threshold_is_bonferroni and overview.tests > 1 else ""
        text += " (5% study-wide, from shuffles)" if overview.from_shuffles else ""
        canvas.add_legend(
            self._ax, [(line, text)], loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0
        )


def p_in_words(name: str) -> str:
    kind = name.removeprefix("p_").removesuffix("_p")
    return (
        f"{kind} p"
        if kind in ("calibrated", "corrected", "adapted", "exact", "familywise")
        else name
    )


def chromosome_order(name: str) -> tuple[int, Any]:
    """1, 2, ..., 10, then X, Y, XY and MT, then other contigs; with or without "chr"."""
    bare = re.sub("(?i)^chr", "", name).upper()
    if bare in _AFTER_NUMBERS:
        return 1, _AFTER_NUMBERS.index(bare)
    return 0 if re.match("[0-9]+[A-Z]?$", bare) else 2, natural_order(bare)


def _name_chromosomes(ax: Axes, names: list[str], centres: Floats, end: float) -> None:
    """As many as have room."""
    scale, edge, shown = canvas.size_in_points(ax)[0] / end, -np.inf, {}
    for name, centre in zip(names, centres, strict=True):
        half = canvas.text_width(text := canvas.shortened(name, 14)) / 2 + 1
        if centre * scale - half >= edge:
            shown[centre], edge = text, centre * scale + half
    ax.set_xticks(list(shown), list(shown.values()), **canvas.AS_TEXT)
