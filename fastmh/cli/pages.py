"""What `--report` does for every command."""

from __future__ import annotations

import contextlib
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from fastmh.cli.messages import noticed, say
from fastmh.errors import InputError
from fastmh.notices import Notices

if TYPE_CHECKING:
    from fastmh.engine.collectors import Collected, Collector
    from fastmh.engine.execute import Watcher
    from fastmh.engine.scan import Scan
    from fastmh.io.files.input import PathLike
    from fastmh.report.page import Page
    from fastmh.report.run import Run

    RunScan = Callable[[Sequence[Watcher], Sequence[Collector]], Collected]

Write = Callable[["Page"], None]


@contextlib.contextmanager
def page_file(path: str, inputs: Iterable[PathLike], quiet: bool = False) -> Iterator[Write]:
    """A bad path is refused at once. The page appears only if the block ends without an error."""
    from fastmh.io.files.atomic import atomic_file

    def write(page: Page) -> None:
        from fastmh.report.page import render

        file.write(render(page))

    if not path.lower().endswith((".html", ".htm")):
        raise InputError(f"A report is a web page: end the name {path} with .html.")
    with atomic_file(path, inputs) as file:
        yield write
    if not quiet:
        say(f"Wrote {path}.")


def page_if_wanted(
    path: str | None, inputs: Iterable[PathLike], quiet: bool = False
) -> contextlib.AbstractContextManager[Write | None]:
    return contextlib.nullcontext() if path is None else page_file(path, inputs, quiet)


def this_run(recorded: Mapping[str, Any], notices: Notices = noticed) -> Run:
    from fastmh.report.run import Run

    line = shlex.join(["fastmh", *sys.argv[1:]])
    return Run(recorded, notices.messages(), notices.account, command_line=line)


def run_with_page(
    scan: Scan,
    run: RunScan,
    path: str | None,
    schema: Mapping[str, Any] | None = None,
    quiet: bool = False,
) -> Collected:
    """`run` takes what a page needs to gather. `schema` is of the results that it shows them."""
    if path is None:
        return run((), ())
    with page_file(path, scan.source.info.paths, quiet) as write:
        from fastmh.engine.execute import all_notices
        from fastmh.engine.hits import Hits, strength_column
        from fastmh.report.scan.digest import Digest
        from fastmh.report.scan.page import scan_page
        from fastmh.report.scan.top_results import HitDetails

        schema = schema or scan.own_schema
        if not schema[strength_column(schema)].is_float():
            raise InputError("This --format is only text. For a report, leave it out.")
        digest = Digest(schema, "The scan")
        found = run([digest], [Hits()])
        this = this_run(scan.options, all_notices(scan, found))
        write(scan_page(digest, this, HitDetails(found[Hits].frame, this.confidence)))
        return found
