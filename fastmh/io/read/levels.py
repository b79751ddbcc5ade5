"""The levels of a column of categories: their spelling, their order, and which one means yes."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from fastmh.errors import InputError, notify
from fastmh.io.files.input import natural_order
from fastmh.io.read.labels import fold, names_nothing
from fastmh.io.read.table import QUOTED, Chunk, Table, quote, quote_some
from fastmh.notices import Notices
from fastmh.stats.cell_names import is_named_as_a_size, words_of

_YES_AND_NO = [
    ({"1"}, {"0"}),
    ({"true", "t", "yes", "y"}, {"false", "f", "no", "n"}),
    ({"case", "cases", "affected"}, {"control", "controls", "unaffected", "noncase", "non-case"}),
    ({"exposed", "treated", "treatment"}, {"unexposed", "untreated", "control", "placebo"}),
    ({"present", "positive", "+"}, {"absent", "negative", "-"}),
    ({"dead", "died", "death", "event"}, {"alive", "survived", "censored"}),
]
# Levels that only affirm or deny the column's name, so that the name decides what they mean.
_ANSWERS = {"true", "t", "yes", "y", "present", "false", "f", "no", "n", "absent"}
_CENSORING = re.compile(r"cnsr|cens[ou]r|zens(ier|ur)|cens$")
_NEGATION = re.compile(r"no|non|not|never|without|free|(no|non|not)(event|case|respon|death).*")
_NON_CASES = {"control", "controls", "ctrl", "unaffected", "healthy", "noncase", "nonevent"}
_NON_CASES |= {"noevent", "eventfree", "kontrolle", "gesund"}
_SURVIVAL = {"alive", "living", "survived", "survivor", "survives", "survive", "lebt", "vivant"}
_UNEXPOSED = {"unexposed", "untreated", "placebo", "control", "controls", "ctrl"}
_FILLERS = {"is", "was", "flag", "fl", "yn", "ind", "indicator", "status", "group", "arm"}

_GENOTYPE = re.compile(r"(?:([a-z])[/|]?\1)+")
_LETTER_CASE = "--letter-case {} (letter_case= in Python)"


@dataclass(frozen=True)
class LabelRules:
    """What a user may state about labels, where it would otherwise be told from them."""

    missing: tuple[str, ...] | None = None  # the labels that mean a missing value
    letter_case: str | None = None  # "keep" or "ignore"

    @classmethod
    def parse(cls, missing: Any, letter_case: str | None) -> LabelRules:
        if letter_case not in (None, "keep", "ignore"):
            raise InputError(f"letter_case must be 'keep' or 'ignore', not {letter_case!r}.")
        return cls(None if missing is None else tuple(map(str, as_list(missing))), letter_case)

    @property
    def recorded(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Coding:
    """Which levels the user takes as exposed, unexposed, case and non-case; None to tell them."""

    exposed: Any = None
    unexposed: Any = None
    case: Any = None
    control: Any = None

    @property
    def exposures(self) -> list[Any]:
        return [*as_list(self.exposed), *as_list(self.unexposed)]

    @property
    def outcomes(self) -> list[Any]:
        return [*as_list(self.case), *as_list(self.control)]

    def split_exposure(
        self, name: str, levels: Sequence[str], table: str, notices: Notices
    ) -> tuple[list[str], list[str]]:
        where, options = f"{table}: the column {name!r}", ("exposed", "unexposed")
        sides = split_in_two(levels, self.exposed, self.unexposed, where, options)
        if not self.exposures:
            _check_exposure_name(name, levels, notices)
        _check_implied_side(self.exposed, self.unexposed, sides[1], name, "the unexposed", notices)
        return sides

    def split_outcome(
        self,
        name: str,
        levels: Sequence[str],
        table: str,
        notices: Notices,
        ends_follow_up: bool = False,
    ) -> tuple[list[str], list[str]]:
        where = f"{table}: the column {name!r}"
        if not self.outcomes:
            check_event_name(name, levels, where, notices.say, ends_follow_up)
        sides = split_in_two(levels, self.case, self.control, where, ("case", "control"))
        _check_implied_side(self.case, self.control, sides[1], name, "the non-cases", notices)
        return sides


def _check_implied_side(
    yes: Any, no: Any, implied: list[str], name: str, role: str, notices: Notices
) -> None:
    """With the levels "events" and "total", naming the first must not make non-cases of all."""
    if as_list(yes) and not as_list(no) and len(implied) == 1 and is_named_as_a_size(implied[0]):
        notices.say(
            f"{quote(implied[0])} in the column {name!r} was taken as {role}, but is named like "
            "a total. If it is one, subtract the other level from it first."
        )


def as_levels(
    column: pl.Series,
    notices: Notices,
    rules: LabelRules | None = None,
    named: Sequence[Any] = (),
    may_be_names: bool = False,
) -> pl.Series:
    """Text with one spelling for each level, and null where a value is missing.

    `rules` is None for a command that has no such options. The levels that the user `named` stay
    as they are. With `may_be_names`, so does text such as "NA" that `read_declared` has marked.
    """
    given = rules or LabelRules()
    text = as_text(column)
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return text.replace(list(given.missing), None) if given.missing else text
    stored = text.drop_nulls().unique().sort()
    labels = stored.str.strip_prefix(QUOTED)
    wanted = {str(level).strip() for level in named}
    if given.missing is not None:
        absent = fold(labels).is_in(fold(pl.Series(["", *given.missing])).implode())
    else:
        absent = names_nothing(labels) & ~labels.is_in(wanted)
        if may_be_names and absent.any():
            declared = (stored != labels) | (column.dtype == pl.Enum)
            absent = _still_missing(labels, absent, declared, text.has_nulls(), notices)
    if rules is not None:
        for label in labels.filter(absent & (labels != "")):
            notices.account.state("Taken as missing", f"{quote(label)} in {column.name!r}")
    stored, labels = stored.filter(~absent), labels.filter(~absent)
    keys = _without_decimals(fold(labels))
    if given.letter_case == "keep" or (
        given.letter_case is None and _case_matters(labels, keys, wanted, rules, notices)
    ):
        keys = _without_decimals(fold(labels, keep_case=True))
    spelling: dict[str, str] = {}
    first: dict[str, str] = {}
    for raw, label, key in zip(stored, labels, keys, strict=True):
        spelling[raw] = first.setdefault(key, label.strip())
        if spelling[raw] != label.strip() and given.letter_case != "ignore":
            notices.add(
                "Labels that are only typed differently were taken as one, such as {example}."
                + (
                    f" If letter case matters, give {_LETTER_CASE.format('keep')}." if rules else ""
                ),
                example=f"{quote(spelling[raw])} and {quote(label)} in {column.name!r}",
            )
    return text.replace_strict(spelling, default=None, return_dtype=pl.String)


def as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
        raise InputError(
            f"The column {column.name!r} has type {column.dtype}, so it has no levels."
        )
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if column.dtype == pl.Duration:
        return column.dt.to_string("polars")
    return column.cast(pl.String)


def read_declared(
    table: Table,
    labels: Sequence[str],
    numbers: Sequence[str],
    names: Sequence[str],
    notices: Notices,
) -> Iterator[Chunk]:
    """As `table.read`. In the columns `names`, a "NA" that is stored as text is marked so."""

    def marked(column: pl.Series) -> pl.Series:
        stored = (column := column.cast(pl.String)).drop_nulls().unique()
        plain = stored.str.strip_prefix(QUOTED)
        declared = names_nothing(plain) & ((stored != plain) | table.declares_text)
        wanted = plain.zip_with(~declared, QUOTED + plain)
        return column if wanted.equals(stored) else column.replace(stored, wanted)

    texts = [name for name in names if table.dtype(name) in (pl.String, pl.Categorical)]
    for chunk in table.marking_quotes(texts).read(labels, numbers, notices):
        yield chunk.with_frame(chunk.frame.with_columns(marked(chunk.frame[n]) for n in texts))


def _still_missing(
    labels: pl.Series, absent: pl.Series, declared: pl.Series, has_nulls: bool, notices: Notices
) -> pl.Series:
    """Among names, "NA" may be Namibia. Among numbers it is missing, however it is stored."""
    others = labels.filter(~absent)
    if len(others) and are_numbers(others):
        return absent
    kept = absent & declared & (labels.str.strip_chars() != "")
    where = f"in the column {labels.name!r}"
    if kept.any() and not (has_nulls or (absent & ~declared).any()):
        notices.say(
            f"{quote(label := labels.filter(kept)[0])} {where} is stored as text, so it was taken "
            f"as a level. If it marks a missing value, give --missing {quote(label)} (missing= in "
            "Python)."
        )
    elif not kept.any() and (labels == "NA").any() and others.str.contains("^[A-Z]{2,5}$").any():
        notices.say(
            f"'NA' {where} was taken as missing, though other labels there are codes like it. If "
            "it is one, give --missing '' (missing=[] in Python)."
        )
    return absent & ~kept


def _without_decimals(labels: pl.Series) -> pl.Series:
    """1.0 and 1,0 are the level 1, but 1,000 may be a thousand."""
    whole = labels.str.replace(r"^(-?\d+)[.,]0+$", "$1")
    return labels.zip_with(labels.str.contains(r"^-?[1-9]\d{0,2},000$"), whole)


def _case_matters(
    labels: pl.Series, keys: pl.Series, named: set[str], rules: LabelRules | None, notices: Notices
) -> bool:
    """It does in genotypes, in levels that are named apart, and if nothing else tells any apart."""
    if keys.n_unique() == len(keys):
        return False
    cased = fold(labels, keep_case=True)
    if (levels := keys.n_unique()) == cased.n_unique():
        return False
    own = keys.filter(labels.is_in(named))
    if own.n_unique() < len(own):
        return True
    paired = pl.Series([bool(_GENOTYPE.fullmatch(key)) for key in keys])
    mixed = cased.filter(paired & keys.is_duplicated()).str.contains("[A-Z][/|]?[a-z]").any()
    if paired.all() or mixed:
        notices.account.state("Letter case", f"tells the genotypes in {labels.name!r} apart")
        return True
    if levels == 1:
        notices.say(
            f"Only letter case tells {quote_some(cased.to_list())} in {labels.name!r} apart, so "
            "they were kept apart."
            + (f" If they mean the same, give {_LETTER_CASE.format('ignore')}." if rules else "")
        )
    return levels == 1


def as_number(level: str) -> float | None:
    try:
        number = float(level)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def are_numbers(levels: Iterable[str]) -> bool:
    return all(as_number(level) is not None for level in levels)


def in_order(levels: Iterable[str], dtype: pl.DataType | None = None) -> list[str]:
    """An Enum's own order; else by value if all are numbers; else as text, digits by value."""
    levels = sorted(levels)
    if isinstance(dtype, pl.Enum):
        places = {name.strip(): i for i, name in enumerate(dtype.categories)}
        return sorted(levels, key=places.__getitem__)
    return sorted(levels, key=float if are_numbers(levels) else _as_text)


def _as_text(level: str) -> Any:
    return natural_order(level.casefold())


def find_level(levels: Sequence[str], wanted: Any) -> str | None:
    """The level that a user means, who may give 1 for "1.0" or True for "true"."""
    text = str(wanted).strip()
    for same in (
        str,
        str.casefold,
        lambda level: as_number(level) if as_number(level) is not None else level,
    ):
        if found := [level for level in levels if same(level) == same(text)]:
            return found[0] if len(found) == 1 or same is not str.casefold else None
    return None


def require_level(levels: Sequence[str], wanted: Any, column: str) -> str:
    if (level := find_level(levels, wanted)) is None:
        others = f"only {quote_some(levels)}" if levels else "because it is empty"
        raise InputError(f"{column} has no level {quote(wanted)}, {others}.")
    return level


def split_in_two(
    levels: Sequence[str], yes: Any, no: Any, column: str, options: tuple[str, str]
) -> tuple[list[str], list[str]]:
    """The levels that mean yes and no, from those given or from a coding that leaves no doubt.

    `column` and `options` are the words for the column, and for the options that give the two.
    """
    chosen, others = (
        [require_level(levels, level, column) for level in as_list(given)] for given in (yes, no)
    )
    if both := set(chosen) & set(others):
        raise InputError(f"{column}: {quote(both.pop())} is given for both sides.")
    rest = [level for level in levels if level not in (*chosen, *others)]
    if chosen and others:
        return chosen, others
    if (chosen or others) and len(rest) <= 1:
        return chosen or rest, others or rest
    if not (chosen or others) and len(levels) <= 2:
        digits: dict[float | None, str] = {0: "0", 1: "1"}
        folded = {level: digits.get(as_number(level), level.casefold()) for level in levels}
        for yeses, noes in _YES_AND_NO:
            if set(folded.values()) <= yeses | noes:
                chosen = [level for level in levels if folded[level] in yeses]
                return chosen, [level for level in levels if level not in chosen]
    needed = options if len(levels) > 2 else options[:1]
    flags = " and ".join(f"--{name.replace('_', '-')}" for name in needed)
    raise InputError(
        f"{column} has the levels {quote_some(levels)}. Say which to compare with {flags} "
        f"({' and '.join(f'{name}=' for name in needed)} in Python)."
    )


def check_event_name(
    name: str,
    levels: Sequence[str],
    column: str,
    say: Callable[[str], None] = notify,
    ends_follow_up: bool = False,
) -> None:
    """Call it where 1 or yes is about to be taken as the event without the user's word.

    A name that says the opposite stops the run. One that only may, such as `survived`, which is
    an outcome like any other unless the event `ends_follow_up`, gets a notice.
    """
    if not _are_answers(levels):
        return
    words = [word for word in words_of(name) if word not in _FILLERS]
    # After a noun, as in patient_no, "no" is short for number.
    negations = list(filter(_NEGATION.fullmatch, words[:-1] if words[-1:] == ["no"] else words))
    if censoring := [word for word in words if _CENSORING.search(word)]:
        opposite = may_be = not (negations or censoring[0].startswith(("un", "non", "not")))
    else:
        opposite = bool(words) and (set(words) <= _NON_CASES or "".join(words) in _NON_CASES)
        survival = bool(_SURVIVAL & set(words)) or words == ["survival"]
        may_be = survival != bool(negations) and not (set(words) & _NON_CASES and negations)
    if opposite or (may_be and ends_follow_up):
        raise InputError(
            f"{column} holds {quote_some(levels)}, and its name suggests that it marks those "
            "without the event. Say which level is the event, as in --case "
            f"{_denial(levels)} (case= in Python)."
        )
    if may_be:
        say(
            f"Those for whom {name!r} is true were taken as the cases. If the event is its "
            f"opposite, give --case {_denial(levels)} (case= in Python)."
        )


def _check_exposure_name(name: str, levels: Sequence[str], notices: Notices) -> None:
    words = set(words_of(name)) - _FILLERS
    if words and words <= _UNEXPOSED and _are_answers(levels):
        notices.say(
            f"Those for whom {name!r} is true were taken as the exposed. If they are the "
            f"unexposed, give --exposed {_denial(levels)} (exposed= in Python)."
        )


def _are_answers(levels: Sequence[str]) -> bool:
    known = (as_number(x) in (0, 1, 2) or x.casefold() in _ANSWERS for x in levels)
    return 0 < len(levels) <= 2 and all(known)


def _denial(levels: Sequence[str]) -> str:
    """The level that means no."""
    return next((x for x in levels if x.casefold().startswith(("f", "n", "a"))), min(levels))


def state_sides(topic: str, name: str, yes: list[str], no: list[str], notices: Notices) -> None:
    sides = (quote_some(side) or "nobody" for side in (yes, no))
    notices.account.state(topic, f"{name} = {', against '.join(sides)}")


def as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return list(given) if several and getattr(given, "shape", None) != () else [given]
