"""The grouping variables of a screen, each with its reference and its focal groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fastmh.dif.read.people import People
from fastmh.dif.read.sample import find_group, focal_labels
from fastmh.errors import InputError
from fastmh.io.read.table import fold_name, quote, quote_some


@dataclass(frozen=True)
class GroupingVariable:
    name: str
    role: str
    given: Any  # a column or a vector
    reference: object


def parse_variables(group: Any, reference: object) -> list[GroupingVariable]:
    """A list in `group` is one of columns if `reference` is a list too, and else one of labels."""
    listed = isinstance(reference, list | tuple | Mapping)
    if not listed and not isinstance(group, Mapping):
        name = group if isinstance(group, str) else "group"
        return [GroupingVariable(name, "group", group, reference)]
    if not isinstance(group, Mapping):
        names = [group] if isinstance(group, str) else group
        if not isinstance(names, list | tuple) or not all(isinstance(x, str) for x in names):
            raise InputError(
                "With several references, group must be a list of columns, or a mapping from "
                "names to vectors."
            )
        if len(set(names)) < len(names):
            raise InputError(f"A --group is given twice, among {quote_some(names)}.")
        group = dict(zip(names, names, strict=True))
    if isinstance(reference, Mapping):
        reference = [reference[name] for name in group if name in reference]
    references = reference if isinstance(reference, list | tuple) else [reference]
    if len(references) != len(group) or not group:
        raise InputError(
            f"Give one --reference for each --group, in the same order. The groups are in "
            f"{quote_some(list(group))}, and the references are {quote_some(references) or 'none'}."
        )
    return [
        GroupingVariable(str(name), f"group:{name}", given, own)
        for (name, given), own in zip(group.items(), references, strict=True)
    ]


def assign_focal(focal: object, variables: Sequence[GroupingVariable], people: People) -> list[Any]:
    """Each variable's focal groups. One for which none is named compares all of its groups."""
    places = {fold_name(variable.name): place for place, variable in enumerate(variables)}
    if isinstance(focal, Mapping):
        if unknown := [name for name in focal if fold_name(str(name)) not in places]:
            raise InputError(f"focal names {quote(unknown[0])}, which is no grouping variable.")
        given = {fold_name(str(name)): labels for name, labels in focal.items()}
        return [given.get(fold_name(variable.name)) for variable in variables]
    if focal is None or (len(variables) == 1 and "=" not in str(focal)):
        return [focal] * len(variables)
    groups = [people.labels[variable.role] for variable in variables]
    chosen: list[list[object]] = [[] for _ in variables]
    whole = [
        x
        for v, g in zip(variables, groups, strict=True)
        for n in g.names
        for x in (n, f"{v.name}={n}")
    ]
    for label in focal_labels(focal, whole):
        name, mark, own = str(label).partition("=")
        if mark and fold_name(name) in places:
            chosen[places[fold_name(name)]].append(own)
            continue
        having = [
            place
            for place, (variable, group) in enumerate(zip(variables, groups, strict=True))
            if find_group(label, group) not in (None, find_group(variable.reference, group))
        ]
        if len(having) != 1:
            names = quote_some([variables[place].name for place in having or places.values()])
            raise InputError(
                f"The focal group {quote(label)} is in {'each' if having else 'none'} of {names}. "
                f"Write it like --focal {variables[having[0] if having else 0].name}={label}."
            )
        chosen[having[0]].append(label)
    return [labels or None for labels in chosen]
