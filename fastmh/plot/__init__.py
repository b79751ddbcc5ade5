"""Figures of results, fit for a paper.

Each function draws on `ax`, or else on a new figure, and returns the axes. With `path` it also
saves the figure, as .png (300 dpi), .svg or .pdf. Labels from the data are never read as
mathematics.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from fastmh.dif.settings import as_floats
from fastmh.errors import InputError
from fastmh.io.files.input import PathLike
from fastmh.plot import canvas, counts, items, peaks, quantiles
from fastmh.plot.columns import Roles
from fastmh.plot.overview import Overview
from fastmh.plot.reading import Results
from fastmh.plot.strata import draw_forest, forest_size
from fastmh.stats.adjust import is_adjusted
from fastmh.stats.request import check_confidence

__all__ = ["dif", "forest", "manhattan", "qq"]


def manhattan(
    results: Any,
    ax: Axes | None = None,
    *,
    path: PathLike | None = None,
    p: str | None = None,
    threshold: float | None = None,
    labels: int = 10,
    phenotype: str | None = None,
) -> Axes:
    """-log10 p along the genome. Results without positions get a volcano plot.

    Parameters
    ----------
    results
        A frame, a `Scan` or a file of results. They are read a batch at a time, and thinned.
    p
        The column to draw: by default the first of ``p_adapted``, ``p_calibrated`` and ``p``.
    threshold
        The p of the line: by default 5e-8 with positions, and otherwise 0.05 over the tests.
        For a column such as ``p_bh``, which is already adjusted, it is 0.05.
    labels
        The most hits to name. On a genome, a hit within 500 kb of a stronger one is not named.
    phenotype
        Which to draw, if the results hold several.
    """
    if not isinstance(labels, int) or labels < 0:
        raise InputError(f"labels must be a number of hits, such as 10, not {labels!r}.")
    _check(path)
    overview = _overview(results, p, threshold, phenotype)
    ax = _axes(ax, path, (7.2, 3.0) if overview.roles.placed else (4.8, 3.8))
    peaks.Peaks(ax, overview, labels)
    return _finish(ax, path)


def qq(
    results: Any,
    ax: Axes | None = None,
    *,
    path: PathLike | None = None,
    p: str | None = None,
    confidence: float = 0.95,
    phenotype: str | None = None,
    mask: str | None = None,
) -> Axes:
    """Observed against expected -log10 p, with lambda and the band of independent null tests.

    Parameters
    ----------
    results
        As for `manhattan`; the plain p is drawn beside a calibrated one. A dict of names and
        results compares those instead.
    confidence
        The level of the band, at each rank.
    mask
        For genes, draw only this mask's tests. If the scan had permutations, the expected values,
        the band and lambda come from those.
    """
    confidence = check_confidence(confidence)
    _check(path)
    if p is not None and is_adjusted(p):
        raise InputError(f"{p} is adjusted for the number of tests, so a QQ plot would mislead.")
    if isinstance(results, Mapping):
        if not 0 < len(results) <= 4:
            raise InputError(f"A QQ plot compares 1 to 4 results, not {len(results):,}.")
        found = {str(name): _overview(x, p, None, phenotype) for name, x in results.items()}
        tails = {name: overview.tail_of(mask) for name, overview in found.items()}
    elif mask is not None:
        tails = {mask: _overview(results, p, None, phenotype).tail_of(mask)}
    else:
        tails = quantiles.tails_of(_overview(results, p, None, phenotype))
    ax = _axes(ax, path, (3.8, 3.8))
    quantiles.draw_qq(ax, tails, confidence)
    return _finish(ax, path)


def forest(
    source: Any,
    ax: Axes | None = None,
    *,
    path: PathLike | None = None,
    test: object = None,
    strata: str | Sequence[str] = "stratum",
    measure: str | None = None,
    confidence: float | None = None,
) -> Axes:
    """One test's strata with their weights, then its pooled and crude ratios and heterogeneity.

    Nothing is added to empty cells: a ratio of 0 or infinity is an arrow at the edge.

    Parameters
    ----------
    source
        An `Analysis`; a long table of counts, as a file, a frame or a genotype scan's
        ``counts()``; or one test's array, shaped (K, 4) or (K, 2, 2).
    test, strata
        For a long table: the value of its ``test`` column to draw, and the columns of the strata.
    measure
        ``odds_ratio`` (the default), ``risk_ratio``, or ``rate_ratio`` for a, t1, c, t0.
    confidence
        The level of the limits: by default an analysis's own, or 0.95.
    """
    _check(path)
    found = counts.of_anything(source, test, strata, measure, confidence)
    ax = _axes(ax, path, forest_size(found))
    draw_forest(ax, found)
    return _finish(ax, path)


def dif(
    results: Any,
    ax: Axes | None = None,
    *,
    path: PathLike | None = None,
    item: object = None,
    focal: object = None,
    variable: str | None = None,
    polytomous: bool | None = None,
    cuts: Sequence[float] | None = None,
) -> Axes:
    """Each item's delta and its 95% limits, over the bands of the ETS classes.

    Parameters
    ----------
    results
        Those of `screen_items`, as a frame or a file.
    item
        Instead, draw this item's proportion right at each matching score, for both groups. The
        screen must have been run with ``by_score=True``.
    focal, variable
        Which focal group to draw, and of which grouping variable, if there are several.
    polytomous
        Draw the polytomous items' effect sizes, since they have no delta. This is the default
        only if all the items are polytomous.
    cuts
        Where the bands start, if the screen had its own `delta_cuts` or `effect_cuts`.
    """
    _check(path)
    cuts = None if cuts is None else as_floats("cuts", cuts)
    if cuts is not None and not (len(cuts) == 2 and 0 <= cuts[0] <= cuts[1]):
        raise InputError(f"cuts must be two numbers from 0, smaller first, not {cuts}.")
    source = Results(results)
    screen = items.of_comparison(
        items.require_screen(source.collect(), source.name), variable, focal
    )
    if item is not None:
        row = items.choose(screen, "item", item)
        items.by_score(row)
        ax = _axes(ax, path, (4.8, 3.6))
        items.draw_item(ax, row)
        return _finish(ax, path)
    ax = _axes(ax, path, (7.2, 3.6))
    polytomous = items.is_polytomous(screen).all() if polytomous is None else bool(polytomous)
    items.ItemSizes(ax, screen, polytomous, cuts)
    return _finish(ax, path)


def _overview(
    source: Any, p: str | None, threshold: float | None, phenotype: str | None
) -> Overview:
    results = Results(source)
    roles = Roles.of(results.columns, results.name, p)
    overview = Overview(roles, threshold)
    for frame in results.of_one_phenotype(phenotype):
        overview.add(roles.with_logs(frame))
    results.require_all_of(roles.p)
    overview.include(results.found, phenotype)
    if not overview.tests:
        raise InputError(f"{results.name} has no test with a value of {roles.p!r} to draw.")
    results.notices.issue()
    return overview


def _check(path: PathLike | None) -> None:
    if path is not None:
        canvas.format_of(path)


def _axes(ax: Axes | None, path: PathLike | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        if not isinstance(ax, Axes):
            raise InputError(f"ax must be a matplotlib Axes, not {ax!r}. A file goes in path=.")
        return ax
    if path is not None:
        return canvas.new_axes(size)
    from matplotlib import pyplot  # so that a notebook, or pyplot.show, displays it

    return pyplot.figure(figsize=size, **canvas.layout(size)).add_subplot()


def _finish(ax: Axes, path: PathLike | None) -> Axes:
    if path is not None:
        canvas.save(ax, path)
    return ax
