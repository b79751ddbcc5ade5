"""The `figures` fixture: what a benchmark measured, beside its target.

On the page, a module's docstring gives a section its title and method, and a benchmark is named
after its function and the ids of its parameters.
"""

import inspect
import shutil
from pathlib import Path

import pytest

from benchmarks.page import write_page

_SECTIONS = {}
_MEASURED = {}


class Figures:
    def __init__(self):
        self.rows, self.missed = [], []

    def add(self, what, value, unit, at_least=None, at_most=None, goal=None):
        """`goal` is a further aim, such as {"at_least": 30}, which fails nothing."""
        verdicts = []
        if at_least is not None or at_most is not None:
            bound, met = _judge(value, at_least, at_most)
            verdicts.append(f"{bound}: {'met' if met else '**missed**'}")
            if not met:
                self.missed.append(f"{what} is {value:.3g} {unit}, not {bound}")
        if goal:
            bound, met = _judge(value, **goal)
            verdicts.append(f"goal {bound}: {'reached' if met else 'not reached'}")
        number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        space = "" if unit in ("x", "%", "") else " "
        self.rows.append((what, f"{number}{space}{unit}", "; ".join(verdicts)))

    def not_run(self, what, reason):
        self.rows.append((what, "not run", reason))


def _judge(value, at_least=None, at_most=None):
    if at_most is None:
        return f"at least {at_least:,}", value >= at_least
    return f"at most {at_most:,}", value <= at_most


@pytest.fixture
def figures():
    return Figures()


@pytest.fixture
def scratch(tmp_path):
    """Unlike `tmp_path`, it is emptied at once: these files are large."""
    yield tmp_path
    shutil.rmtree(tmp_path)


def _section(item):
    title, _, method = (inspect.getdoc(item.module) or item.path.stem).partition("\n")
    return title.rstrip("."), method.strip()


def _place(item):
    title = _section(item)[0]
    name = item.originalname.removeprefix("test_").replace("_", " ")
    return title, f"{name}: {item.callspec.id}" if hasattr(item, "callspec") else name


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Before -k chooses, so that the page keeps a place for each."""
    for item in items:
        title, name = _place(item)
        _SECTIONS.setdefault(title, (_section(item)[1], []))[1].append(name)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    figures = item.funcargs.get("figures")
    if report.skipped:
        _MEASURED[_place(item)] = [("", "not run", report.longrepr[2].removeprefix("Skipped: "))]
    elif report.failed:
        _MEASURED[_place(item)] = [("", "**failed**", call.excinfo.typename)]
    elif call.when == "call":
        _MEASURED[_place(item)] = figures.rows
        if figures.missed:
            report.outcome, report.longrepr = "failed", "; ".join(figures.missed)
    return report


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for (_, name), rows in _MEASURED.items():
        for row in rows:
            terminalreporter.line(f"| {' | '.join([name, *row])} |")
    # Given a file or a single benchmark, pytest has not seen the others.
    if _MEASURED and len(_SECTIONS) == len(list(Path(__file__).parent.glob("test_*.py"))):
        write_page(_SECTIONS, _MEASURED)
