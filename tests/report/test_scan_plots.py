import re

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import spatial, stats

import fastmh
from fastmh import InputError, plot
from fastmh.plot.quantiles import rank_limits
from fastmh.plot.thinning import Cloud
from fastmh.stats.streaming import Strongest
from tests.report.support import HOSTILE, axes, points, scan_of, texts, ticks
from tests.support import ROOT


def genome(z, chromosomes=("1", "2")):
    rows = np.arange(len(z))
    return scan_of(
        np.asarray(z, float),
        chromosome=np.array(chromosomes)[rows * len(chromosomes) // len(z)],
        position=rows * 1000 + 1,
        id="rs" + pl.Series(rows).cast(pl.String),
    )


def test_chromosomes_are_in_natural_order():
    names = ["MT", "chr10", "X", "ctg10", "2", "Y", "ctg9", "1"]
    ax = plot.manhattan(genome(np.repeat(np.arange(1, 9) / 2, 10), names), axes())
    order = ["1", "2", "chr10", "X", "Y", "MT", "ctg9", "ctg10"]
    assert ticks(ax.xaxis) == order
    drawn = points(ax)[np.argsort(points(ax)[:, 0])]
    z = np.repeat([(names.index(name) + 1) / 2 for name in order], 10)
    assert_allclose(drawn[:, 1], -np.log10(2 * stats.norm.sf(z)))


def test_an_underflowed_p_is_drawn_and_only_lead_hits_are_named():
    z = np.zeros(4000)
    z[[100, 110, 700, 2100, 3000]] = 60, 50, 40, 30, 5
    results = genome(z)
    assert results["p"][100] == 0
    ax = plot.manhattan(results, axes())
    assert points(ax)[:, 1].max() == pytest.approx(-stats.norm.logsf(60) / np.log(10) - np.log10(2))
    assert ax.get_ylim()[1] > points(ax)[:, 1].max()
    assert texts(ax) == ["rs100", "rs700", "rs2100", "p = 5 × 10⁻⁸"]
    assert ax.get_legend().legend_handles[0].get_linestyle() == "--"
    assert any(np.allclose(line.get_ydata(), -np.log10(5e-8)) for line in ax.lines)


@pytest.mark.slow
def test_thinning_keeps_every_hit_and_a_neighbour_of_every_point():
    z = np.random.default_rng(1).normal(size=400_000)
    z[1000:4000] = np.linspace(6, 6.1, 3000)
    results = genome(z, ["1"])
    drawn = points(plot.manhattan(results, axes()))
    given = np.column_stack([results["position"].to_numpy() / 1e6, results["neg_log10_p"]])
    assert len(drawn) < 0.6 * len(given)
    assert set(map(tuple, given[1000:4000])) <= set(map(tuple, drawn)) <= set(map(tuple, given))
    pixel = np.array([400 / 1000, 9 / 300])
    assert spatial.KDTree(drawn / pixel).query(given / pixel, p=np.inf)[0].max() < 1


def test_small_contigs_are_thinned_together():
    z = np.random.default_rng(1).normal(size=300_000)
    z[123_456] = 7
    ax = plot.manhattan(genome(z, [f"ctg{i}" for i in range(10_000)]), axes())
    assert 20_000 < len(points(ax)) < 150_000
    x, y = points(ax)[points(ax)[:, 1].argmax()]
    assert y == pytest.approx(-np.log10(2 * stats.norm.sf(7)))
    assert x / ax.get_xlim()[1] == pytest.approx(123_456 / 300_000, abs=0.005)


def test_what_is_gathered_neither_grows_nor_depends_on_the_batches():
    rng = np.random.default_rng(1)
    x, y = np.arange(3e6), rng.exponential(0.43, 3_000_000)
    groups, kept = (x // 1e6).astype(np.int32), []
    for step in (16_384, 3_000_000):
        cloud = Cloud()
        for rows in (slice(start, start + step) for start in range(0, len(x), step)):
            cloud.add(groups[rows], x[rows], y[rows])
        kept.append(cloud.points()[1])
    assert_array_equal(*kept)
    assert len(kept[0]) < 200_000

    frame, strongest = pl.DataFrame({"y": y.round(1), "x": x}), Strongest(50)
    for batch in frame.iter_slices(20_000):
        strongest.add(batch, "y")
    assert_array_equal(strongest.frame["x"], np.argsort(-y.round(1), kind="stable")[:50])


def test_results_without_positions_get_a_volcano():
    tables = [[[40, 10, 10, 40]], [[9, 0, 3, 9]], [[0, 9, 9, 3]], [[5, 5, 5, 6]], [[0, 0, 0, 0]]]
    ax = plot.manhattan(fastmh.mantel_haenszel(tables), axes())
    assert ax.get_xlabel() == "Odds ratio (log scale)"
    assert_allclose(np.sort(np.exp(points(ax, "o")[:, 0])), [1.2, 16])
    edges = dict(zip(ticks(ax.xaxis), ax.get_xticks(), strict=True))
    assert (points(ax, "<")[0, 0], points(ax, ">")[0, 0]) == (edges["0"], edges["∞"])
    assert edges["∞"] > np.log(16)
    assert "p = 0.0125 (Bonferroni)" in texts(ax)


def test_what_cannot_be_drawn_in_its_place_is_said():
    results = pl.DataFrame({"chromosome": "1", "position": [1, None, 3], "p": [0.0, 0.1, 0.2]})
    ax = plot.manhattan(results, axes())
    assert len(points(ax, "^")) == len(points(ax, "o")) == 1
    assert (
        "Not drawn: 1 with no position.\n▲ p is 0 in the results, and so off the scale."
        in texts(ax)
    )


def test_a_tiny_p_in_a_text_file_keeps_its_size(tmp_path):
    (tmp_path / "x.cmh").write_text(" CHR SNP BP P\n 1 a 5 2.5e-785\n 1 b 9 NA\n 1 c 12 0.01\n")
    drawn = points(plot.manhattan(tmp_path / "x.cmh", axes()))
    assert_allclose(sorted(drawn.tolist()), [[5, 785 - np.log10(2.5)], [12, 2]])


@pytest.mark.parametrize("tests", [1, 2, 30, 100, 10_000, 100_000_000])
def test_the_band_holds_the_quantiles_of_order_statistics(tests):
    ranks = np.unique(np.append(np.geomspace(1, tests, 40).round(), max(tests - 1, 1)))
    for found, share in zip(rank_limits(ranks, tests, 0.99), (0.005, 0.995), strict=True):
        assert_allclose(found, stats.beta.ppf(share, ranks, tests + 1 - ranks), rtol=2e-4)


def test_qq_shows_both_tails_with_their_lambdas():
    z = np.random.default_rng(2).normal(size=50_001)
    results = scan_of(1.2 * z).with_columns(p_calibrated=2 * stats.norm.sf(abs(z)))
    ax = plot.qq(results, axes())
    for marker, text, scale in zip("oD", texts(ax), (1, 1.2), strict=False):
        expected, observed = points(ax, marker).T
        ranks = (50_002 * 10**-expected).round().astype(int)
        logs = np.sort(-np.log10(2 * stats.norm.sf(scale * abs(z))))[::-1]
        assert (ranks[0], ranks[-1]) == (1, 50_001)
        assert_allclose(observed, logs[ranks - 1], rtol=1e-4, atol=3e-4)
        inflation = np.median((scale * z) ** 2) / stats.chi2.median(1)
        assert float(text.split("λ = ")[1]) == pytest.approx(inflation, abs=7e-4)
    assert [text.split(",")[0] for text in texts(ax)] == ["calibrated p", "plain p", "95% band"]


def test_a_scan_a_frame_and_a_file_give_one_picture(tmp_path):
    scan = fastmh.scan_tables(ROOT / "docs/examples/trials.csv")
    scan.write(tmp_path / "results.csv")
    sources = scan.lazy(), scan.collect().to_pandas(), tmp_path / "results.csv"
    for source in sources:
        assert_array_equal(
            points(plot.manhattan(source, axes())), points(plot.manhattan(scan, axes()))
        )
    assert len(points(plot.manhattan(scan, axes()))) == 3


def test_phenotypes_are_never_mixed():
    results = genome([1, 2, 3, 4]).with_columns(phenotype=pl.Series(list("abab")))
    assert len(points(plot.manhattan(results, axes(), phenotype="b"))) == 2
    with pytest.raises(InputError, match=r"'a', 'b'\. Choose one with phenotype="):
        plot.qq(results, axes())
    with pytest.raises(InputError, match="no phenotype 'c', only 'a', 'b'"):
        plot.qq(results, axes(), phenotype="c")


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("SVG", b"<?xml")]
)
def test_saving_keeps_labels_as_text(tmp_path, suffix, start):
    results = genome([9, 0, 0, 8], ["$x^$", "2"]).with_columns(id=pl.lit(HOSTILE[1]))
    plot.manhattan(results, path=tmp_path / f"m.{suffix}")
    saved = (tmp_path / f"m.{suffix}").read_bytes()
    assert saved.startswith(start)
    assert b"/Type3" not in saved  # journals refuse those fonts
    assert not pyplot.get_fignums()
    if suffix == "SVG":
        assert {HOSTILE[1], "$x^$"} <= set(re.findall(">([^<]*)</text>", saved.decode()))


def test_without_axes_or_path_pyplot_holds_the_figure():
    ax = plot.qq(genome([1, 2, 3]))
    assert pyplot.gcf() is ax.figure
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("results", "options", "message"),
    [
        ({"x": [1]}, {}, "no column of p-values named 'p'. Its columns are 'x'"),
        ({"p": [0.1, 1.5]}, {}, "row 2, column 'p': 1.5 is not a p-value"),
        ({"p": [float("nan")]}, {}, "no test with a value of 'p'"),
        ({"p": [0.1], "z": [1.0]}, {"p": "z"}, "no column of p-values named 'z'"),
        ({"p": [0.1]}, {"threshold": 7.3}, "threshold must be a p-value"),
        ({"p": [0.1]}, {"path": "m.jpg"}, "end its name with .png, .svg or .pdf"),
        ({"p": [0.1]}, {"ax": "m.png"}, "A file goes in path="),
    ],
)
def test_bad_arguments(results, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plot.manhattan(pl.DataFrame(results), **options)


@pytest.mark.parametrize("dtype", [pl.Int32, pl.UInt32, pl.Int16])
def test_positions_may_be_narrow_integers(dtype):
    positions = pl.Series([100, 300], dtype=dtype)
    results = pl.DataFrame({"chromosome": "1", "position": positions, "p": [0.1, 0.01]})
    assert_allclose(sorted(points(plot.manhattan(results, axes())).tolist()), [[100, 1], [300, 2]])
