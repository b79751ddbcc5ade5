"""What matching needs from scored responses, however they are stored."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmh.errors import InputError
from fastmh.kernels.arrays import Flags, Floats, Ints, Longs

MOST_CELLS = 400_000_000


@dataclass(frozen=True)
class TallyDesign:
    """Where each person is counted."""

    groups: Ints  # -1 leaves a person out
    group_count: int
    forms: Ints | None
    held: Flags  # (item, booklet)
    weights: Floats | None  # by person: the weight, and then any replicate weights

    @property
    def form_count(self) -> int:
        return int(self.held.shape[1])

    @property
    def weightings(self) -> list[Floats]:
        return [] if self.weights is None else list(self.weights.T)

    def slots(self, levels: Ints | None, level_count: int) -> Ints:
        """Each person's index in (booklet, group, level); negative if they are left out."""
        classes = self.groups
        if self.forms is not None:
            classes = np.where(classes < 0, classes, self.forms * self.group_count + classes)
        slots = classes * np.int32(level_count)
        return slots if levels is None else np.where(classes < 0, classes, slots + levels)

    def sizes(self, slots: Ints, level_count: int, weights: Floats | None = None) -> Floats:
        """The people or their weights, by (booklet, group, level)."""
        shape = (self.form_count, self.group_count, level_count)
        sums = np.bincount(np.maximum(slots + 1, 0), weights, int(np.prod(shape)) + 1)
        return sums[1:].reshape(shape).astype(np.float64)


# For some pairs of an item and a booklet: people, then each weight, by (group, score, pair, level).
CountCells = Callable[[Longs, Longs], list[Floats]]


@dataclass(frozen=True)
class Tally:
    sizes: list[Floats]  # people, then any weights, by (booklet, group, level)
    cells: CountCells


class Responses(ABC):
    """Scores from 0, for the chosen items."""

    tops: Longs  # each item's highest score

    @abstractmethod
    def coverage(self, forms: Ints, form_count: int) -> tuple[Flags, Ints]:
        """Which (item, booklet) has a response, and how many responses each person has."""

    @abstractmethod
    def tally_at(self, design: TallyDesign, levels: Ints) -> Tally:
        """Count with each person at the given level."""

    @abstractmethod
    def totals(self, anchors: Flags) -> Ints: ...

    def tally(self, design: TallyDesign, anchors: Flags) -> Tally:
        """Count with each person at the level of their total on the anchors."""
        return self.tally_at(design, self.totals(anchors))


def require_room(*extents: Any) -> None:
    cells = np.prod(extents, dtype=np.float64)
    if cells > MOST_CELLS:
        raise InputError(
            f"These items, groups and strata need {cells:,.0f} counts, and the limit is "
            f"{MOST_CELLS:,}. Put a matching variable in bins (--bins), check that --booklet is "
            "not an ID, or give the responses in long form."
        )


def count_levels(design: TallyDesign, levels: Ints) -> int:
    return int(levels.max(initial=0, where=design.groups >= 0)) + 1
