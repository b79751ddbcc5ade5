"""What is known of the run that made some results."""

from __future__ import annotations

import json
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from fastmh._version import __version__
from fastmh.account import Account
from fastmh.errors import InputError
from fastmh.io.files.input import InputFile
from fastmh.io.read.detect import kind_of
from fastmh.plot.canvas import shortened
from fastmh.report.citations import series
from fastmh.traits import Traits, traits_of

# These are shown elsewhere, or change no result.
_UNLISTED = ("command", "inputs", "threads", "silent", "memory", "report", "out")


@dataclass(frozen=True)
class Run:
    options: Mapping[str, Any] = field(default_factory=dict)  # empty if they were not recorded
    notices: Sequence[str] = ()
    account: Account = field(default_factory=Account)
    version: str | None = __version__
    command_line: str | None = None
    results_file: str | None = None  # if the page is made from one, and so has no counts

    @classmethod
    def of_file(cls, file: InputFile) -> Run:
        """Only Parquet keeps a record."""
        stored = pl.read_parquet_metadata(file.path) if kind_of(file) == "Parquet" else {}
        if "fastmh.part" in stored:
            raise InputError(f"{file.name} is only one part of a scan. Give its whole folder.")
        account = Account()
        try:
            options = dict(json.loads(stored.get("fastmh.options", "{}")))
            notices = list(map(str, json.loads(stored.get("fastmh.notices", "[]"))))
            account.merge(Account(json.loads(stored.get("fastmh.account", "{}"))))
        except (ValueError, TypeError, AttributeError):
            options, notices = {}, [f"The record of the run in {file.name} is damaged."]
        return cls(options, notices, account, stored.get("fastmh.version"), None, file.name)

    @property
    def command(self) -> str | None:
        return self.options.get("command")

    @property
    def traits(self) -> Traits:
        return traits_of(self.command)

    @property
    def title(self) -> str:
        named = {name: series(self.listed(name), 3) for name in self.options}
        return self.traits.title.format_map(defaultdict(str, named, subject=self.subject))

    @property
    def inputs(self) -> list[str]:
        return ["standard input" if name == "-" else name for name in self.listed("inputs")]

    @property
    def subject(self) -> str:
        """The inputs, short enough for a title."""
        names = self.inputs or [self.results_file or "results"]
        return series([shortened(os.path.basename(x.rstrip("/")), 50) for x in names], 3)

    @property
    def files(self) -> list[str]:
        """The inputs, and those that describe the samples."""
        named = [*self.listed("samples"), *self.listed("within")[:1], *self.listed("pheno")]
        named += self.listed("people")
        return [*self.inputs, *named]

    @property
    def confidence(self) -> float:
        return float([*self.listed("confidence"), *self.listed("ci"), "0.95"][0])

    def listed(self, option: str) -> list[str]:
        given = self.options.get(option)
        if given is None:
            return []
        return list(map(str, given)) if isinstance(given, list | tuple) else [str(given)]

    def settings(self) -> dict[str, str]:
        """The options that have a value, in words."""
        if self.traits.unlisted is None:
            return {}
        hidden = {*_UNLISTED, *self.traits.unlisted}
        words = {name: _in_words(x) for name, x in self.options.items() if name not in hidden}
        return {name.replace("_", " "): text for name, text in words.items() if text}


def _in_words(value: Any, nested: bool = False) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_in_words(x)}" for key, x in value.items())
    if isinstance(value, list | tuple):
        text = ", ".join(_in_words(x, True) for x in value)
        return f"({text})" if nested else text
    return "" if value is None else str(value)
