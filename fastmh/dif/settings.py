"""The choices that shape a screen, checked before any response is read."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from numbers import Integral, Real

from fastmh.errors import InputError
from fastmh.stats.request import split_names

STATS = ("standardization", "nonuniform", "generalized", "bayes")
DELTA_CUTS, EFFECT_CUTS = (1.0, 1.5), (0.17, 0.25)
REPLICATE_METHODS = ("jk1", "jk2", "brr", "fay")
USUAL_FAY = 0.5


@dataclass(frozen=True)
class Matching:
    rest_score: bool
    missing: str
    bins: int | None
    bin_width: float | None
    bin_edges: tuple[float, ...] | None

    def __post_init__(self) -> None:
        require_choice("missing", self.missing, ("exclude", "wrong", "listwise"))
        if [self.bins, self.bin_width, self.bin_edges].count(None) < 2:
            raise InputError("Give only one of --bins, --bin-width and --bin-edges.")
        if self.bins is not None:
            require_whole("bins", self.bins, 2)
        if self.bin_width is not None:
            require_between("bin_width", self.bin_width, 0, math.inf)
        if self.bin_edges is not None:
            _require_rising("bin_edges", self.bin_edges)

    @property
    def is_binned(self) -> bool:
        return (self.bins, self.bin_width, self.bin_edges) != (None, None, None)


@dataclass(frozen=True)
class Replication:
    """How the replicates' squared deviations from the estimate add up to its variance."""

    method: str | None
    fay: float | None
    scale: tuple[float, ...] | None

    def __post_init__(self) -> None:
        require_choice("replicate_method", self.method, (None, *REPLICATE_METHODS))
        if (self.method is None and self.fay is None) == (self.scale is None):
            raise InputError(
                "Replicate weights need either --replicate-method (jk1, jk2, brr or fay) or "
                "--replicate-scale. The survey's documentation says which applies."
            )
        if self.fay is not None:
            require_between("fay", self.fay, 0, 1)
            if self.method not in (None, "fay"):
                raise InputError(f"--fay is for --replicate-method fay, not for {self.method}.")
        for scale in self.scale or ():
            require_between("replicate_scale", scale, 0, math.inf)

    def factors(self, count: int) -> tuple[float, ...]:
        if count < 2:
            raise InputError(f"A standard error needs two replicate weights or more, not {count}.")
        if self.scale is None:
            rho = 0.0 if self.method == "brr" else self.fay or USUAL_FAY
            by_method = {"jk1": (count - 1) / count, "jk2": 1.0}
            return (by_method.get(self.method or "", 1 / (count * (1 - rho) ** 2)),) * count
        if len(self.scale) not in (1, count):
            raise InputError(
                f"--replicate-scale has {len(self.scale):,} values. Give one, or one for each of "
                f"the {count:,} replicate weights."
            )
        return self.scale * (count // len(self.scale))


@dataclass(frozen=True)
class Measures:
    stats: tuple[str, ...]
    correction: bool
    exact: bool
    std_weights: str
    sd: str
    replication: Replication | None = None

    def __post_init__(self) -> None:
        require_choice("std_weights", self.std_weights, ("focal", "reference", "total"))
        require_choice("sd", self.sd, ("total", "pooled"))


@dataclass(frozen=True)
class Flagging:
    classes: str
    alpha: float
    adjust: str | None
    delta_cuts: tuple[float, ...]
    effect_cuts: tuple[float, ...]
    min_sizes: tuple[float, ...]

    def __post_init__(self) -> None:
        require_choice("classes", self.classes, ("ets", "size"))
        require_choice("adjust", self.adjust, (None, "holm", "bh"))
        require_between("alpha", self.alpha, 0, 0.5)
        for name in ("delta_cuts", "effect_cuts", "min_sizes"):
            pair = getattr(self, name)
            if len(pair) != 2 or not 0 <= pair[0] <= pair[1]:
                raise InputError(f"{name} must be two numbers from 0, smaller first, not {pair}.")


def parse_stats(stats: str | Iterable[str] | None) -> tuple[str, ...]:
    names = [
        name.lower().replace("-", "").replace("isation", "ization") for name in split_names(stats)
    ]
    for name in names:
        if name not in (*STATS, "all"):
            raise InputError(
                f"Unknown statistic {name!r}. A screen has {', '.join(STATS)}, or all; "
                "--exact gives exact p-values."
            )
    return tuple(name for name in STATS if name in names or "all" in names)


def as_floats(name: str, given: str | Iterable[float]) -> tuple[float, ...]:
    try:
        return tuple(map(float, given.split(",") if isinstance(given, str) else given))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers, not {given!r}.") from None


def require_choice(name: str, given: object, choices: Collection[str | None]) -> None:
    if not isinstance(given, str | None) or given not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {given!r}.")


def require_whole(name: str, given: object, least: int, most: int = 10**6) -> None:
    if not isinstance(given, Integral) or not least <= int(given) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {given!r}.")


def require_between(name: str, given: object, low: float, high: float) -> None:
    if not isinstance(given, Real) or not low < float(given) < high:
        below = f" and below {high}" if high < math.inf else ""
        raise InputError(f"{name} must be a number above {low}{below}, not {given!r}.")


def _require_rising(name: str, values: tuple[float, ...]) -> None:
    if not (values and all(map(math.isfinite, values)) and sorted(set(values)) == list(values)):
        raise InputError(f"{name} must be numbers in rising order, not {list(values)}.")
