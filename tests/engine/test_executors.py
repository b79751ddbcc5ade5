import multiprocessing
import os
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import psutil
import pytest

from fastmh import FastMHError, FastMHWarning, InputError, scan_tables
from fastmh.engine import dask, executors
from fastmh.engine.remote import Common, pack
from fastmh.notices import Notices
from tests.engine.inputs import ROWS, SCANS, SHUFFLED, TABLES, merged, written
from tests.gwas.support import Study, bgzf, quietly
from tests.support import assert_identical

pytestmark = pytest.mark.usefixtures("small_parts")


@pytest.fixture(scope="module")
def client():
    with dask.local_cluster(2, 1) as client:
        yield client


@pytest.mark.slow
@pytest.mark.parametrize("kind", SCANS)
def test_dask_gives_the_bits_of_a_plain_run(tmp_path, client, kind):
    scan = SCANS[kind][0](tmp_path)
    assert_identical(quietly(lambda: scan.collect(executor=client)), quietly(scan.collect))


@pytest.mark.slow
@pytest.mark.parametrize("source", [ROWS, SHUFFLED, TABLES], ids=["frame", "shuffled", "array"])
def test_objects_are_sent_to_the_workers(client, source):
    scan = scan_tables(source)
    assert_identical(scan.lazy(executor=client).collect(), scan.collect())


def test_workers_write_their_own_parts_of_a_relative_path(tmp_path, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan = scan_tables(written(tmp_path, [ROWS])[0].name)
    scan.write("parts/", executor=client)
    assert_identical(merged(tmp_path / "parts"), scan.collect())
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert not any(name.startswith("fastmh") for names in plugins.values() for name in names)


@pytest.mark.usefixtures("client")
def test_a_local_cluster_listens_on_loopback_alone():
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [c for p in processes if p.is_running() for c in p.net_connections()]
    assert sum(c.status == psutil.CONN_LISTEN for c in sockets) >= 3
    assert {c.laddr.ip for c in sockets} == {"127.0.0.1"}


def test_a_fault_on_a_worker_arrives_as_it_is(tmp_path, client):
    rows = ROWS.clone()
    rows[500, "a"] = -1
    with pytest.raises(InputError, match=r"counts0.parquet, row 501, column 'a'"):
        scan_tables(written(tmp_path, [rows])).write(tmp_path / "x.parquet", executor=client)
    assert not (tmp_path / "x.parquet").exists()


def test_a_worker_with_another_version(tmp_path, client, monkeypatch):
    monkeypatch.setattr(dask, "__version__", "0.0.1")
    with pytest.raises(InputError, match=r"The worker on .* but this machine has 0.0.1"):
        scan_tables(written(tmp_path, [ROWS])).collect(executor=client)


def test_a_worker_without_fastmh(tmp_path, client):
    def hide(name="fastmh.engine.remote"):
        import sys

        sys.hidden, sys.modules[name] = sys.modules.get(name), None

    def restore(name="fastmh.engine.remote"):
        import sys

        del sys.modules[name]
        if sys.hidden:
            sys.modules[name] = sys.hidden

    client.run(hide)
    try:
        with pytest.raises(InputError, match=r"cannot load fastmh.*Install fastmh"):
            scan_tables(written(tmp_path, [ROWS])).collect(executor=client)
    finally:
        client.run(restore)


@pytest.mark.skipif(not os.path.exists("/proc/self/cwd"), reason="needs Linux's /proc")
def test_a_worker_that_cannot_see_the_input_or_the_folder(tmp_path, client, monkeypatch):
    """/proc/self/cwd is another folder in each process, as a local disk is on each machine."""
    monkeypatch.chdir(tmp_path)
    (path,) = written(tmp_path, [ROWS])
    with pytest.raises(InputError, match=r"The worker on .* cannot read /proc/self/cwd/counts0"):
        scan_tables("/proc/self/cwd/counts0.parquet").collect(executor=client)
    with pytest.raises(InputError, match=r"The worker on .* cannot see the folder"):
        scan_tables(path).write("/proc/self/cwd/parts/", executor=client)


@pytest.mark.parametrize("write", [Study.bed, Study.pgen, lambda s: s.vcf("a.vcf.gz", bgzf)])
def test_a_job_holds_neither_genotypes_nor_the_design(tmp_path, write):
    study = Study(tmp_path, samples=8000, chromosomes=["1"] * 30)
    source = study.scan(write(study)).source
    assert len(Common.of(source.common).packed) > 8000 * 6
    assert max(len(pack(part, source.common)) for part, _ in source.plan(Notices())) < 8000


def test_a_job_of_a_table_holds_no_rows(tmp_path):
    source = scan_tables(written(tmp_path, [ROWS])).source
    for part, _ in source.plan(Notices()):
        assert b"polars.dataframe" not in pickle.dumps(part)


def test_pools_of_threads_and_of_processes(tmp_path, monkeypatch):
    scan = SCANS["bed"][0](tmp_path)
    expected = quietly(scan.collect)
    spawn = multiprocessing.get_context("spawn")
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, spawn)):
        with pool, warnings.catch_warnings():
            warnings.simplefilter("ignore", FastMHWarning)
            assert_identical(scan.collect(executor=pool), expected)
            with monkeypatch.context() as patch:
                patch.setattr(executors, "__version__", "0.0.1")
                with pytest.raises(InputError, match="Install the same version"):
                    scan.collect(executor=pool)


def test_a_forked_pool_is_refused_rather_than_left_hanging():
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(FastMHError, match="spawn"),
    ):
        scan_tables(ROWS).collect(executor=pool)
