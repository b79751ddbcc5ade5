"""The classes of ETS and NAEP, and the chance of each by empirical Bayes."""

from statistics import NormalDist

import numpy as np

from fastmh.dif.settings import Flagging
from fastmh.kernels.arrays import Flags, Floats, Longs
from fastmh.kernels.association import fill_one_sided
from fastmh.stats.request import NamedColumns

UNCLASSED, NEGLIGIBLE, MODERATE, LARGE = -1, 0, 1, 2

CHANCES = tuple(f"chance_{name}" for name in ("c_minus", "b_minus", "a", "b_plus", "c_plus"))


def signed_size(columns: NamedColumns, binary: Flags) -> Floats:
    """Delta or the effect size; below 0, the item is harder for the focal group."""
    return np.where(binary, columns["delta"], effect_size(columns))


def effect_size(columns: NamedColumns) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return columns["smd"] / columns["item_sd"]


def grade(columns: NamedColumns, binary: Flags, p: Floats, flagging: Flagging) -> Longs:
    """A, B or C, and AA, BB or CC, as `NEGLIGIBLE` to `LARGE`."""
    size = np.abs(signed_size(columns, binary))
    (low, high), (poly_low, poly_high) = flagging.delta_cuts, flagging.effect_cuts
    moderate = np.where(binary, size >= low, size > poly_low)
    large = np.where(binary, size >= high, size > poly_high)
    if flagging.classes == "ets":
        moderate &= p < flagging.alpha
        margin = NormalDist().inv_cdf(1 - flagging.alpha) * columns["delta_se"]
        large &= ~binary | (size - low > margin)
    grades = moderate * (1 + large)
    return np.where(np.isfinite(size) & ~np.isnan(p), grades, UNCLASSED)


def name_class(grade: int, binary: bool, size: float, signed: bool) -> str | None:
    if grade == UNCLASSED:
        return None
    sign = ("-" if size < 0 else "+") if signed and grade != NEGLIGIBLE else ""
    return "ABC"[grade] * (1 if binary else 2) + sign


def empirical_bayes(delta: Floats, se: Floats, cuts: tuple[float, ...]) -> NamedColumns:
    """Each delta's posterior under a normal prior fitted to all (Zwick, Thayer and Lewis, 1999)."""
    finite = np.isfinite(delta)
    delta, noise = np.where(finite, delta, np.nan), se**2
    centre = spread = np.nan
    if finite.sum() > 1:
        centre = delta[finite].mean()
        spread = max(0.0, delta[finite].var(ddof=1) - noise[finite].mean())
    share = spread / (spread + noise)
    mean, variance = share * delta + (1 - share) * centre, share * noise

    bounds = np.array([-np.inf, -cuts[1], -cuts[0], *cuts, np.inf])[:, np.newaxis]
    gaps = bounds - mean
    z, below, above = np.empty((3, *gaps.shape))
    inputs = gaps.ravel(), np.tile(variance, len(bounds))
    fill_one_sided(inputs, (), (z.ravel(), below.ravel(), above.ravel()))
    # The smaller tails are subtracted, so that a small chance keeps its digits.
    chances = np.where(z[:-1] > 0, above[:-1] - above[1:], below[1:] - below[:-1])
    return {
        "prior_delta": np.full(len(delta), centre),
        "prior_delta_sd": np.full(len(delta), np.sqrt(spread)),
        "posterior_delta": mean,
        "posterior_delta_sd": np.sqrt(variance),
        **dict(zip(CHANCES, chances, strict=True)),
    }
