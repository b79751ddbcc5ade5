"""The .log of a run."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterator

from fastmh._version import __version__
from fastmh.errors import FastMHError
from fastmh.gwas.plink.flags import PlinkFlags
from fastmh.io.files.atomic import atomic_file
from fastmh.notices import Notices


@contextlib.contextmanager
def logged(flags: PlinkFlags) -> Iterator[list[str]]:
    """Gives a list for the lines. As in PLINK, a run that fails has a log too."""
    lines = [f"fastmh {__version__}, with the flags of PLINK 1.9", "Options in effect:"]
    lines += [" ".join([f"  --{name}", *words]) for name, words in sorted(flags.given.items())]
    lines += ["", f"Working directory: {os.getcwd()}", f"Start time: {time.ctime()}", ""]
    named = [word for words in flags.given.values() for word in words]
    failure = None
    with atomic_file(f"{flags.out}.log", named) as file:
        try:
            yield lines
        except (FastMHError, OSError) as error:
            failure = error
            lines.append(f"Error: {error}")
        text = "\n".join([*lines, "", f"End time: {time.ctime()}", ""])
        file.write(text.encode(errors="surrogateescape"))
    if failure:
        raise failure


def lines_of(notices: Notices) -> list[str]:
    account = notices.account
    lines = [f"{topic}: {entry}." for topic in account.topics for entry in account.entries(topic)]
    return lines + [f"Warning: {message}" for message in notices.messages()]
