"""What the command says on standard error, and how it exits."""

import contextlib
import errno
import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import click

from fastmh.account import Account
from fastmh.errors import FastMHError, FastMHWarning, InputError, printable
from fastmh.notices import Notices

noticed = Notices()  # what this command has warned of and accounted for so far


class _Terminated(BaseException):
    """SIGTERM, which a cluster sends at the time limit, gets the same clean-up as Ctrl-C."""


def _terminate(*_: object) -> None:
    raise _Terminated


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


class _Relay(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        noticed.account.merge(getattr(record, "account", Account()))
        say(f"fastmh: {record.getMessage()}")


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Print notices as they come, and turn errors into a message and an exit code."""
    logger = logging.getLogger("fastmh")
    logger.addHandler(_Relay())
    logger.setLevel(logging.INFO)
    warnings.simplefilter("always", FastMHWarning)
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, FastMHWarning):
            noticed.say(str(message))
            say(f"Notice: {message}")
        else:
            show_others(message, category, *place, **more)

    warnings.showwarning = show
    signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (KeyboardInterrupt, _Terminated) as stop:
        say("Interrupted.")
        # The drafts are removed by now. A normal exit would wait for the running kernels.
        os._exit(128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT))
    except (FastMHError, OSError, MemoryError) as error:
        say(f"Error: {str(error) or 'out of memory'}")
        sys.exit(2 if isinstance(error, InputError) else 1)


@contextlib.contextmanager
def ending_quietly_on_a_closed_pipe() -> Iterator[None]:
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
        if not (isinstance(error, BrokenPipeError) or on_windows):
            raise
        # Python flushes standard output once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextlib.contextmanager
def without_notices() -> Iterator[None]:
    logging.disable(logging.INFO)
    try:
        with warnings.catch_warnings(action="ignore", category=FastMHWarning):
            yield
    finally:
        logging.disable(logging.NOTSET)
