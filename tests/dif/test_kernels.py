"""The vector loops: at their edges, and compiled for a CPU without wide vectors."""

import numpy as np
import pytest

from fastmh import InputError
from fastmh.dif.count import blocks as blocks_module
from fastmh.dif.count import matrix
from fastmh.dif.count.responses import TallyDesign
from tests.dif.support import assert_same, screen, simulate
from tests.support import run_python

COUNT_AND_COMPARE = """
import numpy as np
from fastmh.dif.count.blocks import Blocks
from fastmh.dif.count.matrix import Matrix
from fastmh.dif.count.responses import TallyDesign

rng = np.random.default_rng(1)
for people, items in [(1, 1), (31, 33), (700, 3), (333, 70), (300, 270)]:
    scores = rng.integers(-1, 3, (people, items), np.int8)
    groups = rng.integers(-1, 2, people, np.int32)
    anchors, everything = rng.random(items) < 0.7, np.arange(items)
    totals = scores.clip(0)[:, anchors].sum(axis=1)
    expected = np.zeros((2, 3, items, 2 * anchors.sum() + 1))
    person, item = np.nonzero((scores >= 0) & (groups >= 0)[:, None])
    np.add.at(expected, (groups[person], scores[person, item], item, totals[person]), 1)
    for order in "CF":
        blocks = Blocks(np.asarray(scores, order=order), None, 1)
        matrix = Matrix(blocks, list(everything), np.full(items, 2), {-1, 0, 1, 2})
        tally = matrix.tally(TallyDesign(groups, 2, None, np.ones((items, 1), bool), None), anchors)
        assert np.array_equal(tally.cells(everything, 0 * everything)[0], expected)
        print("same")
"""


@pytest.mark.slow
def test_counts_match_numpy_on_a_generic_cpu():
    assert run_python(COUNT_AND_COMPARE, NUMBA_CPU_NAME="generic").stdout.split() == ["same"] * 10


@pytest.mark.parametrize(("items", "top"), [(1, 1), (5, 1), (33, 3), (97, 100)])
@pytest.mark.parametrize("people", [1, 7, 8, 9, 33, 40, 41, 1000])
@pytest.mark.parametrize("order", "CF")
def test_people_who_all_have_the_highest_scores(monkeypatch, people, items, top, order):
    """They fill the bytes of a total and of one slot's tallies as fast as can be."""
    monkeypatch.setattr(blocks_module, "_BLOCK_CELLS", 1)
    blocks = blocks_module.Blocks(np.full((people, items), top, np.int8, order), None, 2)
    counter = matrix.Matrix(blocks, list(range(items)), np.full(items, top), {top})
    design = TallyDesign(np.ones(people, np.int32), 2, None, np.ones((items, 1), bool), None)

    tally = counter.tally_at(design, np.zeros(people, np.int32))

    assert counter.totals(np.ones(items, bool)).tolist() == [items * top] * people
    (cells,) = tally.cells(np.arange(items), np.zeros(items, int))
    assert cells[1, top, :, 0].tolist() == [people] * items
    assert np.count_nonzero(cells) == items


@pytest.mark.slow
@pytest.mark.parametrize("items", [48, 129, 256, 257, 600])
@pytest.mark.parametrize("tops", [[1], [1, 3, 2], [6, 1]], ids=str)
def test_columns_counted_as_bits_give_what_rows_give(monkeypatch, items, tops):
    monkeypatch.setattr(blocks_module, "_PACKED_PEOPLE", 333)
    scores, group = simulate(700, (tops * items)[:items], groups="rfg", missing=0.02)
    scores = np.nan_to_num(scores, nan=-1).astype(np.int8)
    common = {"focal": "f", "missing_codes": -1, "exclude": [3, items - 1], "max_score": 6}
    for options in ({"anchors": range(4, items - 1, 3)}, {"match": np.arange(700) % 2}):
        by_row = screen(scores, group, "r", **common, **options)
        assert_same(screen(np.asfortranarray(scores), group, "r", **common, **options), by_row)


@pytest.mark.parametrize("row", [0, 4000, 4999])
def test_an_odd_value_is_seen_while_columns_are_packed(row):
    scores = np.asfortranarray(np.random.default_rng(1).integers(0, 2, (5000, 60), np.int8))
    for value in (9, -1):
        scores[row, 57] = value
        with pytest.raises(InputError, match=rf"responses\[{row}, 57\]: {value} is"):
            screen(scores, scores[:, 0], 0)
