"""Several grouping variables in one screen, and groups from another file."""

import numpy as np
import polars as pl
import pytest

from fastmh import InputError
from tests.dif.support import as_long, as_wide, assert_same, screen, screen_noting, simulate
from tests.support import read_tsv, run_fastmh

SCORES, SEX = simulate(900, [1] * 7 + [2], shifts=[2] + [0] * 7, missing=0.03)
RNG = np.random.default_rng(3)
ABOUT = {
    "sex": SEX,
    "language": RNG.choice(np.array(["en", "es", "f", None]), 900).tolist(),
    "band": RNG.integers(1, 4, 900),
}
WIDE = as_wide(SCORES, **ABOUT)
REFERENCES = {"sex": "r", "language": "en", "band": 1}


def part(results, variable):
    return results.filter(variable=variable).drop("variable")


@pytest.mark.parametrize("responses", [WIDE, as_long(WIDE)], ids=["wide", "long"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"purify": "two-stage", "stats": "all", "by_score": True},
        {"bins": 4, "missing": "listwise"},
    ],
)
def test_each_comparison_equals_its_own_run(responses, options):
    results, notices = screen_noting(responses, list(ABOUT), list(REFERENCES.values()), **options)
    assert results["item", "variable", "focal"].rows()[:6] == [
        *(("q1", "sex", "f"), ("q1", "language", "es"), ("q1", "language", "f")),
        *(("q1", "band", "2"), ("q1", "band", "3"), ("q2", "sex", "f")),
    ]
    for name, reference in REFERENCES.items():
        assert_same(part(results, name), screen(WIDE, name, reference, items="q*", **options))
    assert "language: People with no group were left out" in notices


def test_vectors_by_name():
    expected = screen(WIDE, list(ABOUT), REFERENCES)
    assert_same(screen(SCORES, ABOUT, REFERENCES).drop("item"), expected.drop("item"))


@pytest.mark.parametrize(
    "focal", ["es,3", ["language=es", "band=3"], {"band": 3, "language": "es"}]
)
def test_focal_groups_find_their_variable(focal):
    results = screen(WIDE, list(ABOUT), REFERENCES, focal)
    assert results.filter(item="q1")["focal"].to_list() == ["f", "es", "3"]


@pytest.mark.parametrize(
    ("group", "reference", "focal", "message"),
    [
        (["sex", "language"], ["r"], None, "one --reference for each --group"),
        ("sex", ["r", "f"], None, "one --reference for each --group"),
        (["sex", "sex"], ["r", "f"], None, "given twice"),
        (["sex", "language"], "r", None, "give a list of references too"),
        (
            ["sex", "language"],
            ["en", "r"],
            None,
            "sex: The reference group 'en' is not in the data",
        ),
        (["sex", "language"], ["r", "en"], "f", "is in each of 'sex', 'language'.*--focal sex=f"),
        (["sex", "language"], ["r", "en"], "x", "is in none of"),
        (["sex", "language"], ["r", "en"], {"age": 1}, "no grouping variable"),
    ],
)
def test_bad_variables(group, reference, focal, message):
    with pytest.raises(InputError, match=message):
        screen(WIDE, group, reference, focal, items="q*")


@pytest.mark.parametrize(
    "typed",
    ["--group sex --reference r --group band --reference 1", "--group sex,band --reference r,1"],
)
def test_the_command(tmp_path, typed):
    WIDE.write_csv(tmp_path / "x.csv")
    found = read_tsv(run_fastmh("dif", "x.csv", *typed.split(), cwd=tmp_path).stdout)
    expected = screen(WIDE, ["sex", "band"], ["r", 1])
    assert_same(found.cast(dict(expected.schema)), expected)


IDS = pl.Series("id", [f"{i:04}" for i in range(900)])
RESPONSES = WIDE.drop(*ABOUT).with_columns(IDS)
PEOPLE = WIDE[list(ABOUT)].with_columns(IDS).sample(fraction=1, shuffle=True, seed=1)


@pytest.mark.parametrize("long", [False, True])
def test_people_are_joined_by_id(tmp_path, long):
    responses = as_long(RESPONSES).drop("person") if long else RESPONSES
    strangers = PEOPLE[:3].with_columns(id="x" + pl.col("id"))
    pl.concat([strangers, PEOPLE, PEOPLE[:2]]).write_csv(tmp_path / "people.csv")
    groups = ["sex", "language"], ["r", "en"]
    found = screen(responses, *groups, booklet="band", people=tmp_path / "people.csv", person="id")
    assert_same(found, screen(WIDE, *groups, booklet="band"))


def test_people_who_are_absent_or_spelled_otherwise():
    people = PEOPLE.with_columns(pl.col("id").cast(pl.Int64)).filter(pl.col("id") >= 10)
    results, notices = screen_noting(RESPONSES, "sex", "r", people=people)
    assert_same(results, screen(WIDE[10:], "sex", "r", items="q*"))
    assert "leading zeros were joined (890), such as '0010' and '10'" in notices
    assert "were left out (10): '0000'" in notices


def test_ids_that_would_become_one_are_not_guessed():
    responses = RESPONSES.with_columns(pl.col("id").replace({"0001": "07"}))
    people = PEOPLE.with_columns(pl.col("id").replace({"0007": "7"}))
    assert "left out (2): '07', '0007'" in screen_noting(responses, "sex", "r", people=people)[1]


@pytest.mark.parametrize(
    ("people", "message"),
    [
        (
            pl.concat([PEOPLE, PEOPLE[4].with_columns(sex=pl.lit("x"))]),
            "row 901: the person .* is also in the frame, row 5, with another 'sex'",
        ),
        (PEOPLE.with_columns(id="S" + pl.col("id")), "No ID of the responses, such as '0000'"),
        (PEOPLE.drop("sex"), "Neither .* has a column 'sex'"),
        (PEOPLE.rename({"id": "number"}), "in common with --person"),
        (PEOPLE[:0], "no rows of people"),
    ],
)
def test_bad_people(people, message):
    with pytest.raises(InputError, match=message):
        screen(RESPONSES, "sex", "r", people=people)
