"""`fastmh dif` as it is typed, and the guide."""

import inspect
import json
import runpy

import polars as pl
import pytest

from fastmh import screen_items
from fastmh.cli.commands.dif import dif
from fastmh.cli.dif_display import format_screen
from tests.dif.support import as_long, as_wide, assert_same, screen, simulate
from tests.support import ROOT, read_tsv, run_fastmh, run_python

GUIDE = (ROOT / "docs/dif.md").read_text(encoding="utf-8")
EXAMPLE = ROOT / "docs/examples/responses.csv"
BY_GENDER = ("--group", "gender", "--reference", "male")


def test_every_option_reaches_the_function(tmp_path):
    assert {option.name for option in dif.params} - {"inputs", "out", "report"} == {
        *inspect.signature(screen_items).parameters
    } - {"responses", "by_score"}
    scores, group = simulate(900, [1] * 8 + [3], groups="rfgh", missing=0.05)
    wide = as_wide(scores + 1, group=group, form=[0, 1] * 450, w=[1, 2, 4] * 300).fill_null(9)
    as_long(wide).rename({"score": "points"}).write_csv(tmp_path / "long.csv", separator=";")
    typed = (
        "--reference r --focal g,f --score points --items q1:q7 --items q9 --anchors q1,q2,q3 "
        "--missing wrong --missing-codes 9 --min-score 1 --booklet form --weights w "
        "--purify iterative --stats bayes,nonuniform --no-correction --delta-cuts .5,1 --adjust bh "
        "--bin-edges 1,2"
    )
    run_fastmh("dif", "long.csv", *typed.split(), "--out", "items.parquet", cwd=tmp_path)
    expected = screen(
        as_wide(scores, form=[0, 1] * 450, w=[1, 2, 4] * 300),
        group,
        "r",
        ["g", "f"],
        purify="iterative",
        exclude="q8",
        anchors=["q1", "q2", "q3"],
        missing="wrong",
        booklet="form",
        weights="w",
        bin_edges=[1, 2],
        stats=["bayes", "nonuniform"],
        correction=False,
        delta_cuts=(0.5, 1),
        adjust="bh",
    )
    assert_same(pl.read_parquet(tmp_path / "items.parquet"), expected)
    recorded = json.loads(pl.read_parquet_metadata(tmp_path / "items.parquet")["fastmh.options"])
    assert (recorded["command"], recorded["purify"]) == ("dif", "iterative")


def test_a_pipe_gets_the_functions_defaults_as_tsv():
    done = run_fastmh("dif", "-", *BY_GENDER, input=EXAMPLE.read_text())
    expected = screen(EXAMPLE, "gender", "male")
    assert_same(read_tsv(done.stdout).cast(dict(expected.schema)), expected)
    assert "not scored: 'id', 'language', 'theta'" in done.stderr


def test_a_fault_exits_with_2_and_writes_nothing(tmp_path):
    done = run_fastmh("dif", EXAMPLE, *BY_GENDER[:3], "men", "-o", tmp_path / "items.csv", expect=2)
    assert "'men' is not in the data. The groups are 'female', 'male'." in done.stderr
    assert not list(tmp_path.iterdir())


def test_the_key_is_not_overwritten(tmp_path):
    key = tmp_path / "key.csv"
    key.write_text("item,key\nq01,1\n")
    done = run_fastmh("dif", EXAMPLE, *BY_GENDER, "--key", key, "--out", key, expect=2)
    assert "is an input" in done.stderr
    assert key.read_text() == "item,key\nq01,1\n"


def test_help_loads_nothing_heavy():
    use = "from fastmh.cli import main; sys.argv[1:] = ['dif', '--help']; main()"
    printed = run_python(f"import sys\n{use}\nprint(*sys.modules)").stdout.split()
    assert "--purify" in printed
    assert not {"numba", "polars", "numpy"} & set(printed)


def test_flagged_items_come_first_and_labels_are_not_obeyed():
    scores, group = simulate(1500, [1] * 70, groups="rfg", shifts=[0] * 68 + [-1.5, 2.5])
    scores[:, 5] = 1
    wide = as_wide(scores, group=group).rename({"q70": "q70\x1b[31m"})
    shown = format_screen(screen(wide, "group", "r", stats="all"), 80)
    first = shown[: shown.index("g (focal) against r (reference)")]
    rows = [line.split()[:3] for line in first.splitlines() if line.startswith("q")]
    assert rows[:2] == [["q70\\x1b[31m", "C-", "f"], ["q69", "C+", "r"]]
    assert "No class for q6: everyone has the same score." in first
    assert "10 more items are not shown" in first
    assert "\x1b" not in shown
    assert max(map(len, shown.splitlines())) <= 80


@pytest.mark.parametrize(
    "options", [{}, {"anchors": "q04:q10,q12:q19"}, {"match": "theta", "bins": 20}, {"exact": True}]
)
def test_the_example_shows_what_was_planted(options):
    results = screen(EXAMPLE, "gender", "male", **options)
    large = results.filter(pl.col("ets_class").str.starts_with("C"))
    planted = [("q03", "female"), ("q11", "male"), ("q20", "female")]
    assert large["item", "harder_for"].rows() == planted


def test_one_item_is_not_plural():
    results = screen(EXAMPLE, "gender", "male", items="q03", match="theta", bins=20)
    assert "1 of 1 item flagged" in format_screen(results, 80)


def test_the_guide_names_every_column():
    groups = ["gender", "language"], ["male", "English"]
    results = screen(EXAMPLE, *groups, purify="two-stage", stats="all", exact=True)
    assert [name for name in results.columns if f"`{name}`" not in GUIDE] == []


def test_the_example_is_what_its_script_makes():
    made = runpy.run_path(ROOT / "docs/examples/make_responses.py")["simulate"]()
    assert_same(made, pl.read_csv(EXAMPLE))
