"""An option that is given twice never silently replaces the first."""

import click
import pytest

from fastmh.cli import fastmh as group
from tests.support import ROOT, run_fastmh


def resolve(*words):
    return group.resolve_command(click.Context(group), list(words))[2]


@pytest.mark.parametrize("name", group.commands)
def test_every_option_keeps_all_its_values_or_refuses_a_second(name):
    for option in group.commands[name].params:
        if not isinstance(option, click.Option) or option.is_flag:
            continue
        words = [option.opts[0], "1", "input", option.opts[-1], "2"]
        if option.multiple:
            assert resolve(name, *words) == words
        else:
            with pytest.raises(click.UsageError, match=f"{option.opts[0]} .* as '1' and '2'"):
                resolve(name, *words)


def test_a_flag_and_its_opposite():
    with pytest.raises(click.UsageError, match="--correction and --no-correction contradict"):
        resolve("dif", "--no-correction", "--exact", "--correction")


@pytest.mark.parametrize(
    "words", ["--bins 3 --bins=3 --exact --exact", "--key --bins --bins 3", "--bins 3 -- --bins 4"]
)
def test_what_only_looks_like_a_second_value(words):
    assert resolve("dif", *words.split()) == words.split()


def test_the_command_stops_before_it_writes(tmp_path):
    trials = ROOT / "docs/examples/trials.csv"
    done = run_fastmh("tables", trials, "-oa.csv", "--out=b.csv", cwd=tmp_path, expect=2)
    assert "--out is given more than once, as 'a.csv' and 'b.csv'" in done.stderr
    assert not list(tmp_path.iterdir())


def test_plink_flags():
    assert "--maf is given twice" in run_fastmh("plink", "--maf", "--maf", ".1", expect=2).stderr
