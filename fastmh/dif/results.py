"""The table of results: a row per item and focal group."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from fastmh.dif.analysis import classes
from fastmh.dif.analysis.measures import GENERAL, NONUNIFORM
from fastmh.dif.analysis.procedure import ALL_GROUPS, Procedure
from fastmh.dif.analysis.purification import Purified
from fastmh.kernels.arrays import Flags
from fastmh.stats.adjust import Adjustment
from fastmh.stats.request import NamedColumns

ResultColumns = dict[str, Any]

_COUNTS = ("n_reference", "n_focal", "n_strata", "n_uninformative", "breslow_day_df", "general_df")


def tabulate(
    items: list[str],
    outcomes: dict[int, Purified],
    procedure: Procedure,
    show_anchors: bool,
    by_score: Callable[[int, Flags], pl.Series] | None,
) -> pl.DataFrame:
    shared = _generalized(outcomes[ALL_GROUPS]) if ALL_GROUPS in outcomes else {}
    frames = []
    for focal in range(1, len(procedure.groups)):
        outcome = outcomes[focal]
        columns = _of_focal(items, focal, outcome.columns, procedure) | shared
        if show_anchors:
            columns["anchor"] = outcome.anchors
        if outcome.path:
            columns |= _purification(outcome, "")
        if by_score:
            columns["by_score"] = by_score(focal, outcome.anchors)
        frames.append(
            pl.DataFrame({name: _column(name, values) for name, values in columns.items()})
        )
    return by_item(frames, len(items))


def by_item(frames: list[pl.DataFrame], items: int) -> pl.DataFrame:
    """Frames that are each in item order, as one that is."""
    if len(frames) == 1:
        return frames[0]
    places = np.concatenate([np.arange(items).repeat(len(frame) // items) for frame in frames])
    return pl.concat(frames)[np.argsort(places, kind="stable")]


def _column(name: str, values: Any) -> pl.Series:
    if isinstance(values, list):
        return pl.Series(values, dtype=pl.String)
    return pl.Series(np.nan_to_num(values).astype(np.int64) if name in _COUNTS else values)


def _of_focal(
    items: list[str], focal: int, found: NamedColumns, procedure: Procedure
) -> ResultColumns:
    binary, flagging, stats = procedure.binary, procedure.flagging, procedure.measures.stats
    reference_name, focal_name = procedure.groups[0], procedure.groups[focal]
    adjusted = _adjusted(found["p"], found["neg_log10_p"])
    p = found["p"] if flagging.adjust is None else adjusted[f"p_{flagging.adjust}"]
    grades = classes.grade(found, binary, p, flagging).tolist()
    sizes = classes.signed_size(found, binary).tolist()
    smaller = np.minimum(found["n_reference"], found["n_focal"])
    everyone = found["n_reference"] + found["n_focal"]

    def take(*names: str) -> ResultColumns:
        return {name: found[name] for name in names}

    def of_binary(name: str) -> Any:
        return np.where(binary, found[name], np.nan)

    columns = {
        "item": items,
        "focal": [focal_name] * len(items),
        **take("n_reference", "n_focal", "odds_ratio", "delta", "delta_se", "chi2", "p"),
        "ets_class": [
            classes.name_class(*item, signed=flagging.classes == "ets")
            for item in zip(grades, binary.tolist(), sizes, strict=True)
        ],
        "harder_for": [
            None if grade < classes.MODERATE else focal_name if size < 0 else reference_name
            for grade, size in zip(grades, sizes, strict=True)
        ],
        "std_p_dif": of_binary("smd"),
        **adjusted,
        "small_sample": (smaller < flagging.min_sizes[0]) | (everyone < flagging.min_sizes[1]),
        "reason": _reasons(found, binary),
        "reference": [reference_name] * len(items),
        **take("n_strata", "n_uninformative", "neg_log10_p", "log_odds_ratio_se"),
    }
    if procedure.measures.exact:
        columns |= take("p_asymptotic")
    if procedure.measures.replication:
        columns |= take("delta_se_simple", "p_simple")
    if not binary.all():
        columns |= {"polytomous": ~binary, **take("mantel_z", "smd", "smd_se", "item_sd")}
        columns["effect_size"] = classes.effect_size(found)
    if "standardization" in stats:
        columns |= take("std_p_dif_se", "std_odds_ratio")
        columns["std_p_dif_null_se"] = of_binary("smd_null_se")
    if "nonuniform" in stats:
        columns |= take(*NONUNIFORM)
    if "bayes" in stats:
        columns |= classes.empirical_bayes(found["delta"], found["delta_se"], flagging.delta_cuts)
    return columns


def _generalized(outcome: Purified) -> ResultColumns:
    columns = {name: outcome.columns[name] for name in GENERAL}
    columns |= _adjusted(columns["general_p"], columns["general_neg_log10_p"], "general_")
    if outcome.path:
        columns |= {"general_anchor": outcome.anchors, **_purification(outcome, "general_")}
    return columns


def _adjusted(p: Any, neg_log10_p: Any, prefix: str = "") -> NamedColumns:
    frame = pl.DataFrame({"p": p, "neg_log10_p": neg_log10_p})
    adjusted = Adjustment.parse(("holm", "bh"), frame.schema, "p", ()).compute(frame)
    return {prefix + column.name: column.to_numpy() for column in adjusted}


def _purification(outcome: Purified, prefix: str) -> ResultColumns:
    steps = np.where(outcome.path, "y", "n").T.tolist()
    return {
        f"{prefix}flag_path": list(map("".join, steps)),
        f"{prefix}reruns": np.full(len(steps), outcome.reruns),
        f"{prefix}converged": np.full(len(steps), outcome.converged),
    }


def _reasons(found: NamedColumns, binary: Flags) -> list[str | None]:
    """Why an item has no class. The first that holds is given."""
    reference, focal, ratio = found["n_reference"], found["n_focal"], found["odds_ratio"]
    causes = {
        "no responses": reference + focal == 0,
        "no responses in the focal group": focal == 0,
        "no responses in the reference group": reference == 0,
        "everyone has the same score": found["n_scores"] == 1,
        "no stratum has both groups and different scores; try bins": found["n_strata"] == 0,
        "infinite odds ratio: no stratum has a focal right and a reference wrong": binary
        & (ratio == np.inf),
        "zero odds ratio: no stratum has a reference right and a focal wrong": binary
        & (ratio == 0),
        "the replicate weights give no standard error": np.isnan(found["p"])
        & ~np.isnan(found["p_simple"]),
        "too large for an exact p-value": np.isnan(found["p"]),
    }
    texts = [*causes, None]
    firsts = np.argmax([*causes.values(), np.ones_like(binary)], axis=0)
    return [texts[first] for first in firsts.tolist()]
