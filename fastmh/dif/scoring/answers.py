"""Checking raw answers: whether the key fits them, and which are no answers at all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from fastmh.dif.scoring.checks import NO_RESPONSE
from fastmh.dif.scoring.items import MOST_VALUES
from fastmh.dif.scoring.key import Answers
from fastmh.dif.scoring.rules import Marks, Rule, spells_missing
from fastmh.dif.scoring.values import (
    RawResponses,
    Response,
    as_number,
    canonical,
    looks_like_a_code,
    tidy,
)
from fastmh.errors import InputError
from fastmh.io.read.table import quote, quote_some
from fastmh.notices import Notices
from fastmh.words import counted

_PAIRS = ("tf", "yn", "jn", "rf", "vf", "sn", "on", "rw")  # true and false, in several languages


def check_answers(
    raw: RawResponses, marks: Mapping[int, Marks], keys: Mapping[int, Answers], notices: Notices
) -> None:
    """For the items with a key."""
    unmatched = [place for place, found in marks.items() if found.scores == [0]]
    names = [raw.names[place] for place in unmatched]
    if 2 * len(unmatched) > len(marks):
        given = sorted(mark.response for mark in marks[unmatched[0]].by_code.values())
        raise InputError(
            f"The key does not fit {raw.source}: nobody gave its answer to {quote_some(names, 5)}. "
            f"For the first it has {quote_some(keys[unmatched[0]])}, and the responses are "
            f"{', '.join(map(str, given[:10]))}. Are they already scored, or coded in another way?"
        )
    notices.add(
        "Nobody gave the key's answer to these items ({count}): {example}.",
        len(names),
        quote_some(names),
    )
    _refuse_codes(raw, marks, keys, notices)
    for place, found in marks.items():
        _mention_lookalikes(raw.names[place], found, notices)


def _refuse_codes(
    raw: RawResponses, marks: Mapping[int, Marks], keys: Mapping[int, Answers], notices: Notices
) -> None:
    """A 9 among letters may mean omitted or not reached, and only the first is wrong."""
    given = {
        place: {code: mark.response for code, mark in found.of(Rule.RIGHT, Rule.WRONG).items()}
        for place, found in marks.items()
    }
    right = {canonical(m.response.text) for x in marks.values() for m in x.of(Rule.RIGHT).values()}
    right.update(canonical(answer) for place in marks for answer in keys[place])
    everything = {canonical(x.text) for found in given.values() for x in found.values()}
    options = _options(right, everything)
    codes: Counter[Response] = Counter()
    unusual: Counter[Response] = Counter()
    first = None
    for place, responses in given.items():
        for code, surely in _strangers(responses, marks[place], options):
            (codes if surely else unusual)[responses[code]] += raw.counts(place)[code]
            first = first or (raw.locate(place, code) if surely else None)
    advice = (
        "Give those that mean no response to --missing-codes, and those that count as wrong to "
        "--wrong-codes."
    )
    if codes:
        raise InputError(f"{first}: these look like codes, not answers: {_list(codes)}. {advice}")
    if unusual:
        notices.say(f"These may be codes, but were scored as wrong: {_list(unusual)}. {advice}")


def _options(right: set[str], given: set[str]) -> set[str]:
    """The letters and digits that continue the run of those in the key, as E does after A to D."""
    single = {text for text in given | right if len(text) == 1 and text.isalnum()}
    options = right & single
    options.update(letter for pair in _PAIRS if options & {*pair} for letter in pair)
    while True:
        reach = {
            chr(ord(text) + step)
            for text in options
            for step in ((-1, 1) if text.isdigit() else (-2, -1, 1, 2))
        }
        if not (more := (reach & single) - options - {"0"}):
            return options
        options |= more


def _strangers(
    responses: Mapping[int, Response], marks: Marks, options: set[str]
) -> Iterator[tuple[int, bool]]:
    """The wrong responses that are unlike the item's answers, and whether they are surely codes."""
    texts = {code: canonical(response.text) for code, response in responses.items()}
    chosen = {text for text in texts.values() if text in options}
    right = [texts[code] for code in marks.of(Rule.RIGHT)]
    is_choice = len(chosen) > 1 and chosen.issuperset(right)
    by_letter = is_choice and all(map(str.isalpha, chosen))
    by_digit = is_choice and {"1", "2"} <= chosen and len({*texts.values()}) <= MOST_VALUES
    numbers = {text: as_number(text) for text in texts.values()}
    among_words = any(text[:1].isalpha() for text in right) and all(
        number is None or looks_like_a_code(number) for number in numbers.values()
    )
    for code in marks.of(Rule.WRONG):
        text, number = texts[code], numbers[texts[code]]
        is_code = number is not None and looks_like_a_code(number)
        is_mark = len(text) == 1 and not text.isalnum() and any(map(str.isalnum, right))
        if NO_RESPONSE.fullmatch(responses[code].label.strip()):
            yield code, True
        elif text in options and (number is None or not by_letter) and is_choice:
            continue
        elif by_letter:
            # Several options, such as AC, are an answer if an unusual one.
            yield code, any(x.isalnum() and x not in options for x in text) or is_mark or is_code
        elif by_digit and (number is None or is_code or number == 0):
            yield code, number != 0 and not spells_missing(responses[code])
        elif is_mark or (among_words and is_code):
            yield code, True
        elif NO_RESPONSE.fullmatch(text) or (is_code and abs(number or 0) >= 99):
            yield code, False


def _mention_lookalikes(item: str, marks: Marks, notices: Notices) -> None:
    right = sorted({tidy(mark.response.text) for mark in marks.of(Rule.RIGHT).values()})
    wrong = sorted(mark.response for mark in marks.of(Rule.WRONG).values())
    folded = set(map(canonical, right))

    def mention(message: str, texts: Iterable[str]) -> None:
        if found := list(texts):
            notices.add(message, 1, f"{quote_some(found)} in {quote(item)}")

    mention(
        "Answers that differ from the key only in letter case or in how a number is written were "
        "scored as wrong (items: {count}), such as {example}. To accept them, write the key like "
        "Oslo|oslo.",
        (response.text for response in wrong if canonical(response.text) in folded),
    )
    mention(
        "Different spellings of the key were all scored as right (items: {count}), such as "
        "{example}. --recode tells them apart.",
        right if len(folded) < len(right) else (),
    )
    mention(
        "Answers that could also mean no response were scored as wrong (items: {count}), such as "
        "{example}. If they do, give them to --missing-codes.",
        (response.text for response in wrong if spells_missing(response)),
    )


def _list(counts: Counter[Response]) -> str:
    shown = [f"{x} ({counted(count, 'time')})" for x, count in counts.most_common(10)]
    return ", ".join(shown) + (f" and {len(counts) - 10:,} more" if len(counts) > 10 else "")
