"""Who is compared: the groups, and the people who must be left out."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fastmh.dif.read.labels import comparable
from fastmh.dif.read.people import Labelled, People
from fastmh.dif.read.scoring import Answers, as_number, canonical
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
    weights: Floats | None = None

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


def choose_sample(
    people: People, reference: object, focal: object, missing_codes: Answers, notices: Notices
) -> Sample:
    for role, labelled in people.labels.items():
        for code in labelled.real:
            if len(labelled.spellings[code]) > 1:
                notices.add(
                    f"Labels of the {role} that are only typed differently were taken as one, "
                    "such as {example}.",
                    example=quote_some(labelled.spellings[code]),
                )
    sample = _choose_groups(people.labels["group"], reference, focal, notices)
    if booklet := people.labels.get("booklet"):
        sample.forms, sample.form_count = booklet.places_among(booklet.real), len(booklet.real)
        sample.form_names = [booklet.names[code] for code in booklet.real]
        sample.leave_out(sample.forms < 0, "with no booklet", notices)
    if match := people.labels.get("match"):
        levels = match.places_among(match.real)
        sample.match, sample.match_is_ordered = np.where(levels < 0, np.nan, levels), False
    elif "match" in people.numbers:
        sample.match = people.numbers["match"]
        codes = [number for number in map(as_number, missing_codes) if number is not None]
        notices.add(
            "Matching values that equal a missing code were kept ({count}): the codes apply only "
            "to responses. Leave a matching value empty if it is missing.",
            int(np.isin(sample.match, codes).sum()),
        )
    if sample.match is not None:
        sample.leave_out(np.isnan(sample.match), "with no matching value", notices)
    if "weights" in people.numbers:
        sample.weights = people.numbers["weights"]
        sample.leave_out(~(sample.weights > 0), "with no weight, or a weight of 0,", notices)
    return sample


def _choose_groups(group: Labelled, reference: object, focal: object, notices: Notices) -> Sample:
    names, real = group.names, group.real
    listing = f"The groups are {quote_some([names[code] for code in real], 30) or 'all missing'}."
    if reference is None:
        raise InputError(f"Name the reference group with --reference. {listing}")
    chosen = [_find(reference, names, "reference", listing)]
    if focal is None:
        chosen += [code for code in real if code != chosen[0]]
    else:
        several = isinstance(focal, Iterable) and not isinstance(focal, str)
        labels = list(focal) if several else [focal]  # type: ignore[call-overload]
        parts = [part for label in labels for part in _split(label, names)]
        chosen += dict.fromkeys(_find(part, names, "focal", listing) for part in parts)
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


def _split(label: object, names: list[str]) -> list[object]:
    """Commas part the labels of a list, unless they belong to a group's name."""
    if isinstance(label, str) and label.casefold() not in map(str.casefold, names):
        return [*label.split(",")]
    return [label]


def _find(label: object, names: list[str], role: str, listing: str) -> int:
    """The group that is spelled so, or else the one that is the same number."""
    wanted, *folded = comparable(pl.Series([str(label), *names]))
    if wanted in folded:
        return folded.index(wanted)
    same = [code for code, name in enumerate(names) if canonical(name) == canonical(label)]
    if len(same) != 1:
        raise InputError(f"The {role} group {quote(label)} is not in the data. {listing}")
    return same[0]
