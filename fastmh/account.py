"""A run's account of its input: what came in, how it was taken, and what was left out."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Account:
    """Entries by topic, in the order of their first mention. A plain fact has no count."""

    topics: dict[str, dict[str, int | None]] = field(default_factory=dict)

    def state(self, topic: str, fact: str) -> None:
        self.topics.setdefault(topic, {})[fact] = None

    def count(self, topic: str, what: str, number: int) -> None:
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
