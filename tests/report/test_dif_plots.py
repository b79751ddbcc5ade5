import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastmh
from fastmh import InputError, plot
from tests.report.support import HOSTILE, axes, points, texts, ticks
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")

RESPONSES = pl.read_csv(ROOT / "docs/examples/responses.csv")
ITEMS = [name for name in RESPONSES.columns if name.startswith("q")]


def screen(frame=RESPONSES, **options):
    return fastmh.screen_items(frame, "gender", "male", items=ITEMS, **options)


def test_deltas_lie_with_their_limits_over_the_bands():
    results = pl.DataFrame(
        {
            "item": [HOSTILE[1], "b", "c", "d", "e"],
            "focal": "$f$",
            "reference": "r",
            "delta": [-2.0, 1.2, 0.1, np.inf, np.nan],
            "delta_se": [0.3, 0.2, 0.1, np.nan, np.nan],
            "ets_class": ["C-", "B+", "A", None, None],
        }
    )
    ax = plot.dif(results, axes(), cuts=(0.8, 1.6))
    ax.figure.draw_without_rendering()
    assert [points(ax, marker).tolist() for marker in "Dso"] == [[[1, -2]], [[2, 1.2]], [[3, 0.1]]]
    assert points(ax, "^")[0, 0] == 4
    limits = ax.collections[-1].get_segments()[0][:, 1]
    assert_allclose(limits, stats.norm.interval(0.95, -2, 0.3))
    assert sorted(band.get_y() for band in ax.patches) == [-1.6, -0.8, 0.8, 1.6]
    assert ticks(ax.xaxis)[1:] == list("bcde")
    sides = {text.get_text(): text.get_position()[1] for text in ax.texts}
    assert sides["Harder for $f$"] < 0 < sides["Harder for r"]
    assert "▲ ▼ Infinite, and so off the scale: 1.\nNot drawn: 1 with no estimate." in sides


def test_polytomous_items_are_drawn_apart():
    results = screen()
    assert "Not drawn: 2 polytomous, with no delta." in texts(plot.dif(results, axes()))
    ax = plot.dif(results, axes(), polytomous=True)
    assert ticks(ax.xaxis) == ["q19", "q20"]
    assert sorted(band.get_y() for band in ax.patches) == [-0.25, -0.17, 0.17, 0.25]


@pytest.mark.parametrize("item", ["q03", "q20"])
@pytest.mark.parametrize(
    ("options", "level"),
    [
        ({}, pl.sum_horizontal(ITEMS)),
        ({"match": "theta", "bin_width": 0.5}, (pl.col("theta") / 0.5).floor()),
        ({"anchors": "q03:q09,q20", "weights": "w"}, pl.sum_horizontal(*ITEMS[2:9], "q20")),
    ],
)
def test_curves_are_the_groups_means_at_each_level(item, options, level):
    frame = RESPONSES.with_columns(w=1 + (pl.col("id") % 3 / 10 if "weights" in options else 0))
    ax = plot.dif(screen(frame, by_score=True, **options), axes(), item=item)
    both = (pl.col("gender").n_unique() == 2) & (pl.col("w").sum() >= 2 * frame["w"].mean())
    frame = frame.with_columns(level=level).filter(both.over("level"))
    for marks, group in zip(ax.collections, ("male", "female"), strict=True):
        mean = (pl.col(item) * pl.col("w")).sum() / pl.col("w").sum()
        expected = frame.filter(gender=group).group_by("level").agg(mean).sort("level")
        assert_allclose(marks.get_offsets(), expected.to_numpy())
    assert texts(ax)[1:] == ["male (reference)", "female (focal)"]


def test_curves_follow_the_purified_score_and_keep_booklets_apart():
    results = screen(by_score=True, purify="two-stage", booklet="language")
    anchors = results.filter("anchor")["item"].to_list()
    assert "q03" not in anchors
    found = results.filter(item="q03")["by_score"][0].struct.unnest()
    frame = RESPONSES.with_columns(score=pl.sum_horizontal(*anchors, "q03"))
    women = frame.filter(
        pl.col("gender").n_unique().over("language", "score") == 2, gender="female"
    )
    expected = (
        women.group_by("language", "score").agg(pl.len(), pl.sum("q03")).sort("language", "score")
    )
    assert found["booklet", "score", "n_focal", "sum_focal"].rows() == expected.rows()
    assert len(plot.dif(results, axes(), item="q03").lines) == 6


def test_mistakes_are_explained():
    with pytest.raises(InputError, match="screen with by_score=True"):
        plot.dif(screen(), item="q03")
    with pytest.raises(InputError, match="no item 'q99'"):
        plot.dif(screen(), item="q99")
    with pytest.raises(InputError, match=r"'Other', 'Spanish'\. Choose one with focal="):
        plot.dif(fastmh.screen_items(RESPONSES, "language", "English", items=ITEMS))
    with pytest.raises(InputError, match="not a DIF screen"):
        plot.dif(pl.DataFrame({"p": [0.1]}))
