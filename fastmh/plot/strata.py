"""The forest plot: each stratum's ratio and weight, then the pooled and crude ratios."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from fastmh.kernels.arrays import Floats
from fastmh.plot import canvas
from fastmh.study.breakdown import Breakdown, Ratio

MOST_NAMED = 50  # more strata than this are sorted by their ratio, and only some are named

_FURTHEST_LIMIT = 8  # times beyond the outermost estimate; a longer interval is cut
_ROW_INCHES = 0.21


def ratio_range(found: Breakdown) -> tuple[float, float]:
    """The ends of the axis. They take in 1 and every estimate between 0 and infinity."""

    def finite(*values: Floats | Ratio) -> Floats:
        joined = np.concatenate([np.ravel(part) for part in values] + [[1.0]])
        return joined[(joined > 0) & (joined < np.inf)]

    estimates = finite(found.ratios[:, 0], found.pooled, found.crude)
    everything = finite(found.ratios, estimates)
    low = max(everything.min(), estimates.min() / _FURTHEST_LIMIT)
    high = min(everything.max(), estimates.max() * _FURTHEST_LIMIT)
    margin = max((high / low) ** 0.06, 1.05)
    return float(low / margin), float(high * margin)


def forest_size(found: Breakdown) -> tuple[float, float]:
    return 7.2, (1.7 + _ROW_INCHES * (len(found) + 3) if len(found) <= MOST_NAMED else 7.5)


def draw_forest(ax: Axes, found: Breakdown) -> None:
    crowded = len(found) > MOST_NAMED
    rows = np.arange(len(found))
    if crowded:
        rows = rows[~np.isnan(found.ratios[:, 0])]
        rows = rows[np.argsort(-found.ratios[rows, 0], kind="stable")]
    line = max(len(rows) / 32, 1) if crowded else 1  # the height of a line of text
    below = len(rows) - 1 + line * np.array([1.5, 2.5])
    ax.set(xscale="log", xlim=ratio_range(found), ylim=(below[1] + 0.8 * line, -0.8 * line))
    level = f"{100 * found.confidence:.10g}%"
    canvas.dress(ax, f"{found.measure_in_words.capitalize()} (log scale)", "")
    ticks = canvas.ratio_ticks(*ax.get_xlim())
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.spines["left"].set_visible(False)
    ax.axvline(1, color=canvas.GREY, linewidth=0.8, zorder=1)
    if 0 < found.pooled.estimate < np.inf:
        ax.axvline(found.pooled.estimate, color=canvas.VERMILION, linewidth=0.7, dashes=(2, 2))

    shares = np.nan_to_num(found.weights[rows] / np.nan_to_num(found.weights).max(initial=1e-300))
    sizes = 3 + 45 * shares if crowded else 6 + 80 * shares
    _draw_ratios(ax, found.ratios[rows], np.arange(float(len(rows))), sizes, 0.5 if crowded else 1)
    _draw_diamond(ax, found.pooled, below[0], 0.36 * line, canvas.VERMILION)
    _draw_diamond(ax, found.crude, below[1], 0.36 * line, "white")

    places = _worth_naming(found, rows, line) if crowded else list(range(len(rows)))
    named = rows[places]
    labels = [canvas.shortened(found.labels[row], 36) for row in named]
    ax.set_yticks([*places, *below], [*labels, "Mantel-Haenszel", "Crude"], **canvas.AS_TEXT)
    ax.tick_params(axis="y", length=3 * crowded, pad=6)
    ax.get_yticklabels()[-2].set_fontweight("bold")
    table = [
        (-1.2 * line, f"Ratio ({level} limits)", "Weight", "bold"),
        *(
            (place, str(Ratio(*found.ratios[row])), share_in_words(found.weights[row]), "normal")
            for place, row in zip(places, named, strict=True)
        ),
        (below[0], str(found.pooled), "", "bold"),
        (below[1], str(found.crude), "", "normal"),
    ]
    _write_columns(ax, table)
    canvas.add_note(ax, _notes(found, len(rows), crowded))


def share_in_words(share: float) -> str:
    return "" if math.isnan(share) else "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def _draw_ratios(ax: Axes, ratios: Floats, y: Floats, sizes: Floats, thickness: float) -> None:
    (left, right), (estimate, low, high) = ax.get_xlim(), ratios.T
    finite, many = (estimate > 0) & (estimate < np.inf), len(y) > 2_000
    for chosen, style in ((finite, "solid"), (~finite, "dotted")):
        chosen = chosen & ~np.isnan(low)
        ends = low[chosen].clip(left, right), high[chosen].clip(left, right)
        colour = canvas.GREY if thickness < 1 else canvas.INK
        ax.hlines(y[chosen], *ends, colour, ls=style, lw=0.9 * thickness, rasterized=many)
    ax.scatter(
        estimate[finite], y[finite], sizes[finite], canvas.BLUE, marker="s", lw=0, zorder=3
    ).set_rasterized(many)
    for edge, cut, beyond, tip, arrow in (
        (left, (estimate > 0) & (low < left), estimate == 0, 4, "<"),
        (right, (estimate < np.inf) & (high > right), estimate == np.inf, 5, ">"),
    ):
        if cut.any():
            ax.plot([edge] * cut.sum(), y[cut], marker=tip, ls="", c=canvas.INK, ms=3)
        if beyond.any():
            x, size = [edge] * beyond.sum(), 3 + 3 * thickness
            ax.plot(
                x, y[beyond], arrow, mfc="white", mec=canvas.BLUE, ms=size, clip_on=False, zorder=4
            )


def _draw_diamond(ax: Axes, ratio: Ratio, y: float, half: float, fill: str) -> None:
    edge = canvas.GREY if fill == "white" else fill
    if ratio.estimate in (0, np.inf):
        end = ratio.estimate > 0
        ax.plot(ax.get_xlim()[end], y, "<>"[end], mfc="white", mec=edge, ms=7, clip_on=False)
    elif not math.isnan(ratio.low):
        corners = [ratio.low, ratio.estimate, ratio.high, ratio.estimate]
        ax.fill(corners, [y, y - half, y, y + half], fc=fill, ec=edge, linewidth=0.9, zorder=3)


def _worth_naming(found: Breakdown, rows: np.ndarray, line: float) -> list[int]:
    """The places of the stratum with most evidence, the heaviest, and others spread evenly."""
    wanted = [*np.flatnonzero(rows == found.leading), *np.argsort(-found.weights[rows])[:12]]
    places: list[int] = []
    for place in (*wanted, *np.linspace(0, len(rows) - 1, 12).round()) if len(rows) else ():
        if all(abs(place - other) >= line for other in places):
            places.append(int(place))
    return sorted(places)


def _write_columns(ax: Axes, table: list[tuple[float, str, str, str]]) -> None:
    widest = max(canvas.text_width(ratio) for _, ratio, _, _ in table)
    for y, ratio, weight, font in table:
        for text, offset, side in ((ratio, 10, "left"), (weight, widest + 48, "right")):
            ax.annotate(
                text,
                (1, y),
                (offset, 0),
                xycoords=("axes fraction", "data"),
                textcoords="offset points",
                ha=side,
                va="center",
                fontsize=canvas.SMALL,
                fontweight=font,
                color=canvas.INK,
                annotation_clip=False,
                **canvas.AS_TEXT,
            )


def _notes(found: Breakdown, drawn: int, crowded: bool) -> list[str]:
    notes = [f"Heterogeneity: {found.heterogeneity}."]
    extreme = np.isin(found.ratios[:, 0], (0, np.inf))
    if extreme.any():
        exact = not np.isnan(found.ratios[extreme, 1]).all()
        notes.append("◁ ▷ A ratio of 0 or ∞" + (", dotted to its exact limit." if exact else "."))
    if crowded:
        lost = len(found) - drawn
        notes.append(
            f"{drawn:,} strata, sorted by ratio; a few are named."
            + (f" Not drawn: {lost:,} with no information." if lost else "")
        )
    return notes
