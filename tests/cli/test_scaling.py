"""The commands on real clusters, as job arrays, and killed and resumed."""

import contextlib
import json
import signal
import socket
import subprocess
import sys
import time

import polars as pl
import pytest

from tests.engine.inputs import large_bed, parts_in
from tests.support import COMMAND, assert_identical, environment, read_tsv, run_fastmh

pytestmark = pytest.mark.slow

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return [*large_bed(tmp_path_factory.mktemp("cohort"), 400_000), "--adjust", "bh"]


@pytest.fixture(scope="module")
def plain(scan, tmp_path_factory):
    path = tmp_path_factory.mktemp("plain") / "results.parquet"
    said = run_fastmh(*scan, "--out", path).stderr
    return pl.read_parquet(path), said


@contextlib.contextmanager
def started(*arguments, **variables):
    process = subprocess.Popen(
        list(map(str, arguments)), env=environment(**variables), stderr=subprocess.PIPE, text=True
    )
    with process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def merge(folder):
    said = run_fastmh("merge", folder, "--out", folder.parent / "merged.parquet").stderr
    return pl.read_parquet(folder.parent / "merged.parquet"), said


def test_a_job_array_and_its_merge(scan, plain, tmp_path):
    parts = tmp_path / "parts"
    with contextlib.ExitStack() as stack:
        commands = ([*COMMAND, *scan, "--shard", f"{i}/3", "--out", f"{parts}/"] for i in (3, 1))
        jobs = [stack.enter_context(started(*command)) for command in commands]
        assert [job.wait() for job in jobs] == [0, 0]
    refused = run_fastmh("merge", parts, "--out", tmp_path / "x.parquet", expect=2)
    assert "Run shard 2 of 3 again" in refused.stderr
    assert not (tmp_path / "x.parquet").exists()
    assert "lambda" not in run_fastmh(*scan, "--shard", "2/3", "--out", parts).stderr
    results, said = merge(parts)
    assert_identical(results, plain[0])
    assert "lambda" in said
    assert said.partition("merged.parquet.")[2] == plain[1].partition("results.parquet.")[2]


def test_kills_at_several_points_and_then_a_resumed_run(scan, plain, tmp_path):
    parts = tmp_path / "parts"
    command = [*COMMAND, *scan, "--out", f"{parts}/", "--resume", "--threads", 2]
    for has_come_to, stop in [
        (lambda: True, signal.SIGKILL),
        (parts.exists, signal.SIGKILL),
        (lambda: list(parts.glob(".part-*")), signal.SIGKILL),
        (lambda: len(parts_in(parts)) >= 5, signal.SIGTERM),
        (lambda: len(parts_in(parts)) >= 12, signal.SIGKILL),
    ]:
        with started(*command, POLARS_MAX_THREADS=1) as process:
            wait_until(has_come_to)
            process.send_signal(stop)
            assert process.wait() != 0
    done = {path: path.stat().st_ino for path in parts_in(parts)}
    said = run_fastmh(*command[len(COMMAND) :]).stderr
    assert f"{len(done)} of {len(parts_in(parts))} parts are already done" in said
    assert "400,000 variants could be tested" in said
    assert done.items() < {path: path.stat().st_ino for path in parts_in(parts)}.items()
    assert_identical(merge(parts)[0], plain[0])
    assert_identical(pl.read_parquet(parts), plain[0].drop("p_bh", "neg_log10_p_bh"))


def test_a_running_cluster_that_loses_a_worker(scan, plain, tmp_path):
    dask, contact = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    scheduler = [*dask, "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", contact]
    # Whoever was about to fetch from a killed worker would keep calling it for 30 seconds.
    brief = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "4s"}
    quiet = {"DASK_LOGGING__DISTRIBUTED": "critical", **brief}
    with contextlib.ExitStack() as stack:
        stack.enter_context(started(*scheduler, **quiet))
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        worker = [*dask, "worker", address, *LOOPBACK, "--nthreads", 1, "--no-nanny"]
        parts, command = tmp_path / "parts", [*COMMAND, *scan, "--scheduler", address, "--out"]
        victim = stack.enter_context(started(*worker, **quiet))
        with started(*command, f"{parts}/", **brief) as client:
            wait_until(lambda: len(parts_in(parts)) >= 3 and list(parts.glob(".part-*")))
            victim.kill()
            assert client.poll() is None
            # These join later, and must be sent the design too.
            victim, _ = (stack.enter_context(started(*worker, **quiet)) for _ in range(2))
            assert client.wait() == 0, client.stderr.read()
        assert_identical(merge(parts)[0], plain[0])
        assert not list(parts.glob(".*"))

        with started(*command, tmp_path / "one.arrow", **brief) as client:
            drafts = lambda: tmp_path.glob(".one.arrow*")  # noqa: E731
            wait_until(lambda: list(drafts()))
            time.sleep(0.15)
            victim.kill()
            assert client.poll() is None
            assert client.wait() == 0, client.stderr.read()
        assert_identical(pl.read_ipc(tmp_path / "one.arrow"), plain[0])


def test_local_workers_and_a_pipe(tmp_path):
    rows = ["test,stratum,a,b,c,d", "x,1,10,5,4,8", "y,1,3,3,3,3", "x,2,20,10,8,16"]
    done = run_fastmh("tables", "-", "--workers", 2, input="\n".join(rows))
    assert read_tsv(done.stdout)["odds_ratio"].round(9).to_list() == [4, 1]
    assert [line[:17] for line in done.stderr.splitlines()] == ["Notice: The tests"]


def test_gwas_ssf_is_made_by_the_merge(tmp_path):
    scan = [*large_bed(tmp_path, 20_000), "--format", "gwas-ssf"]
    run_fastmh(*scan, "--out", f"{tmp_path}/parts/")
    assert run_fastmh("merge", tmp_path / "parts").stdout == run_fastmh(*scan).stdout


def test_no_scheduler_at_the_address(scan):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*closed.getsockname())
        patience = environment(DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="0.2s")
        said = run_fastmh(*scan, "--scheduler", address, expect=2, env=patience).stderr
    assert f"No Dask scheduler answers at {address}" in said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--shard 3", "write it like 3/20"),
        ("--shard 0/3 --out p/", "no shard 0/3"),
        ("--shard 1/3", "need a folder"),
        ("--resume --out x.parquet", "need a folder"),
        ("--shard 1/3 --out p/ --report r.html", "give --report to fastmh merge"),
        ("--shard 1/3 --out p/ --counts c.parquet", "cannot be sharded"),
        ("--workers 2 --scheduler x", "exclude each other"),
    ],
)
def test_options_that_do_not_fit(scan, tmp_path, flags, message):
    assert message in run_fastmh(*scan, *flags.split(), expect=2, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())
