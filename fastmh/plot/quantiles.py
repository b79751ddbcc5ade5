"""The QQ plot: observed p-values against those of tests without any signal."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fastmh.kernels.arrays import Floats
from fastmh.plot import canvas
from fastmh.plot.overview import Overview, Tail
from fastmh.plot.peaks import p_in_words
from fastmh.stats.groups import normal_quantile
from fastmh.words import counted

_LOOKS = (("o", canvas.BLUE), ("D", canvas.ORANGE), ("s", canvas.GREEN), ("v", canvas.PINK))
_EXACT_RANKS = 40


def tails_of(overview: Overview) -> dict[str, Tail]:
    """The ranking p-value first."""
    named = {p_in_words(name): tail for name, tail in reversed(overview.tails.items())}
    return {("plain p" if name == "p" and len(named) > 1 else name): x for name, x in named.items()}


def draw_qq(ax: Axes, tails: Mapping[str, Tail], confidence: float = 0.95) -> None:
    tails = {name: tail for name, tail in tails.items() if tail.histogram.tests}
    ranked = {name: tail.ranked() for name, tail in tails.items()}
    tests = (first := next(iter(tails.values()))).histogram.tests
    ranks = np.unique(np.append(np.geomspace(1, tests, 300).round(), tests))
    if first.shuffled:
        high, low = first.shuffled.band(ranks, confidence)
    else:
        low, high = (-np.log10(limit) for limit in rank_limits(ranks, tests, confidence))
    band = ax.fill_between(_expected(first, ranks), low, high, color=canvas.PALE, lw=0)
    widest = max(*(_expected(tail, np.ones(1))[0] for tail in tails.values()), 0.1)
    ax.plot([0, widest], [0, widest], color=canvas.GREY, linewidth=0.8)
    highest = max(low[0], *(logs[np.isfinite(logs)].max(initial=0) for _, logs in ranked.values()))

    entries: list[tuple[Artist, str]] = []
    for i, (name, (marker, colour)) in enumerate(zip(tails, cycle(_LOOKS))):
        (ranks, logs), inflation = ranked[name], tails[name].inflation()
        expected, zero = _expected(tails[name], ranks), logs > 2 * highest
        (points,) = ax.plot(
            expected[~zero],
            logs[~zero],
            marker,
            color=colour,
            markersize=3.4 if i == 0 else 3.8,
            markeredgewidth=0,
            rasterized=len(logs) > 2_000,
            zorder=3 - i / len(tails),
        )
        if zero.any():
            ax.plot(expected[zero], np.full(zero.sum(), 1.05 * highest), "^", color=colour, ms=4)
        with_lambda = "" if np.isnan(inflation) else f", λ = {inflation:.3f}"
        entries.append((points, canvas.shortened(name, 44) + with_lambda))
    ax.set(xlim=(0, 1.04 * widest), ylim=(0, 1.1 * highest))
    canvas.dress(
        ax, "Expected −log₁₀ p" + (", from shuffles" if first.shuffled else ""), "Observed −log₁₀ p"
    )
    entries.append((band, f"{100 * confidence:.10g}% band, {counted(tests, 'test')}"))
    canvas.add_legend(ax, entries, loc="upper left", markerscale=1.5, handletextpad=0.5)
    if any(np.isinf(logs).any() for _, logs in ranked.values()):
        canvas.add_note(ax, ["▲ p is 0 in the results, and so off the scale."])


def _expected(tail: Tail, ranks: Floats) -> Floats:
    if tail.shuffled:
        return tail.shuffled.expected[ranks.astype(np.int64) - 1]
    return np.asarray(-np.log10(ranks / (tail.histogram.tests + 1)))


def rank_limits(ranks: Floats, tests: int, confidence: float) -> tuple[Floats, Floats]:
    """The limits of the p at each rank, among independent null tests: quantiles of a beta."""
    share, others = (1 - confidence) / 2, tests + 1 - ranks
    limits = []
    for below, z in ((share, 1), (1 - share, -1)):
        limit = _beta_quantile(ranks, others, z * normal_quantile(confidence))
        for i in np.flatnonzero(others <= _EXACT_RANKS):
            limit[i] = 1 - _order_quantile(int(others[i]), tests, 1 - below)
        for i in np.flatnonzero(ranks <= _EXACT_RANKS):
            limit[i] = _order_quantile(int(ranks[i]), tests, below)
        limits.append(limit)
    return limits[0], limits[1]


def _order_quantile(rank: int, tests: int, below: float) -> float:
    """The x at which `rank` or more of the tests have p ≤ x with the chance `below`."""
    fewer = np.arange(rank)
    log_choose = np.append(0, np.cumsum(np.log((tests - fewer[:-1]) / (fewer[:-1] + 1))))
    low, high = -60.0, 0.0
    for _ in range(32):
        log_x = (low + high) / 2
        terms = log_choose + fewer * log_x + (tests - fewer) * np.log(-np.expm1(log_x))
        low, high = (log_x, high) if 1 - np.exp(terms).sum() < below else (low, log_x)
    return float(np.exp(log_x))


def _beta_quantile(a: Floats, b: Floats, z: float) -> Floats:
    """For large a and b, z standard units into the lower tail: an expansion of Fisher's z."""
    one, other = 1 / (2 * a - 1), 1 / (2 * b - 1)
    harmonic, bend = 2 / (one + other), (z * z - 3) / 6
    w = z * np.sqrt(np.maximum(harmonic + bend, 0)) / harmonic
    w -= (other - one) * (bend + 5 / 6 - 2 / (3 * harmonic))
    return a / (a + b * np.exp(2 * w))
