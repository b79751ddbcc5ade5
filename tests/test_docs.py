"""The examples in the docs and docstrings run and give what they show, and the docs are whole."""

import contextlib
import doctest
import inspect
import io
import os
import re
import shutil
import subprocess
import sys

import click
import pytest

import fastmh
from fastmh.cli import fastmh as group
from fastmh.cli.demo.data import write_cohort, write_responses
from fastmh.stats.groups import GROUPS
from fastmh.stats.rates import RateRequest
from tests.support import ROOT, environment

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
FUNCTIONS = [
    found
    for owner in (fastmh, fastmh.plot)
    for name in owner.__all__
    if inspect.isfunction(found := getattr(owner, name))
]


def examples(page):
    """Each block of sh or python, with the block of text that follows it, if one does."""
    pattern = r"```(sh|python)\n(.*?)```\n(?:\s*```text\n(.*?)```)?"
    return re.findall(pattern, PAGES[page].read_text(encoding="utf-8"), re.DOTALL)


def run_on_a_terminal(code):
    """In bash, keeping any change of folder. The demo and the tests are not run again."""
    code = re.sub(r"(?m)^(scripts/test|(scripts/run|fastmh) demo).*", "", code)
    script = f'fastmh() {{ "{sys.executable}" -m fastmh "$@"; }}\n'
    script += code.replace("scripts/run", "fastmh") + 'pwd > "$ENDS_IN"'
    ends_in, (ours, theirs), printed = os.path.abspath(".folder"), os.openpty(), b""
    env = environment(ENDS_IN=ends_in, TERM="dumb", COLUMNS="100")
    with subprocess.Popen(["bash", "-ec", script], stdout=theirs, stderr=theirs, env=env) as shell:
        os.close(theirs)
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while more := terminal.read(4096):
                printed += more
    assert shell.returncode == 0, f"{code}\n{printed.decode()}"
    with open(ends_in) as file:
        os.chdir(file.read().strip())
    return re.sub("fastmh: compiling kernels.*", "", printed.decode())


def matches(shown, printed):
    """Line for line, but for spacing. A line of three dots stands for any lines."""

    def lines(text):
        return [" ".join(line.split()) + "\n" for line in text.splitlines() if line.strip()]

    pattern = "".join("(.*\n)*" if x == "...\n" else re.escape(x) for x in lines(shown))
    return bool(re.fullmatch(pattern, "".join(lines(printed))))


def test_shown_output_must_be_whole_and_in_order():
    assert matches("a  1\n...\nd", "a 1\n\nb\nc\nd\n")
    assert not any(matches(shown, "a\nb\n") for shown in ("a", "b\n...\na", "...\nc"))


@pytest.fixture(scope="module")
def demo_folder(tmp_path_factory):
    write_cohort(folder := tmp_path_factory.mktemp("demo"))
    write_responses(folder)
    yield folder
    shutil.rmtree(folder)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)))
def test_examples(page, demo_folder, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    shutil.copytree(demo_folder, tmp_path / "fastmh-demo", copy_function=os.link)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code, shown in examples(page):
        if language == "sh":
            printed = run_on_a_terminal(code)
        else:
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(code, names)
            printed = stream.getvalue()
        assert not shown or matches(shown, printed), f"{code}\n{printed}"


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_docstring(function, tmp_path, monkeypatch):
    text = inspect.getdoc(function)
    assert {"Parameters", "Returns", "Examples"} <= set(re.findall(r"(\w+)\n---", text))
    assert "References\n---" in text or "plot" in function.__module__
    entries = " ".join(re.findall(r"(?m)^\S.*", text.partition("Parameters\n")[2]))
    assert set(inspect.signature(function).parameters) <= set(re.findall(r"\w+", entries))
    monkeypatch.chdir(tmp_path)
    (test,) = doctest.DocTestFinder().find(function)
    assert test.examples
    assert not doctest.DocTestRunner().run(test).failed


def test_every_column_is_defined():
    text = (ROOT / "docs/columns.md").read_text()
    columns = [name for group in GROUPS.values() for name in group.columns]
    assert [
        name for name in (*columns, *RateRequest(0.95).columns) if f"`{name}`" not in text
    ] == []


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / (name or page.name)
            assert target.exists(), (page, name)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
                anchors = [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]
                assert anchor in anchors, (page, name, anchor)


def test_the_reference_names_every_function_and_command():
    text = (ROOT / "docs/reference.md").read_text()
    plots = [f"plot.{name}" for name in fastmh.plot.__all__]
    names = {*fastmh.__all__, *plots, *group.commands} - {"__version__", "plot"}
    assert {name for name in names if f"`{name}`" not in text} == set()


@pytest.mark.parametrize("name", group.commands)
def test_help_is_in_whole_sentences(name):
    command = group.commands[name]
    assert command.get_short_help_str(63) == command.help.partition("\n")[0]  # fits 80 columns
    for option in (x for x in command.params if isinstance(x, click.Option)):
        assert re.fullmatch(r"[A-Z]\S* \S+ .*\.(  \[required])?", option.help), option.name
