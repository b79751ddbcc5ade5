"""A run's account of its input: what came in, how it was taken, and what was left out."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from typing import SupportsInt

_MOST_SHOWN = 4
_WITHIN = " / "


@dataclass
class Account:
    """Entries by topic, in the order of their first mention. A plain fact has no count."""

    topics: dict[str, dict[str, int | None]] = field(default_factory=dict)

    def state(self, topic: str, fact: str) -> None:
        self.topics.setdefault(topic, {})[fact] = None

    def count(self, topic: str, what: str, number: SupportsInt) -> None:
        """Zero is kept, so that a rule which matched nothing is seen."""
        entries = self.topics.setdefault(topic, {})
        entries[what] = (entries.get(what) or 0) + int(number)

    def merge(self, later: Account) -> None:
        for topic, entries in later.topics.items():
            for text, number in entries.items():
                if number is None:
                    self.state(topic, text)
                else:
                    self.count(topic, text, number)

    def entries(self, topic: str) -> list[str]:
        stored = self.topics[topic].items()
        return [text if number is None else f"{number:,} {text}" for text, number in stored]

    @staticmethod
    def detail(topic: str, part: str) -> str:
        """The name of a part of a topic, such as one item, which the terminal does not show."""
        return f"{topic}{_WITHIN}{part}"

    def outline(self) -> dict[str, dict[str, str]]:
        """The main topics, each with its details' topics by the name of their part."""
        found: dict[str, dict[str, str]] = {}
        for topic in self.topics:
            main, within, part = topic.partition(_WITHIN)
            if within and main in found:
                found[main][part] = topic
            else:
                found[topic] = {}
        return found

    @staticmethod
    def is_heard() -> bool:
        """Whether anyone will see an account, for entries that take time to count."""
        return logging.getLogger("fastmh").isEnabledFor(logging.INFO)

    def issue(self) -> None:
        """Log a short line for each topic. The command prints them, and keeps the whole."""
        for topic, details in self.outline().items():
            entries = self.entries(topic)
            shown, more = entries[:_MOST_SHOWN], len(entries) - _MOST_SHOWN
            line = "; ".join(shown + ([f"and {more:,} more"] if more > 0 else []))
            whole = Account({name: self.topics[name] for name in (topic, *details.values())})
            logging.getLogger("fastmh").info("%s: %s", topic, line, extra={"account": whole})
