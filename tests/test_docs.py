"""The examples in the docs and docstrings run, and the docs name every column."""

import doctest
import importlib
import re
import shlex

import pytest

import fastmh
from fastmh.cli import fastmh as group
from fastmh.cli.demo.data import write_cohort
from fastmh.stats.groups import GROUPS
from fastmh.stats.rates import RateRequest
from tests.support import ROOT, run_fastmh

PAGES = [
    "README.md",
    *(f"docs/{n}.md" for n in ("tables", "study", "sparse", "poolseq", "scaling", "genes")),
]


@pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")
@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, tmp_path, monkeypatch):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    monkeypatch.chdir(tmp_path)
    if "simulated_people" in (ROOT / page).read_text():
        write_cohort(tmp_path)
    blocks = re.findall(r"```(python|sh)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, {})
            continue
        lines = code.replace("\\\n", "").splitlines()
        for program, *arguments in (shlex.split(line, comments=True) for line in lines):
            if program in ("fastmh", "scripts/run") and arguments != [
                "demo"
            ]:  # it has its own test
                run_fastmh(*arguments)


def test_docstring_examples():
    functions = [
        getattr(fastmh, name)
        for name in fastmh.__all__
        if name.islower() and name[0] != "_" and name != "plot"
    ]
    modules = {importlib.import_module(function.__module__) for function in functions}
    outcomes = [doctest.testmod(module) for module in modules]
    assert sum(outcome.attempted for outcome in outcomes) > 5
    assert not any(outcome.failed for outcome in outcomes)


def test_every_column_is_defined():
    text = (ROOT / "docs/columns.md").read_text()
    columns = [name for group in GROUPS.values() for name in group.columns]
    assert [
        name for name in (*columns, *RateRequest(0.95).columns) if f"`{name}`" not in text
    ] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)


def test_the_reference_names_every_function_and_command():
    text = (ROOT / "docs/reference.md").read_text()
    plots = [f"plot.{name}" for name in fastmh.plot.__all__]
    names = {*fastmh.__all__, *plots, *group.commands} - {"__version__", "plot"}
    assert {name for name in names if f"`{name}`" not in text} == set()
