"""A command whose --help lists its options under headings."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click

# What `click.option` returns, or a sequence of such.
Options = Callable[[Any], Any] | Sequence["Options"]


def command(sections: Mapping[str, Options]) -> Callable[[Callable[..., None]], click.Command]:
    """In place of `click.command`. The options are given by heading, the common ones first."""
    return click.command(cls=_Command, sections=sections)


class _Command(click.Command):
    def __init__(self, *given: Any, sections: Mapping[str, Options], **more: Any) -> None:
        super().__init__(*given, **more)
        self._sections = {}
        for heading, options in sections.items():
            first = len(self.params)
            self._add(options)
            self._sections[heading] = self.params[first:]

    def _add(self, options: Options) -> None:
        if callable(options):
            options(self)
            return
        for option in options:
            self._add(option)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        added = self.get_params(ctx)[len(self.params) :]  # by click itself
        for heading, options in {**self._sections, "Help": added}.items():
            with formatter.section(heading):
                formatter.write_dl([row for x in options if (row := x.get_help_record(ctx))])
