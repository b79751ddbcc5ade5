"""What the names of four columns say about their order. Names are hints, so most give notices."""

import re
from collections.abc import Sequence

from fastmh.notices import Notices

_YES, _NO = {"1", "true", "yes"}, {"0", "false", "no"}
_NEGATIONS = {"no", "non", "not", "without", "never", "free"}
_EXPOSED = {"exposed", "treated"}, {"unexposed", "untreated", "placebo", "nonexposed"}
_EVENTS = {"case", "cases", "event", "events", "dead", "died", "deaths"}
_OUTCOMES = _EVENTS, {"noncase", "noncases", "nonevent", "nonevents", "alive", "survived"}
_SURE_TOTALS = {"total", "totals", "tot", "all", "enrolled", "randomized", "randomised", "gesamt"}
_SURE_TOTALS |= {"denominator", "denom"}
_TOTALS = _SURE_TOTALS | {"n", "size", "patients", "participants", "subjects", "ni", "an"}


def words_of(name: str) -> list[str]:
    """In lower case, split at marks, digits and the humps of camelCase."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def warn_of_order(names: Sequence[str], notices: Notices) -> None:
    """If the names do not run as exposed cases and non-cases, then unexposed ones."""
    sides = [_sides(name) for name in names]
    wanted = [(True, True), (True, False), (False, True), (False, False)]
    for axis in range(2):
        found = [(side[axis], right[axis]) for side, right in zip(sides, wanted, strict=True)]
        # A word that is in every name tells no column from another.
        if len({own for own, _ in found}) > 1 and any(own is (not right) for own, right in found):
            notices.say(
                f"The columns {', '.join(map(repr, names))} were taken, in this order, as exposed "
                "cases, exposed non-cases, unexposed cases and unexposed non-cases. Their names "
                "suggest another order: if so, reorder them."
            )
            return


def _sides(name: str) -> tuple[bool | None, bool | None]:
    """Whether a column is of the exposed, and of cases, as far as its name tells."""
    words = words_of(re.sub(r"(?<=\d)\.0\b", "", name))
    if len(words) == 2 and set(words) <= _YES | _NO:  # as a crosstab or a pivot names them
        return words[0] in _YES, words[1] in _YES

    def side(yes: set[str], no: set[str]) -> bool | None:
        for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
            if word in yes | no:
                negated = before in _NEGATIONS or after in ("free", "0", "no", "false")
                return (word in yes) != negated
        return None

    return side(*_EXPOSED), side(*_OUTCOMES)


def are_named_as_totals(names: Sequence[str]) -> bool:
    """Whether the second and fourth have a word for a group's size that the others lack."""
    words = [set(words_of(name)) for name in names]
    return all((words[i + 1] - words[i]) & _TOTALS for i in (0, 2))


def warn_of_totals(names: Sequence[str], advice: str, notices: Notices) -> None:
    notices.say(
        f"The columns {names[1]!r} and {names[3]!r} were taken as non-cases, but look like the "
        f"sizes of the groups. If they are, {advice}."
    )


def is_named_as_a_size(level: str) -> bool:
    """ALL is a leukaemia."""
    return level != "ALL" and words_of(level)[:1] in ([x] for x in _SURE_TOTALS)
