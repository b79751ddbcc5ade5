"""What a run has to say, counted over all of it and said once: warnings, and its account."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fastmh.account import Account
from fastmh.errors import notify

_UNLESS = "{unless}"
_UNACCOUNTED = {"Parts": {"from fastmh 0.1.0, which these counts do not cover": 1}}


@dataclass
class Notices:
    """A count and the first example for each message, which may use {count} and {example}."""

    found: dict[str, tuple[int, str]] = field(default_factory=dict)
    account: Account = field(default_factory=Account)

    def add(self, message: str, count: int = 1, example: str = "") -> None:
        if count or message.startswith(_UNLESS):
            earlier, first = self.found.get(message, (0, example))
            self.found[message] = (earlier + count, first)

    def say(self, text: str) -> None:
        """Add a finished sentence, once."""
        self.add(_literal(text))

    def unless(self, count: int, text: str) -> None:
        """A finished sentence, which is said only if the counts of the whole run add up to zero."""
        self.add(_UNLESS + _literal(text), count)

    def empty(self) -> Notices:
        return Notices()

    def dump(self) -> dict[str, Any]:
        return {"counted_notices": self.found, "account": self.account.topics}

    def load(self, stored: Mapping[str, Any]) -> Notices:
        found = {message: tuple(x) for message, x in stored["counted_notices"].items()}
        return Notices(found, Account(stored.get("account", _UNACCOUNTED)))

    def merge(self, later: Notices) -> None:
        for message, (count, example) in later.found.items():
            self.add(message, count, example)
        self.account.merge(later.account)

    def messages(self) -> list[str]:
        return [
            message.removeprefix(_UNLESS).format(count=f"{count:,}", example=example)
            for message, (count, example) in self.found.items()
            if not (count and message.startswith(_UNLESS))
        ]

    def record(self) -> dict[str, Any]:
        """As a file of results keeps them."""
        return {"notices": self.messages(), "account": self.account.topics}

    def issue(self) -> None:
        self.account.issue()
        for message in self.messages():
            notify(message)


def _literal(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
