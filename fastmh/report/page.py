"""The parts of a page, and turning them into HTML."""

from __future__ import annotations

import base64
import datetime
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import resources
from itertools import accumulate
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from fastmh._version import __version__
from fastmh.account import Account
from fastmh.errors import printable
from fastmh.report.citations import Prose
from fastmh.report.figures import Figure
from fastmh.report.listing import Listing
from fastmh.report.run import Run
from fastmh.study.summary import Section

_MOST_NOTICES = 200
_LONGEST_NOTICE = 1_000
_DETAILS_BYTES = 400_000


class Tile(NamedTuple):
    """A headline figure."""

    label: str
    value: str
    remark: str = ""


class GridCell(NamedTuple):
    text: str
    row: int | None  # of the listing


@dataclass(frozen=True)
class ClassGrid:
    """A table of items by comparison."""

    caption: str
    headings: Sequence[tuple[str, str, str]]  # the variable, the two groups, and their sizes
    rows: Sequence[tuple[str, Sequence[GridCell]]]
    flagged: Sequence[str]  # in each column


@dataclass(frozen=True)
class Page:
    kind: str
    title: str
    run: Run
    tiles: Sequence[Tile]
    cautions: Sequence[str]  # about the results; the run has its own notices
    methods: Prose
    listing: Listing
    figures: Sequence[Figure] = ()
    sections: Sequence[Section] = ()
    forests: Sequence[dict[str, Any]] = ()  # shown without being chosen
    cautions_title: str = "Read this first"
    grid: ClassGrid | None = None  # with which the page begins


def render(page: Page) -> bytes:
    notices = [text[:_LONGEST_NOTICE] for text in dict.fromkeys(page.run.notices)]
    if len(notices) > _MOST_NOTICES:
        notices[_MOST_NOTICES:] = [f"Notices that are not shown: {len(notices) - _MOST_NOTICES:,}."]
    data = page.listing.for_script() | {"forests": page.forests}
    details = dict(_details(page.run.account))
    return fill("page.html", page=page, notices=notices, data=data, details=details)


def _details(account: Account) -> Iterator[tuple[str, tuple[list[Any], int]]]:
    """For each topic that has details: the parts that fit the page, and how many do not."""
    for topic, parts in account.outline().items():
        rows = [(name, list(account.topics[own].items())) for name, own in parts.items()]
        sizes = accumulate(sum(len(text) + 50 for text, _ in entries) for _, entries in rows)
        shown = [row for row, size in zip(rows, sizes, strict=True) if size < _DETAILS_BYTES]
        if rows:
            yield topic, (shown, len(rows) - len(shown))


def fill(template: str, **values: Any) -> bytes:
    """Every value is escaped, and the page may load or run nothing but its own style and script."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script = _asset("forest.js") + _asset("listing.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    html = environment.get_template(template).render(
        style=Markup(_asset("page.css")),
        script=Markup(script),
        script_hash=digest,
        version=__version__,
        today=datetime.date.today().isoformat(),
        **values,
    )
    return html.encode(errors="backslashreplace")  # a file's name need not be valid Unicode


def _asset(name: str) -> str:
    return resources.files("fastmh.report").joinpath("assets", name).read_text("utf-8")
