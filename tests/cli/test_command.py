"""The real command: what it prints, how it exits, and what it leaves behind."""

import contextlib
import os
import pty
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest

from tests.support import (
    COMMAND,
    EXPECTED,
    ROOT,
    assert_matches,
    environment,
    long_table,
    read_tsv,
    run_fastmh,
)

EXAMPLE = ROOT / "docs/examples/trials.csv"
# Seconds of work from a small file: the exact test of large tables.
SLOW = ["--stats", "exact"]


@pytest.fixture(scope="module")
def slow_input(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slow")
    rows = long_table(np.random.default_rng(1).integers(900, 1100, (150_000, 4, 4)))
    rows.head(8).write_parquet(folder / "small.parquet")
    run_fastmh("tables", folder / "small.parquet", *SLOW)  # compiles
    rows.write_parquet(folder / "counts.parquet")
    return folder / "counts.parquet"


@contextlib.contextmanager
def started(*args, **more):
    more = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": environment()} | more
    # A shell starts its background jobs, such as a CI run, with SIGINT ignored.
    more["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([*COMMAND, *map(str, args)], **more) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_draft(folder, known=()):
    for _ in range(3000):
        if drafts := set(folder.glob(".*fastmh-*")) - set(known):
            return drafts
        time.sleep(0.01)
    raise AssertionError("the command never began to write")


def on_terminal(*args, until=None):
    """What the command shows on a terminal of 100 columns."""
    master, slave = pty.openpty()
    shown, env = b"", environment(COLUMNS=100, TERM="xterm")
    with started(*args, stdout=slave, stderr=slave, env=env), contextlib.suppress(OSError):
        os.close(slave)
        while not (until and until.encode() in shown) and (piece := os.read(master, 65536)):
            shown += piece
    os.close(master)
    return shown.decode(errors="replace")


def test_the_example_through_a_pipe_and_from_standard_input():
    done = run_fastmh("tables", EXAMPLE, "--stats", "risk_ratio,homogeneity")
    for row in read_tsv(done.stdout).rows(named=True):
        assert_matches(
            row, {k: v for k, v in EXPECTED[f"{row['test']}_trials"].items() if k in row}
        )
    piped = run_fastmh(
        "tables", "-", "--stats", "homogeneity", "--stats", "risk_ratio", input=EXAMPLE.read_text()
    )
    assert piped.stdout == done.stdout


def test_a_terminal_gets_a_table_in_which_labels_are_only_text(tmp_path):
    rows = long_table(np.random.default_rng(1).integers(5, 9, (70, 1, 4)))
    rows = rows.with_columns(test=pl.format("[red]\x1b[2J{}", "test"))
    rows[42, "a"] = rows[42, "d"] = 1500
    rows.write_csv(tmp_path / "x.csv")
    shown = on_terminal("tables", tmp_path / "x.csv")
    assert "\x1b[2J" not in shown
    first_row = next(line for line in shown.splitlines() if line.startswith("[red]"))
    assert first_row.startswith("[red]\\x1b[2J42")
    assert "e-6" in shown  # an underflowed p, from its log
    assert "smallest p of 70 tests" in shown


@pytest.mark.slow
def test_a_long_run_shows_progress(slow_input, tmp_path):
    assert "%" in on_terminal("tables", slow_input, *SLOW, "--out", tmp_path / "x.csv", until="%")


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--stats", "odds"], "Unknown statistic 'odds'"),
        (["--strata", "site"], "trials.csv has no column 'site'"),
        (["--confidence", "95"], "between 0 and 1"),
        (["--threads", "0"], "--threads"),
        (["--encoding", "latin-99"], "Unknown encoding"),
        (["--frobnicate"], "No such option"),
    ],
)
def test_bad_usage_exits_with_2(args, message):
    assert message in run_fastmh("tables", EXAMPLE, *args, expect=2).stderr


def test_a_fault_in_the_last_row_gives_no_output(tmp_path):
    rows = long_table(np.ones((300_000, 3, 4), int)).write_csv()
    (tmp_path / "x.csv").write_text(rows + "9,9,1,1,-1,1\n")
    done = run_fastmh("tables", tmp_path / "x.csv", expect=2)
    assert "x.csv, line 900,002, column 'c': the count -1 is negative" in done.stderr
    assert done.stdout == ""


def test_an_unwritable_out_is_found_before_the_scan(tmp_path):
    (tmp_path / "x.csv").write_text("test,stratum,a,b,c,d\nx,1,1,1,1,bad\n")
    done = run_fastmh("tables", tmp_path / "x.csv", "--out", tmp_path / "no/y.csv", expect=2)
    assert "Cannot write" in done.stderr


def test_a_closed_pipe_ends_quietly(slow_input):
    with started("tables", slow_input) as process:
        assert process.stdout.readline().startswith(b"test\t")
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (0, b"")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["x.parquet", "x.csv"])
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_stops_the_work_and_leaves_nothing(slow_input, tmp_path, name, stop):
    (tmp_path / name).write_text("earlier")
    with started("tables", slow_input, *SLOW, "--out", tmp_path / name) as process:
        wait_for_draft(tmp_path)
        time.sleep(0.5)
        process.send_signal(stop)
        assert process.wait(20) == 128 + stop  # the work itself would take minutes
        assert process.stderr.read() == b"Interrupted.\n"
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "earlier")]


@pytest.mark.slow
def test_drafts_of_killed_runs_do_not_pile_up(slow_input, tmp_path):
    out, drafts = tmp_path / "x.parquet", set()
    for _ in range(2):
        with started("tables", slow_input, *SLOW, "--out", out):
            drafts = wait_for_draft(tmp_path, drafts)
        assert set(tmp_path.iterdir()) == drafts
    run_fastmh("tables", EXAMPLE, "--out", out)
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["x.parquet", "x.arrow", "x.csv", "x.tsv.gz", "x.xlsx"])
def test_a_full_disk(slow_input, tmp_path, name):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    (tmp_path / name).write_text("earlier")
    env = environment(TMPDIR=tmp_path)
    done = run_fastmh(
        "tables", slow_input, "--out", tmp_path / name, expect=1, preexec_fn=limit, env=env
    )
    assert f"{name} was not written" in done.stderr
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "earlier")]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["parquet", "arrow", "csv", "npy"])
def test_an_input_that_shrinks_during_the_scan(tmp_path, suffix):
    tables, path = np.ones((3_000_000, 2, 4), np.int32), tmp_path / f"x.{suffix}"
    if suffix == "npy":
        np.save(path, tables)
    else:
        getattr(long_table(tables), f"write_{suffix.replace('arrow', 'ipc')}")(path)
    with started("tables", path, "--out", tmp_path / "y.csv") as process:
        (draft,) = wait_for_draft(tmp_path)
        while draft.stat().st_size < 10_000:
            time.sleep(0.005)
        os.truncate(path, 1000)
        assert process.wait(120) == 2
        assert b"was changed or removed" in process.stderr.read()
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "filler", "message"),
    [
        (b"", b"x", "line 1: this row is longer than the limit"),
        (b"", b",", "line 1: "),
        (b"test,stratum,a,b,c,d\nx,1,1,1,1,1\n", b"x", "line 3: this row is longer than the limit"),
        (b'test,stratum,a,b,c,d\n"', b"x\n", "line 2: this row is longer than the limit"),
        (b"test,stratum,a,b,c,d\n", b"\n", "without a row"),
        (b"", b"\n", "is empty"),
        (b"test,stratum,a,b,c,d\n", b"x,1,1,1,1,1\n", "rows, the limit"),
    ],
)
def test_a_small_file_that_expands_to_100_gb(tmp_path, start, filler, message):
    def limit():
        if sys.platform == "linux":
            resource.setrlimit(resource.RLIMIT_DATA, (4 << 30, 4 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (120, 120))

    from fastmh.io.files.decompress import zstd_module

    member = zstd_module().compress(filler * ((1 << 27) // len(filler)))
    (tmp_path / "x.csv.zst").write_bytes(zstd_module().compress(start) + member * 750)
    env = environment(POLARS_MAX_THREADS=2)
    done = run_fastmh("tables", tmp_path / "x.csv.zst", expect=2, preexec_fn=limit, env=env)
    assert message in done.stderr
