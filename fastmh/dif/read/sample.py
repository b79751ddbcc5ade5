"""Who is compared: the groups, and the people who must be left out."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fastmh.dif.read.labels import comparable
from fastmh.dif.read.people import Labelled, People, kind_of_role
from fastmh.dif.scoring.rules import Codes
from fastmh.dif.scoring.values import as_number, canonical, looks_like_a_code
from fastmh.errors import InputError
from fastmh.io.read.table import quote, quote_some
from fastmh.kernels.arrays import Flags, Floats, Ints
from fastmh.notices import Notices

MOST_GROUPS = 200
_FEWEST_IN_GROUP = 5


@dataclass
class Sample:
    names: list[str]  # the reference group, then the focal groups
    groups: Ints  # each person's place in `names`, or -1 if left out
    forms: Ints | None = None  # booklets
    form_count: int = 1
    form_names: list[str] = field(default_factory=list)
    match: Floats | None = None
    match_is_ordered: bool = True
    weights: Floats | None = None  # by person: the weight, and then any replicate weights

    def leave_out(self, who: Flags, why: str, notices: Notices) -> None:
        who = who & (self.groups >= 0)
        notices.add(f"People {why} were left out ({{count}}).", int(np.count_nonzero(who)))
        self.groups = np.where(who, np.int32(-1), self.groups)
        sizes = np.bincount(self.groups + 1, minlength=len(self.names) + 1)[1:]
        if sizes[0] == 0 or not sizes[1:].any():
            raise InputError(
                f"Nobody is left in the group {quote(self.names[int(sizes[0] > 0)])} once people "
                f"{why} are left out."
            )


def mention_spellings(people: People, notices: Notices) -> None:
    for role, labelled in people.labels.items():
        for code in labelled.real:
            if len(labelled.spellings[code]) > 1:
                notices.add(
                    f"Labels of the {kind_of_role(role)} that are only typed differently were "
                    "taken as one, such as {example}.",
                    example=quote_some(labelled.spellings[code]),
                )


def choose_sample(
    people: People, role: str, reference: object, focal: object, codes: Codes, notices: Notices
) -> Sample:
    """For the grouping variable of `role`. `codes` are those of missing responses."""
    sample = _choose_groups(people.labels[role], reference, focal, notices)
    if focal is None and len(sample.names) > 2:
        _mention_codes(sample.names, codes, notices)
    if booklet := people.labels.get("booklet"):
        sample.forms, sample.form_count = booklet.places_among(booklet.real), len(booklet.real)
        sample.form_names = [booklet.names[code] for code in booklet.real]
        sample.leave_out(sample.forms < 0, "with no booklet", notices)
    if match := people.labels.get("match"):
        levels = match.places_among(match.real)
        sample.match, sample.match_is_ordered = np.where(levels < 0, np.nan, levels), False
    elif "match" in people.numbers:
        sample.match = people.numbers["match"]
    if sample.match is not None:
        sample.leave_out(np.isnan(sample.match), "with no matching value", notices)
    if (weights := people.weights) is not None:
        sample.weights = weights
        sample.leave_out(~(weights[:, 0] > 0), "with no weight, or a weight of 0,", notices)
        if lacking := np.count_nonzero(np.isnan(weights).any(axis=1) & (sample.groups >= 0)):
            raise InputError(
                f"People who have a weight lack a replicate weight ({lacking:,}). Write 0 where a "
                "replicate leaves a person out."
            )
    return sample


def _mention_codes(names: list[str], codes: Codes, notices: Notices) -> None:
    def is_code(name: str) -> bool:
        number = as_number(name) or 0.0
        return canonical(name) in codes or (looks_like_a_code(number) and not 0 < number < 90)

    found = list(filter(is_code, names[1:]))
    notices.add(
        "These were compared as groups, but look like codes for no group: {example}. --focal "
        "chooses the groups.",
        len(found),
        quote_some(found),
    )


def _choose_groups(group: Labelled, reference: object, focal: object, notices: Notices) -> Sample:
    names, real = group.names, group.real
    listing = f"The groups are {quote_some([names[code] for code in real], 30) or 'all missing'}."
    if reference is None:
        raise InputError(f"Name the reference group with --reference. {listing}")
    chosen = [_find(reference, group, "reference", listing)]
    if focal is None:
        chosen += [code for code in real if code != chosen[0]]
    else:
        parts = focal_labels(focal, names)
        chosen += dict.fromkeys(_find(part, group, "focal", listing) for part in parts)
    if chosen[0] in chosen[1:]:
        raise InputError(
            f"{quote(names[chosen[0]])} cannot be both the reference and a focal group."
        )
    if len(chosen) == 1:
        raise InputError(f"There is no focal group to compare with the reference. {listing}")
    if len(chosen) > MOST_GROUPS:
        raise InputError(
            f"There are {len(chosen):,} groups, and the limit is {MOST_GROUPS}. Is the group "
            f"column an ID? If not, choose some with --focal. {listing}"
        )
    groups = group.places_among(chosen)
    if focal is None and len(chosen) > 2:
        few = np.flatnonzero(np.bincount(groups + 1)[1:] < _FEWEST_IN_GROUP)
        notices.add(
            f"Groups of fewer than {_FEWEST_IN_GROUP} people may be mistyped labels: {{example}}.",
            len(few),
            quote_some([names[chosen[place]] for place in few]),
        )
    if groups.min() < 0:
        sizes = np.bincount(group.codes + 1, minlength=len(names) + 1)[1:]
        others = [code for code in real if code not in chosen]
        blanks = [names[code] for code in sorted({*range(len(names))} - {*real, *chosen})]
        apart, spelled = int(sizes[others].sum()), quote_some([name for name in blanks if name])
        notices.add(
            "People with no group were left out ({count}){example}.",
            int(np.count_nonzero(groups < 0)) - apart,
            spelled and f", counting {spelled} as none",
        )
        notices.add(
            "People in groups that are not compared were left out ({count}): {example}.",
            apart,
            quote_some([names[code] for code in others]),
        )
    return Sample([names[code] for code in chosen], groups)


def focal_labels(focal: object, names: list[str]) -> list[object]:
    """Commas separate the labels of a list, unless they belong to a group's name."""
    labels = list(focal) if isinstance(focal, Iterable) and not isinstance(focal, str) else [focal]
    whole = set(map(str.casefold, names))
    return [
        part
        for label in labels
        for part in (
            label.split(",")
            if isinstance(label, str) and label.casefold() not in whole
            else [label]
        )
    ]


def find_group(label: object, group: Labelled) -> int | None:
    """The group that is spelled so, or else the one that is, or is stored as, the same number."""
    if str(label) in group.names:
        return group.names.index(str(label))
    wanted, *folded = comparable(pl.Series([str(label), *group.names]))
    if wanted in folded:
        return folded.index(wanted)
    same = [code for code, name in enumerate(group.names) if canonical(name) == canonical(label)]
    if not same and (shown := group.stored.get(canonical(label))):
        same = [code for code, spellings in enumerate(group.spellings) if shown in spellings]
    return same[0] if len(same) == 1 else None


def _find(label: object, group: Labelled, role: str, listing: str) -> int:
    if (code := find_group(label, group)) is None:
        raise InputError(f"The {role} group {quote(label)} is not in the data. {listing}")
    return code
