"""Taking flagged items out of the matching score and screening again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastmh.errors import InputError
from fastmh.kernels.arrays import Flags
from fastmh.stats.request import NamedColumns


@dataclass(frozen=True)
class Purified:
    """A comparison's last run, and how it was reached."""

    columns: NamedColumns
    anchors: Flags
    path: list[Flags]  # the items that each run flagged
    converged: bool = True

    @property
    def reruns(self) -> int:
        return len(self.path) - 1


def purify(
    first: Purified,
    run: Callable[[Flags], NamedColumns],
    flag: Callable[[NamedColumns], Flags],
    most_reruns: int,
    title: str,
) -> Purified:
    """Rerun without the flagged items until the same are flagged twice. An item may come back."""
    columns, anchors, path = first.columns, first.anchors, list(first.path)
    settled = not path[0].any()
    while not settled and len(path) <= most_reruns:
        anchors = first.anchors & ~path[-1]
        if not anchors.any():
            raise InputError(
                f"Purification for {title} has no anchors left: step {len(path) - 1} flagged all "
                f"{int(first.anchors.sum()):,} items of the matching score. In large samples the "
                "iterative rule flags trivial DIF too; two-stage removes only class C. Or choose "
                "--anchors, or --match on another variable."
            )
        columns = run(anchors)
        path.append(flag(columns))
        settled = np.array_equal(path[-1], path[-2])
    return Purified(columns, anchors, path, settled)
