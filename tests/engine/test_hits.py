import numpy as np
import polars as pl
import pytest

from fastmh import scan_tables
from fastmh.engine import hits
from fastmh.gwas import source
from fastmh.io.read import columnar
from tests.gwas.support import Study, hits_of, quietly
from tests.support import assert_identical, long_table

TABLES = np.random.default_rng(3).integers(1, 40, (200, 4, 4))
ROWS = long_table(TABLES).with_columns(stratum=pl.format("site {}", "stratum"))


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 90)
    monkeypatch.setattr(source, "_MOST_VARIANTS", 256)


def gather(scan, most=7):
    return quietly(scan.collect), hits_of(scan, most)


def cells_of(hit):
    return [list(stratum.values())[1:] for stratum in hit["strata"]]


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        ROWS.reverse(),
        ROWS.sample(fraction=1, shuffle=True, seed=1),
        pl.concat(
            [ROWS.with_columns(a=0, b=0).cast(ROWS.schema), ROWS.with_columns(pl.col("c", "d") * 0)]
        ),
    ],
    ids=["sorted", "reversed", "shuffled", "summed"],
)
def test_each_hit_has_its_own_strata_under_their_labels(rows):
    results, found = gather(scan_tables(rows))
    assert_identical(found.drop("strata"), results.sort("p").head(7))
    for hit in found.iter_rows(named=True):
        assert [stratum["stratum"] for stratum in hit["strata"]] == [f"site {k}" for k in range(4)]
        assert cells_of(hit) == TABLES[hit["test"]].tolist()


def test_arrays_number_their_strata_and_rates_name_their_cells():
    _, found = gather(scan_tables(TABLES, person_time=True))
    hit = found.row(0, named=True)
    assert list(hit["strata"][2].items())[:3] == [
        ("stratum", "2"),
        ("a", TABLES[hit["test"], 2, 0]),
        ("t1", TABLES[hit["test"], 2, 1]),
    ]


def test_weaker_hits_give_way_to_many_strata(monkeypatch):
    monkeypatch.setattr(hits, "MOST_STRATA", 13)
    results, found = gather(scan_tables(ROWS))
    assert_identical(found.drop("strata"), results.sort("p").head(3))


def test_variants_have_the_tables_of_their_own_phenotype(tmp_path):
    study = Study(tmp_path, chromosomes=["1"] * 600)
    sheet = study.sheet.with_columns(reverse=1 - pl.col("status"))
    scan = study.scan(study.bed(), samples=sheet, phenotype=["status", "reverse"])
    results, found = gather(scan, 10)
    assert found["p_calibrated"].to_list() == results["p_calibrated"].sort().head(10).to_list()
    assert found["phenotype"].n_unique() == 2
    for hit in found.iter_rows(named=True):
        tables = study.tables()[hit["position"] - 1]
        tables = tables[..., ::-1] if hit["phenotype"] == "reverse" else tables
        assert cells_of(hit) == tables.reshape(-1, 4).tolist()
