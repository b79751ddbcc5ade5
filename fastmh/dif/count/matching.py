"""From counts by total score to each item's strata.

People are counted once, by their total on the anchors. Adding the studied item to that total,
taking it away and forming bins then only move the counts.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastmh.dif.count.responses import Responses, Tally, TallyDesign, require_room
from fastmh.dif.count.sparse_responses import runs_within
from fastmh.dif.read.sample import Sample
from fastmh.dif.settings import Matching
from fastmh.errors import InputError
from fastmh.kernels.arrays import Flags, Floats, Ints, Longs, SmallInts
from fastmh.kernels.threads import map_in_order
from fastmh.notices import Notices

T = TypeVar("T")

_CELLS_PER_BATCH = 250_000


@dataclass(frozen=True)
class ItemStrata:
    """The strata that hold anyone, for a run of items, in order."""

    tops: Longs  # each item's highest score, in steps; 1 if it is binary
    step: float  # the points of a step
    items: Longs  # each stratum's item, from 0
    levels: Floats  # its matching score or the number of its bin; NaN if strata have no order
    booklets: Longs  # its booklet, where totals are compared within one; otherwise 0
    people: Floats  # (group, score, stratum)
    weights: list[Floats]  # likewise: any weights, and then any replicate weights
    expected: float  # the responses that these people were asked for
    missing: float


class Matcher:
    def __init__(
        self,
        responses: Responses,
        binary: Flags,
        step: float,
        sample: Sample,
        matching: Matching,
        threads: int,
        notices: Notices,
    ) -> None:
        self._responses, self._matching, self._threads = responses, matching, threads
        self.binary, self.step = binary, step
        held = self._settle_booklets(sample, notices)
        self._design = TallyDesign(
            sample.groups, len(sample.names), sample.forms, held, sample.weights
        )
        self._external = (
            None if sample.match is None else _external_levels(sample, matching, notices)
        )

    def map(self, anchors: Flags, analyse: Callable[[ItemStrata], T]) -> list[T]:
        """`analyse` for each run of items, matched on the total of `anchors` or externally."""
        responses, design = self._responses, self._design
        if self._external is None:
            tally = responses.tally(design, anchors)
            levels = self._total_levels(tally)
            # The studied item is always in its matching score, unless rest scores are asked for.
            shifts = (
                -anchors.astype(np.int8) if self._matching.rest_score else ~anchors * np.int8(1)
            )
        else:
            tally = responses.tally_at(design, self._external[0])
            levels = self._external[1][np.newaxis, : tally.sizes[0].shape[2]]
            shifts = np.zeros(len(anchors), np.int8)
        per_pair = tally.sizes[0][0].size * (int(responses.tops.max()) + 1) * len(tally.sizes)
        costs = design.held.sum(axis=1) * per_pair + design.form_count
        return list(
            map_in_order(
                lambda run: analyse(self._strata(tally, run, shifts[run], levels)),
                runs_within(costs, _CELLS_PER_BATCH),
                self._threads if costs.sum() > _CELLS_PER_BATCH else 1,
            )
        )

    def _settle_booklets(self, sample: Sample, notices: Notices) -> Flags:
        """Which items each booklet holds: those that anyone who took it answered."""
        items, listwise = len(self._responses.tops), self._matching.missing == "listwise"
        if sample.forms is None and not listwise:
            return np.ones((items, 1), np.bool_)
        require_room(items, sample.form_count)
        forms = np.zeros_like(sample.groups) if sample.forms is None else sample.forms
        held, answered = self._responses.coverage(forms, sample.form_count)
        if listwise:
            sample.leave_out(answered < held.sum(axis=0)[forms], "with a missing response", notices)
        return held

    def _total_levels(self, tally: Tally) -> Floats:
        """The stratum of each (booklet, matching score), which may exceed the anchors' total."""
        sizes = np.pad(tally.sizes[0].sum(axis=1), [(0, 0), (0, int(self._responses.tops.max()))])
        return _bin(np.round(np.arange(sizes.shape[1]) * self.step, 9), sizes, self._matching)

    def _strata(self, tally: Tally, run: slice, shifts: SmallInts, levels: Floats) -> ItemStrata:
        items, forms = np.nonzero(self._design.held[run])
        tops = self._responses.tops[run]
        tables = [cells[:, : tops.max() + 1] for cells in tally.cells(items + run.start, forms)]
        expected = float(tally.sizes[0].sum(axis=(1, 2))[forms].sum())
        missing = expected - float(tables[0].sum())
        if self._matching.missing == "wrong":
            for cells, sizes in zip(tables, tally.sizes, strict=True):
                rest = sizes[forms].transpose(1, 0, 2) - cells[:, 1:].sum(axis=1)
                # Where nobody scores 0, the difference of weights is only rounding.
                cells[:, 0] = rest if cells is tables[0] else rest.clip(0) * (tables[0][:, 0] > 0)
        if shifts.any():
            tables = [_shift(cells, shifts[items]) for cells in tables]
        if (worth_more := self.binary[run] & (tops > 1)).any():
            tables = [_as_right_or_wrong(cells, tops[items], worth_more[items]) for cells in tables]
            tops = np.where(worth_more, 1, tops)

        occupied = np.flatnonzero(tables[0].sum(axis=(0, 1)))
        pairs, scores = np.divmod(occupied, tables[0].shape[3])
        tables = [cells.reshape(*cells.shape[:2], -1).take(occupied, axis=2) for cells in tables]
        if self._external is None:
            values = levels[forms[pairs], scores]
            if self._matching.is_binned:
                pairs, values, tables = _merge(pairs, values, tables, pairs, values)
            items, booklets = items[pairs], forms[pairs]
        else:
            items = items[pairs]
            values = levels[0, scores]
            if self._design.form_count > 1:  # the variable means the same in every booklet
                order = np.lexsort((scores, items))
                tables = [cells[:, :, order] for cells in tables]
                items, values, tables = _merge(
                    items[order], values[order], tables, items[order], scores[order]
                )
            booklets = np.zeros_like(items)
        people, *weights = tables
        return ItemStrata(
            tops, self.step, items, values, booklets, people, weights, expected, missing
        )


def _as_right_or_wrong(cells: Floats, tops: Longs, chosen: Flags) -> Floats:
    """For the `chosen` pairs, whose points have counted in the total: 1 for the top, or else 0."""
    cells = cells.copy()
    for top in np.unique(tops[chosen]):
        pairs = np.flatnonzero(chosen & (tops == top))
        cells[:, 0, pairs] = cells[:, :top, pairs].sum(axis=1)
        cells[:, 1, pairs] = cells[:, top, pairs]
        cells[:, 2:, pairs] = 0
    return cells


def _shift(cells: Floats, shifts: SmallInts) -> Floats:
    """Move each score's counts up or down by that score, for the pairs with a shift of 1 or -1."""
    scores, levels = cells.shape[1], cells.shape[3]
    moved = np.zeros((*cells.shape[:3], levels + scores - 1))
    up, down, still = (np.flatnonzero(shifts == shift) for shift in (1, -1, 0))
    for score in range(scores):
        moved[:, score, still, :levels] = cells[:, score, still]
        moved[:, score, up, score : score + levels] = cells[:, score, up]
        moved[:, score, down, : max(levels - score, 0)] = cells[:, score, down, score:]
    return moved


def _merge(
    items: Longs, values: Floats, tables: list[Floats], *keys: NDArray[Any]
) -> tuple[Longs, Floats, list[Floats]]:
    """Add up the neighbouring strata that agree on all `keys`."""
    firsts = np.flatnonzero(np.any([np.diff(key, prepend=np.nan) != 0 for key in keys], axis=0))
    return items[firsts], values[firsts], [np.add.reduceat(t, firsts, axis=2) for t in tables]


def _bin(values: Floats, sizes: Floats, matching: Matching) -> Floats:
    """The bins of rising `values`, for each row of `sizes`: how many people have each value."""
    if matching.bins is not None:
        below, everyone = np.cumsum(sizes, axis=1) - sizes, sizes.sum(axis=1, keepdims=True)
        return np.minimum(matching.bins * below // np.maximum(everyone, 1), matching.bins - 1)  # type: ignore[no-any-return]
    if matching.bin_width is not None:
        values = np.floor(np.round(values / matching.bin_width, 9))  # 0.3/0.1 is just under 3
    elif matching.bin_edges is not None:
        values = np.searchsorted(matching.bin_edges, values).astype(np.float64)
    return np.broadcast_to(values, sizes.shape)


def _external_levels(sample: Sample, matching: Matching, notices: Notices) -> tuple[Ints, Floats]:
    """Each person's level of the matching variable, and each level's value."""
    assert sample.match is not None
    if matching.is_binned and not sample.match_is_ordered:
        raise InputError("The matching variable is text, which cannot be put in bins.")
    kept = sample.groups >= 0
    groups = sample.groups[kept]
    values, which, sizes = np.unique(sample.match[kept], return_inverse=True, return_counts=True)
    bins = _bin(values, sizes[np.newaxis].astype(np.float64), matching)[0]
    values, binned = np.unique(bins, return_inverse=True)
    which = binned[which]

    member = np.empty(len(values), np.int32)
    member[which] = groups
    mixed = np.zeros(len(values), np.bool_)
    mixed[which[groups != member[which]]] = True
    advice = "Put it in fewer strata, with --bins, --bin-width or --bin-edges."
    if not mixed.any():
        raise InputError(
            f"No stratum is informative: none of the {len(values):,} values of the matching "
            f"variable is shared by two groups. {advice}"
        )
    alone = int(np.count_nonzero(~mixed[which]))
    if 4 * alone > len(which):
        notices.say(
            f"{alone:,} of {len(which):,} people have a matching value that nobody in another "
            f"group has, and so carry no information. {advice}"
        )
    # Levels that hold one group tell nothing, so each group's are counted as one.
    places = np.where(mixed, np.cumsum(mixed) - 1, mixed.sum() + member)
    levels = np.zeros(len(kept), np.int32)
    levels[kept] = places[which]
    values = np.concatenate([values[mixed], np.zeros(len(sample.names))])
    return levels, values if sample.match_is_ordered else np.full(len(values), np.nan)
