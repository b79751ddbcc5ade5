"""Findings that are counted over a whole run and reported once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fastmh.account import Account
from fastmh.errors import notify


@dataclass
class Notices:
    """A count and the first example for each message, which may use {count} and {example}."""

    found: dict[str, tuple[int, str]] = field(default_factory=dict)
    account: Account = field(default_factory=Account)

    def add(self, message: str, count: int = 1, example: str = "") -> None:
        if count:
            earlier, first = self.found.get(message, (0, example))
            self.found[message] = (earlier + count, first)

    def say(self, text: str) -> None:
        """Add a finished sentence, once."""
        self.add(text.replace("{", "{{").replace("}", "}}"))

    def empty(self) -> Notices:
        return Notices()

    def dump(self) -> dict[str, Any]:
        return {"counted_notices": self.found}

    def load(self, stored: Mapping[str, Any]) -> Notices:
        return Notices({message: tuple(x) for message, x in stored["counted_notices"].items()})

    def merge(self, later: Notices) -> None:
        for message, (count, example) in later.found.items():
            self.add(message, count, example)
        self.account.merge(later.account)

    def messages(self) -> list[str]:
        return [
            message.format(count=f"{count:,}", example=example)
            for message, (count, example) in self.found.items()
        ]

    def issue(self) -> None:
        for message in self.messages():
            notify(message)
